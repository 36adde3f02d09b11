"""Features, lineages and samples are paired by what they are, or the user is told."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

from q2_robregcc import RobustLogContrast, RobustLogContrastClassifier, StudyWarning
from q2_robregcc.estimators.restoring import from_model

pytestmark = pytest.mark.filterwarnings("error::q2_robregcc.estimators.StudyWarning")

GUT = [
    "Firmicutes;Clostridia;Clostridiales;Lachnospiraceae;Blautia",
    "Bacteroidetes;Bacteroidia;Bacteroidales;Bacteroidaceae;Bacteroides",
    "Firmicutes;Clostridia;Clostridiales;Ruminococcaceae;Faecalibacterium",
    "Proteobacteria;Betaproteobacteria;Burkholderiales;Alcaligenaceae;Sutterella",
    "Firmicutes;Clostridia;Clostridiales;Lachnospiraceae;[Ruminococcus]",
    "Bacteroidetes;Bacteroidia;Bacteroidales;Bacteroidaceae;Bacteroides",
    "Firmicutes;Bacilli;Lactobacillales;Lactobacillaceae;Lactobacillus",
    "Actinobacteria;Actinobacteria;Bifidobacteriales;Bifidobacteriaceae;Bifidobacterium",
    "Firmicutes;Erysipelotrichi;Erysipelotrichales;Erysipelotrichaceae;",
    "Proteobacteria;Gammaproteobacteria;Enterobacteriales;Enterobacteriaceae;",
    "Firmicutes;Clostridia;Clostridiales;Ruminococcaceae;Ruminococcus",
    "Bacteroidetes;Bacteroidia;Bacteroidales;Prevotellaceae;Prevotella",
]
RECLASSIFIED = [
    "Bacillota_A;Clostridia_258483;Lachnospirales;Lachnospiraceae;Blautia_A_141781",
    "Bacteroidota;Bacteroidia;Bacteroidales;Bacteroidaceae;Phocaeicola",
    "Bacillota_A;Clostridia_258483;Oscillospirales;Oscillospiraceae;Faecalibacterium",
    "Pseudomonadota;Gammaproteobacteria;Burkholderiales;Burkholderiaceae;Sutterella",
    "Bacillota_A;Clostridia_258483;Lachnospirales;Lachnospiraceae;Mediterraneibacter",
    "Bacteroidota;Bacteroidia;Bacteroidales;Bacteroidaceae;Bacteroides_H",
    "Bacillota;Bacilli;Lactobacillales;Lactobacillaceae;Limosilactobacillus",
    "Actinomycetota;Actinomycetes;Actinomycetales;Bifidobacteriaceae;Bifidobacterium",
    "Bacillota;Bacilli;Erysipelotrichales;Coprobacillaceae;Thomasclavelia",
    "Pseudomonadota;Gammaproteobacteria;Enterobacterales;Enterobacteriaceae;Escherichia",
    "Bacillota_A;Clostridia_258483;Oscillospirales;Acutalibacteraceae;Ruminococcus_E",
    "Bacteroidota;Bacteroidia;Bacteroidales;Bacteroidaceae;Prevotella",
]
IDS = [f"ASV{j + 1}" for j in range(12)]


def taxonomy(lineages, ranks="kpcofg"):
    fields = (zip(ranks, f"Bacteria;{lineage}".split(";"), strict=False) for lineage in lineages)
    return pd.Series(["; ".join(f"{rank}__{name}" for rank, name in each) for each in fields], IDS)


@pytest.fixture(scope="module")
def X():
    counts = np.ceil(np.random.default_rng(0).lognormal(5, 1, (60, 12)))
    return pd.DataFrame(counts, [f"S{i}" for i in range(60)], IDS)


@pytest.fixture(scope="module")
def y(X):
    return np.log(X["ASV1"] / X["ASV2"]) + np.random.default_rng(1).normal(0, 0.2, 60)


@pytest.fixture(scope="module")
def model(X, y):
    return RobustLogContrast(taxonomy=taxonomy(GUT)).fit(X, y)


@pytest.mark.parametrize("lineages", [GUT, RECLASSIFIED])
@pytest.mark.parametrize("container", [lambda table: table.iloc[:, ::-1], np.asarray])
def test_renumbered_ids_are_refused(X, model, lineages, container):
    with pytest.raises(ValueError, match=r"other taxa.*ASV\d+ was \w+ and is now.*--p-rank.*taxonomy out"):
        model.predict(container(X), taxonomy=taxonomy(np.roll(lineages, 1)))


@pytest.mark.parametrize(
    "given",
    [
        taxonomy(GUT)[::-1],
        taxonomy(RECLASSIFIED, "dpcofg"),
        taxonomy(RECLASSIFIED, "dpc"),
        taxonomy(GUT, "kp"),
        taxonomy(GUT).str.replace(r"\w__", "", regex=True).str.upper(),
        taxonomy(GUT)[:5],
    ],
)
def test_the_same_features_under_other_names_are_predicted(X, model, given):
    assert_allclose(model.predict(X.iloc[:, ::-1], taxonomy=given), model.predict(X))


def test_doubts_short_of_a_contradiction_are_notices(X, model):
    for given, doubt in (
        (taxonomy([GUT[2], GUT[1], GUT[0], *GUT[3:]]), "relies on: ASV1 was Blautia and is now Faecali"),
        (taxonomy(RECLASSIFIED, "dp"), "shares no names"),
        (taxonomy(GUT).add_prefix("other"), "share no feature ID"),
    ):
        with pytest.warns(StudyWarning, match=doubt):
            assert_allclose(model.predict(X, taxonomy=given), model.predict(X))


def test_auto_says_when_the_taxonomy_did_not_match_the_features(X, y):
    auto = RobustLogContrast(rank="auto", taxonomy=taxonomy(GUT)).fit(X, y)
    assert auto.rank_ is None
    with pytest.warns(StudyWarning, match="taxonomy was not used to match"):
        auto.predict(X, taxonomy=taxonomy(GUT))


GROUPS = pd.Series(["A"] * 6 + ["B"] * 6, IDS)


@pytest.mark.parametrize(
    ("argument", "column", "given", "truth"),
    [
        ("taxonomy", "lineage", taxonomy(GUT), taxonomy(GUT)),
        ("taxonomy", "lineage", taxonomy(GUT).to_frame("Taxon"), taxonomy(GUT)),
        ("subcompositions", "group", GROUPS, GROUPS),
    ],
)
def test_a_pipeline_that_drops_the_names_stops(X, y, argument, column, given, truth):
    pipeline = make_pipeline(Normalizer("l1"), RobustLogContrast(**{argument: given.sort_index()}))
    with pytest.raises(ValueError, match=f"{argument} .* cannot be paired.*set_output"):
        pipeline.fit(X, y)
    pipeline.set_output(transform="pandas").fit(X, y)
    assert list(pipeline[-1].to_model().features[column]) == list(truth)


def test_an_array_in_the_training_order_needs_no_notice(X, y):
    model = RobustLogContrast(rank="genus", taxonomy=taxonomy(GUT).sort_index()).fit(X, y)
    assert_allclose(model.predict(X.to_numpy()), model.predict(X))


def test_a_restored_estimator_keeps_its_subcompositions_by_id(X, y):
    y = y + np.log(X["ASV5"] / X["ASV11"])  # across the groups, so that the constraints bind
    original = RobustLogContrast(subcompositions=GROUPS).fit(X, y)
    restored = pickle.loads(pickle.dumps(from_model(original.to_model())))
    assert restored.subcompositions == list(GROUPS)
    for table in (X[sorted(IDS)], X[sorted(IDS)[:-1]]):
        coefficients = pd.Series(clone(restored).fit(table, y).coef_, table.columns)
        assert coefficients.any()
        assert_allclose(coefficients.groupby(GROUPS).sum(), 0, atol=1e-8)
    assert_allclose(clone(restored).fit(X.to_numpy(), y).coef_, original.coef_)
    with pytest.raises(ValueError, match="no label for 1 feature"):
        clone(restored).fit(X.rename(columns={"ASV3": "new"}), y)


def test_score_pairs_by_id_and_leaves_out_what_is_missing(X, y, model):
    weights, predicted = pd.Series(np.arange(60.0) ** 2, X.index), model.predict(X)
    expected = r2_score(y, predicted, sample_weight=weights)
    assert model.score(X, y.sort_index(), weights[::-1]) == pytest.approx(expected)
    assert model.score(X, y.to_numpy(), weights.tolist()) == pytest.approx(expected)

    table, outcome = X.copy(), y.drop("S59").astype(object)
    table.loc["S58"], outcome["S57"], outcome["S56"] = 0, np.nan, "not collected"
    with pytest.warns(StudyWarning) as said:
        score = model.score(table, outcome[::-1], weights)
    assert score == pytest.approx(r2_score(y[:56], predicted[:56], sample_weight=weights[:56]))
    assert any("no outcome: S56, S57, S59." in str(each.message) for each in said)
    with pytest.raises(ValueError, match="No sample has both"):
        model.score(X, y * np.nan)


def test_score_still_pairs_by_position_where_ids_cannot(X, y, model):
    with pytest.warns(StudyWarning, match="by position"):
        assert model.score(X, y.add_prefix("other")) == pytest.approx(r2_score(y, model.predict(X)))
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.score(X, y.to_numpy()[1:])


@pytest.mark.parametrize(
    ("classes", "respelled"),
    [(("ctl", "case"), ("Ctl", "CASE")), ((False, True), (0, 1)), ((1, 2), ("1", 2.0))],
)
def test_a_classifier_scores_labels_as_it_fits_them(X, y, classes, respelled):
    high = y > y.median()
    labels = high.map(dict(enumerate(classes)).get)
    classifier = RobustLogContrastClassifier(folds=3).fit(X, labels)
    right = classifier.predict(X) == labels
    assert right.mean() > 0.8
    given = labels.astype(object)
    given[:20], given[:5] = [respelled[each] for each in high[:20].tolist()], np.nan
    with pytest.warns(StudyWarning, match="leaves out 5 samples"):
        assert classifier.score(X, given.sort_index()) == pytest.approx(right[5:].mean())
    given[:5] = "other"
    with pytest.warns(StudyWarning, match="never saw"):
        assert classifier.score(X, given) == pytest.approx(right[5:].sum() / 60)


@pytest.mark.parametrize(("trained", "given"), [(1, 12), (12, 1)])
def test_a_covariate_in_other_units_is_refused(X, y, trained, given):
    years = pd.DataFrame(
        {"age": np.random.default_rng(2).uniform(20, 60, 60), "sex": ["f", "m"] * 30}, X.index
    )
    months = {unit: years.assign(age=years["age"] * unit) for unit in (1, 12)}
    model = from_model(RobustLogContrast().fit(X[:40], y[:40], months[trained][:40]).to_model())
    new = X[40:]
    model.predict(new, months[trained])
    with pytest.raises(ValueError, match=r"'age' ran from .* in 20 samples.*unit"):
        model.predict(new, months[given])
    with pytest.warns(StudyWarning, match=r"in 1 sample \('5000' in S47\)"):
        model.predict(new, months[trained].replace(months[trained].loc["S47", "age"], 5000))
    from_model(replace(model.to_model(), covariate_ranges={})).predict(new, months[given])


@pytest.mark.parametrize(("choice", "caveat"), [("typical", "too confident"), ("absent", "hold only if")])
def test_intervals_that_lost_a_feature_come_with_a_warning(X, y, model, choice, caveat):
    with pytest.warns(StudyWarning) as said:
        lower, upper = model.predict_interval(X.drop(columns="ASV1"), missing_features=choice).T
    assert ((lower <= y) & (y <= upper)).mean() < 0.6
    assert caveat in str(said[0].message)
