"""Saying things where a user of `qiime` sees them.

Without --verbose the command line sends all that an action prints to a log, which it then deletes.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import qiime2.core.exceptions

from q2_robregcc.study.wording import Routine

_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


@contextmanager
def once_each() -> Iterator[None]:
    """Within this, as in a pipeline whose actions read the same study, no line is said twice."""
    token = _said.set(set() if _said.get() is None else _said.get())
    try:
        yield
    finally:
        _said.reset(token)


def show(line: str) -> None:
    """Put a line before the user, with or without --verbose. Only --quiet hides it."""
    if not _is_new(line):
        return
    if category := getattr(qiime2.core.exceptions, "RachisWarning", None):
        warnings.warn(line, category, stacklevel=2)
    elif (command := _silent_command()) is not None:
        # Older releases have no such warning, but click lets a command finish with a word of its own.
        if not (waiting := command.meta.setdefault(__name__, [])):
            command.call_on_close(partial(_print_all, waiting))
        waiting.append(line)
    else:
        _print(line, sys.stdout)


def announce(notices: Iterable[str], unusual: Iterable[str]) -> tuple[str, ...]:
    """Show the ``unusual`` notices, print the others for --verbose, and return each notice once."""
    notices = tuple(dict.fromkeys(notices))
    loud = [notice for notice in unusual if not isinstance(notice, Routine)]
    for notice in dict.fromkeys([*notices, *loud]):  # What is said of the machine is not stored.
        if notice in loud:
            show(f"Notice: {notice}")
        elif _is_new(f"Notice: {notice}"):
            _print(f"Notice: {notice}", sys.stdout)
    return tuple(map(str, notices))


@contextmanager
def study_warnings() -> Iterator[list[str]]:
    """Collect, instead of showing, the notices that the estimators warn of. Those are the unusual ones."""
    from sklearn.exceptions import ConvergenceWarning

    from q2_robregcc.estimators import StudyWarning
    from q2_robregcc.solver.kernels.jit import CacheWarning

    unusual: list[str] = []
    with warnings.catch_warnings():
        usual_way = warnings.showwarning

        def collect(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, StudyWarning | ConvergenceWarning | CacheWarning):
                unusual.append(message.args[0])
            if not issubclass(category, StudyWarning | CacheWarning):
                usual_way(message, category, *place, **more)

        warnings.simplefilter("always", StudyWarning)
        warnings.showwarning = collect
        yield unusual


def _is_new(line: str) -> bool:
    said = _said.get()
    if said is None:
        return True
    new = line not in said
    said.add(line)
    return new


def _silent_command() -> Any:
    """The running `qiime` command's click context, if it was given neither --verbose nor --quiet."""
    if "q2cli" not in sys.modules or "click" not in sys.modules:
        return None
    command = sys.modules["click"].get_current_context(silent=True)
    return command if command is not None and command.params.get("verbose", False) is None else None


def _print_all(lines: list[str]) -> None:
    for line in lines:
        _print(line, sys.stderr)


def _print(line: str, stream: Any) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    # A cluster's ASCII locale must not cost a finished fit.
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)
