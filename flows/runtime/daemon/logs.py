"""The log, on standard error."""

import logging
import os
import sys
import time
from contextlib import suppress

from flows.outputs.text.forms import printable

_JOURNAL_PRIORITY = {logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for each record, since a live table replaces that stream while it is on the screen."""

    timed = False

    def emit(self, record: logging.LogRecord) -> None:
        if _to_journal():
            lead = f"<{_JOURNAL_PRIORITY.get(record.levelno, 6)}>"  # the journal adds the time and our name
        else:
            lead = "dealias: " + (f"{record.levelname.lower()}: " if record.levelno > logging.INFO else "")
            if self.timed:
                lead = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created)) + lead
        with suppress(OSError):  # a log that cannot be written is no reason to stop
            sys.stderr.write("".join(f"{lead}{printable(line)}\n" for line in record.getMessage().split("\n")))
            sys.stderr.flush()


def _to_journal() -> bool:
    with suppress(OSError):
        status = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


def start_logging() -> None:
    """Send dealias's own INFO messages, and every library's warnings, to standard error."""
    logging.basicConfig(level=logging.WARNING, handlers=[_Stderr()], force=True)
    for package in "flows", "radio", "dsp", "decode":
        logging.getLogger(package).setLevel(logging.INFO)


def show_times() -> None:
    """Begin each line with its time in UTC from now on, as a run that may last for days needs."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, _Stderr):
            handler.timed = True
