"""Telling the lobes of one FSK transmitter from separate signals: they take turns."""

import itertools
from collections.abc import Sequence

import numpy as np

from dsp.peaks.spectrum import Complexes, Indices, power_of
from dsp.peaks.wideband import WideSignal

_MAX_LOBES = 12
_MAX_OVERLAP = 0.22  # independent on-off signals overlap by a half, constant ones by 1
_MIN_TURNS = 4  # a hopper that moves once within a frame is two tones
_MAX_POWER_RATIO = 10.0


def alternating_groups(plain: Complexes, wide_signals: Sequence[WideSignal]) -> Indices:
    """Give one label to wideband detections that are never on together, and -1 to the rest.

    The detections must be in order, strongest first. The envelope e(t) of each is the power of the inverse transform of
    its own bins. Two take turns if their normalised cross-correlation Σe₁e₂ / √(Σe₁²·Σe₂²) is small, and the lead
    passes between them several times.
    """
    labels = np.full(len(wide_signals), -1)
    lobes = wide_signals[:_MAX_LOBES]
    if len(lobes) < 2:
        return labels
    widest = max(signal.stop - signal.first for signal in lobes)
    size = 1 << (widest - 1).bit_length()  # rounded up to a power of two
    spans = [plain.take(np.arange(signal.first, signal.stop), mode="wrap").astype(complex) for signal in lobes]
    envelopes = np.array([power_of(np.fft.ifft(span, size)) for span in spans])
    envelopes /= np.linalg.norm(envelopes, axis=1, keepdims=True) + 1e-300
    overlap = envelopes @ envelopes.T
    for strong, weak in itertools.combinations(range(len(lobes)), 2):
        if overlap[strong, weak] > _MAX_OVERLAP or lobes[strong].power > _MAX_POWER_RATIO * lobes[weak].power:
            continue
        lead = envelopes[strong] - envelopes[weak]
        clear_lead = lead[np.abs(lead) > 0.3 * np.abs(lead).max()]
        turns = np.count_nonzero(np.diff(clear_lead > 0))
        if turns >= _MIN_TURNS and labels[weak] < 0:
            labels[strong] = labels[weak] = labels[strong] if labels[strong] >= 0 else strong
    return labels
