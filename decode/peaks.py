"""Parabolic interpolation of a sampled peak."""


def vertex(before: float, here: float, after: float) -> float:
    """Return how far from the middle of three values the parabola through them peaks, within half a step.

    >>> vertex(0, 3, 2)
    0.25
    """
    return min(max((after - before) / max(2 * (2 * here - before - after), 1e-9), -0.5), 0.5)
