"""How the kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Reordering sums lets the loops vectorise. Full fast-math is out: infinite weights are meaningful here.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_EDITION = hashlib.sha256(_SOURCES).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls.

    The cache is beside the package or, where that is read-only, in the user's cache folder.
    """
    # numba notices a change to a function's own file only, so the name stands for all the kernels' files.
    function.__qualname__ += f"_{_EDITION}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Nowhere to write: compile in each process.
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as part of them."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class _Announcer(event.Listener):
    """Explains the wait, the first time that a kernel is not found in the cache."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            print("Compiling the RobRegCC solver. This happens once, in 30 s or less.", file=sys.stderr)

    def on_end(self, happening: event.Event) -> None:
        """Nothing to say, but numba asks for both."""


event.register("numba:compile", _Announcer())
