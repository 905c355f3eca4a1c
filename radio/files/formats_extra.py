"""What the readers that use the `formats` extra share: the advice to install it, and plain messages for its errors."""

from collections.abc import Iterator
from contextlib import contextmanager

INSTALL_FORMATS = 'to read this format, run `pip install ".[formats]"` in the dealias folder'


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn any exception into a ValueError, since third-party parsers raise many kinds on a damaged file."""
    try:
        yield
    except MemoryError as error:
        raise ValueError(f"{what} does not fit in memory; save a part of it") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"{what} cannot be read ({cause}); copy it again, or export it as CSV") from error
