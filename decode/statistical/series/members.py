"""The harmonics of a series that lie in the band. Each is at k·f₀, so it is as sure as the fundamental is."""

import math
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from decode.channel import Band
from decode.receiver.products import WORST_AMONG_TRUE_DBC
from decode.residues import FAINT_DB, OCCUPIED_SHARE, Tone, amended
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.ranked_peaks import RankedPeaks
from decode.statistical.series.comb import Comb
from decode.statistical.series.detection import is_source, total_dbfs

_LONE_ORDERS = (2, 3)  # the harmonics that an ADC usually makes
_MAX_SOURCES = 3  # only this many of the strongest tones are searched for such harmonics


class _Shown(NamedTuple):
    """One harmonic in one receiver."""

    power_dbfs: float
    level_dbc: float
    snr_db: float
    width_hz: float
    may_be_product: bool
    is_clear: bool


def members_of(fundamental: Tone, combs: Sequence[Comb], spectra: RankedPeaks, band_hz: Band) -> list[Tone]:
    """Return a tone for each harmonic in the band, the fundamental included, that more receivers show than lack.

    A harmonic that the receivers may have made themselves has the reason `product`, though its frequency is not in
    doubt.
    """
    evidence, members = spectra.evidence, []
    for order in np.unique(np.concatenate([comb.order for comb in combs])).tolist():
        frequency_hz = order * fundamental.frequency_hz
        sigma_hz = order * fundamental.sigma_hz
        if not band_hz[0] - 3 * sigma_hz <= frequency_hz <= band_hz[1] + 3 * sigma_hz:
            continue
        shown = [_shown(evidence, comb, order) for comb in combs if order in comb.order]
        # Take the lower median, since merging with another peak only ever raises a level or a width.
        power_dbfs, level_dbc, snr_db, width_hz, *_ = map(median_low, zip(*shown, strict=True))
        passing = (comb for comb in combs if evidence.channels[comb.channel].passes(frequency_hz))
        lacking = sum(_lacks(spectra, comb, order, level_dbc) for comb in passing)
        if len(shown) <= lacking:
            continue
        if len(shown) == 1 and not shown[0].is_clear:  # among hundreds of gates, noise fills one now and then
            continue
        is_product = order > 1 and 2 * sum(each.may_be_product for each in shown) > len(shown)
        reason = fundamental.reason or ("product" if is_product else None)
        members.append(
            amended(
                fundamental,
                frequency_hz=frequency_hz,
                sigma_hz=sigma_hz,
                status="ambiguous" if reason else "likely",
                alternatives_hz=tuple(order * hz for hz in fundamental.alternatives_hz),
                width_hz=width_hz,
                power_dbfs=power_dbfs,
                snr_db=snr_db if math.isfinite(snr_db) else None,
                reason=reason,
                fundamental_hz=fundamental.frequency_hz,
                harmonic=order,
            )
        )
    return members


def with_products_numbered(lines: list[Tone]) -> list[Tone]:
    """Give harmonic numbers to the products at multiples of a likely tone, where too few show to make a comb."""
    if not any(line.reason == "product" for line in lines):
        return lines
    lines = list(lines)
    sources = (number for number, line in enumerate(lines) if not line.reason and not line.harmonic)
    for number in sorted(sources, key=lambda number: -(lines[number].power_dbfs or 0.0))[:_MAX_SOURCES]:
        source = lines[number]
        for other, line in enumerate(lines):
            order = round(line.frequency_hz / (source.frequency_hz or math.inf))
            gate_hz = GATE_SIGMAS * math.hypot(line.sigma_hz, order * source.sigma_hz)
            is_multiple = order in _LONE_ORDERS and abs(line.frequency_hz - order * source.frequency_hz) < gate_hz
            if is_multiple and line.reason == "product" and not (line.harmonic or line.alternatives_hz):
                lines[other] = amended(line, fundamental_hz=source.frequency_hz, harmonic=order)
                lines[number] = amended(source, fundamental_hz=source.frequency_hz, harmonic=1)
    return lines


def _lacks(spectra: RankedPeaks, comb: Comb, order: int, level_dbc: float) -> bool:
    """Whether a receiver has no peak for a harmonic that it should show plainly."""
    is_plain = spectra.level_dbfs[comb.base] + level_dbc > spectra.threshold_dbfs[comb.channel] + FAINT_DB
    return bool(is_plain) and order not in comb.order and order not in comb.covered


def _shown(evidence: Evidence, comb: Comb, order: int) -> _Shown:
    """Measure a harmonic in one receiver, from all of its peaks there."""
    peak = comb.peak[comb.order == order]
    offset_hz = comb.offset_hz[comb.order == order]
    levels_dbfs = evidence.power_dbfs[peak]
    power_dbfs = total_dbfs(levels_dbfs)
    top = peak[levels_dbfs.argmax()]
    below = np.cumsum(10 ** ((levels_dbfs[offset_hz.argsort()] - power_dbfs) / 10))
    edges = below.searchsorted([(1 - OCCUPIED_SHARE) / 2, (1 + OCCUPIED_SHARE) / 2])
    width_hz = float(np.ptp(np.sort(offset_hz)[edges]) + evidence.width_hz[top])
    snr_db = float(evidence.snr_db[top] + power_dbfs - levels_dbfs.max())
    level_dbc = power_dbfs - total_dbfs(evidence.power_dbfs[comb.peak[comb.order == 1]])
    may_be_product = not is_source(evidence, comb) or level_dbc < WORST_AMONG_TRUE_DBC
    return _Shown(power_dbfs, level_dbc, snr_db, width_hz, may_be_product, bool(evidence.margin_db[top] >= FAINT_DB))
