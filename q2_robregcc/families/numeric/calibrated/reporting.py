"""Which step of the calibrated refit's path is reported: the best, or the one that the user asked for."""

from dataclasses import replace

import numpy as np

from q2_robregcc.families.numeric.calibrated.held_out import DenseFit, huber_loss, pruned_fit, steps_through
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.refit import Refit, RefitPath
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.numeric.sparse_fit import sparse_fit
from q2_robregcc.families.settings import BRIEF
from q2_robregcc.solver.workers import Workers


def reported(
    problem: Problem,
    best: Refit,
    dense: DenseFit,
    folds: np.ndarray,
    subjects: np.ndarray | None,
    settings: NumericSettings,
    workers: Workers,
) -> Refit:
    """Move the ``best`` refit along the ``dense`` fit's path, as the rule or the strength says.

    Its kind, its samples and its verdict stay: under a stronger penalty, outliers would hide in the signal
    that is left unexplained.
    """
    if settings.shortcuts >= BRIEF and settings.strength is None and settings.rule == "min":
        return best
    steps, chosen = dense.steps, dense.best
    if settings.strength is not None:
        steps, chosen = steps_through(problem, dense, settings.strength, folds, workers)
    minimum = steps.index(dense.steps[dense.best])
    cut = dense.plan.huber or np.inf
    losses = huber_loss(np.array([step.errors[dense.kept] for step in steps]), cut)
    loss = losses.mean(axis=1)
    standard_error = _standard_errors(losses, None if subjects is None else subjects[dense.kept])

    def coefficients(step: int) -> np.ndarray:
        if step == minimum:
            return best.coefficients
        guide = steps[step].coefficients
        if step == 0:  # λmax is approximate under Huber's loss, and can let in a trace of some features.
            return sparse_fit(problem, best.used, np.zeros_like(guide))
        return guide if best.kind == "dense" else sparse_fit(problem, best.used, guide)

    one_se = int(np.argmax(loss <= loss[minimum] + standard_error[minimum]))
    if np.count_nonzero(coefficients(one_se)[: problem.p]) > np.count_nonzero(best.coefficients[: problem.p]):
        one_se = minimum  # A stronger penalty can, rarely, keep more features.
    if settings.rule == "1se":
        chosen = one_se

    refit = best
    if chosen != minimum:
        pruned = best.kind == "sparse" and chosen > 0
        fit = pruned_fit(problem, steps[chosen], folds, workers) if pruned else steps[chosen]
        refit = replace(
            best,
            coefficients=coefficients(chosen),
            held_out_errors=fit.errors,
            converged=best.converged and fit.converged,
        )
    if settings.shortcuts >= BRIEF or refit.held_out_errors is None:
        return refit
    strengths = np.array([step.strength for step in steps])
    path = RefitPath(
        strengths=strengths,
        penalties=dense.highest * strengths,
        coefficients=np.array([coefficients(step)[: problem.p] for step in range(len(steps))]),
        candidates=np.array([np.count_nonzero(step.coefficients[: problem.p]) for step in steps]),
        converged=np.array([step.converged for step in steps]),
        loss=loss,
        standard_error=standard_error,
        chosen=chosen,
        minimum=minimum,
        one_se=one_se,
        reported_loss=float(huber_loss(refit.held_out_errors[dense.kept], cut).mean()),
        folds=np.unique(folds[folds >= 0]).size,
        subjects_whole=subjects is None or len({*zip(subjects, folds, strict=True)}) == len({*subjects}),
    )
    return replace(refit, path=path)


def _standard_errors(losses: np.ndarray, subjects: np.ndarray | None) -> np.ndarray:
    """Of each row's mean, with a subject's samples counted as one draw."""
    deviations = losses - losses.mean(axis=1, keepdims=True)
    if subjects is not None:
        codes = np.unique(subjects, return_inverse=True)[1]
        deviations = np.array([np.bincount(codes, row) for row in deviations])
    draws = deviations.shape[1]
    return np.sqrt((deviations**2).sum(axis=1) * draws / max(draws - 1, 1)) / losses.shape[1]
