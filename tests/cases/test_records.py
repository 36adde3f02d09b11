"""Records as clinics keep them: each is read rightly, or stops with its cause."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastCox, plots, screen, validate
from q2_robregcc.families.classes.outcome import read_class_study
from q2_robregcc.families.numeric.many_outcomes import read_outcomes
from q2_robregcc.families.numeric.outcome import read_numeric_study
from q2_robregcc.families.survival.reading import read_survival_study
from q2_robregcc.notices import of_kind
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.columns import read_numbers

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


def read(folder, table="table.tsv", metadata="metadata.tsv"):
    counts, records = (pd.read_csv(folder / file, sep="\t", index_col=0) for file in (table, metadata))
    return counts.T, records


@pytest.fixture(scope="module")
def codings(cases_dir):
    return read(cases_dir / "event-codings")


@pytest.fixture(scope="module")
def hct(data_dir):
    table, records = read(data_dir / "hct")
    return table.loc[records.index, (table > 0).mean() > 0.3], records


def survival(codings, time="days", event="relapse", event_value=None, **columns):
    table, records = codings
    return read_survival_study(
        table, records.assign(**columns), time=time, event=event, event_value=event_value
    )


def test_the_clean_records_give_the_planted_effects(codings):
    model = RobustLogContrastCox(time="days", event="relapse").fit(*codings)
    assert model.to_model().samples["event"].sum() == 86
    np.testing.assert_allclose(model.coef_[:4], [0.55, 0.56, -0.65, -0.71], atol=0.02)


@pytest.mark.parametrize(
    "name",
    [
        "no_relapse",
        "event_free_status",
        "isCens",
        "surviving",
        "NotDead",
        "norelapse",
        "relapseFree",
        "CNSR",
        "never.relapsed",
        "without_event",
        "in_remission",
        "survival_status",
        "unrelapsed",
    ],
)
def test_a_name_that_may_mean_the_opposite_needs_the_value(codings, name):
    column = {name: codings[1]["no_relapse"]}
    with pytest.raises(ValueError, match=r"leaves open which is the event.*--p-event-value"):
        survival(codings, event=name, **column)
    assert survival(codings, event=name, event_value=0, **column).outcome.events.sum() == 86


@pytest.mark.parametrize(
    "name",
    [
        "relapse",
        "status",
        "nosocomial_infection",
        "relapse_yes_no",
        "overall_survival_event",
        "gvhd",
        "unplanned_stay",
    ],
)
def test_any_other_name_is_read_aloud(codings, name):
    study = survival(codings, event=name, **{name: codings[1]["relapse"]})
    (notice,) = of_kind(study.notices, "event-coding")
    assert study.outcome.events.sum() == 86 and notice.weight == "warning" and "'1' is the event" in notice


def test_events_that_pile_up_at_the_end_of_follow_up_are_doubted(codings):
    days, relapse = codings[1]["days"], codings[1]["relapse"] * (codings[1]["days"] < 365)
    assert survival(codings, days=days.clip(0, 365), relapse=relapse).outcome.events.sum() == relapse.sum()
    with pytest.raises(ValueError, match="marked the end of follow-up"):
        survival(codings, event="ok", days=days.clip(0, 365), ok=1 - relapse)


def test_points_between_thousands_stop_any_column(codings):
    table, records = codings
    for call in (
        lambda: survival(codings, time="days_with_points"),
        lambda: read_numeric_study(table, records["days_with_points"]),
        lambda: read_numeric_study(table, records["days_with_points"].map("{:g}".format)),
        lambda: read_class_study(table, records["relapse"], records[["days_with_points"]]),
    ):
        with pytest.raises(ValueError, match=r"'1.135' in S000.*separates thousands"):
            call()


def test_real_decimals_are_not_taken_for_thousands():
    for seed in range(100):
        values = 1 + np.random.default_rng(seed).lognormal(3, 2, 60)
        imputed = np.r_[values.round()[3:], [round(values.mean(), 3)] * 3]
        for column in (
            values.round(3),
            values.round(1),
            *([float(f"{v:.{k}g}") for v in values] for k in (3, 4)),
            imputed,
        ):
            assert np.array_equal(read_numbers(Column("x", np.array(column)), range(60))[0], column)


def test_dates_that_are_numbers_get_a_notice(codings):
    year = codings[1]["year"]
    for dates in (year, 100 * year + 6, (year - 1970) * 31_557_600, (year - 1900) * 365):
        assert of_kind(survival(codings, days=dates).notices, "dates-as-times")
    assert not of_kind(survival(codings).notices, "dates-as-times")


def test_events_are_counted_by_subject(hct, tmp_path):
    table, records = hct
    model = RobustLogContrastCox(folds=3).fit(table, records, groups=records["subject"])
    plots.write_report(tmp_path, model.to_model())
    page = (tmp_path / "index.html").read_text()
    assert "35 events, counted by subject" in page and "69 events" not in page
    dying = records[records["event"] == 1].groupby("subject").size().nlargest(2)
    two = records.assign(event=records["event"] * records["subject"].isin(dying.index))
    assert two["event"].sum() >= 5
    with pytest.raises(ValueError, match="too few events: 2 of the"):
        read_survival_study(table, two, None, two["subject"])


def test_matched_sets_are_still_compared(codings):
    for size in (2, 3, 6):
        study = read_survival_study(
            *codings, None, np.arange(120) // size, time="days", event="relapse", within=True
        )
        assert not of_kind(study.notices, "counts-down", "events-by-subject")


def test_a_sample_of_one_species_is_kept(data_dir):
    assert "ID_031" in read_survival_study(*read(data_dir / "icu")).sample_ids


@pytest.mark.parametrize("word", ["nd", "ND", "n-d"])
def test_nd_is_doubted_as_n_d_is(cases_dir, word):
    table, records = read(cases_dir / "nd-label")
    plain, dotted = (read_class_study(table, records["y"].replace("nd", each)) for each in (word, "n.d."))
    assert of_kind(plain.notices, "doubtful-class") and plain.outcome.names[0] == "n"
    assert [each.kind for each in plain.notices] == [each.kind for each in dotted.notices]


def test_a_panel_that_is_truly_absent_is_kept(cases_dir):
    table, outcomes = read(cases_dir / "panel-absent-together", metadata="outcomes.tsv")
    assert (
        screen(table, outcomes.T, permutations=199, verbose=False).outcomes["verdict"] == "predicts"
    ).all()
    for seed in range(10):  # The same zeros in other samples are blanks.
        moved = outcomes.T.set_axis(np.random.default_rng(seed).permutation(outcomes.columns))
        assert read_outcomes(table, moved, None, None, log_outcome=False)[0].size == 58


@pytest.fixture(scope="module")
def halves(codings):
    table, records = codings
    return (
        RobustLogContrastCox(time="days", event="relapse", folds=3).fit(table[:60], records[:60]),
        table,
        records,
    )


@pytest.mark.parametrize("renamed", [False, True])
def test_training_samples_are_known_without_one_feature(codings, renamed):
    table, records = codings
    model = RobustLogContrastCox(time="days", event="relapse", folds=3, mixing=1, rule="1se").fit(
        table[:60], records[:60]
    )
    if renamed:
        table, records = (each.rename(index="new-{}".format) for each in codings)
    for feature in table.loc[:, model.coef_ == 0].sum().sort_values().index[[0, -1]]:
        assert validate(model, table.drop(columns=feature), records).samples.index.equals(table.index[60:])


def test_validate_refuses_one_column_as_both(halves):
    model, table, records = halves
    with pytest.raises(ValueError, match="equals the event column"):
        validate(model, table, records.assign(days=records["relapse"]))


def test_three_samples_in_order_prove_little(halves):
    model, table, _ = halves
    records = pd.DataFrame({"days": np.exp(-model.predict(table[-3:])), "relapse": 1}, table.index[-3:])
    estimate, lower, _ = validate(model, table[-3:], records).measures.loc["concordance"]
    assert estimate == 1 and lower < 0.5


def test_a_structured_array_does_not_inherit_the_event_value(codings):
    table, records = codings
    model = RobustLogContrastCox(time="days", event="no_relapse", event_value=0, folds=3).fit(*codings)
    y = np.rec.fromarrays([records["relapse"] > 0, records["days"]], names="event,time")
    assert model.score(table, y) == model.score(*codings) > 0.7
