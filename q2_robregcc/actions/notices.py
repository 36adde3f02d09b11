"""Saying things where a user of `qiime` sees them.

Without --verbose the command line sends all that an action prints to a log, which it then deletes.
"""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import qiime2.core.exceptions

from q2_robregcc.notices import WARNING, Notice, once_each, without_arguments
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import Screening
from q2_robregcc.records.validation import Validation
from q2_robregcc.runtime import StudyWarning
from q2_robregcc.solver.kernels.jit import PROGRESS
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.wording import EXAMPLES, explained_by

Record = TypeVar("Record", Model, Assessment, Screening, Prediction, Validation, Checks)

_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


@contextmanager
def each_line_once() -> Iterator[None]:
    """Within this, as in a pipeline whose actions read the same study, no line is said twice."""
    token = _said.set(set() if _said.get() is None else _said.get())
    try:
        yield
    finally:
        _said.reset(token)


def show(line: str, warning: bool = True) -> None:
    """Put a line before the user, with or without --verbose. Only --quiet hides it."""
    if not _is_new(line):
        return
    command, category = _running_command(), getattr(qiime2.core.exceptions, "RachisWarning", None)
    verbose = True if command is None else command.params.get("verbose", False)
    line = line if command is None else without_arguments(line)
    if verbose is None:
        # click lets a command finish with a word of its own. Unlike a warning, that outlasts an error.
        if not (waiting := command.meta.setdefault(__name__, [])):
            command.call_on_close(partial(_print_all, waiting))
        waiting.append(line)
    elif category and (warning or not verbose):
        warnings.warn(line, category, stacklevel=2)
    else:
        _print(line, sys.stdout)


def announce(notices: Iterable[Notice]) -> None:
    """Show the warnings. The other notices, and long lists of names, are for --verbose."""
    for notice in once_each(notices):
        if notice.weight != WARNING:
            if _is_new(f"Notice: {notice}"):
                _print(f"Notice: {notice}", sys.stdout)
        elif _is_terse() and "lead" in notice.values and notice.values["count"] > EXAMPLES:
            show(f"Notice: {notice.values['lead']} --verbose names them.")
        else:
            show(f"Notice: {notice}")


def announced(record: Record, given: Iterable[Notice]) -> Record:
    """The result with the notices ``given`` on its inputs before its own, once they are announced."""
    announce(notices := once_each(given, record.notices))
    return replace(record, notices=notices)


@contextmanager
def study_warnings(given: Iterable[Notice]) -> Iterator[None]:
    """Silence the estimators' warnings, since their results hold them. An error carries those ``given``."""
    _spare_the_collector()
    with warnings.catch_warnings(), _compiling_on_terminal():
        warnings.simplefilter("ignore", StudyWarning)
        try:
            with explained_by(given):
                yield
        except ValueError as error:
            if _running_command() is not None and len(error.args) == 1:  # It should speak of flags alone.
                error.args = (without_arguments(str(error)),)
            raise


@cache
def _spare_the_collector() -> None:
    """A command would spend a second searching the libraries' objects for garbage, most of it as it ends."""
    if _running_command() is not None:
        gc.freeze()
        atexit.register(gc.freeze)


@contextmanager
def _compiling_on_terminal() -> Iterator[None]:
    """The first run's wait shows on the terminal, if there is one, even without --verbose."""
    with ExitStack() as stack:
        if _is_terse():
            stack.callback(setattr, PROGRESS, "stream", PROGRESS.stream)
            with suppress(OSError):
                PROGRESS.stream = stack.enter_context(open("/dev/tty", "w"))
        yield


def _is_new(line: str) -> bool:
    said = _said.get()
    if said is None:
        return True
    new = line not in said
    said.add(line)
    return new


def _running_command() -> Any:
    """The `qiime` command's click context. Its ``verbose`` is None without --verbose or --quiet."""
    if "click" not in sys.modules or sys.modules.keys().isdisjoint(("q2cli", "rachis_cli")):
        return None
    return sys.modules["click"].get_current_context(silent=True)


def _is_terse() -> bool:
    return (command := _running_command()) is not None and command.params.get("verbose", False) is None


def _print_all(lines: list[str]) -> None:
    for line in lines:
        _print(line, sys.stderr)


def _print(line: str, stream: Any) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    # A cluster's ASCII locale must not cost a finished fit.
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)
