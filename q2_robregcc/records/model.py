"""The finished results, as the formats store them and the plots draw them.

Every number is in the outcome's units (its natural log under ``log_outcome``), and coefficients are
per natural-log unit of abundance.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.records.comparisons import no_comparisons
from q2_robregcc.records.model_parts import (
    Classes,
    CompetingHazard,
    Drift,
    FullFit,
    NoiseShape,
    ReportedPath,
    SolutionPath,
    Training,
    TunedPenalty,
)
from q2_robregcc.records.performance import Performance
from q2_robregcc.records.verdict import LEVEL, UNTESTED, Check, Gain, decide, is_tested, over_best_baseline
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.prediction.renumbering import CoOccurrence
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.table.abundances import TableCoding

# How a model's penalty was chosen.
CROSS_VALIDATION, CRITERION, FIXED = "cross-validation", "criterion", "fixed"


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A fitted model.

    Attributes
    ----------
    version
        The release that made it.
    settings
        The estimator's parameters, less ``subcompositions``, ``taxonomy``, ``n_jobs`` and ``verbose``.
    outcome
        The name of that metadata column.
    sampling
        Which samples belong together: the subjects, the cohorts and any baseline.
    constraint
        The rank or the column that gave the subcompositions; None for one zero sum.
    table_coding, covariate_coding
        How the table and the covariates were read, so that new samples are read alike.
    intercept, covariate_coefficients
        The latter by the names in ``covariate_coding.names``.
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
    converged
        Whether the solver reached every optimum.
    features
        A row per feature of the table, by ID: ``label`` (short, unique), ``lineage`` ("" if unknown),
        ``group`` (its subcomposition; "" if unconstrained or not modelled), ``modelled`` (bool),
        ``coefficient``, ``penalized``.
    comparisons
        Each feature on its own: a row per feature and question, as the manual describes.
    load
        The column of total loads, if those effects are on absolute abundance.
    samples
        A row per sample in the fit, by ID: ``observed``, ``fitted``, ``residual``, ``mean_shift``,
        ``outlier`` (bool), ``p_value`` (adjusted for the number of samples), ``standardized``,
        ``high_leverage`` (bool: an extreme composition), ``possible_swap`` (a sample ID, or ""), and
        ``balance`` (positive against negative features; NaN unless both kinds are selected).
    path, reported
        The solutions along the penalty and, for a number, those of the calibrated refit.
    notices
        What was left out, converted or doubted.
    family
        The kind of outcome: ``numeric``, ``classes`` or ``survival``.
    tuning, tuned, rcv_folds
        Whether the penalty was chosen by ``cross-validation``, by a ``criterion``, or ``fixed`` by the user;
        how that went for classes, survival or curves; and the number of folds of the published R-CV.
    tables
        Further data frames by name, such as the tests of the ``covariates``.
    classes, horizons
        A classifier's classes; the times at which survival is quoted (the first) and scored.
    competing
        The hazard of any competing events, beside each column of the table ``hazard``.
    full_fit
        For a signature, the fit that it was taken from.
    noise, independent_errors, outcome_sd
        For a number: the shape of its noise, how many independent errors the held-out ones are worth, and
        the unit of each taxon's own effect.
    drift
        For a number: what a shallow sample adds to the error of its prediction.
    own_hazards
        Whether each taxon's own effect is a log hazard ratio, rather than a log fold change.
    least_likeness, covariate_ranges
        The limits beyond which a new sample's composition or numeric covariates are unfamiliar.
    summary
        What stands for the samples in a model that holds none.
    co_occurrence
        Where the feature IDs are serial numbers, what shows whether a new table's were dealt anew.
    compared_ranks
        The ranks among which held-out error chose. None stands for the features.
    """

    version: str
    settings: dict[str, Any]
    outcome: str
    sampling: Sampling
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
    family: str
    tuning: str
    comparisons: pd.DataFrame = field(default_factory=no_comparisons)
    load: str | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    reported: ReportedPath | None = None
    tuned: TunedPenalty | None = None
    rcv_folds: int | None = None
    classes: Classes | None = None
    horizons: tuple[float, ...] = ()
    competing: dict[str, CompetingHazard] = field(default_factory=dict)
    full_fit: FullFit | None = None
    noise: NoiseShape | None = None
    independent_errors: float | None = None
    outcome_sd: float | None = None
    drift: Drift | None = None
    own_hazards: bool = False
    least_likeness: float | None = None
    covariate_ranges: dict[str, tuple[float, ...]] = field(default_factory=dict)
    co_occurrence: CoOccurrence | None = None
    compared_ranks: tuple[str | None, ...] = ()
    summary: Training | None = None

    @property
    def subject(self) -> str | None:
        """The name of the subjects' column, if any was given."""
        return self.sampling.subject

    @property
    def training(self) -> Training:
        """Summaries of the training samples, whether or not the model holds those."""
        return self.summary or Training.of(self.samples)

    @property
    def class_names(self) -> tuple[str, ...]:
        """The classes as text, the reference first. Other families have none."""
        return self.classes.names if self.classes else ()

    @property
    def reported_strength(self) -> float:
        """λ/λmax on the path that the reported coefficients come from."""
        path = self.reported.path if self.reported else self.path
        return float(path.steps["strength"].iloc[path.chosen])

    @property
    def rank(self) -> str | None:
        """At which the features were summed, so that ``features`` lists taxa; None if they were not."""
        return self.table_coding.composition.rank


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment(Performance):
    """Whether a procedure predicts, beats chance, and gives stable findings.

    Attributes
    ----------
    version, outcome, sampling, notices, family, tuning
        As in ``Model``.
    covariates
        The names of those metadata columns.
    settings
        As ``Model.settings``, with ``outer_folds``, ``permutations`` and ``resamples`` as asked for.
    error, baseline_error, nonrobust_error
        Held-out mean absolute error of the procedure, of ignoring the microbiome (the median, or the
        covariates alone), and of the same procedure with ``penalty="non-robust"``.
    robust_r2, baseline_robust_r2, nonrobust_robust_r2
        1 − (their held-out error ÷ the held-out error of the median)².
    rcv_statistic, nonrobust_rcv_statistic
        The paper's out-of-sample statistic. It compares two scales and says nothing of prediction.
    class_names, auc, accuracy, balanced_accuracy, by_class
        For classes. Each measure has the procedure's ``own``, the ``baseline``'s and the ``nonrobust`` one's,
        as in ``auc.own.estimate``.
    concordance
        Likewise, for times to an event.
    ordered, cohorts
        The share of a subject's pairs that are put in order, and each held-out cohort's score.
    gain_over_covariates, splits
        The gain as it was measured, and the number of splits into folds behind it. With 0 it is only the
        ratio of the errors above. Quote ``gain``.
    checks
        The gain again, allowing for each thing in this study that could pass for a signal.
    units_needed
        How many subjects or samples a test would take, if the study has too few.
    p_value
        Of the permutation test; NaN when no permutation was asked for.
    tested_ratio, null_ratios
        The test's statistic for the real outcome, and for each permutation that was run; the test may stop
        early. Lower is better.
    samples
        A row per sample of the table, by ID, NaN for those left out: ``observed``, ``prediction``,
        ``baseline``, ``nonrobust`` (all held out), ``fold``, ``outlier_frequency``.
    features
        A row per feature of the table, by ID: ``coefficient`` (on all samples), ``selection_frequency``,
        ``positive_frequency``, ``negative_frequency``, and the 5%, 50% and 95% points of the coefficient
        over the resamples, ``low``, ``median`` and ``high``. All but the first are NaN without resamples.
    sizes
        The held-out accuracy of signatures, a row per ``size``.
    fold_ranks
        The rank that each fold chose, if there was a choice.
    """

    version: str
    settings: dict[str, Any]
    outcome: str
    sampling: Sampling
    covariates: tuple[str, ...]
    gain_over_covariates: Gain
    splits: int
    checks: tuple[Check, ...]
    p_value: float
    tested_ratio: float
    null_ratios: tuple[float, ...]
    samples: pd.DataFrame
    features: pd.DataFrame
    notices: tuple[Notice, ...]
    family: str
    tuning: str
    sizes: pd.DataFrame | None = None
    units_needed: int | None = None
    fold_ranks: tuple[str | None, ...] = ()

    @property
    def subject(self) -> str | None:
        """The name of the subjects' column, if any was given."""
        return self.sampling.subject

    @property
    def verdict(self) -> str:
        """``predicts``, ``slight``, ``no-evidence``, ``untested`` or ``confounded``, as in the report."""
        if self.units_needed:
            return UNTESTED
        return decide(self.gain, self.checks, self.p_value <= LEVEL if is_tested(self) else None)

    @property
    def gain(self) -> Gain:
        """The share of the baseline's error that the microbiome removes, over several splits into folds."""
        return over_best_baseline(self.gain_over_covariates, self.checks)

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
