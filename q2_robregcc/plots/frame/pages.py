"""The four pages of a model."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from q2_robregcc.plots.frame import findings, frames, path_charts, tables, taxa
from q2_robregcc.plots.frame.assessment_charts import permutation_chart
from q2_robregcc.plots.frame.coefficient_chart import MOST_FEATURES, coefficient_chart
from q2_robregcc.plots.frame.colouring import colourings
from q2_robregcc.plots.frame.family_pages import PAGES, Charts
from q2_robregcc.plots.frame.forest_chart import MOST_PASSING, forest_chart
from q2_robregcc.plots.frame.matching import check_assessment
from q2_robregcc.plots.frame.rendering import render
from q2_robregcc.records.model import Assessment, Model


def write_report(
    output_dir: str | Path,
    model: Model,
    assessment: Assessment | None = None,
    metadata: pd.DataFrame | None = None,
) -> None:
    """Write the whole report, as ``index.html`` and its assets.

    Parameters
    ----------
    output_dir : str or Path
    model : Model
    assessment : Assessment, optional
        Of the same study and settings. It adds whether to believe the model.
    metadata : DataFrame, optional
        Indexed by sample ID. It offers columns to colour the samples by.
    """
    if assessment is not None:
        check_assessment(model, assessment)
    colours, colour_notices = colourings(model, metadata)
    family = PAGES[model.family]
    charts = family.sample_charts(model) | family.path_charts(model) | family.curve_charts(model)
    charts |= family.report_charts(model, assessment)
    listed = family.sample_tables(model, assessment)
    for contrast in family.contrasts(model, assessment):
        name = f"coefficients{contrast.suffix}"
        listed[name] = tables.coefficient_table(contrast.model, contrast.assessment)
        if (contrast.model.features["coefficient"] != 0).any():
            charts[name] = coefficient_chart(contrast.model, contrast.assessment)
        if taxa.has_tests(contrast.model):
            charts[f"forest{contrast.suffix}"] = forest_chart(contrast.model, contrast.assessment)
            listed[f"tests{contrast.suffix}"] = taxa.table(contrast.model, contrast.assessment)
    if assessment is not None and assessment.null_ratios:
        charts["permutations"] = permutation_chart(assessment)
    data = {"colourings": colours, "paths": _explorers(model), "tables": listed}
    _write(output_dir, "report.html", model, charts, data, assessment, colour_notices)


def write_solution_path(output_dir: str | Path, model: Model) -> None:
    """Write the page of the coefficients along the penalty. The parameters are ``write_report``'s."""
    charts = PAGES[model.family].path_charts(model)
    _write(output_dir, "solution_path.html", model, charts, {"paths": _explorers(model)})


def write_cv_curve(output_dir: str | Path, model: Model) -> None:
    """Write the page of the cross-validation curve. The parameters are ``write_report``'s."""
    _write(output_dir, "cv_curve.html", model, PAGES[model.family].curve_charts(model), {})


def write_residual_plot(output_dir: str | Path, model: Model) -> None:
    """Write the page of the samples that don't fit. The parameters are ``write_report``'s."""
    family = PAGES[model.family]
    data = {"tables": family.sample_tables(model, None)}
    _write(output_dir, "residual_plot.html", model, family.sample_charts(model), data)


def _explorers(model: Model) -> dict[str, Any]:
    paths = {"": model, **PAGES[model.family].further_paths(model)}
    return {prefix: path_charts.active_sets(holder) for prefix, holder in paths.items()}


def _write(
    output_dir: str | Path,
    template: str,
    model: Model,
    charts: Charts,
    data: dict[str, Any],
    assessment: Assessment | None = None,
    page_notices: list[str] | None = None,
) -> None:
    family = PAGES[model.family]
    notices = [*model.notices, *(assessment.notices if assessment else ()), *(page_notices or ())]
    if assessment is not None:  # The answer to “Does it predict?” has these already.
        answered = findings.prediction_finding(model, assessment).sentences
        notices = [notice for notice in notices if notice not in answered]
    # Templates and their macros see the same modules as the charts do, so that both use the same words.
    names = {
        "model": model,
        "assessment": assessment,
        "notices": list(dict.fromkeys(notices)),
        "findings": findings,
        "frames": frames,
        "taxa": taxa,
        "family": family,
        "effects": family.effects(model),
        "limits": {"features": MOST_FEATURES, "passing": MOST_PASSING, "lines": path_charts.MOST_LINES},
    }
    render(output_dir, template, charts, data, names | family.names, [family.templates])
