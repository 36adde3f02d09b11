"""Saying things where a user of `qiime` sees them.

Without --verbose the command line sends all that an action prints to a log, which it then deletes.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import qiime2.core.exceptions

from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import Screening
from q2_robregcc.study.wording import Routine, explained_by

Record = TypeVar("Record", Model, Assessment, Screening)

_UNUSUAL = "unusual_notices"  # in a result's details: their places among its notices
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


@contextmanager
def once_each() -> Iterator[None]:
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
    if verbose is None:
        # click lets a command finish with a word of its own. Unlike a warning, that outlasts an error.
        if not (waiting := command.meta.setdefault(__name__, [])):
            command.call_on_close(partial(_print_all, waiting))
        waiting.append(line)
    elif category and (warning or not verbose):
        warnings.warn(line, category, stacklevel=2)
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


def announced(record: Record, given: Sequence[str], unusual: Sequence[str]) -> Record:
    """Announce a result's notices after those ``given`` on its inputs, and store which were unusual."""
    loud = [notice for notice in (*given, *unusual) if not isinstance(notice, Routine)]
    notices = announce([*given, *record.notices], loud)
    places = [place for place, notice in enumerate(notices) if notice in loud]
    return replace(record, notices=notices, details=record.details | ({_UNUSUAL: places} if places else {}))


def retell(record: Model | Assessment) -> None:
    """Show a stored result's unusual notices."""
    for place in record.details.get(_UNUSUAL, ()):
        show(f"Notice: {record.notices[place]}")


@contextmanager
def study_warnings(given: Sequence[str]) -> Iterator[list[str]]:
    """Collect, instead of showing, the notices that the estimators warn of. Those are the unusual ones.

    An error carries them, and those already ``given``.
    """
    from sklearn.exceptions import ConvergenceWarning

    from q2_robregcc.estimators import StudyWarning
    from q2_robregcc.solver.kernels.jit import CacheWarning

    unusual: list[str] = []
    with warnings.catch_warnings(), explained_by(given, unusual):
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


def _running_command() -> Any:
    """The `qiime` command's click context. Its ``verbose`` is None without --verbose or --quiet."""
    if "click" not in sys.modules or sys.modules.keys().isdisjoint(("q2cli", "rachis_cli")):
        return None
    return sys.modules["click"].get_current_context(silent=True)


def _print_all(lines: list[str]) -> None:
    for line in lines:
        _print(line, sys.stderr)


def _print(line: str, stream: Any) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    # A cluster's ASCII locale must not cost a finished fit.
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)
