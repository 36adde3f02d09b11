"""Tables and lineages that are not what they seem, each against the result of its plain form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess, check_samples, validate
from q2_robregcc.notices import of_kind
from q2_robregcc.plots.frame.methods import paragraph
from q2_robregcc.study.table.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")

QUICK = {"permutations": 39, "resamples": 2, "outer_folds": 3}


@pytest.fixture
def case(cases_dir):
    def read(name, file="table.tsv"):
        frame = pd.read_csv(cases_dir / name / file, sep="\t", index_col=0)
        return frame.T if file.startswith("table") else frame

    return read


@pytest.fixture(scope="module")
def reads():
    """60 samples of 80 taxa at uneven depths, of which the rarer are often missed."""
    random = np.random.default_rng(0)
    shares = closed(pd.DataFrame(np.exp(random.normal(np.linspace(0, -8, 80), 1.2, (60, 80)))))
    counts = random.poisson(shares * random.lognormal(9, 0.5, (60, 1)))
    return pd.DataFrame(counts).rename(index="S{}".format, columns="F{}".format)


@pytest.fixture(scope="module")
def y(reads):
    return np.log((reads["F0"] + 1) / (reads["F1"] + 1)) + np.sin(np.arange(60)) / 5


def closed(table):
    return table.div(table.sum(axis=1), axis=0)


def centred_logs(table):
    logs = np.log(table + 0.5)
    return logs.sub(logs.mean(axis=1), axis=0)


TRANSFORMED = {
    "hellinger": lambda table: closed(table) ** 0.5,
    "arcsine": lambda table: np.arcsin(closed(table) ** 0.5),
    "roots of percentages": lambda table: (100 * closed(table)) ** 0.5,
    "roots of counts": np.sqrt,
    "fourth roots": lambda table: table**0.25,
    "logs of counts": np.log1p,
    "logs of percentages": lambda table: np.log10(100 * closed(table) + 1),
    "logs per million": lambda table: np.log2(1e6 * closed(table) + 1),
    "logs of loads": lambda table: np.log10(closed(table).mul(np.geomspace(1e8, 1e10, 60), axis=0) + 1),
    "presence": np.sign,
    "clr": centred_logs,
    "shifted clr": lambda table: centred_logs(table) + 8,
}


@pytest.mark.parametrize("form", TRANSFORMED)
def test_a_transformed_table_stops_however_it_was_saved(reads, form):
    table = TRANSFORMED[form](reads)
    filtered = table.drop(columns=table.columns[3::7])
    for saved in (table, table.round(2), filtered.round(4), sparse.csr_matrix(filtered)):
        with pytest.raises(ValueError, match=r"seems to hold|CLR-transformed"):
            read_table(saved)


def test_abundances_in_any_units_go_through(reads):
    copies = 1 + np.arange(80) % 7
    for table in (reads * 1.37, reads + 0.5, reads / copies, closed(reads), 100 * closed(reads)):
        for saved in (table, table.round(3), table.iloc[:, 5:], table.iloc[:, :12], table[:1], table[:3]):
            assert read_table(saved).matrix.shape == saved.shape


def test_every_step_refuses_square_roots(case):
    roots, y = case("hellinger"), case("hellinger", "metadata.tsv")["y"]
    model = RobustLogContrastCV().fit(case("hellinger", "table-counts.tsv"), y)
    assert model.coef_[0] == pytest.approx(1.04, abs=0.01)
    for step in (
        lambda: RobustLogContrastCV().fit(roots, y),
        lambda: model.predict(roots),
        lambda: model.predict(roots[:1]),
        lambda: validate(model, roots, y),
        lambda: check_samples(roots),
    ):
        with pytest.raises(ValueError, match="Hellinger"):
            step()


def test_a_low_load_is_neither_shallow_nor_a_confounder(case):
    table, y = case("low-load"), case("low-load", "metadata.tsv")["y"]
    assessment = assess(RobustLogContrastClassifier(), table, y, **QUICK)
    assert len(assessment.samples) == 60
    assert assessment.verdict == "predicts"
    assert check_samples(table).samples["checked"].all()


@pytest.mark.parametrize(("unit", "digits"), [(1, 0), (1e-9, 15)])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_loads_give_the_fit_of_the_shares(reads, y, unit, digits, container):
    loads = np.where(y > y.median(), 1e11, 3e8) * unit
    scaled = container(closed(reads).mul(loads, axis=0).round(digits))
    model = RobustLogContrastCV().fit(scaled, y.to_numpy())
    expected = RobustLogContrastCV().fit(closed(reads), y)
    assert_allclose(model.coef_, expected.coef_, atol=1e-4)
    assert_allclose(model.predict(scaled), expected.predict(closed(reads)), atol=1e-3)


def test_a_failed_sample_is_still_found_among_loads(reads, y):
    failed = reads.copy()
    failed.iloc[0] = [2, 1] + [0] * 78
    model = RobustLogContrastCV().fit((closed(failed) * np.geomspace(1e11, 1e8, 60)[:, None]).round(), y)
    assert list(model.to_model().samples.index) == list(reads.index[1:])


@pytest.mark.parametrize(("name", "markers"), [("marker-of-small-class", 1), ("twelve-hosts", 12)])
def test_the_marker_of_a_small_class_is_modelled(case, name, markers):
    table, y = case(name), case(name, "metadata.tsv")["y"]
    model = RobustLogContrastClassifier().fit(table, y)
    assert set(np.argsort(-np.abs(np.atleast_2d(model.coef_)).max(axis=0))[:markers]) == set(range(markers))
    assert assess(RobustLogContrastClassifier(), table, y, **QUICK).verdict == "predicts"
    assert (model.to_model().features.filter(like="marginal_q").min(axis=1)[:markers] <= 0.1).all()


def test_the_filter_goes_by_the_sizes_of_the_classes_alone(reads):
    rare = np.arange(2, 62)[:, None] * (np.arange(60)[:, None] <= np.arange(8))
    table = reads.join(pd.DataFrame(rare, reads.index).add_prefix("R"))
    labels = np.where(np.arange(60) < 7, "case", "control")

    def modelled(y, **settings):
        features = RobustLogContrastClassifier(**settings).fit(table, y).to_model().features
        return features["modelled"].iloc[-8:].tolist()

    # Feature Rk is in the first k + 1 samples.
    assert modelled(labels) == modelled(labels[::-1]) == [False] * 3 + [True] * 5
    assert modelled(np.resize(["a", "b"], 60)) == [False] * 5 + [True] * 3
    assert modelled(labels, min_prevalence=0.125) == [False] * 7 + [True]
    assert "under 4 samples" in paragraph(RobustLogContrastClassifier().fit(table, labels).to_model(), None)


@pytest.mark.parametrize("file", ["taxonomy.tsv", "taxonomy-prefixed.tsv", "taxonomy-kaiju.tsv"])
def test_a_kingdom_moves_no_rank(case, file):
    table, y = case("kingdom-field"), case("kingdom-field", "metadata.tsv")["y"]
    model = RobustLogContrastCV(rank="genus", taxonomy=case("kingdom-field", file)).fit(table, y)
    genera = model.to_model().features.set_index("label")["coefficient"]
    assert len(genera) == 12
    assert_allclose(genera[["Blautia", "Roseburia"]], [0.96, -0.96], atol=0.01)
    bare = case("kingdom-field", "taxonomy.tsv")
    assert_allclose(model.predict(table, taxonomy=bare), y - model.residuals_)


def test_a_rank_needs_lineages_for_most_reads(reads, y):
    taxonomy = {f"F{j}": f"d__Bacteria;g__G{j}" for j in range(20, 80)}
    with pytest.raises(ValueError, match="no lineage for features with"):
        RobustLogContrastCV(rank="genus", taxonomy=taxonomy).fit(reads, y)


def test_twins_stop_a_study_too_small_to_hold_them_out(reads, y):
    rows = [*range(8), 0, 1, 2, 3]
    with pytest.raises(ValueError, match="4 sets of twin samples"):
        RobustLogContrastCV().fit(reads.to_numpy()[rows], y.to_numpy()[rows])


def test_only_counts_are_sent_to_filter_table(reads, y):
    taxonomy = ["d__Bacteria;o__Chloroplast", *["d__Bacteria"] * 79]
    for table, named in ((reads, True), (closed(reads), False)):
        model = RobustLogContrastCV(taxonomy=taxonomy).fit(table, y)
        (notice,) = of_kind(model.notices_, "organelles")
        assert ("filter-table" in notice) == named


def test_a_feature_with_another_id_in_a_merged_table_stops_the_prediction(reads, y):
    model = RobustLogContrastCV().fit(reads.assign(other=0), y)
    merged = reads.assign(other=reads["F0"], F0=0)
    with pytest.raises(ValueError, match="relies on: 'F0'"):
        model.predict(merged)
    shares = merged.div(merged.sum(axis=1), axis=0) + model.to_model().table_coding.offset
    without = model.intercept_ + np.log(shares) @ model.coef_
    assert_allclose(model.predict(merged, missing_features="absent"), without)
