"""Raw samples from a program that we start. The program must not outlive us, as it would keep its radio open."""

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

from radio.devices.live import Chunks, Deadline, as_source_error
from radio.devices.pipe import read_descriptor
from radio.source import SourceError, Stream

_GRACE_S = 0.8  # from SIGTERM to SIGKILL; the supervisor gives a capture one second
_POLL_MS = 5  # how late the end of a program is noticed
_KEPT_BYTES, _LAST_LINES = 400, 3  # a Rust program's panic takes three lines
# The reaper is a shell, listed by `ps` as dealias-warden. It leads the program's process group, and kills that group
# when the reaper's own input closes. The kernel closes that input however this process dies. The reaper is also told
# the program's id, in case the program starts a process group of its own, as `timeout` does.
_REAPER_SCRIPT = """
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
    stderr_tail: "_StderrTail"

    def failure(self, fault: str, kind: type[SourceError] = SourceError) -> SourceError:
        """Return the error for a fault, or for the program's exit if it has ended, with its last error output."""
        if (status := self.process.poll()) is not None:
            ending = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            fault = f"{self.name} {ending}"
            self.stderr_tail.join(_GRACE_S)
        return kind(f"{fault}; its last words were: {self.stderr_tail.text}" if self.stderr_tail.text else fault)


@dataclass(frozen=True)
class Program:
    """A program to run. Its child processes are ended with it, except for a daemon that leaves the process group.

    Attributes:
        command: The program and its arguments, which no shell sees.
        folder: The program's working directory, and the base of a relative path with a slash.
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
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a folder that may not be searched)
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
        max_bytes: int,
        allowed_s: float,
        give_up: threading.Event | None = None,
        *,
        until_full: bool = False,
    ) -> None:
        """Run the program, and add up to `max_bytes` of its standard output to `data`.

        It runs to its end, or with `until_full` only until `data` is full. Setting `give_up` stops it as a timeout
        does.

        Raises:
            SourceError: The program failed, or took too long (a RunTimeoutError). `data` holds the output until then.
        """
        deadline_s, poller = time.monotonic() + allowed_s, select.poll()
        with self.running() as run:
            poller.register(run.output, select.POLLIN)
            while not (until_full and len(data) >= max_bytes):
                has_ended = run.process.poll() is not None
                if poller.poll(0 if has_ended else _POLL_MS):
                    if more := os.read(run.output.fileno(), 1 << 20):
                        data += more[: max_bytes - len(data)]
                    else:
                        poller.unregister(run.output)
                elif has_ended:
                    if run.process.returncode:
                        raise run.failure("")  # the exit status becomes the message
                    return
                if time.monotonic() > deadline_s or (give_up and give_up.is_set()):
                    raise run.failure(f"{run.name} had not finished after {allowed_s:.3g} s", RunTimeoutError)

    @contextmanager
    def running(self) -> Iterator[Run]:
        """Start the program, and end it when the context exits."""
        pipe, nothing = subprocess.PIPE, subprocess.DEVNULL
        with ExitStack() as exits:
            with as_source_error(f"cannot start {self.command[0]}", "check command, and a script's first line"):
                # The reaper starts first, so that the program is never running without one.
                reaper_command = ["/bin/sh", "-c", _REAPER_SCRIPT, "dealias-warden", str(_GRACE_S)]
                reaper = subprocess.Popen(
                    reaper_command, bufsize=0, stdin=pipe, stdout=nothing, stderr=nothing, process_group=0
                )
                exits.enter_context(reaper)
                exits.callback(_kill_group, reaper.pid)
                process = subprocess.Popen(
                    [self.locate(), *self.command[1:]],
                    stdin=nothing,
                    stdout=pipe,
                    stderr=pipe,
                    cwd=self.folder,
                    process_group=reaper.pid,
                )
            reaper_input, output, errors = reaper.stdin, process.stdout, process.stderr
            assert reaper_input and output and errors  # noqa: PT018
            stderr_tail = _StderrTail(errors)
            exits.enter_context(output)
            try:
                reaper_input.write(b"%d\n" % process.pid)
                yield Run(self.command[0], process, output, stderr_tail)
            finally:
                reaper_input.close()
                _await_exit(process, output, stderr_tail)


class _StderrTail(threading.Thread):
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
        """The last lines joined into one, with no control characters that could drive a terminal."""
        plain = re.sub(r"\x1b\[[\d;]*m", "", self._kept.decode(errors="replace"))
        lines = ("".join(c if c.isprintable() else " " for c in line).strip() for line in plain.splitlines())
        return " / ".join([line for line in lines if line][-_LAST_LINES:])


def _await_exit(process: "subprocess.Popen[bytes]", output: IO[bytes], stderr_tail: _StderrTail) -> None:
    """Wait for the reaper's SIGTERM to end the program, and kill the program if it does not.

    The output is drained meanwhile, since a program that is blocked in a write cannot close its radio.
    """
    poller, deadline_s = select.poll(), time.monotonic() + _GRACE_S
    poller.register(output, select.POLLIN)
    # The program's standard error stays open until the last of its children has exited too.
    while (process.poll() is None or stderr_tail.is_alive()) and time.monotonic() < deadline_s:
        if poller.poll(10) and not os.read(output.fileno(), 1 << 20):
            poller.unregister(output)
    if process.poll() is None or stderr_tail.is_alive():
        _kill_group(process.pid)
        process.kill()
    with suppress(subprocess.TimeoutExpired):  # a program that is stuck in the kernel must not block us too
        process.wait(_GRACE_S)


def _kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)
