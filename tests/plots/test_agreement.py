"""The terminal, the page, its charts and its Methods give one value for each quantity, on a short page."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import taxonomy_of, with_metadata
from q2_robregcc import (
    RobustLogContrastClassifier,
    RobustLogContrastCox,
    RobustLogContrastCV,
    assess,
    check_samples,
    plots,
)
from q2_robregcc.records.cases import of_case
from q2_robregcc.records.summaries import summary

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

FAMILIES = {
    "numbers": RobustLogContrastCV,
    "classes": RobustLogContrastClassifier,
    "survival": RobustLogContrastCox,
}
QUANTITIES = {
    "gain": r"[Gg]ain(?: [^.;%\d−]*? (?:is|was))? (−?[\d.]+%)",
    "measure": r"(?:AUC|[Cc]oncordance|pairs in order|absolute error(?: in y)?)(?: was)? (\d[\d.,]*\d%?)",
    "samples": r"(?:^|[Ii]n |n = )([\d,]+) samples",
    "events": r"([\d,]+) events",
    "modelled": r"(?:of|to|^) ?([\d,]+) features(?! seen)",
    "named": r"(\d+)(?: of \d+ features (?:go|can|changed)| passed)",
}


def planted(family, design):
    """Three samples lack the outcome, one is empty, and two features are rare."""
    random, rows = np.random.default_rng(0), np.arange(160)
    logs = random.normal(4, 1, (160, 14))
    age = random.normal(size=160)
    linear = logs[:, :4] @ [1, 1, -1, -1] + 0.5 * age + random.normal(0, 0.7, 160)
    counts = random.poisson(np.exp(logs)) * (np.arange(14) < 12) + np.eye(160, 14, dtype=int)
    counts[21] = 0
    y = pd.Series(linear, name="y")
    if family == "classes":
        y = y.gt(0).map({True: "ill", False: "well"})
    elif family == "survival":
        y = pd.DataFrame({"time": np.exp(-linear).clip(max=6), "event": 1.0 * (np.exp(-linear) < 6)})
    y.iloc[[31, 41, 51]] = None
    given = {
        "covariates": {"covariates": pd.DataFrame({"age": age})},
        "pairs": {"groups": pd.Series(rows // 2, name="pair")},
        "cohorts": {"cohorts": pd.Series(rows % 3, name="site")},
        "baseline": {"groups": pd.Series(rows // 2, name="who"), "baseline": rows % 2 == 0},
    }
    return (pd.DataFrame(counts).add_prefix("F"), y), given.get(design, {})


@pytest.mark.parametrize(
    "design", ["plain", "covariates", "pairs", "cohorts", "baseline", "curves", "signature"]
)
@pytest.mark.parametrize("family", FAMILIES)
def test_each_quantity_has_one_value(visit, tmp_path, request, family, design):
    if family == "classes" or design == "covariates":  # Between them, these have every chart.
        request.getfixturevalue("checked_charts")
    study, given = planted(family, design)
    settings = {"pairs": {"within": True}, "curves": {"shape": "curves"}, "signature": {"max_features": 4}}
    estimator = FAMILIES[family](folds=3, **settings.get(design, {}))
    model = estimator.fit(*study, **given).to_model()
    result = assess(estimator, *study, **given, permutations=19, resamples=0, outer_folds=3)
    plots.write_report(tmp_path, model, result)
    opened = visit(tmp_path)
    figures = opened.page.locator("figure").evaluate_all(
        "all => all.map(each => [...each.querySelectorAll('h3, svg text')].map(text => text.textContent)"
        ".concat(each.dataset.note).join('\\n'))"
    )
    places = {
        "terminal": summary(result, of_case(model)[0]),
        "page": opened.text("header") + "\n" + opened.text(".summary"),
        "methods": (paragraph := opened.text("blockquote p >> nth=0")),
        "charts": "\n".join([opened.page.locator("main").get_attribute("data-study"), *figures]),
    }
    for name, pattern in QUANTITIES.items():
        found = {place: set(re.findall(pattern, text, re.MULTILINE)) for place, text in places.items()}
        if name != "events" or family == "survival":
            assert found["terminal"] == found["page"] == found["methods"] >= found["charts"], (name, found)
            assert len(found["terminal"]) == 1, (name, found)
    if design == "covariates":
        assert (
            re.search(QUANTITIES["gain"], paragraph)[1] in opened.marks("gains", "text").all_text_contents()
        )

    assert len(paragraph.split()) <= 180 and "2 features seen in under 10%" in paragraph
    if design == "baseline":  # Each has one later sample.
        assert f" from {len(model.samples)} subjects by " in paragraph
    excluded = re.findall(
        r"(\d+) samples? (?:with|whose)", paragraph.partition("We excluded")[2].partition(". ")[0]
    )
    assert len(model.samples) + sum(map(int, excluded)) == (80 if design == "baseline" else 160)
    assert opened.faults() == []


@pytest.mark.parametrize(
    ("name", "family", "outcome", "covariates"),
    [
        ("scd14", "numbers", "sCD14", None),
        ("crohn", "classes", "diagnosis", None),
        ("icu", "survival", ["time", "event"], ["sofa"]),
    ],
)
def test_a_real_report_is_short(visit, tmp_path, data_dir, name, family, outcome, covariates):
    table, metadata = with_metadata(name)
    estimator = FAMILIES[family](taxonomy=taxonomy_of(name))
    study = table, metadata[outcome], covariates and metadata[covariates]
    result = assess(estimator, *study, permutations=19, resamples=2, metadata=metadata)
    plots.write_report(tmp_path, estimator.fit(*study).to_model(), result, metadata, check_samples(table))
    opened = visit(tmp_path, width=1200)
    assert opened.page.evaluate("document.documentElement.scrollHeight") <= 3300
    assert len(opened.text("blockquote p >> nth=0").split()) <= 180
    aside = (
        re.findall(r"gave no weight to (\d+)", opened.text(part))
        for part in (".summary", "blockquote >> nth=0")
    )
    assert next(aside) == next(aside) == ["3"] * (name == "scd14")
    assert opened.faults() == []
