"""Real fits, and a real browser that opens the pages made from them."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from q2_robregcc import RobustLogContrast, RobustLogContrastCV, assess
from q2_robregcc.plots.frame import rendering
from q2_robregcc.simulate import simulate_study

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]

FAULTS = Path(__file__).with_name("faults.js").read_text()


@pytest.fixture
def checked_charts(monkeypatch):
    """The pages that a test writes have their charts checked against Vega-Lite's schema, which is slow."""
    monkeypatch.setattr(rendering, "CHECK_SCHEMA", True)


@pytest.fixture(scope="session")
def study():
    """A signal and four outliers that are too strong for any sound fit to miss."""
    return simulate_study(samples=80, features=24, outliers=4, shift=12.0, random_state=0)


@pytest.fixture(scope="session")
def model(study):
    return RobustLogContrastCV(folds=3).fit(study.table, study.truth["outcome"]).to_model()


@pytest.fixture(scope="session")
def assessment(study):
    estimator = RobustLogContrastCV(folds=3)
    return assess(estimator, study.table, study.truth["outcome"], permutations=19, resamples=5)


@pytest.fixture(scope="session")
def fit(study):
    """Fits the study without cross-validation, under any settings."""

    def fit(outcome=None, covariates=None, **settings):
        outcome = study.truth["outcome"] if outcome is None else outcome
        return RobustLogContrast(**settings).fit(study.table, outcome, covariates=covariates).to_model()

    return fit


@pytest.fixture(scope="session")
def empty_model(model):
    """The fit, as if the refit had kept no feature and flagged no sample."""
    samples = model.samples.assign(
        fitted=model.intercept, outlier=False, possible_swap="", balance=float("nan")
    )
    return replace(model, features=model.features.assign(coefficient=0.0), samples=samples)


@pytest.fixture(scope="session")
def metadata(model):
    """The outliers share a batch."""
    batch = model.samples["outlier"].map({True: "bad run", False: "good run"})
    return pd.DataFrame({"batch": batch, "age": range(len(batch)), "site": "gut"})


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if os.environ.get("CI"):
        from playwright import sync_api

        assert chromium, "Chromium is not on PATH."
    else:
        sync_api = pytest.importorskip("playwright.sync_api")
        if not chromium:
            pytest.skip("Chromium is not on PATH.")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", *OFFLINE])
        yield browser
        browser.close()


class Visit:
    """An open page. ``page`` is the tab, and ``root`` the frame that holds the visualization."""

    def __init__(self, page, root):
        self.page, self.root = page, root

    def settle(self):
        self.root.locator("body[aria-busy=false]").wait_for()

    def unfold(self):
        self.root.locator("details.fold").evaluate_all(
            """async (folds) => {
                for (const fold of folds) fold.open = true;
                await refreshCharts();
            }"""
        )
        self.settle()
        return self

    def faults(self):
        """Stray objects, empty folds and captions, and what overlaps or is cut: at 800 px, and then on A4."""
        self.page.set_viewport_size({"width": 800, "height": 900})
        self.unfold()
        found = self.page.evaluate(FAULTS)
        self.page.set_viewport_size({"width": 688, "height": 900})
        self.page.emulate_media(media="print")
        self.page.evaluate("async () => { dispatchEvent(new Event('beforeprint')); await refreshCharts(); }")
        return found + [f"in print, {each}" for each in self.page.evaluate(FAULTS)]

    def marks(self, chart, kind):
        return self.root.locator(f"#{chart}-chart .mark-{kind}.role-mark > *")

    def text(self, selector):
        return self.root.locator(selector).inner_text()

    def column(self, table, number):
        cells = self.root.locator(f"#{table}-table tbody tr:not(.lineage) td:nth-child({number})")
        return cells.all_text_contents()

    def hover(self, mark, position=None):
        # Scrolling hides the tooltip, and its event comes a frame late, so it has to pass first.
        mark.evaluate(
            """async (mark) => {
                mark.scrollIntoView({ block: "center" });
                for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
            }"""
        )
        mark.hover(force=True, position=position)
        self.root.locator("#tooltip").wait_for()
        return self.root.locator("#tooltip dd").all_text_contents()

    def download(self, selector):
        with self.page.expect_download() as started:
            self.root.locator(selector).click()
        return started.value.path().read_bytes()


@pytest.fixture
def visit(browser):
    """Opens a page, and fails the test if it logs anything or asks for anything outside its folder."""
    context = browser.new_context()
    complaints = []

    def visit(folder, width=1280, url=None, framed=False):
        url = url or (folder / "index.html").as_uri()
        inside = (url.rpartition("/")[0] + "/", "blob:", "data:")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("requestfailed", lambda request: complaints.append(request.url))
        page.on("request", lambda request: request.url.startswith(inside) or complaints.append(request.url))
        page.goto(url)
        opened = Visit(page, page.frame_locator("iframe") if framed else page)
        opened.settle()
        return opened

    yield visit
    context.close()
    assert not complaints
