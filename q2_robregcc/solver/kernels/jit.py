"""How the kernels are compiled and cached."""

import hashlib
import sys
import warnings
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Reordering sums lets the loops vectorise. Full fast-math is out: infinite weights are meaningful here.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_EDITION = hashlib.sha256(_SOURCES).hexdigest()[:8]


class CacheWarning(UserWarning):
    """The compiled kernels could not be saved."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls.

    The cache is beside the package or, where that is read-only, in the user's cache folder.
    """
    # numba notices a change to a function's own file only, so the name stands for all the kernels' files.
    function.__qualname__ += f"_{_EDITION}"
    uncached, trouble = numba.njit(**_OPTIONS)(function), ""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled, trouble = uncached, "no folder for it can be written to"

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if trouble:
            _warn_uncached(trouble)
        try:
            return compiled(*arguments)
        except OSError as error:  # From the cache, before the kernel ran.
            _warn_uncached(error.strerror or str(error))
            compiled = compiled if compiled.signatures else uncached
            return compiled(*arguments)

    return call


@cache
def _warn_uncached(reason: str) -> None:
    notice = (
        f"The compiled solver could not be saved ({reason}), so the next run will compile it again. The "
        "results are not affected. Set NUMBA_CACHE_DIR to a folder with room."
    )
    warnings.warn(notice, CacheWarning, stacklevel=2)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as part of them."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def leaf(function: Callable[..., Any]) -> Any:
    """As ``inner``, for one that makes no array. It then need not count references to those it is given."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function)


class _Announcer(event.Listener):
    """Explains the wait, the first time that a kernel is not found in the cache."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            print(
                "Compiling the RobRegCC solver. This happens once, in about a minute at most.",
                file=sys.stderr,
            )

    def on_end(self, happening: event.Event) -> None:
        """Nothing to say, but numba asks for both."""


event.register("numba:compile", _Announcer())
