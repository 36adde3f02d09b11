"""A level per subject or cohort, against exact fits and planted answers."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from sklearn.metrics import roc_auc_score

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, StudyWarning, assess, screen
from q2_robregcc.families.base import prepare
from q2_robregcc.families.classes.loss import LogisticLoss
from q2_robregcc.solver.proximal import ElasticNet, null_fits
from q2_robregcc.study.request import Request
from q2_robregcc.study.shuffling import shuffle

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
BRIEF = {"permutations": 0, "resamples": 0, "outer_folds": 3}


def followed(subjects=40, size=3, features=12, effect=1.0, seed=0):
    """The first two taxa act. The next two only go with the subjects' levels."""
    random, groups = np.random.default_rng(seed), np.repeat(np.arange(subjects), size)
    own = random.standard_normal((subjects, features))[groups]
    logs = own + 0.7 * random.standard_normal(own.shape)
    linear = effect * (logs[:, 0] - logs[:, 1]) + own[:, 2] - own[:, 3]
    labels = (random.random(groups.size) < expit(linear)) * 1
    return np.exp(logs), linear + 0.4 * random.standard_normal(groups.size), labels, groups


def read(model, *study, **more):
    settings = model._family.settings.read(model.get_params())
    return model._family.read(Request(*study, **more), settings).stratified(), settings


def test_numbers_give_least_squares_with_a_column_per_subject():
    counts, outcome, _, groups = followed(features=4)
    outcome += np.log(counts[:, 2] / counts[:, 3])
    kept = np.arange(groups.size) % 7 > 0  # Subjects of unequal sizes.
    counts, outcome, groups = counts[kept], outcome[kept], groups[kept]
    dose = np.random.default_rng(1).normal(outcome, 3)
    model = RobustLogContrastCV(within=True, penalty="non-robust").fit(counts, outcome, dose[:, None], groups)
    columns = np.column_stack([np.log(counts[:, :3] / counts[:, 3:]), dose, np.eye(40)[groups]])
    exact = np.linalg.lstsq(columns, outcome, rcond=None)[0]
    np.testing.assert_allclose([*model.coef_[:3], *model.covariate_coef_], exact[:4], atol=1e-7)
    # A new subject gets the average level.
    expected = columns[:, :4] @ exact[:4] + exact[4:][groups].mean()
    np.testing.assert_allclose(model.predict(counts, dose[:, None]), expected, atol=1e-6)


@pytest.mark.parametrize(("size", "tolerance"), [(2, 1e-4), (4, 0.08)])
def test_the_unpenalised_limit_for_classes_is_the_conditional_likelihood(size, tolerance):
    counts, _, labels, groups = followed(600 // size, size, 4)
    study, settings = read(RobustLogContrastClassifier(within=True), counts, labels, None, groups)
    design = prepare(study, settings)[1]
    solver = ElasticNet(design.features, design.groups, design.free)
    loss = LogisticLoss.weighted(study.outcome.response.T, np.ones((1, study.size)))
    ours = solver.solve(loss, 0, 0, null_fits(loss, design.free, design.p, (1, 1), 1e-6), 1e-9).coefficients[
        0, 0, :3
    ]

    ratios, cases = np.log(counts[:, :3] / counts[:, 3:]).reshape(-1, size, 3), labels.reshape(-1, size)
    sets = np.array(
        [np.isin(range(size), each) for k in range(size + 1) for each in combinations(range(size), k)]
    )
    possible = cases.sum(axis=1)[:, None] == sets.sum(axis=1)

    def deviance(slopes):
        scores = ratios @ slopes
        return np.sum(logsumexp(scores @ sets.T, axis=1, b=possible) - (scores * cases).sum(axis=1))

    exact = minimize(deviance, np.zeros(3), tol=1e-10).x
    assert np.abs(ours - exact).max() <= tolerance * np.abs(exact).max()


def test_in_a_large_study_the_intervals_are_those_of_least_squares_with_subject_effects():
    counts, outcome, _, groups = followed(400, 2, 4)
    model = RobustLogContrastCV(within=True, penalty="non-robust").fit(counts, outcome, groups=groups)
    ratios, changes = np.diff(np.log(counts[:, :3] / counts[:, 3:]), axis=0)[::2], np.diff(outcome)[::2]
    squares = np.linalg.lstsq(ratios, changes, rcond=None)[1]
    errors = np.sqrt(np.diag(np.linalg.inv(ratios.T @ ratios)) * squares / (400 - 3))
    np.testing.assert_allclose(np.diff(model.coef_interval_[:2])[:, 0], 2 * 1.966 * errors[:2], rtol=0.12)


def test_a_few_pairs_with_no_effect_rarely_name_a_taxon():
    named = 0
    for seed in range(30):
        counts, _, _, groups = followed(20, 2, 15, seed=seed)
        model = RobustLogContrastClassifier(within=True, folds=3).fit(
            counts, np.arange(40) % 2, groups=groups
        )
        named += (model.coef_qvalues_ <= 0.1).any()
    assert named <= 6


def test_a_penalty_on_standardised_features_reaches_the_optimum():
    cvxpy = pytest.importorskip("cvxpy")
    random = np.random.default_rng(0)
    scales, groups = random.uniform(0.3, 3, 12), np.array([1, 0, -1] * 4)
    features = random.standard_normal((12, 80)) * scales[:, None]
    labels = (random.random(80) < expit(features[0] - features[3])) * 1
    solver, loss = (
        ElasticNet(features, groups, np.ones((1, 80)), scales),
        LogisticLoss.weighted(np.eye(2)[labels].T, np.ones((1, 80))),
    )
    ours = solver.solve(
        loss, 0.02, 0.1, null_fits(loss, np.ones((1, 80)), 12, (1, 1), 1e-8), 1e-10
    ).coefficients[0, 0]
    slopes, level = cvxpy.Variable(12), cvxpy.Variable()
    linear, scaled = features.T @ slopes + level, cvxpy.multiply(scales, slopes)
    objective = cvxpy.sum(cvxpy.logistic(linear) - cvxpy.multiply(labels, linear)) / 80
    objective += 0.02 * cvxpy.norm1(scaled) + 0.05 * cvxpy.sum_squares(scaled)
    cvxpy.Problem(cvxpy.Minimize(objective), [(groups == code) @ slopes == 0 for code in (0, 1)]).solve()
    np.testing.assert_allclose(ours[:12], slopes.value, atol=2e-4)
    assert (ours == 0).any()


def test_taxa_that_only_differ_between_subjects_are_not_named():
    counts, outcome, _, groups = followed(80)
    apart = RobustLogContrastCV().fit(counts, outcome, groups=groups)
    assert (apart.coef_qvalues_[:4] <= 0.01).all() and any("--p-within" in each for each in apart.notices_)
    model = RobustLogContrastCV(within=True, max_features=2).fit(counts, outcome, groups=groups)
    for q_values in (model.coef_qvalues_, model.marginal_qvalues_):
        assert (q_values[:2] < 1e-3).all() and (q_values[2:4] > 0.01).all()
    assert list(np.flatnonzero(model.coef_)) == [0, 1]
    assert model.marginal_effects_[0] > 0 > model.marginal_effects_[1]


@pytest.mark.parametrize("kind", [RobustLogContrastCV, RobustLogContrastClassifier])
def test_a_subjects_own_bias_changes_nothing(kind):
    counts, outcome, labels, groups = followed(60)
    y, random = labels if kind is RobustLogContrastClassifier else outcome, np.random.default_rng(1)
    first = kind(within=True).fit(counts, y, groups=groups)
    second = kind(within=True).fit(counts * random.lognormal(0, 1, (60, 12))[groups], y, groups=groups)
    assert first.coef_.any()
    np.testing.assert_allclose(first.coef_, second.coef_, atol=1e-5)


def test_an_outlier_does_not_take_its_subjects_other_samples_with_it():
    counts, outcome, _, groups = followed(30, 4)
    outcome[[5, 50]] += [6, -40]
    model = RobustLogContrastCV(within=True).fit(counts, outcome, groups=groups)
    assert list(np.flatnonzero(model.outliers_)) == [5, 50]


@pytest.mark.parametrize("kind", [RobustLogContrastCV, RobustLogContrastClassifier])
def test_an_exchanged_pair_is_reported_as_a_pair(kind):
    counts, _, _, groups = followed(50, 2)
    y = np.arange(100) % 2
    counts[y == 1, :4] *= [8, 8, 1 / 8, 1 / 8]
    if kind is RobustLogContrastCV:
        y = np.log(counts[:, 0] / counts[:, 2]) + np.random.default_rng(0).normal(0, 0.3, 100)
    y[[10, 11]] = y[[11, 10]]
    assert kind(within=True).fit(counts, y, groups=groups).possible_swaps_ == [(10, 11)]


def test_within_subjects_the_headline_is_the_share_of_pairs_in_order():
    counts, outcome, _, groups = followed(size=2)
    result = assess(RobustLogContrastCV(within=True), counts, outcome, groups=groups, **BRIEF)
    changes = result.samples[["observed", "prediction"]].diff()[1::2]
    assert result.ordered.share.estimate == pytest.approx((changes.prod(axis=1) > 0).mean())
    assert result.ordered.share.estimate > 0.75 and result.gain.is_clear
    counts, outcome, _, groups = followed(size=2, effect=0)
    assert assess(RobustLogContrastCV(within=True), counts, outcome, groups=groups, **BRIEF).gain.value < 0.05


def test_three_classes_predict_within_subjects_that_lack_some_of_them():
    counts, outcome, _, groups = followed(80)
    grades = pd.qcut(outcome, 3, labels=False)
    result = assess(RobustLogContrastClassifier(within=True, folds=3), counts, grades, groups=groups, **BRIEF)
    assert result.ordered.share.estimate > 0.85 and result.gain.low > 0.1


def test_shuffles_keep_to_their_stratum():
    counts, outcome, _, groups = followed()
    for within, strata in ((True, groups), (False, groups // 10)):
        study = read(RobustLogContrastCV(within=within), counts, outcome, None, groups, cohorts=groups // 10)[
            0
        ]
        sources = shuffle(study.sampling, study.outcome.codes, np.random.default_rng(0), 20)
        assert (strata[sources] == strata).all() and (sources != np.arange(120)).mean() > 0.5


@pytest.mark.parametrize("count", [2, 4])
def test_each_cohort_is_left_out_in_turn(count):
    counts, _, labels, cohorts = followed(count, 60, seed=1)
    result = assess(RobustLogContrastClassifier(), counts, labels, cohorts=cohorts, **BRIEF)
    assert (result.samples["fold"] == cohorts).all()
    areas = [
        roc_auc_score(
            labels[own],
            RobustLogContrastClassifier()
            .fit(counts[~own], labels[~own], cohorts=cohorts[~own] if count > 2 else None)
            .predict_proba(counts[own])[:, 1],
        )
        for own in cohorts == np.arange(count)[:, None]
    ]
    found = [each.score.estimate for each in result.cohorts]
    np.testing.assert_allclose(found, areas, atol=1e-9 if count > 2 else 0.05)
    assert result.auc.own.estimate == pytest.approx(np.mean(found))


def test_cohorts_that_differ_only_in_level_predict_nothing():
    counts, outcome, labels, cohorts = followed(4, 50, effect=0)
    labels = (np.random.default_rng(0).random(200) < 0.15 + 0.23 * cohorts) * 1
    for model, y in ((RobustLogContrastCV(), outcome), (RobustLogContrastClassifier(), labels)):
        assert (model.fit(counts, y).marginal_qvalues_ < 0.01).any()
        assert not (model.fit(counts, y, cohorts=cohorts).marginal_qvalues_ < 0.01).any()
        assert not assess(model, counts, y, cohorts=cohorts, **BRIEF).gain.is_clear


def test_subjects_and_cohorts_can_both_be_given():
    counts, outcome, _, groups = followed()
    result = assess(
        RobustLogContrastCV(within=True), counts, outcome, None, groups, cohorts=groups // 20, **BRIEF
    )
    assert [each.score.estimate > 0.2 for each in result.cohorts] == [True, True]
    assert result.ordered.pairs == 120


def test_a_screen_within_subjects_ignores_their_levels():
    (counts, acting, _, groups), levels = followed(), followed(effect=0)[1]
    outcomes = pd.DataFrame({"acting": acting, "levels": levels})
    result = screen(counts, outcomes, groups=groups, within=True, permutations=199, verbose=False)
    assert list(result.outcomes["verdict"]) == ["predicts", "no-evidence"]


def test_what_the_design_means_is_said():
    counts, outcome, labels, groups = followed()
    constant = int((np.ptp(labels.reshape(-1, 3), axis=1) == 0).sum())
    covariates = pd.DataFrame({"age": groups * 1.0})
    with pytest.warns(StudyWarning) as said:
        RobustLogContrastClassifier(within=True).fit(counts, labels, covariates, groups)
    text = " ".join(str(each.message) for each in said)
    assert f"never changes in {constant} of 40 subjects" in text and "already allows for 'age'" in text
    metadata = pd.DataFrame({"patient": groups, "week": np.arange(120) % 3})
    outcome += 2 * metadata["week"].to_numpy()
    timed = assess(
        RobustLogContrastCV(within=True), counts, outcome, None, groups, metadata=metadata, **BRIEF
    )
    assert any("--p-covariates week" in each for each in timed.notices)
    unnamed = assess(RobustLogContrastCV(), counts, outcome, metadata=metadata, **BRIEF)
    assert any("--p-subject patient --p-within" in each for each in unnamed.notices)


def test_a_design_that_makes_no_sense_is_refused_by_name():
    counts, outcome, _, groups = followed()
    for within, y, given, message in (
        (True, outcome, {}, "--p-within.*needs --p-subject"),
        (True, groups * 1.0, {"groups": groups}, "differs among the samples of 0 of the 40 subjects"),
        (False, outcome, {"cohorts": groups * 0}, "two or more cohorts"),
        (False, outcome, {"groups": groups, "cohorts": np.arange(120) % 2}, "more than one"),
    ):
        with pytest.raises(ValueError, match=message):
            RobustLogContrastCV(within=within).fit(counts, y, **given)
