"""Raw samples from a program that we start, and that must not outlive us: an orphan would hold its radio."""

import os
import re
import select
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from radio.devices.live import Chunks, Deadline, explained
from radio.devices.pipe import read_descriptor
from radio.source import SourceError, Stream

_GRACE_S = 0.8  # from SIGTERM to SIGKILL; the supervisor gives a capture one second
_POLL_MS = 5  # how late the end of a program is noticed
_KEPT_BYTES, _LAST_LINES = 400, 3  # a Rust program's panic takes three lines
# The warden leads the program's process group, and ends that group when its own input closes. The kernel closes that
# input however this process dies. The warden is also told the program's id, in case the program starts a group of its
# own, as `timeout` does.
_WARDEN = """
trap '' HUP TERM
read -r id; read -r _
kill -s TERM -- ${id:+-$id} 0; sleep "$1"; kill -s KILL -- ${id:+-$id} 0
"""


class RunTimeoutError(SourceError):
    """A program has not finished in the time that it was allowed."""


@dataclass(frozen=True)
class Run:
    """A program while it runs, with its standard output."""

    name: str
    process: "subprocess.Popen[bytes]"
    output: IO[bytes]
    words: "_LastWords"

    def failure(self, fault: str, kind: type[SourceError] = SourceError) -> SourceError:
        """Return the error for a fault, or for the program's exit if it has ended, with the last that it said."""
        if (status := self.process.poll()) is not None:
            ending = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            fault = f"{self.name} {ending}"
            self.words.join(_GRACE_S)
        return kind(f"{fault}; its last words were: {self.words.text}" if self.words.text else fault)


@dataclass(frozen=True)
class Program:
    """What it starts in turn is ended with it, short of a daemon that leaves the process group.

    Attributes:
        command: The program and its arguments, which no shell sees.
        folder: Where it runs, and where a relative path with a slash starts.
    """

    command: tuple[str, ...]
    folder: Path

    def locate(self) -> Path:
        """Return the program's file, or raise SourceError if it cannot be run."""
        name = self.command[0]
        if "/" not in name:
            if found := shutil.which(name):
                return Path(found).absolute()
            raise SourceError(f"there is no program {name!r} on the PATH; install it, or give its path in command")
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's own raises for an unknown user)
        if not os.path.isfile(path):  # noqa: PTH113 (and for a folder that may not be searched)
            raise SourceError(f"there is no program {path}; in command, a relative path starts at the rig file")
        if not os.access(path, os.X_OK):
            raise SourceError(f"{path} is not executable; `chmod +x` it, or put its interpreter first in command")
        return path

    def chunks(self, stream: Stream) -> Chunks:
        """Start the program, and yield its standard output as samples. Any exit is a failure."""
        with self.running() as run:
            try:
                deadline = Deadline(f"check that {run.name} writes them to its standard output")
                yield from read_descriptor(run.output.fileno(), stream, deadline)
            except SourceError as error:
                raise run.failure(str(error)) from None
            with suppress(subprocess.TimeoutExpired):
                run.process.wait(_GRACE_S)
            raise run.failure(f"{run.name} closed its standard output")

    def collect(
        self,
        data: bytearray,
        most_bytes: int,
        allowed_s: float,
        give_up: threading.Event | None = None,
        *,
        until_full: bool = False,
    ) -> None:
        """Run the program to its end, or `until_full`, and add the start of its standard output to `data`.

        Raises:
            SourceError: It failed, or as a RunTimeoutError, it took too long. `data` has what came before that.
        """
        give_up_s, poller = time.monotonic() + allowed_s, select.poll()
        with self.running() as run:
            poller.register(run.output, select.POLLIN)
            while not (until_full and len(data) >= most_bytes):
                has_ended = run.process.poll() is not None
                if poller.poll(0 if has_ended else _POLL_MS):
                    if more := os.read(run.output.fileno(), 1 << 20):
                        data += more[: most_bytes - len(data)]
                    else:
                        poller.unregister(run.output)
                elif has_ended:
                    if run.process.returncode:
                        raise run.failure("")
                    return
                if time.monotonic() > give_up_s or (give_up and give_up.is_set()):
                    raise run.failure(f"{run.name} had not finished after {allowed_s:.3g} s", RunTimeoutError)

    @contextmanager
    def running(self) -> Iterator[Run]:
        """Start the program, and end it on the way out."""
        pipe, nothing = subprocess.PIPE, subprocess.DEVNULL
        with ExitStack() as exits:
            with explained(f"cannot start {self.command[0]}", "check command, and a script's first line"):
                # The warden comes first, so that there is no moment at which the program has none.
                orders = ["/bin/sh", "-c", _WARDEN, "dealias-warden", str(_GRACE_S)]
                warden = subprocess.Popen(orders, 0, stdin=pipe, stdout=nothing, stderr=nothing, process_group=0)
                exits.enter_context(warden)
                exits.callback(_kill_group, warden.pid)
                process = subprocess.Popen(
                    [self.locate(), *self.command[1:]],
                    stdin=nothing,
                    stdout=pipe,
                    stderr=pipe,
                    cwd=self.folder,
                    process_group=warden.pid,
                )
            lifeline, output, errors = warden.stdin, process.stdout, process.stderr
            assert lifeline and output and errors  # noqa: PT018
            words = _LastWords(errors)
            exits.enter_context(output)
            try:
                lifeline.write(b"%d\n" % process.pid)
                yield Run(self.command[0], process, output, words)
            finally:
                lifeline.close()
                _see_out(process, output, words)


class _LastWords(threading.Thread):
    """Reads a program's standard error so that it never blocks, and keeps only the end."""

    def __init__(self, errors: IO[bytes]) -> None:
        super().__init__(name="stderr", daemon=True)
        self._errors, self._kept = errors, b""
        self.start()

    def run(self) -> None:
        with self._errors:
            while data := os.read(self._errors.fileno(), 1 << 16):
                self._kept = (self._kept + data)[-_KEPT_BYTES:]

    @property
    def text(self) -> str:
        """The last lines as one, with nothing that a terminal would obey."""
        plain = re.sub(r"\x1b\[[\d;]*m", "", self._kept.decode(errors="replace"))
        lines = ("".join(c if c.isprintable() else " " for c in line).strip() for line in plain.splitlines())
        return " / ".join([line for line in lines if line][-_LAST_LINES:])


def _see_out(process: "subprocess.Popen[bytes]", output: IO[bytes], words: _LastWords) -> None:
    """Wait while the warden's SIGTERM works. Go on reading, since a program stuck in a write cannot close its radio."""
    poller, give_up_s = select.poll(), time.monotonic() + _GRACE_S
    poller.register(output, select.POLLIN)
    # Its standard error stays open until the last of its children has gone too.
    while (process.poll() is None or words.is_alive()) and time.monotonic() < give_up_s:
        if poller.poll(10) and not os.read(output.fileno(), 1 << 20):
            poller.unregister(output)
    if process.poll() is None or words.is_alive():
        _kill_group(process.pid)
        process.kill()
    with suppress(subprocess.TimeoutExpired):  # one stuck in the kernel must not take us with it
        process.wait(_GRACE_S)


def _kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)
