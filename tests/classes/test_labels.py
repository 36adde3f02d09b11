"""Reading the column of labels."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastCV
from q2_robregcc.families.classes.reading import read_class_study

TABLE = np.exp(np.random.default_rng(0).standard_normal((24, 4)))


def read(labels, subjects=None, **options):
    return read_class_study(TABLE, pd.Series(labels, name="state"), None, subjects, **options)


@pytest.mark.parametrize(
    ("labels", "levels", "codes"),
    [
        (["ill", "well", "well", "Well "], ("ill", "well"), [0, 1, 1, 1]),
        (["CD", "CD", "cd", "no"], ("CD", "no"), [0, 0, 0, 1]),
        (["true", "true", "TRUE", "false"], ("false", "true"), [1, 1, 1, 0]),
        (["1", "1", "1.0", "2"], ("1", "2"), [0, 0, 0, 1]),
        (["AA", "Aa", "aa", "aa"], ("AA", "Aa", "aa"), [0, 1, 2, 2]),
        ([True, False, True, False], (False, True), [1, 0, 1, 0]),
        ([10, 9, 9, 2], (2, 9, 10), [2, 1, 1, 0]),
        ([0.5, 0.5, 1.5, 1.5], (0.5, 1.5), [0, 0, 1, 1]),
    ],
)
def test_words_numbers_and_truth_values(labels, levels, codes):
    study = read(labels * 6)
    assert repr(study.outcome.levels) == repr(levels) and study.outcome.values[:4].tolist() == codes


@pytest.mark.parametrize(
    "labels", [["a", "b", "NA", ""], [1, 2, np.nan, np.nan], [True, False, None, np.nan]]
)
def test_missing_labels_are_left_out_with_a_notice(labels):
    study = read(labels * 6)
    assert study.size == 12 and len(study.outcome.levels) == 2
    assert any("Left out 12 samples with no value for 'state'" in notice for notice in study.notices)


def test_merged_spellings_are_announced_and_the_reference_comes_first():
    study = read(["Case", "Case", "case", "Control"] * 6, reference_levels={"state": "control"})
    assert study.outcome.levels == ("Control", "Case")
    assert any("read 'case' as 'Case'" in notice for notice in study.notices)
    assert read([1.0, 2.0] * 12, reference_levels={"state": "2"}).outcome.levels == (2.0, 1.0)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["ill", "Ill"] * 12, {}, "only one class.*read 'ill' as 'Ill'"),
        (["ill", "well"] * 11 + ["wel", "ill"], {}, r"too small to hold out \('wel' has 1 sample: 22\)"),
        (np.linspace(4, 9, 24), {}, "continuous measurements.*regress"),
        (np.arange(24) // 2, {}, "continuous measurements"),
        ([f"S{row}" for row in range(24)], {}, "24 different labels"),
        ([None] * 24, {}, "missing .* in every sample"),
        ([1, np.inf] * 12, {}, "infinity"),
        (["ill", "well"] * 12, {"reference_levels": {"state": "fine"}}, "'fine'.*Choose from 'ill', 'well'"),
        (["ill"] * 4 + ["well"] * 20, {"subjects": np.arange(24) // 4}, "'ill'.*too small.*same subject"),
    ],
)
def test_errors_name_the_cause(labels, options, message):
    with pytest.raises(ValueError, match=message):
        read(labels, **options)


def test_the_regressor_points_to_classify():
    with pytest.raises(ValueError, match="qiime robregcc classify"):
        RobustLogContrastCV().fit(TABLE, ["ill", "well"] * 12)
