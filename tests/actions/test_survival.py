"""Times to an event through the framework."""

import pandas as pd
import pytest
import qiime2

from q2_robregcc import RobustLogContrastCox
from q2_robregcc.model import Assessment


@pytest.fixture(scope="module")
def study(plugin):
    """Its events are coded 1/2, as in R."""
    table, _, truth = plugin.actions["simulate"](samples=160, features=23, outliers=4, survival=True)
    truth = truth.view(qiime2.Metadata).to_dataframe()
    frame = truth.assign(days=truth["time"], status=truth["event"] + 1).rename(columns={"time": "t"})
    return table, frame


def test_the_pipeline_and_what_takes_its_model(plugin, study, tmp_path):
    (table, frame), actions = study, plugin.actions
    results = actions["survival"](
        table,
        qiime2.Metadata(frame[:120]),
        "days",
        "status",
        "2",
        folds=3,
        permutations=19,
        resamples=2,
        outer_folds=3,
    )
    risks, counts = results.risks.view(qiime2.Metadata).to_dataframe(), table.view(pd.DataFrame)
    assert list(risks)[:5] == ["time", "event", "risk", "outlier", "p_value"]
    assert list(risks["event"]) == list(frame["event"][:120])
    assert results.assessment.view(Assessment).verdict == "predicts"

    model = results.model.view(RobustLogContrastCox)
    predictions = actions["predict"](results.model, table).predictions.view(pd.DataFrame)
    assert list(predictions["prediction"]) == pytest.approx(list(model.predict(counts)))
    (page,) = actions["validate"](
        results.model, table, qiime2.Metadata(frame), time="t", event="event", event_value="1"
    )
    page.export_data(str(tmp_path))
    measures = pd.read_csv(tmp_path / "measures.tsv", sep="\t", index_col=0)
    assert measures.at["concordance", "estimate"] == pytest.approx(model.score(counts[120:], frame[120:]))
    with pytest.raises(ValueError, match="--p-outcome is for any other"):
        actions["validate"](results.model, table, qiime2.Metadata(frame), outcome="days")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({}, "either --p-outcome, or both"),
        ({"time": "days"}, "either --p-outcome, or both"),
        ({"time": "days", "event": "event", "outcome": "days"}, "either --p-outcome, or both"),
        ({"time": "days", "event": "event", "log_outcome": True}, "--p-log-outcome can only"),
        ({"time": "days", "event": "days"}, "both name 'days'"),
        ({"time": "days", "event": "dead"}, "no column 'dead'"),
        ({"time": "days", "event": "event", "covariates": ["days"]}, "'days'"),
    ],
)
def test_flags_that_make_no_sense_are_refused(plugin, study, flags, message):
    with pytest.raises(ValueError, match=message):
        plugin.actions["assess"](study[0], qiime2.Metadata(study[1]), **flags)


def test_an_event_value_is_not_carried_to_another_column(plugin, cases_dir, as_table, tmp_path):
    folder = cases_dir / "event-value-inherited"
    old, new = (
        (
            as_table(pd.read_csv(folder / f"table{end}.tsv", sep="\t", index_col=0).T),
            qiime2.Metadata.load(str(folder / f"metadata{end}.tsv")),
        )
        for end in ("", "-new")
    )
    model = plugin.actions["robust_cox"](*old, "days", "censorship", "0").model
    plugin.actions["validate"](model, *new, event="died").visualization.export_data(str(tmp_path))
    measures = pd.read_csv(tmp_path / "measures.tsv", sep="\t", index_col=0)
    assert measures.at["concordance", "estimate"] == pytest.approx(0.754, abs=0.005)
