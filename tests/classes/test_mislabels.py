"""Labels from a distant class are found, correct ones are left alone, and a diverse class keeps its say."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from q2_robregcc.simulate import simulate_classes


def habitats(seed, sizes, areas, spreads, features, apart=2.0):
    """Counts and class codes. Classes of one area overlap; areas are ``apart``."""
    random, codes = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    centres = random.normal(0, 1.5, features) + random.normal(0, apart, (len(sizes), features))[areas]
    centres += random.normal(0, 0.15, centres.shape)
    noise = random.standard_normal((codes.size, 5)) @ random.normal(0, 0.35, (5, features))
    noise += random.normal(0, 0.7, noise.shape)
    shares = np.exp(centres[codes] + np.array(spreads)[codes, None] * noise)
    depths = random.lognormal(8, 0.6, (codes.size, 1))
    return random.poisson(depths * shares / shares.sum(axis=1, keepdims=True)), codes


def test_a_label_from_afar_is_found_among_overlapping_classes(fit):
    areas = np.arange(9) // 3
    table, true = habitats(0, [12] * 9, areas, [1] * 6 + [1.5] * 3, 60)
    labels = true.copy()
    labels[::22] = (true[::22] + 4) % 9
    model, wrong = fit(table, labels), labels != true
    np.testing.assert_array_equal(model.outliers_, wrong)
    np.testing.assert_array_equal(areas[model.suggested_labels_[wrong]], areas[true[wrong]])


def test_a_wide_class_does_not_hide_its_mislabels(fit):
    table, true = habitats(0, [22] * 3, [0, 1, 2], [1, 1, 2.5], 1500, apart=1.5)
    labels, wrong = true.copy(), [0, 1, 2, 22, 23]
    labels[wrong] = 2
    model = fit(table, labels)
    assert np.flatnonzero(model.outliers_).tolist() == wrong
    np.testing.assert_array_equal(model.predict(table[wrong]), true[wrong])


def test_correct_labels_are_seldom_flagged(fit):
    designs = [([50, 12], [0, 1], [0.6, 2]), ([20, 10, 10, 8], [0, 0, 1, 2], [1, 1, 1, 2])]
    studies = [habitats(seed, *designs[seed % 2], 40, apart=0.3 + seed / 15) for seed in range(20)]
    assert sum(fit(*study, mixing=0.03, folds=5).outliers_.any() for study in studies) <= 2


@pytest.mark.parametrize("trait", ["covariate", "taxon"])
def test_a_trait_that_moves_the_whole_profile_makes_no_strays(fit, trait):
    """A declared site shifts every taxon, or one taxon blooms. One in ten has the other group's label."""
    flagged, group = 0, np.arange(80) // 40
    for seed in range(6):
        table = habitats(seed, [40, 40], [0, int(trait == "covariate")], [1, 1], 30)[0] + 1.0
        table[:, 0] *= 1e6**group if trait == "taxon" else 1
        covariates = group[:, None] if trait == "covariate" else None
        flagged += fit(table, group ^ (np.arange(80) % 10 == 0), covariates).outliers_.any()
    assert flagged <= 1


def test_central_mislabels_do_not_take_over_a_diverse_minority(fit):
    table, true = habitats(0, [450, 90], [0, 1], [0.6, 2], 100, apart=0.4)
    train = np.arange(true.size) % 3 == 0
    labels = true[train]
    labels[:15] = 1
    robust, plain = (fit(table[train], labels, robust=robust) for robust in (True, False))
    ours, theirs = (roc_auc_score(true[~train], m.predict_log_odds(table[~train])) for m in (robust, plain))
    assert ours > max(theirs - 0.03, 0.9)


@pytest.mark.parametrize("classes", [2, 3])
def test_classes_of_like_spread_share_one_rule_for_weights(fit, classes):
    study = simulate_classes(samples=90, features=60, outliers=0, shift=3.0, classes=classes)
    logs = np.log(study.table.to_numpy())
    logs -= logs.mean(axis=1, keepdims=True)
    distances = ((logs - logs.mean(axis=0)) ** 2).sum(axis=1)
    weights = fit(study.table, study.truth["outcome"]).sample_weights_
    np.testing.assert_allclose(weights, np.minimum(np.median(distances) / distances, 1) ** 2)


def test_sibling_classes(fit, cases_dir):
    folder = cases_dir / "sibling-classes"
    table = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0).loc[table.index]
    flags, moved = fit(table, metadata["y"]).outliers_, metadata["y"] != metadata["true_site"]
    assert flags[moved].sum() >= 6 and flags[~moved].sum() <= 1
