import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from q2_robregcc.study.table.tables import Table
from tests.reading import read_numeric_study as read_study


def test_partial_overlap_in_any_order_gives_the_clean_twin(counts, outcome):
    messy = pd.concat([outcome[3:], pd.Series({"blank": 1.0})]).rename("bmi")[::-1]
    study, twin = read_study(counts, messy), read_study(counts[3:], outcome[3:])
    assert_array_equal(study.table, twin.table)
    assert_array_equal(study.outcome.values, twin.outcome.values)
    assert study.sample_ids == twin.sample_ids
    assert_array_equal(study.rows, np.arange(3, 40))
    assert "S00, S01, S02" in study.notices[0]
    assert "blank" in study.notices[1]
    assert twin.notices == ()


def test_each_argument_is_aligned_by_its_own_ids(counts, outcome, covariates):
    subjects = pd.Series(np.arange(40) // 4, counts.index, name="host")
    study = read_study(counts, outcome[::-1], covariates.sample(frac=1, random_state=0), subjects[::-1])
    assert_array_equal(study.outcome.values, outcome)
    assert_array_equal(study.covariates[:, 0], covariates["age"])
    assert_array_equal(study.sampling.units, subjects)
    assert (study.outcome.name, study.sampling.subject) == ("bmi", "host")


def test_default_index_pairs_by_position(counts, outcome):
    assert_array_equal(read_study(counts, outcome.reset_index(drop=True)).outcome.values, outcome)
    with pytest.raises(ValueError, match="40 in the table and 39 in the outcome"):
        read_study(counts, outcome.to_numpy()[1:])


def test_conflicting_orders_without_table_ids_are_refused(counts, outcome, covariates):
    with pytest.raises(ValueError, match="list their samples differently"):
        read_study(counts.to_numpy(), outcome, covariates[::-1])


def test_repeated_ids_pair_only_when_both_sides_agree(counts, outcome):
    rows = [0, 0, *range(2, 40)]
    assert_array_equal(read_study(counts.iloc[rows], outcome.iloc[rows]).outcome.values, outcome.iloc[rows])
    with pytest.raises(ValueError, match="repeated in the outcome: 'S00'"):
        read_study(counts, outcome.iloc[rows])


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("gut.{}", "GUT.{}", "upper and lower case"),
        ("gut.{}", "gut_{}", "punctuation"),
        ("10249.gut.{}", "gut.{}", "Qiita"),
        ("gut.{}", "10249.gut.{}", "Qiita"),
        ("{:04}", "{}", "leading zeros"),
        ("X{}", "{}", "'X' that R"),
        ("10249.Gut.{}", "gut_{}", "case, punctuation or a prefix"),
        ("gut{}", "soil{}", "same study"),
    ],
)
def test_no_overlap_points_out_near_matches(counts, outcome, ours, theirs, cause):
    counts.index, outcome.index = ([pattern.format(i + 1) for i in range(40)] for pattern in (ours, theirs))
    with pytest.raises(ValueError, match=cause) as error:
        read_study(counts, outcome)
    assert repr(counts.index[0]) in str(error.value)
    assert repr(outcome.index[0]) in str(error.value)


def test_transposed_table_is_recognised(counts, outcome):
    with pytest.raises(ValueError, match="transposed"):
        read_study(counts.T, outcome)


def test_ids_that_look_like_numbers_are_never_matched_as_numbers(counts, outcome):
    counts.index = ["001", "1.10", "33001E607", "NA", *counts.index[4:]]
    outcome.index = ["1", "1.1", "33001E607", "NA", *counts.index[4:]]
    study = read_study(counts, outcome)
    assert study.sample_ids[:2] == ("33001E607", "NA")
    assert "001, 1.10" in study.notices[0]


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_empty_and_shallow_samples_are_left_out(counts, outcome, relative, container):
    values = counts.to_numpy().copy()
    values[[5, 7, 9]] = 0
    values[7, :2] = 2, 1
    # Deep, with only two taxa, as in a newborn.
    values[9, :2] = 3011, 1987
    if relative:
        values /= np.maximum(values.sum(axis=1, keepdims=True), 1)
    study = read_study(container(values), outcome.to_numpy())
    assert set(range(40)) - set(study.rows) == {5, 7}
    assert study.table.shape == (38, 12)
    assert sparse.issparse(study.table) == (container is sparse.csr_matrix)
    assert "(empty): 5." in study.notices[0]
    assert "7 (depth 3)" in study.notices[1]


def test_a_sample_without_zeros_is_never_shallow(counts, outcome):
    counts.iloc[0] = 1e-4
    assert len(read_study(counts, outcome).rows) == 40


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(("name", "shallow"), [("soils88", {"103.BB1"}), ("ecam", set())])
def test_depth_rule_on_real_studies(data_dir, name, shallow, relative):
    biom, h5py = pytest.importorskip("biom"), pytest.importorskip("h5py")
    with zipfile.ZipFile(data_dir / name / "table.qza") as archive:
        (member,) = (member for member in archive.namelist() if member.endswith("data/feature-table.biom"))
        table = biom.Table.from_hdf5(h5py.File(io.BytesIO(archive.read(member))))
    table = table.norm() if relative else table
    study = read_study(
        Table(table.matrix_data.T, table.ids(), table.ids("observation")), range(table.shape[1])
    )
    assert set(study.all_sample_ids) - set(study.sample_ids) == shallow


def test_missing_values_name_their_column_and_samples(counts, outcome, covariates):
    subjects = pd.Series(["a", "b"] * 20, counts.index, name="host")
    outcome["S01"], covariates.loc["S02", "diet"], subjects["S03"] = np.nan, None, "not collected"
    study = read_study(counts, outcome, covariates, subjects)
    assert len(study.rows) == 37
    for column, sample in (("bmi", "S01"), ("diet", "S02"), ("host", "S03")):
        assert f"Left out 1 sample with no value for {column!r}: {sample}." in study.notices


def test_too_few_samples_says_where_the_others_went(counts, outcome):
    outcome[1:] = np.nan
    with pytest.raises(ValueError, match=r"Only 1 sample can.*39 samples with no value for 'bmi'"):
        read_study(counts, outcome)


def test_subset_keeps_rows_together_and_pickles(counts, outcome, covariates):
    outcome["S00"] = np.nan
    part = pickle.loads(pickle.dumps(read_study(counts, outcome, covariates, np.arange(40)).subset([4, 2])))
    assert part.sample_ids == ("S05", "S03")
    assert_array_equal(part.rows, [5, 3])
    assert_array_equal(part.table, counts.iloc[[5, 3]])
    assert_array_equal(part.outcome.values, outcome.iloc[[5, 3]])
    assert_array_equal(part.covariates[:, 0], covariates["age"].iloc[[5, 3]])
    assert list(part.sampling.subjects) == ["5", "3"] and list(part.sampling.units) == [1, 0]
