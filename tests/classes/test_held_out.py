"""The assessment of classes: its measures, and its permutations."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr
from sklearn.metrics import brier_score_loss, roc_auc_score

from q2_robregcc import RobustLogContrastClassifier, assess
from q2_robregcc.families.classes.baseline import LogisticNull
from q2_robregcc.stats.measures import area_under_roc
from q2_robregcc.study.shuffling import shuffle
from tests.reading import read_class_study

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


def test_areas_agree_with_scikit_learn_under_ties():
    random = np.random.default_rng(0)
    labels, chances = np.arange(90) % 3, random.multinomial(6, [1 / 3] * 3, 90) / 6
    ours = area_under_roc(labels, chances, np.arange(90), 0, 1, 2).estimate
    assert ours == pytest.approx(roc_auc_score(labels, chances, multi_class="ovr"))


@pytest.mark.parametrize("repeats", [1, 5])
def test_the_interval_covers_even_when_samples_repeat_a_subject(repeats):
    random, units = np.random.default_rng(1), np.arange(60 * repeats) // repeats
    covered = []
    for _ in range(400):
        scores = (
            units % 2
            + 0.9 * random.standard_normal(60)[units]
            + 0.19**0.5 * random.standard_normal(units.size)
        )
        area = area_under_roc(units % 2, np.c_[-scores, scores], units, 1)
        covered.append(area.lower < ndtr(0.5**0.5) < area.upper)
    assert 0.92 < np.mean(covered) < 0.985


def shuffles(labels, covariates=None, subjects=None):
    table = np.exp(np.random.default_rng(0).standard_normal((len(labels), 3)))
    study = read_class_study(table, labels, covariates, subjects)
    odds = [] if covariates is None else LogisticNull(study).odds()
    labels = study.outcome.values
    return labels[shuffle(study.sampling, labels, np.random.default_rng(0), 60, odds)]


def test_subjects_of_one_class_exchange_it_whatever_their_sizes():
    subjects = np.repeat(np.arange(12), np.arange(1, 13))
    drawn = shuffles(subjects % 3, subjects=subjects)
    firsts = drawn[:, np.unique(subjects, return_index=True)[1]]
    np.testing.assert_array_equal(drawn, firsts[:, subjects])
    assert (np.sort(firsts, axis=1) == np.arange(12) // 4).all()
    assert np.mean(firsts == np.arange(12) % 3) == pytest.approx(1 / 3, abs=0.06)


def test_matched_pairs_stay_pairs():
    drawn = shuffles(np.arange(40) % 2, subjects=np.arange(40) // 2)
    assert (drawn[:, ::2] != drawn[:, 1::2]).all() and drawn[:, ::2].mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("subjects", [None, np.arange(300) // 60])
def test_a_confounder_keeps_its_tie_to_the_labels(subjects):
    random = np.random.default_rng(0)
    age = random.standard_normal(300)
    labels = 1 * (random.random(300) < expit(2 * age))
    drawn = shuffles(labels, age[:, None], subjects)
    assert np.mean([roc_auc_score(row, age) for row in drawn]) == pytest.approx(
        roc_auc_score(labels, age), abs=0.02
    )
    assert np.mean(drawn != labels) > 0.2


def test_each_held_out_cohort_gets_its_auc(overlapping):
    labels = overlapping.truth["outcome"]
    cohorts = pd.Series(np.repeat(["Oslo", "Lima", "Pune", "Suva"], 30), labels.index, name="site")
    model = RobustLogContrastClassifier(mixing=0.1)
    result = assess(
        model, overlapping.table, labels, groups=cohorts, permutations=0, resamples=0, outer_folds=4
    )
    samples, ill = result.samples, labels == "disease"
    assert (samples["fold"].groupby(cohorts).nunique() == 1).all() and len(result.cohorts) == 4
    for cohort in result.cohorts:
        rows = cohorts == cohort.name
        assert cohort.score.estimate == pytest.approx(
            roc_auc_score(ill[rows], samples["probability_disease"][rows])
        )
    assert result.error == pytest.approx(brier_score_loss(ill, samples["probability_disease"]))
    assert result.auc.own.lower < 0.92 and result.auc.own.estimate > 0.8
