"""Loops that numba compiles, for the steps in which many small NumPy calls would take the time.

`dsp` and `decode` each have this file, as neither may import the other.
"""

import gc
import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

log = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")
# Sums may be reordered so that they vectorise; infinities and NaNs keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "nogil": True, "no_cfunc_wrapper": True}

on_first_compile: list[Callable[[], None]] = []  # called when the first loop that is not in the cache is compiled


class inlined(Generic[P, T]):  # noqa: N801 (it reads as a decorator)
    """A function that becomes part of each compiled one that calls it. It may neither make nor return an array.

    Called from Python, it is plain Python.
    """

    def __init__(self, function: Callable[P, T]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> T:
        return self._function(*arguments, **keywords)

    @cached_property
    def kernel(self) -> Any:
        return _numba().njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """Lets a compiled function call this one."""
        return self.kernel._numba_type_

    @cached_property
    def checksum(self) -> int:
        """A CRC of the function's code, and of the constants and functions that are compiled into it."""
        code = self._function.__code__
        used = [self._function.__globals__.get(name) for name in code.co_names]
        parts: list[object] = [code.co_code, code.co_consts, code.co_names]
        parts += [each.checksum for each in used if isinstance(each, inlined)]
        parts += [np.asarray(each).tobytes() for each in used if isinstance(each, int | float | np.ndarray)]
        return zlib.crc32(repr(parts).encode())


class compiled(inlined[P, T]):  # noqa: N801
    """Compiles a function on its first call, and keeps the result on disk if there is anywhere to keep it.

    numba is imported only then, since that takes longer than many commands do. NUMBA_DISABLE_JIT=1 runs the
    function as the plain Python that it is.
    """

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> T:
        result: T = self._entry(*arguments, **keywords)
        return result

    def _entry(self, *arguments: Any, **keywords: Any) -> Any:
        """Make the first call, and replace this method with the kernel for later calls.

        The garbage collector is off meanwhile, as it would take a fifth of the time to compile.
        """
        gc_was_enabled = gc.isenabled()
        gc.disable()
        try:
            return self.kernel(*arguments, **keywords)
        finally:
            vars(self)["_entry"] = self.kernel
            if gc_was_enabled:
                gc.enable()

    @cached_property
    def kernel(self) -> Any:
        # numba caches by this name. It misses changes to what other files supply, so the name includes the checksum.
        self._function.__qualname__ += f"_{self.checksum:08x}"
        try:
            kernel = _numba().njit(cache=True, **_OPTIONS)(self._function)
        except RuntimeError:
            return _numba().njit(**_OPTIONS)(self._function)
        if hasattr(kernel, "_cache"):  # with NUMBA_DISABLE_JIT it is the plain function
            kernel._cache = _ForgivingCache(kernel._cache)
        return kernel


class _ForgivingCache:
    """numba's cache of one loop, except that a damaged file or a full disk costs only the time to compile."""

    def __init__(self, cache: Any) -> None:
        self._cache, self.cache_path, self.flush = cache, cache.cache_path, cache.flush

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._cache.save_overload(*arguments)
        except Exception as error:  # it reads the index first, which may be damaged and beyond mending
            _warn_not_cached(getattr(error, "strerror", None) or "its files are damaged")


@cache
def _warn_not_cached(cause: str) -> None:
    advice = "so every run will compile them; set NUMBA_CACHE_DIR to another folder"
    log.warning("cannot keep the compiled loops of %s (%s), %s", __package__, cause, advice)


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        is_logged = False

        def on_start(self, started: Any) -> None:
            if not self.is_logged and started.data["dispatcher"].py_func.__module__.startswith(f"{__package__}."):
                self.is_logged = True
                kept = "once" if started.data["dispatcher"].stats.cache_path else "set NUMBA_CACHE_DIR to keep them"
                level = logging.INFO if log.hasHandlers() else logging.WARNING  # a notebook shows only warnings
                log.log(level, "compiling the inner loops of %s, which takes some seconds (%s)", __package__, kept)
                for callback in on_first_compile:
                    callback()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Notice())
    return numba
