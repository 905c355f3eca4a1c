"""Laying a piece's cells on another grid of frequency, for a spectrum."""

import numpy as np

from decode.bursts.pieces import Piece
from decode.residues import Floats


def binned(piece: Piece, low_hz: float, step_hz: float, bins: int) -> tuple[slice, Floats]:
    """Return the bins of a grid that a piece touches, and its mean power in each.

    Power is kept: each cell's is spread evenly over its width. Full scale is 1.
    """
    first, stop = ((edge_hz - low_hz) / step_hz for edge_hz in piece.span_hz)
    edges = np.arange(np.clip(np.floor(first), 0, bins), np.clip(np.ceil(stop), 0, bins) + 1)
    columns = piece.density.shape[1]
    density = piece.density.mean(axis=0, dtype=float)
    below = np.pad(np.cumsum(density), (1, 0))
    places = ((edges - first) / (stop - first) * columns).clip(0, columns)
    cell = np.minimum(places.astype(np.intp), columns - 1)
    below = below[cell] + (places - cell) * density[cell]  # the power below each edge of the grid
    cell_hz = (piece.span_hz[1] - piece.span_hz[0]) / columns
    return slice(int(edges[0]), int(edges[-1])), np.maximum(np.diff(below), 0) * (cell_hz * piece.noise)
