"""What every family must do. A new family adds its planted study to ``STUDIES``."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from q2_robregcc import assess, plots
from q2_robregcc.artifacts import storage
from q2_robregcc.estimators.restoring import ESTIMATORS, from_model
from q2_robregcc.evaluation.held_out import accuracy_by_size, at_each_size, cross_validate
from q2_robregcc.evaluation.permutation_test import shuffled_scores
from q2_robregcc.model import Assessment, Model
from q2_robregcc.records.layouts import LAYOUTS, layout
from q2_robregcc.study.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

# The family's outcome, from a linear predictor with noise in it.
STUDIES = {
    "numeric": lambda latent: latent,
    "classes": lambda latent: np.where(latent > 0, "sick", "healthy"),
    "survival": lambda latent: pd.DataFrame({"time": np.exp(-np.maximum(latent, -2)), "event": latent > -2}),
}


@pytest.fixture(scope="module", params=LAYOUTS)
def family(request):
    return next(kind._family for kind in ESTIMATORS if kind._family.name == request.param)


@pytest.fixture(scope="module")
def data(family):
    """The log-ratio of F0 to F1 drives the outcome. The last feature is too rare to be modelled."""
    random = np.random.default_rng(0)
    logs, age = random.standard_normal((80, 12)), random.standard_normal(80)
    table = pd.DataFrame(np.exp(logs), columns=[f"F{j}" for j in range(12)]).assign(rare=np.eye(80)[0])
    latent = 2 * (logs[:, 0] - logs[:, 1]) + 0.5 * age + 0.5 * random.standard_normal(80)
    return table, STUDIES[family.name](latent), pd.DataFrame({"age": age}), np.arange(80) // 2


@pytest.fixture(scope="module")
def estimator(family, data):
    kind = next(kind for kind in ESTIMATORS if kind._family is family and "folds" in kind().get_params())
    return kind(folds=4).fit(*data)


@pytest.fixture(scope="module")
def settings(family, estimator):
    return family.settings.read(estimator.get_params())


@pytest.fixture(scope="module")
def study(family, data, settings):
    return family.read(Request(*data), settings)


@pytest.fixture(scope="module")
def assessment(estimator, data):
    return assess(estimator, *data, permutations=19, resamples=3, outer_folds=3)


def test_the_fit_finds_the_planted_ratio_under_a_zero_sum(family, study, settings):
    fit = family.fit(study, settings)
    assert set(np.argsort(-fit.predictor.weights)[:2]) == {0, 1} and fit.predictor.weights[-1] == 0
    np.testing.assert_allclose(fit.predictor.coefficients.sum(axis=0), 0, atol=1e-8)
    assert fit.converged and fit.outliers.sum() <= 1
    (held_out,) = cross_validate(family, study, settings, [study.sampling.units % 4])
    own, baseline = (
        family.losses(study, study, each.predict(study)).mean() for each in (fit, family.null(study))
    )
    assert own < held_out.losses[0].mean() < baseline


def test_an_assessment_is_of_the_model_that_is_reported(estimator, data):
    """Its fits skip what no one reads, and must still give the estimator's coefficients and predictions."""
    table, outcome, covariates, subjects = data
    result = assess(estimator, *data, permutations=0, resamples=0, outer_folds=3)
    np.testing.assert_array_equal(
        result.features["coefficient"], estimator.to_model().features["coefficient"]
    )
    held = (result.samples["fold"] == 0).to_numpy()
    refitted = clone(estimator).fit(table[~held], outcome[~held], covariates[~held], subjects[~held])
    expected = refitted.predict_table(table[held], covariates[held])
    name, values = "prediction", expected.values
    if "probability_sick" in expected.columns:
        name, values = "probability_sick", expected.columns["probability_sick"]
    np.testing.assert_allclose(result.samples[name][held], values, atol=1e-8)


def test_a_signature_is_the_planted_ratio_and_is_stored(estimator, data, tmp_path):
    signature = clone(estimator).set_params(max_features=2).fit(*data)
    assert np.flatnonzero(signature.coef_).tolist() == [0, 1] and abs(signature.coef_.sum()) < 1e-12
    np.testing.assert_array_equal(signature.outlier_pvalues_, estimator.outlier_pvalues_)
    np.testing.assert_array_equal(signature.coef_qvalues_, estimator.coef_qvalues_)
    storage.write_record(signature.to_model(), tmp_path)
    model = storage.read_record(Model, tmp_path)
    assert model.final_fit == "signature"
    np.testing.assert_array_equal(from_model(model).coef_, signature.coef_)


def test_accuracy_by_size_is_that_of_each_signature(family, study, settings):
    folds = study.sampling.units % 3
    limited = replace(settings, max_features=4)
    (split,) = cross_validate(family, study, limited, [folds], extra=partial(at_each_size, family, limited))
    table = accuracy_by_size(family, study, limited, split)
    np.testing.assert_array_equal(table["size"], [2, 3, 4, 5, 10, np.nan])
    assert not (table["taxa"] > table["size"]).any()
    for row, each in ((2, limited), (5, settings)):
        (held_out,) = cross_validate(family, study, each, [folds])
        np.testing.assert_allclose(
            table.loc[row, ["error", "baseline_error"]], held_out.losses[:2].mean(axis=1)
        )


def test_a_permutation_breaks_the_link_to_the_microbiome(family, study):
    ratio = np.log(study.table[:, 0] / study.table[:, 1])
    shuffles = next(shuffled_scores(family, study, np.random.default_rng(0)))
    assert abs(np.corrcoef(ratio, study.outcome.response[:, 0])[0, 1]) > 0.6
    assert abs(np.mean([np.corrcoef(ratio, scores[:, 0])[0, 1] for scores in shuffles])) < 0.15


def test_a_stored_model_predicts_the_same(family, estimator, data, tmp_path):
    storage.write_record(estimator.to_model(), tmp_path)
    model = storage.read_record(Model, tmp_path)
    assert (model.family, model.tuning) == (family.name, "cross-validation")
    for restored in (from_model(model), pickle.loads(pickle.dumps(estimator))):
        assert restored.get_params() == estimator.get_params()
        np.testing.assert_array_equal(restored.predict(data[0], data[2]), estimator.predict(data[0], data[2]))


def test_a_subclass_may_have_parameters_of_its_own(estimator, data):
    class Mine(type(estimator)):
        def __init__(self, colour="red"):
            super().__init__(folds=4)
            self.colour = colour

    mine = Mine("blue").fit(*data)
    np.testing.assert_array_equal(mine.coef_, estimator.coef_)
    assert mine.get_params() == {"colour": "blue"}
    assert mine.to_model().settings == estimator.to_model().settings


def test_the_assessment_sees_the_signal_and_is_stored(family, assessment, tmp_path):
    assert assessment.error < 0.7 * assessment.baseline_error and assessment.p_value == 0.05
    storage.write_record(assessment, tmp_path)
    stored = storage.read_record(Assessment, tmp_path)
    assert stored.family == family.name
    pd.testing.assert_frame_equal(stored.samples, assessment.samples, check_like=True)


def test_every_page_is_drawn(estimator, assessment, tmp_path):
    model = estimator.to_model()
    for write in (plots.write_solution_path, plots.write_cv_curve, plots.write_residual_plot):
        write(tmp_path, model)
        assert "data-chart=" in (tmp_path / "index.html").read_text(encoding="utf-8")
    plots.write_report(tmp_path, model, assessment)
    assert "The microbiome predicts" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_an_unknown_family_asks_for_an_upgrade():
    with pytest.raises(ValueError, match=r"'spatial'.*Upgrade"):
        layout("spatial")
