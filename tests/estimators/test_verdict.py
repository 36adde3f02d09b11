"""The verdict's rules, and the checks behind it, on studies with a planted answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import pairwise_distances, silhouette_score

from benchmarks.studies import centred_log_ratios, zero_rich_counts
from q2_robregcc import RobustLogContrastCV, StudyWarning, assess
from q2_robregcc.evaluation.groupings import _silhouette
from q2_robregcc.records.verdict import Check, Gain
from q2_robregcc.simulate import simulate_classes
from q2_robregcc.study.cleaning.twins import join_twins
from q2_robregcc.study.sampling import joined

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

MODEL = RobustLogContrastCV()
QUICK = {"permutations": 0, "resamples": 0}


def gain(value, low=None, least=None):
    low, least = (value - 0.01 if given is None else given for given in (low, least))
    return {"value": value, "low": low, "high": value + 0.1, "least": least}


@pytest.fixture(scope="module")
def assessment(simulation):
    return assess(MODEL, simulation.table, simulation.truth["outcome"], **QUICK)


@pytest.mark.parametrize(
    ("found", "p_value", "checked", "verdict"),
    [
        (gain(0.3), 0.01, None, "predicts"),
        (gain(0.3), 0.01, gain(0.1), "predicts"),
        (gain(0.03), 0.01, None, "slight"),
        (gain(0.3, low=-0.02), 0.01, None, "slight"),
        (gain(0.07), 0.01, gain(0.04), "predicts"),
        (gain(0.5), 0.01, gain(0.3, low=-0.05), "predicts"),
        (gain(0.02, low=-0.02, least=-0.01), 0.01, None, "slight"),
        (gain(0.02, low=-0.02), 0.01, gain(0.003), "no-evidence"),
        (gain(0.3), 0.06, None, "no-evidence"),
        (gain(-0.1), np.nan, None, "no-evidence"),
        (gain(0.3), np.nan, None, "untested"),
        (gain(0.3), np.nan, gain(0.0), "confounded"),
        (gain(0.3), 0.01, gain(0.1, low=-0.05), "confounded"),
        (gain(0.3), 0.01, gain(0.03), "confounded"),
    ],
)
def test_the_rules(assessment, found, p_value, checked, verdict):
    checks = (Check("depth", None, None, Gain(**checked)),) if checked else ()
    settings = {**assessment.settings, "permutations": 99}
    result = replace(
        assessment, settings=settings, p_value=p_value, gain_over_covariates=Gain(**found), checks=checks
    )
    assert result.verdict == verdict


def test_the_gain_is_near_what_is_planted(simulation, assessment):
    clean = simulation.truth[simulation.truth["true_outlier"] == "no"]
    outcome = clean["outcome"]
    best = 1 - (outcome - clean["true_mean"]).abs().mean() / (outcome - outcome.median()).abs().mean()
    assert best - 0.25 < assessment.gain.low < assessment.gain.value < best
    assert assessment.checks == ()


def repeated_study(signal):
    random, subjects = np.random.default_rng(0), np.repeat(np.arange(25), 4)
    logs = random.standard_normal((25, 40))[subjects] + 0.6 * random.standard_normal((100, 40))
    outcome = signal * (logs[:, 0] - logs[:, 1]) + random.standard_normal(25)[subjects]
    columns = {
        "bmi": random.normal(25, 3, 25)[subjects],
        "visit": np.arange(100) % 5,
        "mouse": subjects + 100,
    }
    return np.exp(logs), outcome + 0.2 * random.standard_normal(100), pd.DataFrame(columns)


def test_numbered_subjects_are_named_rather_than_their_weight():
    table, outcome, metadata = repeated_study(0)
    with pytest.warns(StudyWarning, match="--p-subject mouse"):
        result = assess(MODEL, table, outcome, metadata=metadata, **QUICK)
    assert result.verdict == "confounded" and [check.column for check in result.checks] == ["mouse"]


def test_a_signal_across_subjects_survives_the_check():
    table, outcome, metadata = repeated_study(3)
    result = assess(MODEL, table, outcome, metadata=metadata, **QUICK)
    assert result.verdict == "untested" and result.checks[0].gain.value > 0.4


def test_metadata_of_another_study_is_refused():
    table, outcome, metadata = repeated_study(0)
    with pytest.raises(ValueError, match="metadata cannot be paired"):
        assess(MODEL, table, outcome, metadata=metadata[1:], **QUICK)


@pytest.mark.parametrize(
    ("relative", "signal", "verdict"),
    [(False, 0, "confounded"), (True, 0, "confounded"), (False, 1, "untested")],
)
def test_depth_alone_and_beside_a_signal(relative, signal, verdict):
    random = np.random.default_rng(1)
    shares = np.exp(random.normal(0, 2, 60) + random.standard_normal((120, 60)))
    shares, depths = shares / shares.sum(axis=1, keepdims=True), random.lognormal(7, 1.2, 120)
    counts = random.poisson(depths[:, None] * shares).astype(float)
    common = np.argsort(-shares.mean(axis=0))[:2]
    outcome = np.log(depths) + signal * centred_log_ratios(counts)[:, common] @ [1, -1]
    table = counts / counts.sum(axis=1, keepdims=True) if relative else counts
    # A pseudocount lets the depth into the log-ratios.
    model = clone(MODEL).set_params(pseudocount=table[table > 0].min() / 2)
    effort = QUICK if signal else QUICK | {"permutations": 19}  # Without them, a faint gain is not checked.
    result = assess(model, table, outcome + random.normal(0, 0.3, 120), **effort)
    assert result.verdict == verdict and result.checks[-1].kind == "depth"


@pytest.mark.parametrize("huge", [1e9, -1e15])
@pytest.mark.parametrize("refit", ["calibrated", "two-stage"])
def test_a_huge_value_is_flagged_like_any_other(study, huge, refit):
    (X, y), age = study, np.random.default_rng(0).normal(40, 10, (100, 1))
    fits = [
        RobustLogContrastCV(refit=refit).fit(X, np.r_[y[:50], wrong, y[51:]] + 0.1 * age[:, 0], age)
        for wrong in (np.sign(huge) * 1e3, huge)
    ]
    assert fits[1].outliers_[50] and fits[1].converged_
    np.testing.assert_array_equal(fits[1].outliers_, fits[0].outliers_)
    np.testing.assert_allclose(fits[1].coef_, fits[0].coef_, atol=0.05)
    np.testing.assert_allclose([fits[1].residuals_[50], fits[1].mean_shift_[50]], huge, rtol=1e-3)
    np.testing.assert_allclose(fits[1].to_model().samples["fitted"], fits[1].predict(X, age), atol=1e-6)


def test_a_huge_value_does_not_move_the_gain(study):
    (X, y), age = study, np.random.default_rng(0).normal(40, 10, (100, 1))
    gains = [assess(MODEL, X, np.r_[y[:50], last, y[51:]], age, **QUICK).gain for last in (y[50], 1e15)]
    assert gains[1].value == pytest.approx(gains[0].value, abs=0.04)


def test_huge_values_that_a_covariate_explains_are_kept(study):
    (X, y), site = study, np.arange(100) % 4 == 0
    model = RobustLogContrastCV().fit(X, y + 1e5 * site, site.astype(float))
    assert model.covariate_coef_[0] == pytest.approx(1e5, abs=2) and not model.outliers_[8:].any()


def test_ordinary_samples_with_equal_outcomes_are_no_twins():
    random = np.random.default_rng(0)
    ids, outcome = [str(row) for row in range(200)], np.arange(200.0) % 2
    noise = random.poisson(random.uniform(1, 50, 30), (200, 30)).astype(float)
    for table in (zero_rich_counts(200, 60, random), noise, np.ones((200, 30))):
        assert join_twins(table, outcome, None, ids) == (None, [])


def test_twins_join_their_subjects():
    table, subjects = zero_rich_counts(40, 60, np.random.default_rng(0)) + 1, np.arange(40) // 2
    table[39], table[3] = 2 * table[0], table[2]
    merged, (notice,) = join_twins(table, np.arange(40.0), subjects, [f"S{row}" for row in range(40)])
    assert merged.tolist() == [*subjects[:38], 0, 0] and notice.endswith(": S0 = S39.")
    assert joined(np.array([5, 5, 7, 9]), np.array([0, 1, 1, 2])).tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("depth", [None, 300])
def test_close_samples_in_a_crowded_class_are_no_twins(depth):
    for seed in range(10):
        study = simulate_classes(200, 60, 0, random_state=seed)
        table, labels = study.table.to_numpy(), (study.truth["outcome"] == "disease").to_numpy()
        if depth:
            table = (
                np.random.default_rng(seed).poisson(depth * table / table.sum(axis=1, keepdims=True)) * 1.0
            )
        assert join_twins(table, labels, None, study.table.index) == (None, [])


def caged_mice(signal, seed=0):
    """Twelve cages of five mice, each sampled twice. A cage has its own microbiome and weight."""
    random, mouse = np.random.default_rng(seed), np.repeat(np.arange(60), 2)
    cage = mouse // 5
    logs = random.standard_normal((12, 40))[cage] + 0.5 * random.standard_normal((60, 40))[mouse]
    logs += 0.5 * random.standard_normal((120, 40))
    weight = signal * (logs[:, 0] - logs[:, 1]) + 2 * random.standard_normal(12)[cage]
    weight += 0.5 * random.standard_normal(60)[mouse]
    columns = {"mouse": mouse, "age": random.integers(4, 20, 60)[mouse], "visit": [1, 2] * 60, "cage": cage}
    return assess(MODEL, np.exp(logs), weight, groups=mouse, metadata=pd.DataFrame(columns), **QUICK)


def test_naming_the_mice_does_not_hide_their_cages():
    results = [caged_mice(0, seed) for seed in range(4)]
    assert [result.sampling.cluster for result in results] == ["cage"] * 4
    assert not any(result.gain.is_clear for result in results)


def test_a_signal_across_cages_survives_holding_them_out():
    result = caged_mice(4)
    assert result.verdict == "untested"
    assert result.sampling.cluster == "cage" and result.gain.is_clear and not result.checks


@pytest.mark.parametrize("scale", [1, 1 / 5000])
def test_a_bloom_in_a_table_of_even_depth_is_not_taken_for_depth(scale):
    random = np.random.default_rng(1)
    bloom, logs = random.standard_normal(100), random.standard_normal((100, 25))
    logs[:, 0] += 3 + 1.5 * bloom
    counts = np.array([random.multinomial(5000, np.exp(row) / np.exp(row).sum()) for row in logs])
    result = assess(MODEL, counts * scale, bloom + 0.3 * random.standard_normal(100), **QUICK)
    assert (counts == 0).any() and result.gain.is_clear and result.checks == ()


def test_the_quick_silhouette_is_scikit_learns():
    random = np.random.default_rng(0)
    distances, codes = pairwise_distances(random.standard_normal((40, 3))), np.r_[np.arange(38) % 6, 6, 7]
    expected = silhouette_score(distances, codes, metric="precomputed")
    assert _silhouette(distances, codes) == pytest.approx(expected)
