"""A planned rig: its radios, and the channels that they give."""

from dataclasses import dataclass

from decode import Channel
from flows.planner.request import Request
from radio.source import Stream


@dataclass(frozen=True)
class Layout:
    """One stream for each radio, as it will really run. With `factors`, the only radio is split into branches."""

    request: Request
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
    def must_lock(self) -> bool:
        """Whether the radios' clocks have to be calibrated against each other."""
        return self.request.clock_ppm > 0 and len(self.radios) > 1

    @property
    def rates_hz(self) -> list[float]:
        return [channel.rate_hz for channel in self.channels.values()]


def span_hz(channel: Channel) -> float:
    """Return the width that a channel shows without aliasing."""
    return channel.rate_hz / (2 if channel.real else 1)


def noise_width_hz(channel: Channel) -> float:
    """Return the width of the noise that reaches a channel."""
    return channel.passband_hz[1] - channel.passband_hz[0] if channel.passband_hz else span_hz(channel)
