"""Classes without the microbiome: the baseline's probabilities, and the permutations."""

from collections.abc import Callable

import numpy as np

from q2_robregcc.families.classes.calibration import logistic_regression
from q2_robregcc.families.classes.loss import LogisticLoss, log_probabilities, soft_targets
from q2_robregcc.study import Study

_SWEEPS = 50  # of offered exchanges; each reaches nearly every subject or sample


def covariate_probabilities(training: Study, covariates: np.ndarray) -> np.ndarray:
    """Samples × classes, by logistic regression on the covariates; without any, the classes' shares."""
    known, size = training.covariates, len(training.outcome)
    spread = np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), np.inf)
    free, new = (
        np.vstack([np.ones(len(given)), ((given - known.mean(axis=0)) / spread).T])
        for given in (known, covariates)
    )
    targets = soft_targets(training.outcome, len(training.outcome_levels))
    loss = LogisticLoss.weighted(targets, np.ones((1, size)))
    coefficients = logistic_regression(np.zeros((loss.predictors, size)), free, loss)[1][0]
    return np.exp(log_probabilities(coefficients @ new)).T


def permuted_labels(study: Study, random: np.random.Generator) -> np.ndarray:
    """Labels that are as plausible as the real ones, given the covariates and the subjects.

    Subjects exchange their mixtures of labels, and then each one's samples exchange labels. So a subject of
    one class stays of one class, and a matched pair stays a pair. An exchange is accepted with the odds that
    the covariates give it, which keeps a confounder's tie to the labels.
    """
    labels, units = study.outcome, np.unique(study.units, return_inverse=True)[1]
    logs = np.log(np.maximum(covariate_probabilities(study, study.covariates), 1e-300))
    sizes = np.bincount(units)
    mixtures, unit_logs = (
        np.column_stack([np.bincount(units, column) for column in values.T]) / sizes[:, None]
        for values in (np.eye(logs.shape[1])[labels], logs)
    )
    everyone = np.zeros(sizes.size, int)
    donors = _exchange(lambda at, donor: (unit_logs[at] * mixtures[donor]).sum(axis=1), everyone, random)

    # A subject's samples take evenly spaced quantiles of its donor's labels, in a random order.
    firsts, order = np.cumsum(sizes) - sizes, np.lexsort((random.random(units.size), units))
    quantiles = (np.argsort(order) - firsts[units] + random.random(sizes.size)[units]) / sizes[units]
    donor = donors[units]
    dealt = labels[np.lexsort((labels, units))][firsts[donor] + (quantiles * sizes[donor]).astype(int)]
    return dealt[_exchange(lambda at, donor: logs[at, dealt[donor]], units, random)]


def _exchange(
    merit: Callable[[np.ndarray, np.ndarray], np.ndarray], blocks: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """A permutation within ``blocks``, drawn in proportion to exp(Σ merit(place, what it is given))."""
    given = np.arange(blocks.size)
    for sweep in range(_SWEEPS):
        order = np.lexsort((random.random(blocks.size), blocks))[sweep % 2 :]
        first, second = order[: order.size // 2 * 2].reshape(-1, 2).T
        gain = merit(first, given[second]) + merit(second, given[first])
        gain -= merit(first, given[first]) + merit(second, given[second])
        accepted = (blocks[first] == blocks[second]) & (random.logistic(size=first.size) < gain)
        first, second = first[accepted], second[accepted]
        given[first], given[second] = given[second], given[first]
    return given
