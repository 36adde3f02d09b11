"""The cases whose fault lay in the headline, through the plugin and in plain Python."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastCV, assess, plots

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

QUICK = {"permutations": 19, "resamples": 0}


@pytest.fixture
def read(cases_dir):
    def read(name, table="table.tsv"):
        frames = [
            pd.read_csv(cases_dir / name / file, sep="\t", index_col=0) for file in (table, "metadata.tsv")
        ]
        return frames[0].T, frames[1]

    return read


def says(result, *phrases):
    return any(all(phrase in notice for phrase in phrases) for notice in result.notices)


def test_repeated_subjects(read, tmp_path):
    table, metadata = read("repeated-subjects")
    model = RobustLogContrastCV().fit(table, metadata["y"])
    result = assess(model, table, metadata["y"], metadata=metadata[::-1], **QUICK)
    assert result.verdict == "confounded" and says(result, "--p-subject host_subject_id")
    plots.write_report(tmp_path, model.to_model(), result)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "confounded by samples with the same host_subject_id" in page and "microbiome predicts" not in page
    assert (
        assess(model, table, metadata["y"], groups=metadata["host_subject_id"], **QUICK).verdict
        == "no-evidence"
    )


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_repeated_subjects_show_in_the_table_itself(read, noise):
    table, metadata = read("repeated-subjects")
    outcome = metadata["y"].to_numpy() + noise * np.random.default_rng(0).standard_normal(len(table))
    result = assess(RobustLogContrastCV(), table.to_numpy(), outcome, **QUICK)
    assert result.verdict == "confounded" and says(result, "groups", "--p-subject")


@pytest.mark.parametrize("resequenced", [False, True])
def test_duplicate_samples(read, resequenced):
    table, metadata = read("duplicate-samples")
    if resequenced:
        table.iloc[1::2] = np.random.default_rng(0).poisson(table.iloc[1::2])
    model = RobustLogContrastCV().fit(table, metadata["y"])
    assert says(model.to_model(), "40 sets of twin samples", "S00 = S00b")
    assert not model.coef_.any() and not model.outliers_.any()
    assert model.scale_ == pytest.approx(3.1, abs=0.15)
    result = assess(model, table, metadata["y"], **QUICK)
    assert result.verdict == "no-evidence"
    assert result.samples.groupby(metadata["specimen"])["fold"].nunique().max() == 1


def test_depth_confounded(read):
    table, metadata = read("depth-confounded")
    # By default, zeros carry too little of the depth for there to be a gain at all.
    assert assess(RobustLogContrastCV(), table, metadata["y"], **QUICK).verdict == "no-evidence"
    model = RobustLogContrastCV(pseudocount=0.5)
    result = assess(model, table, metadata["y"], **QUICK)
    assert result.verdict == "confounded" and says(result, "depth", "rarefy", "--p-covariates")
    assert assess(model, table, metadata["y"], metadata[["log_depth"]], **QUICK).verdict == "no-evidence"
    assert not model.fit(read("depth-confounded", "table-rarefied.tsv")[0], metadata["y"]).coef_.any()


@pytest.mark.parametrize("name", ["sentinel-covariate", "sentinel-outcome", "lost-decimal"])
def test_a_few_wrong_values_do_not_hide_a_signal(read, name):
    table, metadata = read(name)
    covariates = metadata[["age"]] if "age" in metadata else None
    result = assess(RobustLogContrastCV(), table, metadata["y"], covariates, **QUICK)
    assert result.verdict == "predicts" and 0.7 < result.gain.value < 0.85
    assert result.error == pytest.approx((result.predictions - metadata["y"]).abs().mean())


def test_wrong_covariates_do_not_make_a_signal(read):
    table, metadata = read("sentinel-covariate")
    age = metadata["age"]
    outcome = 0.2 * age.where(age > 0, 45) + np.random.default_rng(0).normal(0, 0.5, len(age))
    result = assess(RobustLogContrastCV(), table, outcome.rename("y"), metadata[["age"]], **QUICK)
    assert result.verdict == "no-evidence" and result.gain.value < 0.05
