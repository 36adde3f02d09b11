"""Metadata that is easily misread: each kind is read rightly, or stops with a way on that works."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from q2_robregcc import (
    RobustLogContrastClassifier,
    RobustLogContrastCV,
    check_samples,
    screen,
    validate,
)
from q2_robregcc.families.survival.outcome import CENSORED, COMPETING, EVENT
from q2_robregcc.notices import of_kind
from q2_robregcc.records.cases import case_of
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.columns import read_numbers
from tests.reading import read_class_study, read_numeric_study, read_survival_study

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

TABLE = np.exp(np.random.default_rng(0).standard_normal((60, 4)))
NOISE = np.random.default_rng(1).normal(size=60)
AGES = np.linspace(20, 70, 60).round()
WIDE = np.linspace(5, 3000, 60).round()


@pytest.fixture
def case(cases_dir):
    def read(name, metadata="metadata.tsv"):
        table = pd.read_csv(cases_dir / name / "table.tsv", sep="\t", index_col=0)
        return table.T, pd.read_csv(cases_dir / name / metadata, sep="\t", index_col=0)

    return read


def numbers(values, name="x"):
    return read_numbers(Column(name, np.asarray(values)), [f"S{row}" for row in range(len(values))])[0]


def column(labels, name="x"):
    return pd.Series(np.resize(np.array(labels.split(","), object), 60), name=name)


@pytest.mark.parametrize("code", [-999, -9999, -999.9, "-999"])
def test_a_sure_code_is_an_empty_cell(case, code):
    table, metadata = case("sentinel-covariate")
    empty = read_numeric_study(table, metadata["y"], metadata["age"].replace(-999, np.nan))
    coded = read_numeric_study(table, metadata["y"], metadata["age"].astype(object).replace({-999: code}))
    assert coded.size == 56 and of_kind(coded.notices, "read-as-missing")
    assert_array_equal(coded.covariates, empty.covariates)
    table, metadata = case("sentinel-outcome")
    study = read_numeric_study(table, metadata["y"].astype(object).replace({-999: code}))
    assert_array_equal(study.outcome.values, metadata["y"][metadata["y"] > -999])


@pytest.mark.parametrize(
    ("others", "codes"),
    [
        *((AGES, [code]) for code in (-99, -9, -1, -88, 999, 9999, 888, 999.9)),
        (AGES, [99] * 3),
        (AGES, [998, 999, 999]),
        (AGES, [-1, -3, -3]),
        ([*AGES, 2339], [999]),
        (np.linspace(18, 35, 60), [99.9]),
        (np.linspace(0, 50, 60), [-1] * 3),
        (np.linspace(-3, 3, 60), [-9] * 2),
        (np.arange(60) % 40, [-1] * 8),
        (np.arange(60) % 2, [9] * 3),
        (np.arange(60) % 5 + 1, [9] * 3),
        (WIDE, [999] * 4),
    ],
)
def test_a_doubtful_code_stops_and_both_ways_on_work(others, codes):
    with pytest.raises(ValueError, match=rf"code for a missing value in {len(codes)} sample"):
        numbers(np.r_[others, codes])
    for mended in (np.r_[others, np.add(codes, np.nan)], np.r_[others, np.add(codes, 0.01)]):
        assert_array_equal(numbers(mended), mended)


@pytest.mark.parametrize(
    "values",
    [
        [*WIDE, 999],
        [*np.linspace(20, 90, 60).round(), 99, 99],
        [*np.linspace(60, 120, 60), 99, 99, 99, 99.9],
        [*np.linspace(-20, 20, 60).round(), -9, -9, -9],
        [*np.linspace(5, 15, 60), 97],
        [*np.linspace(18, 35, 60), 2339],
        np.arange(60) % 10 + 90,
        np.arange(60) % 10 - 1,
        np.arange(60) % 3 - 1,
        np.arange(60) % 4 * 3,
    ],
)
def test_real_values_and_gross_outliers_stay_numbers(values):
    assert_array_equal(numbers(values), values)


def test_a_day_may_be_before_the_start():
    days = np.resize([-7, -1, 3, 14, 28], 60)
    assert_array_equal(numbers(days, "study_day"), days)


def test_codes_in_new_samples_are_judged_by_the_training_range(case):
    table, metadata = case("sentinel-covariate")
    model = RobustLogContrastCV(folds=3).fit(table[:45], metadata["y"][:45], metadata[["age"]][:45])
    one = table[50:51]
    assert np.isnan(model.predict(one, pd.DataFrame({"age": -999}, one.index))).all()
    for code in (999, -9):
        with pytest.raises(ValueError, match="code for a missing value"):
            model.predict(one, pd.DataFrame({"age": code}, one.index))
    months = metadata[["age"]].where(metadata[["age"]] > 0) * 12
    with pytest.raises(ValueError, match="unit of the training study"):
        model.predict(table, months)
    assert np.isfinite(model.predict(table, months / 12)).sum() == 56
    y = metadata["y"].mask(np.arange(60) == 50, -999)
    assert one.index[0] not in validate(model, table, y, metadata[["age"]]).samples.index


def test_a_code_in_a_screen_stops_only_its_outcome(case):
    table, metadata = case("sentinel-outcome")
    outcomes = metadata.assign(other=metadata["y"].replace(-999, 999))
    found = screen(table, outcomes, permutations=19, outer_folds=2, verbose=False).outcomes
    assert found.at["y", "samples"] == 56
    assert found.at["other", "verdict"] == "unusable" and "missing value" in found.at["other", "reason"]


def test_an_abbreviated_label_stops(case):
    table, metadata = case("abbreviated-label")
    with pytest.raises(ValueError, match="'control' and 'ctrl'"):
        read_class_study(table, metadata["y"], reference_levels={"y": "control"})
    y = metadata["y"].replace("ctrl", "control")
    model = RobustLogContrastClassifier(folds=3).fit(table[:30], y[:30])
    assert model.classes_.tolist() == ["case", "control"]
    with pytest.raises(ValueError, match="'ctrl' and 'control'"):
        validate(model, table, metadata["y"])
    with pytest.raises(ValueError, match="'ctrl' and 'control'"):
        model.score(table, metadata["y"])


@pytest.mark.parametrize(
    "pair",
    [
        "control,contrl",
        "tumor,tumour",
        "M,male",
        "CTRL,CONTROL",
        "case,cases",
        "Y,yes",
        "day-1,day1",
        "trt,treatment",
        "veg.,vegetarian",
        "UC,ulcerative colitis",
        "CD,Crohn's disease",
        "healthy,HC",
        "placebo,palcebo",
        "tumor tissue,tumour tissue",
    ],
)
def test_labels_that_may_be_one_stop_and_can_be_told_apart(pair):
    first, second = pair.split(",")
    for read in (
        lambda labels: read_class_study(TABLE, labels),
        lambda labels: read_numeric_study(TABLE, NOISE, labels),
        lambda labels: read_numeric_study(TABLE, NOISE, cohorts=labels),
    ):
        with pytest.raises(ValueError, match="one name in two ways"):
            read(column(f"{pair},other"))
        assert read(column(f"{first},{first},other")).size == 60
        assert read(column(f"{first} 2,{second},other")).size == 60


@pytest.mark.parametrize(
    "labels",
    [
        "UC,CD,control",
        "HF,HFD,LFD,chow",
        "HFHS,HFLS,LFHS",
        "A,B,AB,O",
        "CR,control,PBS,probiotics",
        "高脂饮食组,高糖饮食组,对照",
        "A,B,C,control",
        "NAFL,NAFLD,NASH",
        "CD4+,CD4-,CD8+",
        "WT_M_HFD,WT_F_HFD,KO_M_HFD",
        "stage IIa,stage IIIa,stage IIb",
        "sand,sandy loam,loam,loamy sand",
        "drugA,drugB,drug",
        "treated,untreated,pretreated",
        "day 1,day 7,day 17",
        "never,former,current",
    ],
)
def test_labels_that_really_differ_run(labels):
    expected = set(labels.split(","))
    assert set(read_class_study(TABLE, column(labels)).outcome.classes) == expected
    assert set(read_numeric_study(TABLE, NOISE, column(labels)).covariate_coding.levels["x"]) == expected


def test_spellings_of_a_level_are_merged():
    study = read_numeric_study(TABLE, NOISE, column("non-smoker,smoker,nonsmoker,non-smoker"))
    assert study.covariate_coding.levels == {"x": ("non-smoker", "smoker")}


@pytest.mark.parametrize("word", ["nd", "ND", "n.d.", "N/D", "-", "-999", "99", "unclassified"])
def test_a_label_that_may_be_missing_stops_unless_it_is_the_reference(case, word):
    table, metadata = case("nd-label")
    labels = metadata["y"].replace("nd", word)
    noise = np.sin(np.arange(100))
    for read in (
        lambda labels, **options: read_class_study(table, labels, **options),
        lambda labels, **options: read_numeric_study(table, noise, labels, **options),
    ):
        with pytest.raises(ValueError, match="may stand for a missing value"):
            read(labels)
        assert read(labels.mask(labels == word)).size == 75
        assert read(labels, reference_levels={"y": word}).size == 100


@pytest.mark.parametrize("labels", ["0,1,9", "1,2,-999", "0,1,99", "case,Unknown"])
def test_a_code_is_no_class(labels):
    with pytest.raises(ValueError, match="may stand for a missing value"):
        read_class_study(TABLE, column(labels))
    reference = labels.split(",")[-1]
    assert read_class_study(TABLE, column(labels), reference_levels={"x": reference}).size == 60


def test_numbered_batches_get_an_effect_each(case):
    table, metadata = case("numbered-batch")
    y = metadata["y"]
    run = metadata["run"]
    assert RobustLogContrastCV().fit(table, y, run).coef_[0] == pytest.approx(1.04, abs=0.01)
    for name in ("SeqPlate", "batch_id", "extractionbatch", "Run No."):
        study = read_numeric_study(table, y, (run**2 + 100).rename(name))
        assert study.covariate_coding.levels == {name: ("101", "104", "109", "116")}
    for name in ("age_group", "run_order_score", "days_in_hospital"):
        assert read_numeric_study(table, y, run.rename(name)).covariate_coding.names == (name,)


def test_numbers_under_another_name_stop_if_they_follow_no_line(case):
    table, metadata = case("numbered-batch")
    y = metadata["y"]
    room = metadata["run"].rename("room")
    with pytest.raises(ValueError, match="straight line"):
        read_numeric_study(table, y, room)
    assert read_numeric_study(table, y, room, reference_levels={"room": 1}).covariates.shape[1] == 3
    assert read_numeric_study(table, y, room.rename("room_score")).covariates.shape[1] == 1
    assert read_numeric_study(table, NOISE + 3 * room.to_numpy(), room).covariates.shape[1] == 1


def test_a_screen_gives_no_slope_to_numbered_batches(case):
    table, metadata = case("numbered-batch")
    outcomes = metadata[["y"]].assign(noise=NOISE)
    found = screen(
        table, outcomes, metadata["run"].rename("room"), permutations=19, outer_folds=2, verbose=False
    )
    assert (found.outcomes["verdict"] == "unusable").tolist() == [True, False]


def endings(labels, name="status", value=None):
    records = pd.DataFrame({"time": np.arange(60) + 1, name: column(labels)})
    study = read_survival_study(TABLE, records, event=name, event_value=value)
    return study.outcome.values[: len(labels.split(",")), 1].tolist()


def test_competing_events_in_words(case):
    table, metadata = case("competing-words")

    def read(event, value):
        return read_survival_study(
            table, metadata, time="days", event=event, event_value=value
        ).outcome.values

    plain = read("status", "relapse")
    assert np.count_nonzero(plain[:, 1] == COMPETING) == 58
    assert_array_equal(read("status_spelt_out", "relapse"), plain)
    with pytest.raises(ValueError, match="--p-event-value"):
        read("status_generic", None)
    assert_array_equal(read("status_generic", "event"), plain)


@pytest.mark.parametrize("rival", ["death without relapse", "Died in remission", "non-relapse death", "TRM"])
@pytest.mark.parametrize("spared", ["alive", "no relapse", "0", "alive without relapse", "not dead"])
def test_a_death_competes_however_it_is_worded(rival, spared):
    assert endings(f"relapse,{rival},{spared}", value="relapse") == [EVENT, COMPETING, CENSORED]


@pytest.mark.parametrize(
    ("labels", "value"),
    [
        ("yes,death,no", None),
        ("relapse,relapsed,alive", "relapse"),
        ("relapse,alive with relapse,alive", "relapse"),
        ("cancer,non-cancer,alive", "cancer"),
        ("relapse,transplant in remission,alive", "relapse"),
        ("2,3,1", "2"),
        ("1,9,0", "1"),
        ("1,-999,0", "1"),
    ],
)
def test_endings_with_two_readings_stop(labels, value):
    with pytest.raises(ValueError, match=r"The event column 'status'|one name in two ways"):
        endings(labels, value=value)
    event = labels.split(",")[0]
    assert endings(f"{event},other,0", value=event) == [EVENT, COMPETING, CENSORED]


def test_words_for_one_ending_are_pooled():
    for value in (None, "dead"):
        assert endings("dead,Deceased,alive,censored", value=value) == [EVENT, EVENT, CENSORED, CENSORED]


@pytest.mark.parametrize(
    "name", ["ok", "fine", "success", "vital_status", "infection_cleared", "lebend", "x"]
)
def test_a_name_that_does_not_say_which_is_the_event_stops(name):
    with pytest.raises(ValueError, match="leaves open which is the event"):
        endings("0,1,1", name)
    assert (
        endings("0,1,1", name, "0") == endings("event,censored,censored", name) == [EVENT, CENSORED, CENSORED]
    )


@pytest.mark.parametrize(
    "name", ["event", "Status", "died", "infection", "death_30d", "PFS_event", "bacteremia"]
)
def test_ordinary_names_of_events_run(name):
    assert endings("1,0,0", name) == [EVENT, CENSORED, CENSORED]


def test_unknown_subjects_are_checked_as_empty_cells_are(case):
    table, metadata = case("unknown-subject")
    person = metadata["person"]
    found = check_samples(table, person).samples
    pd.testing.assert_frame_equal(found, check_samples(table, person.mask(person == "unknown")).samples)
    assert "contaminated" in set(found["problem"]) and "swapped" not in set(found["problem"])


@pytest.mark.parametrize("word", ["unknown", "UNK", "?", "-", "none", "n.d.", "-999", "999", "Not known"])
def test_unknown_subjects_share_no_baseline(case, word):
    table, metadata = case("unknown-subject-trial")
    person = metadata["person"].replace("unknown", word)
    study = read_class_study(table, metadata["arm"], None, person, baseline=metadata["visit"] == "pre")
    assert set(study.sample_ids) == set(metadata.query("visit == 'post' and person != 'unknown'").index)


def test_unknown_subjects_get_no_prediction_and_misspelt_ones_stop(case):
    table, metadata = case("unknown-subject-trial")
    person = metadata["person"]
    starts = metadata["visit"] == "pre"
    model = RobustLogContrastCV(folds=3).fit(table, metadata["age"], groups=person, baseline=starts)
    predicted = model.predict(table, groups=person, baseline=starts)
    assert_array_equal(np.isnan(predicted), starts | (person == "unknown"))
    misspelt = person.where(starts, person.str.lower())
    with pytest.raises(ValueError, match="one name in two ways"):
        model.predict(table, groups=misspelt, baseline=starts)
    plain = RobustLogContrastCV(folds=3).fit(table[:40], metadata["age"][:40])
    with pytest.raises(ValueError, match="one name in two ways"):
        validate(plain, table, metadata["age"], groups=misspelt)


def test_misspelt_subjects_stop_the_check(case):
    table, metadata = case("subject-spellings")
    with pytest.raises(ValueError, match="'P00' and 'p00'"):
        check_samples(table, metadata["person"])
    assert (check_samples(table, metadata["person"].str.upper()).samples["problem"] == "swapped").sum() == 2


@pytest.mark.parametrize("slip", ["p07", "P7", "P-07", "P 07", "P_07", "P07."])
@pytest.mark.parametrize("role", ["subjects", "cohorts"])
def test_two_spellings_of_a_name_stop(slip, role):
    with pytest.raises(ValueError, match="one name in two ways"):
        read_numeric_study(TABLE, NOISE, **{role: column(f"P07,{slip},P08")})
    assert read_numeric_study(TABLE, NOISE, **{role: column(f"P07 2,{slip},P08")}).size == 60


@pytest.mark.parametrize(
    "names", ["1.1,1.10,1.01", "1-12,11-2,112", "ND,JS,AB", "97,98,99,100", "1,2,4,9", "1,2,3,S999"]
)
def test_names_that_differ_stay(names):
    study = read_numeric_study(TABLE, NOISE, None, column(names))
    assert set(study.sampling.subjects) == set(names.split(","))


def test_a_code_among_numbered_subjects_stops():
    with pytest.raises(ValueError, match="write it as 'S999'"):
        read_numeric_study(TABLE, NOISE, None, column("1,2,3,999"))


@pytest.mark.parametrize(
    "names",
    [
        "HIV+,HIV-",
        "HIV(+),HIV(-)",
        "HPV+ve,HPV-ve",
        "seropositive,seronegative",
        "Nonsurvivor,Survivor",
        "non-survivor,survivor",
        "dead,alive",
        "survivor,control",
        "non-alcoholic steatohepatitis,healthy",
        "Died,Survived",
        "unhealthy,healthy",
        "abnormal,normal",
        "vaccinated,unvaccinated",
        "Responder,Non-responder",
        "Apc-/-,Apc+/+",
    ],
)
def test_the_case_does_not_depend_on_the_order(names):
    ill, well = names.split(",")
    assert (case_of([ill, well]), case_of([well, ill])) == (0, 1)


@pytest.mark.parametrize(
    ("outcome", "reference", "expected"),
    [
        ("hiv", None, "HIV+"),
        ("fate", None, "Nonsurvivor"),
        ("fate", "Survivor", "Nonsurvivor"),
        ("hiv", "HIV+", "HIV-"),
    ],
)
def test_a_named_reference_is_never_the_case(case, outcome, reference, expected):
    table, metadata = case("which-is-the-case")
    y = metadata[outcome]
    model = RobustLogContrastClassifier(folds=3, reference_levels=reference and {outcome: reference})
    result = validate(model.fit(table[::2], y[::2]), table, y)
    cases = result.samples[result.samples["observed"] == expected]
    assert result.class_names[1] == expected
    assert_allclose(result.measures.at["sensitivity", "estimate"], (cases["prediction"] == expected).mean())


def test_a_study_past_a_limit_is_refused():
    table = np.exp(np.random.default_rng(0).standard_normal((50_001, 3)))
    y = np.sin(np.arange(50_001))
    names = pd.Series(np.arange(5000)).map("g{}".format)
    with pytest.raises(ValueError, match="50,001 samples, and the limit is 50,000"):
        read_numeric_study(table, y)
    with pytest.raises(ValueError, match="50,001 samples, and the limit is 50,000"):
        check_samples(table)
    with pytest.raises(ValueError, match="101 classes, and the limit is 100"):
        read_class_study(table[:505], np.resize(names[:101], 505))
    assert len(read_class_study(table[:500], np.resize(names[:100], 500)).outcome.classes) == 100
    with pytest.raises(ValueError, match="1,001 levels, and the limit is 1,000"):
        read_numeric_study(table[:2002], y[:2002], np.resize(names[:1001], 2002))
    assert read_numeric_study(table[:2002], y[:2002], None, np.resize(names[:1001], 2002)).size == 2002
    with pytest.raises(ValueError, match="100,001 outcomes, and the limit is 100,000"):
        screen(TABLE, np.broadcast_to(1.0, (60, 100_001)))
