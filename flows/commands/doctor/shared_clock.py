"""Checking whether receivers with no stated clock tolerance really run from one clock."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import median

from decode import Decoder, ResidueSet
from decode.planning.agreement import ClockReading, disagreeing_clocks, read_clocks
from decode.residues import mistuned
from decode.stream.clocks.reference_tone import SEARCH_PPM, ReferenceDetection
from flows.commands.doctor.findings import Finding
from flows.pipeline.parts import by_frame
from flows.pipeline.results import JsonLine
from flows.rig.setup import Setup
from flows.runtime.roles.examiner import Examined

Readings = dict[str, ClockReading]

# Two crystals of ±20 ppm are this close by chance one time in ten, so a coarser comparison shows nothing.
SHARED_PPM = 2.0
_TONE_SIGMAS = 5.0
_COUNT_SIGMAS = 10.0  # a counted rate's σ comes from eight points; Student's t exceeds 10 once in 17,000
_MAX_FRAMES = 12  # a limit on work


def shared_clock_line(
    setup: Setup, examined: Mapping[str, Examined], seen: Mapping[str, ReferenceDetection]
) -> JsonLine | None:
    """Return the report's `shared_clock`, or None unless two or more simultaneous receivers should share a clock."""
    owners = {name: setup.channels[name].clock for name in examined if not setup.channels[name].clock_ppm}
    if len(clocks := list(dict.fromkeys(owners.values()))) < 2 or setup.rig.sequential:
        return None
    lines = []
    for method, readings in _methods(setup, examined, seen):
        most_precise_last = sorted(
            readings.keys() & owners.keys(), key=lambda name: (-readings[name].tolerance_ppm, name)
        )
        lines.append(_verdict(method, clocks, {owners[name]: readings[name] for name in most_precise_last}))
        if lines[-1]["status"] != "unknown":
            return lines[-1]
    # No method was conclusive. Prefer one that read some clocks, then any but counting, then the fewest unread clocks.
    return min(lines, key=lambda line: (line["method"] is None, line["method"] == "counts", len(line["unread"])))


def shared_clock_findings(setup: Setup, line: JsonLine) -> Iterator[Finding]:
    """Judge the comparison of the clocks.

    A difference is a fault if the rig says `clock_ppm = 0`, since it then depends on a shared clock. Otherwise it is a
    warning, as the decoder can often lock the clocks to each other.
    """
    stated = {channel.clock for channel in setup.channels.values() if channel.clock_ppm == 0}
    errors_ppm, odd = line["errors_ppm"], line["odd"]
    advice = "check the reference and its cable (a HackRF with none at CLKIN uses its own crystal), or set clock_ppm"
    if line["status"] == "unknown" and len(stated) > 1:
        text = "the clock is said to be shared, and that could not be checked; put a strong carrier on the air"
        yield Finding("warning", "clock_unchecked", None, f"{text}, high in the band, and name it with --tone")
    elif odd and len(odd) == len(errors_ppm):
        apart = ", ".join(f"{name} {error_ppm:+.3g}" for name, error_ppm in errors_ppm.items())
        text = f"the receivers do not share a clock ({apart} ppm); {advice}"
        yield Finding("fault" if len(stated) > 1 else "warning", "clock", None, text)
    else:
        for name in odd:
            text = f"it does not share the others' clock, but runs {errors_ppm[name]:+.3g} ppm against it; {advice}"
            for channel in (key for key, each in setup.channels.items() if each.clock == name):
                yield Finding("fault" if name in stated else "warning", "clock", channel, text)


def _methods(
    setup: Setup, examined: Mapping[str, Examined], seen: Mapping[str, ReferenceDetection]
) -> Iterator[tuple[str, Readings]]:
    """Yield the channels' clock readings by each method in turn, the most reliable method first."""
    yield (
        "tone",
        {
            name: ClockReading(detection.clock_error_ppm, _TONE_SIGMAS * detection.clock_sigma_ppm)
            for name, detection in seen.items()
            if detection.clock_error_ppm is not None and detection.clock_sigma_ppm is not None
        },
    )
    yield from (("signals", readings) for readings in _by_signals(setup, examined))
    yield (
        "counts",
        {
            name: _counted_reading(*exam.counted_hz, exam.stream.rate_hz)
            for name, exam in examined.items()
            if exam.counted_hz
        },
    )


def _counted_reading(counted_hz: float, sigma_hz: float, nominal_hz: float) -> ClockReading:
    return ClockReading(1e6 * (counted_hz / nominal_hz - 1), 1e6 * _COUNT_SIGMAS * sigma_hz / counted_hz)


def _by_signals(setup: Setup, examined: Mapping[str, Examined]) -> Iterator[Readings]:
    """Yield clock readings from the signals on the air.

    The frames are decoded first with the rig's tolerances, then with every clock free, then without each clock in turn.
    The last kind of trial is needed because one wrong clock prevents a lone tone from being placed.
    """
    measurements = by_frame(measured for exam in examined.values() for measured in exam.measurements)
    busiest = sorted(
        measurements,
        key=lambda index: -min(len(measured.peaks.residue_hz) for measured in measurements[index].values()),
    )
    frames = {
        index: {
            name: ResidueSet.from_peaks(setup.channels[name].model(measured.stream), measured.peaks)
            for name, measured in measurements[index].items()
        }
        for index in sorted(busiest[:_MAX_FRAMES])
    }
    clock_of = {name: channel.clock for name, channel in setup.channels.items()}
    tuning_errors_hz = {name: exam.stream.tuning_error_hz for name, exam in examined.items()}
    clocks = list(dict.fromkeys(clock_of[name] for name in examined))
    trials: list[tuple[float, str | None]] = [(0, None), (SEARCH_PPM, None)]
    if len(clocks) > 2:
        trials += [(0, clock) for clock in clocks]
    for least_ppm, left_out in trials:
        decoder, decoded = Decoder(setup.band_hz, shared_clocks=clock_of, lines=True), []
        for index, sets in frames.items():
            given = {
                name: _with_tolerance(residues, least_ppm, tuning_errors_hz[name])
                for name, residues in sets.items()
                if clock_of[name] != left_out
            }
            tones = decoder.decode(given, index * float(setup.frame_s)).tones
            decoded.append((sets, [tone for tone in tones if tone.status != "ambiguous"]))
        yield read_clocks(decoded, tuning_errors_hz)


def _with_tolerance(residues: ResidueSet, least_ppm: float, tuning_error_hz: float) -> ResidueSet:
    channel = replace(residues.channel, clock_ppm=max(residues.channel.clock_ppm, least_ppm))
    return mistuned(replace(residues, channel=channel), tuning_error_hz)


def _verdict(method: str, clocks: Sequence[str], found: Readings) -> JsonLine:
    """Compare one method's readings. `odd` lists the clocks that disagree, and errors are relative to the others."""
    readings = {clock: found[clock] for clock in clocks if clock in found and len(found) > 1}
    odd = disagreeing_clocks(readings) if readings else []
    # Two clocks that seem to agree may still differ by the sum of their tolerances, so take the widest two.
    within_ppm = sum(sorted(reading.tolerance_ppm for reading in readings.values())[-2:])
    all_disagree = odd == [*readings]
    majority_ppm = [reading.error_ppm for clock, reading in readings.items() if clock not in odd or all_disagree]
    agreement = "shared" if len(readings) == len(clocks) and within_ppm <= SHARED_PPM else "unknown"
    return {
        "status": "differs" if odd else agreement,
        "method": method if readings else None,
        "within_ppm": float(f"{within_ppm:.2g}") if readings else None,
        "errors_ppm": {clock: round(each.error_ppm - median(majority_ppm), 4) for clock, each in readings.items()},
        "odd": odd,
        "unread": [clock for clock in clocks if clock not in readings],
    }
