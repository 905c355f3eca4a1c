"""Load shedding: which frames a live rig keeps when its host is too slow for them all, and how many.

Each frame has a rank in [0, 1) that depends only on its index, and a host keeps the frames whose rank is under its
share. A smaller share therefore keeps a subset of what a larger share keeps. The hosts agree without communicating:
every frame that the slowest host keeps is kept by all.
"""

from dataclasses import dataclass

from flows.rig.setup import Setup

MIN_SHARE = 0.01
_GOLDEN = (5**0.5 - 1) / 2
_RANK_SCALE = 1 << 64  # ranks are worked out in whole numbers, as a live index has 11 digits or more
# As shares of the deadline: the longest run of kept frames, the wait that shows a backlog, and the wait after which a
# frame would miss its deadline.
_CYCLE, _BACKLOG, _STALE = 0.5, 0.2, 0.7
_MIN_BACKLOG_S = 0.05  # several turns of a busy scheduler
_MIN_ROUND_S = 0.25
_EMPTY = 0.25  # while frames are shed, the share grows only if the wait is under this part of `backlog_s`
_GENTLEST_CUT, _DEEPEST_CUT = 0.85, 0.5  # limits on the factor by which one round cuts the share
_DRAINING = 0.85  # a queue is draining if its wait has fallen to this part of the last round's
_STEP = 0.015  # the share grows by this times the count of calm rounds, so it is back at 1 within a dozen
_TRUSTED_ROUNDS = 12  # after this many calm rounds, one round with a backlog does not cut the share


@dataclass(frozen=True)
class Schedule:
    """The ranks of a rig's frames, and the waiting times that show overload.

    Attributes:
        cycle_frames: Frames are kept in unbroken runs, about one run in this many frames.
        backlog_s: If every frame in a queue waits longer than this, the queue has a backlog.
        stale_s: A frame that has waited this long will miss its deadline.
        round_s: How often the share is updated. A round holds a whole cycle, at whose start the queue should be empty.
    """

    cycle_frames: int
    backlog_s: float
    stale_s: float
    round_s: float

    @classmethod
    def of(cls, setup: Setup) -> "Schedule":
        """Return a setup's schedule.

        Tones are found soonest if single frames are spread evenly. Bursts need unbroken time, so they get runs as long
        as the deadline allows.
        """
        frame_s, deadline_s = float(setup.frame_s), setup.rig.deadline_s
        cycle_frames = max(int(_CYCLE * deadline_s / frame_s), 1) if setup.rig.bursts else 1
        return cls(
            cycle_frames,
            backlog_s=max(_BACKLOG * deadline_s, _MIN_BACKLOG_S, frame_s),
            stale_s=max(_STALE * deadline_s, 2 * _MIN_BACKLOG_S, 2 * frame_s),
            round_s=max((cycle_frames + 1) * frame_s, _MIN_ROUND_S),
        )

    def rank(self, index: int) -> float:
        """Return the fractional part of index / (cycle_frames + g), where g is the golden section.

        That cycle is as far from any ratio of whole numbers as one can be, so no share of the frames falls into step
        with a transmitter that repeats on a round period.

        >>> frames = range(100, 120)
        >>> ["".join(".#"[Schedule(cycle, 0, 0, 0).rank(n) < 0.4] for n in frames) for cycle in (1, 8)]
        ['..#.#..#.#..#..#.#..', '....###......###....']
        """
        return index * round(_RANK_SCALE / (self.cycle_frames + _GOLDEN)) % _RANK_SCALE / _RANK_SCALE


@dataclass(frozen=True)
class Governor:
    """The share of the frames that a host keeps.

    The sign of overload is the least wait in a round, as in Nichols and Jacobson, "Controlling Queue Delay": frames
    that come in a clump, or behind one slow frame, wait too, but the queue then empties. The share is cut while a
    queue stands, and otherwise grows, slowly at first and then ever faster.

    Attributes:
        calm_rounds: How many rounds in a row have had no backlog.
        waited_s: The least wait in the last round.
    """

    share: float = 1.0
    calm_rounds: int = _TRUSTED_ROUNDS
    waited_s: float = 0.0

    def after(self, waited_s: float, backlog_s: float) -> "Governor":
        """Return the state after a round in which no frame in the longest queue waited less than `waited_s`."""
        share, calm_rounds = self.share, 0
        if waited_s <= (backlog_s if share == 1 else _EMPTY * backlog_s):
            calm_rounds = self.calm_rounds + 1
            share = min(share + _STEP * calm_rounds, 1.0)
        # Do not cut for one bad round after many calm ones, nor while the queue is already draining.
        elif waited_s > max(backlog_s, _DRAINING * self.waited_s) and self.calm_rounds < _TRUSTED_ROUNDS:
            share = max(share * min(max(backlog_s / waited_s, _DEEPEST_CUT), _GENTLEST_CUT), MIN_SHARE)
        return Governor(share, calm_rounds, waited_s)
