"""A fit → the model record, in the user's units and under the user's IDs."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.families.numeric.intervals import depth_drift, numeric_inference, with_held_out_errors
from q2_robregcc.families.numeric.leverage import high_leverage
from q2_robregcc.families.numeric.notices import fit_notices
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.families.numeric.published.tuning import Tuned
from q2_robregcc.families.recording import make_model, path_entries, path_steps, tuned_path, with_intervals
from q2_robregcc.families.shapes import by_table_feature
from q2_robregcc.records.model import CRITERION, CROSS_VALIDATION, FIXED, Model
from q2_robregcc.records.model_parts import NoiseShape, ReportedPath, SolutionPath, TunedPenalty
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import log_proportions


def build_model(study: Study, fit: NumericFit, settings: dict[str, Any]) -> Model:
    problem, tuned, full = fit.problem, fit.tuned, fit.full or fit
    noise = fit.refit.verdict.noise
    rcv_folds = None
    penalty = None
    if tuned is not None:
        path, chosen = tuned.path, tuned.chosen
        penalized = by_table_feature(
            study, fit.design, path.coefficients[chosen, : problem.p] * problem.outcome_scale
        )
        unexplained, shifts = path.residuals[chosen] - path.shifts[chosen], _shifts(problem, tuned)[chosen]
        stored = _path(study, fit, tuned)
        if tuned.curve:
            rcv_folds = min(settings["folds"], study.sampling.count)
    elif fit.refit.curve_path is not None:  # The published procedure's results are then the curves' own.
        curves, chosen = fit.refit.curve_path
        residuals = problem.residuals(full.refit.coefficients)
        penalized, unexplained = full.predictor.coefficients, residuals * ~fit.outliers
        shifts = (residuals * problem.outcome_scale + problem.excess) * fit.outliers
        values = fit.basis.by_taxon(curves.coefficients[:, 0]) * problem.outcome_scale
        stored = tuned_path(study, fit.basis, curves, chosen, values, problem.outcome_scale**2)
        penalty = TunedPenalty(folds=len(curves.best.steps) - 1)
    else:
        raise ValueError("A brief fit has no path to record.")
    given = CRITERION if settings.get("strength") is None else FIXED
    model = make_model(
        study,
        fit,
        {"coefficient": fit.predictor.coefficients, "penalized": penalized},
        fit_notices(study, full, tuned, settings),
        settings=settings,
        final_fit=fit.refit.kind,
        scale=fit.refit.verdict.scale * problem.outcome_scale,
        cutoff=fit.refit.verdict.cutoff,
        r_squared=float(1 - np.mean(unexplained**2)),
        samples=_samples(study, fit, shifts, settings),
        path=stored,
        family="numeric",
        tuning=CROSS_VALIDATION if tuned is None or tuned.curve else given,
        reported=_reported_path(study, fit),
        tuned=penalty,
        rcv_folds=rcv_folds,
        drift=depth_drift(study, fit),
        noise=None if noise is None else NoiseShape(noise.shape, tuple(map(float, noise.cutoffs))),
    )
    inference = numeric_inference(study, full, robust=settings["penalty"] != "non-robust")
    return with_held_out_errors(with_intervals(model, inference), study, fit)


def _samples(study: Study, fit: NumericFit, shifts: np.ndarray, settings: dict[str, Any]) -> pd.DataFrame:
    problem, refit, verdict = fit.problem, fit.refit, fit.refit.verdict
    ids, residuals = np.array([*study.sample_ids, ""], object), problem.residuals(refit.coefficients)
    inliers = ~verdict.outliers if not verdict.outliers.all() else verdict.outliers
    # What a signature leaves unexplained would hide the evidence.
    full = (fit.full or fit).refit.coefficients
    swaps = possible_swaps(problem.outcome, problem.residuals(full), verdict.outliers, verdict.scale)
    columns = {
        "observed": study.outcome.values,
        "fitted": problem.fitted(residuals),
        "residual": residuals * problem.outcome_scale + problem.excess,
        "mean_shift": shifts,
        "outlier": verdict.outliers,
        "p_value": verdict.p_values,
        "standardized": verdict.standardized + problem.excess / (verdict.scale * problem.outcome_scale),
        "high_leverage": high_leverage(fit.design, full if fit.basis is fit.design else np.zeros(0), inliers),
        "possible_swap": ids[swaps],
        "balance": _balance(study, fit),
        "unusual": verdict.unusual(settings["outlier_level"]),
        "p_value_normal": verdict.normal_p_values,
    }
    if verdict.noise is not None:
        columns["expected"] = verdict.noise.expected
    return pd.DataFrame(columns, index=ids[:-1])


def _shifts(problem: Problem, tuned: Tuned) -> np.ndarray:
    """Along the path, in the user's units."""
    return tuned.path.shifts * problem.outcome_scale + problem.excess * (tuned.path.shifts != 0)


def _balance(study: Study, fit: NumericFit) -> np.ndarray:
    """√(kl / (k + l)) × (the mean log of the k positive features − that of the l negative ones)."""
    coefficients = fit.refit.coefficients[: fit.problem.p]
    above, below = np.flatnonzero(coefficients > 0), np.flatnonzero(coefficients < 0)
    if not above.size or not below.size or fit.basis is not fit.design:
        return np.full(fit.problem.n, np.nan)
    logs = [
        log_proportions(study.table, fit.table.coding, fit.design.columns[side], study.baselines)
        for side in (above, below)
    ]
    ratio = logs[0].mean(axis=1) - logs[1].mean(axis=1)
    return np.sqrt(above.size * below.size / (above.size + below.size)) * ratio


def _path(study: Study, fit: NumericFit, tuned: Tuned) -> SolutionPath:
    path, curve, problem = tuned.path, tuned.curve, fit.problem
    scores = np.full((2, path.penalties.size), np.nan)
    if curve is not None:
        scores[:, : curve.error.size] = curve.error, curve.standard_error
    features, unit = np.array(study.feature_ids, object)[fit.design.columns], problem.outcome_scale
    return SolutionPath(
        path_steps(path.penalties, path.converged, *scores),
        path_entries(path.coefficients[:, : problem.p] * unit, features),
        path_entries(_shifts(problem, tuned), np.array(study.sample_ids, object)),
        tuned.chosen,
        None if curve is None else curve.minimum,
        None if curve is None else curve.one_se,
    )


def _reported_path(study: Study, fit: NumericFit) -> ReportedPath | None:
    """The calibrated refit's path in the user's units; None under another refit."""
    path = fit.refit.path
    if path is None:
        return None
    unit = fit.problem.outcome_scale
    steps = path_steps(path.penalties, path.converged, path.loss * unit**2, path.standard_error * unit**2)
    steps = steps.assign(strength=path.strengths, candidates=path.candidates)
    entries = path_entries(path.coefficients * unit, np.array(study.feature_ids, object)[fit.design.columns])
    stored = SolutionPath(steps, entries, entries.iloc[:0], path.chosen, path.minimum, path.one_se)
    loss = path.reported_loss * unit**2
    return ReportedPath(stored, loss, path.folds, path.subjects_whole, int(fit.refit.used.sum()))


def possible_swaps(
    outcome: np.ndarray, residuals: np.ndarray, outliers: np.ndarray, scale: float
) -> np.ndarray:
    """Each sample's partner, or −1. Where several pairings would do, the closest fitting one is given."""
    fitted = outcome - residuals
    high, low = np.flatnonzero(outliers & (residuals > 0)), np.flatnonzero(outliers & (residuals < 0))
    first, second = (outcome[low] - fitted[high, None]) / scale, (outcome[high, None] - fitted[low]) / scale
    fits = (np.abs(first) < NUMERIC.fits) & (np.abs(second) < NUMERIC.fits)
    rows, columns = linear_sum_assignment(np.where(fits, first**2 + second**2 - 4 * NUMERIC.fits**2, 0.0))
    rows, columns = rows[fits[rows, columns]], columns[fits[rows, columns]]
    partners = np.full(outcome.size, -1)
    partners[high[rows]], partners[low[columns]] = low[columns], high[rows]
    return partners
