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
    plots.write_report(folder, model, assessment, metadata, show_columns=list(metadata))
    return folder


def test_every_chart_draws_its_marks_within_a_narrow_page(visit, report, model, assessment):
    opened = visit(report, width=800).unfold()
    for chart in ("balance", "residuals", "fitted", "qq", "held-out"):
        assert opened.marks(chart, "symbol").count() == 80
    drawn = taxa.drawn(taxa.results(model, None))
    assert opened.marks("taxa", "symbol").count() == 2 * len(drawn)
    assert opened.page.locator("#sizes-table td.numeric").count() == len(assessment.sizes)
    assert opened.marks("permutations", "rect").count() > 0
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
    assert not opened.page.locator("#residuals-chart").is_visible()
    saved = " ".join(ElementTree.fromstring(opened.download("#held-out-chart [data-save=svg]")).itertext())
    assert "Held-out predictions" in saved and "n = 80 samples" in saved and "mean absolute error" in saved


def test_the_curve_has_each_step_and_both_rules(visit, tmp_path, model):
    plots.write_cv_curve(tmp_path, model)
    opened = visit(tmp_path)
    assert opened.marks("cv-curve", "symbol").count() == np.isfinite(model.path.steps["cv_error"]).sum()
    assert opened.marks("cv-curve", "text").all_text_contents() == ["Minimum (used)", "1-SE rule"]


def test_moving_along_the_path_lists_what_is_active(visit, tmp_path, model):
    plots.write_solution_path(tmp_path, model)
    opened = visit(tmp_path)
    assert opened.marks("coefficient-path", "line").count() == model.path.coefficients["id"].nunique()
    assert opened.marks("shift-path", "line").count() == model.path.shifts["id"].nunique()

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


def test_the_search_finds_a_taxon_on_any_page(visit, report, model):
    opened, last = visit(report), taxa.results(model, None)["label"].iloc[-1]
    assert last not in opened.column("taxa", 1)
    opened.page.locator("#taxa-table input").fill(last.upper())
    assert opened.column("taxa", 1) == [last]
    opened.page.locator("#taxa-table input").fill("no such taxon")
    assert opened.column("taxa", 1) == [] and "No row" in opened.text("#taxa-table .pager")


def test_a_column_of_words_sorts_by_its_words(visit, report):
    opened = visit(report)
    place = opened.page.locator("#taxa-table th").all_text_contents().index("In the model") + 1
    for word in ("no", "yes"):
        opened.page.locator("#taxa-table").get_by_role("button", name="In the model").click()
        assert opened.column("taxa", place)[:4] == [word] * 4


def test_the_button_copies_the_methods(visit, report):
    page = visit(report).page
    page.locator("#copy").click()
    page.evaluate("document.body.append(document.createElement('textarea'))")
    page.locator("textarea").press("ControlOrMeta+V")
    assert page.locator("textarea").input_value() == page.locator("blockquote").inner_text() != ""


def test_a_print_has_no_tiny_text_and_no_broken_name(visit, tmp_path, model, assessment):
    names = [f"Erysipelatoclostridiaceae{letter} pseudocatenulatum" for letter in "abcdefghijklmnopqrstuvwx"]
    plots.write_report(tmp_path, replace(model, features=model.features.assign(label=names)), assessment)
    page = visit(tmp_path, width=688).page  # A4, less the margins
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.wait_for_selector("#residuals-chart .role-mark path")
    sizes, broken = page.evaluate(
        """() => {
            const [sizes, broken] = [[], []];
            const walk = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
            for (let node; (node = walk.nextNode()); ) {
                const [parent, range] = [node.parentElement, document.createRange()];
                if (!node.data.trim() || !parent.getClientRects().length) continue;
                const shrunk = parent.closest("svg")?.getScreenCTM().a ?? 1;
                sizes.push(0.75 * shrunk * parseFloat(getComputedStyle(parent).fontSize));
                for (const word of node.data.matchAll(/[A-Za-z]{8,}/g)) {
                    range.setStart(node, word.index);
                    range.setEnd(node, word.index + word[0].length);
                    if (range.getClientRects().length > 1) broken.push(word[0]);
                }
            }
            return [sizes, broken];
        }"""
    )
    assert len(sizes) > 500 and min(sizes) >= 7 and broken == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 688  # Or the browser would shrink it all.
    assert page.locator("#taxa-table tbody tr:not(.lineage)").count() == 24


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
            assert opened.marks("held-out", "symbol").count() == 80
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
def test_the_single_pages(checked_charts, visit, tmp_path, model, write, charts):
    write(tmp_path, model)
    drawn = visit(tmp_path).page.locator("figure:has(.role-mark path)")
    assert drawn.evaluate_all("figures => figures.map(figure => figure.dataset.chart)") == charts


def test_the_curve_page_names_the_action_that_makes_one(visit, tmp_path, fit):
    plots.write_cv_curve(tmp_path, fit())
    assert "qiime robregcc robust-cv" in visit(tmp_path).text("#no-curve")


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"penalty": "non-robust"}, "Outliers were not looked for"),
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
