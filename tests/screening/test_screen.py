"""Many outcomes with a planted answer."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from q2_robregcc import RobustLogContrastCV, screen
from q2_robregcc.artifacts.storage import read_record, write_record
from q2_robregcc.screening import Screening

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

LINKED = [f"m{number}" for number in range(6)]
FRAMES = ("outcomes", "samples", "features", "effects", "observed", "predictions", "flags", "coefficients")


def assert_identical(ours, theirs):
    for name in FRAMES:
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), check_exact=True)


def test_the_planted_outcomes_are_found_through_their_taxa(screening):
    assert sorted(screening.predicted.index) == [*LINKED, "zeros"]
    for number, name in enumerate(LINKED):
        own = screening.coefficients[name]
        assert own[[f"F{2 * number}", f"F{2 * number + 1}"]].tolist() == pytest.approx([1, -1], abs=0.2)
    errors = screening.outcomes["error"] / screening.outcomes["baseline_error"]
    assert errors[LINKED].max() < 0.5 and errors[[f"m{number}" for number in range(6, 12)]].min() > 0.95


def test_a_sample_that_is_bad_throughout_stands_out(screening):
    shares = screening.samples["share"]
    assert shares["S00"] == pytest.approx(6 / 13) and shares.drop("S00").max() < 0.1


def test_each_outcome_has_its_own_transform_and_samples(screening):
    rows = screening.outcomes.loc[["m0", "m1", "m2", "zeros"]]
    assert rows["transform"].tolist() == ["none", "log", "none", "rank"]
    assert rows["samples"].tolist() == [80, 80, 60, 80]


def test_an_unusable_outcome_is_a_row_with_its_reason(screening):
    for name, reason in (("constant", "is 1 in 80 of 80"), ("empty", "missing"), ("words", "class labels")):
        row = screening.outcomes.loc[name]
        assert row["verdict"] == "unusable" and reason in row["reason"] and np.isnan(row["q_value"])


def test_an_outcome_gets_the_fit_that_it_would_get_alone(panel, screening):
    alone = RobustLogContrastCV().fit(panel[0], panel[1]["m2"])
    np.testing.assert_allclose(screening.coefficients["m2"], alone.coef_, atol=1e-10)
    flagged = screening.flags.loc[screening.flags["outcome"] == "m2", "sample"]
    assert list(flagged) == list(panel[0].index[alone.outliers_])


def test_a_held_out_prediction_knows_nothing_of_its_own_outcome(panel, screening):
    changed = screen(panel[0], panel[1][["m3"]].assign(m3=lambda frame: frame["m3"] + 3 * np.eye(80)[5]))
    moves = (changed.predictions["m3"] - screening.predictions["m3"]).abs()
    assert moves["S05"] < 1e-10 < moves.max()


def test_rows_are_paired_by_id(panel, screening):
    backwards = screen(panel[0], panel[1].iloc[::-1, :1])
    np.testing.assert_allclose(backwards.coefficients["m0"], screening.coefficients["m0"], atol=1e-10)


def test_a_covariate_takes_the_credit_that_is_its_own(panel):
    table, random = panel[0], np.random.default_rng(1)
    age = (np.log(table["F0"] / table["F1"]) + 0.3 * random.standard_normal(80)).rename("age")
    outcome = (age + 0.3 * random.standard_normal(80)).to_frame("y")
    verdicts = [screen(table, outcome, given).outcomes.loc["y", "verdict"] for given in (None, age)]
    assert verdicts == ["predicts", "no-evidence"]


@pytest.mark.parametrize("named", [False, True])
def test_subjects_make_no_discovery(named):
    random, subjects = np.random.default_rng(2), np.repeat(np.arange(20), 4)
    table = np.exp(random.standard_normal((20, 40))[subjects] + 0.4 * random.standard_normal((80, 40)))
    outcomes = random.standard_normal((20, 6))[subjects] + 0.2 * random.standard_normal((80, 6))
    result = screen(table, outcomes, groups=subjects if named else None)
    assert result.predicted.empty and (result.outcomes["verdict"] == "confounded").any() != named


def test_depth_makes_no_discovery():
    random = np.random.default_rng(3)
    shares, depths = (
        np.exp(random.normal(0, 2, 60) + random.standard_normal((120, 60))),
        random.lognormal(7, 1, 120),
    )
    counts = random.poisson(depths[:, None] * shares / shares.sum(axis=1, keepdims=True))
    outcomes = np.log(depths)[:, None] + random.normal(0, 0.2, (120, 3))
    assert screen(counts, outcomes).predicted.empty
    result = screen(counts, outcomes, pseudocount=0.5)  # which lets the depth into the log-ratios
    assert result.predicted.empty and any("sequencing depth" in notice for notice in result.notices)


def test_a_rank_gives_taxa(panel):
    lineages = [f"k__Bacteria; p__P; c__C; o__O; f__F; g__G{number % 10}" for number in range(20)]
    result = screen(panel[0], panel[1][["m0"]], rank="genus", taxonomy=lineages)
    labels = result.features["label"][result.coefficients["m0"].sort_values().index]
    assert (len(labels), labels.iloc[0], labels.iloc[-1]) == (10, "G1", "G0")


def test_storage_gives_back_the_same(screening, tmp_path):
    write_record(screening, tmp_path)
    stored = read_record(Screening, tmp_path)
    assert_identical(stored, screening)
    assert (stored.settings, stored.notices) == (screening.settings, screening.notices)


def test_two_jobs_give_the_serial_result(panel, screening):
    assert_identical(screen(*panel, n_jobs=2), screening)


def test_a_dask_cluster_gives_the_serial_result(panel, screening, dask_client):
    with parallel_config(backend="dask"):
        result = screen(*panel)
    assert_identical(result, screening)
    assert sum(dask_client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


LONG_SCREEN = """
import signal, numpy as np
from q2_robregcc import screen
signal.signal(signal.SIGINT, signal.default_int_handler)
random = np.random.default_rng(0)
screen(np.exp(random.standard_normal((60, 20))), random.standard_normal((60, 5000)))
"""


def test_the_progress_is_shown_and_ctrl_c_stops_it():
    with subprocess.Popen([sys.executable, "-c", LONG_SCREEN], stderr=subprocess.PIPE) as process:
        said = b""
        while b"Screening:" not in said and (more := process.stderr.read(1)):
            said += more
        process.send_signal(signal.SIGINT)
        said += process.stderr.read()
    assert b"Screening:" in said and b"KeyboardInterrupt" in said and b"100%" not in said


def test_bad_requests_are_named(panel):
    with pytest.raises(ValueError, match="transform must be one of"):
        screen(*panel, transform="sqrt")
    with pytest.raises(ValueError, match="same name: 'm0'"):
        screen(panel[0], panel[1][["m0", "m0"]])


def test_even_the_only_outcome_may_be_empty(panel):
    assert screen(panel[0], panel[1][["empty"]]).outcomes["verdict"].tolist() == ["unusable"]


def test_a_huge_value_hides_no_signal(panel):
    result = screen(panel[0], panel[1][["m0"]].assign(m0=lambda frame: frame["m0"] + 1e15 * np.eye(80)[5]))
    assert list(result.predicted.index) == ["m0"] and list(result.flags["sample"]) == ["S00", "S05"]


def test_the_coding_of_a_detection_limit_changes_nothing(panel):
    level = panel[1]["m1"]
    limit = level.quantile(0.6)
    codings = {"zero": 0, "half": limit / 2, "limit": limit}
    outcomes = pd.DataFrame({name: level.where(level > limit, code) for name, code in codings.items()})
    result = screen(panel[0], outcomes.assign(scaled=np.log(outcomes["half"] / level.max())))
    assert set(result.outcomes["transform"]) == {"rank"} and set(result.outcomes["verdict"]) == {"predicts"}
    assert result.outcomes["gain"].nunique() == 1


def test_a_mostly_tied_outcome_is_sent_to_classify(panel):
    level = panel[1]["m1"]
    outcomes = {
        "floor": level.clip(lower=level.quantile(0.8)),
        "ceiling": level.clip(upper=level.quantile(0.2)),
        "half": level.clip(lower=level.median()),
    }
    notices = screen(panel[0], pd.DataFrame(outcomes)).outcomes["notices"]
    assert all("in 64 of 80 samples" in each and "classify" in each for each in notices[:2])
    assert "undetected" in notices["floor"] and "undetected" not in notices["ceiling"]
    assert notices["half"] == ""


def test_transposed_outcomes_get_a_hint(panel):
    outcomes = panel[1][LINKED].T
    for given in (outcomes, outcomes.to_numpy()):
        with pytest.raises(ValueError, match="outcomes table seems to be transposed"):
            screen(panel[0], given)


def test_samples_that_only_one_table_has_shift_no_value(panel):
    outcomes = panel[1][["m0"]].iloc[::-1].rename(index={"S07": "other"})
    result = screen(panel[0], outcomes)
    pd.testing.assert_series_equal(result.observed["m0"], outcomes["m0"].reindex(panel[0].index))
    assert not any("metadata" in notice for notice in result.notices)


def test_a_logged_table_stops(panel):
    logged = np.log1p(panel[0].where(panel[0] > 0.8, 0))
    with pytest.raises(ValueError, match="seems to hold logs"):
        screen(logged, panel[1][["m0", "m3"]], permutations=19)


def test_a_scaled_outcome_keeps_its_scale_despite_a_floor(panel):
    scaled = panel[1]["m3"].clip(lower=panel[1]["m3"].quantile(0.2))
    result = screen(panel[0], scaled.to_frame(), permutations=19)
    assert result.outcomes["transform"].tolist() == ["none"] and (result.observed["m3"] == scaled).all()
