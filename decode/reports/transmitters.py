"""Gathering a run's bursts by who sent them, as far as frequency and width can tell."""

import bisect
import math
from dataclasses import dataclass, replace

from decode.bursts.pieces import Burst, BurstReason
from decode.residues import Status

MAX_TRANSMITTERS = 10_000  # past this the faintest are dropped, and counted
_WANDER_HZ, _WANDER = 100.0, 1e-6  # a transmitter may move between bursts by this, plus this share of its frequency
_WIDTH_RATIO = 4.0
_NARROW_HZ = 10e3  # under this, the width of a burst depends on its data and its length
_NEIGHBOURS = 4  # how many senders are tried on either side of a burst's frequency


@dataclass(frozen=True)
class Sender:
    """The bursts on one frequency. The attributes are the keys of a row of the summary, but for `on_s`.

    The frequency, width and levels are means over the time on the air.
    """

    frequency_hz: float
    width_hz: float
    power_dbfs: float
    snr_db: float
    first_s: float
    last_s: float
    bursts: int
    on_s: float
    status: Status
    alternatives_hz: tuple[float, ...]
    reason: BurstReason | None


class TransmitterList:
    """The senders so far, in order of frequency. `forgotten` counts those that there was no room for."""

    def __init__(self, senders: tuple[Sender, ...] = ()) -> None:
        self.senders = list(senders)
        self.forgotten = 0

    def add(self, burst: Burst, unseen_s: float = 0.0) -> None:
        """Add a burst to the nearest sender that fits it, or to a new one.

        Its `unseen_s` does not count as time on air.
        """
        new = replace(_sender(burst), on_s=max(burst.duration_s - unseen_s, 0.0))
        at = bisect.bisect(self.senders, new.frequency_hz, key=lambda sender: sender.frequency_hz)
        near = range(max(at - _NEIGHBOURS, 0), min(at + _NEIGHBOURS, len(self.senders)))
        if fits := [number for number in near if _fits(self.senders[number], new)]:
            nearest = min(fits, key=lambda number: abs(self.senders[number].frequency_hz - new.frequency_hz))
            new = _joined(self.senders.pop(nearest), new)
        bisect.insort(self.senders, new, key=lambda sender: sender.frequency_hz)
        if len(self.senders) > MAX_TRANSMITTERS:
            kept = sorted(self.senders, key=_worth)[MAX_TRANSMITTERS // 10 :]
            self.forgotten += len(self.senders) - len(kept)
            self.senders = sorted(kept, key=lambda sender: sender.frequency_hz)


def _sender(burst: Burst) -> Sender:
    return Sender(
        frequency_hz=burst.frequency_hz,
        width_hz=burst.width_hz,
        power_dbfs=burst.power_dbfs,
        snr_db=burst.snr_db,
        first_s=burst.start_s,
        last_s=burst.start_s + burst.duration_s,
        bursts=1,
        on_s=burst.duration_s,
        status=burst.status,
        alternatives_hz=burst.alternatives_hz,
        reason=burst.reason,
    )


def _fits(old: Sender, new: Sender) -> bool:
    wider_hz = max(old.width_hz, new.width_hz)
    narrower_hz = min(old.width_hz, new.width_hz)
    # A short burst's frequency is known to about one over its length.
    gate_hz = wider_hz / 3 + _WANDER_HZ + _WANDER * abs(new.frequency_hz) + 0.5 / max(new.on_s, 1e-9)
    return (
        old.status == new.status
        and abs(old.frequency_hz - new.frequency_hz) < gate_hz
        and wider_hz < _WIDTH_RATIO * max(narrower_hz, _NARROW_HZ)
        # One sender cannot be on twice at once, so the overlap in time must fit in the old sender's pauses.
        and min(old.last_s, new.last_s) - max(old.first_s, new.first_s) <= old.last_s - old.first_s - old.on_s + 1e-6
    )


def _joined(old: Sender, new: Sender) -> Sender:
    share = new.on_s / (old.on_s + new.on_s) if new.on_s else 0.0
    return replace(
        old,
        frequency_hz=old.frequency_hz + share * (new.frequency_hz - old.frequency_hz),
        width_hz=old.width_hz + share * (new.width_hz - old.width_hz),
        power_dbfs=old.power_dbfs + share * (new.power_dbfs - old.power_dbfs),
        snr_db=old.snr_db + share * (new.snr_db - old.snr_db),
        first_s=min(old.first_s, new.first_s),
        last_s=max(old.last_s, new.last_s),
        bursts=old.bursts + 1,
        on_s=old.on_s + new.on_s,
    )


def _worth(sender: Sender) -> tuple[bool, float]:
    return sender.status != "ambiguous", sender.power_dbfs + 10 * math.log10(sender.on_s + 1e-12)
