"""A numeric fit's intervals: for its coefficients, and for new samples' outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from q2_robregcc.families.numeric.calibrated.verdict import judge
from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.notices import Notice
from q2_robregcc.records.model import Model
from q2_robregcc.records.model_parts import Drift
from q2_robregcc.stats.intervals import Inference, coefficient_intervals
from q2_robregcc.stats.working_model import Subjects
from q2_robregcc.study.ordering import id_ranks
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.depths import apparent_depths, redrawn


def numeric_inference(study: Study, fit: NumericFit, robust: bool) -> Inference:
    """Huber's scores, without the samples far from the fit. A non-robust fit trusts every sample here too."""
    problem, verdict = fit.problem, fit.refit.verdict
    residuals = problem.residuals(fit.refit.coefficients)
    scores, curvatures = residuals, np.ones(problem.n)
    if robust:
        sizes, cut = np.abs(verdict.standardized), NUMERIC.clipped * verdict.scale
        kept = sizes <= max(NUMERIC.left_out, np.median(sizes))
        scores = np.clip(residuals, -cut, cut) * kept
        curvatures = kept * max(np.mean(np.abs(residuals[kept]) <= cut), 0.5)
    return coefficient_intervals(
        features=fit.design.features,
        subcompositions=fit.design.groups,
        covariates=study.own_covariates,
        coefficients=fit.predictor.coefficients[fit.design.columns] / problem.outcome_scale,
        predictor=(problem.outcome - residuals) * problem.outcome_scale,
        scores=scores * problem.outcome_scale,
        curvatures=curvatures,
        levels=study.sampling.levels,
        strata=study.sampling.strata,
    )


_TABLE = "held-out-errors"
_JITTER = 1e-9


def with_held_out_errors(model: Model, study: Study, fit: NumericFit) -> Model:
    """Add the errors of all samples but the clear outliers: an interval is for a sound measurement.

    They are enlarged, since the model and its penalty were chosen for making these very errors small.
    """
    if fit.held_out is None:  # These refits flag sound samples too, so their errors are tested afresh.
        errors, level = _left_out_errors(study, fit), model.settings["outlier_level"]
        scaled = errors / fit.problem.outcome_scale
        sound = ~(
            fit.outliers & judge(scaled, fit.problem.untied, 0, level, study.sampling.shared_units).outliers
        )
    else:
        errors, sound = study.outcome.values - fit.held_out, ~fit.outliers
    if strata := study.strata:  # A new sample's intercept is not known, and adds to its error.
        given = study.covariates[:, strata.width :] + strata.origin
        errors = (
            errors
            + model.samples["fitted"].to_numpy()
            - fit.average(study).linear(study.table, given, study.baselines)
        )
    independent = None
    worth = float(sound.sum())
    subjects = Subjects.of(study.sampling.shared_units, sound)
    if subjects is not None:
        # So many independent errors would show the spread as well as these do.
        correlation = subjects.correlation(errors * sound)
        independent = float(sound.sum() / (1 + (subjects.typical_size - 1) * correlation**2))
        worth /= 1 + (subjects.typical_size - 1) * correlation
    errors = errors * np.sqrt(1 + NUMERIC.optimism / worth)
    table = pd.DataFrame({"error": errors[sound]}, index=model.samples.index[sound])
    return replace(model, tables={**model.tables, _TABLE: table}, independent_errors=independent)


def _left_out_errors(study: Study, fit: NumericFit) -> np.ndarray:
    """For a refit that held nothing out: the residuals were each subject, or sample, left out of it.

    For a lasso this is one Newton step on the selected features, which is nearly exact in a large study.
    """
    design, coefficients = fit.design, fit.refit.coefficients
    used = fit.refit.used & ~fit.outliers
    errors = fit.problem.residuals(coefficients) * fit.problem.outcome_scale
    rows = design.contrasts(design.leading(coefficients, 3 * int(used.sum()) // 4 - design.q)) * used[:, None]
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    basis = left[:, singular > 1e-8 * singular[0]]
    if (subjects := study.sampling.shared_units) is None:
        return errors / np.maximum(1 - np.einsum("ij,ij->i", basis, basis), _JITTER)
    order = np.argsort(subjects, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(subjects[order])) + 1):
        axes, shares, _ = np.linalg.svd(basis[own], full_matrices=False)
        errors[own] += axes @ (shares**2 / np.maximum(1 - shares**2, _JITTER) * (errors[own] @ axes))
    return errors


def depth_drift(study: Study, fit: NumericFit) -> Drift:
    """How far the predictions move when the training samples' reads are drawn again, ever fewer of them."""
    predictor, composition = fit.predictor, study.composition
    table = study.table[:: -(-study.size // NUMERIC.thinned_samples)]
    covered = np.quantile(apparent_depths(table, composition, fit.table.columns), NUMERIC.shallow)
    steps = max(int(np.log(covered) / np.log(NUMERIC.thinning) - 1e-6), 1)
    depths = covered / NUMERIC.thinning ** np.arange(steps + 1)
    covariates = np.zeros((1, len(predictor.covariate_coefficients)))
    thinned = predictor.linear(
        redrawn(table, composition, depths[1:], id_ranks(study.feature_ids)), covariates
    )
    moves = thinned.reshape(steps, -1) - predictor.linear(table, covariates)
    sizes = np.maximum.accumulate(np.r_[0, np.sqrt(np.mean(moves**2, axis=1))])
    return Drift(tuple(depths[::-1].tolist()), tuple(sizes[::-1].tolist()))


def why_no_interval(model: Model) -> str | None:
    if _TABLE in model.tables:
        return None
    return "The model holds no held-out errors, so its predictions have no interval. Fit the model again."


def with_interval(model: Model, prediction: Prediction, level: float) -> Prediction:
    """Add ``lower`` and ``upper`` to predictions that are in the outcome's own units."""
    notices, offsets = [], np.full(2, np.nan)
    if reason := why_no_interval(model):
        notices.append(Notice("no-interval", reason))
    else:
        errors, tail = model.tables[_TABLE]["error"].to_numpy(), (1 - level) / 2
        offsets = _quantiles(errors, tail)
        if model.independent_errors is not None:
            few = max(model.independent_errors - 1, 1)
            offsets *= stdtrit(few, tail) / stdtrit(max(errors.size - 1, 1), tail)
        if tail * (errors.size + 1) < 1 - 1e-9:
            notices.append(
                Notice(
                    "few-errors",
                    f"The model has the errors of only {errors.size:,} samples, too few to measure a "
                    f"{100 * level:g}% interval, so its ends are extrapolated.",
                )
            )
    if model.drift is not None and prediction.depths is not None:
        drift = np.interp(np.log(prediction.depths), np.log(model.drift.depths), model.drift.sizes)
        offsets = np.hypot(offsets, ndtri((1 - level) / 2) * drift[:, None]) * [-1, 1]
    values = prediction.values[:, None]
    ends = values * np.exp(offsets) if model.settings["log_outcome"] else values + offsets
    columns = {"lower": ends[:, 0], "upper": ends[:, 1], **prediction.columns}
    return replace(prediction, columns=columns, notices=(*prediction.notices, *notices))


def _quantiles(errors: np.ndarray, tail: float) -> np.ndarray:
    """Each end apart, as errors may be skewed. A new error is below the k-th of n with chance k/(n + 1)."""
    measured = min(max(tail, 1 / (errors.size + 1)), 0.49)
    low, high = np.quantile(errors, [measured, 1 - measured], method="weibull")
    stretch = stdtrit(NUMERIC.tail_freedom, tail) / stdtrit(NUMERIC.tail_freedom, measured)
    return stretch * np.array([min(low, 0), max(high, 0)])
