"""Planted faults are found, sound studies stay quiet, and bad input is named."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.bad_samples import any_flag, with_mixtures
from benchmarks.checks import sound_study, with_spills, with_swaps
from benchmarks.sound_studies import SOUND
from benchmarks.studies import with_metadata
from q2_robregcc import StudyWarning, check_samples
from q2_robregcc.checks import procedure

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@pytest.fixture(scope="module")
def study():
    return sound_study(0, subjects=20, visits=4)


@pytest.fixture(scope="module")
def faulty(study):
    """An exchange, a lone wrong label, a spill of 5%, and a specimen that was sequenced twice."""
    table, subjects = study[0].copy(), study[1].copy()
    subjects[["S0", "S4", "S8"]] = "P1", "P0", "P3"
    random, shares = np.random.default_rng(0), table.div(table.sum(axis=1), axis=0)
    table.loc["S20"] = random.multinomial(200_000, 0.95 * shares.loc["S20"] + 0.05 * shares.loc["S30"])
    table.loc["S40"] = random.multinomial(100_000, shares.loc["S50"])
    return table, subjects


def test_each_fault_is_told_for_what_it_is(faulty):
    result = check_samples(*faulty)
    samples = result.samples
    assert list(samples.index) == list(faulty[0].index)
    told = result.flagged.sort_index().loc[:, ["problem", "belongs_to", "source", "exchanged_with"]]
    assert told.T.to_dict("list") == {
        "S0": ["swapped", "P0", None, "S4"],
        "S20": ["contaminated", None, "S30", None],
        "S4": ["swapped", "P1", None, "S0"],
        "S40": ["duplicate", None, "S50", None],
        "S8": ["swapped", "P2", None, None],
    }
    assert samples.loc["S20", "share"] == pytest.approx(0.05, rel=0.15)
    assert ((samples["p_value"] <= 0.05) == (samples["problem"] != "none")).all()
    assert samples["p_value"].between(0, 1).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda table, subjects: (table.div(table.sum(axis=1), axis=0) * 100, subjects),
        lambda table, subjects: (table.iloc[::-1, ::-1], subjects),
        lambda table, subjects: (table.assign(unseen=0), subjects.iloc[::-1]),
        lambda table, subjects: (table, subjects, 0.05, 2),
    ],
    ids=["percentages", "order", "idle feature", "threads"],
)
def test_what_should_not_matter(faulty, change):
    expected = check_samples(*faulty).flagged.sort_index()
    found = check_samples(*change(*faulty)).flagged.sort_index()
    pd.testing.assert_frame_equal(found.drop(columns="p_value"), expected.drop(columns="p_value"), rtol=0.02)


def test_a_spill_neither_hides_a_swap_nor_passes_for_one(study):
    shares, subjects = study[0].div(study[0].sum(axis=1), axis=0), study[1].copy()
    shares.loc["S0"] += 0.05 * shares.loc["S30"]
    shares.loc["S40"] += 3 * shares.loc["S50"]
    subjects[["S0", "S12"]] = "P3", "P0"
    flagged = check_samples(shares, subjects).flagged
    assert flagged["problem"].to_dict() == {"S0": "swapped", "S12": "swapped", "S40": "contaminated"}


def test_a_bare_matrix_names_samples_by_position(faulty):
    samples = check_samples(sparse.csr_matrix(faulty[0].to_numpy()), faulty[1].tolist()).samples
    assert (samples["source"].iloc[20], samples["belongs_to"].iloc[8]) == ("30", "P2")


@pytest.mark.parametrize("design", SOUND)
def test_sound_studies_are_quiet(design):
    assert sum(any_flag(design, seed) for seed in range(3)) <= 1


@pytest.mark.parametrize(("kinds", "scatter"), [(1, 0.05), (1, 0.15), (8, 0.1)])
def test_cultures_that_are_all_alike_are_no_copies(kinds, scatter):
    random, inocula = np.random.default_rng(0), sound_study(0, subjects=kinds, visits=1)[0].to_numpy()
    grown = np.repeat(inocula, 48 // kinds, axis=0) * random.lognormal(0, scatter, (48, inocula.shape[1]))
    assert check_samples(random.poisson(10 * grown)).flagged.empty


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_large_spills_are_found_among_few_taxa(share):
    table, subjects = sound_study(0, subjects=80, visits=1, taxa=150, depth=2e4)
    planted, sources = with_mixtures(table, subjects, share, 0, spills=10)
    assert check_samples(planted).flagged["source"].to_dict() == sources.to_dict()


def test_one_source_may_spill_into_many():
    table, _ = sound_study(0, subjects=50, visits=1)
    table.iloc[1:9] += table.iloc[0] // 20
    assert check_samples(table).flagged["source"].to_dict() == {f"S{row}": "S0" for row in range(1, 9)}


def test_strain_rows_add_no_evidence(faulty):
    table, subjects = faulty
    table = table.add_prefix("s__")
    both = table.join(faulty[0].add_prefix("t__"))
    pd.testing.assert_frame_equal(
        check_samples(both, subjects).samples, check_samples(table, subjects).samples
    )


def test_only_a_copy_of_another_subject_is_set_aside(study):
    table = study[0].copy()
    table.loc["S1"] = table.loc["S0"]
    table.loc["S4"] = table.loc["S8"]
    result = check_samples(table, study[1])
    assert result.flagged["source_subject"].to_dict() == {"S1": "P0", "S4": "P2"}
    assert list(result.set_aside) == ["S4"]


@pytest.mark.parametrize("name", ["PWY-{}: a pathway", "K{:05}", "UniRef90_Q{}", "EC:1.1.1.{}", "COG{:04}"])
def test_genes_and_pathways_are_not_checked(faulty, name):
    table = faulty[0].set_axis([name.format(place) for place in range(faulty[0].shape[1])], axis=1)
    result = check_samples(table, faulty[1])
    assert [notice.kind for notice in result.notices] == ["functions-unchecked"]
    assert result.flagged.empty and not result.samples["checked"].any() and not result.reach()


def test_the_level_moves_the_flags(faulty):
    p_values = check_samples(*faulty).flagged["p_value"]
    level = np.sqrt(p_values.iloc[-1] * p_values[p_values < p_values.iloc[-1]].iloc[-1])
    assert p_values.index[-1] not in check_samples(*faulty, level=level).flagged.index


def test_a_subjects_replicates_are_sound_unless_identical(study):
    table = study[0].copy()
    table.loc["S1"] = np.random.default_rng(0).multinomial(100_000, table.loc["S0"] / table.loc["S0"].sum())
    table.loc["S5"] = 3 * table.loc["S4"]
    assert check_samples(table, study[1]).flagged["source"].to_dict() == {"S5": "S4"}
    assert check_samples(table).flagged["source"].to_dict() == {"S5": "S4", "S1": "S0"}


def test_with_two_samples_each_either_may_be_the_wrong_one():
    table, subjects = sound_study(0, visits=2)
    labels, planted = with_swaps(subjects, 1, 0)
    with pytest.warns(StudyWarning, match="either may be the wrong one"):
        flagged = check_samples(table, labels).flagged
    assert set(flagged.index) == set(subjects.index[subjects.isin(subjects[planted])])
    assert (flagged["belongs_to"][planted] == subjects[planted]).all()


def test_what_could_have_been_seen_is_what_is_seen():
    table, _ = sound_study(1, subjects=80, visits=1)
    promised = check_samples(table).sensitivity.set_index("share")["found"]
    for share in (0.001, 0.02):
        trials = [with_spills(table, table.index, share, seed) for seed in range(3)]
        found = [check_samples(each).samples["source"][true.index] == true for each, true in trials]
        assert np.mean(found) == pytest.approx(promised[share], abs=0.25)
    assert promised[0.001] < 0.5 < 0.8 < promised[0.02]


def test_where_little_can_be_seen_it_says_so():
    table, subjects = sound_study(0, taxa=30, sparse=False, depth=500, change=3.0)
    result = check_samples(table, subjects)
    assert result.flagged.empty
    assert "Spills cannot be seen" in result.summary() and "Swaps cannot be seen" in result.summary()


def test_blanks_and_samples_without_a_subject_keep_their_rows(faulty):
    table = faulty[0].copy()
    table.loc["S60"], table.loc["S61"] = 0, np.arange(table.shape[1]) < 3
    result = check_samples(table.astype(float), faulty[1].drop("S20"))
    assert list(result.samples.index[~result.samples["checked"]]) == ["S60", "S61"]
    assert result.samples.loc["S20", "source"] == "S30"
    assert {"samples-unchecked", "subjects-lacking"} <= {notice.kind for notice in result.notices}


def test_no_repeated_subject(study):
    with pytest.warns(StudyWarning, match="no repeated subject"):
        result = check_samples(study[0], study[0].index.to_series())
    assert "Swaps cannot be seen" in result.summary()


@pytest.mark.parametrize(
    ("table", "groups"),
    [
        ([[1, 2, 3], [3, 0, 1]], None),
        ([[5, 5]] * 8, list("aabbccdd")),
        (np.eye(8), list("aaaabbbb")),
        (np.eye(8) + 1, list("aaaaaaab")),
        (np.eye(8) + 1, ["a"] * 8),
        (np.eye(8) + 1, [None] * 8),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_tables_give_no_swap_or_spill(table, groups):
    result = check_samples(table, groups)
    assert set(result.samples["problem"]) <= {"none", "duplicate"} and result.summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda table: (table.iloc[:1],), "1 sample with reads"),
        (lambda table: (0 * table,), "0 samples with reads"),
        (lambda table: (table.iloc[:, :1],), "1 feature"),
        (lambda table: (-table,), "Negative values"),
        (lambda table: (table.rename(index={"S1": "S0"}),), "repeats sample IDs: 'S0'"),
        (lambda table: (table, ["a", "b"]), "inconsistent numbers of samples"),
        (lambda table: (table, None, 5), "level must be above 0 and below 1"),
        (lambda table: (table, None, 0.05, 0), "n_jobs must be"),
    ],
)
def test_bad_input(study, arguments, message):
    with pytest.raises(ValueError, match=message):
        check_samples(*arguments(study[0]))


def test_a_table_too_large_for_memory_is_refused():
    samples = 1_000_000
    with pytest.raises(MemoryError, match=r"1,000,000 samples needs about .* GB"):
        procedure._check_memory(sparse.csr_matrix((samples, 10)), pairs=True)


def test_the_exchanged_pairs_of_hmp2(data_dir):
    table, metadata = with_metadata("hmp2")
    partners = check_samples(table, metadata["participant_id"]).samples["exchanged_with"]
    assert list(partners[["CSM5MCXN", "CSM79HGX"]]) == ["CSM5MCZB", "CSM79HJ6_P"]


def test_spills_that_were_made_in_the_laboratory(data_dir):
    table, metadata = with_metadata("spills-wet-lab")
    flagged = check_samples(table, metadata["specimen"]).flagged
    assert len(flagged) >= 7 and (metadata.loc[flagged.index, "contaminated"] == "yes").all()
