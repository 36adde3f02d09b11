"""Tables and metadata that are easily misread, in plain Python."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from q2_robregcc import RobustLogContrastCV
from q2_robregcc.estimators import StudyWarning
from q2_robregcc.study.metadata.alignment import near_matches
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.taxonomy.lineages import deepest_name, parse_lineage
from tests.reading import read_numeric_study

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")

PLANTED = [1.04, -1.04, 0.51, -0.51]


@pytest.fixture
def case(cases_dir):
    def read(name, table="table.tsv"):
        frames = (
            pd.read_csv(cases_dir / name / file, sep="\t", index_col=0) for file in (table, "metadata.tsv")
        )
        return next(frames).T, next(frames)

    return read


@pytest.fixture
def counts(case):
    return case("hellinger", "table-counts.tsv")[0]


@pytest.fixture
def y(case):
    return case("hellinger")[1]["y"]


def unusual(*study, **options):
    return " ".join(n for n in read_numeric_study(*study, **options).notices if n.weight == "warning")


def left_out(*study, **options):
    return set(read_numeric_study(*study, **options).composition.left_out)


def closed(table):
    return table.div(table.sum(axis=1), axis=0)


def test_metadata_in_the_table_counts_in_no_total(case):
    table, metadata = case("metadata-in-table")
    taxa, free = table.iloc[:, :-2], [None, *"a" * 31]
    with pytest.warns(StudyWarning, match="metadata column.*calprotectin, age.*keep_table"):
        model = RobustLogContrastCV(refit="none", subcompositions=free)
        model.fit(table, metadata["calprotectin"], metadata[["age"]])
    assert model.coef_.shape == (32,) and not model.coef_[-2:].any()
    # Nothing is selected here, so plant a coefficient that makes the total matter.
    model.coef_[0] = 1
    shares = closed(taxa) + model.to_model().table_coding.offset
    expected = (
        model.intercept_ + np.log(shares) @ model.coef_[:-2] + metadata["age"] * model.covariate_coef_[0]
    )
    for new in (table, taxa, table.assign(calprotectin=1e6).iloc[:, ::-1], table.to_numpy()):
        assert_allclose(model.predict(new, metadata[["age"]]), expected)
    kept = RobustLogContrastCV(keep_table=True).fit(table, metadata["calprotectin"])
    assert kept.coef_.argmax() == 30


def test_copies_are_found_by_their_values_or_their_names(counts, y):
    sex = pd.Series(["f", "m", "m"] * 20, y.index, name="sex")
    assert left_out(counts.assign(marker=y), y) == {"marker"}
    assert left_out(counts.assign(Y=y.round()), y) == {"Y"}
    assert left_out(closed(counts.assign(y=y)), y) == {"y"}
    assert left_out(counts.assign(group=(sex == "m") + 1), y, sex) == {"group"}
    assert left_out(counts.assign(marker=y).to_numpy(), y.to_numpy()) == {"30"}
    # A taxon and its qPCR share only a name.
    assert not left_out(counts, y.rename("F05"))


def test_columns_outside_the_model_are_found_unless_they_copy_a_taxon(counts, y):
    metadata = pd.DataFrame({"bmi": np.linspace(18, 35, 60), "copy": counts["F03"], "note": "x"}, y.index)
    frame = counts.assign(BMI=metadata["bmi"])
    table = Table(sparse.csr_matrix(frame), frame.index, frame.columns, metadata)
    assert left_out(table, y, taxonomy=dict.fromkeys(counts, "k__Bacteria; p__Firmicutes")) == {"BMI"}


@pytest.mark.parametrize("spelling", ["bars", "semicolons", "taxonomy", "last names", "kraken"])
def test_all_ranks_are_reduced_to_species(case, spelling):
    table, metadata = case("all-ranks")
    species, options = table.columns.str.contains("s__"), {}
    if spelling == "semicolons":
        table.columns = table.columns.str.replace("|", "; ", regex=False)
    elif spelling == "taxonomy":
        options["taxonomy"], table.columns = list(table.columns), [f"taxid{j}" for j in range(table.shape[1])]
    elif spelling == "last names":
        table = table.T.groupby(table.columns.str.split("|").str[-1], sort=False).sum().T
        species = table.columns.str.contains("s__")
    elif spelling == "kraken":
        # Each rank also holds reads that could not be placed lower.
        above = 4 - table.columns.str.count(r"\|").to_numpy()
        table = (50 * table * np.random.default_rng(0).uniform(1.05, 1.4, (60, 1)) ** above).round()
    with pytest.warns(StudyWarning, match="counted twice"):
        model = RobustLogContrastCV(**options).fit(table, metadata["y"])
    assert_allclose(model.coef_[species][:4], PLANTED, atol=0.01)
    assert np.count_nonzero(model.coef_) == 4
    assert_allclose(model.predict(table), metadata["y"] - model.residuals_)
    assert_allclose(model.predict(table.loc[:, species]), model.predict(table))
    assert not left_out(table, metadata["y"], keep_table=True, **options)


def test_strains_give_way_to_their_species(case):
    table, metadata = case("all-ranks")
    strain = f"{table.columns[4]}|t__SGB1"
    dropped = left_out(table.assign(**{strain: table.iloc[:, 4] / 10}), metadata["y"])
    assert strain in dropped and table.columns[4] not in dropped


@pytest.mark.parametrize("remainder", [1, 50])
def test_parents_that_hold_only_unplaced_reads_stay(counts, y, remainder):
    names = [f"k__Bacteria;g__G{j // 3}" + (f";s__G{j // 3}_{j}" if j % 3 else "") for j in range(30)]
    table = counts.set_axis(names, axis=1)
    table.iloc[:, ::3] = table.iloc[:, ::3] * remainder + 5000 * (remainder > 1)
    assert not unusual(table, y)


def test_a_row_of_totals_is_left_out(counts, y):
    assert left_out(counts.assign(Total=counts.sum(axis=1)), y) == {"Total"}


@pytest.mark.parametrize(
    "units", [lambda table: table, lambda table: table / table.iloc[:, :3].to_numpy().max()]
)
def test_humann_keeps_the_totals(case, units):
    table, metadata = case("humann-stratified")
    table = units(table)
    table["PWY-1: pathway 1|unclassified"] *= 30  # The strata need not add up.
    with pytest.warns(StudyWarning, match="HUMAnN"):
        model = RobustLogContrastCV(pseudocount=table[table > 0].min().min() / 2).fit(table, metadata["y"])
    selected = pd.Series(model.coef_, table.columns)[lambda values: values != 0]
    assert list(selected.index) == [f"PWY-{j}: pathway {j}" for j in range(4)]
    assert_allclose(selected, PLANTED, atol=0.01)
    assert_allclose(model.predict(table), metadata["y"] - model.residuals_)
    assert not left_out(table.loc[:, table.columns.str.contains(r"\|")], metadata["y"])


def test_organelles_and_hosts_are_labelled_truly(case, cases_dir):
    table, metadata = case("chloroplast-label")
    taxonomy = pd.read_csv(cases_dir / "chloroplast-label" / "taxonomy.tsv", sep="\t", index_col=0)
    with pytest.warns(StudyWarning, match="2 features from organelles.*filter-table"):
        model = RobustLogContrastCV(taxonomy=taxonomy).fit(table, metadata["y"]).to_model()
    assert list(model.features["label"][:3]) == ["Chloroplast", "Mitochondria", "Pseudomonas"]


@pytest.mark.parametrize(
    ("lineage", "label"),
    [
        (
            "d__Bacteria;f__Endozoicomonadaceae;g__uncultured;s__Acropora_tenuis",
            "Endozoicomonadaceae (family)",
        ),
        ("D_0__Bacteria;D_5__Alistipes;D_6__mouse gut", "Alistipes"),
        ("k__Bacteria;g__Pantoea;s__Zea_mays", "Pantoea"),
        ("k__Bacteria; f__mitochondria; g__Zea; s__luxurians", "Mitochondria"),
        ("d__Bacteria;g__Escherichia-Shigella;s__Escherichia_coli", "Escherichia coli"),
        ("d__Bacteria;g__Mediterraneibacter;s__[Ruminococcus] gnavus", "[Ruminococcus] gnavus"),
        ("k__Bacteria|g__Blautia|s__Ruminococcus_torques", "Ruminococcus torques"),
        ("d__Viruses;g__Lambdavirus;s__Escherichia phage lambda", "Escherichia phage lambda"),
        ("d__Bacteria;g__Clostridium_X", "Clostridium_X"),
    ],
)
def test_a_species_is_believed_only_if_it_can_be_the_organism(lineage, label):
    assert deepest_name(parse_lineage(lineage)) == label


@pytest.mark.parametrize(
    ("lineage", "names"),
    [
        (
            "d__Eukaryota;sgr__TSAR;dv__Alveolata;dvs__Dinoflagellata;c__Syndiniales",
            "Eukaryota,Alveolata,Syndiniales",
        ),
        ("d__Eukaryota;c__MAST;o__MAST_X;f__MAST_XX;g__MAST_XXX;s__MAST_XXX_sp.", "Eukaryota,,MAST"),
        ("k__Metazoa;g__Anopheles;sgs__gambiae complex", "Metazoa,,,,,Anopheles"),
        ("k__Fungi;f__Nectriaceae;s__Fusarium solani;f__pisi", "Fungi,,,,Nectriaceae,,Fusarium solani"),
        (
            "d__Bacteria;k__Bacteria;o__containing g__Gemella;f__containing g__Gemella;g__Gemella",
            "Bacteria,,,,,Gemella",
        ),
    ],
)
def test_extra_and_padded_ranks_are_no_taxa(lineage, names):
    assert ",".join(parse_lineage(lineage)).rstrip(",") == names


@pytest.mark.parametrize(
    "word", ["<LOD", "<8.5", "BDL", "< LLOQ", "b.d.l.", "below detection limit", "not detected"]
)
def test_limits_of_detection_in_words(case, word):
    table, metadata = case("lod-word")
    with pytest.raises(ValueError, match="limit of detection") as error:
        read_numeric_study(table, metadata["y"].replace("<LOD", word))
    assert "leave those cells empty" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("r-mangled-ids", "R's renaming.*check.names"), ("suffixed-ids", "the suffix '_profile'")],
)
def test_renamed_samples(case, name, cause):
    table, metadata = case(name)
    with pytest.raises(ValueError, match=cause):
        read_numeric_study(table, metadata["y"])


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("gut.{}", "gut-{}", "R's renaming"),
        ("A{0}_S{0}_L001", "A{}", "a suffix such as '_S0_L001'"),
        ("A{}", "run2.A{}", "the prefix 'run2.'"),
        ("X{}.A_profile", "{}-A", "the suffix '_profile'"),
    ],
)
def test_other_renamings(ours, theirs, cause):
    assert cause in near_matches(*([pattern.format(i) for i in range(20)] for pattern in (ours, theirs)))


def test_a_renamed_feature_stops_the_prediction(case):
    table, metadata = case("predict-missing-feature")
    new = case("predict-missing-feature", "table-new.tsv")[0]
    model = RobustLogContrastCV().fit(table, metadata["y"])
    with pytest.raises(ValueError, match=r"relies on: 'F00'.*'F00-other-run'.*--p-missing-features"):
        model.predict(new)
    with pytest.warns(StudyWarning, match="No new sample has F00"):
        zeros = model.predict(table.assign(F00=0))
    assert_allclose(model.predict(new, missing_features="absent"), zeros)

    nearly = model.predict(new, missing_features="typical")
    # Under a pseudocount the totals cancel, so the rest is exact.
    model = RobustLogContrastCV(pseudocount=0.5).fit(table, metadata["y"])
    typical, whole = model.predict(new, missing_features="typical"), model.predict(table)
    assert nearly.mean() == pytest.approx(whole.mean(), abs=0.02 * whole.std())
    assert typical.mean() == pytest.approx(whole.mean()) and np.corrcoef(typical, whole)[0, 1] > 0.7
    assert model.predict(new[:1], missing_features="typical") == pytest.approx(typical[0])
    assert_allclose(model.predict(table.drop(columns="F20")), whole)


def test_a_feature_that_samples_often_lack_may_be_missing(counts):
    counts.iloc[::2, 0] = 0
    y = np.log(counts.replace(0, 0.5)).iloc[:, :4] @ [1, -1, 1, -1] + np.sin(np.arange(60)) / 5
    model = RobustLogContrastCV().fit(counts, y)
    assert model.coef_[0] > 0.9
    assert_allclose(model.predict(counts[::2].drop(columns="F00")), model.predict(counts[::2]))


def test_no_public_table_is_reduced_or_doubted(data_dir):
    files = sorted(data_dir.glob("*/table.tsv"))
    assert len(files) > 5
    for file in files:
        table = pd.read_csv(file, sep="\t", index_col=0).T[:300]
        y = pd.Series(np.sin(np.arange(len(table))), table.index)
        metadata = pd.read_csv(file.with_name("metadata.tsv"), sep="\t", index_col=0)
        study = read_numeric_study(Table(sparse.csr_matrix(table), table.index, table.columns, metadata), y)
        assert not study.composition.left_out, file
