"""The choice of a taxonomic rank, by held-out error.

A whole fit at every rank would make an assessment several times as long, so the quick fits choose.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from q2_robregcc.evaluation.constants import RANKS
from q2_robregcc.evaluation.quick_fits import beyond_covariates, boosting, ridge
from q2_robregcc.families.base import prepare
from q2_robregcc.families.settings import Settings
from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.study.sampling import deal_folds
from q2_robregcc.study.study import Study
from q2_robregcc.study.taxonomy.ranks import described


def choose_rank(study: Study, settings: Settings) -> Study:
    """The study to fit: at the rank that was asked for or, among several, at the one that predicts best."""
    if len(study.ranks) == 1:
        return study.at_rank(next(iter(study.ranks)))
    with one_blas_thread():
        errors = _held_out_errors(study, settings)
    if not errors:
        return study.at_rank(None)  # Its fit will say what is wrong.
    least = max(min(each.sum() for each in errors.values()), 1e-300)
    ratios = {rank: each.sum() / least for rank, each in errors.items()}
    best = min(ratios, key=lambda rank: round(ratios[rank], 9))
    if None in errors:
        gains = errors[None] - errors[best]
        best = best if gains.mean() > RANKS.margin * gains.std() / np.sqrt(gains.size) else None
    listed = ", ".join(f"{rank or 'features'} {ratio:.2f}" for rank, ratio in ratios.items())
    notice = Notice(
        "rank-chosen",
        f"Held-out error chose {described(best)}. The errors of quick fits, relative to the lowest, were: "
        f"{listed}. The features stay unless a rank does clearly better.",
        ROUTINE,
    )
    chosen = study.at_rank(best)
    return replace(chosen, notices=(*chosen.notices, notice), compared=tuple(errors))


def _held_out_errors(study: Study, settings: Settings) -> dict[str | None, np.ndarray]:
    """For each rank that can be fitted, each subject's summed error."""
    if study.size > RANKS.most_samples:
        by_outcome = np.argsort(study.outcome.codes, kind="stable")
        study = study.subset(by_outcome[np.linspace(0, study.size - 1, RANKS.most_samples).astype(int)])
    response = study.outcome.response
    folds = deal_folds(study.sampling, RANKS.folds, [study.outcome.codes])

    errors = {}
    for rank in study.ranks:
        try:
            design = prepare(study.at_rank(rank), settings)[1]
        except (ValueError, MemoryError):
            continue  # Too few of its taxa are common enough, or too many for the memory.
        features, left = beyond_covariates(design, design.features.T), beyond_covariates(design, response)
        arguments = features, left, folds
        losses = (_best(ridge(*arguments)) + _best(_while_useful(boosting(*arguments)))) / 2
        errors[rank] = np.bincount(study.sampling.units, losses)
    return errors


def _losses(residuals: np.ndarray) -> np.ndarray:
    """Absolute errors resist outliers, but among several indicators they would reward overconfidence."""
    return np.abs(residuals[:, 0]) if residuals.shape[1] == 1 else np.square(residuals).sum(axis=1)


def _best(steps: Iterable[np.ndarray]) -> np.ndarray:
    """Each sample's loss at the step where their sum is least."""
    return min(map(_losses, steps), key=np.sum)


def _while_useful(steps: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    losses = []
    for residuals in steps:
        yield residuals
        losses.append(_losses(residuals).sum())
        if np.argmin(losses) + RANKS.patience < len(losses):
            return
