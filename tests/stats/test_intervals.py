"""The coefficients' intervals, against least squares and planted truth."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from q2_robregcc.solver.design import make_design
from q2_robregcc.stats.intervals import coefficient_intervals, q_values


def related_logs(random, samples, features):
    gradients = random.standard_normal((samples, 3)) @ random.normal(0, 0.5, (3, features))
    return gradients + random.standard_normal((samples, features))


def infer(logs, outcome, groups=None, covariates=None, subjects=None, weights=None):
    """From a fit that knows nothing."""
    n, p = logs.shape
    design = make_design(logs.copy(), np.zeros(p, int) if groups is None else groups)
    weights = np.ones(n) if weights is None else weights
    covariates = np.empty((n, 0)) if covariates is None else covariates
    return coefficient_intervals(
        design.features,
        design.groups,
        covariates,
        np.zeros(p),
        np.zeros(n),
        outcome * weights,
        weights,
        [] if subjects is None else [subjects],
    )


def covers(estimates, truth):
    return (estimates.lower <= truth) & (truth <= estimates.upper)


def test_q_values_are_benjamini_and_hochbergs():
    assert q_values(np.array([0.04, 0.01, 0.9, 0.03])) == pytest.approx([0.16 / 3, 0.04, 0.9, 0.16 / 3])


def test_a_large_study_gives_constrained_least_squares():
    random = np.random.default_rng(0)
    groups = np.array([0, 0, 0, 0, 1, 1, 2, -1, -1])
    logs, covariates = related_logs(random, 4000, 9), random.normal(50, [10, 0.01], (4000, 2))
    outcome = logs @ [2, -1, -0.5, -0.5, 1, -1, 0, 0.7, -0.4] + covariates @ [0.1, 30]
    outcome += random.standard_normal(4000)
    result = infer(logs, outcome, groups, covariates)

    basis = np.eye(11)[:, [0, 1, 2, 4, 7, 8, 9, 10]]
    basis[3, :3] = basis[5, 3] = -1
    columns = np.c_[logs, covariates] @ basis
    columns -= columns.mean(axis=0)
    exact = basis @ np.linalg.lstsq(columns, outcome - outcome.mean(), rcond=None)[0]
    errors = np.sqrt(np.diag(basis @ np.linalg.inv(columns.T @ columns) @ basis.T))
    found = {
        name: np.r_[values, result.covariates.columns()[name]]
        for name, values in result.features.columns().items()
    }
    assert np.all(np.abs(found["debiased"] - exact) <= 0.05 * errors + 1e-9)
    assert found["upper"] - found["lower"] == pytest.approx(2 * 1.96 * errors, rel=0.08, abs=1e-9)
    assert found["p_value"][6] == 1  # alone in its zero sum
    assert found["debiased"][4] == pytest.approx(-found["debiased"][5])


@pytest.mark.parametrize(("samples", "features", "size"), [(100, 40, 4), (100, 400, 400), (320, 320, 20)])
def test_planted_features_are_found_and_covered(samples, features, size):
    random = np.random.default_rng(1)
    truth = np.r_[1, -1, 1, -1, np.zeros(features - 4)]
    rows = []
    for _ in range(20):
        logs = related_logs(random, samples, features)
        found = infer(
            logs, logs @ truth + random.standard_normal(samples), np.arange(features) // size
        ).features
        passed, inside = found.q_value <= 0.1, covers(found, truth)
        false = passed[4:].sum() / max(passed.sum(), 1)
        rows.append([false, passed[:4].mean(), inside[:4].mean(), inside[4:].mean()])
    false, power, planted, others = np.mean(rows, axis=0)
    assert false < 0.17
    assert power > 0.85
    assert planted > 0.85
    assert 0.93 < others < 0.98


@pytest.mark.parametrize("sizes", [[6] * 25, [25] * 5, [60, 30, *[3] * 15]], ids=["many", "few", "uneven"])
def test_subjects_keep_the_level_that_ignoring_them_breaks(sizes):
    random, subjects = np.random.default_rng(2), np.repeat(np.arange(len(sizes)), sizes)
    rates = []
    for _ in range(30):
        logs = 2 * random.standard_normal((len(sizes), 12))[subjects] + random.standard_normal(
            (subjects.size, 12)
        )
        outcome = 2 * random.standard_normal(len(sizes))[subjects] + random.standard_normal(subjects.size)
        arm = (np.arange(len(sizes)) % 2.0)[subjects, None]
        results = [infer(logs, outcome, covariates=arm, subjects=given) for given in (subjects, None)]
        rates.append([np.mean(np.r_[r.features.p_value, r.covariates.p_value] <= 0.05) for r in results])
    allowed, ignored = np.mean(rates, axis=0)
    assert allowed < 0.08
    assert ignored > 2 * allowed


def test_noise_that_grows_with_a_feature_is_no_effect():
    random, hits = np.random.default_rng(3), 0
    for _ in range(60):
        logs = related_logs(random, 200, 10)
        logs[:, 0] = 8 * (np.arange(200) < 20)
        hits += infer(logs, random.standard_normal(200) * (1 + logs[:, 0] / 2)).features.p_value[0] <= 0.05
    assert hits <= 8


@pytest.mark.parametrize("difference", [0, 0.01])
def test_neither_of_two_look_alikes_is_named(difference):
    random = np.random.default_rng(4)
    logs = related_logs(random, 150, 30)
    logs[:, 5] = logs[:, 0] + difference * random.standard_normal(150)
    result = infer(logs, logs[:, 0] - logs[:, 1] + 0.5 * random.standard_normal(150))
    found = result.features
    assert found.q_value[1] < 1e-6
    assert found.q_value[[0, 5]].min() > 0.1
    assert covers(found, 1)[[0, 5]].all()
    assert result.stand_ins[0] == 5 or result.stand_ins[5] == 0


def test_samples_without_weight_have_no_say():
    random = np.random.default_rng(5)
    logs = related_logs(random, 80, 20)
    outcome, weights = logs[:, 0] - logs[:, 1] + random.standard_normal(80), 1.0 * (np.arange(80) >= 8)
    first, second = (infer(logs, outcome + shift * (1 - weights), weights=weights) for shift in (0, 1e3))
    assert first.features.lower == pytest.approx(second.features.lower)
    assert list(np.flatnonzero(first.features.q_value < 0.001)) == [0, 1]


def test_a_logistic_fit_is_served_by_its_scores_and_curvatures():
    random, truth, rows = np.random.default_rng(6), np.r_[0.7, -0.7, np.zeros(28)], []
    for _ in range(20):
        design = make_design(related_logs(random, 400, 30), np.zeros(30, int))
        labels = random.random(400) < expit(truth @ design.features)
        fit = LogisticRegression(C=0.05).fit(design.features.T, labels)
        predictor = fit.decision_function(design.features.T)
        chance = expit(predictor)
        arguments = fit.coef_[0], predictor, labels - chance, chance * (1 - chance)
        found = coefficient_intervals(design.features, design.groups, np.empty((400, 0)), *arguments).features
        rows.append(
            [
                fit.coef_[0, 0],
                found.debiased[0],
                np.mean(found.q_value[:2] <= 0.1),
                np.mean(found.p_value[2:] <= 0.05),
            ]
        )
    shrunken, estimate, power, false = np.mean(rows, axis=0)
    assert abs(estimate - 0.7) < 0.5 * abs(shrunken - 0.7)  # One step undoes most of the shrinkage, not all.
    assert power > 0.9
    assert false < 0.08


@pytest.mark.parametrize(("samples", "features"), [(8, 2), (8, 50), (30, 3)])
@pytest.mark.parametrize("noise", [0, 1])
def test_tiny_and_exact_studies_give_finite_answers(samples, features, noise):
    random = np.random.default_rng(7)
    logs = related_logs(random, samples, features)
    outcome = logs[:, 0] - logs[:, 1] + noise * random.standard_normal(samples)
    found = infer(logs, outcome, subjects=np.arange(samples) // 4).features
    assert np.isfinite(list(found.columns().values())).all()
    assert (found.q_value[2:] > 0.01).all()


def test_a_wide_table_needs_no_matrix_of_features_by_features():
    random = np.random.default_rng(8)
    logs = related_logs(random, 60, 8000)
    tracemalloc.start()
    infer(logs, logs[:, 0] - logs[:, 1] + random.standard_normal(60))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * logs.nbytes  # That matrix would take 133 times as much.
