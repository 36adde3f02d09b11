"""A fit → the model record, in the user's units and under the user's IDs."""

from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc import __version__
from q2_robregcc.families.base import by_table_feature, feature_frame
from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.families.numeric.published.tuning import Tuned
from q2_robregcc.families.numeric.swaps import possible_swaps
from q2_robregcc.model import CRITERION, CROSS_VALIDATION, FIXED, Model, SolutionPath
from q2_robregcc.solver.leverage import high_leverage
from q2_robregcc.study import Study
from q2_robregcc.study.wording import count, listing

_MANY_FLAGGED = 0.15


def build_model(study: Study, fit: NumericFit, settings: dict[str, Any]) -> Model:
    if (tuned := fit.tuned) is None:
        raise ValueError("A brief fit has no path to record.")
    problem, path, chosen, predictor = fit.problem, tuned.path, tuned.chosen, fit.predictor
    penalized = by_table_feature(study, fit.design, problem.in_original_units(path.coefficients[chosen])[0])
    covariates = predictor.covariate_coefficients
    unexplained = path.residuals[chosen] - path.shifts[chosen]
    return Model(
        version=__version__,
        settings=settings,
        outcome=study.outcome_name,
        subject=study.subject_name,
        constraint=None if study.subcompositions is None else "subcompositions",
        table_coding=fit.table.coding,
        covariate_coding=study.covariate_coding,
        intercept=float(predictor.intercept),
        covariate_coefficients=dict(zip(study.covariate_coding.names, covariates.tolist(), strict=True)),
        final_fit=fit.refit.kind,
        scale=fit.refit.verdict.scale * problem.outcome_scale,
        cutoff=fit.refit.verdict.cutoff,
        r_squared=float(1 - np.mean(unexplained**2)),
        converged=fit.converged,
        features=feature_frame(study, fit, coefficient=predictor.coefficients, penalized=penalized),
        samples=_samples(study, fit, tuned),
        path=_path(study, fit, tuned),
        notices=(
            *fit.unusual_notices(study),
            *fit.table.routine_notices,
            *_refit_notices(study, fit, tuned, settings),
        ),
        family="numeric",
        tuning=CROSS_VALIDATION if tuned.curve else CRITERION if settings["strength"] is None else FIXED,
    )


def _samples(study: Study, fit: NumericFit, tuned: Tuned) -> pd.DataFrame:
    problem, refit, verdict = fit.problem, fit.refit, fit.refit.verdict
    ids, residuals = np.array([*study.sample_ids, ""], object), problem.residuals(refit.coefficients)
    inliers = ~verdict.outliers if not verdict.outliers.all() else verdict.outliers
    columns = {
        "observed": study.outcome,
        "fitted": study.outcome - residuals * problem.outcome_scale,
        "residual": residuals * problem.outcome_scale,
        "mean_shift": tuned.path.shifts[tuned.chosen] * problem.outcome_scale,
        "outlier": verdict.outliers,
        "p_value": verdict.p_values,
        "standardized": verdict.standardized,
        "high_leverage": high_leverage(fit.design, refit.coefficients, inliers),
        "possible_swap": ids[possible_swaps(problem.outcome, residuals, verdict.outliers, verdict.scale)],
        "balance": _balance(fit),
    }
    return pd.DataFrame(columns, index=ids[:-1])


def _balance(fit: NumericFit) -> np.ndarray:
    """√(kl / (k + l)) × (the mean log of the k positive features − that of the l negative ones)."""
    coefficients = fit.refit.coefficients[: fit.problem.p]
    above, below = np.flatnonzero(coefficients > 0), np.flatnonzero(coefficients < 0)
    if not above.size or not below.size:
        return np.full(fit.problem.n, np.nan)
    ratio = fit.design.log_proportions(above).mean(axis=0) - fit.design.log_proportions(below).mean(axis=0)
    return np.sqrt(above.size * below.size / (above.size + below.size)) * ratio


def _path(study: Study, fit: NumericFit, tuned: Tuned) -> SolutionPath:
    path, curve, problem = tuned.path, tuned.curve, fit.problem
    scores = np.full((2, path.penalties.size), np.nan)
    if curve is not None:
        scores[:, : curve.error.size] = curve.error, curve.standard_error
    steps = {
        "strength": path.penalties / path.penalties[0],
        "lambda": path.penalties,
        "converged": path.converged,
        "cv_error": scores[0],
        "cv_se": scores[1],
    }

    def entries(values: np.ndarray, ids: np.ndarray) -> pd.DataFrame:
        step, position = np.nonzero(values)
        return pd.DataFrame(
            {"step": step, "id": ids[position], "value": values[step, position] * problem.outcome_scale}
        )

    return SolutionPath(
        pd.DataFrame(steps),
        entries(path.coefficients[:, : problem.p], np.array(study.feature_ids, object)[fit.design.columns]),
        entries(path.shifts, np.array(study.sample_ids, object)),
        tuned.chosen,
        None if curve is None else curve.minimum,
        None if curve is None else curve.one_se,
    )


def _refit_notices(study: Study, fit: NumericFit, tuned: Tuned, settings: dict[str, Any]) -> list[str]:
    verdict, notices = fit.refit.verdict, []

    def named(chosen: np.ndarray) -> str:
        return listing([study.sample_ids[row] for row in np.flatnonzero(chosen)], 10)

    if (doubtful := ~fit.refit.used & ~verdict.outliers).any():
        notices.append(
            f"The final coefficients also leave out {count(doubtful.sum(), 'sample')} with a large residual "
            f"that falls short of an outlier: {named(doubtful)}."
        )
    if settings["penalty"] == "non-robust" and (far := verdict.p_values <= settings["outlier_level"]).any():
        notices.append(
            f"The non-robust fit flags nothing, and is steered by {count(far.sum(), 'sample')} far from it: "
            f"{named(far)}. Compare with a robust penalty."
        )
    missed = fit.refit.coefficients[: fit.problem.p].any() or settings["refit"] == "none"
    if tuned.curve and missed and not tuned.path.coefficients[tuned.chosen, : fit.problem.p].any():
        notices.append(
            "R-CV chose a penalty that selects no feature. It compares scales, not predictions, so that is "
            "no evidence against a signal: go by the calibrated refit, and by `assess`."
        )
    if settings.get("strength") is not None and settings["refit"] != "none":
        notices.append(
            "The strength sets the penalised solution only: the refit chooses the final features itself. "
            "For the coefficients at this strength, read `penalized` or use --p-refit none (refit='none')."
        )
    if verdict.outliers.mean() > _MANY_FLAGGED:
        notices.append(
            f"{verdict.outliers.mean():.0%} of the samples are flagged. So many may mean a batch, a missing "
            "covariate or heavy-tailed noise rather than single errors: look for what they share before "
            "dropping them."
        )
    return notices
