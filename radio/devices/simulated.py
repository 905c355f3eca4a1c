"""The simulator as a radio that can step through several rates in turn."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.simulator.receiver import Simulator
from radio.simulator.transmitter import Floats
from radio.source import Block, Stream
from radio.stepping import Visit

# A simulator that can skip unwanted samples catches up quickly. It need not report an overflow until it is behind by
# the longest `deadline_s` that a rig may set.
_CATCH_UP_S = 60.0


@dataclass(frozen=True)
class TunableSimulator(Simulator):
    """A simulator that retunes instantly, and keeps one clock error and one scene across all its rates.

    Attributes:
        wanted: Says whether the samples between two times will be used. If not, zeros are returned, which cost no
            simulation.
    """

    wanted: Callable[[float, float], bool] | None = None

    @property
    def _buffer_s(self) -> float:
        return _CATCH_UP_S if self.wanted else super()._buffer_s

    def _samples(
        self, phases: Floats, start_s: Fraction, size: int, error: float, rng: np.random.Generator
    ) -> NDArray[Any]:
        stream = self.stream
        if self.wanted and not self.wanted(float(start_s), float(start_s) + size / (stream.rate_hz * (1 + error))):
            return stream.datatype.view(bytes(size * stream.datatype.sample_bytes))
        return super()._samples(phases, start_s, size, error, rng)

    def overhead_s(self, stream: Stream, size: int) -> float:
        return 0.0

    @contextmanager
    def visits(self) -> Iterator[Visit]:
        """Yield the function that simulates one visit, which is a capture at one tuning.

        Each visit has new phases, as when a synthesiser locks again.
        """
        rng = np.random.default_rng([self.seed, *self.stream.name.encode()])
        opened_s = time.time() if self.live else 0.0

        def visit(stream: Stream, now_s: Fraction, size: int) -> Generator[Block, None, None]:
            tuned = replace(self, stream=stream)
            error = self.front_end.clock_error(max(float(now_s) - opened_s, 0.0))
            samples = tuned._samples(rng.random(len(self.transmitters)), now_s, size, error, rng)
            if self.live:
                duration_s = size / stream.rate_hz
                time.sleep(max(float(now_s) + duration_s - time.time(), 0))
            yield Block(stream, samples, now_s, continues=False)

        yield visit
