"""How wide a band, and how large an error, a set of rates can take.

Reference: Xiao, Zhang and Xiao, "On the Foundation of Sparse Sensing (Part I)", Sections IV and V. Each function
raises ValueError rather than run for long; that takes a dozen or more rates.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from decode.channel import Band, Channel
from decode.exact.rational import Number
from decode.exact.search.budget import Budget
from decode.exact.ticks import TICKS_PER_UNIT, TickRig, check_count, in_ticks, plain_channels
from decode.exact.twins import is_guaranteed, twin_free_top

_STEPS = 5_000_000  # the limit on the work of one search
_START_UP_STEPS = 1_000_000  # the same for `resolvable_band_hz`, which must not delay the start of a run
# How far rounding may have moved a band edge that was worked out from a centre and a rate.
_EDGE_ULPS = 16


def dynamic_range_hz(
    rates_hz: Sequence[Number], count: int = 1, *, real: bool = False, max_error_hz: float = 0
) -> float:
    """Return the D for which any `count` tones in [0, D) are recovered to within 2δ, given errors below δ.

    For rates Γ·M_l with co-prime M_l, δ ≤ Γ/4, and the K = ⌈L/N⌉ lowest rates:

        complex:  D = lcm - 2δ
        real:     D = min(lcm / 2, min over splits U of (lcm U + lcm Ū) / 2 - 2δ)

    Theorems 4 to 6 subtract Γ, which is a little cautious. Other rates and errors have no closed form and are
    searched exactly. D is the true limit for one tone; for more it is sufficient, and most sets decode far beyond it.
    It is 0 if δ exceeds a quarter of a rate. Noise folds too: a channel loses 10·log10(D / m) dB.

    >>> dynamic_range_hz([300, 400, 500]), dynamic_range_hz([300, 400, 500], max_error_hz=25)
    (6000.0, 5950.0)
    """
    check_count(count)
    rig = in_ticks(plain_channels(rates_hz, real), (0, 1), max_error_hz)
    if 2 * rig.resolution > min(receiver.rate for receiver in rig.receivers):
        return 0.0
    return rig.to_hz(twin_free_top(replace(rig, high=rig.period), count, Budget(_STEPS)))


def error_tolerance_hz(rates_hz: Sequence[Number], band_hz: Band, count: int = 1, *, real: bool = False) -> float:
    """Return the greatest δ such that errors below it leave any `count` tones in the band recoverable to within 2δ.

    For one complex tone in a band of width D, with ‖d‖_m the distance from d to the nearest multiple of m:

        δ = ½ · min over d in [min(m) / 2, D] of max over l of ‖d‖_{m_l}

    N tones get the least such δ over all sets of ⌈L/N⌉ rates, and real tones must also differ from each other's
    mirror images. δ is at most min(m) / 4. It is 0 for a whole period, as any error then confuses its two edges.

    >>> error_tolerance_hz([234, 377], (0, 700)), error_tolerance_hz([234, 377], (0, 6700))
    (22.75, 3.25)
    """
    check_count(count)
    rig = in_ticks(plain_channels(rates_hz, real), band_hz, 0)
    budget = Budget(_STEPS)
    # δ is a quarter of a whole combination of the rates and the band's edges, so bisection ends on it exactly.
    step = TICKS_PER_UNIT // 4

    def tolerates(steps: int) -> bool:
        receivers = tuple(replace(receiver, error=steps * step) for receiver in rig.receivers)
        return is_guaranteed(replace(rig, receivers=receivers), count, budget)

    if not (tolerates(0) and tolerates(1)):
        return 0.0
    good = 1
    bad = min(receiver.rate for receiver in rig.receivers) // (4 * step) + 1
    while bad - good > max(1, good >> 53):  # a float holds only 53 bits of the answer
        middle = math.isqrt(good * bad) if bad > 4 * good else (good + bad) // 2
        good, bad = (middle, bad) if tolerates(middle) else (good, middle)
    return rig.to_hz(good * step)


def resolvable_band_hz(channels: Sequence[Channel], band_hz: Band, max_error_hz: float) -> Band:
    """Return the widest part of a band, from its low edge up, in which one tone has no twin; `band_hz` if that is all.

    A twin is at least 2δ away and has a residue within 2δ of the tone's in every channel. Passbands and clock
    tolerances are ignored. One whole period counts as resolved, since its edges meet: a tone within 2δ of one edge
    may still be mistaken for a tone at the other.

    >>> channels = [Channel(300), Channel(400), Channel(500)]
    >>> resolvable_band_hz(channels, (-3000, 3000), 10), resolvable_band_hz(channels, (1000, 9000), 10)
    ((-3000, 3000), (1000, 7000.0))
    """
    rig = in_ticks([replace(channel, clock_ppm=0) for channel in channels], band_hz, max_error_hz)
    slack = rig.to_ticks(_EDGE_ULPS * math.ulp(max(map(abs, band_hz))))
    top = _resolved_top(rig)
    if top <= rig.low + rig.resolution + slack:  # rounding may have put the low edge just under a mirror point
        nudged_top = _resolved_top(replace(rig, low=rig.low + slack))
        if nudged_top > top + 2 * slack:
            top = nudged_top
    return band_hz if top >= rig.high - slack else (band_hz[0], rig.to_hz(top))


def _resolved_top(rig: TickRig) -> int:
    top = twin_free_top(rig, 1, Budget(_START_UP_STEPS))
    # A band of one whole period counts as resolved, though its two edges are twins.
    edges_meet = 2 * rig.resolution < rig.period <= top - rig.low + rig.resolution
    return min(rig.low + rig.period, rig.high) if edges_meet else top
