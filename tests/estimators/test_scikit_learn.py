import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.metrics import accuracy_score, r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer
from sklearn.utils.estimator_checks import parametrize_with_checks

from q2_robregcc import CovariateScorer, RobustLogContrast, RobustLogContrastClassifier, RobustLogContrastCV

# scikit-learn 1.4 hands pytest a generator, which newer pytests refuse.
CHECKS = parametrize_with_checks([RobustLogContrast(), RobustLogContrastCV(folds=3)])


@pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")
@pytest.mark.parametrize(CHECKS.args[0], list(CHECKS.args[1]), **CHECKS.kwargs)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline(study):
    pipeline = make_pipeline(Normalizer("l1"), RobustLogContrastCV()).fit(*study)
    np.testing.assert_allclose(
        pipeline.predict(study[0]), RobustLogContrastCV().fit(*study).predict(study[0])
    )


def test_cross_val_score_with_frames(simulation):
    table, outcome = simulation.table.iloc[8:], simulation.truth["outcome"].iloc[8:]
    assert cross_val_score(RobustLogContrastCV(), table, outcome, cv=3).mean() > 0.6


def test_grid_search_prefers_a_model_to_none(study):
    grid = {"strength": [1.0, 0.02]}
    search = GridSearchCV(RobustLogContrast(refit="none"), grid, scoring="neg_median_absolute_error", cv=3)
    assert search.fit(*study).best_params_ == {"strength": 0.02}


def test_covariates_reach_fit_and_score_by_metadata_routing(study):
    X, y, covariates = study[0][8:], study[1][8:], np.random.default_rng(0).standard_normal((92, 1))
    with config_context(enable_metadata_routing=True):
        model = RobustLogContrastCV().set_fit_request(covariates=True).set_score_request(covariates=True)
        scores = cross_val_score(model, X, y + 10 * covariates[:, 0], cv=3, params={"covariates": covariates})
    assert scores.min() > 0.9


@pytest.fixture(scope="module")
def trial():
    """Each subject has a sample before and after. The drug moves one taxon, and the response follows it."""
    random = np.random.default_rng(0)
    subject, later = np.divmod(np.arange(96), 2)
    treated = subject // 3 % 2 == 1
    moves = random.normal(0, 0.5, (96, 8)) + np.outer(3 * treated * later, np.eye(8)[0])
    ids = [f"S{row}" for row in range(96)]
    table = pd.DataFrame(np.exp(random.normal(6, 2, (48, 8))[subject] + moves), ids, list("abcdefgh"))
    columns = {
        "subject": subject,
        "visit": np.where(later, "post", "pre"),
        "arm": np.where(treated, "drug", "placebo"),
        "age": random.uniform(20, 60, 48)[subject],
        "treated": np.where(later, treated, None),
        "response": np.where(later, moves[:, 0] - np.roll(moves[:, 0], 1), np.nan),
    }
    return table, pd.DataFrame(columns, ids)


def design_of(metadata):
    return {
        "covariates": metadata[["age"]],
        "groups": metadata["subject"],
        "baseline": metadata["visit"] == "pre",
    }


def by_hand(model, trial, outcome, measure, method="predict"):
    """Each fold's score of the later samples."""
    table, metadata = trial
    scores = []
    for train, test in GroupKFold(3).split(table, groups=metadata["subject"]):
        model.fit(table.iloc[train], metadata[outcome].iloc[train], **design_of(metadata.iloc[train]))
        predicted = getattr(model, method)(table.iloc[test], **design_of(metadata.iloc[test]))[1::2]
        predicted = predicted[:, 1] if predicted.ndim == 2 else predicted
        scores.append(measure(metadata[outcome].iloc[test[1::2]].tolist(), predicted.tolist()))
    return scores


@pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
def test_the_references_recipe_scores_a_trial(trial):
    page = (Path(__file__).resolve().parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")
    names = {"X": trial[0], "metadata": trial[1]}
    exec(re.search(r"```py\n(from sklearn.*?)```", page, re.DOTALL)[1], names)
    expected = by_hand(RobustLogContrastClassifier(), trial, "arm", roc_auc_score, "predict_proba")
    assert list(names["aucs"]) == pytest.approx(expected)
    assert np.mean(expected) > 0.7


@pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(
    ("model", "outcome", "name", "measure"),
    [
        (RobustLogContrast(), "response", "r2", r2_score),
        (RobustLogContrastClassifier(folds=3), "treated", "accuracy", accuracy_score),
    ],
)
def test_baselines_need_no_outcome_in_a_search(trial, model, outcome, name, measure, wrapped):
    table, metadata = trial
    with config_context(enable_metadata_routing=True):
        scoring = CovariateScorer(name) if wrapped else None
        search = GridSearchCV(
            model, {"outlier_level": [0.05]}, scoring=scoring, cv=GroupKFold(3), refit=False
        )
        search.fit(table, metadata[outcome], **design_of(metadata))
    assert search.best_score_ == pytest.approx(np.mean(by_hand(model, trial, outcome, measure)))


@pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
def test_a_pipeline_scores_a_trial_as_its_last_step_does(trial):
    table, metadata = trial
    model = RobustLogContrastClassifier(folds=3)
    with config_context(enable_metadata_routing=True):
        aucs = cross_val_score(
            make_pipeline(FunctionTransformer(), model),
            table,
            metadata["arm"],
            cv=GroupKFold(3),
            scoring=CovariateScorer("roc_auc"),
            params=design_of(metadata),
        )
    assert list(aucs) == pytest.approx(by_hand(model, trial, "arm", roc_auc_score, "predict_proba"))
