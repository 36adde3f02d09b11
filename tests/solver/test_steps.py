"""The small steps around the solver, each against its definition."""

import threading
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from benchmarks.studies import real_study
from q2_robregcc.families.numeric.calibrated.verdict import judge
from q2_robregcc.families.numeric.path import fit_path, penalty_grid
from q2_robregcc.families.numeric.problem import standardise
from q2_robregcc.families.numeric.published.initial import initial_estimate
from q2_robregcc.families.numeric.published.penalties import elastic_net, lasso
from q2_robregcc.families.numeric.published.tuning import rcv_curve
from q2_robregcc.families.numeric.record import possible_swaps
from q2_robregcc.families.numeric.scale import m_scale
from q2_robregcc.families.numeric.sparse_fit import sparse_fit
from q2_robregcc.solver.design import make_design
from q2_robregcc.solver.workers import Workers
from q2_robregcc.study.sampling import Sampling, deal_folds


def planted(seed, n=100, p=12):
    random = np.random.default_rng(seed)
    logs = random.standard_normal((n, p))
    return logs, 2 * logs[:, 0] - 1.5 * logs[:, 1] - 0.5 * logs[:, 2] + 0.3 * random.standard_normal(n)


def test_m_scale_solves_its_equation_and_resists_outliers():
    residuals = np.random.default_rng(0).standard_normal(4000)
    root = brentq(lambda s: np.mean(1 - np.maximum(1 - (residuals / 1.548 / s) ** 2, 0) ** 3) - 0.5, 0.1, 10)
    assert m_scale(residuals)[0] == pytest.approx(root)
    assert root == pytest.approx(1, abs=0.05)
    residuals[:1600] = 1e9
    assert m_scale(residuals)[0] < 3


def test_initial_estimate_sees_through_a_cluster_of_bad_leverage():
    logs, outcome = planted(0)
    logs[:15, 0] += 6
    outcome[:15] -= 5
    problem = standardise(make_design(logs, np.zeros(12, int)), outcome)
    initial = initial_estimate(problem, Workers(problem.design))
    assert not initial.clean[:15].any()
    assert (np.abs(initial.errors[:15]) > 5 * initial.tolerance).all()


def test_sparse_fit_is_least_squares_on_the_planted_features():
    logs, outcome = planted(1)
    problem = standardise(make_design(logs.copy(), np.zeros(12, int)), outcome)
    coefficients = sparse_fit(problem, np.ones(100, bool), np.ones(13))[: problem.p] * problem.outcome_scale
    ratios = np.column_stack([logs[:, :2] - logs[:, [2]], np.ones(100)])
    first, second, _ = np.linalg.lstsq(ratios, outcome, rcond=None)[0]
    np.testing.assert_allclose(coefficients, [first, second, -first - second] + [0] * 9, atol=1e-6)


def test_rcv_curve_follows_the_papers_recipe():
    logs, outcome = planted(2)
    outcome[:8] += 5
    problem, folds = standardise(make_design(logs, np.zeros(12, int)), outcome), np.arange(100) % 5
    penalty = elastic_net(problem, 0.95, initial_estimate(problem, Workers(problem.design)))
    paths = [fit_path(problem, penalty, penalty_grid(problem, penalty), folds != k) for k in range(5)]
    curve = rcv_curve(paths, folds, 50)
    for step in (0, curve.minimum, curve.error.size - 1):
        scores = []
        for k, path in enumerate(paths):
            residuals = problem.residuals(path.coefficients[step])
            scaled = residuals[folds == k] / np.sqrt(
                np.mean((residuals - path.shifts[step])[folds != k] ** 2)
            )
            clean = scaled[
                np.abs(scaled - np.median(scaled)) <= 2 * 1.483 * stats.median_abs_deviation(scaled)
            ]
            scores.append(abs(clean.std(ddof=1) - 1))
        assert (curve.error[step], curve.standard_error[step]) == pytest.approx(
            (np.mean(scores), stats.sem(scores))
        )
    within = curve.error <= curve.error.min() + curve.standard_error[curve.minimum]
    assert (curve.minimum, curve.one_se) == (curve.error.argmin(), np.flatnonzero(within)[0])


@pytest.mark.parametrize("n", [12, 50, 300])
def test_verdicts_keep_their_level_on_normal_errors(n):
    errors = np.random.default_rng(n).standard_normal((3000, n))
    assert 0.035 < np.mean([judge(row, None, 0, 0.05).outliers.any() for row in errors]) < 0.07


def test_outliers_do_not_mask_each_other_and_agree_with_the_cutoff():
    errors = np.random.default_rng(0).standard_normal(100)
    errors[:25] = np.linspace(5, 6, 25)
    verdict = judge(errors, None, 0, 0.05)
    assert np.flatnonzero(verdict.outliers).tolist() == list(range(25))
    np.testing.assert_array_equal(verdict.outliers, np.abs(verdict.standardized) > verdict.cutoff)


def test_a_crowd_of_evenly_rising_outliers_cannot_hide():
    errors = np.r_[np.linspace(3.2, 7, 40), stats.norm.ppf(np.linspace(0.005, 0.995, 160))]
    outliers = judge(errors, None, 0, 0.05).outliers
    assert outliers[:40].sum() >= 30 and not outliers[40:].any()


def test_folds_are_even_keep_subjects_whole_and_ignore_row_order():
    random = np.random.default_rng(0)
    key, subjects, order = random.random(60), random.integers(25, size=60), random.permutation(60)
    folds = deal_folds(Sampling.of(subjects), 5, [key], np.random.default_rng(1))
    assert all(folds[i] == folds[j] for i, j in combinations(range(60), 2) if subjects[i] == subjects[j])
    assert np.ptp(np.bincount(folds)) <= np.bincount(subjects).max()
    np.testing.assert_array_equal(
        deal_folds(Sampling.of(subjects[order]), 5, [key[order]], np.random.default_rng(1)), folds[order]
    )
    assert sorted(deal_folds(Sampling(np.arange(key.size)), 5, [key], random)[np.argsort(-key)[:5]]) == list(
        range(5)
    )


def test_only_pairs_that_both_fit_are_possible_swaps():
    fitted, outcome = np.array([0.0, 10, 20, 30, 5]), np.array([10.2, -0.3, 40, 20, 5])
    partners = possible_swaps(outcome, outcome - fitted, np.array([True, True, True, True, False]), 1.0)
    assert partners.tolist() == [1, 0, -1, -1, -1]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_threads_give_the_serial_result(n_jobs, monkeypatch):
    logs, outcome = planted(3)
    problem = standardise(make_design(logs, np.zeros(12, int)), outcome)
    serial = initial_estimate(problem, Workers(problem.design))
    monkeypatch.setattr("q2_robregcc.solver.workers._SMALL", 0)
    workers = Workers(problem.design, n_jobs)
    np.testing.assert_array_equal(initial_estimate(problem, workers).errors, serial.errors)
    # Only the main thread hears Ctrl-C, so it must stay free.
    threads = workers.map(lambda _: threading.current_thread(), range(4))
    assert threading.main_thread() not in threads


def test_an_interrupt_stops_the_kernels():
    logs, outcome = planted(3)
    problem = standardise(make_design(logs, np.zeros(12, int)), outcome)
    with pytest.raises(KeyboardInterrupt), Workers(problem.design, 2):
        raise KeyboardInterrupt
    path = fit_path(problem, lasso(problem, 1.0), np.array([0.01]))
    assert not path.converged.any() and not path.coefficients[:, :12].any()


def test_the_initial_estimate_is_no_interpolation_where_features_far_outnumber_samples(data_dir):
    table, outcome, _ = real_study("soils88")
    logs = np.log(table.to_numpy() / table.to_numpy().sum(axis=1, keepdims=True) + 7e-4)
    problem = standardise(make_design(logs, np.zeros(logs.shape[1], int)), outcome)
    initial = initial_estimate(problem, Workers(problem.design))
    assert np.count_nonzero(initial.fit.coefficients) < 0.9 * initial.clean.sum()
    assert initial.fit.scale > 0.05
