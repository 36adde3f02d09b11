"""10,000 samples and 5,000 features, with long names and everything as full as it can be."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import plots
from q2_robregcc.records.taxa import ranked

SAMPLES, FEATURES, STEPS = 10_000, 5_000, 50


def enlarge(table, ids, random):
    """Repeat the rows, and jitter the numbers so that each takes its full length in the page."""
    larger = table.iloc[np.arange(len(ids)) % len(table)].set_axis(ids)
    for name in larger.select_dtypes(float).columns.difference(["observed", "fold"]):
        larger[name] *= random.uniform(0.9, 1, len(ids))
    return larger


def entries(ids, most, random):
    sizes = np.linspace(0, most, STEPS).astype(int)
    places = np.concatenate([np.arange(size) for size in sizes])
    columns = {"step": np.repeat(np.arange(STEPS), sizes), "id": np.array(ids, dtype=object)[places]}
    return pd.DataFrame({**columns, "value": random.normal(size=len(places))})


@pytest.fixture(scope="module")
def large_pages(tmp_path_factory, model, assessment):
    random = np.random.default_rng(0)
    sample_ids = [f"10317.stool.visit3.{number:09}" for number in range(SAMPLES)]
    feature_ids = [random.bytes(16).hex() for _ in range(FEATURES)]
    coefficients = random.normal(size=FEATURES)
    lineage = "d__Bacteria; p__Firmicutes; c__Clostridia; o__Peptostreptococcales-Tissierellales; " * 2
    features = enlarge(model.features, feature_ids, random).assign(
        label=[f"Lachnospiraceae NK4A136 group ({name[:8]})" for name in feature_ids],
        lineage=[f"{lineage}s__{name[:8]}" for name in feature_ids],
        coefficient=coefficients,
    )
    samples = enlarge(model.samples, sample_ids, random).assign(outlier=np.arange(SAMPLES) % 2 == 0)
    steps = enlarge(model.path.steps, range(STEPS), random).assign(strength=np.geomspace(1, 0.001, STEPS))
    path = replace(
        model.path,
        steps=steps,
        coefficients=entries(feature_ids, FEATURES, random),
        shifts=entries(sample_ids, SAMPLES // 2, random),
    )
    large_assessment = replace(
        assessment,
        samples=enlarge(assessment.samples, sample_ids, random),
        features=enlarge(assessment.features, feature_ids, random).assign(coefficient=coefficients),
    )
    metadata = pd.DataFrame(random.integers(0, 5, (SAMPLES, 200)), sample_ids).add_prefix("column")
    folder = tmp_path_factory.mktemp("large")
    comparisons = enlarge(model.comparisons, range(FEATURES), random).assign(feature=feature_ids)
    large = replace(
        model, features=features, comparisons=comparisons, samples=samples, path=path, final_fit="dense"
    )
    reported = replace(
        path,
        steps=enlarge(model.reported.path.steps, range(24), random).assign(
            strength=np.geomspace(1, 0.01, 24)
        ),
        coefficients=path.coefficients[path.coefficients["step"] < 24],
        shifts=path.shifts[:0],
        chosen=20,
        minimum=20,
        one_se=10,
    )
    shares = pd.DataFrame(random.uniform(0, 0.01, (40, SAMPLES)), ranked(large).index[:40], sample_ids)
    large = replace(
        large, tables=model.tables | {"abundances": shares}, reported=replace(model.reported, path=reported)
    )
    for page in ("report", "path"):
        (folder / page).mkdir()
    plots.write_report(folder / "report", large, large_assessment, metadata, show_columns=list(metadata))
    plots.write_solution_path(folder / "path", large)
    return folder


@pytest.mark.parametrize("page", ["report", "path"])
def test_the_whole_visualization_stays_under_10_mb(large_pages, page):
    assert sum(file.stat().st_size for file in (large_pages / page).rglob("*")) < 10_000_000


def test_every_sample_is_drawn_and_what_is_thinned_says_so(visit, large_pages):
    opened = visit(large_pages / "report").unfold()
    page = opened.page
    last_drawn = page.evaluate(
        """() => {
            const { view } = charts.find((chart) => chart.name === "qq");
            const { quantile, standardized, id } = view.data("samples").at(-1);
            const [left, top] = view.origin().map((offset) => offset + view.padding().left);
            return { id, x: left + view.scale("x")(quantile), y: top + view.scale("y")(standardized) };
        }"""
    )
    expected = last_drawn.pop("id")
    assert opened.hover(page.locator("#qq-chart canvas"), last_drawn)[0] == expected
    svg = opened.download("#residuals-chart [data-save=svg]")
    assert svg.count(b'fill="#AA3377"') == SAMPLES // 2 + 1  # and one in the legend
    assert page.locator("*").count() < SAMPLES  # One chart of SVG points would have more.
    assert "The leading 15 of 5,000" in opened.text("#taxa-chart")
    assert "of 200 metadata columns" in opened.text("#notices")

    first_page = opened.column("outliers", 1)
    page.locator("#outliers-table").get_by_role("button", name="Next").click()
    assert "Rows 9–16 of 5,000" in opened.text("#outliers-table .pager")
    assert not set(first_page) & set(opened.column("outliers", 1))
    assert opened.download("#outliers-table [data-download]").count(b"\n") == SAMPLES // 2 + 1


def test_the_solution_path_says_what_it_thins(visit, large_pages):
    opened = visit(large_pages / "path").unfold()
    assert "150 of the 5,000 samples" in opened.text("#shift-path-chart")
    opened.page.locator("#step").fill(str(STEPS - 1))
    assert "5,000 samples shifted" in opened.text("#active-samples")
    assert "and 4,900 smaller" in opened.text("#active-samples")
