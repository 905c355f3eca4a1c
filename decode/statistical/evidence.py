"""One frame's peaks from all channels in one table, with an index by their aliased frequencies."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from decode.channel import Band, Channel
from decode.compiling import compiled
from decode.residues import FAINT_DB, MAX_CHANNELS, Floats, Indices, Mask, ResidueSet
from decode.statistical.aliased_spectra import KINDS, SPURS, AliasedSpectra
from decode.statistical.candidates import Candidates

GATE_SIGMAS = 4.5  # a Gaussian error exceeds this 7 times in a million
_PLAIN_DB = 100.0  # the margin that is assumed where none is given, as in a `ResidueSet`
_WIDE_BINS = 2.5  # the window alone spreads a line over this much
_MERGE_BINS = 2.0  # tones merge within the half width of the window's main lobe
_MERGE_SIGMAS = 2.2  # the same where no bin is given: about 3σ for two peaks together
_BLEND_WIDTHS = 0.2  # σ of a blend: each signal in it lies anywhere within a third of its width from the centroid


@dataclass(frozen=True)
class Evidence:
    """The channels' settings and their peaks, as arrays.

    The fields from `channels` to `real` have an element for each channel, and those from `channel` to `blend` have one
    for each peak. Peaks are numbered through all channels. Their arrays end in an extra, blank element, so that the
    index -1 can mean "no peak".

    Attributes:
        channels: As the user stated them. `rate_hz`, `center_hz` and `residue_hz` may since have been corrected for the
            clocks' errors.
        rows: The slice of the peaks that belongs to each channel.
        clock_sigma: The standard deviation of each channel's remaining clock error, as a share of the frequency.
        reach_hz: How near a tone must fall to each peak to merge with it.
        usable: The peaks that a tone may take: all but those that arrived marked as spurs.
        product, pickup: The peaks that may be the receiver's distortion products, or interference that got in after its
            mixer.
        harmonic: The peaks that may be harmonics of the strongest signal, and so are no sign of another signal.
        last_order: For the fundamental of a source's harmonic series, the number of its last harmonic; else 0.
        blend: For a wide peak that is taken to be several overlapping signals, the chance of such an overlap; else 0.
        scatter_hz: How far receivers are taken to disagree beyond their noise, which widens the gates.
    """

    channels: tuple[Channel, ...]
    rows: tuple[slice, ...]
    rate_hz: Floats
    center_hz: Floats
    clock_sigma: Floats
    low_hz: Floats
    high_hz: Floats
    bin_hz: Floats
    clipped: Floats
    real: Mask

    channel: Indices
    residue_hz: Floats
    sigma_hz: Floats
    width_hz: Floats
    power_dbfs: Floats
    snr_db: Floats
    margin_db: Floats
    group: Indices
    reach_hz: Floats
    usable: Mask
    wide: Mask
    product: Mask
    pickup: Mask
    harmonic: Mask
    last_order: Indices
    blend: Floats

    has_wide: bool
    has_levels: bool
    scatter_hz: float = 0.0

    @classmethod
    def of(cls, sets: Sequence[ResidueSet]) -> Self:
        """Build the table from one residue set for each channel."""
        if not 1 <= len(sets) <= MAX_CHANNELS:
            raise ValueError(f"a rig has from 1 to {MAX_CHANNELS} channels, not {len(sets)}")
        channels = tuple(residues.channel for residues in sets)
        counts = [np.asarray(residues.residue_hz).size for residues in sets]
        rows = tuple(slice(stop - count, stop) for count, stop in zip(counts, accumulate(counts), strict=True))

        def column(name: str, blank: Any) -> NDArray[Any]:
            values = np.empty(rows[-1].stop + 1, type(blank))
            values[-1] = blank
            for residues, own in zip(sets, rows, strict=True):
                values[own] = getattr(residues, name)
            return values

        rate_hz, center_hz, clock_ppm, low_hz, high_hz = np.array(
            [(c.rate_hz, c.center_hz, c.clock_ppm, *(c.passband_hz or (-math.inf, math.inf))) for c in channels], float
        ).T.copy()
        channel = np.array([*range(len(sets)), 0]).repeat([*counts, 1])
        bin_hz = np.array([residues.bin_hz for residues in sets], float)
        width_hz = column("width_hz", 0.0)
        sigma_hz = column("sigma_hz", 1.0)
        power_dbfs = column("power_dbfs", math.nan)
        margin_db = column("margin_db", _PLAIN_DB)
        wide = width_hz > _WIDE_BINS * bin_hz[channel]
        unmarked = np.zeros(len(channel), bool)
        return cls(
            channels,
            rows,
            rate_hz,
            center_hz,
            clock_ppm * 1e-6 / math.sqrt(3),  # σ of an error that is uniform within the tolerance
            low_hz,
            high_hz,
            bin_hz,
            np.array([residues.clipped for residues in sets], float),
            np.array([each.real for each in channels], bool),
            channel,
            column("residue_hz", 0.0),
            sigma_hz,
            width_hz,
            power_dbfs,
            column("snr_db", math.nan),
            np.where(np.isnan(margin_db), _PLAIN_DB, margin_db),
            column("group", -1),
            reach_hz=np.maximum(_MERGE_BINS * bin_hz[channel], _MERGE_SIGMAS * sigma_hz) + width_hz / 2,
            usable=~column("spur", True),
            wide=wide,
            product=unmarked,
            pickup=unmarked,
            harmonic=unmarked,
            last_order=np.zeros(len(channel), np.intp),
            blend=np.zeros(len(channel)),
            has_wide=bool(wide.any()),
            has_levels=bool(np.isfinite(power_dbfs[:-1]).all()),
        )

    def gated_for(self, scatter_hz: float) -> Self:
        """Return the same peaks with gates that allow for a scatter. A shallow copy keeps the cached properties."""
        gated = copy.copy(self)
        vars(gated)["scatter_hz"] = scatter_hz
        return gated

    def corrected(self, scale: Floats, clock_sigma: Floats) -> Self:
        """Restate the peaks in true hertz: f = (1 + e)·(c + r + k·m), so c, r and m all scale by 1 + e."""
        return replace(
            self,
            rate_hz=self.rate_hz * scale,
            center_hz=self.center_hz * scale,
            residue_hz=self.residue_hz * scale[self.channel],
            clock_sigma=clock_sigma,
        )

    @property
    def size(self) -> int:
        return len(self.channel) - 1

    @cached_property
    def span_hz(self) -> Floats:
        """The width of each channel's Nyquist zone: the rate, or half of it for real samples."""
        return self.rate_hz / (1 + self.real)

    @cached_property
    def offset_hz(self) -> Floats:
        """Each residue as an offset from its channel's centre, from -m/2 to m/2."""
        rate_hz = self.rate_hz[self.channel]
        return np.asarray(self.residue_hz - rate_hz * np.rint(self.residue_hz / rate_hz))

    @cached_property
    def error_hz(self) -> Floats:
        """The standard deviation of each peak about the alias of a tone that takes it."""
        if not self.has_wide:
            return self.sigma_hz
        return np.hypot(self.sigma_hz, _BLEND_WIDTHS * self.width_hz * (self.blend > 0))

    @cached_property
    def own(self) -> Mask:
        """The peaks that the receiver may have made itself."""
        return self.product | self.pickup

    @cached_property
    def clear(self) -> Mask:
        """The peaks that need a signal to explain them: too strong for noise, and not made by the receiver."""
        return self.usable & ~self.own & (self.margin_db >= FAINT_DB)

    @cached_property
    def aliased_spectra(self) -> AliasedSpectra:
        """All peaks, indexed by channel, kind and alias."""
        return self.aliased_spectra_of(np.arange(self.size), np.where(self.usable, self.wide, SPURS))

    def aliased_spectra_of(self, peak: Indices, kind: Indices | None = None) -> AliasedSpectra:
        """Index some peaks by channel and alias. All count as lines, unless `kind` gives the kind of every peak."""
        alias_hz, peak = self._placed(peak)
        spectrum = KINDS * self.channel[peak] + (0 if kind is None else kind[peak])
        return AliasedSpectra.of(self.rate_hz, alias_hz, peak, spectrum)

    def places(self, index: int, chosen: Mask) -> tuple[Floats, Indices]:
        """Return the frequencies of a channel's chosen peaks modulo its rate, and the peak of each.

        With real samples each peak appears twice, once for each image.
        """
        return self._placed(chosen[self.rows[index]].nonzero()[0] + self.rows[index].start)

    def visible(self, frequency_hz: Floats) -> Mask:
        """Return, for each frequency and channel, whether it is in the passband."""
        return np.asarray((frequency_hz[:, None] >= self.low_hz) & (frequency_hz[:, None] <= self.high_hz))

    def variance_of(self, candidates: Candidates) -> Floats:
        """Return the variance of each reading, which is that of its peak plus that of its channel's clock."""
        return _variance(candidates.peak, candidates.frequency_hz, self.error_hz, self.clock_sigma)

    def distinct(self, band_hz: Band) -> Band:
        """Return the band without its negative part, if all channels are real and have no mixer: then -f equals f."""
        unmixed = all(channel.real and not channel.center_hz for channel in self.channels)
        return (max(band_hz[0], 0.0), band_hz[1]) if unmixed and band_hz[1] > 0 else band_hz

    def strongest(self, chosen: Mask, count: int) -> Mask:
        """Mark the `count` strongest of each channel's chosen peaks."""
        order = np.lexsort([-np.where(np.isnan(self.power_dbfs), 0, self.power_dbfs), ~chosen, self.channel])
        rank = np.arange(len(order)) - self.channel[order].searchsorted(self.channel[order])
        marked = np.zeros(len(order), bool)
        marked[order[rank < count]] = True
        return marked & chosen

    def counts(self, chosen: Mask) -> Indices:
        """Return how many of the chosen peaks each channel has."""
        return np.bincount(self.channel[chosen], minlength=len(self.channels))

    def _placed(self, peak: Indices) -> tuple[Floats, Indices]:
        offset_hz = self.residue_hz[peak]
        if np.count_nonzero(self.real):
            mirrored = self.real[self.channel[peak]]
            peak = np.concatenate([peak, peak[mirrored]])
            offset_hz = np.concatenate([offset_hz, -offset_hz[mirrored]])
        channel = self.channel[peak]
        return (self.center_hz[channel] + offset_hz) % self.rate_hz[channel], peak


@compiled
def _variance(peak: Indices, frequency_hz: Floats, error_hz: Floats, clock_sigma: Floats) -> Floats:
    variance = np.empty(peak.shape)
    for row in range(len(peak)):
        for index in range(peak.shape[1]):
            variance[row, index] = error_hz[peak[row, index]] ** 2 + (clock_sigma[index] * frequency_hz[row]) ** 2
    return variance


def median(values: NDArray[Any]) -> float:
    """Return the median of a short array, in a tenth of the time that NumPy's own takes."""
    ordered = values.copy()
    ordered.sort()
    return float(ordered.item((len(ordered) - 1) // 2) + ordered.item(len(ordered) // 2)) / 2
