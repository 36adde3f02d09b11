"""The finished results, as the formats store them and the plots draw them.

Every number is in the outcome's units (its natural log under ``log_outcome``), and coefficients are
per natural-log unit of abundance.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice, stored_notices
from q2_robregcc.records.layouts import TUNED_SETTINGS, layout
from q2_robregcc.records.verdict import (
    LEVEL,
    TESTED_RATIO,
    UNITS_NEEDED,
    UNTESTED,
    Check,
    Gain,
    decide,
    is_tested,
    over_best_baseline,
)
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.table.abundances import TableCoding

# How a model's penalty was chosen.
CROSS_VALIDATION, CRITERION, FIXED = "cross-validation", "criterion", "fixed"


BASELINE = "baseline"  # in the details of a study of change: the ``column`` and ``level`` of the baselines
SUBJECT_COUNT = "subject_count"  # in a model's details, if they were named; earlier releases lack it


def _complete(record: Model | Assessment) -> None:
    """Fill in what a record from an earlier release does not say."""
    added = {**layout(record.family).added_settings, **(TUNED_SETTINGS if "folds" in record.settings else {})}
    lacking = {name: value for name, value in added.items() if name not in record.settings}
    given = CRITERION if record.settings.get("strength") is None else FIXED
    vars(record).update(
        settings=record.settings | lacking,
        notices=stored_notices(record.notices),
        defaulted=(*record.defaulted, *lacking),
        tuning=record.tuning or (CROSS_VALIDATION if "folds" in record.settings else given),
    )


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
class Model:
    """A fitted model.

    Attributes
    ----------
    version
        The release that made it.
    settings
        The estimator's parameters, less ``subcompositions``, ``taxonomy``, ``n_jobs`` and ``verbose``.
    outcome, subject
        The names of those metadata columns.
    constraint
        The rank or the column that gave the subcompositions; None for one zero sum.
    covariate_coefficients
        By the names in ``covariate_coding.names``.
    final_fit
        What the final coefficients are: ``penalized``, ``scaled-lasso`` (two-stage), or the calibrated
        refit's choice of ``sparse`` (least squares on a few features) or ``dense`` (shrunken, many).
    scale
        The inliers' noise level.
    cutoff
        A sample is an outlier when its ``standardized`` residual is beyond ± this. None when the verdict
        comes from the mean shift (``refit="none"``) or there is no verdict (``penalty="non-robust"``).
    r_squared
        The paper's in-sample R², with the mean shift subtracted. Not predictive power.
    features
        A row per feature of the table, by ID: ``label`` (short, unique), ``lineage`` ("" if unknown),
        ``group`` (its subcomposition; "" if unconstrained or not modelled), ``modelled`` (bool),
        ``coefficient``, ``penalized``.
    samples
        A row per sample in the fit, by ID: ``observed``, ``fitted``, ``residual``, ``mean_shift``,
        ``outlier`` (bool), ``p_value`` (adjusted for the number of samples), ``standardized``,
        ``high_leverage`` (bool: an extreme composition), ``possible_swap`` (a sample ID, or ""), and
        ``balance`` (positive against negative features; NaN unless both kinds are selected).
    family
        The kind of outcome.
    tuning
        How the penalty was chosen: by ``cross-validation``, by a ``criterion``, or ``fixed`` by the user.
    details, tables
        Further results by name: values that JSON can hold, and data frames.
    defaulted
        The settings that the release which made the model did not have. They say what it did.
    """

    version: str
    settings: dict[str, Any]
    outcome: str
    subject: str | None
    constraint: str | None
    table_coding: TableCoding
    covariate_coding: CovariateCoding
    intercept: float
    covariate_coefficients: dict[str, float]
    final_fit: str
    scale: float
    cutoff: float | None
    r_squared: float
    converged: bool
    features: pd.DataFrame
    samples: pd.DataFrame
    path: SolutionPath
    notices: tuple[Notice, ...]
    family: str = "numeric"
    tuning: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    defaulted: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _complete(self)

    @property
    def rank(self) -> str | None:
        """At which the features were summed, so that ``features`` lists taxa; None if they were not."""
        return self.table_coding.composition.rank


@dataclass(frozen=True, eq=False)
class Assessment:
    """Whether a procedure predicts, beats chance, and gives stable findings.

    Attributes
    ----------
    settings
        As ``Model.settings``, with ``outer_folds``, ``permutations`` and ``resamples`` as asked for.
    error, baseline_error, nonrobust_error
        Held-out mean absolute error of the procedure, of ignoring the microbiome (the median, or the
        covariates alone), and of the same procedure with ``penalty="non-robust"``.
    robust_r2, baseline_robust_r2, nonrobust_robust_r2
        1 − (their held-out error ÷ the held-out error of the median)².
    rcv_statistic, nonrobust_rcv_statistic
        The paper's out-of-sample statistic. It compares two scales and says nothing of prediction.
    p_value
        Of the permutation test; NaN when no permutation was asked for.
    null_ratios
        The held-out error ÷ the baseline's for each permutation that was run; the test may stop early. They
        are compared with ``tested_ratio``.
    samples
        A row per sample of the table, by ID, NaN for those left out: ``observed``, ``prediction``,
        ``baseline``, ``nonrobust`` (all held out), ``fold``, ``outlier_frequency``.
    features
        A row per feature of the table, by ID: ``coefficient`` (on all samples), ``selection_frequency``,
        ``positive_frequency``, ``negative_frequency``, and the 5%, 50% and 95% points of the coefficient
        over the resamples, ``low``, ``median`` and ``high``. All but the first are NaN without resamples.
    family, tuning, details, tables, defaulted
        As in ``Model``.
    """

    version: str
    settings: dict[str, Any]
    outcome: str
    subject: str | None
    covariates: tuple[str, ...]
    error: float
    baseline_error: float
    nonrobust_error: float
    robust_r2: float
    baseline_robust_r2: float
    nonrobust_robust_r2: float
    rcv_statistic: float
    nonrobust_rcv_statistic: float
    p_value: float
    null_ratios: tuple[float, ...]
    samples: pd.DataFrame
    features: pd.DataFrame
    notices: tuple[Notice, ...]
    family: str = "numeric"
    tuning: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    defaulted: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _complete(self)

    @property
    def verdict(self) -> str:
        """``predicts``, ``slight``, ``no-evidence``, ``untested`` or ``confounded``, as in the report."""
        if UNITS_NEEDED in self.details:
            return UNTESTED
        return decide(self.gain, self.checks, self.p_value <= LEVEL if is_tested(self) else None)

    @property
    def gain(self) -> Gain:
        """The share of the baseline's error that the microbiome removes, over several splits into folds."""
        if "gain" in self.details:
            return over_best_baseline(Gain(**self.details["gain"]), self.checks)
        plain = 1 - self.error / self.baseline_error if self.baseline_error > 0 else 0.0
        return Gain(plain, np.nan, np.nan, plain)

    @property
    def tested_ratio(self) -> float:
        """The real outcome's counterpart of ``null_ratios``: the quick fits', or in 0.2.0, 1 − ``gain``."""
        return float(self.details.get(TESTED_RATIO, 1 - self.gain.value))

    @property
    def checks(self) -> tuple[Check, ...]:
        """The gain again, allowing for each thing in this study that could pass for a signal."""
        return tuple(map(Check.from_dict, self.details.get("checks", ())))

    @property
    def predictions(self) -> np.ndarray:
        """Each sample's prediction from a fit that never saw it, or its subject."""
        return self.samples["prediction"].to_numpy()

    @property
    def outlier_frequency(self) -> np.ndarray:
        """Per sample, the share of the resamples holding it that flag it."""
        return self.samples["outlier_frequency"].to_numpy()

    @property
    def selection_frequency(self) -> np.ndarray:
        """Per feature, the share of the resamples that select it."""
        return self.features["selection_frequency"].to_numpy()

    @property
    def numerator(self) -> list[str]:
        """The balance's upper side: the features with a positive coefficient."""
        return list(self.features.index[self.features["coefficient"] > 0])

    @property
    def denominator(self) -> list[str]:
        """The balance's lower side: the features with a negative coefficient."""
        return list(self.features.index[self.features["coefficient"] < 0])
