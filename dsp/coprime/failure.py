"""The failure set of co-prime sampling: Theorem 3 of Xiao, Zhang and Xiao, for a record of finite length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.coprime.correlation import Factors, check_factors


@dataclass(frozen=True)
class CongruentPair:
    """Two tones whose product does not average out, and the false lines that it puts in the spectrum.

    There are no ghosts if the tones share an alias in one stream; their own powers are then wrong instead.
    """

    frequencies_hz: tuple[float, float]
    ghosts_hz: tuple[float, ...]


def congruent_pairs(
    frequencies_hz: Sequence[float], factors: Factors, rate_hz: float, resolution_hz: float, *, real: bool = False
) -> list[CongruentPair]:
    """Return the pairs of tones that differ by a multiple of 1/(P·Q·T), to within `resolution_hz`.

    Their cross term turns by 2π·P·Q·T·(f₁ - f₂) a cycle, so over a record of length D it falls only as
    sinc(D·δ), where δ is the distance from congruence. Each ghost has one tone's alias in the first stream and the
    other's in the second. Two tones are enough, though the theorem says more than two. With real samples so is one,
    since it has a mirror image; the second frequency is then negative.

    Frequencies are offsets from the centre, and `rate_hz` is 1/T.

    >>> congruent_pairs([110, 260, 333], (4, 5), rate_hz=1000, resolution_hz=1)
    [CongruentPair(frequencies_hz=(110.0, 260.0), ghosts_hz=(-490.0, -140.0))]
    """
    check_factors(factors)
    p, q = factors
    step_hz = rate_hz / (p * q)
    count = len(frequencies_hz)
    tones_hz = np.array([*frequencies_hz, *(-tone_hz for tone_hz in frequencies_hz if real)], float)
    gaps_hz = tones_hz - tones_hz[:count, None]
    steps = np.round(gaps_hz / step_hz).astype(int)
    close = (np.abs(gaps_hz - steps * step_hz) <= resolution_hz) & (steps % (p * q) != 0)
    pairs = []
    for one, two in np.argwhere(close).tolist():
        if two % count < one:  # each pair occurs in both orders
            continue
        apart = int(steps[one, two])
        # By the Chinese Remainder Theorem, this shift is 0 modulo the first rate, and the gap modulo the second.
        shift_hz = step_hz * q * (apart * pow(q, -1, p) % p)
        ghost_cycles = np.array([tones_hz[one] + shift_hz, tones_hz[two] - shift_hz]) / rate_hz
        ghost_cycles = (ghost_cycles + 0.5) % 1 - 0.5  # wrap into the band, from -½ to ½
        ghosts_hz = np.unique(((np.abs(ghost_cycles) if real else ghost_cycles) * rate_hz).round(6))
        ghosts = tuple(ghosts_hz.tolist()) if apart % p and apart % q else ()
        pairs.append(CongruentPair((float(tones_hz[one]), float(tones_hz[two])), ghosts))
    return pairs
