import numpy as np
import pandas as pd
import pytest
import qiime2
from qiime2.sdk import PluginManager

from q2_robregcc.model import Model
from q2_robregcc.simulate import simulate_study


@pytest.fixture(scope="session")
def plugin():
    return PluginManager().plugins["robregcc"]


@pytest.fixture(scope="session")
def simulation():
    return simulate_study(samples=60, features=26, outliers=3, shift=12.0)


@pytest.fixture
def counts(simulation):
    proportions = simulation.table.div(simulation.table.sum(axis=1), axis=0)
    values = np.random.default_rng(0).poisson(1500 * proportions).astype(float)
    return pd.DataFrame(values, proportions.index, proportions.columns)


@pytest.fixture
def columns(simulation):
    frame = simulation.truth[["outcome"]].round(3).rename_axis("sample-id")
    age = np.random.default_rng(1).integers(200, 700, 60) / 10
    return frame.assign(age=age, diet=["vegan", "omnivore", "keto"] * 20, host=np.arange(60) // 2)


@pytest.fixture
def as_table():
    def convert(frame, kind="Frequency"):
        return qiime2.Artifact.import_data(f"FeatureTable[{kind}]", frame)

    return convert


@pytest.fixture
def as_metadata(tmp_path):
    """Through a file, so that QIIME 2's own loader types the columns."""

    def convert(frame):
        frame.to_csv(tmp_path / "metadata.tsv", sep="\t", index_label="id")
        return qiime2.Metadata.load(str(tmp_path / "metadata.tsv"))

    return convert


@pytest.fixture
def as_taxonomy(tmp_path):
    def convert(lineages):
        lineages.rename("Taxon").to_csv(tmp_path / "taxonomy.tsv", sep="\t", index_label="Feature ID")
        return qiime2.Artifact.import_data(
            "FeatureData[Taxonomy]", str(tmp_path / "taxonomy.tsv"), "TSVTaxonomyFormat"
        )

    return convert


@pytest.fixture
def run(plugin, counts, columns, as_table, as_metadata):
    """An action on the simulated study, or on the frames given in its place."""

    def run(action="robust_cv", table=counts, metadata=columns, outcome="outcome", **parameters):
        table = as_table(table) if isinstance(table, pd.DataFrame) else table
        return plugin.actions[action](
            table=table, metadata=as_metadata(metadata), outcome=outcome, **parameters
        )

    return run


@pytest.fixture
def fit_model(run):
    return lambda **arguments: run(**arguments).model.view(Model)
