"""Where another receiver holds a template's signal: the template is cross-correlated with its aliased spectrum.

The likelihood ratio of the signal's copy being at shift d, against its not being in that receiver at all, is

    Λ(d) = h·p + (1 - p) · (h·R + M) / (⟨h·R + M⟩ + ε)      M = R·B / (1 + ⟨R·B⟩)        B = V · S · F

    p  the probability that the receiver does not show the copy (`miss_chance`)
    R  whether there is enough power at d to hold the copy, alone or under another signal (`enough_power`)
    V  how well the level there agrees (`gap_agreement`, the same law of levels as for tones)
    S  how well the spectrum's shape agrees (`shape_agreement`)
    F  how well the detail in time agrees, which it does only for a true copy (`fine_agreement`)
    h  the probability that the copy is missing or masked despite the best match at any shift (`chance_elsewhere`)

⟨·⟩ is the mean over all shifts. Dividing by it makes evidence count by how rare it is in that receiver: a match counts
for less among many similar signals, and enough power counts for nothing in a full band.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from decode.bursts.detect.extent import CLEAR_SIGMAS
from decode.bursts.detect.spectrogram import BINS_PER_LOOK, HEADROOM, Box, Spectrogram, interference_weight, looks_in
from decode.bursts.resolve.template import Template, fine_structure
from decode.peaks import vertex
from decode.residues import Floats
from decode.statistical.model.levels import chance_below, gap_agreement

STEPS = 2  # the shifts that are tried in each bin; a step is one such shift
_MIN_MISS = 0.005  # the probability that a receiver lacks a signal which it should show clearly
_OCCUPIED = 0.01  # ε: the share of a quiet receiver's shifts that are taken to hold some signal anyway
# ν, the degrees of freedom of a spectrum's shape: just its place, width and slopes, however many bins it has.
_SHAPE_FREEDOM = 6.0
_BEST_SHAPE = 0.99  # bins fall differently on a signal in each receiver, so no copy's correlation is higher
_SHAPE_BY_CHANCE = 8.0  # the factor that two unrelated spectra reach, at a correlation of 0.7
_MAX_FACTOR = 1e6  # the limit of B, so that two very good matches are equally probable
# The odds that another transmitter of the same kind is on just then, and that it sends the very same waveform.
_LOOKALIKE_ODDS, _SAME_WAVEFORM_ODDS = 0.3, 0.02
_FOUND_RATIO = 5.0  # a copy counts as found where its match alone makes Λ this much
_FILL_DEPTH = 10.0  # a power ratio: a ghost that is 10 dB under a signal still widens that signal's band
_SKIRT_DEPTH = 100.0  # a power ratio: skirts lie 20 dB or more under their signal


class Copy(NamedTuple):
    """Where a receiver has the template's middle, in bins; and its SNR there over the template's, or None if masked."""

    spectrogram: Spectrogram
    place: float
    gain: float | None


class Match(NamedTuple):
    """One receiver's evidence, at each step of its aliased spectrum on which the template's middle may lie.

    Attributes:
        likelihood: Λ.
        matched_part: The part of Λ that M gives, which is the evidence that the copy itself is seen there.
        gain: The level at that step over the template's level.
        miss, elsewhere: p and h.
        occupancy: The share of the bins that other signals raise to within 10 dB of the copy's level.
    """

    spectrogram: Spectrogram
    likelihood: Floats
    matched_part: Floats
    gain: Floats
    miss: float
    occupancy: float
    elsewhere: float

    def around(self, places: Floats, reach: Floats) -> Floats:
        """Return the mean of Λ within `reach` bins of each place."""
        count, sums = len(self.likelihood), np.append(0, np.cumsum(self.likelihood, dtype=float))
        # Λ is periodic, so a sum is some whole periods plus a rest. Each value starts 0.5 before its own step.
        periods, ends = np.divmod(STEPS * np.array([places - reach, places + reach]) + 0.5, count)
        below = np.interp(ends, np.arange(count + 1), sums) + periods * sums[-1]
        return np.asarray(np.maximum((below[1] - below[0]) / (2 * STEPS * reach), self.elsewhere * self.miss))

    def copy_near(self, places: Floats, reach: Floats) -> Copy | None:
        """Return the copy that shows near one place, or that could be masked there; None if it is missing."""
        steps = np.arange(math.floor(STEPS * (places - reach)[0]), math.ceil(STEPS * (places + reach)[0]) + 1)
        step = int(steps[self.matched_part[steps % len(self.gain)].argmax()])
        peak = self.matched_part[(step + np.arange(-1, 2)) % len(self.gain)]
        if peak[1] > _FOUND_RATIO:
            place = (step + vertex(*np.log(peak + 1e-30).tolist())) / STEPS
            return Copy(self.spectrogram, place, float(self.gain[step % len(self.gain)]))
        is_masked = self.around(places, reach)[0] > self.elsewhere / 2
        return Copy(self.spectrogram, float(places[0]), None) if is_masked else None


def expected_gain(own: Spectrogram, other: Spectrogram) -> float:
    """Return a signal's SNR in `other` over its SNR in `own`. This is 1 until the receivers' gains are known."""
    mine_db, theirs_db = own.calibration.gain_db, other.calibration.gain_db
    if mine_db is None or theirs_db is None:
        return 1.0
    return float(10 ** ((theirs_db - mine_db) / 10) * own.noise / other.noise)


def match_of(template: Template, other: Spectrogram, *, mirrored: bool) -> Match:
    """Return Λ for a template at every shift in another receiver. `mirrored` reverses the template in frequency."""
    # Put the template on the other receiver's bins.
    box, own = template.box, template.spectrogram
    stretch = other.bin_hz / own.bin_hz * (-1 if mirrored else 1)
    spectrum = np.maximum(_resampled(template.spectrum[None], stretch, other.bins), 0)
    fine = _resampled(template.fine, stretch, other.bins)
    weights = np.minimum(spectrum, 2 * template.level) + 1e-9
    weights /= weights.sum(axis=2, keepdims=True)
    level = float(np.vdot(weights, spectrum)) / STEPS + 1e-9
    expected = level * expected_gain(own, other)

    # Measure that receiver's power at each shift: all of it, with strong cells capped, and without known signals.
    power, envelope = other.power[box.rows], template.envelope
    noise = float(envelope @ other.rise[box.rows]) * other.floor
    theirs = envelope @ power - noise
    whole = Box(box.first, box.stop, 0, other.bins)
    ceiling = np.float32(HEADROOM) * (other.noise_in(whole) + np.float32(2 * expected))
    capped = np.minimum(envelope @ np.minimum(power, ceiling) - noise, 2 * expected + noise)
    unexplained = theirs * interference_weight(envelope @ other.explained[box.rows], expected)
    all_power, capped_power, new_power, floor = (_slid(weights, each) for each in (theirs, capped, unexplained, noise))
    slices = 1 / float(envelope @ envelope)  # the effective number, given the weights
    looks = looks_in(slices, 1 / float(np.vdot(weights[0], weights[0])))
    mean_floor = float(floor.mean())
    noise_db = 10 / math.log(10) * (1 + mean_floor / expected) * math.sqrt(2 / looks)  # σ of a difference of two levels

    # Find the terms of Λ in turn: p, R, ln B, M and h.
    least_visible = CLEAR_SIGMAS * mean_floor / math.sqrt(looks)
    miss = miss_chance(_db(least_visible / expected), noise_db)
    miss += (1 - miss) * float(envelope @ ~other.observed[box.rows])
    enough = enough_power(capped_power / floor, looks, _db(capped_power / expected), noise_db)
    log_factor = gap_agreement(_db(new_power / expected), noise_db)
    log_factor += shape_agreement(np.sqrt(spectrum + mean_floor), np.sqrt(np.maximum(theirs, 0) + mean_floor))
    # Weight cancelled signals down. Otherwise a template made of what is left of such a signal would match it here.
    weight = interference_weight(other.explained[box.rows], HEADROOM * expected)
    log_fine = fine_agreement(fine, fine_structure(power) * weight, enough)
    log_factor += log_fine
    # A peak over the limit is scaled down and not cut flat, as its shape locates the copy.
    peaks = scipy.ndimage.maximum_filter1d(log_factor, spectrum.size, mode="wrap")
    matched = enough * np.exp(log_factor / np.maximum(peaks / math.log(_MAX_FACTOR), 1))
    matched /= 1 + matched.mean()
    elsewhere = chance_elsewhere(enough, log_fine, float(matched.mean()))
    scale = (1 - miss) / (elsewhere * enough.mean() + matched.mean() + _OCCUPIED)
    likelihood = elsewhere * (miss + scale * enough) + scale * matched
    occupancy = _occupancy(theirs + noise, noise, other.floor, expected, looks_in(slices, 1))
    return Match(other, likelihood, scale * matched, all_power / level, miss, occupancy, elsewhere)


def miss_chance(least_db: Floats, noise_db: float) -> float:
    """Return p: the receiver fails to show the copy, or the copy is under `least_db`, the least level that shows."""
    return min(_MIN_MISS + float(chance_below(least_db, noise_db)), 1.0)


def enough_power(excess: Floats, looks: float, gap_db: Floats, noise_db: float) -> Floats:
    """Return R: the probability that the power at a shift is not noise, times that of the copy being no stronger.

    n looks whose mean is y times the noise's have a likelihood ratio of exp(n·(y - 1 - ln y)) against noise.
    """
    excess = np.maximum(excess, 0)
    by_noise = np.exp(-looks * (excess - np.log1p(excess))) / _OCCUPIED
    return np.asarray(chance_below(gap_db, noise_db) / (1 + by_noise))


def chance_elsewhere(enough: Floats, log_fine: Floats, matched: float) -> float:
    """Return h. If the copy is not at the best match, then that match is a second signal which looks like it.

    A second signal fairly often agrees in level and shape, but seldom in fine structure.
    """
    in_detail = float(np.mean(enough * np.exp(np.minimum(log_fine, math.log(_MAX_FACTOR)))))
    return max(1 / (1 + matched / _LOOKALIKE_ODDS + in_detail / _SHAPE_BY_CHANCE), _SAME_WAVEFORM_ODDS)


def shape_agreement(mine: Floats, theirs: Floats) -> Floats:
    """Return ln S = -ν/2 · ln(1 - ρ²), less its chance value. ρ is the normalised cross-correlation of amplitudes."""
    mine = mine - mine.mean(axis=2, keepdims=True)
    mine /= np.linalg.norm(mine, axis=2, keepdims=True) + 1e-30
    sums, squares = (_slid(np.ones(mine.shape), each) for each in (theirs, np.square(theirs, dtype=float)))
    spread = np.maximum(squares - sums**2 / mine.shape[2], 0) + 1e-6 * squares
    correlation = _BEST_SHAPE * np.clip(_slid(mine, theirs) / np.sqrt(spread), 0, 1)
    return np.asarray(-_SHAPE_FREEDOM / 2 * np.log1p(-np.square(correlation)) - math.log(_SHAPE_BY_CHANCE))


def fine_agreement(mine: Floats, theirs: Floats, enough: Floats) -> Floats:
    """Return ln F = z²/2 - ln(1 + Z), where z = Σxy / √(c·Σx²y²) for fine structures x and y, and c cells to a look.

    Between unrelated signals z is a standard normal, whatever their levels and shapes. For a true copy it can reach Z.
    """
    products, squares = _slid(mine, theirs), _slid(np.square(mine), np.square(theirs))
    z = products / np.sqrt(BINS_PER_LOOK * np.maximum(squares, 0) + 1)
    # Sweeps correlate neighbouring cells more than c allows, which widens the spread of z. No copy gives a negative z,
    # so the spread is measured from the negative values, away from the best match and its sidelobes.
    half = len(z) // 2
    from_best = np.abs((np.arange(len(z)) - z.argmax() + half) % len(z) - half)
    negative = enough * (z < 0) * (from_best > STEPS * mine.shape[2])
    spread = math.sqrt(max((negative @ np.square(z) + 1) / (negative.sum() + 1), 1))
    z = np.maximum(z, 0) / spread
    variance = np.square(mine[0])
    z_of_copy = variance.sum() / math.sqrt(BINS_PER_LOOK * np.vdot(variance, variance) + 1)
    return np.asarray(np.square(z) / 2 - math.log1p(z_of_copy / spread))


def _occupancy(spectrum: Floats, noise: Floats, floor: Floats, level: float, looks: float) -> float:
    """The share of the bins that signals raise to near some level. A very strong signal's skirts count as noise."""
    skirts = np.maximum(np.minimum(noise, spectrum.max() / _SKIRT_DEPTH), floor)
    return float(np.mean(spectrum > level / _FILL_DEPTH + skirts * (1 + CLEAR_SIGMAS / math.sqrt(looks))))


def _db(ratio: Floats | float) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(ratio, 1e-9)))


def _resampled(rows: Floats, stretch: float, most_bins: int) -> Floats:
    """The rows on another receiver's bins, once for each step within a bin. Their middle column stays the middle."""
    middle = rows.shape[1] // 2
    half = min(int(middle / abs(stretch)), (most_bins - 1) // 2)
    places = middle + stretch * (np.arange(-half, half + 1) - np.arange(STEPS)[:, None] / STEPS)
    distances = np.abs(np.arange(rows.shape[1])[:, None] - places.clip(0, 2 * middle)[:, None])
    interpolation = np.maximum(1 - distances, 0)
    return np.asarray(rows @ interpolation.astype(np.float32))


def _slid(patterns: Floats, cells: Floats) -> Floats:
    """Σ pattern·cells at each step round the aliased spectrum. There is a pattern for each step within a bin."""
    columns, bins = patterns.shape[2], cells.shape[-1]
    wrapped = np.atleast_2d(cells).take(np.arange(bins + columns - 1) - columns // 2, axis=1, mode="wrap")
    products = patterns.swapaxes(1, 2) @ wrapped  # of each column with each bin; a shift is one diagonal of this
    outer, down, across = products.strides
    diagonals = np.lib.stride_tricks.as_strided(products, (STEPS, columns, bins), (outer, down + across, across))
    return np.asarray(diagonals.sum(axis=1).T.ravel())
