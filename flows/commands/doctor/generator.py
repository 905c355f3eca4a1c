"""Looking for a signal generator's tone in what the receivers delivered."""

from collections.abc import Mapping

from msgspec.structs import replace

from decode import ResidueSet
from decode.stream.clocks.reference_tone import ReferenceDetection, Trace, detect_reference, is_another, without_tones
from flows.pipeline.fuser import Fuser
from flows.pipeline.parts import by_frame
from flows.rig.setup import Setup
from flows.runtime.roles.examiner import Examined


def find_tone(setup: Setup, examined: Mapping[str, Examined], tone_hz: float) -> dict[str, ReferenceDetection]:
    """Decode each frame, so that other signals' peaks can be set aside, and look for the tone among the rest."""
    frames = by_frame(measured for exam in examined.values() for measured in exam.measurements)
    sets = {
        name: {
            measured.index: ResidueSet.from_peaks(setup.channels[name].model(exam.stream), measured.peaks)
            for measured in exam.measurements
        }
        for name, exam in examined.items()
    }

    def traces() -> dict[str, Trace]:
        """Return each channel's residue sets as they are now."""
        return {
            name: Trace(
                list(own.values()),
                float(setup.frame_s) * (max(own) - min(own)) / len(own),
                examined[name].stream.tuning_error_hz,
            )
            for name, own in sets.items()
        }

    fuser = Fuser(replace(setup, rig=replace(setup.rig, bounds=None, reference_hz=None)))
    all_traces = traces().values()
    for index, measurements in frames.items():
        estimate = fuser.fuse(index, measurements)
        confident = [tone for tone in estimate.frame.tones if tone.status != "ambiguous"]
        others = [tone for tone in confident if is_another(tone.frequency_hz, tone_hz, all_traces, setup.band_hz)]
        for name, state in estimate.channels.items():
            error_ppm = state.clock_error_ppm or 0.0
            sets[name][index] = without_tones(sets[name][index], others, error_ppm, state.stream.tuning_error_hz)
    return detect_reference(traces(), tone_hz, keep_dc=setup.rig.keep_dc)
