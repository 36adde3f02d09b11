"""The parts of a ``Model`` that only some fits have, and its solution path."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class SolutionPath:
    """The penalised solutions from the strongest penalty down.

    Attributes
    ----------
    steps
        A row per λ, indexed from 0: ``strength`` (λ/λmax), ``lambda``, ``converged`` (bool),
        ``cv_error`` and ``cv_se`` (the R-CV curve; NaN without cross-validation).
    coefficients, shifts
        The non-zero entries only: ``step``, ``id`` (of the feature or the sample), ``value``.
    chosen
        The step that ``penalized`` and ``mean_shift`` come from.
    minimum, one_se
        The step that each R-CV rule picks; None without cross-validation.
    """

    steps: pd.DataFrame
    coefficients: pd.DataFrame
    shifts: pd.DataFrame
    chosen: int
    minimum: int | None
    one_se: int | None


@dataclass(frozen=True, eq=False)
class ReportedPath:
    """The calibrated refit's path, whose chosen step is the reported model.

    Attributes
    ----------
    path
        Its ``cv_error`` and ``cv_se`` are the elastic net's held-out Huber loss, in squared units of the
        outcome, and its further column ``candidates`` is the number of features. No sample is shifted.
    reported_loss
        The same loss, of the reported model.
    folds, subjects_whole
        How many folds measured it, and whether no subject was split between them.
    samples
        How many samples the coefficients come from.
    """

    path: SolutionPath
    reported_loss: float
    folds: int
    subjects_whole: bool
    samples: int


@dataclass(frozen=True)
class TunedPenalty:
    """How cross-validation chose the penalty of classes, survival or curves.

    Attributes
    ----------
    folds, by_cohort
        How many folds there were, and whether each held out whole cohorts.
    mixing
        The lasso's share of the penalty.
    slope
        The factor that calibrates the held-out predictions; None for a number.
    """

    folds: int
    by_cohort: bool = False
    mixing: float = 0.0
    slope: float | None = None


@dataclass(frozen=True)
class Classes:
    """A classifier's classes, the reference first.

    Attributes
    ----------
    names, labels
        The classes as text, and as the user gave them.
    intercepts, covariate_coefficients
        An entry for each class against the reference.
    cut_off
        For a page: the probability of the second class from which a sample is called one, if it was given.
    places
        For a page's view of two among several classes: their places among all, which set their colours.
    """

    names: tuple[str, ...]
    labels: tuple[Any, ...]
    intercepts: tuple[float, ...]
    covariate_coefficients: tuple[tuple[float, ...], ...]
    cut_off: float | None = None
    places: tuple[int, ...] = ()


@dataclass(frozen=True)
class CompetingHazard:
    """The competing events' cumulative ``hazards`` at a risk of 0, from each of a few ``times`` on.

    Their log hazard is the ``slope`` times the event's. Without competing events there are no times.
    """

    times: tuple[float, ...] = ()
    hazards: tuple[float, ...] = ()
    slope: float = 0.0


@dataclass(frozen=True)
class FullFit:
    """The fit without a limit, from which a signature was taken: its ``final_fit`` and its number of taxa.

    It was not ``shortened`` if it was within the limit already.
    """

    kind: str
    taxa: int
    shortened: bool


@dataclass(frozen=True)
class NoiseShape:
    """What the test of outliers took the noise for, and the standardised residuals beyond which it flags."""

    shape: str
    cutoffs: tuple[float, ...]


@dataclass(frozen=True)
class Drift:
    """How far predictions move when the training samples are thinned to each of some rising ``depths``.

    The ``sizes`` are root mean squares over the samples. The last is zero, at a depth that training covered.
    """

    depths: tuple[float, ...]
    sizes: tuple[float, ...]


@dataclass(frozen=True)
class Training:
    """What predicting and validating must know of the training samples, as summaries.

    Attributes
    ----------
    samples, counts
        How many there were, and how many of each class.
    median, fitted
        For a number: the median outcome, and evenly spaced quantiles of the fitted values.
    last_time
        For times to an event, the longest follow-up.
    """

    samples: int
    counts: dict[str, int] = field(default_factory=dict)
    median: float = np.nan
    fitted: tuple[float, ...] = ()
    last_time: float = np.nan

    @classmethod
    def of(cls, samples: pd.DataFrame) -> "Training":
        """The summaries of a model's ``samples``."""
        if "time" in samples:
            return cls(len(samples), last_time=float(samples["time"].max()))
        if "fitted" not in samples:
            return cls(len(samples), counts=samples["observed"].value_counts().to_dict())
        quantiles = np.quantile(samples["fitted"], np.linspace(0, 1, 51))
        return cls(len(samples), median=float(samples["observed"].median()), fitted=tuple(quantiles.tolist()))
