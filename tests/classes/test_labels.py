"""Reading the column of labels."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.metrics import get_scorer, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score

from q2_robregcc import CovariateScorer, RobustLogContrastClassifier, RobustLogContrastCV
from tests.reading import read_class_study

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
    assert repr(study.outcome.classes) == repr(levels) and study.outcome.values[:4].tolist() == codes


@pytest.mark.parametrize(
    "labels", [["a", "b", "NA", ""], [1, 2, np.nan, np.nan], [True, False, None, np.nan]]
)
def test_missing_labels_are_left_out_with_a_notice(labels):
    study = read(labels * 6)
    assert study.size == 12 and len(study.outcome.classes) == 2
    assert any("Left out 12 samples with no value for 'state'" in notice for notice in study.notices)


def test_merged_spellings_are_announced_and_the_reference_comes_first():
    study = read(["Case", "Case", "case", "Control"] * 6, reference_levels={"state": "control"})
    assert study.outcome.classes == ("Control", "Case")
    assert any("read 'case' as 'Case'" in notice for notice in study.notices)
    assert read([1.0, 2.0] * 12, reference_levels={"state": "2"}).outcome.classes == (2.0, 1.0)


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


def unusual(study):
    return " ".join(n for n in study.notices if n.weight == "warning" and "fewer than 10" not in n)


@pytest.mark.parametrize("word", ["Unspecified", "UNKNOWN", "not-provided", "Not sure", "?", "#VALUE!"])
def test_a_label_that_means_missing_is_left_out_unless_it_is_the_reference(word):
    study = read(["case", "control", word] * 8)
    assert study.outcome.classes == ("case", "control") and f"read {word!r} as missing" in unusual(study)
    assert read(["case", "control", word] * 8, reference_levels={"state": word}).outcome.classes[0] == word


@pytest.mark.parametrize(
    "labels",
    [
        ["Yes", "No", "true", "FALSE"],
        ["IBD", "non-IBD", "IBD", "nonIBD"],
        ["day 1", "high fat", "Day1", "high_fat"],
    ],
)
def test_spellings_of_one_label_are_merged(labels):
    study = read(labels * 6)
    assert study.outcome.values[:2].tolist() == study.outcome.values[2:4].tolist()
    assert len(study.outcome.classes) == 2 and f"{labels[3]!r}" in unusual(study)


@pytest.mark.parametrize(
    "labels",
    [
        "none,other,unknown primary",
        "IBD,non-IBD,IBS",
        "CD4+,CD4-,CD4",
        "AA,Aa,aa,other",
        "A/A,A/a,a/a",
        "+,-,++",
        "T,N,F",
        "stage I,stage II,stage III,stage IV",
        "site A,site B,site C",
        "typical,atypical,male,female",
        "1-2,12,1.2a",
        "pre,post,hypothyroid,hyperthyroid",
    ],
)
def test_real_classes_stay_as_they_are(labels):
    labels = labels.split(",")
    study = read(labels * (24 // len(labels)))
    assert study.outcome.classes == tuple(sorted(labels)) and not unusual(study)


def test_a_covariate_that_removes_a_class_is_named_with_it():
    def with_gaps(labels, gaps):
        stage = pd.DataFrame({"stage": np.where(gaps, np.nan, np.random.default_rng(0).random(24))})
        return read_class_study(TABLE, labels, stage)

    two, three = np.resize(["cancer", "control"], 24), np.resize(["CD", "UC", "control"], 24)
    with pytest.raises(ValueError, match="'stage' remove all 12 samples of the class 'control'"):
        with_gaps(two, two == "control")
    assert "'stage' remove all 8 samples of the class 'control'" in unusual(
        with_gaps(three, three == "control")
    )
    with pytest.raises(ValueError, match=r"too small.*'stage' remove 7 of the 8 samples"):
        with_gaps(three, (three == "control") & (np.arange(24) > 2))
    assert "remove" not in unusual(with_gaps(two, np.arange(24) < 14))


@pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")
@pytest.mark.parametrize("labels", [("ill ", " well"), (0, 1), (1.0, 2.0), (False, True)])
def test_classes_are_the_labels_as_given(labels):
    y = np.array(labels)[(TABLE[:, 0] > TABLE[:, 1]).astype(int)]
    model = RobustLogContrastClassifier(folds=3).fit(TABLE, y)
    assert model.classes_.tolist() == sorted(labels)
    assert get_scorer("accuracy")(model, TABLE, y) == model.score(TABLE, y) > 0.8
    assert repr(model.predict_table(TABLE).values) == repr(model.predict(TABLE))


@pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")
def test_covariates_reach_any_scorer():
    age = np.random.default_rng(1).normal(size=(24, 1))
    y, folds = np.log(TABLE[:, 0] / TABLE[:, 1]) + age[:, 0] > 0, StratifiedKFold(2)
    with config_context(enable_metadata_routing=True):
        model = RobustLogContrastClassifier(folds=3).set_fit_request(covariates=True)
        scores = cross_val_score(
            model, TABLE, y, cv=folds, scoring=CovariateScorer("roc_auc"), params={"covariates": age}
        )
    for score, (train, test) in zip(scores, folds.split(TABLE, y), strict=True):
        chances = model.fit(TABLE[train], y[train], age[train]).predict_proba(TABLE[test], age[test])
        assert score == roc_auc_score(y[test], chances[:, 1])
