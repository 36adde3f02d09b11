"""IDs, lineages and column names stay text, wherever they are shown."""

import csv
import io
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from q2_robregcc import plots
from q2_robregcc.notices import Notice
from q2_robregcc.records.taxa import ranked

MARKUP = "</script><b>x</b>"
SAMPLES = [MARKUP, "=1+1", '-2\t"a"', "@a{{ 7*7 }}", "+001", "constructor", "__proto__", "a.b[0]"]
OUTCOME = "a.b[0]:Q \"<b>'\\"
LINEAGE = "k__<b>A</b>; g__[B] &amp; 'C'"


@pytest.fixture(scope="module")
def odd_report(tmp_path_factory, model, assessment):
    by_distance = model.samples["standardized"].abs().sort_values(ascending=False).index
    names = dict(zip(by_distance, SAMPLES, strict=False))
    samples = model.samples.rename(index=names).assign(possible_swap="")
    samples["outlier"] = samples.index.isin(SAMPLES)
    features = model.features.assign(lineage=LINEAGE, group=[MARKUP, "toString"] * 12)
    features.loc[ranked(model).index[:2], "label"] = ["=<b>A</b>", "hasOwnProperty"]
    odd = replace(
        model,
        outcome=OUTCOME,
        constraint=MARKUP,
        samples=samples,
        features=features,
        path=replace(model.path, shifts=model.path.shifts.replace({"id": names})),
        notices=(Notice("odd", MARKUP),),
        tables=model.tables | {"abundances": model.tables["abundances"].rename(columns=names)},
    )
    odd_assessment = replace(assessment, outcome=OUTCOME, samples=assessment.samples.rename(index=names))
    metadata = samples[[]].assign(**{OUTCOME: [MARKUP, OUTCOME] * 40})
    folder = tmp_path_factory.mktemp("odd")
    plots.write_report(folder, odd, odd_assessment, metadata)
    plots.write_solution_path(folder / "path", odd)
    return folder


def test_markup_is_shown_as_typed(visit, odd_report):
    assert MARKUP in visit(odd_report / "path").text("#active-samples")
    opened = visit(odd_report).unfold()
    opened.page.select_option("#colour", label=OUTCOME)
    opened.settle()
    assert opened.text("h1") == f"The microbiome and {OUTCOME}"
    assert opened.text("#notices li >> nth=0") == MARKUP
    assert opened.column("outliers", 1) == SAMPLES
    assert opened.text("#taxa-table .lineage >> nth=0").startswith(f"{LINEAGE} · ID feature")
    assert "=<b>A</b>" in opened.marks("taxa", "text").all_text_contents()
    assert MARKUP in opened.column("taxa", 2)
    assert opened.marks("residuals", "symbol").count() == 80
    assert opened.hover(opened.marks("qq", "symbol").last)[0] in SAMPLES
    assert opened.hover(opened.marks("taxa", "symbol").first)[:2] == ["=<b>A</b>", LINEAGE]
    assert opened.page.locator("b").count() == 0
    saved = ElementTree.fromstring(opened.download("#residuals-chart [data-save=svg]"))
    assert {MARKUP, OUTCOME, f"Fitted {OUTCOME}"} <= set(saved.itertext())


def test_downloaded_text_is_no_formula_and_numbers_stay_numbers(visit, odd_report):
    opened = visit(odd_report).unfold()

    def rows(name):
        text = opened.download(f"#{name}-table [data-download]").decode()
        return list(csv.DictReader(io.StringIO(text), delimiter="\t"))

    expected = [f"'{name}" if name[0] in "=+-@" else name for name in SAMPLES]
    assert [row["sample-id"] for row in rows("outliers")] == expected
    coefficients = rows("taxa")
    assert coefficients[0]["label"] == "'=<b>A</b>"
    assert min(float(row["coefficient"]) for row in coefficients) < 0
