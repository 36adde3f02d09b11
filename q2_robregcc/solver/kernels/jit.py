"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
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


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it in numba's cache."""
    # numba notices a change to a function's own file only, so the name stands for all the kernels' files.
    function.__qualname__ += f"_{_EDITION}"
    return numba.njit(cache=True, **_OPTIONS)(function)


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
