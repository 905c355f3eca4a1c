"""How finely a rig's spectrograms are cut in time."""

from collections.abc import Sequence

from decode.channel import Channel

SLICE_S = 250e-6  # about the shortest burst; cells are then 4 kHz wide, a third of the narrowest common channel
_LONG_SLICE_S = 4e-3  # a quarter of the pause that ends a burst, so that such a pause still shows
_MIN_BINS, _ENOUGH_BINS, _MAX_BINS = 32, 128, 4096  # with fewer bins, an alias's position is little evidence


def slices_in(frame_s: float, channels: Sequence[Channel]) -> int:
    """Return how many slices a frame is cut into: the same number in every receiver.

    >>> [slices_in(0.02, [Channel(rate_hz)]) for rate_hz in (10e3, 250e3, 2.4e6, 100e6)]
    [5, 39, 80, 488]
    """
    slowest_hz = min(each.rate_hz for each in channels)
    fastest_hz = max(each.rate_hz for each in channels)
    wanted_s = min(SLICE_S, _MAX_BINS / fastest_hz, frame_s / 8)
    least_s = max(min(_ENOUGH_BINS / slowest_hz, _LONG_SLICE_S), _MIN_BINS / slowest_hz)
    return max(round(frame_s / max(wanted_s, least_s)), 1)
