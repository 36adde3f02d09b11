"""The Cox fit against an independent optimum, and its measures against their definitions."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from q2_robregcc import RobustLogContrastCox
from q2_robregcc.families.survival.family import FAMILY
from q2_robregcc.families.survival.loss import RiskSets, cox_regression
from q2_robregcc.stats.survival import concordance, kaplan_meier
from q2_robregcc.study.request import Request


def planted(strata, samples=45):
    """Whole-numbered times, so most events are tied."""
    random = np.random.default_rng(strata)
    logs, age = random.standard_normal((samples, 8)), random.standard_normal((samples, 1))
    times = np.ceil(3 * random.exponential(np.exp(logs[:, 1] - logs[:, 0] - age[:, 0] / 2)))
    events = (times <= 8) & (random.random(samples) < 0.9)
    return logs, age, np.minimum(times, 8), events, np.arange(samples) % strata


def efron(risks, times, events, strata, log_sum_exp):
    """The −log partial likelihood, term by term."""
    total = 0
    for stratum, time in {*zip(strata[events], times[events], strict=True)}:
        rows = np.flatnonzero((strata == stratum) & (times >= time))
        dying = events[rows] & (times[rows] == time)
        for k in range(dying.sum()):
            total += log_sum_exp(risks[rows] + np.log(1 - dying * k / dying.sum())) - risks[rows[dying][k]]
    return total


@pytest.mark.parametrize(("strata", "mixing"), [(1, 1.0), (1, 0.01), (2, 0.5)])
def test_the_tuned_fit_is_the_optimum(strata, mixing):
    logs, age, times, events, codes = planted(strata)
    settings = FAMILY.settings.read(RobustLogContrastCox(mixing=mixing, robust=False, folds=5).get_params())
    records, cohorts = pd.DataFrame({"time": times, "event": events}), codes if strata > 1 else None
    study = FAMILY.read(Request(np.exp(logs), records, age, cohorts=cohorts), settings)
    fit = FAMILY.fit(study.stratified(), settings)
    design, (lasso, ridge) = fit.design, fit.path.penalty(fit.chosen)
    # With cohorts, the penalty is on standardised log-ratios.
    scales = design.scales / np.sqrt(np.mean(design.scales**2)) if strata > 1 else np.ones(8)
    b, a = cp.Variable(8), cp.Variable()
    loss = efron(logs @ b + age[:, 0] * a, times, events, codes, cp.log_sum_exp) / times.size
    penalty = lasso * cp.norm1(cp.multiply(scales, b)) + ridge / 2 * cp.sum_squares(cp.multiply(scales, b))
    cp.Problem(cp.Minimize(loss + penalty), [cp.sum(b) == 0]).solve()
    assert fit.converged and fit.optimum[0] > 0.1
    np.testing.assert_allclose(fit.optimum[:8], b.value, atol=1e-3)


@pytest.mark.parametrize("strata", [1, 3])
def test_without_a_penalty_it_is_the_largest_partial_likelihood(strata):
    logs, _, times, events, codes = planted(strata)
    best = minimize(lambda b: efron(logs[:, :3] @ b, times, events, codes, np.logaddexp.reduce), np.zeros(3))
    sets, weights = RiskSets(times, 1.0 * events, codes), np.ones(times.size)
    values, _ = cox_regression(sets, weights, logs[:, :3].T, np.zeros(3), np.zeros(3))
    np.testing.assert_allclose(values, best.x, atol=1e-4)


def test_a_weight_of_zero_is_as_if_the_sample_were_gone():
    logs, _, times, events, codes = planted(2)
    kept = np.arange(times.size) % 5 > 0
    terms = RiskSets(times, 1.0 * events, codes).evaluate(logs[:, 0], 1.0 * kept, likelihood=True)
    expected = efron(logs[kept, 0], times[kept], events[kept], codes[kept], np.logaddexp.reduce)
    assert terms[kept].sum() == pytest.approx(expected)


def test_concordance_counts_the_pairs_whose_order_is_known():
    logs, _, times, events, codes = planted(2)
    risks = logs[:, 0].round()
    credit = [
        (1 + np.sign(risks[i] - risks[j])) / 2
        for i in np.flatnonzero(events)
        for j in np.flatnonzero(codes == codes[i])
        if times[i] < times[j] or (times[i] == times[j] and not events[j])
    ]
    found = concordance(times, 1.0 * events, risks, np.arange(times.size), codes)
    assert found.lower < found.estimate == pytest.approx(np.mean(credit))


def test_kaplan_meier_by_hand():
    curve = kaplan_meier(np.array([1.0, 2, 2, 3, 5]), np.array([1.0, 0, 1, 1, 0]))
    np.testing.assert_allclose(curve, [0.8, 0.6, 0.3, 0.3])
