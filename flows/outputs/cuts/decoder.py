"""Running the user's decoder on each cut, in threads, so that a slow one holds nothing up."""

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
from flows.pipeline.results import Line
from flows.units import counted
from radio.devices.program import Program, RunTimeoutError
from radio.source import SourceError

log = logging.getLogger(__name__)

RESULTS = "decoded", "silent", "failed", "timed_out", "skipped"
FILE_FIELD = "{}"
_AT_ONCE, _MOST_WAITING = 4, 64  # a hung decoder takes no processor, so there are more than a small host has
TIMEOUT_S = 10.0  # beyond twice the cut's own length, as some decoders play it in real time
_FINISH_S = 3.0  # that decoders are given once a live rig has been stopped
_MOST_BYTES, _MOST_KEPT = 1 << 20, 500  # of one run's output; and messages for the page
_WORDS = {"silent": "gave none", "failed": "failed", "timed_out": "timed out", "skipped": "were skipped"}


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
    """Gives the messages to some sinks, which it does not close.

    Live, each is given as soon as it comes, and a cut that finds too many waiting is skipped. A replay gives them in
    the order of the cuts, and skips none.

    Attributes:
        counts: Of cuts, by each of `RESULTS`.
        messages, latest: How many there have been, and the last of them.
    """

    def __init__(
        self,
        program: Program,
        sinks: Sequence[Sink[Line]],
        say: Callable[[str, str], None],
        stop: threading.Event,
        *,
        live: bool,
    ) -> None:
        self._program, self._sinks, self._say, self._stop, self._live = program, sinks, say, stop, live
        self.counts: Counter[str] = Counter()
        self.messages, self.latest = 0, deque[Line](maxlen=_MOST_KEPT)
        self._pool, self._lock, self._give_up = ThreadPoolExecutor(_AT_ONCE), threading.Lock(), threading.Event()
        self._collecting = threading.Lock()
        self._waiting: deque[Future[list[Line]]] = deque()

    def decode(self, path: Path, about: Line, duration_s: float, done: Callable[[], None]) -> None:
        """Take a cut, whose messages are to have the keys of `about`. `done` is called once its file is not needed."""
        self.collect(leaving=None if self._live else _MOST_WAITING - 1)
        if len(self._waiting) >= _MOST_WAITING:
            self._count("skipped", f"{self._program.command[0]} cannot keep up, so some cuts are not decoded")
            return done()
        running = self._pool.submit(self._run, path, about, TIMEOUT_S + 2 * duration_s)
        with self._collecting:
            self._waiting.append(running)
        return running.add_done_callback(lambda _: done())

    def collect(self, leaving: int | None = None) -> None:
        """Pass on what has come, and wait until no more than `leaving` cuts are left."""
        while True:
            with self._collecting:  # a live rig makes its cuts in another thread than its surveys
                for each in list((filter if self._live else takewhile)(Future.done, self._waiting)):
                    self._waiting.remove(each)
                    self._publish(each.result())
            if leaving is None or len(self._waiting) <= leaving:
                return
            if self._stop.is_set():
                self._give_up.set()
            time.sleep(0.005)

    def close(self) -> None:
        """Wait for the rest."""
        hurry = threading.Timer(_FINISH_S, self._give_up.set)
        if self._live:
            hurry.start()
        try:
            self.collect(leaving=0)
        finally:
            hurry.cancel()
            self._give_up.set()
            self._pool.shutdown()

    def summary(self) -> str:
        """Return a line for the end of the log."""
        rest = "".join(f", {self.counts[result]:,} {text}" for result, text in _WORDS.items() if self.counts[result])
        return (
            f"{counted(self.messages, 'message')} from {counted(self.counts.total(), 'cut')}{rest.replace(',', ';', 1)}"
        )

    def _run(self, path: Path, about: Line, allowed_s: float) -> list[Line]:
        if self._give_up.is_set():
            self._count("skipped")
            return []
        command = tuple(word.replace(FILE_FIELD, str(path.absolute())) for word in self._program.command)
        output = bytearray()
        try:
            replace(self._program, command=command).collect(output, _MOST_BYTES, allowed_s, self._give_up)
            self._count("decoded" if output.strip() else "silent")
        except RunTimeoutError as error:
            self._count(*("skipped", "") if self._give_up.is_set() else ("timed_out", f"--decoder: {error}"))
        except SourceError as error:
            self._count("failed", f"--decoder: {error}")
        return [about | {"message": message} for message in messages_in(bytes(output))]

    def _publish(self, lines: list[Line]) -> None:
        self.messages += len(lines)
        self.latest.extend(lines)
        for line in lines:
            for sink in self._sinks:
                sink.write(line)

    def _count(self, result: str, warning: str = "") -> None:
        with self._lock:
            self.counts[result] += 1
        if warning:
            self._say(warning, f"decoder {result}")
