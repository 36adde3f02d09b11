"""The permutation test: do the taxa predict held-out samples better than they predict a shuffled outcome?

The real outcome and every shuffle get the same quick fits, on one design and in folds that no outcome has
chosen, so the test keeps its level whatever those fits are. That costs about as much as a few whole fits.
"""

from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from q2_robregcc.evaluation.constants import ASSESSING, STAND_INS
from q2_robregcc.evaluation.stand_ins import beyond_covariates, boosting, ridge, stepwise
from q2_robregcc.evaluation.tasks import Tasks
from q2_robregcc.families.base import Family, prepare
from q2_robregcc.families.settings import Settings
from q2_robregcc.families.shapes import basis_of
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.stats.sequential import sequential_test
from q2_robregcc.study import Study
from q2_robregcc.study.folds import deal_folds

_BATCH = 50  # outcomes in a task


class Chance(NamedTuple):
    """Ratios are of the quick fits' held-out error to the baseline's."""

    p_value: float
    ratio: float
    null_ratios: np.ndarray


def against_chance(
    family: Family, study: Study, settings: Settings, permutations: int, seed: list[int], tasks: Tasks
) -> Chance:
    if not permutations:
        return Chance(np.nan, np.nan, np.empty(0))
    numbers = range(permutations + 1)
    batches = [numbers[first : first + _BATCH] for first in numbers[::_BATCH]]

    @cache
    def pair(number: int) -> np.ndarray:
        tasks.expect(len(wanted := batches[2 * number : 2 * number + 2]))
        return np.concatenate(tasks.map(partial(_ratios, family, study, settings, seed), wanted))

    def ratio(number: int) -> float:
        return float(pair(number // (2 * _BATCH))[number % (2 * _BATCH)])

    p_value, null = sequential_test(
        lambda drawn: [ratio(number + 1) for number in drawn], ratio(0), permutations, ASSESSING.enough
    )
    return Chance(p_value, ratio(0), null)


def _ratios(family: Family, study: Study, settings: Settings, seed: list[int], numbers: range) -> np.ndarray:
    """Number 0 is the real outcome. Each gets the least error of any quick fit, at any rank on offer."""
    study, sizes = _with_wild_values_apart(study), np.bincount(study.sampling.units)
    units = study.size**2 / np.square(sizes).sum()  # of equal size, that would be worth as much
    null, least = family.null(study), np.full(len(numbers), np.inf)

    def scores(number: int) -> np.ndarray:
        outcome = null.permuted(np.random.default_rng([*seed, number])) if number else study.outcome
        return family.null(replace(study, outcome=outcome).stratified()).scores()

    with one_blas_thread():
        responses = np.stack([scores(number) for number in numbers], axis=1)
        for rank in study.levels:
            try:
                table, design = prepare(ranked := study.at_rank(rank), settings)
            except (ValueError, MemoryError):
                continue  # No fit can choose this rank either.
            count = max(ASSESSING.chance_folds, study.size // ASSESSING.fold_size)
            folds = deal_folds(study.sampling, count, [design.remoteness], np.random.default_rng(seed))
            features = beyond_covariates(design, basis_of(ranked, table, design, settings).features.T)
            left = beyond_covariates(design, responses.reshape(study.size, -1)).reshape(responses.shape)
            steps = chain(
                ridge(features, left, folds),
                boosting(features, left, folds, STAND_INS.brisk),
                stepwise(features, left, units),
            )
            errors = np.min([_squares(residuals) for residuals in steps], axis=0)
            least = np.minimum(least, (errors + 1e-12) / (_squares(left) + 1e-12))
    return least


def _with_wild_values_apart(study: Study) -> Study:
    """A code such as −999 flattens its covariate's slope. A second column, without it, restores that."""
    given = study.given_covariates
    low, middle, high = np.percentile(given, [25, 50, 75], axis=0) if given.size else np.zeros((3, 0))
    reach = np.where(high > low, STAND_INS.wild * (high - low), np.inf)
    wild = (given < low - reach) | (given > high + reach)
    return study.adjusted(np.where(wild, middle, given)[:, wild.any(axis=0)]) if wild.any() else study


def _squares(residuals: np.ndarray) -> np.ndarray:
    return np.einsum("iok,iok->o", residuals, residuals)
