"""Each receiver's spectrogram over one block of time, and the mapping between its bins and true frequencies."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from decode.channel import Band, Channel
from decode.receiver.calibration import Calibration
from decode.residues import Floats, Indices, Mask

Places = TypeVar("Places", float, Floats)
SLICE_LOOKS = 1.9  # independent measurements in a cell: two Hann windows that overlap by half
BINS_PER_LOOK = 2.2  # Hann bins are correlated: 1.94 make one look by their variance, and 2.2 far out in the tail
HEADROOM = 4.0  # a cell's power over the mean of the 3 by 3 cells around it can reach this, as at a lone peak
RIPPLE = 3.0  # real receivers' noise has ripple and faint lines up to 5 dB high, so only more counts as a signal
LINE_BINS = 4  # the main lobe of a Hann window


class Box(NamedTuple):
    """The slices from `first` to `stop`, by the bins from `low` to `high`, which may run past the spectrum's ends."""

    first: int
    stop: int
    low: int
    high: int

    @property
    def slices(self) -> int:
        return self.stop - self.first

    @property
    def bins(self) -> int:
        return self.high - self.low

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def columns(self) -> Indices:
        return np.arange(self.low, self.high)

    @property
    def middle(self) -> int:
        return (self.low + self.high) // 2

    def widened(self, slices: int, bins: int) -> "Box":
        """Return the box with a margin on every side."""
        return Box(self.first - slices, self.stop + slices, self.low - bins, self.high + bins)

    def inside(self, other: "Box") -> "Box":
        """Return the part that lies in another box."""
        first, stop = max(self.first, other.first), min(self.stop, other.stop)
        return Box(first, stop, max(self.low, other.low), min(self.high, other.high))


def looks_in(slices: float, bins: float) -> float:
    """Return how many independent measurements of power so many cells hold."""
    return slices * SLICE_LOOKS * max(bins / BINS_PER_LOOK, 1)


def interference_weight(known: Floats, level: float) -> Floats:
    """Return each cell's weight in a search for a signal of some level: 1 / (1 + (known power / level)²)."""
    ratio = np.minimum(known * np.float32(1 / level), np.float32(1e6))  # keeps the square finite
    return np.asarray(1 / (1 + ratio * ratio))


@dataclass
class Spectrogram:
    """One receiver's cells, with its delay taken out. Powers are in units of `noise`.

    Attributes:
        noise: The floor's typical power in one hertz, with full scale at 1.
        power: A row for each slice and a column for each bin; 0 where nothing was observed.
        observed, clipped: Mark the slices that have samples, and those in which the ADC clipped.
        floor, rise: The noise in a cell is its bin's `floor` times its slice's `rise`.
        products: In each slice, the most power that a product of clipping or quantisation can have.
        explained: The most power that the signals resolved so far can put in each cell.
    """

    name: str
    channel: Channel
    calibration: Calibration
    noise: float
    power: Floats
    observed: Mask
    clipped: Mask
    floor: Floats
    rise: Floats
    products: Floats
    explained: Floats

    @property
    def bins(self) -> int:
        return int(self.power.shape[1])

    @property
    def bin_hz(self) -> float:
        return self.channel.rate_hz / self.bins

    def place(self, frequency_hz: Places) -> Places:
        """Return the bin in which a frequency appears, before it is wrapped into the aliased spectrum."""
        return (frequency_hz / self.calibration.scale - self.channel.center_hz) / self.bin_hz

    def nearest_bin(self, frequency_hz: Floats) -> Indices:
        """Return the bin of the aliased spectrum that is nearest to each frequency's alias."""
        return np.rint(self.place(frequency_hz)).astype(np.intp) % self.bins

    def frequency_hz(self, place: Places) -> Places:
        """The inverse of `place`."""
        return (place * self.bin_hz + self.channel.center_hz) * self.calibration.scale

    def passes(self, frequency_hz: Floats) -> Mask:
        """Mark the frequencies that are in this receiver's passband."""
        low_hz, high_hz = self.channel.passband_hz or (-np.inf, np.inf)
        return (low_hz <= frequency_hz) & (frequency_hz <= high_hz)

    def cut(self, cells: Floats, box: Box) -> Floats:
        """Return a copy of a box of `power` or `explained`."""
        return cells[box.rows].take(box.columns, axis=1, mode="wrap")

    def noise_in(self, box: Box) -> Floats:
        """Return the noise in each cell of a box."""
        return np.outer(self.rise[box.rows], self.floor.take(box.columns, mode="wrap"))

    def images(self, bins: Indices) -> list[Indices]:
        """Return some bins wrapped into the aliased spectrum, and for real samples their mirror image too."""
        return [bins % self.bins, -bins % self.bins] if self.channel.real else [bins % self.bins]

    def explain(self, rows: slice, places: Floats, power: Floats) -> None:
        """Add columns of power, which lie at evenly rising places, to the nearest bins of `explained`."""
        every = np.arange(round(places[0]), round(places[-1]) + 1)
        for bins in np.array_split(every, math.ceil(len(every) / self.bins)):  # no bin may come twice in one addition
            nearest = np.rint(np.interp(bins, places, np.arange(len(places)))).astype(np.intp)
            for image in self.images(bins):
                self.explained[rows, image] += power[:, nearest]


@dataclass(frozen=True)
class Block:
    """The receivers' spectrograms of one stretch of time, which begins with the run's slice number `first`."""

    spectrograms: list[Spectrogram]
    first: int
    slice_s: float
    band_hz: Band

    @property
    def slices(self) -> int:
        return len(self.spectrograms[0].power)

    @property
    def cell_hz(self) -> float:
        """The width of a cell on the grid of true frequencies, which all the receivers share."""
        return 1 / self.slice_s

    @property
    def noise(self) -> float:
        """A typical receiver's floor, in one hertz."""
        return float(np.median([each.noise for each in self.spectrograms]))

    def time_s(self, row: float) -> float:
        """Return when a row begins."""
        return (self.first + row) * self.slice_s
