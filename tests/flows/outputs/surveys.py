"""Made-up surveys, whose every cell is known."""

import numpy as np

from decode.bursts.pieces import Burst, Doubt, Piece
from decode.bursts.survey import Survey

CELL_HZ, CELL_S, BLOCK_S = 4e3, 250e-6, 0.1


def piece(start_s, center_hz, level_db, shape=(4, 25), doubted=False):
    """Return a piece whose cells are `level_db` over the floor: by default 1 ms by 100 kHz."""
    density = np.broadcast_to(10 ** (np.asarray(level_db) / 10) - 1, shape).astype(np.float32)
    length_s, width_hz = shape[0] * CELL_S, shape[1] * CELL_HZ
    band_hz, first = (center_hz - width_hz / 2, center_hz + width_hz / 2), round(start_s / CELL_S)
    return Piece(
        start_s=start_s,
        stop_s=start_s + length_s,
        slices=range(first, first + shape[0]),
        density=density,
        span_hz=band_hz,
        noise=1e-12,
        band_hz=band_hz,
        power=float(density.mean()) * 1e-12 * width_hz,
        edge_s=0.0,
        doubt=Doubt("rival") if doubted else None,
    )


def survey(number, pieces=()):
    """Return a block in which each piece is a whole burst."""
    bursts = tuple(
        Burst(
            *(
                each.start_s,
                each.stop_s - each.start_s,
                None,
                round(each.center_hz),
                0.95 * (each.band_hz[1] - each.band_hz[0]),
                10 * np.log10(each.power).item(),
                20.0,
            ),
            "ambiguous" if each.doubt else "likely",
        )
        for each in pieces
    )
    start_s, stop_s = number * BLOCK_S, (number + 1) * BLOCK_S
    return Survey(start_s, stop_s, CELL_HZ, {}, (), bursts, (), tuple(pieces), -120.0)
