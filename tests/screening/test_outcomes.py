"""Reading a table of outcomes: blanks, slight negatives, and what the covariates determine."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastCV, screen
from q2_robregcc.families.numeric.many_outcomes import choose_transform, read_outcomes
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.study.request import Request
from tests.reading import read_numeric_study

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")

TABLE = np.exp(np.random.default_rng(0).standard_normal((80, 6)))
NORMAL = np.random.default_rng(1).standard_normal((80, 6))


def kept(outcomes):
    study = read_outcomes(Request(TABLE, outcomes), NumericSettings.read(RobustLogContrastCV().get_params()))[
        0
    ]
    return study.size, "zero in every outcome" in " ".join(study.notices)


def test_samples_of_only_zeros_are_left_out_unless_chance_explains_them():
    blank = np.exp(NORMAL) * (np.arange(80) >= 30)[:, None]
    assert kept(blank) == (50, True) and kept(blank[:, :3]) == (50, True)
    assert kept(blank * (NORMAL > -0.8)) == (50, True)
    assert kept(blank[:, :2]) == (80, True) and kept(blank[:, :1]) == (80, False)
    for seed in range(20):  # Compounds that are mostly undetected.
        values = np.random.default_rng(seed).standard_normal((80, 3 + seed % 4))
        assert kept(np.exp(values) * (values > 0.3)) == (80, False)


def test_only_slight_negatives_count_as_the_floor():
    raw = 5000 * np.exp(1.3 * NORMAL[:, 0])
    assert choose_transform(np.append(raw, -3)) == "log"
    assert choose_transform(np.append(raw, -np.arange(20))) == "rank"
    for scaled in ((raw - raw.mean()) / raw.std(), raw - np.median(raw), *(NORMAL + 2).T, *NORMAL.T, -raw):
        assert choose_transform(scaled) == "none" or scaled.min() > 0


def test_the_mended_cases_are_predicted(cases_dir):
    def run(name, change=lambda outcomes: outcomes):
        table, outcomes = (
            pd.read_csv(cases_dir / name / f"{file}.tsv", sep="\t", index_col=0).T
            for file in ("table", "outcomes")
        )
        return screen(table, change(outcomes), permutations=99, verbose=False)

    blanks = run("empty-outcome-samples")
    assert len(blanks.predicted) == 6 and set(blanks.outcomes["samples"]) == {50}
    negative = run("one-negative", lambda outcomes: outcomes.assign(gaps=outcomes["M1"].iloc[30:]))
    assert set(negative.outcomes["transform"]) == {"log"} and negative.outcomes["gain"][:6].min() > 0.5
    assert "slightly negative" in negative.outcomes.loc["M0", "notices"]
    assert "1 outcome lacks a value in many samples: gaps (30 of 80)" in " ".join(negative.notices)


@pytest.mark.parametrize("covariate", [NORMAL[:, 0], NORMAL[:, 0].round(1), NORMAL[:, 0] > 0])
def test_a_huge_covariate_effect_is_no_copy(covariate):
    y = (1e6 * covariate + NORMAL[:, 1]).round(4)
    assert read_numeric_study(TABLE, y, covariate * 1.0).size == 80


def test_a_rounded_copy_is_still_refused():
    def six_digits(values):
        return np.array([float(f"{value:.6g}") for value in values])

    exact = 3 * NORMAL[:, 0]
    for write in (six_digits, np.float32, np.float64, lambda values: values.round(5)):
        for y, copy in ((write(exact * 2.2046), exact), (exact, write(exact * 2.2046))):
            with pytest.raises(ValueError, match="follows exactly"):
                read_numeric_study(TABLE, y, np.column_stack([copy, NORMAL[:, 1] > 0]))
