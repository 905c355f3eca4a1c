"""Pooling several frames of a steady scene into one answer.

Frames are not independent trials: the receivers' offsets are the same in each, and so is any ghost. So pooling neither
narrows σ nor raises a status. It only reports what most frames reported, and in how many frames.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median

from decode.residues import Tone

_GATE_SIGMAS = 5.0
_WANDER = 1e-6  # a crystal's drift over minutes, as a share of the frequency
_STILL_BINS = 0.1  # neighbours and phase noise pull a steady tone by about this much
# The RMS change of level that still counts as steady; a shared alias or a transient at the start causes less.
_LEVEL_DB = 4.0
_ALWAYS_SHARE = 0.8  # of the frames; a steady tone may now and then lie under another's alias
# A tone this far over the noise is not missed by chance, and a tone this far under the strongest is ignored in
# `is_steady`.
_CLEAR_DB = 20.0
_MIN_FRAMES = 3  # with fewer frames, a majority means nothing


@dataclass(frozen=True)
class Pooled:
    """One signal, the number of frames that show it, and whether it keeps its frequency and level in them."""

    tone: Tone
    frames: int
    stays: bool


def pool_tones(frames: Sequence[Sequence[Tone]], bin_hz: float) -> list[Pooled]:
    """Gather the frames' tones into signals, strongest first.

    Each signal has the median frequency and levels. Its σ is the median σ or the standard deviation between frames,
    whichever is greater. It is confident if most of its reports are, unless it is weak and missing from most frames.
    """
    chains = _chains(frames, bin_hz)
    # Frames may list the same ambiguous candidates in different orders. So move a tone to a chain that is at least as
    # long as its own, if that chain is at one of its alternatives.
    partial = [chain for chain in chains if len(chain) < len(frames)]
    for chain in sorted(partial, key=len):
        for number, tone in list(chain.items()):
            if not tone.alternatives_hz:
                continue
            rivals = [other for other in partial if len(other) >= len(chain) and number not in other]
            for other, hz in ((other, hz) for other in rivals for hz in tone.alternatives_hz):
                if abs(hz - next(iter(other.values())).frequency_hz) <= _gate_hz(tone, bin_hz):
                    others_hz = tuple(tone.frequency_hz if each == hz else each for each in tone.alternatives_hz)
                    other[number] = replace(chain.pop(number), frequency_hz=hz, alternatives_hz=others_hz)
                    break
    pooled = [_pooled(list(chain.values()), len(frames), bin_hz) for chain in chains if chain]
    return sorted(pooled, key=lambda signal: -_level_dbfs(signal.tone))


def is_steady(signals: Sequence[Pooled], frames: int) -> bool:
    """Return whether every signal that matters stays put, and is there nearly always."""
    top_dbfs = max((_level_dbfs(signal.tone) for signal in signals), default=0.0)
    return all(
        signal.stays and signal.frames >= _ALWAYS_SHARE * frames
        for signal in signals
        if is_clear(signal.tone) and _level_dbfs(signal.tone) > top_dbfs - _CLEAR_DB
    )


def _chains(frames: Sequence[Sequence[Tone]], bin_hz: float) -> list[dict[int, Tone]]:
    """Link tones of nearly equal frequency into chains, keyed by frame number. A chain has one tone a frame at most."""
    chains: list[dict[int, Tone]] = []
    first_near = 0  # the chains from this index on are at the present frequency
    last = None
    numbered = [(number, tone) for number, tones in enumerate(frames) for tone in tones]
    for number, tone in sorted(numbered, key=lambda pair: pair[1].frequency_hz):
        if last is None or tone.frequency_hz - last.frequency_hz > min(_gate_hz(tone, bin_hz), _gate_hz(last, bin_hz)):
            first_near = len(chains)
        chain = next((chain for chain in chains[first_near:] if number not in chain), None)
        if chain is None:
            chains.append(chain := {})
        chain[number] = last = tone
    return chains


def _pooled(tones: list[Tone], frames: int, bin_hz: float) -> Pooled:
    status = Counter(tone.status for tone in tones)
    confident = 2 * status["ambiguous"] < len(tones)
    agreeing = sorted((t for t in tones if (t.status != "ambiguous") == confident), key=lambda t: t.frequency_hz)
    usual = agreeing[len(agreeing) // 2]
    spread_hz = _deviation([tone.frequency_hz for tone in agreeing])
    proven = status["proven"] == len(tones)
    tone = replace(
        usual,
        sigma_hz=max(median(tone.sigma_hz for tone in agreeing), spread_hz),
        status="proven" if proven else "likely" if confident else "ambiguous",
        error_bound_hz=usual.error_bound_hz if proven else None,
        width_hz=median(tone.width_hz for tone in agreeing),
        power_dbfs=_median([tone.power_dbfs for tone in agreeing]),
        snr_db=_median([tone.snr_db for tone in agreeing]),
    )
    if confident and frames >= _MIN_FRAMES and 2 * len(tones) < frames and not is_clear(tone):
        tone = replace(tone, status="ambiguous", reason="weak", track=None, error_bound_hz=None)
    still = spread_hz <= _gate_hz(usual, _STILL_BINS * bin_hz) + _WANDER * abs(usual.frequency_hz)
    return Pooled(tone, len(tones), still and _deviation([each.power_dbfs or 0.0 for each in agreeing]) <= _LEVEL_DB)


def _gate_hz(tone: Tone, bin_hz: float) -> float:
    return max(bin_hz, _GATE_SIGMAS * tone.sigma_hz, tone.width_hz / 2)


def is_clear(tone: Tone) -> bool:
    """Return whether a tone is too strong for a frame to miss it by chance."""
    return tone.snr_db is None or tone.snr_db >= _CLEAR_DB


def _level_dbfs(tone: Tone) -> float:
    return -math.inf if tone.power_dbfs is None else tone.power_dbfs


def _deviation(values: Sequence[float]) -> float:
    """The standard deviation. That of `statistics` works in exact fractions, which is too slow for every block."""
    return math.dist(values, [fmean(values)] * len(values)) / math.sqrt(len(values))


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None
