import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from q2_robregcc.study.metadata.alignment import Column, sample_data
from q2_robregcc.study.metadata.columns import read_numbers
from tests.reading import read_numeric_study as read_study

seeded = settings(derandomize=True, deadline=None, database=None)


def parse(*texts):
    return read_numbers(Column("x", np.array(texts, dtype=object)), [f"S{i}" for i in range(len(texts))])


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["1,5", "22,75", "3"], [1.5, 22.75, 3]),
        (["1,234", "0,567"], [1.234, 0.567]),
        (["1,234", "12,345.5"], [1234, 12345.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "2.345,5"], [1234, 2345.5]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1\u00a0234,5", "1\u202f000", "2'500.25"], [1234.5, 1000, 2500.25]),
        (["−1.5", "–2", "\u00a03 ", "+4", "1,5E−3"], [-1.5, -2, 3, 4, 0.0015]),
        (["２１．５", "－３"], [21.5, -3]),
        (["1,5", "2.5", 7], [1.5, 2.5, 7]),
    ],
)
def test_spellings_with_one_reading(texts, numbers):
    values, notices = parse(*texts)
    assert_array_equal(values, numbers)
    assert notices


@pytest.mark.parametrize(
    "word",
    ["NA", "na", "NaN", "#N/A", "Not Collected", "not_applicable", "Missing: not provided", "-", "null"],
)
def test_words_for_missing(word):
    values, notices = parse("1.5", word, "")
    assert_array_equal(values, [1.5, np.nan, np.nan])
    assert f"Column 'x': read {word!r} as missing." in notices


@pytest.mark.parametrize(
    ("texts", "reason"),
    [
        (["12", "1,234"], "ambiguous in 1 sample \\('1,234' in S1\\)"),
        (["12.5", "1,234"], "ambiguous"),
        (["12,5", "1.234"], "ambiguous"),
        (["1", "<0.5"], "'<0.5' in S1.*limit of detection"),
        (["1", "n.d."], "'n.d.' in S1"),
        (["1", "12%"], "holds text"),
        (["1", "1,23,4"], "holds text"),
        (["1", "1_000"], "holds text"),
        (["1", "10²"], "holds text"),
        (["1", "1 5"], "holds text"),
        (["1", "#DIV/0!"], "holds text"),
        (["1", "-Inf"], "infinity"),
        (["1", "1e999"], "infinity"),
    ],
)
def test_cells_without_one_reading_are_refused(texts, reason):
    with pytest.raises(ValueError, match=reason):
        parse(*texts)


@seeded
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_plain_numbers_are_read_exactly(numbers):
    assert_array_equal(parse(*map(repr, numbers))[0], numbers)


@seeded
@given(
    st.lists(st.tuples(st.integers(-(10**9), 10**9), st.integers(0, 4)), min_size=1, max_size=6),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]),
)
def test_a_locale_is_read_rightly_or_refused(scaled, marks):
    plain = [f"{digits / 10**places:,.{places}f}" for digits, places in scaled]
    texts = [text.translate({ord("."): marks[0], ord(","): marks[1], ord("-"): "−"}) for text in plain]
    # With no comma in sight, '1.234' is a decimal to QIIME 2 as well.
    assume(marks != (",", ".") or any("," in text for text in texts))
    try:
        values = parse(*texts)[0]
    except ValueError as error:
        assert "ambiguous" in str(error)
    else:
        assert_array_equal(values, [float(text.replace(",", "")) for text in plain])


@seeded
@given(st.lists(st.text("0123456789.,-− e<NA'"), min_size=1, max_size=4) | st.lists(st.text(), min_size=1))
def test_any_text_gives_numbers_or_names_the_column(texts):
    try:
        assert not np.isinf(parse(*texts)[0]).any()
    except ValueError as error:
        assert str(error).startswith("Column 'x'")


def test_text_in_a_sample_outside_the_table_is_no_obstacle(counts, outcome):
    messy = pd.concat([outcome.astype(str), pd.Series({"blank": "control"})])
    assert_array_equal(read_study(counts, messy).outcome.values, outcome)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (["case", "control"] * 20, "class labels.*robregcc classify"),
        ([True, False] * 20, "class labels"),
        ([f"{i} kg" for i in range(40)], "no units"),
        ([3.0] * 40, "constant"),
        ([np.nan] * 40, "NaN"),
        ([np.inf, *range(39)], "infinity in 1 sample"),
        (np.ones((40, 2)), "1d array"),
        (pd.date_range("2020", periods=40), "dates"),
        (None, "requires y to be passed"),
    ],
)
def test_bad_outcomes(counts, values, reason):
    with pytest.raises(ValueError, match=reason):
        read_study(counts, values)


@pytest.mark.parametrize(
    ("values", "hint"),
    [
        ([0, 1] * 20, "only two values"),
        ([0] * 25 + list(range(1, 16)), "0 in 25 of 40"),
        (np.exp(np.linspace(0, 6, 40)), "--p-log-outcome"),
    ],
)
def test_outcome_hints(counts, values, hint):
    assert hint in read_study(counts.iloc[:, :-1], values).notices[0]


def test_a_few_outliers_are_not_skew(counts, outcome):
    outcome[:3] = 1e4
    assert read_study(counts, outcome).notices == ()


def test_log_outcome(counts, outcome):
    assert_array_equal(read_study(counts, outcome, log_outcome=True).outcome.values, np.log(outcome))
    outcome["S04"] = 0
    with pytest.raises(ValueError, match="'0' in S04"):
        read_study(counts, outcome, log_outcome=True)


@pytest.mark.parametrize(
    ("references", "levels"),
    [(None, ("keto", "omnivore", "vegan")), ({"diet": "Vegan"}, ("vegan", "keto", "omnivore"))],
)
def test_categorical_coding_states_its_reference(counts, outcome, covariates, references, levels):
    study = read_study(counts, outcome, covariates, reference_levels=references)
    coding = study.covariate_coding
    assert coding.names == ("age", *(f"diet: {level} vs {levels[0]}" for level in levels[1:]))
    assert_array_equal(study.covariates[:, 2], covariates["diet"] == levels[2])
    assert f"reference level is {levels[0]!r}" in study.notices[0]
    columns = coding.select(sample_data(covariates.iloc[:, ::-1], "covariates"), [])
    assert_array_equal(coding.code_columns(columns, counts.index)[0], study.covariates)


def test_levels_come_from_the_samples_that_stay(counts, outcome, covariates):
    outcome[covariates["diet"] == "keto"] = np.nan
    assert read_study(counts, outcome, covariates).covariate_coding.levels == {"diet": ("omnivore", "vegan")}
    with pytest.raises(ValueError, match="reference level 'keto' of 'diet'"):
        read_study(counts, outcome, covariates, reference_levels={"diet": "keto"})


def test_case_and_spaces_in_words_are_merged_but_not_in_codes(counts, outcome, covariates):
    twin = read_study(counts, outcome, covariates)
    covariates.loc[["S00", "S04", "S08", "S12"], "diet"] = "VEGAN", "vegan\u00a0", "ｖｅｇａｎ\0", "vegan."
    study = read_study(counts, outcome, covariates)
    assert_array_equal(study.covariates, twin.covariates)
    assert "read 'VEGAN', 'vegan.' as 'vegan'" in study.notices[0]
    with pytest.raises(ValueError, match="differ only by case"):
        read_study(counts, outcome, ["AA", "Aa", "aa", "Aa"] * 10)


def test_none_is_a_level_and_a_lone_level_is_named(counts, outcome):
    study = read_study(counts, outcome, ["none", "amoxicillin"] * 19 + ["none", "vancomycin"])
    assert len(study.rows) == 40
    assert "'vancomycin' (S39)" in study.notices[1]


def test_number_codes_are_categories_only_when_declared(counts, outcome):
    diet = pd.Series([1, 2, 3, 2] * 10, counts.index, name="diet")
    assert read_study(counts, outcome, diet).covariate_coding.names == ("diet",)
    for study in (
        read_study(counts, outcome, diet.astype("category")),
        read_study(counts, outcome, diet.astype(float), reference_levels={"diet": "1"}),
    ):
        assert study.covariate_coding.names == ("diet: 2 vs 1", "diet: 3 vs 1")


def test_covariates_on_far_apart_scales_are_not_collinear(counts, outcome):
    values = np.random.default_rng(3).normal(size=(40, 3)) * [1e-12, 1e12, 1] + [0, 0, 1.7e9]
    assert_array_equal(read_study(counts, outcome, values).covariates, values)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (lambda frame, y: {"site": "A"}, "'site' is constant"),
        (lambda frame, y: {"months": frame["age"] * 12 + 6}, "'age', 'months' are collinear"),
        (lambda frame, y: {"meat": frame["diet"] != "vegan"}, "'diet', 'meat' are collinear"),
        (lambda frame, y: {"bmi": y}, "'bmi' is also among the covariates"),
        (lambda frame, y: {"copy": 2 * y}, "follows exactly from the covariates \\('copy'\\)"),
        (lambda frame, y: {"tube": frame.index}, "40 levels in 40 samples"),
        (lambda frame, y: {"age": ["old", *frame["age"][1:]]}, "'old' in S00"),
        (lambda frame, y: {"crp": ["<0.5"] * 30 + ["1", "2"] * 5}, "limit of detection"),
        (lambda frame, y: {"blank": "NA"}, "'blank' is missing in every sample"),
    ],
)
def test_bad_covariates_are_named(counts, outcome, covariates, extra, reason):
    with pytest.raises(ValueError, match=reason):
        read_study(counts, outcome, covariates.assign(**extra(covariates, outcome)))


def test_reference_level_for_an_unknown_column(counts, outcome, covariates):
    with pytest.raises(ValueError, match="Nearest: 'diet'"):
        read_study(counts, outcome, covariates, reference_levels={"deit": "vegan"})
