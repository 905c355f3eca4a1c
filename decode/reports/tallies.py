"""Judging bursts against the transmissions that were planted."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from decode.bursts.pieces import Burst

Planted = tuple[float, float, float, float]  # start_s, stop_s, frequency_hz and width_hz

_EDGE_S, _EDGE_SHARE = 0.5e-3, 0.1  # an edge may be off by two slices, or by this share of the length
_KEYING_WIDTH = 4.0  # 95% of a pulse's power lies within this over its length


@dataclass(frozen=True)
class Tally:
    """Counts of transmissions, and of the confident bursts that were reported.

    Attributes:
        found: Transmissions on which a confident burst lies.
        described: Those of them whose centre is within a sixth of the width, the width within a factor of two, and
            each edge within 0.5 ms or a tenth of the length.
        extra: Further reports of a transmission that has one already.
        wrong: Reports that lie on no transmission.
    """

    planted: int = 0
    found: int = 0
    described: int = 0
    reports: int = 0
    extra: int = 0
    wrong: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def tally(
    planted: Sequence[Planted], bursts: Sequence[Burst], cell_hz: float, slack: tuple[float, float] = (0, 0)
) -> Tally:
    """Compare the bursts that are not ambiguous with the truth. Widths under a cell count as one cell.

    Args:
        slack: The error in hertz, and in seconds, that all the receivers share, and which they cannot measure.
    """
    sure = [
        (b.start_s, b.start_s + b.duration_s, b.frequency_hz, b.width_hz) for b in bursts if b.status != "ambiguous"
    ]
    start_s, stop_s, frequency_hz, width_hz = np.reshape(planted, (-1, 4)).T[:, :, None]
    first_s, last_s, center_hz, reported_hz = np.reshape(sure, (-1, 4)).T
    keying_hz = np.maximum(_KEYING_WIDTH / (stop_s - start_s), cell_hz)
    slack_hz, slack_s = slack
    off_hz = np.abs(center_hz - frequency_hz) - slack_hz
    shown_hz = np.maximum(width_hz, keying_hz)
    lies_on = (off_hz < shown_hz) & (first_s < stop_s + slack_s) & (last_s > start_s - slack_s)
    edge_s = np.maximum(_EDGE_S, _EDGE_SHARE * (stop_s - start_s)) + slack_s
    describes = (off_hz < shown_hz / 6) & (np.abs(first_s - start_s) <= edge_s) & (np.abs(last_s - stop_s) <= edge_s)
    describes &= (reported_hz < 2 * shown_hz) & (2 * np.maximum(reported_hz, cell_hz) > width_hz)
    found = int(lies_on.any(axis=1).sum())
    right = int(lies_on.any(axis=0).sum())
    return Tally(
        planted=len(planted),
        found=found,
        described=int(describes.any(axis=1).sum()),
        reports=len(sure),
        extra=max(right - found, 0),
        wrong=len(sure) - right,
    )
