"""The public studies, untouched, through the real `qiime` command."""

import importlib.util
import os
import re
import subprocess
import sys

import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose

from q2_robregcc.model import Model
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP

pytestmark = [
    pytest.mark.cli,
    pytest.mark.skipif(importlib.util.find_spec("q2cli") is None, reason="q2cli is not installed"),
]


@pytest.fixture(scope="module")
def qiime(tmp_path_factory):
    environment = {**os.environ, "XDG_CONFIG_HOME": str(tmp_path_factory.mktemp("config"))}

    def run(*arguments):
        command = [sys.executable, "-m", "q2cli", "robregcc", *map(str, arguments)]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


@pytest.fixture
def files(data_dir, tmp_path, as_table):
    """A study's table, taxonomy and metadata as flags, importing those that are plain text."""

    def flags(name):
        folder = data_dir / name
        table, taxonomy = folder / "table.qza", folder / "taxonomy.qza"
        if not table.exists():
            counts = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
            table = as_table(counts).save(str(tmp_path / "table"))
        if (folder / "taxonomy.tsv").exists():
            taxonomy = tmp_path / "taxonomy.qza"
            qiime2.Artifact.import_data("FeatureData[Taxonomy]", str(folder / "taxonomy.tsv")).save(
                str(taxonomy)
            )
        lineages = ["--i-taxonomy", taxonomy] if taxonomy.exists() else []
        return ["--i-table", table, *lineages, "--m-metadata-file", folder / "metadata.tsv"]

    return flags


@pytest.fixture
def robust_cv(qiime, files, tmp_path):
    def fit(name, flags, *more):
        done = qiime("robust-cv", *files(name), *flags.split(), *more, "--output-dir", tmp_path / "fit")
        assert done.returncode == 0, done.stderr
        model = qiime2.Artifact.load(str(tmp_path / "fit" / "model.qza")).view(Model)
        assert model.converged
        assert_allclose(model.features.groupby("group")["coefficient"].sum(), 0, atol=1e-8 * model.scale)
        return model, done.stdout

    return fit


def group_sizes(model):
    return model.features.loc[model.features["modelled"], "group"].value_counts().to_dict()


def test_scd14_under_one_zero_sum(robust_cv):
    model, printed = robust_cv("scd14", "--p-outcome sCD14 --verbose")
    assert (len(model.samples), group_sizes(model)) == (151, {"all": 60})
    assert "Notice: Found 3,167 zeros" in printed


ORDERS = {"Clostridiales": 22, "Bacteroidales": 13, "Selenomonadales": 6, "Erysipelotrichales": 4}


def test_scd14_by_order(robust_cv):
    model, _ = robust_cv("scd14", "--p-outcome sCD14 --p-constraint-rank order --p-penalty hard-ridge")
    assert group_sizes(model) == {**ORDERS, POOLED_GROUP: 15}


def test_scd14_by_the_papers_groups(robust_cv, data_dir):
    flags = (
        "--p-outcome sCD14 --p-penalty elastic-net --m-subcompositions-column order --m-subcompositions-file"
    )
    model, _ = robust_cv("scd14", flags, data_dir / "scd14" / "groups.tsv")
    assert group_sizes(model) == {**ORDERS, "Uncategorized": 13, "unclassified": 2}


def test_soils88(robust_cv):
    model, _ = robust_cv("soils88", "--p-outcome ph")
    assert (len(model.samples), group_sizes(model)) == (88, {"all": 1128})
    assert any("103.BB1 (depth 1)" in notice for notice in model.notices)
    assert model.features["label"].is_unique


def test_ecam_by_subject_with_categorical_covariates(robust_cv):
    flags = "--p-outcome month --p-subject studyid --p-covariates delivery diet sex"
    model, _ = robust_cv("ecam", flags, "--p-reference-levels", "delivery::Vaginal")
    assert model.subject == "studyid"
    assert list(model.covariate_coefficients) == [
        "delivery: Cesarean vs Vaginal",
        "diet: fd vs bd",
        "sex: Male vs Female",
    ]


def test_combo_by_phylum_with_covariates_then_predict(robust_cv, qiime, data_dir, tmp_path):
    model, _ = robust_cv("combo", "--p-outcome bmi --p-covariates fat calories --p-constraint-rank phylum")
    assert {"Firmicutes", "Bacteroidetes"} <= set(group_sizes(model))
    done = qiime(
        "predict",
        *("--i-model", tmp_path / "fit" / "model.qza", "--i-table", tmp_path / "table.qza"),
        *("--m-metadata-file", data_dir / "combo" / "metadata.tsv", "--o-predictions", tmp_path / "new.qza"),
    )
    assert done.returncode == 0, done.stderr
    assert_allclose(qiime2.Artifact.load(str(tmp_path / "new.qza")).view(pd.Series), model.samples["fitted"])


def test_bad_input_gives_a_message_and_no_output(qiime, files, tmp_path):
    done = qiime("robust-fit", *files("scd14"), "--p-outcome", "sCD41", "--output-dir", tmp_path / "fit")
    assert done.returncode == 1
    assert "Nearest: 'sCD14'" in done.stderr
    assert not list(tmp_path.glob("fit/*"))


def test_the_verdict_and_unusual_notices_need_no_verbose_and_come_once(qiime, cases_dir, as_table, tmp_path):
    folder = cases_dir / "repeated-subjects"
    counts = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
    table = as_table(counts.mul(counts.index != counts.index[0], axis=0)).save(str(tmp_path / "table"))
    done = qiime(
        *("regress", "--i-table", table, "--m-metadata-file", folder / "metadata.tsv", "--p-outcome", "y"),
        *("--p-permutations", 0, "--p-resamples", 0, "--output-dir", tmp_path / "results"),
    )
    said = done.stdout + done.stderr
    for phrase in ("Verdict: confounded", "--p-subject host_subject_id", "no reads"):
        assert said.count(phrase) == 1, said


def test_tumours_against_their_own_healthy_tissue(qiime, files, tmp_path):
    flags = "--p-outcome tissue --p-subject subject --p-within --p-permutations 0 --p-resamples 0"
    done = qiime("classify", *files("tumour"), *flags.split(), "--output-dir", tmp_path / "fit")
    assert done.returncode == 0, done.stderr
    assert int(re.search(r"pairs in order (\d+)%", done.stderr)[1]) >= 86
    assert "Leading taxa: Fusobacterium" in done.stderr


def test_a_model_of_four_cohorts_is_scored_on_the_fifth(qiime, files, data_dir, tmp_path):
    study = files("crc")
    metadata = pd.read_csv(data_dir / "crc" / "metadata.tsv", sep="\t", index_col=0)
    new = metadata["studyID"] == "ZellerG_2014"
    metadata[~new].to_csv(tmp_path / "four.tsv", sep="\t")
    flags = ["--p-outcome", "study_condition", "--p-cohort", "studyID", "--output-dir", tmp_path / "fit"]
    assert qiime("robust-classify", *study[:-1], tmp_path / "four.tsv", *flags).returncode == 0
    done = qiime(
        "validate",
        "--i-model",
        tmp_path / "fit" / "model.qza",
        *study,
        "--o-visualization",
        tmp_path / "v.qzv",
    )
    assert done.returncode == 0, done.stderr
    assert f"Left out {(~new).sum()} training samples" in done.stderr
    assert f"On {new.sum()} new samples, the AUC is 0.8" in done.stderr


def test_a_trial_is_fitted_and_applied_in_a_few_plain_lines(qiime, cases_dir, as_table, tmp_path):
    folder = cases_dir / "placebo-pre-post"
    table = as_table(pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T).save(str(tmp_path / "table"))
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0)
    metadata.assign(arm=metadata["arm"].iloc[16:]).to_csv(tmp_path / "gaps.tsv", sep="\t")
    study = ["--i-table", table, "--m-metadata-file", tmp_path / "gaps.tsv", "--p-outcome", "arm"]
    study += ["--p-baseline", "timepoint::pre", "--output-dir", tmp_path / "out"]
    refused = qiime("robust-classify", *study).stderr
    assert "needs --p-subject." in refused and "groups=" not in refused

    said = qiime("classify", *study, "--p-subject", "subject", "--p-resamples", 2).stderr
    assert "Verdict: predicts" in said and said.count("Left out 8 samples") == 1 and "S001" not in said
    new = ["--i-model", tmp_path / "out" / "model.qza", "--i-table", table]
    done = qiime(
        "validate", *new, "--m-metadata-file", folder / "metadata.tsv", "--output-dir", tmp_path / "v"
    )
    assert "On 8 new samples" in done.stderr, done.stderr
