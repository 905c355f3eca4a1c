"""Turning Ctrl-C and SIGTERM into an orderly stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_STOP_TIMEOUT_S = 3


@contextmanager
def stop_requests(on_hangup: Callable[[], None] | None = None, *, may_stick: bool = True) -> Iterator[threading.Event]:
    """Yield an event that the signals set, so that the work stops between two lines and not within one.

    Work that is stuck, as on a pipe that nobody reads, is interrupted a few seconds later. With `on_hangup`,
    SIGHUP calls that function instead of stopping the work, unless the terminal has closed. With `may_stick` false, the
    work is never interrupted, and finishes its step however long that takes.
    """
    stop = threading.Event()
    terminals = [number for number in (1, 2) if os.isatty(number)]

    def request(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGHUP and on_hangup and all(map(os.isatty, terminals)):
            on_hangup()
        elif not stop.is_set():
            stop.set()
            if may_stick:
                signal.alarm(_STOP_TIMEOUT_S)

    handlers = {
        signal.SIGINT: request,
        signal.SIGTERM: request,
        signal.SIGHUP: request,
        signal.SIGALRM: signal.default_int_handler,
    }
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN and not on_hangup:  # under nohup
        del handlers[signal.SIGHUP]
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield stop
    finally:
        signal.alarm(0)
        for number, handler in before.items():
            signal.signal(number, handler)
