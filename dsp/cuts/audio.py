"""Demodulating a stream to audio, a stretch at a time."""

from typing import Literal

import numpy as np

from dsp.peaks.spectrum import Complexes, Floats

Modulation = Literal["am", "fm"]
_PEAK = 0.7  # the audio's amplitude at full modulation, which leaves 3 dB for noise and overshoot
# The audio filter is 60 dB down at half of the audio rate, and flat to 0.38 of that rate.
_TAPS, _KAISER, _CUTOFF = 32, 6.0, 0.44  # its length in samples of audio, its window's β, and its cutoff over the rate
_BROADCAST_HZ = 100e3  # only broadcast FM is wider than this, and it gets de-emphasis
_DEEMPHASIS_S = 50e-6  # the Americas use 75 µs
_CARRIER_S = 0.05  # AM's carrier is averaged over this time, which is several cycles of the lowest notes


class Demodulator:
    """AM is the envelope over its own mean, less 1. FM is the phase's step, with full scale at the edge of the width.

    FM keeps its DC, which data such as a pager's needs. There is no squelch.

    >>> tone = np.exp(2j * np.pi * 2500 / 48e3 * np.arange(4800))
    >>> Demodulator("fm", width_hz=10e3, rate_hz=48e3, factor=2).process(tone)[-2:].round(3).tolist()
    [0.35, 0.35]
    """

    def __init__(self, modulation: Modulation, width_hz: float, rate_hz: float, factor: int) -> None:
        """The audio has one sample for each `factor` of those that come in at `rate_hz`."""
        self._modulation, self._factor = modulation, factor
        self._fm_gain = _PEAK * rate_hz / (np.pi * width_hz)
        places = np.arange(_TAPS * factor + 1) - _TAPS * factor / 2
        taps = np.sinc(2 * _CUTOFF * places / factor) * np.kaiser(len(places), _KAISER)
        if modulation == "fm" and width_hz > _BROADCAST_HZ:
            taps = np.convolve(taps, np.exp(-np.arange(round(8 * _DEEMPHASIS_S * rate_hz)) / (_DEEMPHASIS_S * rate_hz)))
        self._taps = taps[::-1] / taps.sum()
        self._held: Floats = np.zeros(len(taps) - 1)
        self._last: Complexes = np.zeros(1, np.complex64)
        self._envelopes: Floats = np.zeros(max(round(_CARRIER_S * rate_hz), 1))

    def process(self, samples: Complexes) -> Floats:
        """Return the audio that these samples complete, with full scale at 1."""
        held = np.concatenate([self._held, self._am(samples) if self._modulation == "am" else self._fm(samples)])
        if len(held) < len(self._taps):
            self._held = held
            return np.zeros(0)
        windows = np.lib.stride_tricks.sliding_window_view(held, len(self._taps))[:: self._factor]
        self._held = held[len(windows) * self._factor :]
        return np.asarray(np.einsum("ij,j->i", windows, self._taps))

    def _fm(self, samples: Complexes) -> Floats:
        joined = np.concatenate([self._last, samples])
        self._last = joined[-1:]
        return np.asarray(self._fm_gain * np.angle(joined[1:] * joined[:-1].conj()))

    def _am(self, samples: Complexes) -> Floats:
        length = len(self._envelopes)
        # Prime the mean, or a carrier that is on from the start would thump.
        if len(samples) and not self._envelopes.any():
            self._envelopes += np.abs(samples[:length]).mean()
        envelopes = np.concatenate([self._envelopes, np.abs(samples)])
        self._envelopes = envelopes[-length:]
        sums = np.cumsum(envelopes)
        carrier = (sums[length:] - sums[:-length]) / length
        # The mean is centred on the sample, so that it is half way up when a carrier starts.
        middle = envelopes[length - length // 2 :][: len(samples)]
        return np.asarray(_PEAK * np.clip((middle - carrier) / (carrier + 1e-30), -1, 1.4))
