"""Each receiver's spectrogram over one block, and the way between its bins and true frequencies."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from decode.channel import Channel
from decode.residues import Floats, Indices, Mask

Places = TypeVar("Places", float, Floats)
CELL_LOOKS = 1.9  # independent measurements in a cell: two Hann windows that overlap by half
BINS_A_LOOK = 2.0  # along a row of Hann bins
BLIND = np.float32(1e15)  # a slice that never came is taken as covered by a known signal, which could hide anything
_IMPULSE_SLICES, _IMPULSE_SHARE = 3, 0.55  # at most so long, it raises more of the circle than any signal may
_EVEN_RATIO = 10.0  # of the upper tenth to the median: 3.3 for noise, and 20 for the click of a keyed signal
_IMPULSE_HEADROOM = 3.0
GAP_S = 0.015  # pauses in a keyed packet: the longest in twelve makes of 433 MHz sensor is 11 ms


class Box(NamedTuple):
    """The slices from `first` to `stop`, by the bins from `low` to `high`, which may run past the end of the circle."""

    first: int
    stop: int
    low: int
    high: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def columns(self) -> Indices:
        return np.arange(self.low, self.high)


@dataclass(frozen=True)
class Setting:
    """What calibration knows of a receiver.

    Attributes:
        clock: Names its crystal.
        error, sigma: How fast that runs, as a ratio less 1, and the standard deviation of that.
        delay_s: How late it shows everything.
        gain: The SNR that it gives, over that of the others.
    """

    clock: str
    error: float = 0.0
    sigma: float = 0.0
    delay_s: float = 0.0
    gain: float = 1.0


@dataclass
class Picture:
    """One receiver's spectrogram, with its delay taken out.

    Attributes:
        power: A row a slice and a column a bin, with the floor at 1.
        noise: The floor's power in one hertz.
        blind: Marks the slices that did not come.
        explained: The most that the signals placed so far can account for in each cell, over the floor.
    """

    name: str
    channel: Channel
    setting: Setting
    power: Floats
    noise: float
    blind: Mask
    explained: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.explained = np.zeros(self.power.shape, np.float32)
        raised = np.bitwise_count(np.packbits(self.power > 2, axis=1)).sum(axis=1)  # far quicker than counting
        for first, stop in runs_of(raised > _IMPULSE_SHARE * self.bins).tolist():
            if stop - first <= _IMPULSE_SLICES:
                self._explain_impulse(slice(max(first - 1, 0), stop + 1))
        self.power[self.blind] = self.explained[self.blind] = BLIND

    def _explain_impulse(self, rows: slice) -> None:
        """What is brief and spread evenly round the circle has no frequency, and its speckle could match anywhere."""
        beside = self.power[[max(rows.start - 1, 0), min(rows.stop, len(self.power) - 1)]].min(axis=0)
        added = np.where(beside > _EVEN_RATIO, np.median(self.power[rows], axis=1, keepdims=True), self.power[rows])
        middle, high = np.quantile(added, [0.5, 0.9], axis=1)
        if high.max() < _EVEN_RATIO * middle.max():
            self.explained[rows] = _IMPULSE_HEADROOM * np.maximum(high - 1, 0)[:, None]

    @property
    def bins(self) -> int:
        return int(self.power.shape[1])

    @property
    def bin_hz(self) -> float:
        return self.channel.rate_hz / self.bins

    def place(self, frequency_hz: Places) -> Places:
        """Return the bin in which a frequency appears, before it is wrapped round the circle."""
        return (frequency_hz / (1 + self.setting.error) - self.channel.center_hz) / self.bin_hz

    def frequency_hz(self, place: Places) -> Places:
        """The inverse of `place`."""
        return (place * self.bin_hz + self.channel.center_hz) * (1 + self.setting.error)

    def passes(self, frequency_hz: Floats) -> Mask:
        """Mark the frequencies about which this receiver is evidence."""
        low_hz, high_hz = self.channel.passband_hz or (-math.inf, math.inf)
        return (low_hz <= frequency_hz) & (frequency_hz <= high_hz)

    def cut(self, values: Floats, box: Box) -> Floats:
        """Return a box of `power` or `explained`, which must not be written to."""
        if box.low >= 0 and box.high <= self.bins:
            return values[box.rows, box.low : box.high]
        return values[box.rows].take(box.columns % self.bins, axis=1)

    def unexplained(self, box: Box) -> Floats:
        """Return a box's power over all that is known to be there: 1 for noise, and less for what has been placed."""
        return self.cut(self.power, box) / (1 + self.cut(self.explained, box))

    def explain(self, rows: slice, places: Floats, power: Floats) -> None:
        """Add to `explained` some rows of power, whose columns lie at evenly rising `places`."""
        first = math.ceil(places[0] - 0.5)
        bins = np.arange(first, min(math.floor(places[-1] + 0.5) + 1, first + self.bins))
        power = power[:, np.rint(np.interp(bins, places, np.arange(len(places)))).astype(np.intp)]
        images = [(first, power), (-int(bins[-1]), power[:, ::-1])]
        for start, image in images[: 1 + self.channel.real]:
            before = min(self.bins - start % self.bins, len(bins))  # the end of the circle
            self.explained[rows, start % self.bins :][:, :before] += image[:, :before]
            self.explained[rows, : len(bins) - before] += image[:, before:]


@dataclass(frozen=True)
class TimeBlock:
    """The receivers' pictures of one stretch of time, whose first slice begins at `start_s`."""

    pictures: list[Picture]
    start_s: float
    slice_s: float
    band_hz: tuple[float, float]

    @property
    def slices(self) -> int:
        return len(self.pictures[0].power)

    @property
    def cell_hz(self) -> float:
        """The step of true frequency."""
        return 1 / self.slice_s

    @property
    def gap(self) -> int:
        """The most slices that a pause within a transmission has."""
        return max(round(GAP_S / self.slice_s), 2)


def runs_of(marks: Mask, gap: int = 0) -> Indices:
    """Return a row for each run of marks: its first index and the one after its last. Short gaps are bridged.

    >>> runs_of(np.array([1, 1, 0, 1, 0, 0, 1], bool), gap=1).tolist()
    [[0, 4], [6, 7]]
    """
    marked = np.flatnonzero(marks)
    if not len(marked):
        return np.zeros((0, 2), np.intp)
    breaks = np.flatnonzero(marked[1:] - marked[:-1] > gap + 1)
    runs = np.empty((len(breaks) + 1, 2), np.intp)
    runs[0, 0], runs[-1, 1] = marked[0], marked[-1] + 1
    runs[1:, 0], runs[:-1, 1] = marked[breaks + 1], marked[breaks] + 1
    return runs


def pooled(rows: Floats, count: int) -> Floats:
    """Return the mean of each `count` rows. The last mean overlaps the one before, if they do not come out even."""
    count = min(count, len(rows))
    if count == 1:
        return rows
    whole = len(rows) // count * count
    sums = rows[:whole].reshape(-1, count, rows.shape[1]).sum(axis=1)
    return np.asarray((sums if whole == len(rows) else np.vstack([sums, rows[-count:].sum(axis=0)])) / count)


def sampled(rows: Floats, places: Floats) -> Floats:
    """Return each row at fractional columns, round the circle, by linear interpolation."""
    whole = np.floor(places)
    below, above = (rows.take((whole.astype(np.intp) + step) % rows.shape[1], axis=1) for step in (0, 1))
    above -= below
    above *= (places - whole).astype(np.float32)
    above += below
    return np.asarray(above)
