"""The four pages of a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.plots.frame import (
    comparison_charts,
    comparisons,
    designs,
    findings,
    frames,
    methods,
    path_charts,
    shapes,
    signature,
    taxa,
)
from q2_robregcc.plots.frame.assessment_charts import permutation_chart
from q2_robregcc.plots.frame.checks import Evidence, evidence_for
from q2_robregcc.plots.frame.colouring import colourings, shown_columns
from q2_robregcc.plots.frame.family_pages import PAGES, Charts, Section
from q2_robregcc.plots.frame.matching import check_assessment
from q2_robregcc.plots.frame.rendering import drawing, render, split_notices
from q2_robregcc.plots.frame.sample_list import with_checks, without_rival_pairs
from q2_robregcc.plots.frame.taxa_chart import taxa_chart
from q2_robregcc.plots.frame.wording import nouns
from q2_robregcc.records.cases import of_case
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.comparisons import ANY_CLASS, CHANGE, CONFOUNDED, WITHIN, asking, unnamed
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.sharing import check_holds_samples
from q2_robregcc.records.summaries import VERDICT_KINDS
from q2_robregcc.records.taxa import split_columns, with_clean_labels


@drawing()
def write_report(
    output_dir: str | Path,
    model: Model,
    assessment: Assessment | None = None,
    metadata: pd.DataFrame | None = None,
    checks: Checks | None = None,
    case: Any = None,
    cut_off: float | None = None,
    *,
    show_columns: Sequence[str] = (),
) -> None:
    """Write the whole report, as ``index.html`` and its assets.

    Parameters
    ----------
    output_dir : str or Path
        The folder to write into.
    model : Model
        From ``to_model()``, or a stored model.
    assessment : Assessment, optional
        Of the same study and settings. It adds whether to believe the model.
    metadata : DataFrame, optional
        Indexed by sample ID. The samples can be coloured by the columns that the model used.
    checks : Checks, optional
        From ``check_samples`` on the same table. It adds swaps, spills, duplicates and reagents.
    case : label, optional
        Of two classes, the one to speak of. By default, the one that does not read as a control.
    cut_off : float, optional
        The probability of the case from which a sample is called one. By default, its share of the study.
    show_columns : sequence of str
        Further columns of ``metadata`` to colour the samples by. The page then holds their values.
    """
    check_holds_samples(model)
    if assessment is not None:
        check_assessment(model, assessment)
    model, assessment = of_case(model, assessment, case, cut_off)
    colours, notices = colourings(model, shown_columns(model, metadata, show_columns), checks)
    model = replace(model, features=with_clean_labels(model.features))
    if findings.is_confounded(assessment):
        model = replace(model, comparisons=unnamed(model.comparisons, True, CONFOUNDED))
    model = without_rival_pairs(model, checks)
    sections = _sections(model, assessment)
    shown = evidence_for(model, checks)
    sections[-2].charts.update(shown.charts)
    sections[-2].tables.update(shown.tables)
    notices += shown.notices
    charts = {name: chart for section in sections for name, chart in section.charts.items()}
    tables = {name: table for section in sections for name, table in section.tables.items()}
    data = {"colourings": colours, "tables": tables}
    _write(output_dir, "report.html", model, charts, data, assessment, notices, sections, shown)
    if taxa.has_own_tests(model):
        comparisons.write_table(output_dir, model)


def _sections(model: Model, assessment: Assessment | None) -> list[Section]:
    """The report's parts, in order. Listing one here gives it its link, heading, charts and tables."""
    family, many = PAGES[model.family], nouns(model)[1]
    features = Section("features", many.capitalize(), {})
    for each in family.contrasts(model, assessment):
        name = f"taxa{each.suffix}"
        features.charts[name] = taxa_chart(each.model, each.assessment, name)
        features.tables[name] = taxa.table(each.model, each.assessment)
    _add_comparisons(features, model)
    sections = [Section("curves", "Curves", shapes.curve_charts(model))] if has_curves(model) else []
    sections.append(features)
    if signature.is_signature(model):
        sections.append(
            Section("signature", "Signature", {}, {"signature": signature.table(model, assessment)})
        )
    if assessment is not None:
        charts = family.held_out_charts(model, assessment)
        # Covariates and confounders flatter every other figure, so this one leads beside them.
        if (assessment.covariates or findings.is_confounded(assessment)) and assessment.splits:
            charts["gains"] = designs.gain_chart(assessment)
        if assessment.null_ratios:
            charts["permutations"] = permutation_chart(assessment)
        sections.append(Section("prediction", "Prediction", charts))
    return [
        *sections,
        Section("samples", "Samples", family.sample_charts(model), family.sample_tables(model, assessment)),
        Section("methods", "Methods", {}),
    ]


def _add_comparisons(section: Section, model: Model) -> None:
    """Add the figure and the table of each further question that the design let the taxa be asked."""
    tested = model.comparisons.dropna(subset="p_value")
    if len(asking(tested, ANY_CLASS)):
        section.charts["pairs"] = comparison_charts.pair_chart(model)
        section.tables["pairs"] = comparisons.pair_table(model)
    if len(asking(tested, CHANGE)):
        section.charts["course"] = comparison_charts.course_chart(model)
        section.tables["course"] = comparisons.change_table(model)
    for place, column in enumerate(split_columns(model), 1):
        if (asking(tested, WITHIN)["column"] == column).any():
            name = f"levels-{place}"
            section.charts[name] = comparison_charts.level_chart(model, column, name)
            section.tables[name] = comparisons.level_table(model, column)


@drawing()
def write_solution_path(output_dir: str | Path, model: Model) -> None:
    """Write the page of the coefficients along the penalty.

    Parameters
    ----------
    output_dir : str or Path
        The folder to write into.
    model : Model
        From ``to_model()``, or a stored model.
    """
    check_holds_samples(model)
    charts = PAGES[model.family].path_charts(model)
    if len(model.path.coefficients):
        charts["coefficient-path"] = path_charts.coefficient_path_chart(model)
    paths = {"": path_charts.active_sets(model)}
    if model.reported:
        paths["reported-"] = path_charts.active_sets(replace(model, path=model.reported.path))
    _write(output_dir, "solution_path.html", model, charts, {"paths": paths})


@drawing()
def write_cv_curve(output_dir: str | Path, model: Model) -> None:
    """Write the page of the cross-validation curve.

    Parameters
    ----------
    output_dir : str or Path
        The folder to write into.
    model : Model
        From ``to_model()``, or a stored model.
    """
    check_holds_samples(model)
    family = PAGES[model.family]
    charts = family.curve_charts(model)
    if model.tuned:
        charts["cv-curve"] = path_charts.curve_chart(model, f"Held-out {family.loss}")
    _write(output_dir, "cv_curve.html", model, charts, {})


@drawing()
def write_residual_plot(output_dir: str | Path, model: Model) -> None:
    """Write the page of the samples that don't fit.

    Parameters
    ----------
    output_dir : str or Path
        The folder to write into.
    model : Model
        From ``to_model()``, or a stored model.
    """
    check_holds_samples(model)
    family = PAGES[model.family]
    data = {"tables": family.sample_tables(model, None)}
    _write(output_dir, "residual_plot.html", model, family.sample_charts(model), data)


def _write(
    output_dir: str | Path,
    template: str,
    model: Model,
    charts: Charts,
    data: dict[str, Any],
    assessment: Assessment | None = None,
    page_notices: Sequence[Notice] = (),
    sections: list[Section] | None = None,
    evidence: Evidence | None = None,
) -> None:
    family = PAGES[model.family]
    assessed = assessment.notices if assessment else ()
    advised = {notice.kind for notice in assessed if notice.advice}  # It may have seen more of the metadata.
    notices = [*(each for each in model.notices if each.kind not in advised), *assessed, *page_notices]
    answered: tuple[str, ...] = (*VERDICT_KINDS, "fit-again", "confounded-taxa")
    answered += evidence.answered if evidence else ()
    unanswered = [notice for notice in notices if notice.kind not in answered]
    notices, routine = split_notices(unanswered, len(model.samples))
    # Templates and their macros see the same modules as the charts do, so that both use the same words.
    names = {
        "model": model,
        "assessment": assessment,
        "notices": notices,
        "routine": routine,
        "sections": sections,
        "evidence": evidence,
        "with_checks": with_checks,
        "findings": findings,
        "frames": frames,
        "designs": designs,
        "taxa": taxa,
        "comparisons": comparisons,
        "split_columns": split_columns,
        "shapes": shapes,
        "has_curves": has_curves(model),
        "account": methods,
        "signature": signature,
        "family": family,
        "effects": family.effects(model),
        "limits": {"lines": path_charts.MOST_LINES},
    }
    render(output_dir, template, charts, data, names | family.names, [family.templates])
