"""Repeated subjects and rare covariate levels, where a held-out sample may have no one to speak for it."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastCV
from q2_robregcc.evaluation.permutation_test import permutation_test
from q2_robregcc.families.base import read_request
from q2_robregcc.families.numeric.family import FAMILY
from q2_robregcc.simulate import simulate_study
from q2_robregcc.study.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


def repeated(sizes, seed, within=1.0):
    """A table, the signal of its first two features, the subjects, and a generator."""
    random, subjects = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    logs = random.standard_normal((len(sizes), 20))[subjects] + within * random.standard_normal(
        (subjects.size, 20)
    )
    return np.exp(logs), 2 * (logs[:, 0] - logs[:, 1]), subjects, random


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("members", [1, 8])
def test_a_level_of_one_sample_or_one_subject_leaves_the_model_sparse(members, seed):
    X, signal, subjects, random = repeated([members] * (80 // members), seed)
    levels = pd.DataFrame({"site": np.where(subjects == 0, "rare", np.where(subjects % 2, "a", "b"))})
    y = signal + 8 * (subjects == 0) + 0.5 * random.standard_normal(80)
    model = RobustLogContrastCV().fit(X, y, levels, subjects)
    assert model.coef_[:2].all() and np.count_nonzero(model.coef_) <= 4


def test_the_subject_as_a_covariate_keeps_the_noise_level():
    X, signal, subjects, random = repeated([8] * 10, 0)
    y = signal + subjects + 0.5 * random.standard_normal(80)
    model = RobustLogContrastCV().fit(X, y, pd.Series(pd.Categorical(subjects)), subjects)
    assert model.scale_ == pytest.approx(0.5, rel=0.25)


@pytest.mark.parametrize("sizes", [[40, 5], [30, 3, 3], [40] + [1] * 9])
def test_one_subject_may_be_most_of_the_study(sizes):
    for seed in range(10):
        X, signal, subjects, random = repeated(sizes, seed, within=0.15)
        model = RobustLogContrastCV(folds=2).fit(
            X, signal + random.standard_normal(signal.size), groups=subjects
        )
        assert np.isfinite(model.outlier_pvalues_).all() and model.converged_


def test_a_subjects_own_level_is_seldom_taken_for_many_outliers():
    flagged = []
    for seed in range(100):
        X, signal, subjects, random = repeated([8] * 12, seed)
        y = signal + random.standard_normal(12)[subjects] + 0.3 * random.standard_normal(96)
        flagged.append(RobustLogContrastCV().fit(X, y, groups=subjects).outliers_.any())
    assert np.mean(flagged) <= 0.12


def test_a_signal_between_subjects_of_unequal_sizes_is_detected():
    settings = FAMILY.settings.read(RobustLogContrastCV().get_params())
    found = 0
    for seed in range(20):
        X, signal, subjects, random = repeated(np.arange(2, 16), seed, within=0.15)
        y = (np.bincount(subjects, signal) / np.bincount(subjects))[subjects] + 0.01 * random.standard_normal(
            signal.size
        )
        study = read_request(FAMILY, Request(X, y, subjects=subjects), settings)
        found += permutation_test(FAMILY, study, settings, 19, [seed]).p_value == 0.05
    assert found >= 14


def test_numbered_rows_and_columns_in_another_order_are_not_paired_by_position(study):
    X, y, covariates = pd.DataFrame(study[0]), pd.Series(study[1]), pd.DataFrame(study[0][:, :2] ** 0.5)
    with pytest.raises(ValueError, match="numbered alike but in different orders"):
        RobustLogContrastCV().fit(X, y.sort_values())
    model = RobustLogContrastCV().fit(X, y, covariates)
    np.testing.assert_array_equal(model.predict(X, covariates[[1, 0]]), model.predict(X, covariates))


def test_logs_stop_and_rounded_percentages_get_a_notice(study):
    counts = np.random.default_rng(0).poisson(500 * study[0] / study[0].sum(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="logs of counts"):
        RobustLogContrastCV().fit(np.log1p(40 * counts), study[1])
    model = RobustLogContrastCV(pseudocount=0.5).fit(counts, study[1])
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert any(
        "rounded percentages" in notice for notice in model.predict_table(np.rint(100 * shares)).notices
    )
    with pytest.raises(ValueError, match="pseudocount is in reads"):
        model.predict(1000 * shares)


def test_a_few_subjects_with_long_series_are_fitted_and_tested():
    study = simulate_study(400, 23, 0)
    model = RobustLogContrastCV(folds=3).fit(study.table, study.truth["outcome"], groups=np.arange(400) // 20)
    assert model.comparisons_["named"].any()
