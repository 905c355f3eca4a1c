"""The entry point of a child process: `python -m flows.runtime.roles NAME FD`, with its job to be read from FD."""

import importlib
import logging
import os
import signal
import sys
import time
import traceback
from multiprocessing.connection import Connection

import msgspec

from flows.errors import BadInputError, RunError
from flows.runtime.processes.link import Link
from flows.runtime.processes.native import signal_when_orphaned, tune_memory
from flows.runtime.processes.reports import Failure, Job
from radio.source import SourceError

_MODULES = {"capture": "capture", "dsp": "worker", "fuse": "fusion", "record": "recorder", "examine": "examiner"}


def main() -> None:
    # A process exits when its lifeline pipe closes, but only if it is running. SIGCONT wakes one that is stopped.
    signal_when_orphaned(signal.SIGCONT)
    tune_memory()
    # Leaving by an exception lets a driver close its radio.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    lifeline = Connection(int(sys.argv[2]), writable=False)
    try:
        job = msgspec.msgpack.decode(lifeline.recv_bytes(), type=Job)
    except EOFError:
        return
    link = Link(job, lifeline.fileno())
    logging.basicConfig(level=logging.INFO, handlers=[link], format="%(message)s")
    try:
        importlib.import_module(f"flows.runtime.roles.{_MODULES[job.role]}").serve(link)
    except SystemExit:
        os._exit(0)
    except (SourceError, RunError, BadInputError) as error:
        link.send(Failure(os.getpid(), str(error), mistake=isinstance(error, BadInputError)))
    except Exception:
        link.send(Failure(os.getpid(), f"this is a fault in dealias, please report it:\n{traceback.format_exc()}"))
    # Wait for the supervisor to end this process, since its last messages may still be queued.
    link.expect_progress(float("inf"))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    while True:
        time.sleep(60)


if __name__ == "__main__":
    main()
