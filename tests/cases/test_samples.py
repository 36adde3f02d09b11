"""The cases of bad samples and reagents."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import with_metadata
from q2_robregcc import check_samples
from q2_robregcc.model import Assessment, Model
from q2_robregcc.notices import of_kind

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

KIT = ["F26", "F27", "F28", "F29"]


@pytest.fixture
def classify(cases_dir):
    qiime2 = pytest.importorskip("qiime2")
    from qiime2.plugins.robregcc import actions

    folder = cases_dir / "reagent-taxa"
    counts = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T.astype(float)
    metadata = qiime2.Metadata.load(str(folder / "metadata.tsv"))

    def classify(features=counts.columns, **parameters):
        table = qiime2.Artifact.import_data("FeatureTable[Frequency]", counts[features])
        return actions.classify(table, metadata, "y", permutations=19, resamples=0, **parameters)

    return classify


def test_reagent_taxa(classify, tmp_path):
    results = classify()
    model = results.model.view(Model)
    assert set(model.features["marginal_p_value"].nsmallest(4).index) == {"F00", "F01", "F02", "F03"}
    assert list(model.features.index[~model.features["modelled"]]) == KIT
    assert of_kind(model.notices, "reagents-left-out")[0].values["count"] == 4
    results.report.export_data(str(tmp_path))
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert 'id="reagents-table"' in page and "decontam" in page


def test_reagent_taxa_cannot_carry_the_verdict(classify):
    without_effects = [f"F{number:02}" for number in range(4, 30)]
    assert (
        classify(without_effects, blanks="kind::blank").assessment.view(Assessment).verdict == "no-evidence"
    )


def test_spills_wet_lab_in_any_order(data_dir):
    table, metadata = with_metadata("spills-wet-lab")
    flagged = check_samples(table[::-1]).flagged
    assert set(flagged.index) == set(metadata.index[metadata["contaminated"] == "yes"])
    assert set(flagged["problem"]) == {"contaminated"}
    shuffled = table.iloc[np.random.default_rng(0).permutation(len(table))]
    pd.testing.assert_frame_equal(check_samples(shuffled).flagged, flagged)
    # Each source but one has a contaminated copy, which could stand for it.
    copied = flagged[flagged["source"] != "MQB_041"]
    assert (
        copied["source_copy"].map(metadata["specimen"]) == copied["source"].map(metadata["specimen"])
    ).all()
    assert flagged["source_copy"].drop(copied.index).isna().all()


def test_twins_plates(data_dir):
    """The third spill from D6 into G5, on Plate14, leaves no line, and is not found."""
    table, metadata = with_metadata("twins-plates")
    samples = check_samples(table, metadata["person"]).samples.loc[["High1.74", "Plate6.75"]]
    assert list(samples["source"]) == ["High1.40", "Plate6.40"]
    assert list(samples["source_subject"]) == list(metadata["person"][samples["source"]])
