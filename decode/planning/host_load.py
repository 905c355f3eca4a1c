"""What a rig asks of a host, and the share of its frames that a given host can keep."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Load:
    """The CPU seconds that each step needs for a second of signal, which is a count of cores.

    Attributes:
        captures: Each is one process, and must read every sample whatever is skipped later.
        measuring: Shared among the workers.
        decoding, unfolding: One process each. Only bursts need unfolding.
    """

    captures: tuple[float, ...]
    measuring: float
    decoding: float
    unfolding: float = 0.0

    @property
    def cores(self) -> float:
        return sum(self.captures) + self.measuring + self.decoding + self.unfolding


def kept_share(load: Load, processors: float, speed: float, workers: int) -> tuple[float, str]:
    """Return the share s of frames that fits, and what sets it: "total", or the name of a field of the load.

    A skipped frame costs only its capture. With P `processors`, of which one process gets v (`speed`, up to 1), s is
    the most, up to 1, for which Σc + s·(m + d + u) ≤ P, s·m ≤ workers·v, s·d ≤ v and s·u ≤ v. It is 0 if the captures
    alone do not fit. All frames are taken to cost the same, which is not true of a changing scene.

    >>> kept_share(Load((0.25, 0.25), 1.5, 0.5), processors=1, speed=1, workers=1)
    (0.25, 'total')
    >>> kept_share(Load((0.25, 0.25), 1.5, 2.0), processors=8, speed=1, workers=2)
    (0.5, 'decoding')
    """
    if sum(load.captures) >= processors or max(load.captures) > speed:
        return 0.0, "captures"
    capacity_and_work = {
        "total": (processors - sum(load.captures), load.measuring + load.decoding + load.unfolding),
        "measuring": (workers * speed, load.measuring),
        "decoding": (speed, load.decoding),
        "unfolding": (speed, load.unfolding),
    }
    shares = {name: capacity / max(work, capacity) for name, (capacity, work) in capacity_and_work.items()}
    limit = min(shares, key=lambda name: shares[name])
    return shares[limit], limit


def buses_for(flows: Iterable[float], capacity: float) -> int:
    """Return how many buses carry these flows, none of which can be split. One that overfills a bus has its own.

    Each goes on the first bus with room, the largest first, which may take a bus more than the best packing.

    >>> buses_for([18, 18, 18, 18], 40), buses_for([21, 21, 21], 40), buses_for([50, 5], 40)
    (2, 3, 2)
    """
    buses: list[float] = []
    for flow in sorted(flows, reverse=True):
        if (bus := next((n for n, used in enumerate(buses) if used + flow <= capacity), None)) is None:
            buses.append(flow)
        else:
            buses[bus] += flow
    return len(buses)
