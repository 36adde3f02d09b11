"""What the estimators and the assessment ask of a family, and what its fit gives back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from q2_robregcc.families.settings import Settings
from q2_robregcc.model import Model
from q2_robregcc.runtime import NOT_CONVERGED
from q2_robregcc.solver.design import Design, make_design
from q2_robregcc.study import FilteredTable, Prediction, Predictor, Study, filter_table

_PULLED_IN = 2.5 * 1.4826  # median absolute deviations: 2.5 standard deviations


@dataclass(frozen=True, eq=False)
class Fit:
    """A family's subclass adds the evidence for the verdict, and the path that led there.

    table
        Its log proportions have been overwritten: the design has them, centred.
    predictor
        The final coefficients, in the user's units.
    held_out
        Each sample's linear predictor from the fold that held it out; None if the fit held none out.
    outliers
        The verdict on each sample.
    """

    table: FilteredTable
    design: Design
    predictor: Predictor
    held_out: np.ndarray | None
    outliers: np.ndarray
    converged: bool

    def unusual_notices(self, study: Study) -> tuple[str, ...]:
        return (*study.notices, *self.table.notices, *(() if self.converged else (NOT_CONVERGED,)))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Every sample's prediction, and the baseline's, from the fold that held it out."""

    folds: np.ndarray
    predictions: np.ndarray
    baseline: np.ndarray
    robust_baseline: np.ndarray  # fitted without the samples that the fold's fit flagged
    statistics: Sequence[float]  # ``Family.fold_statistic`` of each fold
    converged: bool
    ranks: Sequence[str | None] = ()  # at which each fold was fitted


@dataclass(frozen=True, eq=False)
class Scores:
    """A family's part of an ``Assessment``: its samples' columns, its numbers by field, and its details."""

    columns: dict[str, np.ndarray]
    numbers: dict[str, float]
    details: dict[str, Any] = field(default_factory=dict)


OwnSettings = TypeVar("OwnSettings", bound=Settings)
OwnFit = TypeVar("OwnFit", bound=Fit)


class Family(ABC, Generic[OwnSettings, OwnFit]):
    """A kind of outcome. It holds no state, so that it can be sent to other processes."""

    name: str
    settings: type[OwnSettings]

    @abstractmethod
    def read(self, X: Any, y: Any, covariates: Any, subjects: Any, settings: OwnSettings) -> Study:
        """Align, parse and check a study."""

    @abstractmethod
    def fit(self, study: Study, settings: OwnSettings) -> OwnFit:
        """The whole procedure, from filtering to the verdict."""

    @abstractmethod
    def record(self, study: Study, fit: OwnFit, settings: dict[str, Any]) -> Model:
        """The fit in the user's units and under the user's IDs. ``settings`` are those to store."""

    @abstractmethod
    def predictor(self, model: Model) -> Predictor:
        """The coefficients back from a record."""

    @abstractmethod
    def expected(self, linear: np.ndarray) -> np.ndarray:
        """Linear predictors → predictions, on the scale on which they are scored."""

    @abstractmethod
    def answer(self, model: Model, linear: Prediction) -> Prediction:
        """New samples' linear predictors → what the user is told."""

    @abstractmethod
    def baseline(self, training: Study, testing: Study) -> np.ndarray:
        """Predictions that know the covariates and ignore the microbiome."""

    @abstractmethod
    def errors(self, outcome: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        """How wrong each prediction is, from zero up."""

    @abstractmethod
    def permute(self, study: Study, random: np.random.Generator) -> np.ndarray:
        """An outcome that keeps its ties to the covariates and subjects, but has none to the microbiome."""

    @abstractmethod
    def non_robust(self, settings: OwnSettings) -> OwnSettings:
        """The same procedure, trusting every sample."""

    @abstractmethod
    def score(self, study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
        """The held-out measures that users of this family read."""

    def for_prediction(self, settings: OwnSettings) -> OwnSettings:
        """Settings that give the same coefficients sooner, for fits whose flags no user sees."""
        return settings

    def with_interval(self, model: Model, prediction: Prediction, level: float) -> Prediction:
        """Add to an ``answer`` the range that holds the outcome with this chance. By default, none."""
        return prediction

    def response(self, study: Study) -> np.ndarray:
        """Samples × numbers, such that a rank which predicts them by least squares suits the family too.

        By default an indicator per class, or the outcome with its extremes pulled in.
        """
        if study.outcome_levels:
            return np.eye(len(study.outcome_levels))[study.outcome.astype(int)]
        distances = np.abs(study.outcome - (middle := np.median(study.outcome)))
        reach = _PULLED_IN * np.median(distances) or np.quantile(distances, 0.95)
        return np.clip(study.outcome - middle, -reach, reach)[:, None]

    def fitted(self, model: Model) -> np.ndarray | None:
        """The training samples' linear predictors, where their spread says what a large change is.

        By default there are none, and a change of 1 is large, as on a logit.
        """
        return None

    def unexplained(self, study: Study) -> np.ndarray:
        """What the baseline leaves of the outcome: a value, or a row of them, per sample.

        Where predictions have a column per level of the outcome, it is each level's indicator less that.
        """
        expected = self.baseline(study, study)
        if expected.ndim == 1:
            return study.outcome - expected
        return (study.outcome[:, None] == np.arange(expected.shape[1])) - expected

    def gross_error(self, study: Study, baseline_errors: np.ndarray) -> float:
        """The error past which a larger one counts no more in the verdict. By default there is none."""
        return np.inf

    def fold_keys(self, study: Study, fit: OwnFit) -> list[np.ndarray]:
        """What the outer folds share out evenly. By default, how unusual the compositions are."""
        return [fit.design.remoteness]

    def fold_statistic(self, fit: OwnFit, testing: Study, predictions: np.ndarray) -> float:
        """A measure of one fold that needs its training fit. By default there is none."""
        return np.nan


def prepare(study: Study, settings: Settings) -> tuple[FilteredTable, Design]:
    """The first step of every family's fit."""
    table = filter_table(study, pseudocount=settings.pseudocount, min_prevalence=settings.min_prevalence)
    return table, make_design(table.log_proportions, table.groups, study.covariates, table.columns)


def by_table_feature(study: Study, design: Design, values: np.ndarray, blank: float = 0.0) -> np.ndarray:
    """A row per modelled feature → a row per feature of the table."""
    spread = np.full((len(study.feature_ids), *values.shape[1:]), blank)
    spread[design.columns] = values
    return spread


def feature_frame(study: Study, fit: Fit, **columns: np.ndarray) -> pd.DataFrame:
    """A model's ``features``: the columns that describe the table, then the family's own."""
    ids, table = np.array(study.feature_ids, object), fit.table
    groups, modelled = np.full(ids.size, "", object), np.zeros(ids.size, bool)
    groups[table.columns] = np.array([*table.group_names, ""], object)[table.groups]
    modelled[table.columns] = True
    described = {
        "label": np.array(study.labels, object),
        "lineage": np.array(study.lineages, object),
        "group": groups,
        "modelled": modelled,
    }
    return pd.DataFrame(described | columns, index=ids)
