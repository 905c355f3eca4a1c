"""A plan: its radios, and the channels that they give."""

from dataclasses import dataclass

from decode import Channel
from flows.commands.plan.request import PlanRequest
from radio.source import Stream


@dataclass(frozen=True)
class Plan:
    """The chosen radios: a stream for each radio, or for each step of each radio, as it will really run.

    With `factors`, the only radio is split into branches.
    """

    request: PlanRequest
    radios: tuple[Stream, ...]
    factors: tuple[int, ...] = ()

    @property
    def channels(self) -> dict[str, Channel]:
        """Each channel, under the name that it will have in the rig."""
        return {
            radio.name + (f"/{factor}" if self.factors else ""): Channel(
                radio.rate_hz / factor, radio.center_hz, self.request.real, passband_hz=radio.passband_hz
            )
            for radio in self.radios
            for factor in self.factors or (1,)
        }

    @property
    def receivers(self) -> list[tuple[Stream, ...]]:
        """The streams of each radio."""
        steps = self.request.steps
        return [self.radios[first : first + steps] for first in range(0, len(self.radios), steps)]

    @property
    def caveat(self) -> str:
        """What the user should know of the device at these rates, if anything."""
        slowest = [min(streams, key=lambda stream: stream.rate_hz) for streams in self.receivers]
        return self.request.device.caveat(slowest) if self.request.device else ""

    @property
    def has_fringes(self) -> bool:
        """Whether some passband leaves out an edge of the band."""
        return not all(channel.passes(*self.request.band_hz) for channel in self.channels.values())

    @property
    def must_lock(self) -> bool:
        """Whether the radios' clocks have to be calibrated against each other."""
        return self.request.clock_ppm > 0 and not self.request.has_one_clock

    @property
    def rates_hz(self) -> list[float]:
        return [channel.rate_hz for channel in self.channels.values()]
