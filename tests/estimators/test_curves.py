"""Curves: planted shapes, what they do and don't depend on, robustness, and the designs that they serve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, StudyWarning, assess, validate
from q2_robregcc.artifacts import storage
from q2_robregcc.artifacts.tsv import StoredFileError
from q2_robregcc.estimators.restoring import from_model
from q2_robregcc.families.numeric.huber import huber_objective
from q2_robregcc.families.tuning import CrossValidation
from q2_robregcc.model import Model
from q2_robregcc.study.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
CURVES = RobustLogContrastCV(shape="curves", folds=5)


def planted(seed, samples=240):
    """F0 acts above a threshold, F1 when present, and F2 at both ends."""
    random = np.random.default_rng(seed)
    counts = random.poisson(np.exp(random.normal(5, 1, (samples, 15)))) * 1.0
    counts[:, 1] *= random.random(samples) < 0.5
    table = pd.DataFrame(counts, [f"S{seed}-{i}" for i in range(samples)], [f"F{j}" for j in range(15)])
    shares = table.div(table.sum(axis=1), axis=0)
    parts = {
        "F0": 2.0 * (shares["F0"] > 0.05),
        "F1": -2.0 * (shares["F1"] > 0),
        "F2": np.minimum(np.log(shares["F2"] / 0.045) ** 2, 3),
    }
    return table, sum(parts.values()) + 0.5 * random.standard_normal(samples), parts


@pytest.fixture(scope="module")
def model():
    return clone(CURVES).fit(*planted(0)[:2])


def drawn(knots, shares):
    heights = np.interp(np.log(shares + 1e-300), np.log(knots["share"][1:]), knots["effect"][1:])
    return np.where(shares > 0, heights, knots["effect"][0])


def test_the_planted_shapes_are_recovered_and_the_curves_sum_to_the_prediction(model):
    table, outcome, parts = planted(1)
    shares = table.div(table.sum(axis=1), axis=0)
    for name, part in parts.items():
        assert np.corrcoef(drawn(model.curves_[name], shares[name]), part)[0, 1] > 0.9
    assert set(np.argsort(-np.abs(model.coef_))[:3]) == {0, 1, 2} and model.coef_[0] > 0 > model.coef_[1]
    total = sum(drawn(knots, shares[name]) for name, knots in model.curves_.items())
    assert_allclose(model.predict(table), model.intercept_ + total, atol=1e-10)
    linear = RobustLogContrastCV(folds=5).fit(*planted(0)[:2])
    assert model.score(table, outcome) > linear.score(table, outcome) + 0.15
    assert linear.curves_ is None and not model.outliers_.any()


def test_a_coefficient_is_its_curves_sd(model):
    table = planted(0)[0]
    heights = drawn(model.curves_["F2"], table["F2"] / table.sum(axis=1))
    assert_allclose([heights.mean(), heights.std()], [0, abs(model.coef_[2])], atol=1e-10)


def test_neither_a_samples_total_nor_the_order_matters(model):
    table, outcome, _ = planted(0)
    new = planted(1)[0]
    assert_allclose(model.predict(new.div(new.sum(axis=1), axis=0)), model.predict(new), atol=1e-10)
    other = clone(CURVES).fit(table.iloc[::-1, ::-1], outcome)
    assert_allclose(other.predict(new), model.predict(new), atol=5e-3)


def test_the_fit_is_scikit_learns_ridge_and_a_fold_learns_nothing_of_its_outcomes():
    table, outcome, _ = planted(0, 80)
    family = CURVES._family
    settings = family.settings.read(CURVES.get_params())
    basis, folds = (
        family.fit(family.read(Request(table, outcome), settings), settings).basis,
        np.arange(80) % 4,
    )

    def tuned(values):
        validation = CrossValidation(
            basis, huber_objective(values, np.inf, np.ones(80), folds), np.arange(80)
        )
        return validation, validation.objective.evidence(basis, validation.objective.null(basis, 1e-9))

    values = outcome.to_numpy() / outcome.std()
    (validation, evidence), (_, changed) = tuned(values), tuned(np.where(folds == 2, -values, values))
    assert_allclose(changed[3], evidence[3], rtol=1e-6)
    assert not np.allclose(changed[0], evidence[0], rtol=0.1)
    path = validation.path(0.0)
    ours = validation.polish(path, path.minimum, path.best).coefficients[0, 0, : basis.p]
    peer = Ridge(80 * path.penalties[path.minimum]).fit(basis.features.T * evidence[0], values)
    assert_allclose(ours, peer.coef_ * evidence[0], atol=1e-4)


def test_wrong_outcomes_are_flagged_and_do_not_bend_the_curves(model):
    table, outcome, _ = planted(0)
    wrong = outcome + 8.0 * (np.arange(240) < 12)
    robust, plain = (
        clone(CURVES).set_params(penalty=each).fit(table, wrong) for each in ("adaptive", "non-robust")
    )
    assert np.flatnonzero(robust.outliers_).tolist() == list(range(12)) and not plain.outliers_.any()
    new = planted(1)[:2]
    assert robust.score(*new) > model.score(*new) - 0.02 > plain.score(*new)


def test_a_mislabel_is_flagged_among_three_classes():
    table, _, parts = planted(0)
    labels = np.where(parts["F1"] < 0, "present", np.where(parts["F0"] > 0, "high", "low")).astype(object)
    table["F3"] *= np.where(labels == "present", 30, 1)
    given = labels.copy()
    given[wrong := np.flatnonzero(labels == "present")[0]] = "low"
    model = RobustLogContrastClassifier(shape="curves", folds=5).fit(table, given)
    assert np.flatnonzero(model.outliers_).tolist() == [wrong] and model.score(table, labels) > 0.9
    assert list(model.curves_["F0"]) == ["share", "effect: low vs high", "effect: present vs high"]


def test_a_signature_has_the_planted_curves_beside_covariates_and_cohorts():
    table, outcome, _ = planted(0)
    age, cohorts = pd.Series(np.arange(240) % 7, table.index, name="age"), np.arange(240) % 3
    model = (
        clone(CURVES).set_params(max_features=3).fit(table, outcome + age + 5 * cohorts, age, None, cohorts)
    )
    assert list(model.curves_) == ["F0", "F1", "F2"] and np.count_nonzero(model.coef_) == 3
    assert model.covariate_coef_[0] == pytest.approx(1, abs=0.1)
    assert np.abs(model.predict(table, age) - outcome - age - 5).mean() < 0.7


def test_within_subjects_at_a_rank():
    table, outcome, _ = planted(0)
    subjects, lineages = (
        np.arange(240) // 2,
        [f"k__B; p__P; c__C; o__O; f__F; g__G{min(j, 9)}" for j in range(15)],
    )
    labels = outcome > outcome.groupby(subjects).transform("mean")
    model = RobustLogContrastClassifier(shape="curves", folds=4, within=True, rank="genus", taxonomy=lineages)
    new, truth, _ = planted(1)
    assert (
        roc_auc_score(truth > truth.median(), model.fit(table, labels, groups=subjects).predict_log_odds(new))
        > 0.85
    )
    assert len(model.curves_) == 10


def test_a_u_shape_alone_beats_chance_and_depth_does_not_predict():
    table, _, parts = planted(0, 100)
    random, effort = np.random.default_rng(1), {"resamples": 0, "outer_folds": 3}
    outcome = parts["F2"] + 0.4 * random.standard_normal(100)
    assert assess(CURVES, table, outcome, **effort).verdict == "predicts"
    depths = np.geomspace(15, 600, 100)
    shallow = random.poisson(depths[:, None] * random.dirichlet(np.full(30, 3.0), 100))
    result = assess(CURVES, shallow, np.log(depths) + 0.3 * random.standard_normal(100), **effort)
    assert result.gain.value > 0.3 and result.verdict == "confounded"


def test_it_is_stored_whole(model, tmp_path):
    storage.write_record(model.to_model(), tmp_path)
    table, outcome, _ = planted(1)
    restored = from_model(stored := storage.read_record(Model, tmp_path))
    np.testing.assert_array_equal(restored.predict(table), model.predict(table))
    error = validate(restored, table, outcome).measures.at["error", "estimate"]
    assert error == pytest.approx(np.abs(model.predict(table) - outcome).mean())
    stored.tables["curves"] = stored.tables["curves"].iloc[1:]
    with pytest.raises(StoredFileError, match="a curve is missing or malformed"):
        storage.write_record(stored, tmp_path)


def test_a_missing_taxon_that_the_curves_rely_on_is_not_passed_over(model):
    new = planted(1)[0].rename(columns={"F2": "another"})
    with pytest.raises(ValueError, match="relies on: 'F2'"):
        model.predict(new)
    with pytest.warns(StudyWarning, match="treated as typical"):
        model.predict(new, missing_features="typical")


@pytest.mark.parametrize(
    ("setting", "flag"),
    [
        ({"refit": "two-stage"}, "--p-refit"),
        ({"penalty": "hard-ridge"}, "--p-penalty"),
        ({"mixing": 0.5}, "--p-mixing"),
        ({"subcompositions": ["a", "b", "c"] * 5}, "--p-constraint-rank"),
        ({"shape": "trees"}, "shape must be"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(setting, flag):
    with pytest.raises(ValueError, match=flag):
        clone(CURVES).set_params(**setting).fit(*planted(0)[:2])
