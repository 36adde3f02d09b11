"""The pages of pairs, of cohorts and of new samples, in Chromium."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import (
    RobustLogContrastClassifier,
    RobustLogContrastCox,
    RobustLogContrastCV,
    assess,
    plots,
    validate,
)
from q2_robregcc.simulate import simulate_survival

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
KINDS = [RobustLogContrastCV, RobustLogContrastClassifier]
SUBJECTS = pd.Series([f"<b>P{row // 2}" for row in range(120)], name="patient")
COHORTS = pd.Series(np.repeat(["north", "south", "west"], 40), name="centre")


def pairs(kind, seed=0):
    """Taxa A and B act everywhere. C rises with the outcome in the north, and falls with it in the west."""
    random, case = np.random.default_rng(seed), np.arange(120) % 2
    logs = random.standard_normal((120, 10)) / 2
    logs[:, :3] += case[:, None] * np.column_stack([np.full((120, 2), [2, -2]), np.repeat([3, 2, -1], 40)])
    outcome = case + random.normal(0, 0.1, 120) if kind is RobustLogContrastCV else case
    return pd.DataFrame(np.exp(logs), columns=list("ABCDEFGHIJ")), outcome


def report(folder, model, table, outcome, **design):
    assessment = assess(model, table, outcome, **design, permutations=0, resamples=0, outer_folds=3)
    plots.write_report(folder, model.fit(table, outcome, **design).to_model(), assessment)
    return assessment


@pytest.mark.parametrize("kind", KINDS)
def test_pairs_are_drawn_as_lines_and_an_exchanged_one_is_named(visit, tmp_path, kind):
    table, outcome = pairs(kind)
    outcome[[4, 5]] = outcome[[5, 4]]
    report(tmp_path, kind(within=True, folds=3), table, outcome, groups=SUBJECTS, cohorts=COHORTS)
    opened = visit(tmp_path).unfold()
    assert opened.marks("paired", "line").count() == 60
    assert "the share of pairs in order was 98%" in opened.text("#prediction-answer")
    assert "in 1 subject: <b>P2 (" in opened.text("#exchanged")
    assert opened.marks("cohorts", "symbol").count() == 3
    assert "Only samples with the same patient were compared" in opened.text("#methods")


@pytest.mark.parametrize("kind", KINDS)
def test_each_cohort_has_its_accuracy_and_its_effects(visit, tmp_path, kind):
    assessment = report(tmp_path, kind(folds=3), *pairs(kind), cohorts=COHORTS)
    opened = visit(tmp_path).unfold()
    assert "On held-out cohorts" in opened.text("#prediction-answer")
    assert opened.root.locator(".first #cohorts-chart .mark-symbol.role-mark > *").count() == 3
    assert opened.marks("levels-1", "symbol").count() == 18
    assert "differs by centre, at a false discovery rate of 10%: C." in opened.text("#levels-1-chart")
    with pytest.raises(ValueError, match="cohort is None in the model and 'centre' in the assessment"):
        plots.write_report(tmp_path, kind(folds=3).fit(*pairs(kind)).to_model(), assessment)


@pytest.mark.parametrize(
    ("kind", "rows", "chart"),
    [
        (KINDS[0], slice(None), "held-out"),
        (KINDS[1], slice(None), "scores"),
        (KINDS[1], slice(1, None, 2), "scores"),
    ],
)
def test_the_page_of_new_samples_has_their_measures(visit, tmp_path, kind, rows, chart):
    model, (table, outcome) = kind(folds=3).fit(*pairs(kind)), pairs(kind, 1)
    result = validate(model, table.to_numpy()[rows], outcome[rows])
    plots.write_validation(tmp_path, model.to_model(), result)
    opened = visit(tmp_path)
    assert opened.marks(chart, "symbol").count() == outcome[rows].size
    assert opened.column("measures", 1) == list(result.measures.index)
    saved = pd.read_csv(tmp_path / "measures.tsv", sep="\t", index_col=0)
    np.testing.assert_allclose(saved[list(result.measures)], result.measures)


@pytest.mark.parametrize("shape", ["linear", "curves"])
def test_survival_is_drawn_by_risk_with_the_numbers_at_risk(visit, tmp_path, shape):
    study, model = simulate_survival(120, 23, 3), RobustLogContrastCox(folds=3, shape=shape)
    records = study.truth[["time", "event"]]
    report(tmp_path, model, study.table[:90], records[:90])
    opened = visit(tmp_path).unfold()
    assert "the concordance was 0." in opened.text("#prediction-answer")
    assert opened.marks("kaplan-meier", "line").count() == 3
    assert opened.marks("kaplan-meier", "text").all_text_contents().count("30") >= 3
    assert bool(opened.root.locator("#curves figure .mark-line").count()) == (shape == "curves")
    plots.write_validation(tmp_path / "new", model.to_model(), validate(model, study.table, records))
    assert "On 30 new samples, the concordance" in visit(tmp_path / "new").text("#prediction-answer")
