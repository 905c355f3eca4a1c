"""Refusing, before any capture starts, a rig that could not place even one tone."""

import logging
import math
from collections.abc import Iterator

from decode import Channel, Decoder
from decode.channel import Band, check_band, width_hz
from decode.planning.reach import TWIN_BINS, Shortfall, add_to_each_other, shortfalls, stretches_of
from decode.residues import MAX_CHANNELS
from dsp.peaks.measure import MIN_SAMPLES
from flows.errors import BadInputError
from flows.rig.available import available_rates, rate_advice
from flows.rig.setup import MAX_AVERAGED_SAMPLES, MAX_FRAME_SAMPLES, Setup
from flows.units import format_band, format_frequency
from radio.messages import Message, Option

log = logging.getLogger(__name__)

MAX_FOLDS = 10**7
_FRAME = Option("frame_s", also_in_rig=True)


class UnresolvedError(BadInputError):
    """The rates cannot resolve the band. `fault` is the message without its advice."""

    def __init__(self, fault: str, advice: str) -> None:
        super().__init__(f"{fault}; {advice}")
        self.fault = fault


def check_setup(setup: Setup) -> None:
    """Raise BadInputError unless the setup is within our limits and resolves its band."""
    if len(setup.channels) > MAX_CHANNELS:
        raise BadInputError(f"the rig has {len(setup.channels)} channels; the limit is {MAX_CHANNELS}")
    try:
        check_band(setup.band_hz)
        channels = setup.models
        Decoder(setup.band_hz, reference_hz=setup.rig.reference_hz)
        available = available_rates(setup.rig)
    except ValueError as error:
        raise BadInputError(str(error)) from None
    if setup.rig.reference_hz is not None and not any(channel.clock_ppm for channel in channels):
        raise BadInputError(
            Message("a reference carrier needs the clocks' tolerance too; give ", Option("clock_ppm", also_in_rig=True))
        )
    check_sizes(setup)
    if setup.line_frames > 1 and setup.frame_samples > MAX_AVERAGED_SAMPLES:
        limit = f"frames that are averaged may have {MAX_AVERAGED_SAMPLES:,} samples"
        fault = f"{limit}, and these have {setup.frame_samples:,.0f}"
        raise BadInputError(Message(fault, "; shorten the frame (", _FRAME, ")"))

    stretches = list(stretches_of(channels, setup.band_hz))
    if not any(seeing for _, seeing in stretches):
        passbands = ", ".join(sorted({format_band(c.passband_hz) for c in channels if c.passband_hz}))
        raise BadInputError(f"no receiver sees the band {format_band(setup.band_hz)}; they let in {passbands}")
    for stretch_hz, seeing in stretches:
        is_between = setup.band_hz[0] < stretch_hz[0] and stretch_hz[1] < setup.band_hz[1]
        if not seeing and not (is_between and width_hz(stretch_hz) > max(c.span_hz for c in channels)):
            # A wide gap between receivers is deliberate.
            log.warning("no receiver's passband covers %s", format_band(stretch_hz))
        elif seeing and width_hz(stretch_hz) / max(c.rate_hz for c in seeing) > MAX_FOLDS and not setup.rig.bounds:
            raise BadInputError(
                f"the band {format_band(stretch_hz)} folds over {MAX_FOLDS:,} times; narrow it, or sample faster"
            )
    for stretch_hz, seeing, resolved_hz, is_fringe in shortfalls_of(setup):
        rates = ", ".join(format_frequency(channel.rate_hz) for channel in seeing)
        fault = (
            f"the rates ({rates}) cannot resolve the band {format_band(stretch_hz)}, only {format_band(resolved_hz)}"
        )
        if is_fringe:
            log.warning("tones in %s will be ambiguous: only %s can see them", format_band(stretch_hz), rates)
            continue
        advice = rate_advice(seeing, stretch_hz, twin_error_hz(setup), available)
        if _worth_decoding(setup, seeing, stretch_hz):
            log.warning("%s, so a tone may have several candidates and be ambiguous; %s", fault, advice)
        else:
            raise UnresolvedError(fault, advice)


def shortfalls_of(setup: Setup) -> Iterator[Shortfall]:
    """Yield each stretch of the band that the channels which see it cannot resolve."""
    return shortfalls(setup.models, setup.band_hz, twin_error_hz(setup))


def _worth_decoding(setup: Setup, channels: list[Channel], band_hz: Band) -> bool:
    """Return whether to decode a band that the rates cannot resolve.

    Recordings cannot be made again at better rates, so for them a short list of candidates is better than a refusal.
    """
    if not all(feed.span_s for feed in setup.feeds):
        return False
    error_hz = twin_error_hz(setup)
    factors = setup.rig.receivers[setup.feeds[0].receiver].keep_one_in
    if len(setup.feeds) == 1 and factors and width_hz(band_hz) > setup.models[0].span_hz * factors[0] + 2 * error_hz:
        return False  # branches cannot resolve a wider band than their file does
    return add_to_each_other(channels, band_hz, error_hz)


def twin_error_hz(setup: Setup) -> float:
    """Return the residue error for which the rates must resolve the band, which is a fraction of a bin.

    Two frequencies whose residues all agree to within this error cannot be told apart. A bin is wider than 1/T if a
    receiver steps, or if no recording is longer than a frame.
    """
    times_s = [receiver.burst_s for receiver in setup.rig.receivers if receiver.burst_s]
    spans = [(feed.span_s or math.inf, feed.channels[0].stream.rate_hz) for feed in setup.feeds]
    longest_s = max(span_s for span_s, _ in spans)
    if longest_s < 1.001 * setup.frame_s:  # allows for the rounding of a frame that was fitted to the recordings
        times_s += [span_s for span_s, rate_hz in spans if span_s * rate_hz >= MIN_SAMPLES]
    return TWIN_BINS / min([float(setup.frame_s), *times_s])


def check_sizes(setup: Setup) -> None:
    """Raise BadInputError unless every channel's frames have a workable number of samples."""
    for feed in setup.feeds:
        duration_s = feed.span_s if setup.pitch_frames else setup.duration_s
        burst_s = setup.rig.receivers[feed.receiver].burst_s
        for stream in (expected.stream for expected in feed.channels):
            if not burst_s:
                check_size(stream.name, stream.rate_hz, float(setup.frame_s), duration_s)
            elif burst_s * stream.rate_hz > MAX_FRAME_SAMPLES:
                raise BadInputError(
                    f"a dwell of {burst_s:g} s holds {burst_s * stream.rate_hz:.3g} samples of {stream.name}, and "
                    f"the limit is {MAX_FRAME_SAMPLES:,}; shorten dwell_s"
                )


def check_size(name: str, rate_hz: float, frame_s: float, duration_s: float | None) -> None:
    """Raise BadInputError unless the frames of one channel that does not step have a workable number of samples."""
    size = rate_hz * min(frame_s, math.inf if duration_s is None else duration_s)
    if duration_s is not None and rate_hz * duration_s < MIN_SAMPLES:
        raise BadInputError(
            f"{name} has {size:.0f} samples in one piece, and a spectrum needs {MIN_SAMPLES}; use a longer recording"
        )
    if size < MIN_SAMPLES:
        fault = f"a frame of {frame_s:g} s holds {size:.3g} samples of {name}, and needs {MIN_SAMPLES}"
        raise BadInputError(Message(fault, "; lengthen the frame (", _FRAME, f"), say to {1000 / rate_hz:.2g} s"))
    if size > MAX_FRAME_SAMPLES:
        fault = f"a frame of {frame_s:g} s holds {size:.3g} samples of {name}, and the limit is {MAX_FRAME_SAMPLES:,}"
        raise BadInputError(Message(fault, "; shorten the frame (", _FRAME, ")"))
