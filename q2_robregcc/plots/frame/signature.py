"""A signature as the columns of a spreadsheet, which give ``predict``'s numbers from the raw table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from q2_robregcc.plots.frame import taxa
from q2_robregcc.plots.frame.family_pages import PAGES, Column
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.wording import count, nouns, percent
from q2_robregcc.records.layouts import CURVES, has_curves
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.study.table.abundances import RELATIVE, TableCoding


class Sheet(NamedTuple):
    """Column A names the sample, and row 2 is the first. Each entry starts with its column's letter."""

    features: dict[str, str]  # → the feature's ID
    inputs: dict[str, str]  # → what else the user fills in
    formulas: dict[str, tuple[str, str]]  # → its title and its formula


def is_signature(model: Model) -> bool:
    return model.settings.get("max_features") is not None


def sheet(model: Model) -> Sheet:
    family, coding, covariates = PAGES[model.family], model.table_coding, model.covariate_coding
    contrasts = family.contrasts(model, None)
    weights = np.array([each.model.features["coefficient"] for each in contrasts])
    used = model.features["coefficient"].loc[lambda each: each != 0].sort_values(ascending=False).index
    letters = map(_letter, range(1, 2**14))
    features, inputs = {next(letters): str(feature) for feature in used}, {}

    def cell(what: str) -> str:
        inputs[letter := next(letters)] = what
        return f"{letter}2"

    # Where the weights sum to zero, the sample's total cancels.
    balanced = (np.abs(weights.sum(axis=1)) <= 1e-9 * np.abs(weights).sum(axis=1)).all()
    counted = count(len(model.features) - len(coding.composition.uncounted), *nouns(model))
    whole = f"the {counted} of the training table" + (", at its finest rank" if model.rank else "")
    on_shares = coding.zero_share is not None or has_curves(model)
    balanced |= on_shares
    total = ""
    if used.size and (on_shares or coding.kind == RELATIVE or not balanced):
        total = cell(f"The sample’s total over {whole}")
    zero = f"{coding.pseudocount:.10g}"
    if coding.kind == RELATIVE:
        zero += f"*{total}/{coding.total:.10g}"
    filled = "" if balanced else f"{total}+{zero}*{cell(f'How many of {whole} are zero in the sample')}"
    terms = []
    for name in covariates.columns:
        levels = covariates.levels.get(name, ())
        at = cell(f"{name}: one of {', '.join(levels)}" if levels else name)
        quoted = [level.replace('"', '""') for level in levels[1:]]
        terms += [f'IF(EXACT({at},"{level}"),1,0)' for level in quoted] if levels else [at]

    formulas, scores = {}, []
    for place, each in enumerate(contrasts):
        own = each.model.features["coefficient"]
        ending = f", {each.title}" if each.title else ""
        parts = []
        for at, id_ in zip(features, used, strict=True):
            term = _logarithm(coding, f"{at}2", total, zero)
            if has_curves(model):
                title = f"Curve of {model.features.at[id_, 'label']}{ending}"
                formulas[letter := next(letters)] = title, _curve(model, id_, place, f"{at}2", total)
                term = f"{letter}2"
            parts.append((1.0 if has_curves(model) else own[id_], term))
        parts += [] if balanced else [(-own.sum(), f"LN({filled})")]
        if model.sampling.baseline:
            formulas[letter := next(letters)] = f"Log-contrast{ending}", _sum(0, parts)
            start = cell(
                f"The mean of column {letter} over the subject’s baseline samples, which get rows too"
            )
            parts = [(1.0, f"{letter}2"), (-1.0, start)]
        parts += zip(
            (each.model.covariate_coefficients[name] for name in covariates.names), terms, strict=True
        )
        text = _sum(each.model.intercept, parts)
        formulas[letter := next(letters)] = (f"Score{ending}", text)
        scores.append(f"{letter}2")
    responses = family.responses(model, scores)
    return Sheet(features, inputs, formulas | {next(letters): each for each in responses.items()})


def _logarithm(coding: TableCoding, cell: str, total: str, pseudocount: str) -> str:
    if coding.zero_share is None:
        return f"LN(IF({cell}>0,{cell},{pseudocount}))"
    if coding.smoothed:
        return f"LN({cell}/{total}+{coding.zero_share:.10g})"
    return f"LN(IF({cell}>0,{cell}/{total},{coding.zero_share:.10g}))"


def _sum(constant: float, parts: list[tuple[float, str]]) -> str:
    return f"={constant:.10g}" + "".join(f"{by:+.10g}*{term}" for by, term in parts if by)


def _curve(model: Model, feature: str, contrast: int, cell: str, total: str) -> str:
    knots = model.tables[CURVES].loc[lambda table: table["feature"] == feature]
    shares, heights = knots["share"].to_numpy(), knots.iloc[:, 2 + contrast].to_numpy()
    pieces = "".join(
        f"{rise:+.10g}*MAX(0,MIN(1,LN({cell}/{total}/{low:.10g})/{np.log(high / low):.10g}))"
        for rise, low, high in zip(np.diff(heights[1:]), shares[1:-1], shares[2:], strict=True)
    )
    if model.table_coding.smoothed:
        full = model.table_coding.fully_present(shares[1])
        pieces += f"{heights[0] - heights[1]:+.10g}*MAX(0,1-{cell}/{total}/{full:.10g})"
    return f"=IF({cell}>0,{heights[1]:.10g}{pieces},{heights[0]:.10g})"


def _letter(place: int) -> str:
    """A, …, Z, AA, …, counted from 0."""
    return (_letter(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def table(model: Model, assessment: Assessment | None) -> list[Column]:
    places = sheet(model).features
    features = model.features.rename(index=str).loc[list(places.values())]
    columns = [
        text_column("label", nouns(model)[0].capitalize(), features["label"]),
        text_column("feature-id", None, features.index),
        text_column("lineage", None, features["lineage"]),
        text_column("column", "Column", places),
    ]
    for each in PAGES[model.family].contrasts(model, assessment):
        tests = taxa.results(each.model, each.assessment).rename(index=str).loc[features.index]
        ending = f", {each.title}" if each.title else ""
        title = "Curve’s SD" if has_curves(model) else "Weight"
        columns.append(number_column(f"weight{ending}", title + ending, tests["coefficient"]))
        agrees = np.where(tests["rises"] == (tests["coefficient"] > 0), "same sign", "opposite sign")
        said = np.where(tests["alone"] & (tests["coefficient"] != 0), agrees, "–")
        columns.append(text_column(f"on_its_own{ending}", "On its own", said))
    if tests["frequency"].notna().any():
        columns.append(number_column("selection_frequency", "Chosen in", tests["frequency"], percent))
    return columns
