"""The charts as plain Altair objects, and the pages as files."""

import re
from dataclasses import replace

import altair as alt
import pytest

from q2_robregcc import plots
from q2_robregcc.notices import Notice

WRITERS = [plots.write_report, plots.write_solution_path, plots.write_cv_curve, plots.write_residual_plot]


def test_a_chart_is_valid_on_its_own_and_holds_its_data(model):
    spec = plots.residual_chart(model).to_dict()
    drawn = {row["id"]: row["standardized"] for row in spec["datasets"]["samples"]}
    assert drawn == pytest.approx(model.samples["standardized"].to_dict())


def test_the_path_holds_the_penalised_solution_at_the_chosen_step(model):
    for chart, table, expected in (
        (plots.coefficient_path_chart(model), "coefficient_path", model.features["penalized"]),
        (plots.shift_path_chart(model), "shift_path", model.samples["mean_shift"]),
    ):
        drawn = {row["id"]: row["value"][model.path.chosen] for row in chart.datasets[table]}
        assert {name: value for name, value in drawn.items() if value} == pytest.approx(
            expected[expected != 0].to_dict()
        )


def test_no_bar_of_the_null_straddles_the_study(assessment):
    result = replace(assessment, tested_ratio=0.9, null_ratios=(0.8, 0.8999, 0.9001, 1.0, 1.2))
    bars = plots.permutation_chart(result).datasets["permutations"]
    assert sum(bar["count"] for bar in bars if bar["end"] <= 0.9) == 2
    assert sum(bar["count"] for bar in bars if bar["start"] >= 0.9) == 3


def test_there_is_no_curve_without_cross_validation(fit):
    with pytest.raises(ValueError, match="robust-cv"):
        plots.cv_chart(fit())


@pytest.mark.parametrize("write", WRITERS)
def test_every_page_shows_the_notices_and_a_failure_to_converge(tmp_path, model, write):
    write(tmp_path, replace(model, converged=False, notices=(Notice("odd", "Left out <b>S1</b>."),)))
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "This fit has not converged" in page
    assert "<li>Left out &lt;b&gt;S1&lt;/b&gt;.</li>" in page


def test_a_page_carries_the_build_for_this_altair_with_its_licence(tmp_path, model):
    plots.write_cv_curve(tmp_path, model)
    assert sorted(file.name for file in tmp_path.rglob("vega*")) == [
        "vega-lite.LICENSE.txt",
        "vega-lite.min.js",
        "vega.LICENSE.txt",
        "vega.min.js",
    ]
    major = alt.VEGALITE_VERSION.split(".")[0]
    for script in tmp_path.rglob("vega*.js"):
        assert re.search(rf'"{major}\.\d+\.\d+"', script.read_text(encoding="utf-8"))
