"""The libraries of the `formats` extra, and their failures as plain messages."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def library(module: str, what: str) -> Any:
    """Import the module that reads `what`, or raise ValueError with what to install."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:  # the second is a binding without its C library
        advice = 'run `pip install ".[formats]"` in the dealias folder'
        raise ValueError(f"reading {what} needs {module.partition('.')[0]}; {advice}") from error


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Other people's parsers fail in many ways on a damaged file. Turn each into a ValueError."""
    try:
        yield
    except MemoryError as error:
        raise ValueError(f"{what} does not fit in memory; save a part of it") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"{what} cannot be read ({cause}); copy it again, or export it as CSV") from error
