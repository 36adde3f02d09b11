"""A notice is a record. Its text is for people, and nothing else depends on it."""

import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import qiime2
from markupsafe import escape

from q2_robregcc.model import Assessment, Model
from q2_robregcc.notices import Notice, without_arguments
from q2_robregcc.study.prediction.applying import Prediction

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def untidy(counts, columns):
    """Twins, a shallow sample, rare features, organelles, gaps, and subjects that are not declared."""
    table = counts.rename(columns=lambda name: f"k__Bacteria; g__{name}")
    table[[f"k__Bacteria; g__rare{j}" for j in range(12)]] = np.eye(60)[:, :12]
    table["k__Bacteria; c__Chloroplast"] = 1.0 + np.arange(60) % 2
    high = columns["outcome"] > columns["outcome"].median()
    table.loc[high, table.columns[6]] *= 10  # A clear gain, so that the batch is examined.
    table.iloc[11], table.iloc[12] = table.iloc[10], np.eye(table.shape[1])[0]
    metadata = columns.assign(
        group=np.where(high, "sick", "well"),
        batch=np.where(high, "one", "two"),
        days=np.exp(4 - columns["outcome"] / 4).round(1),
        died=np.where(np.arange(60) % 4, "yes", "no"),
    )
    metadata.iloc[13, :2] = np.nan
    return table, metadata


def everything(plugin, table, metadata, other, capsys, folder):
    """The terminal's lines and the pages, from every action that gives a notice."""
    actions, quick = plugin.actions, {"permutations": 19, "resamples": 0, "outer_folds": 2, "folds": 3}
    study = {"table": table, "metadata": metadata, "covariates": ["diet"]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [
            actions["regress"](**study, outcome="OUTCOME", keep_flagged=True, **quick),
            actions["classify"](**study, outcome="group", **quick),
            actions["survival"](**study, time="days", event="died", **quick),
        ]
        pages = [result.report for result in results]
        pages += actions["validate"](results[0].model, other, metadata)
        actions["predict"](results[1].model, table, metadata)
        pages += actions["screen_report"](*actions["screen"](**study, outcome_columns=["outcome", "age"]))
    for number, page in enumerate(pages):
        page.export_data(folder / str(number))
    lines = capsys.readouterr().out.splitlines()
    lines += [str(each.message) for each in caught if "Rachis" in each.category.__name__]
    return lines, [(folder / str(number) / "index.html").read_text("utf-8") for number in range(len(pages))]


def test_rewording_every_notice_changes_nothing_else(
    plugin, untidy, as_table, as_metadata, monkeypatch, capsys, tmp_path
):
    table, metadata = untidy
    other = table.copy()
    other.iloc[20:] = np.random.default_rng(0).poisson(table.iloc[20:].sample(frac=1, random_state=0))
    study = plugin, as_table(table), as_metadata(metadata), as_table(other), capsys
    lines, pages = everything(*study, tmp_path / "before")

    texts, kinds, make = [], set(), Notice.__new__

    def reworded(cls, kind, text, *others, **values):
        if not re.fullmatch(r"@\d+@", text):
            texts.extend([str(text)] * (text not in texts))
            text = f"@{texts.index(text)}@"
        kinds.add(kind)
        return make(cls, kind, text, *others, **values)

    def restored(text, quote=str):
        return re.sub(r"@(\d+)@", lambda found: str(quote(restored(texts[int(found[1])]))), text)

    monkeypatch.setattr(Notice, "__new__", reworded)
    new_lines, new_pages = everything(*study, tmp_path / "after")
    assert {"zeros-replaced", "twins-joined", "inseparable", "training-samples", "organelles"} <= kinds
    assert list(map(restored, new_lines)) == lines
    for page, new in zip(pages, new_pages, strict=True):
        assert new != page and restored(new, lambda text: escape(without_arguments(text))) == page
    assert "to all proportions" in new_pages[0] and "Duplicate samples were held out" in new_pages[0]


def test_a_pipeline_says_each_notice_once(run, untidy, capsys, recwarn):
    results = run("regress", *untidy, permutations=0, resamples=0, outer_folds=2)
    said = capsys.readouterr().out + " ".join(str(each.message) for each in recwarn)
    notices = {*results.model.view(Model).notices, *results.assessment.view(Assessment).notices}
    assert len(notices) > 5 and {said.count(notice) for notice in notices} == {1}


def test_the_records_survive_storage_and_pickling(plugin, run, untidy, as_table, tmp_path):
    table, metadata = untidy
    stored = run(table=table, metadata=metadata.assign(outcome=np.exp(metadata["outcome"]))).model
    notices = qiime2.Artifact.load(stored.save(str(tmp_path / "model"))).view(Model).notices
    by_kind = {notice.kind: notice for notice in pickle.loads(pickle.dumps(notices))}
    assert by_kind["skewed-outcome"].advice == {"log_outcome": True}
    assert (by_kind["zeros-replaced"].weight, by_kind["shallow-samples"].weight) == ("routine", "warning")
    assert by_kind["rare-features"].values["count"] == 11  # The twelfth is only in a sample that is left out.
    (predictions,) = plugin.actions["predict"](stored, as_table(table))
    assert "training-samples" in [notice.kind for notice in predictions.view(Prediction).notices]


@pytest.mark.parametrize("release", ["format-1", "format-2", "format-3"])
def test_an_earlier_artifacts_texts_become_records(release):
    notices = qiime2.Artifact.load(FIXTURES / release / "model.qza").view(Model).notices
    (zeros,) = (notice for notice in notices if notice.kind == "zeros-replaced")
    assert zeros.weight == "routine" and f"{zeros.values['count']:,} zero" in zeros
