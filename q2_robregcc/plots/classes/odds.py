"""How coefficients are told: as odds ratios, of one class against the reference."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.family_pages import Contrast, Effects, Groups
from q2_robregcc.plots.frame.wording import shorten
from q2_robregcc.records.cases import classes_of
from q2_robregcc.records.layouts import class_names, contrast_column, contrast_table
from q2_robregcc.records.model import Assessment, Model

_COLOURS = (style.LOWER, style.HIGHER, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288")


def class_colours(model: Model) -> dict[str, str]:
    """A class has one colour in every chart, so a contrast's model brings those of the whole model."""
    classes = classes_of(model)
    places = classes.places or range(len(classes.names))
    return {name: _COLOURS[place % len(_COLOURS)] for name, place in zip(classes.names, places, strict=True)}


def groups(model: Model) -> Groups:
    return Groups(model.samples["observed"], class_colours(model), "of each class")


def responses(model: Model, scores: list[str]) -> dict[str, str]:
    total = "+".join(["1", *(f"EXP({score})" for score in scores)])
    return {
        f"Probability of {name}": f"=EXP({score})/({total})"
        for name, score in zip(class_names(model)[1:], scores, strict=True)
    }


def effects(model: Model) -> Effects:
    reference, *others = class_names(model)
    name = others[0] if len(others) == 1 else "a class"

    return Effects.of_ratios(
        key="odds_ratio_per_doubling",
        title=f"Odds ratio per doubling, {shorten(name, 24)} against {shorten(reference, 24)}",
        meaning=f"the odds ratio of {model.outcome} being {name} rather than {reference}",
        units="log odds",
        covariate=f"Odds ratio of {shorten(name, 24)}",
        headings=(f"Higher in {shorten(name, 24)}", f"Lower in {shorten(name, 24)}"),
        higher=f"{shorten(model.outcome, 24)}: {shorten(name, 24)}",
        lower=f"{shorten(model.outcome, 24)}: {shorten(reference, 24)}",
        fold=f"{shorten(name, 24)} against {shorten(reference, 24)}",
        colours=(class_colours(model)[others[0]], class_colours(model)[reference]),
        caution="If a few taxa almost wholly separate the classes, their true odds ratios can be further "
        "from 1 than the intervals reach.",
    )


def contrasts(model: Model, assessment: Assessment | None) -> list[Contrast]:
    """Each class against the reference, as if it were a model of those two."""
    reference, *others = class_names(model)
    if len(others) == 1:
        return [Contrast("", model, assessment)]
    if assessment is not None:
        # The resamples record each feature's largest contrast only, so only its selection carries over.
        kept = assessment.features[["selection_frequency"]]
        assessment = replace(assessment, features=kept.reindex(columns=assessment.features.columns))
    classes = classes_of(model)
    views = []
    for place, name in enumerate(others):
        ending, table_ending = contrast_column("", name, reference), contrast_table("", place)
        covariates = classes.covariate_coefficients[place]
        view = replace(
            model,
            features=model.features.assign(**_ending_in(model.features, ending)),
            tables=model.tables | _ending_in(model.tables, table_ending),
            covariate_coefficients=dict(zip(model.covariate_coding.names, covariates, strict=True)),
            intercept=classes.intercepts[place],
            classes=replace(classes, names=(reference, name), places=(0, place + 1)),
        )
        views.append(
            Contrast(f"{name} against {reference}", view, assessment, f"-{place + 1}" if place else "")
        )
    return views


def _ending_in(named: Any, ending: str) -> dict[str, Any]:
    return {name.removesuffix(ending): value for name, value in named.items() if name.endswith(ending)}
