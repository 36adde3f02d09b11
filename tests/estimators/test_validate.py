"""Scoring a saved model on new samples."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr
from sklearn import metrics

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, StudyWarning, plots, validate
from q2_robregcc.estimators.restoring import from_model

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


def study(seed, prefix="S", size=90):
    """Sorted by outcome, as studies often are, so that namesakes are alike in it."""
    random = np.random.default_rng(seed)
    counts = random.poisson(200 * random.lognormal(0, 1, (size, 12)))
    outcome = np.log((counts[:, 0] + 0.5) / (counts[:, 1] + 0.5)) + random.normal(0, 0.4, size)
    ids, order = [f"{prefix}{row}" for row in range(size)], np.argsort(outcome)
    outcome = pd.Series(outcome[order], ids, name="y")
    labels = outcome.map(lambda value: "sick" if value > 0.3 else "healthy")
    return pd.DataFrame(counts[order], ids, list("abcdefghijkl")), outcome, labels


@pytest.fixture(scope="module")
def models():
    table, outcome, labels = study(0)
    return RobustLogContrastCV().fit(table, outcome), RobustLogContrastClassifier().fit(table, labels)


def earlier(model):
    """As a release that kept no abundances stored it."""
    record = model.to_model()
    return from_model(replace(record, tables={k: v for k, v in record.tables.items() if k != "abundances"}))


def test_the_measures_equal_scikit_learns(models):
    table, outcome, labels = study(1, "N")
    predicted, found = models[0].predict(table), validate(models[0], table, outcome).measures
    expected = {
        "error": metrics.mean_absolute_error(outcome, predicted),
        "baseline_error": (outcome - study(0)[1].median()).abs().mean(),
        "r2": metrics.r2_score(outcome, predicted),
        "spearman": spearmanr(outcome, predicted)[0],
        "calibration_slope": np.polyfit(predicted, outcome, 1)[0],
    }
    assert dict(found["estimate"][list(expected)]) == pytest.approx(expected)
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()
    chances, found = (
        models[1].predict_proba(table)[:, 1],
        validate(models[1], table, labels).measures["estimate"],
    )
    sick, called = labels == "sick", chances > (study(0)[2] == "sick").mean()
    assert found["auc"] == pytest.approx(metrics.roc_auc_score(sick, chances))
    assert found["error"] == pytest.approx(metrics.brier_score_loss(sick, chances))
    assert found["sensitivity"] == pytest.approx(metrics.recall_score(sick, called))


@pytest.mark.parametrize("stored", [lambda model: model, earlier], ids=["current", "earlier"])
@pytest.mark.parametrize("kind", [0, 1], ids=["numbers", "classes"])
def test_training_samples_are_left_out_but_namesakes_are_not(models, kind, stored):
    model, old, new = stored(models[kind]), study(0), study(1, "N", 40)
    thinned = old[0].transform(lambda column: np.random.default_rng(0).binomial(column, 0.8))
    for own in (old[0], thinned):
        table, outcome = pd.concat([own, new[0]]), pd.concat([old[1 + kind], new[1 + kind]])
        result = validate(model, table, outcome)
        assert list(result.samples.index) == list(new[0].index)
        assert any("Left out 90 training samples" in each for each in result.notices)
    with pytest.warns(StudyWarning, match="fitted on 90 of these 130 samples"):
        model.predict(table)
    with pytest.raises(ValueError, match=r"Only 0 new samples.*90 training samples"):
        validate(model, old[0], old[1 + kind])
    other = study(2)
    result = validate(model, other[0], other[1 + kind])
    assert len(result.samples) == 90 and any("number their samples alike" in each for each in result.notices)


def test_training_samples_under_other_names_are_left_out(models):
    old, new = study(0, "R"), study(1, "N", 40)
    assert len(validate(models[0], pd.concat([old[0], new[0]]), pd.concat([old[1], new[1]])).samples) == 40


def test_new_samples_of_training_subjects_are_left_out(models, tmp_path):
    def people(first, prefix="P"):
        return [f"{prefix}{first + row // 2}" for row in range(90)]

    model = RobustLogContrastCV().fit(*study(0)[:2], groups=people(0))
    table, outcome, _ = study(1, "N")
    result = validate(model, table, outcome, groups=people(35, "p"))
    alone = validate(model, table[20:], outcome[20:], groups=people(35)[20:])
    pd.testing.assert_frame_equal(result.measures, alone.measures)
    assert (result.of_training_subjects, alone.of_training_subjects) == (20, 0)
    assert [each.values["count"] for each in result.notices if each.kind == "training-subjects"] == [10]
    plots.write_validation(tmp_path, model.to_model(), result)
    assert "20 further samples" in (tmp_path / "index.html").read_text()

    with pytest.raises(ValueError, match=r"45 subjects.*same names.*--p-subject"):
        validate(model, table, outcome, groups=people(0))
    assert len(validate(model, table, outcome, groups=people(0, "other-P")).samples) == 90

    record = model.to_model()
    nameless = from_model(replace(record, sampling=record.sampling.without_samples()))
    for fitted, groups in ((model, None), (models[0], people(0)), (nameless, people(0))):
        result = validate(fitted, table, outcome, groups=groups)
        assert (len(result.samples), result.of_training_subjects) == (90, None)


def test_the_samples_that_dont_fit_are_named(models):
    table, outcome, labels = study(1, "N")
    outcome["N40"] += 5
    labels["N0"] = "sick"
    for model, y, wrong in ((models[0], outcome + 3, "N40"), (models[1], labels, "N0")):
        samples = validate(model, table, y).samples
        assert list(samples.index[samples["outlier"]]) == [wrong]
    assert any("too low by" in each for each in validate(models[0], table, outcome + 3).notices)


def test_labels_that_the_model_cannot_score_get_a_message(models):
    table, _, labels = study(1, "N")
    result = validate(models[1], table, labels.str.upper().mask(np.arange(90) % 9 == 0, "adenoma"))
    assert len(result.samples) == 80 and any("never saw 'adenoma'" in each for each in result.notices)
    with pytest.raises(ValueError, match="never saw 'no', 'yes': its classes are 'healthy', 'sick'"):
        validate(models[1], table, labels.map({"healthy": "no", "sick": "yes"}))
    result = validate(models[1], table, labels[labels == "sick"])
    assert (
        np.isnan(result.measures.at["auc", "estimate"])
        and result.measures.at["sensitivity", "estimate"] > 0.7
    )
    assert any("only one class" in each for each in result.notices)


def test_the_microbiome_gets_no_credit_for_the_covariates():
    (table, outcome, _), (new, new_outcome, _) = study(0), study(1, "N")
    age, new_age = (pd.DataFrame({"age": np.arange(90) * 7 % 30.0}, each.index) for each in (table, new))
    model = RobustLogContrastCV().fit(table, outcome + age["age"], age)
    found = validate(model, new, new_outcome + new_age["age"], new_age).measures["estimate"]
    assert found["baseline_error"] == pytest.approx((new_outcome - new_outcome.mean()).abs().mean(), rel=0.1)


def test_repeated_samples_do_not_shorten_the_interval(models):
    table, _, labels = study(1, "N")
    once = validate(models[1], table, labels).measures.loc["auc"]
    rows = np.repeat(np.arange(90), 3)
    thrice = validate(models[1], table.to_numpy()[rows], labels.to_numpy()[rows], groups=rows).measures.loc[
        "auc"
    ]
    np.testing.assert_allclose(thrice, once)
