"""The evidence for swaps and spills, in a browser."""

import numpy as np

from benchmarks.checks import sound_study
from q2_robregcc import check_samples
from q2_robregcc.plots import write_check_report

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


def test_none_flagged_comes_with_what_could_have_been_seen(visit, tmp_path):
    write_check_report(tmp_path, check_samples(sound_study(0, visits=1)[0]))
    page = visit(tmp_path)
    assert "% from another sample would be seen" in page.text("#outliers-answer")
    assert len(page.root.locator("#sensitivity-table td.numeric:visible").all()) == 9
