"""A notice: what was left out, converted or doubted, as a record whose text only people read."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

# The weights. A warning is raised in Python, and shown on the terminal and at the top of a page. A note is
# shown only on the page. A routine notice records an ordinary step, and goes under Methods.
ROUTINE, NOTE, WARNING = "routine", "note", "warning"


class Notice(str):
    """Its text is the string itself. Code goes by the attributes, so that any text can be reworded.

    Attributes
    ----------
    kind : str
        Such as ``"zeros-replaced"``.
    weight : {"routine", "note", "warning"}
    values : dict
        What it reports, by name, in JSON's types.
    advice : dict
        The flags that it recommends, by their names in Python. A list is added to the flag's own, and
        ``without_covariates`` names those to take away.
    """

    kind: str
    weight: str
    values: dict[str, Any]
    advice: dict[str, Any]

    def __new__(
        cls,
        kind: str,
        text: str,
        weight: str = WARNING,
        advice: Mapping[str, Any] | None = None,
        **values: Any,
    ) -> Notice:
        notice = super().__new__(cls, text)
        vars(notice).update(kind=kind, weight=weight, values=values, advice=dict(advice or {}))
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)

    def advising(self, why: str, **advice: Any) -> Notice:
        """With a last sentence that starts with ``why``, and names exactly these flags."""
        text = f"{self} {why} run again with {_flags(advice)}.".lstrip()
        return Notice(self.kind, text, self.weight, advice, **self.values, finding=str(self))

    def withdrawn(self) -> Notice:
        """Without that advice. It is empty if there was nothing else."""
        values = dict(self.values)
        return Notice(self.kind, values.pop("finding"), self.weight, None, **values)

    def for_commands(self) -> str:
        return without_arguments(self)

    def with_weight(self, weight: str) -> Notice:
        return Notice(self.kind, self, weight, self.advice, **self.values)


def without_arguments(text: str) -> str:
    """For a user of flags: ``--p-subject (groups=)`` becomes ``--p-subject``."""
    return re.sub(r"(--[pmi]-[\w-]+(?: \w+)?) \([a-z_]+(?:=[\w']*)?\)", r"\1", text)


def _flags(advice: Mapping[str, Any]) -> str:
    words = []
    for name, value in advice.items():
        values = shlex.join(map(str, value if isinstance(value, list) else [] if value is True else [value]))
        if name == "without_covariates":
            words.append(f"and without {values} among the covariates")
        else:
            words.append(f"--p-{name.replace('_', '-')} {values}".rstrip())
    added = " (beside any that you gave)" if {"covariates", "reference_levels"} & advice.keys() else ""
    return " ".join(words) + added


def once_each(*groups: Iterable[Notice]) -> tuple[Notice, ...]:
    return tuple(dict.fromkeys(notice for group in groups for notice in group))


def of_kind(notices: Iterable[Notice], *kinds: str) -> list[Notice]:
    return [notice for notice in notices if notice.kind in kinds]


def ids_in(notices: Iterable[Notice], kind: str) -> list[str]:
    """The samples that the notices of this kind are about, where they record them."""
    return [name for notice in of_kind(notices, kind) for name in notice.values.get("ids", ())]
