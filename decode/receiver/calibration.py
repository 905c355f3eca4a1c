"""What is known of one receiver: its clock, its delay and its gain."""

import math
from dataclasses import dataclass, field

from decode.stream.clocks.crystal import Clock

MAX_DELAY_S = 0.05  # the greatest delay between a receiver and the rest: the time of several USB transfers


@dataclass(frozen=True)
class Calibration:
    """One receiver's calibration. Tones and bursts both measure it, and bursts and cuts both use it.

    Attributes:
        clock: The receiver's crystal, with the model of drift in `Clock`.
        delay_s: How late the receiver shows every signal, relative to the mean of the receivers.
        gain_db: The receiver's gain relative to the others; None until that has been measured.
    """

    clock: Clock = field(default_factory=lambda: Clock(0.0))
    delay_s: float = 0.0
    gain_db: float | None = None

    @property
    def scale(self) -> float:
        """1 + e, for a clock that is fast by e. A signal at f then appears to be at f / (1 + e)."""
        return math.exp(self.clock.error)
