"""The coefficients along λ, and the parts that every chart along λ is made of."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from sklearn.isotonic import isotonic_regression

from q2_robregcc.plots.frame import frames, style, wording
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import Model

MOST_LINES = 150
MOST_LISTED = 100
_NAMED, _HEIGHT, _LINE = 8, 280, 13  # lines that are named at their ends; and pixels, of a path and of a name


def coefficient_path_chart(model: Model) -> alt.LayerChart:
    """A line per feature: its penalised coefficient as the penalty weakens.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    return feature_path_chart(model, "coefficient_path", chosen_mark(model))


def is_published(model: Model) -> bool:
    """Whether the model's ``path`` is the published procedure's, and so not that of the reported model."""
    return model.settings.get("refit") == "calibrated" and not has_curves(model)


def chosen_mark(model: Model) -> str:
    return "The published procedure’s λ" if is_published(model) else "Chosen λ"


def feature_path_chart(model: Model, name: str, mark: str) -> alt.LayerChart:
    """The same under a ``name`` that is unique in its page, and with the chosen step labelled ``mark``."""
    lines = path_lines(model, model.path.coefficients, frames.selected_features(model).index)
    features = model.features.loc[lines.index]
    roles = {"Positive": style.HIGHER, "Negative": style.LOWER, "Not in final model": style.FAINT}
    positive, negative, absent = roles
    role = np.select([features["coefficient"] > 0, features["coefficient"] < 0], [positive, negative], absent)
    lines = lines.assign(label=features["label"], lineage=features["lineage"], role=role)
    units = wording.shorten(frames.effects(model).units, 32)
    title = f"Coefficient ({units} per natural-log unit)"
    if has_curves(model):
        title = f"Curve’s SD, signed by its trend ({units})"
    return path_chart(model, name, lines, roles, title, style.FEATURE, mark)


def curve_chart(model: Model, statistic: str) -> alt.LayerChart:
    """The cross-validated statistic ± one standard error, and the λ that each rule picks."""
    path = model.path
    if path.minimum is None or path.one_se is None:
        raise ValueError("This model was fitted without cross-validation; `robust-cv` makes the curve.")
    curve = curve_points(model)
    counts = {"features": ("Features", ",d")}
    if len(path.shifts):
        counts["samples"] = ("Shifted samples", ",d")
    layers = curve_layers(model, "curve", curve, statistic, **counts)
    used = model.settings["rule"]
    for rule, name, step, lift in (
        ("min", "Minimum", path.minimum, 0),
        ("1se", "1-SE rule", path.one_se, 15),
    ):
        layers += marker(model, step, f"{name} (used)" if rule == used else name, rule == used, lift)
    return style.finish(layers, 280, curve=curve)


def curve_points(model: Model, unit: float = 1.0) -> pd.DataFrame:
    """A row per step, with the statistic in this ``unit``."""
    error, se = model.path.steps["cv_error"] / unit, model.path.steps["cv_se"] / unit
    return step_counts(model).assign(error=error, se=se, low=(error - se).clip(lower=0), high=error + se)


def curve_layers(model: Model, name: str, curve: pd.DataFrame, statistic: str, **told: Any) -> list[Any]:
    """The line, points and error bars of ``curve``, which the chart must attach under ``name``."""
    tooltip = style.tooltips(
        strength=("λ/λmax", ".3~r"), error=(statistic, ".3~r"), se=("Standard error", ".3~r"), **told
    )
    # An overfitted end can be a hundred times the minimum, which a linear axis would flatten to nothing.
    steep = curve["high"].max() > 12 * curve["error"].min()
    y = alt.Y(
        "error:Q",
        axis=alt.Axis(title=statistic + (" (square-root scale)" if steep else "")),
        scale=alt.Scale(type="sqrt" if steep else "linear"),
    )
    base = style.source(name).encode(x=strength_axis(model), tooltip=tooltip)
    return [
        base.mark_rule(color=style.FAINT, strokeWidth=1.5).encode(y=alt.Y("low:Q"), y2=alt.Y2("high:Q")),
        base.mark_line(color=style.LOWER, strokeWidth=1).encode(y=y),
        base.mark_point(color=style.LOWER, filled=True, opacity=1, size=36).encode(y=y),
    ]


def active_sets(model: Model) -> dict[str, Any]:
    """For the page's slider: at each step, how many features and samples are active, and the largest."""
    steps = step_counts(model)
    features = _largest(model.path.coefficients, len(steps))
    samples = _largest(model.path.shifts, len(steps))
    named = model.features.loc[features["names"]]
    features.update(
        names=list(named["label"]), details=list(named["lineage"]), counts=steps["features"].tolist()
    )
    samples.update(names=[str(name) for name in samples["names"]], counts=steps["samples"].tolist())
    return {
        "chosen": int(model.path.chosen),
        "strengths": style.plain(steps["strength"].tolist()),
        "labels": [wording.number(strength) for strength in steps["strength"]],
        "converged": model.path.steps["converged"].tolist(),
        "features": features,
        "samples": samples,
    }


def _largest(entries: pd.DataFrame, steps: int) -> dict[str, Any]:
    ordered = entries.iloc[np.argsort(-entries["value"].abs().to_numpy(), kind="stable")]
    kept = ordered.groupby("step").head(MOST_LISTED)
    codes, names = pd.factorize(kept["id"])
    active: list[list[tuple[int, str]]] = [[] for _ in range(steps)]
    for step, code, value in zip(kept["step"], codes.tolist(), kept["value"], strict=True):
        active[step].append((code, wording.number(value, signed=True)))
    return {"names": list(names), "active": active}


def step_counts(model: Model) -> pd.DataFrame:
    path = model.path
    steps = path.steps[["strength"]].assign(step=path.steps.index)
    for name, entries in (("features", path.coefficients), ("samples", path.shifts)):
        steps[name] = np.bincount(entries["step"].to_numpy(dtype=int), minlength=len(steps))
    return steps


def path_lines(model: Model, entries: pd.DataFrame, findings: pd.Index) -> pd.DataFrame:
    """A row of values per line, in drawing order: the findings on top of the earliest others to enter."""
    by_entry = entries.assign(size=-entries["value"].abs()).sort_values(["step", "size"])["id"].unique()
    on_path = set(by_entry)
    ids = list(dict.fromkeys([*(name for name in findings if name in on_path), *by_entry]))[:MOST_LINES][::-1]
    drawn = entries[entries["id"].isin(ids)]
    values = np.zeros((len(ids), len(model.path.steps)))
    values[pd.Index(ids).get_indexer(drawn["id"]), drawn["step"].to_numpy(dtype=int)] = drawn["value"]
    columns = {
        "line": range(len(ids)),
        "id": [str(name) for name in ids],
        "strength": [model.path.steps["strength"].tolist()] * len(ids),
        "value": values.tolist(),
    }
    return pd.DataFrame(columns, index=ids)


def path_chart(
    model: Model,
    name: str,
    lines: pd.DataFrame,
    roles: dict[str, str],
    title: str,
    told: dict[str, str],
    mark: str,
) -> alt.LayerChart:
    x = strength_axis(model)
    faint = f"datum.role == '{list(roles)[-1]}'"
    drawn_roles = set(lines["role"])
    roles = {role: colour for role, colour in roles.items() if role in drawn_roles}
    flattened = style.source(name).transform_flatten(["strength", "value"])
    encoded = flattened.encode(
        x=x,
        y=alt.Y("value:Q", axis=alt.Axis(title=title)),
        detail=alt.Detail("line:N"),
        color=style.colour("role", roles, offset=24),
        tooltip=style.tooltips(**told),
    )
    if len(model.path.steps) > 1:
        drawn = encoded.mark_line(strokeWidth=alt.ExprRef(expr=f"{faint} ? 1 : 1.8"))
    else:
        drawn = encoded.mark_point(filled=True)
    # The page moves this rule with its slider. It is under the lines, so that they keep their tooltips.
    cursor = (
        style.source(f"{name}_steps")
        .mark_rule(color=style.INK, opacity=0.15, strokeWidth=6)
        .encode(x=x)
        .transform_filter(f"datum.step == cursor && cursor != {model.path.chosen}")
    )
    layers = [cursor, *marker(model, model.path.chosen, mark, True, 0), drawn]
    ends = style.source(f"{name}_ends").encode(
        y=alt.Y("value:Q"), color=style.colour("role", roles, offset=24)
    )
    layers.append(style.labels(ends, "short", x=alt.ExprRef(expr="width + 4"), align="left", fontSize=10))
    tables = {name: lines, f"{name}_steps": step_counts(model), f"{name}_ends": _line_ends(lines)}
    chart = style.finish(layers, _HEIGHT, **tables)
    chart.params = [alt.VariableParameter(name="cursor", value=int(model.path.chosen))]
    return chart


def _line_ends(lines: pd.DataFrame) -> pd.DataFrame:
    """The names of the lines that are drawn on top, each as near to its line's end as leaves it room."""
    values = np.array(lines["value"].tolist())
    room = np.ptp(np.append(values, 0)) * _LINE / _HEIGHT
    ends = lines.assign(value=values[:, -1]).tail(_NAMED).sort_values("value")
    steps = room * np.arange(len(ends))
    places = isotonic_regression(ends["value"].to_numpy() - steps) + steps
    short = [wording.shorten(each, 20) for each in ends.get("label", ends["id"])]
    return pd.DataFrame({"value": places, "role": ends["role"], "short": short})


def strength_axis(model: Model) -> alt.X:
    strengths = model.path.steps["strength"]
    low, high = float(strengths.min()), float(strengths.max())
    leading = (1,) if high > 1500 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    ticks = [digit * 10.0**power for power in range(-12, 2) for digit in leading]
    return alt.X(
        "strength:Q",
        axis=alt.Axis(
            title="Penalty, λ/λmax (weaker to the right)",
            values=[tick for tick in ticks if low <= tick <= high * 1.001] or [high],
            tickCount=len(ticks),
            labelOverlap="greedy",
            labelExpr="format(datum.value, '.2~g')",
        ),
        scale=alt.Scale(type="log", reverse=True, nice=False, domain=[low / 1.04, high * 1.04]),
    )


def marker(model: Model, step: int, text: str, used: bool, lift: int) -> list[Any]:
    """A labelled rule at a step. The label leans towards the middle, so that it stays above the plot."""
    steps = model.path.steps
    at = alt.datum(float(steps["strength"].iloc[step]))
    colour = style.INK if used else style.MUTED
    label = style.note(
        text,
        y=-4 - lift,
        baseline="bottom",
        align="left" if step < 0.1 * len(steps) else "right" if step > 0.9 * len(steps) else "center",
        color=colour,
        fontSize=11,
        fontWeight="bold" if used else "normal",
    )
    return [style.guide(color=colour, strokeDash=[5, 4] if used else [2, 3]).encode(x=at), label.encode(x=at)]
