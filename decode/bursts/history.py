"""The recent frames of one receiver, from which the picture of any stretch of time is made."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple, Protocol

import numpy as np

from decode.bursts.block.pictures import Picture, Setting
from decode.channel import Channel
from decode.residues import Floats


class RaisedCells(Protocol):
    """A `dsp.spectrogram.Spectrogram`, which this package does not import."""

    @property
    def slices(self) -> int: ...
    @property
    def bins(self) -> int: ...
    @property
    def noise_dbfs(self) -> float: ...
    def power(self) -> Floats | None: ...


class _Stretch(NamedTuple):
    first: int
    stop: int
    noise: float
    power: Floats | None


class History:
    """Frames of one tuning, by the numbers of their slices."""

    def __init__(self, name: str, channel: Channel, bins: int) -> None:
        self.name, self.channel, self.bins = name, channel, bins
        self._stretches: deque[_Stretch] = deque()

    def add(self, first: int, cells: RaisedCells) -> None:
        """Take the next frame, whose first slice has this number."""
        self._stretches.append(_Stretch(first, first + cells.slices, 10 ** (cells.noise_dbfs / 10), cells.power()))

    def forget(self, stop: int) -> None:
        """Drop the frames that end before a slice."""
        while self._stretches and self._stretches[0].stop <= stop:
            self._stretches.popleft()

    def picture(self, first: int, stop: int, setting: Setting, slice_s: float) -> Picture | None:
        """Return some slices of true time, or None if the receiver delivered none of them."""
        shift = math.floor(setting.delay_s / slice_s + 0.1)
        part = setting.delay_s / slice_s - shift
        first, stop = first + shift, stop + shift + (part > 0.1)  # less than a tenth of a slice is not worth a blur
        stretches = [each for each in self._stretches if each.first < stop and first < each.stop]
        if not stretches:
            return None
        power, blind = np.ones((stop - first, self.bins), np.float32), np.ones(stop - first, bool)
        for each in stretches:
            start, end = max(each.first, first), min(each.stop, stop)
            blind[start - first : end - first] = False
            if each.power is not None:
                power[start - first : end - first] = each.power[start - each.first : end - each.first]
        if part > 0.1:
            power, blind = power[:-1] + np.float32(part) * (power[1:] - power[:-1]), blind[:-1] | blind[1:]
        noise = median(each.noise for each in stretches)
        return None if blind.all() else Picture(self.name, self.channel, setting, power, noise, blind)
