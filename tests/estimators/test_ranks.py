import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import cross_val_predict

from q2_robregcc import RobustLogContrastCV, assess
from q2_robregcc.evaluation.constants import QUICK_FITS
from q2_robregcc.evaluation.quick_fits import ridge
from q2_robregcc.plots.frame.methods import details
from q2_robregcc.study.taxonomy.taxa import taxa_at, taxon_labels

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")


def lineage(j):
    return f"d__Bacteria; p__P{j // 12}; c__C{j // 6}; o__O{j // 6}; f__F{j // 3:02}; g__G{j:02}"


def sequenced(genera, seed):
    """Each genus's reads dealt among eight variants, of which a sample has about two."""
    random = np.random.default_rng(seed)
    parts = [random.multinomial(genera[name], random.dirichlet([0.1] * 8, len(genera))) for name in genera]
    ids = [f"run{seed}-{j}" for j in range(8 * genera.shape[1])]
    table = pd.DataFrame(np.hstack(parts), genera.index, ids)
    return table, pd.Series([lineage(j // 8) for j in range(len(ids))], ids)


@pytest.fixture(scope="module")
def genera():
    values = np.random.default_rng(0).poisson(np.random.default_rng(1).lognormal(4, 1.3, (70, 24)))
    return pd.DataFrame(values, [f"S{i}" for i in range(70)], [f"G{j:02}" for j in range(24)])


def outcome(table, columns):
    logs = np.log(table.iloc[:, columns].replace(0, 0.5))
    return logs @ np.resize([1, -1], len(columns)) + np.random.default_rng(2).normal(0, 0.3, len(table))


@pytest.fixture(scope="module")
def study(genera):
    return (*sequenced(genera, 1), outcome(genera, [0, 7, 14, 21]))


@pytest.fixture(scope="module")
def model(study):
    table, taxonomy, y = study
    return RobustLogContrastCV(rank="genus", taxonomy=taxonomy).fit(table, y)


def test_a_rank_is_a_fit_of_the_summed_table(study, genera, model):
    table, _, y = study
    summed = RobustLogContrastCV().fit(genera, y)
    assert_allclose(model.coef_, summed.coef_)
    assert_allclose(model.predict(table), summed.predict(genera))
    assert (model.rank_, model.taxa_[0]) == ("genus", "d__Bacteria;p__P0;c__C0;o__O0;f__F00;g__G00")
    assert list(model.to_model().features["label"]) == list(genera)
    assert list(model.feature_names_in_) == list(table)


@pytest.mark.parametrize("form", ["dict", "list", "sparse", "columns", "frame", "ranks"])
def test_every_way_to_give_lineages(study, model, form):
    table, taxonomy, y = study
    expected, names = model.predict(table), ["Domain", "Phylum", "Class", "Order", "Family", "Genus"]
    X, given = {
        "dict": (table, taxonomy[::-1].to_dict()),
        "list": (table, list(taxonomy)),
        "sparse": (sparse.csr_matrix(table), taxonomy.to_numpy()),
        "columns": (table.set_axis(taxonomy + "; t__" + taxonomy.index, axis=1), None),
        "frame": (table, taxonomy.to_frame("Taxon").assign(Confidence=1)),
        "ranks": (
            table,
            taxonomy.str.replace(r"\w__", "", regex=True)
            .str.split("; ", expand=True)
            .set_axis(names, axis=1),
        ),
    }[form]
    fitted = pickle.loads(pickle.dumps(RobustLogContrastCV(rank="genus", taxonomy=given).fit(X, y)))
    assert_allclose(fitted.predict(X if form == "sparse" else X.iloc[:, ::-1]), expected)


@pytest.mark.parametrize("rank", ["genus", "several"])
@pytest.mark.parametrize("units", [lambda table: table, lambda table: table.div(table.sum(axis=1), axis=0)])
def test_another_run_is_predicted_from_its_taxonomy(study, genera, rank, units):
    table, taxonomy, y = study
    model = RobustLogContrastCV(rank=rank, taxonomy=taxonomy).fit(units(table), y)
    new, lineages = sequenced(genera, 2)
    respelled = lineages.str.replace("d__", "k__").str.replace("; ", "|")
    assert_allclose(model.predict(units(new), taxonomy=respelled), y - model.residuals_)
    assert model.residuals_.std() < 0.4


def test_prediction_stops_without_a_taxonomy_that_names_the_model(study, genera, model):
    new, lineages = sequenced(genera, 2)
    with pytest.raises(ValueError, match="share no feature ID"):
        model.predict(new)
    with pytest.raises(ValueError, match=r"missing all of the model's taxa.*same database"):
        model.predict(new, taxonomy=lineages.str.rpartition(";")[0])
    with pytest.raises(ValueError, match="1 taxon that the model relies on: 'G07'"):
        model.predict(new, taxonomy=lineages.str.replace("G07", "Renamed"))
    with pytest.raises(ValueError, match="no lineage for features with"):
        model.predict(new, taxonomy=lineages[:20])


def test_unnamed_features_stay_under_their_nearest_named_ancestor():
    lineages = ["f__A; g__X", "f__A; g__uncultured", "f__A", "f__B; g__X", "Unassigned", "", "f__C; g__Y"]
    present = np.array([True] * 6 + [False])
    taxa = taxa_at(lineages, ["genus"], present)
    sums = dict(zip(taxon_labels(taxa.lineages), taxa.add_up(2.0 ** np.arange(7)[None])[0], strict=True))
    assert sums == {"X [A]": 1, "A, no genus": 6, "X [B]": 8, "Unassigned": 48}
    both = taxa_at(lineages, ["family", "genus"], present)
    assert [
        name for name, finest in zip(taxon_labels(both.lineages), both.finest, strict=True) if not finest
    ] == ["A (family)"]


def test_subcompositions_hold_at_a_rank(study):
    table, taxonomy, y = study
    phyla = taxonomy.str.extract(r"p__(\w+)")[0]
    features = (
        RobustLogContrastCV(rank="genus", taxonomy=taxonomy, subcompositions=phyla)
        .fit(table, y)
        .to_model()
        .features
    )
    assert_allclose(features.groupby("group")["coefficient"].sum(), [0, 0], atol=1e-6)
    with pytest.raises(ValueError, match="holds a single taxon"):
        RobustLogContrastCV(rank="phylum", taxonomy=taxonomy, subcompositions=phyla).fit(table, y)
    crossing = np.arange(table.shape[1]) % 2
    with pytest.raises(ValueError, match="cut through 24 taxa"):
        RobustLogContrastCV(rank="genus", taxonomy=taxonomy, subcompositions=crossing).fit(table, y)
    assert (
        RobustLogContrastCV(rank="auto", taxonomy=taxonomy, subcompositions=crossing).fit(table, y).rank_
        is None
    )


def test_a_rank_needs_lineages(study):
    table, _, y = study
    with pytest.raises(ValueError, match="needs a taxonomy"):
        RobustLogContrastCV(rank="genus").fit(table, y)
    assert "fitted as they are" in RobustLogContrastCV(rank="auto").fit(table, y).notices_[0]


def test_auto_finds_where_the_signal_lies(study, genera):
    table, taxonomy, y = study
    families = genera.T.groupby(np.arange(24) // 3).sum().T
    auto = RobustLogContrastCV(rank="auto", taxonomy=taxonomy)
    assert auto.fit(table, y).rank_ in ("genus", "several")
    assert auto.fit(table, outcome(families, [0, 3, 4, 7])).rank_ == "family"
    assert auto.fit(table, outcome(table, [3, 50])).rank_ is None and auto.coef_.size == table.shape[1]
    assert auto.fit(table, outcome(genera, [0, 7]) + outcome(families, [4, 7])).rank_ == "several"
    chosen = auto.notices_
    auto.fit(table.iloc[::-1, ::-1], outcome(genera, [0, 7]) + outcome(families, [4, 7]))
    assert [n for n in auto.notices_ if "chose taxa" in n] == [n for n in chosen if "chose taxa" in n] != []


def test_the_quick_ridge_is_cross_validated_exactly():
    random = np.random.default_rng(0)
    for width in (8, 50):
        features, response = (
            each - each.mean(axis=0) for each in map(random.standard_normal, [(30, width), (30, 2)])
        )
        test, strength = (
            np.arange(30) % 4 == 1,
            np.geomspace(*QUICK_FITS.ridges)[3] * np.sum(features**2) / 30,
        )
        centred = features - features[~test].mean(axis=0)
        slopes = np.linalg.solve(
            centred[~test].T @ centred[~test] + strength * np.eye(width), centred[~test].T @ response[~test]
        )
        expected = response[test] - response[~test].mean(axis=0) - centred[test] @ slopes
        assert_allclose(ridge(features, response, np.arange(30) % 4)[3, test], expected)


def test_assess_chooses_again_in_each_fold(study):
    table, taxonomy, _ = study
    noise = pd.Series(np.random.default_rng(3).standard_normal(70), table.index)
    auto = RobustLogContrastCV(rank="auto", taxonomy=taxonomy, folds=3)
    result = assess(auto, table, noise, permutations=0, resamples=2)
    folds = result.samples["fold"].to_numpy()
    by_hand = [auto.fit(table[folds != fold], noise[folds != fold]).rank_ for fold in range(5)]
    assert list(result.fold_ranks[:5]) == by_hand and len(set(by_hand)) > 1
    assert list(result.features.index) == list(auto.fit(table, noise).to_model().features.index)


def test_assess_holds_out_what_scikit_learn_would(study):
    table, taxonomy, y = study
    model = RobustLogContrastCV(rank="genus", taxonomy=taxonomy, folds=3)
    result = assess(model, table, y, permutations=0, resamples=3, outer_folds=3)
    folds = result.samples["fold"].to_numpy()
    splits = [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(3)]
    assert_allclose(result.predictions, cross_val_predict(model, table, y, cv=splits))
    assert result.selection_frequency[[0, 7, 14, 21]].min() == 1


def test_the_methods_name_only_the_ranks_that_were_compared(study):
    table, taxonomy, y = study

    def methods(groups):
        auto = RobustLogContrastCV(rank="auto", taxonomy=taxonomy, subcompositions=groups, folds=3)
        return " ".join(details(auto.fit(table, y).to_model(), None))

    # Each order is its class again.
    assert "compared: the features, phylum, class, family, genus and taxa of several" in methods(None)
    assert "compared: the features and genus." in methods(taxonomy.str.extract(r"f__(\w+)")[0])
    assert "compared" not in methods(np.arange(table.shape[1]) % 2)
