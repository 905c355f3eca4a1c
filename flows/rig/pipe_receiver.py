"""The `[[receiver]]` that reads a pipe or runs a program: continuously at one rate, or once for each of several."""

from pathlib import Path
from typing import Annotated, ClassVar

from msgspec import Meta

from dsp.peaks.measure import MIN_SAMPLES
from flows.rig.live_receivers import DeviceReceiver
from flows.rig.receivers import Name, Positive, ReceiverContext, TunableReceiver
from radio.datatype import Datatype
from radio.devices.captures import CaptureProgram, fields_in
from radio.devices.live import LiveSource
from radio.devices.pipe import STDIN, Pipe
from radio.devices.program import Program
from radio.files import Layout
from radio.source import Source, SourceError, Stream

DEFAULT_TIMEOUT_S = 1.0  # enough to start an interpreter and open a USB device on a slow host
_TYPED_RATE_TOLERANCE = 1e-4  # relative error of a rate that was typed with five digits


class PipeReceiver(TunableReceiver, DeviceReceiver, tag="pipe", kw_only=True, frozen=True):
    """A pipe or a program. Without a passband, it is taken to see the whole band. docs/hardware.md explains the keys.

    Attributes:
        command: A list of words. A string passes validation only so that it can be refused with better advice.
        started_from: The rig file's folder, which is not a key that users give. `load_rig` sets it, and no command runs
            without it.
    """

    path: Annotated[str, Meta(min_length=1)] | None = None
    command: tuple[str, ...] | str | None = None
    datatype: str | None = None
    clock_hz: Positive | None = None
    timeout_s: Annotated[float, Meta(gt=0, le=600)] | None = None
    layout: Layout | None = None
    column: Name | Annotated[int, Meta(ge=1)] | None = None
    started_from: str | None = None

    default_settle_s: ClassVar[float] = 0.0  # most programs begin only once their device has settled

    @property
    def reads_stdin(self) -> bool:
        return self.command is None and self.path in (None, STDIN)

    @property
    def origin(self) -> str:
        if self.command:
            return self.command[0]
        return "standard input" if self.reads_stdin else str(self.path)

    def check_library(self) -> None:
        if self.command is not None:
            self._program().locate()

    def source(self, name: str, receiver_context: ReceiverContext) -> Source:
        tunings = self.tunings(name, default_center_hz=0.0)
        datatype = Datatype.named(self.datatype) if self.datatype else None
        if self.rates_hz:
            expected = datatype or Datatype.named("cf32" if self.layout in ("iq", "qi") else "f32")
            streams = [
                Stream(label, self._exact_hz(rate_hz), center_hz, expected, self.passband_hz)
                for label, rate_hz, center_hz in tunings
            ]
            return self.stepping(self._stepper(datatype), streams, receiver_context)
        if self.clock_hz or self.timeout_s or self.layout or self.column:
            raise ValueError("clock_hz, timeout_s, layout and column are for stepping; remove them, or give rates_hz")
        if not datatype:
            raise ValueError("the key 'datatype' is missing")
        feeder = Pipe(self.path or STDIN) if self.command is None else self._program()
        return LiveSource(Stream(*tunings[0], datatype, self.passband_hz), feeder.chunks, paced=True)

    def _exact_hz(self, rate_hz: float) -> float:
        """The rate as the clock and a whole divider give it."""
        if not self.clock_hz:
            return rate_hz
        divider = max(round(self.clock_hz / rate_hz), 1)
        if abs(self.clock_hz / divider / rate_hz - 1) > _TYPED_RATE_TOLERANCE:
            raise ValueError(
                f"the rate {rate_hz:.10g} Hz is not clock_hz over a whole number; "
                f'the nearest is "{self.clock_hz:.12g}/{divider}"'
            )
        return self.clock_hz / divider

    def _stepper(self, datatype: Datatype | None) -> CaptureProgram:
        if self.command is None:
            raise ValueError("a pipe steps by running its command once for each of rates_hz; give a command")
        program = self._program()
        fields = fields_in(program.command)
        if len(self.rates_hz) > 1 and not fields & {"rate", "divider"}:
            raise ValueError("command must be told each of rates_hz; put {rate} or {divider} in one of its arguments")
        if len(set(self.centers_hz)) > 1 and "center" not in fields:
            raise ValueError("command must be told each of centers_hz; put {center} in one of its arguments")
        if "divider" in fields and not self.clock_hz:
            raise ValueError("command has {divider}; give clock_hz, the frequency that it divides")
        if datatype and "file" not in fields and (self.layout or self.column):
            raise ValueError("bare samples have no layout or column; remove those, or datatype if they have a format")
        return CaptureProgram(
            program,
            rates=len(self.rates_hz),
            clock_hz=self.clock_hz,
            timeout_s=self.timeout_s or DEFAULT_TIMEOUT_S,
            settle_s=self.settling_s,
            min_samples=MIN_SAMPLES * max(self.keep_one_in, default=1),
            datatype=datatype,
            layout=self.layout,
            column=self.column,
        )

    def _program(self) -> Program:
        if self.path:
            raise SourceError("give command or path, but not both")
        if not self.command or isinstance(self.command, str):
            raise SourceError('command is a list, since no shell splits it; write it as ["program", "argument", ...]')
        if "\0" in "".join(self.command):
            raise SourceError("command holds a NUL character, which no program can be given; take it out")
        if self.started_from is None:
            raise SourceError("only a rig file may give a command; write this receiver in one")
        return Program(self.command, Path(self.started_from))
