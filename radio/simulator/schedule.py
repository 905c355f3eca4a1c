"""When a transmitter is on, and at which frequency: the ground truth that a detector is scored against."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radio.simulator.symbols import Floats

if TYPE_CHECKING:
    from radio.simulator.transmitter import Transmitter

# Edges closer than this count as one. Late in the day, rounding puts a hop some 3e-11 s from the packet it starts.
SAME_EDGE_S = 1e-9


class Transmission(NamedTuple):
    """A stretch on one frequency, in the scene's time. A drifting carrier has the frequency of its midpoint."""

    start_s: float
    stop_s: float
    frequency_hz: float
    width_hz: float


class Ticks(NamedTuple):
    """The times origin + k·period, for every whole k."""

    origin_s: float
    period_s: float

    def between(self, start_s: float, stop_s: float) -> Floats:
        """Return the ticks that are after `start_s`, and no later than `stop_s`."""
        first, last = (math.floor((time_s - self.origin_s) / self.period_s) for time_s in (start_s, stop_s))
        return self.origin_s + self.period_s * np.arange(first + 1, last + 1, dtype=float)


def switching(transmitter: "Transmitter") -> list[Ticks]:
    """Return the times at which a transmitter hops, comes on and goes off."""
    ticks = [Ticks(transmitter.start_s, transmitter.dwell_s)] if transmitter.hops_hz else []
    if 0 < transmitter.off_s < math.inf:
        period_s = transmitter.on_s + transmitter.off_s
        ticks += [Ticks(transmitter.start_s + edge_s, period_s) for edge_s in (0, transmitter.on_s)]
    return ticks


def list_transmissions(transmitter: "Transmitter", start_s: float, stop_s: float) -> list[Transmission]:
    """Cut an interval at every switch, keep the pieces that are on, and join neighbours at the same hop frequency."""
    if not -math.inf < start_s <= stop_s < math.inf:
        raise ValueError(f"start_s and stop_s must be finite and in order, not {start_s:g} and {stop_s:g}")
    edges_s = np.concatenate([[start_s, stop_s], *(ticks.between(start_s, stop_s) for ticks in switching(transmitter))])
    edges_s = np.sort(edges_s.clip(start_s, stop_s))
    edges_s = edges_s[np.diff(edges_s, prepend=-math.inf) > SAME_EDGE_S]
    edges_s[-1] = stop_s
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    on = np.broadcast_to(transmitter.keying(middles_s), middles_s.shape) > 0
    hops_hz = np.broadcast_to(replace(transmitter, drift_hz_per_s=0.0).carrier_hz(middles_s), middles_s.shape)
    joined = on[:-1] & on[1:] & (hops_hz[:-1] == hops_hz[1:])
    starts_s = edges_s[:-1][on & np.append(True, ~joined)]
    stops_s = edges_s[1:][on & np.append(~joined, True)]
    carriers_hz = np.broadcast_to(transmitter.carrier_hz((starts_s + stops_s) / 2), starts_s.shape)
    width_hz = transmitter.width_hz
    return [
        Transmission(float(first_s), float(last_s), float(carrier_hz), width_hz)
        for first_s, last_s, carrier_hz in zip(starts_s, stops_s, carriers_hz, strict=True)
    ]
