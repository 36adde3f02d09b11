"""The estimators' parameters that every family has, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from sklearn.utils import check_random_state

from q2_robregcc.records.layouts import CURVES, LINEAR, SHAPES
from q2_robregcc.records.model import CROSS_VALIDATION
from q2_robregcc.study.designs import BASELINE_FLAG
from q2_robregcc.study.request import Reading
from q2_robregcc.study.study import Study
from q2_robregcc.study.taxonomy.ranks import RANK_CHOICES
from q2_robregcc.study.wording import explained_by

LEAST_SAMPLES = 8
DEFAULT_FOLDS = {"folds": 10, "outer_folds": 5}  # They give way to fewer subjects, who then have a fold each.

# benchmarks.against_release
ROUGH_FOLDS = 5
CLEAR_GAIN = 3.0  # standard errors over the empty model

Self = TypeVar("Self", bound="Settings")


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a fit found by searching, which spares its resamples the search.

    lows
        The step of least held-out loss on each path that it tried, by the path's mixing and round.
        Empty without a clear gain: the low is then luck, which the resamples must not inherit.
    used, cut
        The samples that it trusted and, for numbers, the cut of Huber's loss in the outcome's units.
    """

    lows: Mapping[tuple[float, int], int]
    used: np.ndarray | None = None
    cut: float = np.inf

    def subset(self, rows: np.ndarray) -> "Tuning":
        return self if self.used is None else replace(self, used=self.used[rows])

    def trusted(self, samples: int) -> np.ndarray:
        """All of a resample that drew too few of the trusted ones."""
        used = self.used
        return used if used is not None and 3 * used.sum() >= samples else np.ones(samples, bool)


@dataclass(frozen=True, order=True)
class Shortcuts:
    """How much of the whole procedure a fit may skip. Each level takes those below it too.

    A resample may also start from the whole study's ``tuning``. A fit with held-out samples never does, since
    that tuning has seen them.
    """

    level: int
    tuning: Tuning | None = field(default=None, compare=False)


# The fit that users see.
NO_SHORTCUTS = Shortcuts(0)
# Only the final coefficients and the flags are wanted, as in the folds of an assessment.
BRIEF = Shortcuts(1)
# The fit is one of many that are averaged, so its search may be coarser and its solution less exact.
ROUGH = Shortcuts(2)
# It is one of a screen's thousands, so it may do without the robust start too.
QUICK = Shortcuts(3)


@dataclass(frozen=True, kw_only=True)
class Settings(Reading):
    """What a fit needs. A family's subclass adds its own fields and checks.

    ``folds`` is None without cross-validation.
    """

    outlier_level: float
    pseudocount: float | None
    min_prevalence: float
    max_features: int | None = None
    shape: str = LINEAR
    folds: int | None = None
    rule: str = "min"
    random_state: int = 0
    n_jobs: int = 1
    verbose: bool = False
    shortcuts: Shortcuts = NO_SHORTCUTS

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, ("min", "1se"))
        check_share("outlier_level", self.outlier_level, 0.5)
        check_choice("rank", self.rank, (None, *RANK_CHOICES))
        check_choice("within", self.within, (True, False))
        check_choice("shape", self.shape, SHAPES)
        if self.shape == CURVES and self.subcompositions is not None:
            raise ValueError(
                "--p-shape curves (shape='curves') has no zero sums, so --p-constraint-rank and "
                "--m-subcompositions-file (subcompositions) cannot apply. Leave one of them out."
            )
        if self.max_features is not None:
            check_count("max_features", self.max_features, 2)
        if self.max_features is not None and self.rule != "min":
            raise ValueError(
                "--p-max-features (max_features) and --p-rule 1se (rule='1se') are two ways to ask for a "
                "shorter model, and a signature does not use the rule. Leave one of them out."
            )

    @property
    def tuning(self) -> str:
        """How the penalty is chosen, in the words of ``Model.tuning``."""
        return CROSS_VALIDATION

    def check_baseline(self) -> None:
        """Refuse what makes no sense for changes from a baseline."""
        refused = {
            "--p-within (within=True), which would take each subject's baseline out again": self.within,
            "--p-shape curves (shape='curves'), which are over shares, not changes": self.shape == CURVES,
        }
        for flag in filter(refused.get, refused):
            raise ValueError(f"{BASELINE_FLAG} cannot go with {flag}. Leave one of them out.")

    def non_robust(self: Self) -> Self:
        """The same procedure, trusting every sample."""
        raise NotImplementedError

    def for_prediction(self: Self) -> Self:
        """Settings that give the same coefficients sooner, for fits whose flags no user sees."""
        return self

    def roughly(self: Self) -> Self:
        """With at least the shortcuts of a rough fit, and its fewer folds."""
        folds = self.folds and min(self.folds, ROUGH_FOLDS)
        return replace(self, shortcuts=max(self.shortcuts, ROUGH), folds=folds)

    @classmethod
    def read(cls: type[Self], parameters: Mapping[str, Any]) -> Self:
        """From an estimator's parameters, with the seed drawn and the threads counted."""
        given = {each.name: parameters[each.name] for each in fields(cls) if each.name in parameters}
        if "folds" in given:
            check_count("folds", given["folds"], 2)
        for name, resolve in (("random_state", _seed), ("n_jobs", _threads)):
            if name in given:
                given[name] = resolve(given[name])
        return cls(**given)

    def stored(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters that decide the result, in JSON's types, with the seed that was really used."""
        stored = {
            name: getattr(self, name, value)
            for name, value in parameters.items()
            if name not in ("subcompositions", "taxonomy", "n_jobs", "verbose")
        }
        if self.reference_levels is not None:
            stored["reference_levels"] = {
                str(name): _plain(level) for name, level in self.reference_levels.items()
            }
        return {name: _plain(value) for name, value in stored.items()}


@dataclass(frozen=True, kw_only=True)
class TunedSettings(Settings):
    """Of a family that is fitted by the shared tuning alone."""

    folds: int = 10
    mixing: float | None = None
    robust: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("robust", self.robust, (True, False))
        if self.mixing is not None:
            check_share("mixing", self.mixing, 1)

    def non_robust(self) -> "TunedSettings":
        return replace(self, robust=False)


def _seed(seed: Any) -> int:
    if not isinstance(seed, Integral):
        return int(check_random_state(seed).randint(np.iinfo(np.int32).max))
    check_count("random_state", seed, 0)
    return int(seed)


def _threads(jobs: Any) -> int:
    if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise ValueError(f"n_jobs must be a number of threads, or -1 for all cores, not {jobs!r}.")
    return 1 if jobs is None else int(jobs) if int(jobs) > 0 else max(cpu_count() + 1 + int(jobs), 1)


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def check_share(name: str, value: Any, most: float) -> None:
    if not isinstance(value, Real) or not 0 < float(value) <= most:
        raise ValueError(f"{name} must be above 0 and at most {most:g}, not {value!r}.")


def check_size(study: Study, folds: int | None, name: str = "folds") -> None:
    samples, covariates = study.covariates.shape
    gives_way = folds == DEFAULT_FOLDS[name]
    with explained_by(study.notices):
        if folds is not None and study.sampling.count < folds and not gives_way:
            raise ValueError(
                f"There are fewer {study.sampling.noun} ({study.sampling.count}) than folds ({folds}). "
                f"Lower --p-{name.replace('_', '-')} ({name})."
            )
        if samples < LEAST_SAMPLES + covariates:
            own = study.own_covariates.shape[1]
            design = f" within {study.sampling.subject or study.sampling.cohort!r}" if study.strata else ""
            raise ValueError(
                f"The study is too small: a fit{design}{f' with {own} covariate columns' if own else ''} "
                f"needs at least {LEAST_SAMPLES + covariates} samples, but there are {samples}."
            )
        if study.sampling.count < 2:
            raise ValueError(
                "All samples are of one subject, so none can be held out. Leave the subject unset."
            )


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
