"""Validating each message that reaches fusion, whether from a socket or from a Dask worker."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dsp.spectrogram import bins_for
from flows.errors import RefusalError, RunError
from flows.pipeline.parts import Arrival, ChannelFrame, Loss, Measurement
from flows.rig.setup import Setup
from flows.runtime.network import wire

log = logging.getLogger(__name__)


class Intake:
    """Checks messages against the wire format and the setup. Refusals are added to `counts`, by reason."""

    def __init__(self, setup: Setup, counts: Counter[str]) -> None:
        self._setup = setup
        self._names = setup.channels.keys()
        self._counts = counts
        self._slices = setup.slices
        self._refused: set[str] = set()

    def take(self, message: Sequence[Any]) -> Arrival | None:
        """Return what a message delivers. A refused message gives a `Loss` in a replay, and None in a live rig.

        Raises:
            RunError: In a replay, a refused message names no channel and frame, so fusion would wait for ever.
        """
        try:
            return self._checked(message)
        except RefusalError as error:
            self._counts[error.reason] += 1
            return None if self._setup.live else self._lost(message, error.reason)

    def _checked(self, message: Sequence[Any]) -> Arrival:
        part = wire.decode(message)
        if isinstance(part, ChannelFrame):
            raise RefusalError("malformed")
        if isinstance(part, Measurement) and (
            part.frame_ns != self._setup.frame_ns or part.stream.name not in self._names
        ):
            raise RefusalError("foreign")
        if isinstance(part, Measurement) and (cells := part.spectrogram):
            if not self._slices:  # from a host whose rig file asks for bursts, where ours does not
                return replace(part, spectrogram=None)
            if cells.bins != bins_for(part.stream.rate_hz * (part.frame_ns / 1e9 / self._slices)):
                raise RefusalError("foreign")
        return part

    def _lost(self, message: Sequence[Any], reason: str) -> Loss:
        channel, index = wire.address_in(message) or (None, 0)
        if channel is None or channel not in self._names:
            raise RunError(f"a message was refused as {reason}, and names no frame of this replay; please report it")
        if channel not in self._refused:
            self._refused.add(channel)
            log.warning(
                "%s is missing from the frame at %g s, as its message was refused (%s); any more are only counted",
                channel,
                index * self._setup.frame_s,
                reason,
            )
        return Loss(channel, index)
