"""What users share holds no metadata that the analysis did not use."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import qiime2

from q2_robregcc.artifacts.formats import RobRegCCSharedModel
from q2_robregcc.model import Model

QUICK = {"permutations": 19, "resamples": 2, "outer_folds": 3, "folds": 3}
MARKS = ("SECRET", "secret_", "9182730")


@pytest.fixture
def private(columns):
    """Marked values of each kind, under marked names. One column follows the outcome, and one the hosts."""
    rows = np.arange(len(columns))
    high = columns["outcome"] > columns["outcome"].median()
    return columns.assign(
        group=np.where(high, "case", "control"),
        days=np.ceil(100 * np.exp(-columns["outcome"] / 10)),
        died=np.where(rows % 4, "yes", "no"),
        visit=np.where(rows % 2, "post", "pre"),
        secret_name=[f"SECRET name {row}" for row in rows],
        secret_status=np.random.default_rng(2).choice(["SECRET positive", "SECRET negative"], rows.size),
        secret_number=918273000 + np.random.default_rng(3).permutation(rows) + 0.5,
        ward=np.where(high, "SECRET ward 1", "SECRET ward 2"),
        family=[f"SECRET family {row // 4}" for row in rows],
    )


def marks_in(result, folder):
    result.export_data(str(folder))
    text = "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*") if path.is_file())
    return {mark for mark in MARKS if mark in text}


@pytest.mark.parametrize(
    ("pipeline", "arguments"),
    [
        ("regress", {"outcome": "outcome", "covariates": ["diet"]}),
        ("regress", {"outcome": "outcome", "subject": "host", "baseline": "visit::pre"}),
        ("classify", {"outcome": "group"}),
        ("survival", {"time": "days", "event": "died", "subject": "host"}),
    ],
)
def test_no_page_of_a_study_holds_an_unused_column(
    plugin, counts, private, as_table, as_metadata, tmp_path, pipeline, arguments
):
    actions = plugin.actions
    metadata = as_metadata(private)
    results = actions[pipeline](table=as_table(counts[:44]), metadata=metadata, **arguments, **QUICK)
    pages = [actions[name](results.model)[0] for name in ("solution_path", "cv_curve", "residual_plot")]
    pages += actions["validate"](
        results.model, as_table(counts[44:]), metadata, assessment=results.assessment
    )
    for place, result in enumerate([*results, *pages]):
        assert marks_in(result, tmp_path / str(place)) == set()


def test_nor_does_a_screen_or_a_check(plugin, counts, private, as_table, as_metadata, tmp_path):
    actions = plugin.actions
    counts.iloc[7] = counts.iloc[20]
    table = as_table(counts)
    metadata = as_metadata(private.drop(columns="secret_number"))  # A screen would take it as an outcome.
    screening = actions["screen"](table, metadata=metadata, permutations=19).screening
    checks = actions["check_samples"](table, as_metadata(private), subject="host").checks
    assert marks_in(actions["screen_report"](screening)[0], tmp_path / "screen") == set()
    assert marks_in(actions["check_report"](checks)[0], tmp_path / "checks") == set()


def test_a_column_that_is_asked_for_is_shown(plugin, run, private, as_metadata, tmp_path):
    report = run("regress", metadata=private, show_columns=["secret_status"], **QUICK).report
    assert marks_in(report, tmp_path / "page") == {"SECRET", "secret_"}
    page = (tmp_path / "page" / "index.html").read_text(encoding="utf-8")
    assert "SECRET positive" in page and "SECRET name" not in page
    with pytest.raises(ValueError, match=r"no column 'secret_statu' \(--p-show-columns\)"):
        run("regress", metadata=private, show_columns=["secret_statu"])
    with pytest.raises(ValueError, match="Give the metadata too"):
        plugin.actions["report"](run().model, show_columns=["age"])


def test_the_case_of_private_columns(plugin, cases_dir, as_table, tmp_path):
    folder = cases_dir / "private-columns"
    table = as_table(pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T)
    metadata = qiime2.Metadata.load(str(folder / "metadata.tsv"))
    plugin.actions["regress"](table, metadata, "y", **QUICK).report.export_data(str(tmp_path))
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    values = set(metadata.to_dataframe()[["record_name", "hiv_status", "born"]].to_numpy().ravel())
    assert [value for value in values if value in page] == []


@pytest.mark.parametrize(
    ("fit", "arguments"),
    [
        ("robust_cv", {"outcome": "outcome", "covariates": ["age"], "subject": "person", "within": True}),
        ("robust_cv", {"outcome": "outcome", "subject": "person", "baseline": "visit::pre"}),
        ("robust_cv", {"outcome": "outcome", "shape": "curves"}),
        ("robust_classify", {"outcome": "group", "cohort": "diet"}),
        ("robust_cox", {"time": "days", "event": "died"}),
        ("robust_cox", {"time": "days", "event": "fate", "event_value": "relapse"}),
    ],
)
def test_a_shared_model_predicts_alike_and_holds_no_sample(
    plugin, counts, private, as_table, as_metadata, tmp_path, fit, arguments
):
    actions = plugin.actions
    rows = np.arange(len(counts))
    counts.index = private.index = [f"SECRET.{row}" for row in rows]
    private["person"] = [f"SECRET person {row // 2}" for row in rows]
    private["fate"] = ["relapse", "censored", "relapse", "other"] * 15
    # Digits that no summary would happen to have, and that tell one sample's value from another's.
    private["outcome"] += (rows + 100) * 1e-6 + 7e-7
    private["days"] += (rows + 100) * 1e-6 + 7e-7
    metadata = as_metadata(private)
    model = actions[fit](as_table(counts[:44]), metadata, **arguments, folds=3).model
    folder = tmp_path / "shared"
    model.view(RobRegCCSharedModel).save(str(folder))
    shared = qiime2.Artifact.import_data("RobRegCCModel", str(folder))

    with zipfile.ZipFile(shared.save(str(tmp_path / "shared.qza"))) as archive:
        text = "".join(archive.read(name).decode() for name in archive.namelist() if "curves" not in name)
    assert "SECRET" not in text and "secret_" not in text
    stored = np.array(re.findall(r"-?\d+\.\d{7,}(?:e-\d+)?", text), float)
    shares = counts.div(counts.sum(axis=1), axis=0).to_numpy()[:44, :5].ravel()
    held = [
        np.isclose(stored[:, None], np.asarray(each), 0, 1e-10).any(axis=0)
        for each in (private["outcome"], private["days"], shares)
    ]
    # A median can be one sample's value, and so can a quantile of the follow-up or a curve's knot.
    assert held[0].sum() <= 1 and held[1].sum() <= 8 and not held[2].any()

    new = as_table(counts[44:])
    ours, theirs = (actions["predict"](each, new, metadata)[0].view(pd.DataFrame) for each in (shared, model))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-12)
    for name, each in (("ours", shared), ("theirs", model)):
        actions["validate"](each, new, metadata)[0].export_data(str(tmp_path / name))
    ours, theirs = (
        pd.read_csv(tmp_path / name / "measures.tsv", sep="\t", index_col=0) for name in ("ours", "theirs")
    )
    pd.testing.assert_frame_equal(
        ours.filter(regex="error|auc|conc", axis=0), theirs.filter(regex="error|auc|conc", axis=0)
    )
    leading = model.view(Model).features["coefficient"].abs().idxmax()
    lacking = as_table(counts[44:].drop(columns=leading))
    ours, theirs = (
        actions["predict"](each, lacking, metadata, missing_features="typical")[0] for each in (shared, model)
    )
    pd.testing.assert_frame_equal(ours.view(pd.DataFrame), theirs.view(pd.DataFrame), rtol=1e-12)
    with pytest.raises(ValueError, match="made for sharing"):
        actions["report"](shared)
