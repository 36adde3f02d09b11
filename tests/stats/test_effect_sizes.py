"""Presence, abundance, hazard ratios and pooled effects, against other solvers and planted answers."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from q2_robregcc.families.survival.loss import RiskSets
from q2_robregcc.stats.taxa.effect_sizes import (
    Regressors,
    abundance_effects,
    at_detection_limit,
    hazard_effects,
    interval,
    presence_effects,
    random_effects,
)

pytestmark = pytest.mark.filterwarnings("error")


def regressors(*columns, strata=None, within=False):
    size = len(columns[0])
    strata = np.zeros(size, int) if strata is None else strata
    return Regressors.of(np.array(columns, float), strata if within else np.arange(size), strata, within)


def coverage(found, truth):
    return np.mean((found[1] <= truth) & (truth <= found[2]))


def test_presence_is_logistic_regression_with_a_level_per_cohort():
    random = np.random.default_rng(0)
    cohorts, age = np.arange(900) % 3, random.normal(50, 10, 900)
    target = 3 * random.normal(size=900) + cohorts + age / 10
    seen = random.random((4, 900)) < expit(0.3 * target - age / 20 + cohorts - 1)
    found = presence_effects(seen, regressors(target, age, strata=cohorts))
    design = np.c_[target, age, np.eye(3)[cohorts][:, 1:]]
    solver = LogisticRegression(C=1e9, solver="newton-cg", tol=1e-8)
    np.testing.assert_allclose(found[0], [solver.fit(design, each).coef_[0, 0] for each in seen], rtol=0.02)


def test_a_taxon_that_one_class_lacks_has_haldanes_odds_ratio():
    group = np.arange(60) % 2
    seen = np.array([(group == 1) & (np.arange(60) < 40), np.ones(60, bool), np.zeros(60, bool)])
    found = presence_effects(seen, regressors(group))
    assert found[0, 0] == pytest.approx(np.log(20.5 / 10.5 / (0.5 / 30.5)), abs=1e-3) and found[1, 0] > 0
    assert np.isnan(found[:, 1:]).all()


@pytest.mark.parametrize("paired", [False, True])
def test_intervals_cover_both_parts_whatever_the_zeros(paired):
    random, group, pairs = np.random.default_rng(1), np.arange(100) % 2, np.arange(100) // 2
    seen = random.random((1500, 100)) < expit(group - 0.5)
    logs = (
        np.log(4) * group + random.normal(size=seen.shape) + paired * random.normal(size=(1500, 50))[:, pairs]
    )
    terms = regressors(group, strata=pairs if paired else None, within=paired)
    abundance = abundance_effects(seen * logs, seen, terms)
    for found, truth in ((presence_effects(seen, terms), 1), (abundance, np.log(4))):
        assert 0.93 < coverage(found, truth) < 0.98 and found[0].mean() == pytest.approx(truth, abs=0.04)


def test_abundance_is_least_squares_on_the_samples_that_have_the_taxon():
    random, cohorts = np.random.default_rng(2), np.arange(90) % 3
    target, age, reference = random.normal(size=(3, 90))
    logs, seen = 2 * target + random.normal(size=(3, 90)), random.random((3, 90)) < 0.6
    seen[1, cohorts == 0], seen[2, 2:] = False, False
    found = abundance_effects(seen * (logs - reference), seen, regressors(target, age, strata=cohorts))
    design = np.c_[target, age, np.eye(3)[cohorts]]
    for taxon, rows in enumerate(seen[:2]):
        expected = np.linalg.lstsq(design[rows], (logs[taxon] - reference)[rows], rcond=None)[0][0]
        assert found[0, taxon] == pytest.approx(expected)
    assert np.isnan(found[:, 2]).all()


def test_one_stray_sample_gives_a_class_no_abundance():
    group, logs = np.arange(40) % 2, np.random.default_rng(6).normal(size=(2, 40))
    seen = (group == 1) | (np.arange(40) < [[1], [5]])
    found = abundance_effects(seen * logs, seen, regressors(group))
    assert np.isnan(found[0]).tolist() == [True, False]


def test_the_odds_of_detection_gain_from_pairs_that_are_alike():
    """Subjects differ widely in whether they carry a taxon, which cancels within each."""
    random, group, pairs = np.random.default_rng(3), np.arange(120) % 2, np.arange(120) // 2
    seen = random.normal(0, 4, (1000, 60))[:, pairs] + random.normal(size=(1000, 120)) + group > 0
    paired = presence_effects(seen, regressors(group, strata=pairs, within=True))
    apart = presence_effects(seen, regressors(group))
    assert 0.93 < coverage(paired, paired[0].mean()) < 0.98
    assert np.mean(paired[2] - paired[1]) < 0.6 * np.mean(apart[2] - apart[1])


def test_a_taxon_of_a_few_reads_is_at_the_limit_and_one_that_is_absent_at_random_is_not():
    random = np.random.default_rng(3)
    reads = random.poisson([[500], [500], [1.5], [1], [1], [1]], (6, 200))
    reads[1] *= random.random(200) < 0.6
    assert at_detection_limit(reads / reads.sum(axis=0))[:3].tolist() == [False, False, True]


def test_hazard_ratios_maximise_the_stratified_partial_likelihood():
    random, strata = np.random.default_rng(4), np.arange(200) % 2
    own, age = random.normal(0, 3, (2, 2, 200)), random.normal(50, 10, (1, 200))
    times = random.exponential(np.exp(-0.3 * own[0, 0] - age[0] / 20 - strata))
    events, own[1, 1] = random.random(200) < 0.7, 5.0
    sets = RiskSets(times, 1.0 * events, strata)
    fitted = hazard_effects(
        own, age, lambda risks: events - sets.evaluate(risks, np.ones(200)), np.arange(200)
    )
    found = np.stack([interval(*fitted[..., term]) for term in range(2)], axis=2)
    at_risk = (times >= times[events, None]) & (strata == strata[events, None])

    def loss(coefficients):
        risks = coefficients @ np.vstack([own[0], age])
        return (np.log(at_risk @ np.exp(risks)) - risks[events]).sum()

    best = minimize(loss, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    np.testing.assert_allclose(found[0, 0], best.x[:2], atol=1e-3)
    assert found[1, 0, 0] < 0.3 < found[2, 0, 0] and np.isnan(found[:, 1, 1]).all()


def test_hazard_ratios_of_a_small_group_are_covered():
    random, group = np.random.default_rng(5), 1.0 * (np.arange(200) < 40)
    found = []
    for _ in range(200):
        times = random.exponential(0.2**-group)
        sets = RiskSets(np.minimum(times, 1.5), 1.0 * (times < 1.5), np.zeros(200, int))
        residuals = lambda risks, sets=sets: sets.events - sets.evaluate(risks, np.ones(200))  # noqa: E731
        found.append(
            hazard_effects(group[None, None], np.empty((0, 200)), residuals, np.arange(200))[:, 0, 0]
        )
    assert 0.92 < coverage(interval(*np.array(found).T), np.log(0.2)) < 0.99


def test_random_effects_are_those_of_statsmodels():
    """``combine_effects(effects, errors**2, method_re="dl", use_t=True)``, in its release 0.14."""
    effects = np.array([[0.9, 0.1, 1.6, -0.3, 0.7, np.nan], [1, 1, 1, 1, 1, 1], [1, *[np.nan] * 5]]).T
    found = random_effects(effects, np.array([[0.2, 0.3, 0.5, 0.25, 0.4, 0.1]] * 3).T)
    np.testing.assert_allclose(found[:, 0], [0.53975988, -0.3447609, 1.42428066, 0.81012969], rtol=1e-5)
    np.testing.assert_allclose(found[[0, 3], 1], [1, 0], atol=1e-9)
    assert found[1, 1] < 0.9 and np.isnan(found[:, 2]).all()
