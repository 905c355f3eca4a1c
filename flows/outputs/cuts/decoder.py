"""Running the user's decoder on each cut. It runs in threads, so that a slow decoder does not delay the pipeline."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from flows.errors import BadInputError
from flows.outputs.cuts.messages import messages_in
from flows.outputs.sinks import Sink
from flows.pipeline.results import JsonLine
from flows.units import counted
from radio.devices.program import Program, RunTimeoutError
from radio.source import SourceError

log = logging.getLogger(__name__)

RESULTS = "decoded", "silent", "failed", "timed_out", "skipped"
FILE_FIELD = "{}"
_MAX_RUNNING = 4  # more than a small host has processors, since a hung decoder uses none
_MAX_WAITING = 64
TIMEOUT_S = 10.0  # added to twice the cut's length, as some decoders play a cut in real time
_FINISH_S = 3.0  # how long decoders may go on after a live rig has been stopped
_MAX_OUTPUT_BYTES = 1 << 20  # from one run of the decoder
_MAX_KEPT_MESSAGES = 500  # for the page
_RESULT_TEXTS = {"silent": "gave none", "failed": "failed", "timed_out": "timed out", "skipped": "were skipped"}


def decoder_program(command: tuple[str, ...]) -> Program:
    """Check a decoder's command before anything is captured."""
    if not any(FILE_FIELD in word for word in command[1:]):
        raise BadInputError("--decoder needs {} where the cut's file goes, as in --decoder 'rtl_433 -F json {}'")
    try:
        (program := Program(command, Path.cwd())).locate()
    except SourceError:
        raise BadInputError(f"--decoder: cannot run {command[0]!r}; install it, or give its path") from None
    return program


class Decoder:
    """Runs the decoder, and writes its messages to some sinks, which it does not close.

    In a live rig, each message is written as soon as it comes, and a cut is skipped if too many are waiting. A replay
    writes the messages in the order of the cuts, and skips none.

    Attributes:
        counts: How many cuts have had each of `RESULTS`.
        messages, latest: How many messages there have been, and the most recent ones.
    """

    def __init__(
        self,
        program: Program,
        sinks: Sequence[Sink[JsonLine]],
        warn: Callable[[str, str], None],
        stop: threading.Event,
        *,
        live: bool,
    ) -> None:
        self._program, self._sinks, self._warn, self._stop, self._live = program, sinks, warn, stop, live
        self.counts: Counter[str] = Counter()
        self.messages, self.latest = 0, deque[JsonLine](maxlen=_MAX_KEPT_MESSAGES)
        self._pool = ThreadPoolExecutor(_MAX_RUNNING)
        self._lock = threading.Lock()
        self._give_up = threading.Event()
        self._collecting = threading.Lock()
        self._waiting: deque[Future[list[JsonLine]]] = deque()

    def decode(self, path: Path, about: JsonLine, duration_s: float, done: Callable[[], None]) -> None:
        """Queue a cut. Its messages get the keys of `about`, and `done` is called once its file is no longer needed."""
        self.collect(leaving=None if self._live else _MAX_WAITING - 1)
        if len(self._waiting) >= _MAX_WAITING:
            self._count("skipped", f"{self._program.command[0]} cannot keep up, so some cuts are not decoded")
            return done()
        running = self._pool.submit(self._run, path, about, TIMEOUT_S + 2 * duration_s)
        with self._collecting:
            self._waiting.append(running)
        return running.add_done_callback(lambda _: done())

    def collect(self, leaving: int | None = None) -> None:
        """Write the messages of the decoders that have finished, and wait until at most `leaving` cuts are pending."""
        while True:
            with self._collecting:  # a live rig makes its cuts in another thread than its surveys
                finished = filter(Future.done, self._waiting) if self._live else takewhile(Future.done, self._waiting)
                for each in list(finished):
                    self._waiting.remove(each)
                    self._publish(each.result())
            if leaving is None or len(self._waiting) <= leaving:
                return
            if self._stop.is_set():
                self._give_up.set()
            time.sleep(0.005)

    def close(self) -> None:
        """Wait for the pending cuts. A live rig waits only for a short time."""
        finish_timer = threading.Timer(_FINISH_S, self._give_up.set)
        if self._live:
            finish_timer.start()
        try:
            self.collect(leaving=0)
        finally:
            finish_timer.cancel()
            self._give_up.set()
            self._pool.shutdown()

    def summary(self) -> str:
        """Return a line for the end of the log."""
        rest = "".join(
            f", {self.counts[result]:,} {text}" for result, text in _RESULT_TEXTS.items() if self.counts[result]
        )
        rest = rest.replace(",", ";", 1)
        return f"{counted(self.messages, 'message')} from {counted(self.counts.total(), 'cut')}{rest}"

    def _run(self, path: Path, about: JsonLine, allowed_s: float) -> list[JsonLine]:
        if self._give_up.is_set():
            self._count("skipped")
            return []
        command = tuple(word.replace(FILE_FIELD, str(path.absolute())) for word in self._program.command)
        output = bytearray()
        try:
            replace(self._program, command=command).collect(output, _MAX_OUTPUT_BYTES, allowed_s, self._give_up)
            self._count("decoded" if output.strip() else "silent")
        except RunTimeoutError as error:
            if self._give_up.is_set():
                self._count("skipped")
            else:
                self._count("timed_out", f"--decoder: {error}")
        except SourceError as error:
            self._count("failed", f"--decoder: {error}")
        return [about | {"message": message} for message in messages_in(bytes(output))]

    def _publish(self, lines: list[JsonLine]) -> None:
        self.messages += len(lines)
        self.latest.extend(lines)
        for line in lines:
            for sink in self._sinks:
                sink.write(line)

    def _count(self, result: str, warning: str = "") -> None:
        with self._lock:
            self.counts[result] += 1
        if warning:
            self._warn(warning, f"decoder {result}")
