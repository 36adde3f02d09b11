"""Records as clinics keep them: each is read rightly, or stops with its cause."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import (
    RobustLogContrastClassifier,
    RobustLogContrastCox,
    RobustLogContrastCV,
    assess,
    plots,
    screen,
    validate,
)
from q2_robregcc.families.numeric.many_outcomes import read_outcomes
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.notices import of_kind
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.columns import read_numbers
from q2_robregcc.study.request import Request
from tests.reading import read_class_study, read_numeric_study, read_survival_study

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
    model = RobustLogContrastCox(time="days", event="relapse", pseudocount=0.5).fit(*codings)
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
        "relapse_absent",
        "stillWell",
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
    ],
)
def test_a_name_that_says_the_event_needs_no_value(codings, name):
    study = survival(codings, event=name, **{name: codings[1]["relapse"]})
    (notice,) = of_kind(study.notices, "event-coding")
    assert study.outcome.events.sum() == 86 and "'1' is the event" in notice


def test_events_that_pile_up_at_the_end_of_follow_up_are_doubted(codings):
    days, relapse = codings[1]["days"], codings[1]["relapse"] * (codings[1]["days"] < 365)
    assert survival(codings, days=days.clip(0, 365), relapse=relapse).outcome.events.sum() == relapse.sum()
    with pytest.raises(ValueError, match="marked the end of follow-up"):
        survival(codings, event="status", days=days.clip(0, 365), status=1 - relapse)


def test_a_blank_for_no_event_stops(codings):
    for value in (None, 1):
        with pytest.raises(ValueError, match=r"'relapse_or_blank' is empty in 34 samples.*write 0"):
            survival(codings, event="relapse_or_blank", event_value=value)
    with pytest.raises(ValueError, match="no sample is censored"):
        survival(codings, event="relapse_or_blank", days=codings[1]["days"] * codings[1]["relapse_or_blank"])
    assert survival(codings, relapse=codings[1]["relapse"].mask(np.arange(120) < 10)).size == 110


def test_a_stray_zero_does_not_excuse_the_blanks(codings):
    relapse = codings[1]["relapse"]
    with pytest.raises(ValueError, match="empty in 33 samples, and only 1 sample is censored"):
        survival(codings, relapse=relapse.where((relapse == 1) | (np.arange(120) < 8)))


def test_a_time_of_zero_for_no_event_stops(codings):
    with pytest.raises(ValueError, match="zero in all 34 samples that had no event"):
        survival(codings, days=codings[1]["days"] * codings[1]["relapse"])


def test_samples_that_lack_both_columns_are_named_once(hct):
    (notice,) = of_kind(read_survival_study(*hct).notices, "samples-left-out")
    assert notice.startswith("Left out 169 samples with no value for 'time' or 'event'")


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


def test_dates_that_are_numbers_stop(codings):
    year = codings[1]["year"]
    for dates in (year, 100 * year + 6, (year - 1970) * 31_557_600, (year - 1900) * 365):
        with pytest.raises(ValueError, match="as dates or years do"):
            survival(codings, days=dates)
    assert of_kind(survival(codings, days=year / 365).notices, "dates-as-times")
    assert not of_kind(survival(codings).notices, "dates-as-times")


def test_a_time_for_deaths_alone_points_to_the_other_column(cases_dir):
    study = read(cases_dir / "time-only-for-deaths")
    with pytest.raises(ValueError, match=r"'days_to_death' remove all .* censored.*'days_to_last_follow_up'"):
        read_survival_study(*study, time="days_to_death", event="vital_status")


def test_gaps_that_remove_one_kind_stop_every_family(codings):
    table, records = codings
    days, relapse = records["days"], records["relapse"]
    stage = pd.Series(np.arange(120.0) % 7, records.index, name="stage")
    with pytest.raises(ValueError, match="'stage' remove all 34 samples that are censored"):
        read_survival_study(table, records, stage.where(relapse > 0), time="days", event="relapse")
    with pytest.raises(ValueError, match="'stage' remove all 60 samples in the lower half of 'days'"):
        read_numeric_study(table, days, stage.where(days > days.median()))
    assert not of_kind(read_numeric_study(table, days, stage.where(stage > 2)).notices, "lost-to-gaps")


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


def test_samples_that_count_down_are_not_compared_within_subjects(hct):
    table, records = hct
    dying = records[records["event"] == 1]  # Without the censored, only the day of sampling can tell.
    for kept in (records[["time", "event", "subject"]], dying):
        with pytest.raises(ValueError, match="count down to one event"):
            read_survival_study(table, kept, None, kept["subject"], within=True)
    unsure = read_survival_study(table, dying[["time", "event"]], None, dying["subject"], within=True)
    assert of_kind(unsure.notices, "counts-down")
    effort = {"permutations": 0, "resamples": 0, "outer_folds": 2, "metadata": records}
    result = assess(RobustLogContrastCox(folds=3), table, records, groups=records["subject"], **effort)
    assert not any(notice.advice.get("within") for notice in result.notices)


def test_matched_sets_are_still_compared(codings):
    for size in (2, 3, 6):
        study = read_survival_study(
            *codings, None, np.arange(120) // size, time="days", event="relapse", within=True
        )
        assert not of_kind(study.notices, "counts-down", "events-by-subject")


def test_a_sample_of_one_species_is_kept(data_dir):
    assert "ID_031" in read_survival_study(*read(data_dir / "icu")).sample_ids


def test_a_panel_that_is_truly_absent_is_kept(cases_dir):
    table, outcomes = read(cases_dir / "panel-absent-together", metadata="outcomes.tsv")
    found = screen(table, outcomes.T, permutations=199, outer_folds=3, verbose=False)
    assert (found.outcomes["verdict"] == "predicts").all()
    settings = NumericSettings.read(RobustLogContrastCV().get_params())
    for seed in range(10):  # The same zeros in other samples are blanks.
        moved = outcomes.T.set_axis(np.random.default_rng(seed).permutation(outcomes.columns))
        assert read_outcomes(Request(table, moved), settings)[0].size == 58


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


def test_notices_count_only_the_scored_samples(halves):
    model, table, records = halves
    odd = table.copy()
    odd.iloc[85:] = np.eye(table.shape[1])[np.arange(35) % 10] * 5000
    (notice,) = of_kind(validate(model, odd, records[60:90]).notices, "unfamiliar")
    assert "of 30 samples" in notice and table.index[90] not in notice


def test_a_structured_array_does_not_inherit_the_event_value(codings):
    table, records = codings
    model = RobustLogContrastCox(time="days", event="no_relapse", event_value=0, folds=3).fit(*codings)
    y = np.rec.fromarrays([records["relapse"] > 0, records["days"]], names="event,time")
    assert model.score(table, y) == model.score(*codings) > 0.7


def test_the_event_is_no_suspect_under_another_case(codings):
    table, records = codings[0], codings[1][["days", "relapse"]]
    effort = {"permutations": 0, "resamples": 0, "outer_folds": 2, "metadata": records}
    result = assess(RobustLogContrastCox(time="Days", event="Relapse", folds=3), table, records, **effort)
    assert not {check.column for check in result.checks} & {"days", "relapse"}


def test_clear_words(codings):
    table, records = codings
    for bound in (">30", "30+"):
        with pytest.raises(ValueError, match=r"only a bound.*mark it as censored"):
            survival(codings, days=[bound, *records["days"][1:]])
    wide = records["days"].map(lambda days: "".join(chr(ord(digit) + 0xFEE0) for digit in str(days)))
    assert np.array_equal(survival(codings, days=wide).outcome.times, records["days"])
    with pytest.raises(
        ValueError, match=r"too small: a fit within '.*' needs at least 9 samples, but there are 6"
    ):
        RobustLogContrastClassifier(within=True).fit(table[:6], [0, 1] * 3, groups=[0, 0, 1, 1, 2, 2])
