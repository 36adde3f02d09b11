import numpy as np
import pytest
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from sklearn.utils.estimator_checks import parametrize_with_checks

from q2_robregcc import RobustLogContrast, RobustLogContrastCV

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
