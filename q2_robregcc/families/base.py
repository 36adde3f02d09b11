"""What the estimators and the evaluation ask of a kind of outcome."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.settings import Settings, Tuning, check_size
from q2_robregcc.families.signature import Signature, signatures
from q2_robregcc.families.tuning import Objective, TunedPath
from q2_robregcc.notices import Notice
from q2_robregcc.records.model import Model
from q2_robregcc.records.performance import Performance
from q2_robregcc.records.validation import Validation
from q2_robregcc.runtime import NOT_CONVERGED, one_blas_thread
from q2_robregcc.solver.design import Design, make_design
from q2_robregcc.stats.measures import Estimate
from q2_robregcc.study.designs import with_strata
from q2_robregcc.study.filtering import FilteredTable, filter_table
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.ordering import in_canonical_order
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.request import Request
from q2_robregcc.study.study import Study, pick
from q2_robregcc.study.wording import count

_FEWEST_NEW = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """A family's subclass adds the evidence for the flags, and the path that led there.

    table
        Its log proportions have been overwritten: the design has them, centred.
    design, basis
        The log-ratios, and what the coefficients were fitted on: the same, or for curves their ramps.
    predictor
        The final coefficients, in the user's units.
    held_out
        Each sample's linear predictor from the fold that held it out; None if the fit held none out.
    outliers
        The verdict on each sample.
    full
        For a signature, the fit without a limit. The flags and the taxa's tests are that one's.
    tuning
        None if its resamples must search for themselves.
    """

    table: FilteredTable
    design: Design
    basis: Design
    predictor: Predictor
    held_out: np.ndarray | None
    outliers: np.ndarray
    converged: bool
    full: Any = field(default=None, kw_only=True)
    tuning: Tuning | None = field(default=None, kw_only=True)

    def predict(self, study: Study) -> np.ndarray:
        """For other samples with the same columns, on the scale that the family's ``losses`` take."""
        return self.linear(study)

    def linear(self, study: Study) -> np.ndarray:
        """In a stratified study, each stratum is at its own intercept."""
        predictor, design = self.predictor, self.design
        covariates, intercepts = study.at_intercepts(design.covariate_means)
        linear = predictor.linear(study.table, covariates, study.baselines)
        if not study.strata:
            return linear
        rest = predictor.intercept + covariates @ predictor.covariate_coefficients
        # Curves are centred already.
        average = (predictor.curves is None) * design.feature_means @ predictor.coefficients[design.columns]
        return rest + average + study.strata.centred(linear - rest) + intercepts.reshape(linear.shape)

    def average(self, study: Study) -> Predictor:
        """For samples whose stratum is not known, which get the average intercept."""
        predictor, strata = self.predictor, study.strata
        if not strata:
            return predictor
        intercepts, covariates = np.split(predictor.covariate_coefficients, [strata.width])
        shift = self.design.covariate_means[: strata.width] @ intercepts - strata.origin @ covariates
        return replace(predictor, covariate_coefficients=covariates, intercept=predictor.intercept + shift)

    def statistic(self, testing: Study) -> float:
        """A measure of held-out samples that needs this fit. By default there is none."""
        return np.nan

    def notices(self, study: Study) -> tuple[Notice, ...]:
        return (*study.notices, *self.table.notices, *(() if self.converged else (NOT_CONVERGED,)))


@dataclass(frozen=True, eq=False)
class TunedFit(Fit):
    """Of a family that is fitted by the shared tuning alone, and then calibrated."""

    objective: Objective  # of the last penalised problem
    path: TunedPath
    chosen: int
    optimum: np.ndarray  # of that problem at the chosen λ


# The objective on which a fit's signatures are chosen, and what makes a fit of each.
Shortening = tuple[Objective, Callable[[Signature], Fit]]


@dataclass(frozen=True, eq=False)
class Null(ABC):
    """The model of a study that knows the covariates and ignores the microbiome."""

    study: Study

    @abstractmethod
    def predict(self, study: Study) -> np.ndarray:
        """As ``Fit.predict``: the baseline."""

    @abstractmethod
    def residuals(self) -> np.ndarray:
        """What it leaves of the outcome: a value, or a row of them, per sample."""

    def scores(self) -> np.ndarray:
        """Samples × columns: the residuals, on a scale where no outlier can decide a test."""
        return self.residuals().reshape(self.study.size, -1)

    def odds(self) -> list[np.ndarray]:
        """What ``shuffle`` needs to keep the covariates' effect; nothing if the scores can be shuffled.

        They cannot if their spread goes with the covariates, as that of labels and events does.
        """
        return []


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Every sample's prediction, and the baseline's, from the fold that held it out.

    losses
        A row each for the predictions, the baseline, one without the flagged samples, and one without
        covariates.
    statistics, ranks, extras
        Each fold's ``Fit.statistic``, the rank at which it was fitted, and what more was asked of it.
    """

    folds: np.ndarray
    predictions: np.ndarray
    baseline: np.ndarray
    losses: np.ndarray
    statistics: Sequence[float]
    converged: bool
    ranks: Sequence[str | None]
    extras: Sequence[Any] = ()


@dataclass(frozen=True, eq=False)
class Scores:
    """A family's part of an ``Assessment``: the ``columns`` of its samples, and its measures.

    ``headline`` has the measures, beside the mean loss, by which users compare models.
    """

    columns: dict[str, np.ndarray]
    performance: Performance
    headline: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class NewSamples:
    """Those that a saved model can predict, and was not fitted on. Each array has a row per sample.

    linear, baseline
        The linear predictors, and the same with every composition at the average.
    """

    columns: tuple[Column, ...]  # of the outcome
    ids: tuple[str, ...]
    units: np.ndarray
    linear: np.ndarray
    baseline: np.ndarray

    def subset(self, kept: np.ndarray) -> "NewSamples":
        rows = np.flatnonzero(kept)
        if rows.size < _FEWEST_NEW:
            raise ValueError(
                f"Only {count(rows.size, 'new sample')} can be scored, and it takes {_FEWEST_NEW} or more. "
                "To learn how the model does within its own study, use `assess`."
            )
        arrays = (each[rows] for each in (self.units, self.linear, self.baseline))
        return NewSamples(tuple(each.take(rows) for each in self.columns), pick(self.ids, rows), *arrays)

    def validation(self, measures: Mapping[str, Sequence[float]], columns: dict[str, Any]) -> Validation:
        """The result with these measures, and these columns of the samples."""
        table = pd.DataFrame(map(list, measures.values()), list(measures), list(Estimate._fields))
        samples = pd.DataFrame(columns, list(self.ids))
        return Validation(table, samples, self.units, subjects=np.unique(self.units).size)


@dataclass(frozen=True)
class Family:
    """A kind of outcome. It holds no state, so that it can be sent to other processes.

    read(request, settings)
        Align, parse and check a study.
    fit_in_full(study, settings)
        The whole procedure, from filtering to the flags, with no limit on the features.
    record(study, fit, stored_settings)
        The fit in the user's units and under the user's IDs.
    predict(model, linear, level)
        New samples' linear predictors → what the user is told, with any interval at that level.
    null(study)
        The model without the microbiome.
    losses(training, testing, predictions)
        How wrong each prediction for the testing samples is, from zero up.
    score(study, robust, non_robust)
        The held-out measures that users of this family read.
    shortening(study, fit, settings)
        How that fit becomes a signature.
    validate(model, new_samples, notices)
        A saved model's measures, and the samples that don't fit. It adds to the notices.
    """

    name: str
    settings: type[Settings]
    read: Callable[[Request, Any], Study]
    fit_in_full: Callable[[Study, Any], Fit]
    record: Callable[[Study, Any, dict[str, Any]], Model]
    predict: Callable[[Model, Prediction, float | None], Prediction]
    null: Callable[[Study], Null]
    losses: Callable[[Study, Study, np.ndarray], np.ndarray]
    score: Callable[[Study, HeldOut, HeldOut], Scores]
    shortening: Callable[[Study, Any, Any], Shortening]
    validate: Callable[[Model, NewSamples, list[Notice]], Validation]

    @one_blas_thread()
    def fit(self, study: Study, settings: Settings) -> Fit:
        """The fit to report: within any ``max_features``."""
        fit = self.fit_in_full(study, settings)
        limit = settings.max_features
        return fit if limit is None else self.shorten(study, fit, settings, [limit])[0]

    @one_blas_thread()
    def shorten(self, study: Study, fit: Fit, settings: Settings, sizes: Sequence[int]) -> list[Fit]:
        """A fit of each size. One that is short enough stays as it is, so an empty model gains no feature."""
        objective, adopt = self.shortening(study, fit, settings)
        needed = [size for size in sizes if size < np.count_nonzero(fit.predictor.weights)]
        found = dict(zip(needed, map(adopt, signatures(fit.basis, objective, needed)), strict=True))
        return [replace(found.get(size, fit), full=fit) for size in sizes]


def read_request(family: Family, request: Request, settings: Settings) -> Study:
    """The study as it is fitted: in canonical order, stratified, and large enough for its folds."""
    if request.baseline is not None:
        settings.check_baseline()
    study = with_strata(in_canonical_order(family.read(request, settings)))
    check_size(study, settings.folds)
    return study


def prepare(study: Study, settings: Settings) -> tuple[FilteredTable, Design]:
    """The first step of every family's fit."""
    table = filter_table(study, pseudocount=settings.pseudocount, min_prevalence=settings.min_prevalence)
    centred = study.strata.centred
    return table, make_design(table.log_proportions, table.groups, study.covariates, table.columns, centred)
