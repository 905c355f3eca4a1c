"""Running the `dealias` command as a user does."""

import json
import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).parents[1]
DEALIAS = [sys.executable, "-m", "flows"]
TIMEOUT_S = 120  # only ends a test that has failed, so it allows for a very busy host


def dealias(*args, stdin="", env=None, timeout_s=TIMEOUT_S, cwd=None):
    """Run to the end, and return the CompletedProcess."""
    command = [*DEALIAS, *map(str, args)]
    environment = os.environ | (env or {})
    return subprocess.run(
        command, input=stdin, capture_output=True, text=True, timeout=timeout_s, env=environment, cwd=cwd
    )


def output_lines(*args, **keywords):
    """Run a command that must succeed, and return its JSON Lines."""
    done = dealias(*args, **keywords)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def refusal(*args, **keywords):
    """Run a command that must be refused with one message and status 2, and return the message."""
    done = dealias(*args, **keywords)
    assert done.returncode == 2, done.stderr
    assert done.stdout == ""
    (message,) = done.stderr.splitlines()
    return message


@contextmanager
def running(*args, env=None, **keywords):
    """Start a command, and see that it is gone afterwards."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | keywords
    with subprocess.Popen([*DEALIAS, *map(str, args)], text=True, env=os.environ | (env or {}), **pipes) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(6)
            process.kill()


def children(pid):
    """Map the names of a supervisor's processes, such as "dsp 1", to their ids."""
    found = {}
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with suppress(OSError, IndexError):
            found[Path(f"/proc/{child}/cmdline").read_text().split("\0")[4]] = int(child)
    return found


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def wait_until(condition, timeout_s=TIMEOUT_S):
    """Return the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.02)
    return value


def on_a_terminal(*args, cwd=None, log=None):
    """Return all that a command shows on a terminal, with its log unless that has a file."""
    screen, keyboard = pty.openpty()
    options = {"stdout": keyboard, "stderr": log or keyboard, "cwd": cwd}
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "40"}
    with subprocess.Popen([*DEALIAS, *map(str, args)], env=environment, **options):
        os.close(keyboard)
        shown = b""
        with suppress(OSError):  # how a terminal says that it has closed
            while piece := os.read(screen, 1 << 16):
                shown += piece
    os.close(screen)
    return shown.decode().replace("\r\n", "\n")
