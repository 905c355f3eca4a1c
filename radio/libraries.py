"""Importing the optional libraries that some radios and file formats need."""

import importlib
from typing import Any

from radio.source import SourceError


class MissingLibraryError(SourceError):
    """An optional library is not installed, or does not load."""


def import_library(module: str, advice: str) -> Any:
    """Import a module, or raise MissingLibraryError with the cause and `advice` on what to install."""
    try:
        return importlib.import_module(module)
    # A binding raises OSError if its C library is missing, and AttributeError if that library is of another version.
    except (ImportError, AttributeError, OSError) as error:
        raise MissingLibraryError(f"cannot load {module} ({error}); {advice}") from None
