import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.metrics import roc_auc_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from q2_robregcc import RobustLogContrastClassifier
from q2_robregcc.artifacts import storage
from q2_robregcc.estimators.restoring import from_model
from q2_robregcc.model import Model
from q2_robregcc.simulate import simulate_classes

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

# scikit-learn 1.4 hands pytest a generator, which newer pytests refuse.
CHECKS = parametrize_with_checks([RobustLogContrastClassifier(folds=3, mixing=0.1)])


@pytest.mark.parametrize(CHECKS.args[0], list(CHECKS.args[1]), **CHECKS.kwargs)
def test_estimator_checks(estimator, check):
    check(estimator)


def log_proportions(table):
    return np.log(table.div(table.sum(axis=1), axis=0)).to_numpy()


def test_probabilities_are_calibrated_and_near_the_best_possible(fit):
    study = simulate_classes(samples=4400, features=25, outliers=0, shift=1.5)
    table, labels = study.table, study.truth["outcome"]
    model = fit(table[:400], labels[:400])
    ours, ill = model.predict_proba(table[400:])[:, 1], (labels[400:] == "disease").to_numpy()
    best = expit(study.intercept + log_proportions(table[400:]) @ study.coefficients)
    assert roc_auc_score(ill, ours) > roc_auc_score(ill, best) - 0.03
    for chances in (best, ours):
        for members in np.array_split(np.argsort(chances), 5):
            assert chances[members].mean() == pytest.approx(ill[members].mean(), abs=0.06)
    true = study.coefficients.to_numpy()
    assert np.mean((model.coef_interval_[:, 0] < true) & (true < model.coef_interval_[:, 1])) >= 0.85
    assert (model.coef_qvalues_[np.abs(true) > 0.6] < 0.01).all() and (
        model.coef_qvalues_[true == 0] > 0.01
    ).all()


def test_coefficients_are_log_odds_whatever_the_reference(fit, overlapping, three):
    for study, last, link in (
        (overlapping, "disease", expit),
        (three, "class3", lambda x: softmax(x, axis=1)),
    ):
        table, labels = study.table, study.truth["outcome"]
        age = np.random.default_rng(0).normal(50, 10, (120, 1))
        model, other = (
            fit(table, labels, age, reference_levels=levels) for levels in (None, {"outcome": last})
        )
        scores = model.intercept_ + log_proportions(table) @ model.coef_.T + age @ model.covariate_coef_.T
        np.testing.assert_allclose(model.predict_proba(table, age)[:, -len(model.coef_) :], link(scores))
        np.testing.assert_allclose(model.predict_log_odds(table, age), scores.squeeze(), atol=1e-9)
        np.testing.assert_allclose(other.coef_, model.coef_, atol=1e-6)
        np.testing.assert_allclose(
            other.predict_proba(table, age), model.predict_proba(table, age), atol=1e-6
        )
        features = other.to_model().features
        stored = features.get("coefficient: class1 vs class3", features["coefficient"])
        expected = model.coef_[0] - model.coef_[2] if last == "class3" else -model.coef_[0]
        np.testing.assert_allclose(stored, expected, atol=1e-6)


def test_the_order_of_rows_and_columns_and_the_depth_do_not_matter(fit, overlapping):
    table, labels = overlapping.table, overlapping.truth["outcome"]
    other = table.iloc[::-1, ::-1].mul(np.linspace(1, 5, 120), axis=0)
    np.testing.assert_allclose(fit(other, labels).coef_[0, ::-1], fit(table, labels).coef_[0], atol=1e-6)


def test_each_subcomposition_sums_to_zero(fit, three):
    model = fit(three.table, three.truth["outcome"], subcompositions=three.subcompositions)
    sums = pd.DataFrame(model.coef_.T).groupby(np.array(three.subcompositions)).sum()
    assert len(sums) == 4 and model.coef_.any()
    np.testing.assert_allclose(sums, 0, atol=1e-10)


def test_mislabels_are_flagged_corrected_and_paired(fit, separate, three):
    for study in (three, separate):
        model, wrong = fit(study.table, study.truth["outcome"]), study.truth["true_outlier"] == "yes"
        np.testing.assert_array_equal(model.outliers_, wrong)
        np.testing.assert_array_equal(model.outliers_, model.outlier_pvalues_ <= 0.05)
        np.testing.assert_array_equal(model.suggested_labels_, study.truth["true_class"])
        assert model.label_probability_[wrong].max() < 0.05 and not model.sample_weights_[wrong].any()
        assert study is separate or model.possible_swaps_ == []  # Three labels in a ring hold no pair.
    assert sorted(sum(model.possible_swaps_, ())) == [0, 1, 2, 3]
    assert all((first + second) % 2 for first, second in model.possible_swaps_)


@pytest.mark.parametrize("partners", [[0, 0, 1, 1], [0, 1, 1, 0]])
def test_a_swap_is_first_sought_within_a_subject(fit, separate, partners):
    model = fit(separate.table, separate.truth["outcome"], groups=np.r_[partners, np.arange(4, 80) // 2])
    assert [partners[first] - partners[second] for first, second in model.possible_swaps_] == [0, 0]


def test_the_robust_fit_ignores_mislabels_that_blunt_the_plain_one(fit, separate):
    robust, plain = (
        fit(separate.table, separate.truth["outcome"], robust=robust) for robust in (True, False)
    )
    assert not plain.outliers_.any() and (plain.sample_weights_ == 1).all()
    assert robust.label_probability_[4:].mean() > 0.98 > plain.label_probability_[4:].mean()


def test_overlap_is_not_taken_for_mislabelling(fit, overlapping):
    model = fit(overlapping.table, overlapping.truth["outcome"])
    assert (model.label_probability_ < 0.25).sum() >= 5 and not model.outliers_.any()


def test_a_subject_cannot_vouch_for_itself(fit):
    random, subjects = np.random.default_rng(0), np.arange(120) // 4
    table = np.exp(random.standard_normal((30, 40))[subjects] + 0.5 * random.standard_normal((120, 40)))
    apart, together = (fit(table, subjects % 2, groups=groups) for groups in (None, subjects))
    # No calibrated linear model reaches 0.9 here: scikit-learn's, at its best log loss, gives 0.86 to 0.88.
    assert apart.label_probability_.mean() > 0.85 and together.label_probability_.mean() < 0.62


def test_separation_by_features_or_a_covariate_stays_finite(fit):
    study = simulate_classes(samples=40, features=25, outliers=0, shift=30.0)
    labels = study.truth["outcome"]
    marker = ((labels == "disease") * 10 + np.linspace(0, 1, 40)).to_numpy()[:, None]
    for covariates in (None, marker):
        model = fit(study.table, labels, covariates)
        chances = model.predict_proba(study.table, covariates)
        assert model.converged_ and np.isfinite(model.coef_).all() and chances.min() > 1e-6
        assert np.isfinite(model.coef_interval_).all() == (covariates is None)
        np.testing.assert_array_equal(model.predict(study.table, covariates), labels)


def test_a_stored_model_of_three_number_codes_predicts_the_same(fit, three, tmp_path):
    codes, age = three.truth["outcome"].str[-1].astype(int) * 5, np.arange(120.0)[:, None] % 7
    model = fit(three.table, codes, age, reference_levels={"outcome": 10})
    storage.write_record(model.to_model(), tmp_path)
    restored = from_model(storage.read_record(Model, tmp_path))
    assert restored.classes_.tolist() == [5, 10, 15]
    np.testing.assert_array_equal(
        restored.predict_proba(three.table, age), model.predict_proba(three.table, age)
    )
    empty = three.table[3:5].mul([0, 1], axis=0)
    assert restored.predict(empty, age[:2]).tolist() == [None, 10]


def test_body_sites(fit, data_dir):
    folder = data_dir / "body-sites"
    table = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0).loc[table.index]
    model, planted = fit(table, metadata["env_package"]), metadata["intentional_mislabel"]
    assert model.outliers_[planted].all()
    np.testing.assert_array_equal(model.suggested_labels_[planted], metadata["original_env_package"][planted])
    assert (
        model.outliers_[~(planted | metadata["intentional_contamination"] | metadata["mislabeled"])].sum()
        <= 1
    )


def noise_table(random, samples=120, features=30):
    return np.exp(random.standard_normal((samples, features)))


@pytest.mark.parametrize("trait", ["covariate", "taxon"])
def test_a_trait_that_splits_a_class_is_not_taken_for_mislabels(fit, trait):
    """Nine in ten carriers are ill, and one in ten others. Every label is correct."""
    flagged = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        table, carrier = noise_table(random), np.arange(120) % 2
        ill = random.random(120) < np.where(carrier, 0.9, 0.1)
        if trait == "taxon":
            table[:, 0] *= np.where(carrier, 1, 1e-4)
        flagged += fit(table, ill, carrier[:, None] if trait == "covariate" else None).outliers_.any()
    assert flagged <= 2


def test_a_crowd_of_flags_is_said_to_be_perhaps_a_subgroup(fit, separate):
    study = simulate_classes(samples=120, features=25, outliers=0, shift=12.0)
    labels = study.truth["outcome"].copy()
    labels.iloc[:16:2] = "disease"
    model = fit(study.table, labels)
    assert any("8 of the 68 samples labelled 'disease' are flagged" in notice for notice in model.notices_)
    assert not any("subgroup" in each for each in fit(separate.table, separate.truth["outcome"]).notices_)


def test_sites_with_one_class_do_not_make_taxa_pass(fit):
    site, named = np.arange(120) % 3, 0
    for seed in range(15):
        random = np.random.default_rng(seed)
        ill = random.random(120) < np.array([0, 0.5, 1])[site]
        model = fit(noise_table(random), ill, pd.DataFrame({"site": np.array(list("ABC"))[site]}))
        named += (model.coef_qvalues_ <= 0.1).any()
    assert named <= 4


def test_a_covariate_that_defines_the_classes_leaves_nothing_to_test(fit, tmp_path):
    random = np.random.default_rng(0)
    bmi = pd.DataFrame({"bmi": random.normal(28, 5, 120)})
    model = fit(noise_table(random), np.where(bmi["bmi"] >= 30, "obese", "lean"), bmi)
    assert (model.coef_qvalues_ == 1).all() and np.isnan(model.coef_interval_).all()
    assert any("('bmi') alone tell every 'obese' from every 'lean'" in notice for notice in model.notices_)
    storage.write_record(model.to_model(), tmp_path)
    assert (from_model(storage.read_record(Model, tmp_path)).coef_qvalues_ == 1).all()


def test_intervals_cover_the_log_odds_of_classes_that_are_far_apart(fit):
    covered = []
    for seed in range(12):
        study = simulate_classes(samples=200, features=25, outliers=0, shift=3.3, random_state=seed)
        (lower, upper), true = fit(study.table, study.truth["outcome"]).coef_interval_.T, study.coefficients
        covered += list(((lower <= true) & (true <= upper))[true != 0])
    assert np.mean(covered) >= 0.9
