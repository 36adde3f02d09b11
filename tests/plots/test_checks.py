"""The evidence for swaps and spills, in a browser."""

import numpy as np
import pandas as pd

from benchmarks.checks import sound_study
from q2_robregcc import RobustLogContrastCV, check_samples
from q2_robregcc.plots import write_check_report, write_report

ODD = "<img src=x> 'a\".b"


def test_each_flag_has_its_evidence(checked_charts, visit, tmp_path):
    table, subjects = sound_study(0, subjects=12, visits=4, taxa=300)
    subjects[["S0", "S4"]] = "P1", "P0"
    table.loc["S20"] += table.loc["S30"] // 10
    names = {"S30": ODD}
    checks = check_samples(table.rename(index=names), subjects.rename(names).replace("P0", ODD))
    write_check_report(tmp_path, checks)
    page, order = visit(tmp_path), list(checks.flagged.index)
    assert page.column("problems", 1) == order and sorted(order) == ["S0", "S20", "S4"]
    spill, swap = f"spill-{order.index('S20') + 1}", f"swap-{order.index('S0') + 1}"
    assert page.text(f"#{spill}-chart h3").endswith(f"of S20 came from {ODD}")
    assert page.marks(spill, "symbol").count() == np.count_nonzero(table.loc["S30"])
    assert page.text(f"#{swap}-chart h3") == f"S0 is labelled P1, but looks like {ODD}"
    assert page.marks(swap, "symbol").count() == 7  # the other samples of both subjects
    assert f"from {ODD} (subject P7)" in page.column("problems", 3)[order.index("S20")]
    assert b"dot is a taxon" in page.download(f"#{spill}-chart [data-save=svg]")
    page.root.locator("#problems-table").get_by_role("link", name="S20").click()
    page.page.wait_for_function(
        f"document.getElementById('{spill}-chart').getBoundingClientRect().top < innerHeight"
    )


def test_a_report_lists_each_sample_once(visit, tmp_path):
    """A swapped sample is an outlier too, and another sample is only that."""
    table, subjects = sound_study(0, subjects=12, visits=4, taxa=300)
    outcome = pd.Series(np.random.default_rng(0).normal(0, 1, 48), table.index)
    outcome[["S0", "S9"]] = 15, -15
    subjects[["S0", "S4"]] = "P1", "P0"
    model = RobustLogContrastCV(folds=3, min_prevalence=0.7, noise="normal").fit(table, outcome).to_model()
    model.samples.loc[["S0", "S9"], "possible_swap"] = "S9", "S0"
    write_report(tmp_path, model, checks=check_samples(table, subjects))
    page = visit(tmp_path)
    problems = list(zip(page.column("problems", 1), page.column("problems", 2), strict=True))
    assert sorted(problems) == [("S0", "swapped"), ("S4", "swapped"), ("S9", "outlier")]
    assert "S0" not in page.column("problems", 3)[-1]


def test_none_flagged_comes_with_what_could_have_been_seen(visit, tmp_path):
    write_check_report(tmp_path, check_samples(sound_study(0, visits=1)[0]))
    page = visit(tmp_path)
    assert "% from another sample would be seen" in page.text("#outliers-answer")
    assert len(page.root.locator("#sensitivity-table td.numeric:visible").all()) == 9
