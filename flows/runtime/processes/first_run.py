"""Sharing out the numba compilation of a first run among the processors. With a warm cache, none of this acts."""

import fcntl
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dsp.compiling import on_first_compile
from flows.runtime.processes.children import ENVIRONMENT
from flows.runtime.processes.processors import usable_processors

_HELPER = (
    "from flows.runtime.processes.native import tune_memory; tune_memory();"
    "from flows.pipeline.warm_up import warm_decoding; warm_decoding()"
)


@contextmanager
def decoder_compiled_meanwhile() -> Iterator[None]:
    """If this process has to compile the measuring loops, compile the decoding loops in another at the same time."""
    with ExitStack() as exits:

        def start() -> None:
            if usable_processors() > 1:
                command, none = [sys.executable, "-P", "-c", _HELPER], subprocess.DEVNULL
                helper = subprocess.Popen(command, stdin=none, stdout=none, stderr=none, env=os.environ | ENVIRONMENT)
                exits.callback(exits.enter_context(helper).kill)

        exits.enter_context(_if_compiling(start))
        yield


@contextmanager
def one_compiler(folder: str) -> Iterator[None]:
    """If several workers need the same loops compiled, the first compiles them and the rest wait for its cache."""

    def take_turn() -> None:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            fcntl.flock(lock, fcntl.LOCK_SH)

    with Path(folder, "compiling").open("w+") as lock, _if_compiling(take_turn):
        yield


@contextmanager
def _if_compiling(callback: Callable[[], None]) -> Iterator[None]:
    on_first_compile.append(callback)
    try:
        yield
    finally:
        on_first_compile.remove(callback)
