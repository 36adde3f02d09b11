"""Classes through the framework."""

import numpy as np
import pandas as pd
import pytest
import qiime2

from q2_robregcc import RobustLogContrastClassifier
from q2_robregcc.model import Assessment
from q2_robregcc.simulate import simulate_classes

QUICK = {"permutations": 0, "resamples": 2, "folds": 4, "outer_folds": 2}


@pytest.mark.parametrize("classes", [2, 3])
def test_from_labels_to_predictions(plugin, run, as_table, classes):
    study = simulate_classes(90, 25, 1, classes=classes)
    results = run("classify", study.table, study.truth, **QUICK)
    labels = results.labels.view(qiime2.Metadata).to_dataframe()
    assert list(labels)[:6] == ["observed", "predicted", "probability", "outlier", "p_value", "possible_swap"]
    assert list(labels.index[labels["outlier"] == "yes"]) == ["sample01"]
    assert labels.loc["sample01", "predicted"] == study.truth.loc["sample01", "true_class"]
    assert results.assessment.view(Assessment).auc.own.estimate > 0.9
    assert any(name.startswith("q_value") for name in results.coefficients.view(pd.DataFrame))

    new = simulate_classes(30, 25, 0, random_state=1, classes=classes)
    predictions = plugin.actions["predict"](results.model, as_table(new.table)).predictions.view(pd.DataFrame)
    assert (predictions["prediction"] == new.truth["true_class"]).mean() > 0.9
    estimator = results.model.view(RobustLogContrastClassifier)
    chances = predictions[[f"probability_{name}" for name in estimator.classes_]]
    np.testing.assert_allclose(chances, estimator.predict_proba(new.table), atol=1e-12)


def test_number_codes_are_assessed_as_classes_and_serve_as_metadata(run):
    study = simulate_classes(60, 25, 0)
    results = run("classify", study.table, (study.truth[["outcome"]] == "disease").astype(int), **QUICK)
    assert results.assessment.view(Assessment).family == "classes"
    observed = results.labels.view(qiime2.Metadata).get_column("observed")
    assert observed.type == "categorical" and set(observed.to_series()) == {"0", "1"}


def test_each_kind_of_outcome_points_to_its_own_action(run):
    with pytest.raises(ValueError, match="qiime robregcc classify"):
        run("regress", outcome="diet")
    with pytest.raises(ValueError, match="qiime robregcc regress"):
        run("classify")
    with pytest.raises(ValueError, match="--p-log-outcome can only be set for a numeric"):
        run("assess", outcome="diet", log_outcome=True)


def test_the_case_and_a_confounded_verdict_reach_the_pages(
    plugin, cases_dir, as_table, as_metadata, tmp_path
):
    table, frame = (
        pd.read_csv(cases_dir / "four-cages" / name, sep="\t", index_col=0)
        for name in ("table.tsv", "metadata.tsv")
    )
    case, study = min(frame["y"]), (as_table(table.T), as_metadata(frame))
    results = plugin.actions["classify"](
        study[0],
        as_metadata(frame.drop(frame.index[::5])),
        "y",
        case=case,
        folds=3,
        resamples=0,
        skip_checks=True,
    )
    (page,) = plugin.actions["validate"](
        results.model, *study, case=case, cut_off=0.4, assessment=results.assessment
    )
    for name, visualization in (("report", results.report), ("validation", page)):
        visualization.export_data(str(tmp_path / name))
        text = (tmp_path / name / "index.html").read_text()
        assert f"Calling “{case}” at other cut-offs" in text and "is confounded by" in text
    assert "in use: 0.4" in text and "this score does not clear it" in text
