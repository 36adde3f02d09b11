"""Each taxon on its own, in the studies that need more than one comparison."""

import html
import zipfile

import numpy as np
import pandas as pd
import pytest
import qiime2
from sklearn import config_context
from sklearn.model_selection import cross_val_score

from q2_robregcc import RobustLogContrastClassifier
from q2_robregcc.model import Model
from q2_robregcc.records.comparisons import REGRESSION_TO_THE_MEAN

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


def features(count):
    return {f"F{number:02}" for number in range(count)}


@pytest.fixture
def study(cases_dir):
    def read(name, table="table.tsv"):
        counts = pd.read_csv(cases_dir / name / table, sep="\t", index_col=0).T
        return counts, qiime2.Metadata.load(str(cases_dir / name / "metadata.tsv"))

    return read


@pytest.fixture
def fit(study, plugin, as_table):
    def run(name, table="table.tsv", **flags):
        counts, metadata = study(name, table)
        return plugin.actions["robust_classify"](
            table=as_table(counts), metadata=metadata, outcome="y", **flags
        ).model

    return run


@pytest.fixture
def files(tmp_path):
    def read(result, name):
        with zipfile.ZipFile(result.save(str(tmp_path / "result"))) as archive:
            (path,) = [each for each in archive.namelist() if each.endswith(f"/data/{name}")]
            return archive.extract(path, tmp_path)

    return read


@pytest.fixture
def page(plugin, files):
    def write(model):
        with open(
            files(plugin.actions["report"](model=model).visualization, "index.html"), encoding="utf-8"
        ) as file:
            return html.unescape(file.read())

    return write


def named(model, question, **values):
    rows = model.view(Model).comparisons.query("named and question == @question")
    return set(rows["feature"][(rows[list(values)] == pd.Series(values, dtype=object)).all(axis=1)])


@pytest.mark.parametrize("flags", [{"covariates": ["block"]}, {"subject": "block", "within": True}])
def test_randomised_blocks_give_all_four_taxa_in_every_pair_that_differs(fit, flags):
    model = fit("field-blocks", **flags)
    assert named(model, "any-class") >= features(4)
    rows = model.view(Model).comparisons.query("question == 'effect'")
    true = rows["feature"].isin(features(4)) & (rows["comparison"].str.count("late") == 1)
    assert rows["comparison"].nunique() == 15 and rows["named"][true].all()
    assert rows["named"][~true].sum() <= 0.25 * rows["named"].sum()


def test_two_drugs_are_compared_with_each_other(fit, plugin, files):
    model = fit("third-contrast")
    assert named(model, "effect", comparison="drugB vs drugA") >= features(4) == named(model, "any-class")
    report = plugin.actions["report"](model=model).visualization
    for result in (model, report):
        exported = pd.read_csv(files(result, "comparisons.tsv"), sep="\t")
        assert exported.columns[:4].tolist() == ["feature", "question", "comparison", "level"]
        np.testing.assert_allclose(exported["effect"], model.view(Model).comparisons["effect"])


@pytest.mark.parametrize("flag", ["by", "cohort"])
def test_an_effect_that_is_opposite_in_the_sexes_differs_by_sex(fit, page, flag):
    model = fit("effect-by-sex", **{flag: "sex"})
    assert named(model, "differs") == named(model, "within", level="male") == features(4)
    assert not named(model, "effect")
    assert "The effect of 4 features differs by sex" in page(model)


def test_an_effect_in_one_sex_is_named_in_that_sex_alone(fit):
    model = fit("effect-by-sex", "table-one.tsv", by="sex")
    assert named(model, "within", level="female") == features(4) and not named(model, "within", level="male")


def test_a_transient_effect_is_found_in_its_week(fit):
    model = fit("transient-effect", subject="person", baseline="week::0")
    assert named(model, "within", level="1") == named(model, "differs") == features(8)
    assert named(model, "change", level="drug", comparison="1 vs baseline") == features(8)


def test_regression_to_the_mean_is_not_named_as_a_change(fit):
    rows = fit("regression-to-the-mean", subject="person", baseline="visit::pre").view(Model).comparisons
    own = rows.query("feature == 'F00'")
    assert not own["named"].any()
    assert own.query("question == 'effect'")["reason"].item() == REGRESSION_TO_THE_MEAN


def test_where_many_taxa_rise_they_are_named_and_the_headline_has_the_doubt(fit, page):
    model = fit("many-taxa-rise")
    assert named(model, "effect") >= features(12) and len(named(model, "effect")) <= 14
    assert "whether these or the others moved" in page(model)


def test_a_load_gives_effects_on_absolute_abundance(fit):
    model = fit("absolute-abundance", "table-reads.tsv", load="cells_per_gram")
    rows = model.view(Model).comparisons
    true = np.where(rows["feature"].isin(features(4)), 0, np.log(0.05))
    assert named(model, "effect") == features(30) - features(4)
    assert ((rows["lower"] < true) & (true < rows["upper"])).mean() > 0.8


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (np.log10, "seems to hold logs"),
        (lambda loads: loads.rename("log_cells"), "seems to hold logs"),
        (lambda loads: loads.mask(loads.index == "S003", 0), "zero or negative in 1 sample"),
    ],
)
def test_loads_that_are_logs_or_zero_stop(study, change, cause):
    counts, metadata = study("absolute-abundance", "table-reads.tsv")
    metadata = metadata.to_dataframe()
    with pytest.raises(ValueError, match=cause):
        RobustLogContrastClassifier().fit(counts, metadata["y"], load=change(metadata["cells_per_gram"]))


def test_a_measurement_is_no_column_of_groups(fit):
    with pytest.raises(ValueError, match="60 different values in 60 samples"):
        fit("absolute-abundance", "table-reads.tsv", by="cells_per_gram")


def test_metadata_routing_carries_the_groups_to_the_fit_and_the_score(study):
    pytest.importorskip("sklearn", minversion="1.4")
    counts, metadata = study("effect-by-sex", "table-one.tsv")
    metadata = metadata.to_dataframe()
    with config_context(enable_metadata_routing=True):
        estimator = RobustLogContrastClassifier(folds=3)
        scores = cross_val_score(estimator, counts, metadata["y"], cv=3, params={"by": metadata["sex"]})
    assert scores.mean() > 0.6
