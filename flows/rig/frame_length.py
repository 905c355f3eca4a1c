"""Choosing a frame length for a set of recordings, when the user has given none."""

import math
from contextlib import suppress

from dsp.peaks.measure import MIN_SAMPLES
from flows.rig.feasibility import shortfalls_of
from flows.rig.schema import DEFAULT_FRAME_S, MAX_FRAME_S
from flows.rig.setup import MAX_FRAME_SAMPLES, Setup
from flows.units import format_frequency

USEFUL_SAMPLES = 1000  # gives 30 dB of processing gain, and room for some dozens of peaks
_SHORTEST_S, _LONGEST_S = 1e-6, MAX_FRAME_S  # the limits on a rig's frame_s
# Round frame lengths: 1, 2 and 5 times each power of ten.
ROUND_S = [step * 10.0**power for power in range(-6, 4) for step in (1, 2, 5)]


def suitable_frame(setup: Setup, capture_s: float) -> tuple[float, str] | None:
    """Return a frame for a setup of recordings and the reason for it, or None if the usual one works.

    Args:
        setup: The setup with the default frame.
        capture_s: How long the longest run of successive captures lasts; 0 if there are none.
    """
    rates_hz = [channel.stream.rate_hz for channel in setup.channels.values()]
    slowest_hz, longest_s = min(rates_hz), MAX_FRAME_SAMPLES / max(rates_hz)
    usual = f"the usual {1e3 * DEFAULT_FRAME_S:g} ms"
    if 0 < capture_s <= longest_s:
        return _allowed(capture_s), "a capture makes a frame"
    if min(DEFAULT_FRAME_S, setup.duration_s or 0) > longest_s:
        frame_s = max((time_s for time_s in ROUND_S if time_s <= longest_s), default=_SHORTEST_S)
        return frame_s, f"{usual} would hold over {MAX_FRAME_SAMPLES:,} samples at {format_frequency(max(rates_hz))}"

    frame_s = next((time_s for time_s in ROUND_S if time_s * slowest_hz >= USEFUL_SAMPLES), _LONGEST_S)
    reason = f"{usual} would hold only {DEFAULT_FRAME_S * slowest_hz:.3g} samples at {format_frequency(slowest_hz)}"
    whole_s = max(float(feed.delay_s) + (feed.span_s or 0) for feed in setup.feeds)
    if whole_s < 2 * frame_s:  # a second frame would be very short, or would lack the shorter files
        frame_s, reason = whole_s, f"{reason}, and the recordings are short enough to take whole"
    frame_s = min(frame_s, longest_s)
    if frame_s <= DEFAULT_FRAME_S or (DEFAULT_FRAME_S * slowest_hz >= MIN_SAMPLES and _resolves(setup)):
        return None
    return _allowed(frame_s), reason


def _allowed(frame_s: float) -> float:
    """Round a frame up to whole nanoseconds, so that the last sample gets no frame of its own, and limit it."""
    return min(max(math.ceil(round(frame_s * 1e9, 3)) / 1e9, _SHORTEST_S), _LONGEST_S)


def _resolves(setup: Setup) -> bool:
    """Return whether the setup's bins are fine enough to resolve its band. For rates a few hertz apart they are not."""
    with suppress(ValueError):  # `check_setup` reports a bad band or passband
        return all(shortfall.is_fringe for shortfall in shortfalls_of(setup))
    return True
