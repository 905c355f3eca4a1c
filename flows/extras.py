"""Importing what only an optional extra installs."""

import importlib
from types import ModuleType

from flows.errors import BadInputError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = f'in the dealias folder, run: pip install ".[{extra}]"'
        raise BadInputError(f"{purpose} needs {error.name or module}; {advice}") from None
