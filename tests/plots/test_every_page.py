"""Every other page of every family is legible, and its saved figures stand alone. Reports: test_agreement."""

from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest

from benchmarks.studies import with_metadata
from q2_robregcc import RobustLogContrastClassifier, check_samples, plots, screen, validate
from q2_robregcc.plots.frame import rendering
from tests.plots.test_agreement import FAMILIES, planted

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

WRITERS = [plots.write_solution_path, plots.write_cv_curve, plots.write_residual_plot]


def saved_text(opened, chart):
    svg = ElementTree.fromstring(opened.download(f"#{chart}-chart [data-save=svg]"))
    return " ".join(svg.itertext())


@pytest.mark.parametrize("shape", ["linear", "curves"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_single_pages_and_a_validation(visit, tmp_path, family, shape):
    (table, y), _ = planted(family, "plain")
    fitted = FAMILIES[family](folds=3, shape=shape).fit(table[:100], y[:100])
    model = fitted.to_model()
    for write in WRITERS:
        write(tmp_path, model)
        assert visit(tmp_path).faults() == [], write.__name__
    plots.write_validation(tmp_path, model, validate(fitted, table[100:], y[100:]))
    assert visit(tmp_path).faults() == []
    measures = pd.read_csv(tmp_path / "measures.tsv", sep="\t").iloc[0]
    assert measures["samples"] == 60
    if family == "classes":
        assert [measures["case"], measures["cases"]] == ["ill", (y[100:] == "ill").sum()]
        assert measures["cut_off"] == pytest.approx((model.samples["observed"] == "ill").mean(), abs=1e-3)


def test_a_screen_and_a_check(visit, tmp_path, data_dir):
    (table, y), _ = planted("numbers", "plain")
    plots.write_screen_report(tmp_path, screen(table, pd.DataFrame({"y": y, "z": y**2}), permutations=99))
    assert visit(tmp_path).faults() == []
    plots.write_check_report(tmp_path, check_samples(with_metadata("spills-wet-lab")[0]))
    assert visit(tmp_path).faults() == []


@pytest.mark.parametrize(
    ("name", "outcome", "design"),
    [("tumour", "tissue", {"groups": "subject"}), ("crc", "study_condition", {"cohorts": "studyID"})],
)
def test_real_reports_with_long_names(visit, tmp_path, data_dir, name, outcome, design):
    table, metadata = with_metadata(name)
    estimator = RobustLogContrastClassifier(folds=3, within="groups" in design)
    estimator.fit(table, metadata[outcome], **{role: metadata[column] for role, column in design.items()})
    plots.write_report(tmp_path, estimator.to_model())
    assert visit(tmp_path).faults() == []


def test_each_kind_of_fault_is_noticed(visit, tmp_path, model):
    plots.write_report(tmp_path, model)
    opened = visit(tmp_path)
    opened.page.evaluate(
        """() => {
            document.querySelector("blockquote").append("<module 'x'>");
            document.querySelector("#methods details").replaceChildren(element("summary", "More"));
            document.querySelector("#taxa-table table").style.width = "2000px";
            data.datasets.taxa_titles.at.fill(0.5);
        }"""
    )
    kinds = {fault.split()[0] for fault in opened.faults()}
    assert kinds >= {"stray:", "empty", "too", "overlap"}


@pytest.mark.parametrize("value", [None, float("nan"), pytest, ["a"]])
def test_a_template_refuses_what_is_no_text_or_number(tmp_path, value):
    (tmp_path / "own.html").write_text("{{ value }}")
    with pytest.raises(TypeError, match="neither text nor a number"):
        rendering.render(tmp_path, "own.html", {}, {}, {"value": value}, [tmp_path])


def test_every_saved_figure_has_its_title_study_model_and_key(visit, tmp_path, model, assessment):
    plots.write_report(tmp_path, model, assessment)
    opened = visit(tmp_path).unfold()
    figures = opened.page.locator("figure").all()
    assert len(figures) > 4
    for figure in figures:
        saved = saved_text(opened, figure.get_attribute("data-chart")).split()
        told = [figure.locator(part).inner_text() for part in ("h3", "figcaption")]
        for wanted in (*told, "n = 80 samples", "Robust log-contrast regression,"):
            assert " ".join(wanted.split()).rstrip(".") in " ".join(saved)


def test_a_saved_path_says_whose_it_is_and_names_its_lines_whatever_the_pointer_did(visit, tmp_path, model):
    plots.write_solution_path(tmp_path, model)
    opened = visit(tmp_path)
    before = opened.download("#coefficient-path-chart [data-save=svg]")
    text = saved_text(opened, "coefficient-path")
    assert "is not the reported model" in " ".join(text.split())
    assert model.features["coefficient"].abs().idxmax() in text

    opened.page.locator("#coefficient-path-chart .plot").hover(position={"x": 90, "y": 100})
    assert "(chosen)" not in opened.text("#step-label")
    opened.page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert "(chosen)" in opened.text("#step-label")
    opened.page.evaluate("dispatchEvent(new Event('afterprint'))")
    opened.page.locator("#step").fill("0")
    assert opened.download("#coefficient-path-chart [data-save=svg]").count(b"<line") == before.count(
        b"<line"
    )


def test_the_search_takes_initials_and_endings_and_a_print_has_every_row(visit, tmp_path, model):
    labels = ["Fusobacterium nucleatum", "Duplicate strain", *model.features["label"][2:]]
    features = model.features.assign(label=labels, modelled=model.features.index != model.features.index[-1])
    plots.write_report(tmp_path, replace(model, features=features))
    opened = visit(tmp_path)
    search = opened.page.locator("#taxa-table input")
    for typed, found in (("F. nucleatum", labels[:1]), ("duplicated", labels[1:2]), (labels[-1], [])):
        search.fill(typed)
        assert opened.column("taxa", 1) == found
    assert "1 feature was left out" in opened.text("#taxa-table .pager")
    opened.page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert len(opened.column("taxa", 1)) == 23


def test_a_model_with_no_taxon_gets_no_credit_on_new_samples(visit, tmp_path):
    (table, y), _ = planted("numbers", "plain")
    fitted = FAMILIES["numbers"](folds=3).fit(table[:100], y[:100].sample(frac=1, random_state=0).to_numpy())
    assert not fitted.coef_.any()
    plots.write_validation(tmp_path, fitted.to_model(), validate(fitted, table[100:], y[100:]))
    assert "owes nothing to the microbiome" in visit(tmp_path).text("body")
