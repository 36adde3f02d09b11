"""An estimator's parameters, checked."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from joblib import cpu_count
from sklearn.utils import check_random_state

from q2_robregcc.solver.penalties import ROBUST_PENALTIES

_CHOICES = {
    "penalty": (*ROBUST_PENALTIES, "non-robust"),
    "refit": ("calibrated", "two-stage", "none"),
    "rule": ("min", "1se"),
}


@dataclass(frozen=True)
class Settings:
    """What the procedure needs. ``folds`` is None without cross-validation."""

    penalty: str
    mixing: float
    refit: str
    outlier_level: float
    pseudocount: float | None
    min_prevalence: float
    strength: float | None = None
    folds: int | None = None
    rule: str = "min"
    random_state: int = 0
    n_jobs: int = 1
    verbose: bool = False


def read_settings(parameters: dict[str, Any]) -> Settings:
    given = {name: value for name, value in parameters.items() if name in Settings.__dataclass_fields__}
    for name, choices in _CHOICES.items():
        if given.get(name, choices[0]) not in choices:
            raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given[name]!r}.")
    _check_share("mixing", given["mixing"], 1.0)
    _check_share("outlier_level", given["outlier_level"], 0.5)
    if given.get("strength") is not None:
        _check_share("strength", given["strength"], 1.0)
    if "folds" in given:
        check_count("folds", given["folds"], 2)
        seed, jobs = given["random_state"], given["n_jobs"]
        if isinstance(seed, Integral):
            check_count("random_state", seed, 0)
        else:
            given["random_state"] = int(check_random_state(seed).randint(np.iinfo(np.int32).max))
        if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
            raise ValueError(f"n_jobs must be a number of threads, or -1 for all cores, not {jobs!r}.")
        given["n_jobs"] = (
            1 if jobs is None else jobs if int(jobs) > 0 else max(cpu_count() + 1 + int(jobs), 1)
        )
    return Settings(**given)


def stored_settings(parameters: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """The parameters that decide the result, in JSON's types, with the seed that was really used."""
    stored = {
        name: getattr(settings, name, value)
        for name, value in parameters.items()
        if name not in ("subcompositions", "n_jobs", "verbose")
    }
    if stored["reference_levels"] is not None:
        stored["reference_levels"] = {
            str(name): _plain(level) for name, level in stored["reference_levels"].items()
        }
    return {name: _plain(value) for name, value in stored.items()}


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def _check_share(name: str, value: Any, most: float) -> None:
    if not isinstance(value, Real) or not 0 < float(value) <= most:
        raise ValueError(f"{name} must be above 0 and at most {most:g}, not {value!r}.")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
