"""An action's arguments, as typed records. Fields are named as the flags and the estimators' parameters."""

from typing import Any, NamedTuple

import qiime2


class StudyRequest(NamedTuple):
    """A method gets the table and the taxonomy as views, and a pipeline as artifacts."""

    table: Any
    metadata: Any  # Only a screen can do without it, and without an outcome.
    outcome: str | None
    taxonomy: Any
    covariates: list[str] | None
    reference_levels: list[str] | None
    constraint_rank: str | None
    subcompositions: qiime2.MetadataColumn | None
    subject: str | None
    rank: str | None
    keep_table: bool


class RegressionRequest(NamedTuple):
    log_outcome: bool
    penalty: str
    mixing: float
    refit: str
    outlier_level: float
    pseudocount: float | None
    min_prevalence: float
    noise: str


class ClassRequest(NamedTuple):
    outlier_level: float
    pseudocount: float | None
    min_prevalence: float


class CrossValidationRequest(NamedTuple):
    folds: int
    rule: str
    random_state: int
    n_jobs: int


class AssessmentRequest(NamedTuple):
    permutations: int
    resamples: int
    outer_folds: int


def threads(n_jobs: int | str) -> int:
    """QIIME 2 hands over 'auto', or 0, for all cores."""
    return -1 if n_jobs in (0, "auto") else int(n_jobs)


def keywords(*requests: NamedTuple) -> dict[str, Any]:
    """The requests as the keyword arguments of an estimator or of another action."""
    return {name: value for request in requests for name, value in request._asdict().items()}
