import json
import os
import tempfile
import uuid
import zipfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qiime2
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qiime2.plugin import ValidationError

from q2_robregcc.artifacts import formats, storage
from q2_robregcc.artifacts.checksums import write_with_checksums
from q2_robregcc.model import Assessment, Model
from q2_robregcc.notices import Notice
from q2_robregcc.records.model_parts import SolutionPath
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.sampling import Sampling

ODD_IDS = ["001", "1.10", "33001E607", "NA", "nan", 'say "hi"', '"', "a\tb", "é 細菌", "True"]


def assert_same(ours, theirs):
    for field in fields(ours):
        left, right = getattr(ours, field.name), getattr(theirs, field.name)
        if isinstance(left, pd.DataFrame):
            pd.testing.assert_frame_equal(left, right, check_exact=True, check_dtype=len(left) > 0)
        elif isinstance(left, pd.Series):
            pd.testing.assert_series_equal(left, right, check_index_type=len(left) > 0)
        elif field.name == "tables":
            assert list(left) == list(right)
            for name in left:
                pd.testing.assert_frame_equal(left[name], right[name], check_exact=True)
        elif isinstance(left, SolutionPath | Sampling):
            assert_same(left, right)
        else:
            # repr tells 1 from 1.0 and a list from a tuple, and takes NaN as equal to itself.
            assert repr(left) == repr(right), field.name


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    ids=st.lists(
        st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=1, max_size=4, unique=True
    ),
    # A library such as pyhmmer, which q2-types imports, can set the processor to flush subnormals to zero.
    number=st.floats(allow_subnormal=False),
)
@example(ids=[*ODD_IDS, "a\rb", "a\r\nb", "", " x ", "#x"], number=5e-324)
def test_round_trip_is_exact(make_model, make_assessment, ids, number):
    for record in (make_model(ids, number), make_assessment(ids, number)):
        with tempfile.TemporaryDirectory() as folder:
            storage.write_record(record, Path(folder))
            assert_same(record, storage.read_record(type(record), Path(folder)))


def test_round_trip_through_an_archive(make_model, make_assessment, tmp_path):
    for name, record in (
        ("RobRegCCModel", make_model(ODD_IDS)),
        ("RobRegCCAssessment", make_assessment(ODD_IDS)),
    ):
        artifact = qiime2.Artifact.load(qiime2.Artifact.import_data(name, record).save(str(tmp_path / name)))
        artifact.validate()
        assert_same(record, artifact.view(type(record)))


DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "last line lost": lambda path: path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:-1])),
    "edited": lambda path: path.write_bytes(path.read_bytes().replace(b"e", b"3", 1)),
    "appended to": lambda path: path.write_bytes(path.read_bytes() + b"\xff\n"),
    "deleted": Path.unlink,
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("kind", [Model, Assessment])
def test_any_damage_to_any_file_fails_at_every_level(make_model, make_assessment, tmp_path, kind, damage):
    record, layout = {
        Model: (replace(make_model(), tables={"added": make_model().samples}), formats.RobRegCCModelDirFmt),
        Assessment: (make_assessment(), formats.RobRegCCAssessmentDirFmt),
    }[kind]
    storage.write_record(record, tmp_path)
    for name in os.listdir(tmp_path):
        storage.write_record(record, tmp_path)
        layout(str(tmp_path), "r").validate()
        damage(tmp_path / name)
        for level in ("min", "max"):
            with pytest.raises(ValidationError, match=f"(?s){name}.*untouched copy"):
                layout(str(tmp_path), "r").validate(level)


def test_an_edited_archive_cannot_be_viewed(make_model, tmp_path):
    artifact = qiime2.Artifact.import_data("RobRegCCModel", make_model())
    original = artifact.save(str(tmp_path / "model"))
    # Under its old UUID, the framework would serve the copy that this process already holds.
    old, new = str(artifact.uuid), str(uuid.uuid4())
    with zipfile.ZipFile(original) as source, zipfile.ZipFile(tmp_path / "edited.qza", "w") as edited:
        for name in source.namelist():
            text = source.read(name).decode().replace(old, new)
            edited.writestr(name.replace(old, new), text.replace("0.30000000000000004", "0.4"))
    with pytest.raises(ValidationError, match=r"features\.tsv.*edited"):
        qiime2.Artifact.load(str(tmp_path / "edited.qza")).view(Model)


def test_a_newer_version_asks_for_an_upgrade(make_model, tmp_path):
    storage.write_record(make_model(), tmp_path)
    header = json.loads((tmp_path / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps({**header, "format_version": 5}))
    (tmp_path / "samples.tsv").rename(tmp_path / "samples.parquet")
    with pytest.raises(ValidationError, match=r"format version 5.*Upgrade q2-robregcc"):
        qiime2.Artifact.import_data("RobRegCCModel", str(tmp_path))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"intercept": "nan"}, "not a finite number"),
        ({"covariate_coefficients": {}}, "don't match their coding"),
        ({"table_coding": {"pseudocount": 0.5}}, "malformed entry: .*'kind'"),
        ({"tuning": "by eye"}, "kind of tuning is unknown"),
    ],
)
def test_fresh_checksums_do_not_excuse_nonsense(make_model, tmp_path, change, reason):
    storage.write_record(make_model(), tmp_path)
    write_with_checksums(
        tmp_path, "model.json", {**json.loads((tmp_path / "model.json").read_text()), **change}
    )
    with pytest.raises(ValidationError, match=reason):
        formats.RobRegCCModelDirFmt(str(tmp_path), "r").validate("max")


def test_a_model_that_could_not_be_read_back_is_not_written(make_model, tmp_path):
    with pytest.raises(ValueError, match="not a finite number"):
        storage.write_record(replace(make_model(), intercept=np.nan), tmp_path)


def test_residuals_keep_ids_and_floats_as_metadata(make_model, tmp_path):
    artifact = qiime2.Artifact.import_data(
        "SampleData[RobustResiduals]", make_model(ODD_IDS, 0.1 + 0.2).samples
    )
    frame = artifact.view(qiime2.Metadata).to_dataframe()
    assert list(frame.index) == ODD_IDS
    assert list(frame) == [
        "observed",
        "fitted",
        "residual",
        "mean_shift",
        "outlier",
        "p_value",
        "high_leverage",
        "possible_swap",
    ]
    assert list(frame["outlier"]) == ["yes"] + ["no"] * 9
    assert (frame["fitted"] == 0.1 + 0.2).all()
    artifact.export_data(str(tmp_path))
    assert list(qiime2.Metadata.load(str(tmp_path / "residuals.tsv")).ids) == ODD_IDS


def test_predictions_keep_their_gaps_and_notices():
    original = Prediction(
        np.array([np.nan, 1 / 3]), ("NA", "001"), (Notice("gap", "No prediction for NA.", count=1),)
    )
    artifact = qiime2.Artifact.import_data("SampleData[RobustPredictions]", original)
    assert_same(original, artifact.view(Prediction))
    assert artifact.view(qiime2.Metadata).get_column("prediction").get_value("001") == 1 / 3


HEADER = "sample-id\tobserved\tfitted\tresidual\tmean_shift\toutlier\tp_value\thigh_leverage\tpossible_swap\n"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "has the columns"),
        (HEADER, "cannot serve as metadata"),
        (HEADER + "a\t1\t1\t0\n", "Row 2 .* 4 cells"),
        (HEADER + "a\t1\tone\t0\t0\tno\t1\tno\t\n", "'fitted'"),
        (HEADER + "a\t1\t1\t0\t0\tmaybe\t1\tno\t\n", "neither 'yes' nor 'no'"),
        (HEADER + "a\t1\t1\t0\t0\tno\t1\tno\t\n" * 2, "repeats the ID 'a'"),
    ],
)
def test_bad_residual_files(tmp_path, text, reason):
    (tmp_path / "residuals.tsv").write_text(text)
    with pytest.raises(ValidationError, match=reason):
        formats.RobustResidualsFormat(str(tmp_path / "residuals.tsv"), "r").validate("min")


def test_added_columns_and_tables_come_back(make_model, tmp_path):
    added = {"code": ["001", "1.0"], "flag": [True, False], "rank": [2, 1], "q": [np.nan, 0.1]}
    tables = {"by-id": pd.DataFrame(added, ["NA", "7"]), "by-step": pd.DataFrame(added, [3, 4])}
    record = replace(make_model(), samples=make_model().samples.assign(**added), tables=tables)
    stored = qiime2.Artifact.import_data("RobRegCCModel", record).save(str(tmp_path / "model"))
    artifact = qiime2.Artifact.load(stored)
    artifact.validate()
    assert_same(record, artifact.view(Model))


def test_a_chosen_step_must_be_on_the_path(make_model, tmp_path):
    model = make_model()
    with pytest.raises(ValueError, match="not on the path"):
        storage.write_record(replace(model, path=replace(model.path, chosen=9)), tmp_path)


def test_sample_tables_may_have_further_columns(tmp_path):
    (tmp_path / "residuals.tsv").write_text(
        HEADER[:-1] + "\tnote\tdepth\na\t1\t1\t0\t0\tno\t1\tno\t\tredo\t900\n"
    )
    residuals = qiime2.Artifact.import_data("SampleData[RobustResiduals]", str(tmp_path / "residuals.tsv"))
    assert residuals.view(qiime2.Metadata).to_dataframe().iloc[0, -2:].tolist() == ["redo", 900]
    original = Prediction(np.array([1.0, 2.0]), ("a", "b"), (), {"spread": np.array([0.5, np.nan])})
    assert_same(
        original, qiime2.Artifact.import_data("SampleData[RobustPredictions]", original).view(Prediction)
    )
