import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from q2_robregcc.study.filtering import filter_table
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP
from tests.reading import read_numeric_study as read_study


def design_of(table, outcome, subcompositions=None, **options):
    return filter_table(read_study(table, outcome, subcompositions=subcompositions), **options)


def by_definition(values, pseudocount):
    filled = np.where(values > 0, values, pseudocount)
    return np.log(filled / filled.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    "container",
    [
        lambda frame: frame,
        lambda frame: frame.astype(int).to_numpy().tolist(),
        lambda frame: frame.astype("Int64"),
        lambda frame: frame.to_numpy(dtype=object),
        lambda frame: np.asfortranarray(frame, dtype=np.float32),
        lambda frame: frame.astype(pd.SparseDtype(float, 0)),
        lambda frame: sparse.coo_array(frame.to_numpy()),
        lambda frame: Table(sparse.csc_matrix(frame.to_numpy()), frame.index, frame.columns),
    ],
)
def test_proportions_are_over_all_features_in_any_container(counts, outcome, container):
    counts["F3"] = [900] * 3 + [0] * 37
    counts["F4"] = 0
    design = design_of(container(counts), outcome, pseudocount=0.5)
    assert_array_equal(design.columns, [0, 1, 2, *range(5, 12)])
    assert_allclose(design.log_proportions, by_definition(counts.to_numpy(), 0.5)[:, design.columns])
    assert design.log_proportions.flags.f_contiguous
    assert design.group_names == ("all",)
    assert {notice.weight for notice in design.notices} == {"routine"}
    assert ["in every sample" in notice for notice in design.notices] == [True, False, False]


def test_inputs_are_never_changed(counts, outcome):
    # Unsorted, with a stored zero and an entry given twice.
    data, columns = np.tile([2.0, 0.0, 3.0, 4.0, 1.0], 40), np.tile([2, 1, 0, 0, 3], 40)
    matrix = sparse.csr_matrix((data.copy(), columns.copy(), np.arange(0, 201, 5)), (40, 4))
    assert_allclose(design_of(matrix, outcome).log_proportions[0], np.log([0.7, 0.2, 0.1]))
    assert_array_equal(matrix.data, data)
    assert_array_equal(matrix.indices, columns)
    frozen = np.ascontiguousarray(counts)
    frozen.flags.writeable = False
    assert not np.shares_memory(design_of(frozen, outcome).log_proportions, frozen)


@pytest.mark.parametrize("total", [1, 100, 1e6])
def test_relative_tables_agree_in_any_units(counts, outcome, total):
    proportions = counts.div(counts.sum(axis=1), axis=0).to_numpy()
    design = design_of(proportions * total, outcome, pseudocount=1e-4 * total)
    assert (design.coding.kind, design.coding.total) == ("relative", total)
    assert_allclose(design.log_proportions, by_definition(proportions, 1e-4))


def test_fractional_counts_and_negative_zero(counts, outcome):
    values = np.where(counts > 0, counts * 0.3, -0.0)
    design = design_of(values, outcome, pseudocount=0.15)
    assert design.coding.kind == "fractional counts"
    assert_allclose(design.log_proportions, by_definition(values, 0.15))


def test_pseudocounts_that_outrank_real_values(counts, outcome):
    assert [notice.kind for notice in design_of(counts, outcome, pseudocount=1).notices] == ["zeros-replaced"]
    assert "exceeds" in design_of(counts, outcome, pseudocount=5).notices[0]
    with pytest.raises(ValueError, match="suits counts"):
        design_of(counts.div(counts.sum(axis=1), axis=0), outcome, pseudocount=0.5)


def test_prevalence_threshold_is_inclusive():
    values = np.ones((100, 4))
    values[7:, 2] = values[6:, 3] = 0
    assert_array_equal(design_of(values, range(100), min_prevalence=0.07).columns, [0, 1, 2])
    with pytest.raises(ValueError, match="Only 1 feature"):
        design_of(values[:, 1:], range(100))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda frame: frame.replace(0, np.nan), "NaN"),
        (lambda frame: frame.assign(F2=np.inf), "inf for feature F2 in sample S00"),
        (lambda frame: sparse.csr_matrix(frame.assign(F2=-1.0).to_numpy()), "-1 for feature 2 in sample 0"),
        (lambda frame: np.log(frame + 0.5), "Negative values in data"),
        (lambda frame: np.log1p(frame), "base-e logs"),
        (lambda frame: np.log2(frame + 1).round(3), "base-2 logs"),
        (lambda frame: np.log10(frame + 1).round(4), "base-10 logs"),
        (lambda frame: frame.assign(taxon="Blautia"), "'taxon' is not numeric"),
        (lambda frame: frame.rename(columns={"F1": "F0"}), "repeats feature IDs: 'F0'"),
        (lambda frame: frame["F0"], "Reshape your data"),
        (lambda frame: frame[["F0"]], r"1 feature\(s\)"),
        (lambda frame: frame[[]], r"0 feature\(s\)"),
        (lambda frame: frame + 1j, "Complex data not supported"),
    ],
)
def test_bad_tables(counts, outcome, spoil, reason):
    with pytest.raises(ValueError, match=reason):
        read_study(spoil(counts), outcome)


def test_duplicate_and_constant_features_are_named(counts, outcome):
    counts["F7"], counts["F8"] = counts["F2"], 5
    constant, duplicate = (each for each in design_of(counts, outcome).notices if each.weight == "warning")
    assert "constant feature, with one value in every sample: F8." in constant
    assert "F2 = F7." in duplicate


def test_groups_align_by_id_and_pool_what_the_filter_leaves_alone(counts, outcome):
    counts["F4"] = 0
    labels = pd.Series(["b", "b", "b", "c", "c", "d", None, np.nan, "a", "a", "a", "a"], counts.columns)
    for given in (labels[::-1], labels[::-1].to_dict(), labels.tolist()):
        design = design_of(counts, outcome, given)
        assert design.group_names == (POOLED_GROUP, "a", "b")
        assert_array_equal(design.groups, [2, 2, 2, 0, 0, -1, -1, 1, 1, 1, 1])
        assert "F3 (c), F5 (d)" in design.notices[0]
    assert "F0 is the only feature" in design_of(counts, outcome, [1] + [2] * 11).notices[1]
    with pytest.raises(ValueError, match="no label for 1 feature of the table: 'F0'"):
        design_of(counts, outcome, labels[1:])
    with pytest.raises(ValueError, match="12 features, but got 2 labels"):
        design_of(counts, outcome, ["a", "b"])


def test_only_modelled_features_become_dense():
    random = np.random.default_rng(0)
    common = sparse.csr_matrix(random.poisson(0.2, (4000, 1000)).astype(float))
    table = sparse.hstack([common, sparse.eye(4000, 50_000)], format="csr")
    tracemalloc.start()
    try:
        design = design_of(table, random.normal(size=4000))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert design.log_proportions.shape == (4000, 1000)
    assert peak < 1.5 * design.log_proportions.nbytes
    totals = table.sum(axis=1).A
    shares = table[-2:, :1000].toarray() / totals[-2:]
    assert_allclose(design.log_proportions[-2:], np.log(shares + 0.5 / np.median(totals)), rtol=1e-5)


def test_a_job_beyond_memory_is_refused_with_its_size():
    table = sparse.hstack([reads * sparse.eye(50_000) for reads in range(1, 9)], format="csr")
    study = read_study(table, np.arange(50_000.0))
    with pytest.raises(MemoryError, match=r"50,000 samples × 400,000 features.*min-prevalence"):
        filter_table(study, min_prevalence=0)
