"""“Which taxa?”, from each one's test on its own and its test beside the others, for any family."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from q2_robregcc.notices import of_kind
from q2_robregcc.plots.frame import frames
from q2_robregcc.plots.frame.family_pages import PAGES, Column, Finding
from q2_robregcc.plots.frame.findings import is_confounded, predicts
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.wording import (
    count,
    listing,
    nouns,
    percent,
    q_text,
    ratio,
    relative_to,
    shorten,
)
from q2_robregcc.records.layouts import ABUNDANCES, CHANGES, GOES_WITH, OF_SHARES, has_curves
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.summaries import cautions
from q2_robregcc.records.taxa import endings, named_taxa, ranked

MOST_ROWS = 500
_DRAWN, _LEAST_DRAWN, _ADDED = 12, 8, 3  # The next best fill a figure up, to show how far off they are.


def has_tests(model: Model) -> bool:
    return bool(endings(model.features))


def has_own_tests(model: Model) -> bool:
    return any(name.startswith("marginal_") for name in model.features)


class Size(NamedTuple):
    """A column of effects on their own, as ratios. ``results`` has it by this ``name``, with its ends."""

    name: str
    key: str  # in a download
    title: str
    units: str
    brief: str  # beside one number


def sizes(model: Model) -> list[Size]:
    """The effect that is tested and then, if they were stored, its two parts."""
    fold = frames.effects(model).fold
    if model.own_hazards:
        return [
            Size("fold", "own_hazard_ratio", "On its own", "Hazard ratio, per doubling", ""),
            Size("presence", "detection_hazard_ratio", "Detected", "Hazard ratio, if detected", ""),
            Size("abundance", "abundance_hazard_ratio", "Where detected", "Hazard ratio, per doubling", ""),
        ][: 1 if model.sampling.baseline else 3]
    if model.sampling.baseline:
        return [Size("fold", "ratio_of_changes", "On its own", f"Ratio of fold changes, {fold}", "")]
    return [
        Size("fold", "fold_change", "On its own", f"Fold change, {fold}", "zeros included"),
        Size("presence", "detection_odds_ratio", "Detected", f"Odds ratio, {fold}", "odds of detection"),
        Size("abundance", "detected_fold_change", "Where detected", f"Fold change, {fold}", "where detected"),
    ][: 3 if "presence_effect" in model.features else 1]


def headline_sizes(model: Model) -> list[Size]:
    """Zeros blur the one fold change, so its parts stand for it."""
    whole, *parts = sizes(model)
    return [whole] if model.own_hazards or not parts else parts


def table_sizes(model: Model) -> list[Size]:
    return sizes(model) if model.own_hazards else headline_sizes(model)


def ends(tests: pd.DataFrame, size: Size) -> pd.DataFrame:
    return tests[[size.name, f"{size.name}_low", f"{size.name}_high"]]


def own_meaning(model: Model) -> str:
    """How to read the effects on their own."""
    one, shares = nouns(model)[0], model.features.get(OF_SHARES, pd.Series(0)).max()
    what = (
        "its share of the sample, since none is typical here"
        if shares
        else f"its abundance relative to the typical {one}, which can differ from its raw share"
    )
    if model.sampling.baseline:
        what = f"the change from baseline in {what}"
    if model.own_hazards:
        return f"On its own, each {one} has a Cox model of {what}, with its zeros replaced."
    parts = " Its one q-value serves both parts: the odds that it is detected, and its level where it is."
    return f"On its own, each {one} is tested by {what}.{parts * (len(sizes(model)) > 1)}"


def results(model: Model, assessment: Assessment | None) -> pd.DataFrame:
    """One contrast's features as they lead, with effects as they are shown. If confounded, none passes.

    The ``sizes`` are on its own, and ``effect`` beside the others: de-biased or, without tests, the model's.
    """
    tests, per_doubling = ranked(model.features), frames.effects(model).per_doubling
    if is_confounded(assessment):
        tests[["alone", "beside", "passes", "named"]] = False
    doubled = np.log(2) if model.own_hazards else 1
    stored = {"fold": ("marginal", doubled), "presence": ("presence", 1), "abundance": ("abundance", doubled)}
    with np.errstate(over="ignore"):  # The interval of a feature that the study says nothing of is vast.
        return tests.assign(
            **{
                name + end: np.exp(unit * tests[f"{prefix}_{column}"])
                for name, (prefix, unit) in stored.items()
                for end, column in (("", "effect"), ("_low", "lower"), ("_high", "upper"))
            },
            effect=per_doubling(tests["debiased" if has_tests(model) else "coefficient"]),
            low=per_doubling(tests["lower"]),
            high=per_doubling(tests["upper"]),
            flips=tests["alone"] & tests["beside"] & (tests["marginal_effect"] * tests["debiased"] < 0),
            frequency=np.nan if assessment is None else assessment.features["selection_frequency"],
        )


def drawn(tests: pd.DataFrame) -> pd.DataFrame:
    """The rows of a figure: the first few, and the clearest of the others that pass beside the rest."""
    first = int(np.clip(tests["passes"].sum(), _LEAST_DRAWN, _DRAWN))
    added = tests.iloc[first:].loc[lambda rest: rest["beside"], "p_value"].nsmallest(_ADDED).index
    return tests[(np.arange(len(tests)) < first) | tests.index.isin(added)]


def finding(model: Model, assessment: Assessment | None) -> Finding:
    (one, many), modelled = nouns(model), int(model.features["modelled"].sum())
    total, rate = count(modelled, one, many), f"a false discovery rate of {percent(RATE)}"
    if is_confounded(assessment):
        advice = "The tests don’t allow for what confounds the study either. Deal with that, and fit again."
        return Finding(f"No {one} can be reported, since the result is confounded.", (advice,), "doubtful")
    if of_kind(model.notices, "too-few-units"):
        return Finding(f"No {one} can be named, since the study is too small for any test.", ())
    if not has_tests(model):
        headline = f"The model uses {(model.features['coefficient'] != 0).sum():,} of {total}."
        return Finding(headline, tuple(of_kind(model.notices, "fit-again")))

    contrasts = PAGES[model.family].contrasts(model, assessment)
    tests = pd.concat([results(each.model, each.assessment) for each in contrasts])
    own = tests["fold"].notna().any()
    found, beside = len(named_taxa(model)), tests.loc[tests["beside"], "label"].unique()
    how = "on its own" if own else "with the others held fixed"
    if found:
        headline = f"{found:,} of {total} {'goes' if found == 1 else 'go'} with {model.outcome}."
        sentences = [f"Each was tested {how}, at {rate}."]
    else:
        headline = f"No {one} {'shows a trend' if has_curves(model) else 'can be named'}."
        sentences = [] if GOES_WITH in model.features else [f"None of the {total} passes {how}, at {rate}."]
    sentences += of_kind(model.notices, "fit-again", "confounded-taxa")
    if own and beside.size:
        sentences.append(
            f"A separate test asks what a {one} adds to the rest, and passes "
            f"{listing([shorten(label, 40) for label in beside], 3)}."
        )
    if not found:
        return Finding(headline, tuple(sentences))
    if flipped := [shorten(label, 40) for label in tests.loc[tests["flips"], "label"].unique()]:
        sentences.append(
            f"The sign flips for {listing(flipped, 3)} (†) once the others are held fixed: go by the effect "
            "on its own for what is more abundant."
        )
    if assessment is not None and predicts(assessment) and not cautions(assessment):
        return Finding(headline, tuple(sentences), "supported")
    return Finding(headline, (*sentences, "Confounding was not ruled out, so treat them as leads."))


def sides(model: Model, assessment: Assessment | None, most: int) -> dict[str, list[tuple[str, str, str]]]:
    """By direction, the first that are named: each one's label, effect and interval."""
    tests = results(model, assessment)
    show = frames.effects(model).show
    shown = headline_sizes(model)
    tests = tests[tests["named"]]

    def told(row: pd.Series) -> tuple[str, str]:
        if not row["alone"]:
            return show(row["effect"]), f"{show(row['low'])} to {show(row['high'])}".replace("×", "")

        def clearness(size: Size) -> float:
            """How far it goes the taxon's way, in widths of its interval."""
            middle, low, high = (row[size.name + end] for end in ("", "_low", "_high"))
            with np.errstate(all="ignore"):
                return np.nan_to_num((2 * row["rises"] - 1) * np.log(middle) / np.log(np.divide(high, low)))

        size = max(shown, key=clearness)
        size = size if clearness(size) > 0 else sizes(model)[0]
        interval = f"{ratio(row[f'{size.name}_low'])} to {ratio(row[f'{size.name}_high'])}".replace("×", "")
        return ratio(row[size.name]), interval + f", {size.brief}" * (shown[1:] != [])

    both = {"higher": tests[tests["rises"]].head(most), "lower": tests[~tests["rises"]].head(most)}
    return {
        direction: [
            (label, *told(row)) for label, (_, row) in zip(marked(side, 40), side.iterrows(), strict=True)
        ]
        for direction, side in both.items()
        if len(side)
    }


def sides_units(model: Model, assessment: Assessment | None) -> str:
    if not results(model, assessment)["alone"].any():
        return frames.effects(model).title
    first, *others = headline_sizes(model)
    return f"Ratios, {frames.effects(model).fold}" if others else first.units


def marked(tests: pd.DataFrame, most: int) -> list[str]:
    return [shorten(row.label, most) + (" †" if row.flips else "") for row in tests.itertuples()]


def effect_meaning(model: Model) -> str:
    """How to read an effect per doubling."""
    one, many = nouns(model)
    free = (model.features["modelled"] & (model.features["group"] == "")).any()
    reference = relative_to(many, frames.has_subcompositions(model), free)
    return f"{frames.effects(model).meaning} per doubling of the {one} relative to {reference}"


def compared_shares(model: Model, table: str = ABUNDANCES) -> dict[str, pd.DataFrame]:
    """The stored taxa × samples, for the first and the last group of samples."""
    if table not in model.tables:
        return {}
    groups = PAGES[model.family].groups(model)
    first, *_, last = [*groups.colours] * 2
    shares = model.tables[table]
    return {name: shares.reindex(columns=groups.names.index[groups.names == name]) for name in (first, last)}


def listed(model: Model, assessment: Assessment | None) -> pd.DataFrame:
    """Every feature that passes, is in the model or goes with another column; then the next best."""
    tests = results(model, assessment)
    notable = tests["passes"] | (tests["coefficient"] != 0) | (tests.get(GOES_WITH, "") != "")
    return tests[(np.arange(len(tests)) < MOST_ROWS) | notable]


def table(model: Model, assessment: Assessment | None) -> list[Column]:
    tests, effects = listed(model, assessment), frames.effects(model)

    def grey(passes: str, first: Column, *hidden: Column) -> list[Column]:
        return [first | {"grey": (~tests[passes]).astype(int).tolist()}, *hidden]

    label = text_column("label", nouns(model)[0].capitalize(), tests["label"])
    columns = [text_column("feature-id", None, tests.index), *grey("passes", label)]
    columns.append(text_column("lineage", None, tests["lineage"]))
    if GOES_WITH in tests:
        columns.append(text_column(GOES_WITH, "Lost beside", tests[GOES_WITH]))
    if frames.has_subcompositions(model):
        columns.append(text_column("subcomposition", "Subcomposition", tests["group"]))
    for name, changes in compared_shares(model, CHANGES).items():
        folds = np.exp(changes.mean(axis=1)).reindex(tests.index)
        column = number_column(f"mean_change: {name}", f"Change: {shorten(name, 24)}", folds, ratio)
        columns += grey("passes", column)
    for name, shares in ({} if CHANGES in model.tables else compared_shares(model)).items():
        means = shares.mean(axis=1).reindex(tests.index)
        column = number_column(f"mean_share: {name}", f"Mean share: {shorten(name, 24)}", means, _share)
        columns += grey("passes", column)
    if has_own_tests(model):
        for size in sizes(model):
            if size in table_sizes(model):
                columns += grey("alone", *ratio_columns(size.key, size.title, ends(tests, size)))
            else:
                columns += ratio_columns(size.key, None, ends(tests, size))
        if sizes(model)[0] not in table_sizes(model):
            ways = np.where(tests["alone"], np.where(tests["rises"], "up", "down"), "")
            columns.append(text_column("direction", "Goes", ways))
        columns.append(number_column("marginal_p_value", None, tests["marginal_p_value"]))
        columns += grey("alone", number_column("marginal_q_value", "q", tests["marginal_q_value"], q_text))
    if has_tests(model):
        values = tests[["effect", "low", "high"]]
        keys = [f"{end}_{effects.key}" for end in ("debiased", "lower", "upper")]
        shown = intervals(values, effects.show)
        columns += grey("beside", *_columns(keys, "Beside the others", values + effects.origin, shown))
        columns.append(number_column("p_value", None, tests["p_value"]))
        columns += grey("beside", number_column("q_value", "q", tests["q_value"], q_text))
    if has_curves(model):
        columns.append(number_column("curve_sd", "Curve’s SD", tests["coefficient"].abs()))
    else:
        used = effects.per_doubling(tests["coefficient"])
        # Beside the tested effect, the model's shrunken one would be a second number for the same thing.
        shown = [("yes" if has_tests(model) else effects.show(each)) if each else "no" for each in used]
        values = pd.concat([used.rename("used") + effects.origin, tests["coefficient"]], axis=1)
        columns += grey("beside", *_columns([effects.key, "coefficient"], "In the model", values, shown))
    if frames.has_resamples(assessment):
        chosen = number_column("selection_frequency", "Chosen in", tests["frequency"], percent)
        columns += grey("beside", chosen)
    return columns


def _columns(keys: list[str], title: str | None, values: pd.DataFrame, shown: list[str]) -> list[Column]:
    """A column for each of the ``values``. The page has only the first, whose cells read as ``shown``."""
    first, *hidden = (number_column(key, None, values[name]) for key, name in zip(keys, values, strict=True))
    return [first | {"title": title, "shown": shown} if title else first, *hidden]


def ratio_columns(key: str, title: str | None, values: pd.DataFrame) -> list[Column]:
    """A ratio and the ends of its interval."""
    return _columns([key, f"lower_{key}", f"upper_{key}"], title, values, intervals(values, ratio))


def _share(value: float) -> str:
    digits = np.format_float_positional(100 * value, 2, fractional=False, trim="-")
    return "–" if np.isnan(value) else f"{digits}%"


def intervals(values: pd.DataFrame, show: Callable[[float], str]) -> list[str]:
    def cell(effect: float, low: float, high: float) -> str:
        if np.isnan(effect):
            return "–"
        if np.isnan(low):
            return show(effect)
        return f"{show(effect)} ({show(low).lstrip('×')} to {show(high).lstrip('×')})"

    return [cell(*row) for row in values.to_numpy()]
