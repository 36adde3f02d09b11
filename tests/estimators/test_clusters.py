"""Subjects within clusters: shuffles keep both levels, and every family's tests keep their own."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV, assess
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.shuffling import shuffle

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

MOUSE = np.arange(144) // 3
CAGE = MOUSE // 4


def shuffled(outcome, within=False):
    sampling = Sampling(CAGE, pd.Series(MOUSE, name="mouse"), within=within, cluster="cage")
    return outcome[shuffle(sampling, outcome, np.random.default_rng(0), 200)].reshape(200, 12, 4, 3)


def test_littermates_are_exchanged_whole_and_each_cage_keeps_its_mix():
    outcomes = shuffled(MOUSE % 2)
    assert not np.ptp(outcomes, axis=3).any()
    assert (outcomes.sum(axis=(2, 3)) == 6).all()
    assert outcomes.mean(axis=0) == pytest.approx(0.5, abs=0.15)


def test_a_cages_one_outcome_moves_as_one():
    outcomes = shuffled(CAGE % 2)
    assert not np.ptp(outcomes, axis=(2, 3)).any()
    assert outcomes.mean(axis=0) == pytest.approx(0.5, abs=0.15)


def test_within_subjects_cage_mates_are_shuffled_in_step():
    outcomes = shuffled(np.arange(144) % 3, within=True)
    assert (np.sort(outcomes, axis=3) == [0, 1, 2]).all()
    assert not np.ptp(outcomes, axis=2).any()
    assert outcomes.mean(axis=0) == pytest.approx(1, abs=0.25)


def null_study(family, random):
    """Cages and mice each have their own taxa and their own level of the outcome."""
    logs = 0.3 * random.standard_normal((144, 20))
    latent = np.zeros(144)
    for codes in (CAGE, MOUSE):
        logs += random.standard_normal((codes.max() + 1, 20))[codes]
        latent += random.standard_normal(codes.max() + 1)[codes]
    outcome = {
        RobustLogContrastCV: latent,
        RobustLogContrastClassifier: np.where(latent > np.median(latent), "ill", "well"),
        RobustLogContrastCox: pd.DataFrame({"time": 100 * np.exp(latent), "event": MOUSE % 5 > 0}),
    }
    return np.exp(logs), outcome[family]


@pytest.mark.parametrize("family", [RobustLogContrastCV, RobustLogContrastClassifier, RobustLogContrastCox])
def test_clusters_keep_the_level_that_ignoring_them_breaks(family):
    random = np.random.default_rng(0)
    studies = [null_study(family, random) for _ in range(20)]

    def false_shares(**design):
        fits = [family().fit(*study, groups=MOUSE, **design) for study in studies]
        return (
            np.array([[each.marginal_pvalues_.ravel(), each.coef_pvalues_.ravel()] for each in fits]) <= 0.05
        )

    allowed_for = false_shares(clusters=CAGE)
    assert (allowed_for.mean(axis=(0, 2)) <= 0.08).all()
    assert false_shares().mean() > 1.5 * allowed_for.mean()


def test_folds_hold_out_whole_clusters():
    study = null_study(RobustLogContrastCV, np.random.default_rng(1))
    result = assess(RobustLogContrastCV(), *study, groups=MOUSE, clusters=CAGE, permutations=0, resamples=0)
    assert (result.samples["fold"].groupby(CAGE).nunique() == 1).all()
