"""What a user gives to a fit: the data, and how they are to be read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of ``fit``, in whichever form the user had them. ``subjects`` are its ``groups``."""

    X: Any
    y: Any
    covariates: Any = None
    subjects: Any = None
    cohorts: Any = None
    baseline: Any = None
    clusters: Any = None
    periods: Any = None
    by: Any = None
    visits: Any = None
    load: Any = None

    def arguments(self) -> dict[str, Any]:
        """By the names under which ``fit`` and ``assess`` take them."""
        return {"groups" if name == "subjects" else name: value for name, value in vars(self).items()}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The estimators' parameters that decide how a request becomes a study."""

    subcompositions: Any = None
    reference_levels: Mapping[str, Any] | None = None
    taxonomy: Any = None
    rank: str | None = None
    keep_table: bool = False
    within: bool = False
