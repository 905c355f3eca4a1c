"""The coherence term of the bursts' likelihood: at the true fold, the receivers hold one waveform.

Over a patch of n looks, a pair with the coherence c scores z = n·|c|². At a wrong fold z is exponential with a mean of
1, and at the true fold its mean is 1 + s. With the chance q that the pair is in phase at all,

    C(f) = Π_l (1 + q · exp(z_l·s / (1 + s)) / (1 + s))

over the pairs that include the template's own receiver. Each factor has a mean of 1 + q at a wrong fold, so C exceeds x
there with a chance under (1 + q)^pairs / x. A lack of coherence never counts against a fold here, since wrong clocks
may be its cause.
"""

import math

import numpy as np

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.extent import EDGE_SLICES
from decode.bursts.detect.spectrogram import Box
from decode.bursts.resolve.template import Template
from decode.coherent.view import View
from decode.residues import Floats

IN_PHASE = 0.1  # q: low, so that the folds which are not tested lose little by it
_COHERENCE = 0.5  # sets s; this is a signal as strong as the noise, near the least that one receiver detects
_MAX_SLICES, _MAX_COLUMNS = 16, 32  # the largest patch over which a timing that is a second old still holds
_MAX_FACTOR = 1e3  # periodic signals of one make are coherent by chance about once in this many


def log_coherence(view: View, template: Template, frequency_hz: Floats) -> Floats:
    """Return ln C for each of some frequencies to which a template's centre may unfold."""
    own = template.spectrogram
    core = template.core
    patch = template.detection.patch
    pairs = view.pairs[(view.pairs == view.names.index(own.name)).any(axis=1)] if own.name in view.names else ()
    # An impulse is coherent at any fold, and so are the products of receivers that clip alike.
    if not len(pairs) or core.stop - core.first <= 2 * EDGE_SLICES or own.clipped[core.rows].any():
        return np.zeros(len(frequency_hz))
    slices = min(core.stop - core.first, _MAX_SLICES)
    columns = min(core.high - core.low + 1, _MAX_COLUMNS) // 2 * 2
    first = min(max((patch.first + patch.stop - slices) // 2, core.first), core.stop - slices)
    lows = np.rint(frequency_hz / view.block.cell_hz - (columns - 1) / 2).astype(int).tolist()
    boxes = (Box(first, first + slices, low, low + columns) for low in lows)
    coherence = [view.correlation.tiles(box, np.asarray(pairs), slices, columns)[0].ravel() for box in boxes]

    # A line has at most one look a slice. Any other line in its cell matches it once in `slices` times, which caps its
    # likelihood ratio.
    is_line = columns <= NARROW_CELLS
    looks = slices * (1 if is_line else columns)
    z = looks * np.square(np.abs(coherence))
    s = looks * _COHERENCE**2
    log_ratio = np.minimum(z * s / (1 + s) - math.log1p(s), math.log(slices if is_line else _MAX_FACTOR / IN_PHASE))
    return np.asarray(np.log1p(IN_PHASE * np.exp(log_ratio)).sum(axis=1))
