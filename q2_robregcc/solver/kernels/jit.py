"""How the kernels are compiled and cached."""

import hashlib
import warnings
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TextIO

import numba
from numba.core import event
from numba.extending import intrinsic
from tqdm import tqdm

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


def inlined(function: Callable[..., Any]) -> Any:
    """For a large one with a single caller. By itself, all that it calls would be optimised once more."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def leaf(function: Callable[..., Any]) -> Any:
    """As ``inner``, for one that makes no array. It then need not count references to those it is given."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function)


@intrinsic
def compact(typing_context: Any) -> Any:
    """Keep the function that calls this small: it is not inlined, and its loops are not unrolled.

    That halves the time to compile. It is for bookkeeping, and not for the loops that do the arithmetic.
    """

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for attribute in ("noinline", "optsize"):
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return numba.void(), mark


class _Progress(event.Listener):
    """Counts the parts of a kernel that is not found in the cache, on ``stream`` or else standard error."""

    stream: TextIO | None = None
    _depth = 0

    def on_start(self, happening: event.Event) -> None:
        if self._depth:
            self._depth += 1
        elif (happening.data["dispatcher"].py_func.__module__ or "").startswith("q2_robregcc."):
            shape = "Compiling the RobRegCC solver, which happens once: {n} parts done, {elapsed}"
            self._bar, self._depth = tqdm(file=self.stream, bar_format=shape, leave=False, miniters=1), 1

    def on_end(self, happening: event.Event) -> None:
        if self._depth:
            self._depth -= 1
            self._bar.update() if self._depth else self._bar.close()


PROGRESS = _Progress()
event.register("numba:compile", PROGRESS)
