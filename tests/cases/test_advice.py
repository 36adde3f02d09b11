"""All advice is followed to its end, through the actions, on every case and a spread of made-up designs."""

import pytest

pytest.importorskip("qiime2")

from benchmarks.advice import case_runs, follow, made_up

EFFORT = {"permutations": 19, "folds": 3, "outer_folds": 3}


def check(runs):
    results = [each for run in runs if (each := follow(run, **EFFORT)) is not None]
    assert [failure for each in results for failure in each.failures] == []
    assert sum(each.pieces for each in results) >= 3


def test_advice_on_the_cases_can_be_followed(cases_dir):
    # Its 18 classes take minutes to check, and draw no advice. The benchmark has it.
    check(run for run in case_runs(cases_dir) if run.name != "sibling-classes")


def test_advice_on_made_up_designs_can_be_followed():
    check(made_up(number, number) for number in range(18))
