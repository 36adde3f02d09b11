"""The pages in Chromium. The `visit` fixture also checks the console and every request."""

import functools
import http.server
import io
import shutil
import struct
import threading
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import plots
from q2_robregcc.plots.frame import taxa


@pytest.fixture(scope="module")
def report(tmp_path_factory, model, assessment, metadata):
    folder = tmp_path_factory.mktemp("report")
    plots.write_report(folder, model, assessment, metadata)
    return folder


def test_every_chart_draws_its_marks_within_a_narrow_page(visit, report, model, assessment):
    opened = visit(report, width=800).unfold()
    for chart in ("balance", "residuals", "fitted", "qq", "held-out"):
        assert opened.marks(chart, "symbol").count() == 80
    drawn = taxa.drawn(taxa.results(model, None))
    assert opened.marks("taxa", "symbol").count() == 2 * len(drawn)
    assert opened.marks("heat-map", "rect").count() == 80 * len(drawn)
    assert opened.marks("coefficient-path", "line").count() == model.path.coefficients["id"].nunique()
    assert opened.marks("shift-path", "line").count() == model.path.shifts["id"].nunique()
    assert opened.marks("cv-curve", "symbol").count() == np.isfinite(model.path.steps["cv_error"]).sum()
    assert opened.marks("sizes", "symbol").count() == len(assessment.tables["sizes"])
    assert opened.marks("permutations", "rect").count() > 0
    assert opened.marks("cv-curve", "text").all_text_contents() == ["Minimum (used)", "1-SE rule"]
    assert (
        model.samples["standardized"].abs().idxmax() in opened.marks("residuals", "text").all_text_contents()
    )
    assert opened.text("#prediction-answer .headline") == f"The microbiome predicts {model.outcome}."
    assert "R²" not in opened.text(".summary")
    assert "not converged" not in opened.text("main")
    assert opened.page.evaluate("document.documentElement.scrollWidth") <= 800


def test_the_first_screen_has_the_answers_and_a_figure_that_saves_with_its_numbers(visit, report, model):
    opened = visit(report)
    for part in (".summary", "#held-out-chart"):
        box = opened.page.locator(part).bounding_box()
        assert box["y"] + box["height"] <= 800
    assert "✓ chance (p = 0.05)" in opened.text("#checks") and "The verdict goes by" not in opened.text(
        ".summary"
    )
    assert not opened.page.locator("#coefficient-path-chart").is_visible()
    saved = " ".join(ElementTree.fromstring(opened.download("#held-out-chart [data-save=svg]")).itertext())
    assert "Held-out predictions" in saved and "n = 80 samples" in saved and "were off by" in saved


def test_moving_along_the_path_lists_what_is_active(visit, report, model):
    opened = visit(report).unfold()

    def assert_shows(step):
        features, samples = (entries[entries["step"] == step] for entries in (path.coefficients, path.shifts))
        for panel, names in (
            ("features", model.features.loc[features["id"], "label"]),
            ("samples", samples["id"]),
        ):
            listed = opened.page.locator(f"#active-{panel} li span:first-child").all_text_contents()
            assert sorted(listed) == sorted(names)

    path = model.path
    assert_shows(path.chosen)
    for step in (0, len(path.steps) - 1):
        opened.page.locator("#step").fill(str(step))
        assert_shows(step)
    # The dashed rule stands at the chosen step, so pointing at it must lead back there.
    opened.page.locator("#step").fill("0")
    opened.page.locator("#shift-path-chart").scroll_into_view_if_needed()
    rule = opened.page.locator("#shift-path-chart .role-mark line[stroke-dasharray]").bounding_box()
    opened.page.mouse.move(rule["x"] + rule["width"] / 2, rule["y"] + 20)
    assert "(chosen)" in opened.text("#step-label")
    assert_shows(path.chosen)


def test_samples_take_the_colour_of_their_batch_and_are_named_on_hover(visit, report, model):
    opened = visit(report).unfold()
    flagged = model.samples.index[model.samples["outlier"]]
    opened.page.select_option("#colour", label="batch")
    opened.settle()
    for chart in ("residuals", "held-out"):
        fills = opened.marks(chart, "symbol").evaluate_all("marks => marks.map(m => m.getAttribute('fill'))")
        assert fills == ["#E69F00"] * (80 - len(flagged)) + ["#0072B2"] * len(flagged)
    tooltip = opened.hover(opened.marks("residuals", "symbol").last)
    assert (tooltip[0], tooltip[-1]) == (flagged[-1], "bad run")
    assert b"bad run" in opened.download("#residuals-chart [data-save=svg]")
    opened.page.select_option("#colour", label="outlier flag")
    opened.settle()
    assert opened.marks("residuals", "symbol").last.get_attribute("fill") == "#AA3377"


def test_tables_sort_and_everything_downloads(visit, report, model):
    opened = visit(report).unfold()
    flagged = model.samples[model.samples["outlier"]].sort_values("residual")
    for expected in (flagged.index, flagged.index[::-1]):
        opened.page.locator("#outliers-table").get_by_role("button", name="Residual").click()
        assert opened.column("outliers", 1) == list(expected[:12])

    def table(name):
        return pd.read_csv(
            io.BytesIO(opened.download(f"#{name}-table [data-download]")), sep="\t", index_col=0
        )

    assert table("outliers")["residual"].to_dict() == pytest.approx(flagged["residual"].to_dict())
    effects = table("taxa")["change_per_doubling"].reindex(model.features.index, fill_value=0)
    assert effects.to_numpy() == pytest.approx(model.features["coefficient"].to_numpy() * np.log(2))

    svg = ElementTree.fromstring(opened.download("#qq-chart [data-save=svg]"))
    assert "Expected under near-normal noise (SDs)" in svg.itertext()
    png = opened.download("#qq-chart [data-save=png]")
    assert png.startswith(b"\x89PNG")
    assert struct.unpack(">I", png[16:20])[0] == 3 * int(svg.get("width"))


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        """Keeps the requests out of the test output."""


def test_it_works_in_a_sandboxed_frame(visit, report, tmp_path):
    shutil.copytree(report, tmp_path / "data")
    (tmp_path / "viewer.html").write_text(
        '<link rel="icon" href="data:,"><iframe src="data/index.html" width="900" height="800" '
        'sandbox="allow-scripts allow-downloads"></iframe>'
    )
    handler = functools.partial(QuietHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            opened = visit(tmp_path, url=f"http://127.0.0.1:{server.server_port}/viewer.html", framed=True)
            assert opened.marks("residuals", "symbol").count() == 80
            assert opened.download("#taxa-table [data-download]").startswith(b"feature-id\t")
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("write", "charts"),
    [
        (plots.write_solution_path, ["reported-path", "coefficient-path", "shift-path"]),
        (plots.write_cv_curve, ["reported-curve", "cv-curve"]),
        (plots.write_residual_plot, ["residuals", "fitted", "qq", "balance"]),
    ],
)
def test_the_single_pages(visit, tmp_path, model, write, charts):
    write(tmp_path, model)
    drawn = visit(tmp_path).page.locator("figure:has(.role-mark path)")
    assert drawn.evaluate_all("figures => figures.map(figure => figure.dataset.chart)") == charts


def test_the_curve_page_names_the_action_that_makes_one(visit, tmp_path, fit):
    plots.write_cv_curve(tmp_path, fit())
    assert "qiime robregcc robust-cv" in visit(tmp_path).text("#no-curve")


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"penalty": "non-robust"}, "no mean-shift path"),
        ({"refit": "none"}, "There is no cut-off"),
        ({"refit": "two-stage", "strength": 0.1}, "±3.00"),
        ({"refit": "none", "strength": 1.0}, "holds 0 features"),
    ],
)
def test_other_kinds_of_fit(visit, tmp_path, fit, settings, phrase):
    plots.write_report(tmp_path, fit(**settings))
    opened = visit(tmp_path).unfold()
    assert phrase in opened.text("main")
    assert opened.marks("residuals", "symbol").count() == 80


def test_an_empty_model_with_a_bare_assessment(visit, tmp_path, empty_model, assessment):
    features = (assessment.features * np.nan).assign(coefficient=0.0)
    settings = {**assessment.settings, "permutations": 0, "resamples": 0}
    bare = replace(assessment, p_value=np.nan, null_ratios=(), features=features, settings=settings)
    plots.write_report(tmp_path, empty_model, bare)
    text = visit(tmp_path).unfold().text("main")
    assert "holds 0 features" in text
    assert "No permutation test was run" in text
    assert "filter-samples" not in text
    assert "nan" not in text.lower().split()
