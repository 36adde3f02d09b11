"""“Which taxa?”, from each one's test on its own and its test beside the others, for any family."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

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
from q2_robregcc.records.layouts import ABUNDANCES, has_curves
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.summaries import cautions
from q2_robregcc.records.taxa import endings, ranked

MOST_ROWS = 500
_DRAWN, _LEAST_DRAWN, _ADDED = 12, 8, 4  # The next best fill a figure up, to show how far off they are.


def has_tests(model: Model) -> bool:
    return bool(endings(model.features))


def has_own_tests(model: Model) -> bool:
    return any(name.startswith("marginal_") for name in model.features)


def results(model: Model, assessment: Assessment | None) -> pd.DataFrame:
    """One contrast's features as they lead, with effects as they are shown. If confounded, none passes.

    ``fold`` is on its own, and ``effect`` beside the others: de-biased or, without tests, the model's.
    """
    tests, per_doubling = ranked(model.features), frames.effects(model).per_doubling
    if is_confounded(assessment):
        tests[["alone", "beside", "passes"]] = False
    with np.errstate(over="ignore"):  # The interval of a feature that the study says nothing of is vast.
        return tests.assign(
            fold=np.exp(tests["marginal_effect"]),
            fold_low=np.exp(tests["marginal_lower"]),
            fold_high=np.exp(tests["marginal_upper"]),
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
    if not has_tests(model):
        advice = "That is no evidence, and this model was stored without tests: fit it again to get them."
        return Finding(
            f"The model uses {(model.features['coefficient'] != 0).sum():,} of {total}.", (advice,)
        )

    contrasts = PAGES[model.family].contrasts(model, assessment)
    tests = pd.concat([results(each.model, each.assessment) for each in contrasts])
    alone, beside = (tests.index[tests[name]].nunique() for name in ("alone", "beside"))
    own = has_own_tests(model)
    if not tests["passes"].any():
        how = "on its own or with the others held fixed" if own else "with the others held fixed"
        sentences = [f"None of the {total} passes at {rate}, {how}."]
        if not own:
            sentences.append("Fit this model again to test each on its own.")
        return Finding(
            f"No {one} {'shows a trend' if has_curves(model) else 'can be named'}.", tuple(sentences)
        )

    found = tests.index[tests["passes"]].nunique()
    headline = f"{found:,} of {total} {'goes' if found == 1 else 'go'} with {model.outcome}."
    counts = [f"{alone or 'none'} on {'their' if alone > 1 else 'its'} own"] if own else []
    counts.append(f"{beside or 'none'} with the others held fixed")
    why = f" The second test asks what a {one} adds to the rest." if own and alone != beside else ""
    both = f" ({alone + beside - found:,} by both)" if alone + beside > found else ""
    sentences = [f"Passing at {rate}: {', and '.join(counts)}{both}.{why}"]
    if flipped := [shorten(label, 40) for label in tests.loc[tests["flips"], "label"].unique()]:
        sentences.append(
            f"The sign flips for {listing(flipped, 3)} (†) once the others are held fixed: go by the effect "
            "on its own for what is more abundant."
        )
    if assessment is not None and predicts(assessment) and not cautions(assessment):
        return Finding(headline, tuple(sentences), "supported")
    return Finding(headline, (*sentences, "Confounding was not ruled out, so treat them as leads."))


def sides(model: Model, assessment: Assessment | None, most: int) -> dict[str, list[tuple[str, str, str]]]:
    """By direction, the first that pass: each one's label, effect and interval."""
    tests, show = results(model, assessment), frames.effects(model).show
    tests = tests[tests["passes"]]

    def told(row: Any) -> tuple[str, str]:
        if row.alone:
            return ratio(row.fold), f"{ratio(row.fold_low)} to {ratio(row.fold_high)}".replace("×", "")
        if tests["alone"].any():  # Its effect is in other units than the list's.
            return "", "only beside the others"
        return show(row.effect), f"{show(row.low)} to {show(row.high)}".replace("×", "")

    both = {"higher": tests[tests["rises"]].head(most), "lower": tests[~tests["rises"]].head(most)}
    return {
        direction: [
            (label, *told(row)) for label, row in zip(marked(side, 40), side.itertuples(), strict=True)
        ]
        for direction, side in both.items()
        if len(side)
    }


def marked(tests: pd.DataFrame, most: int) -> list[str]:
    return [shorten(row.label, most) + (" †" if row.flips else "") for row in tests.itertuples()]


def effect_meaning(model: Model) -> str:
    """How to read an effect per doubling."""
    one, many = nouns(model)
    free = (model.features["modelled"] & (model.features["group"] == "")).any()
    reference = relative_to(many, frames.has_subcompositions(model), free)
    return f"{frames.effects(model).meaning} per doubling of the {one} relative to {reference}"


def compared_shares(model: Model) -> dict[str, pd.DataFrame]:
    """The stored taxa × samples, for the first and the last group of samples."""
    if ABUNDANCES not in model.tables:
        return {}
    groups = PAGES[model.family].groups(model)
    first, *_, last = [*groups.colours] * 2
    shares = model.tables[ABUNDANCES]
    return {name: shares.reindex(columns=groups.names.index[groups.names == name]) for name in (first, last)}


def table(model: Model, assessment: Assessment | None) -> list[Column]:
    """Every feature that passes or is in the model, and the next best up to ``MOST_ROWS``."""
    tests, effects = results(model, assessment), frames.effects(model)
    tests = tests[(np.arange(len(tests)) < MOST_ROWS) | tests["passes"] | (tests["coefficient"] != 0)]

    def grey(column: Column, passes: str) -> Column:
        return column | {"grey": (~tests[passes]).astype(int).tolist()}

    def test(
        keys: list[str], title: str, values: pd.DataFrame, shown: list[str], passes: str
    ) -> list[Column]:
        first, *hidden = (
            number_column(key, None, values[name]) for key, name in zip(keys, values, strict=True)
        )
        return [grey(first | {"title": title, "shown": shown}, passes), *hidden]

    label = text_column("label", nouns(model)[0].capitalize(), tests["label"])
    columns = [text_column("feature-id", None, tests.index), grey(label, "passes")]
    columns.append(text_column("lineage", None, tests["lineage"]))
    if frames.has_subcompositions(model):
        columns.append(text_column("subcomposition", "Subcomposition", tests["group"]))
    for name, shares in compared_shares(model).items():
        means = shares.mean(axis=1).reindex(tests.index)
        column = number_column(f"mean_share: {name}", f"Mean share: {shorten(name, 24)}", means, _share)
        columns.append(grey(column, "passes"))
    if has_own_tests(model):
        values = tests[["fold", "fold_low", "fold_high", "marginal_p_value"]]
        keys = ["fold_change", "lower_fold_change", "upper_fold_change", "marginal_p_value"]
        columns += test(keys, "On its own", values, intervals(values, ratio), "alone")
        columns.append(
            grey(number_column("marginal_q_value", "q", tests["marginal_q_value"], q_text), "alone")
        )
    if has_tests(model):
        values = tests[["effect", "low", "high", "p_value"]]
        keys = [*(f"{end}_{effects.key}" for end in ("debiased", "lower", "upper")), "p_value"]
        shown = intervals(values, effects.show)
        columns += test(keys, "Beside the others", values + ([effects.origin] * 3 + [0]), shown, "beside")
        columns.append(grey(number_column("q_value", "q", tests["q_value"], q_text), "beside"))
    if has_curves(model):
        columns.append(number_column("curve_sd", "Curve’s SD", tests["coefficient"].abs()))
    else:
        used = effects.per_doubling(tests["coefficient"])
        # Beside the tested effect, the model's shrunken one would be a second number for the same thing.
        shown = [("yes" if has_tests(model) else effects.show(each)) if each else "no" for each in used]
        values = pd.concat([used.rename("used") + effects.origin, tests["coefficient"]], axis=1)
        columns += test([effects.key, "coefficient"], "In the model", values, shown, "beside")
    if frames.has_resamples(assessment):
        columns.append(
            grey(number_column("selection_frequency", "Chosen in", tests["frequency"], percent), "beside")
        )
    return columns


def _share(value: float) -> str:
    return (
        f"{np.format_float_positional(100 * value, 2, fractional=False, trim='-')}%"
        if value == value
        else "–"
    )


def intervals(values: pd.DataFrame, show: Callable[[float], str]) -> list[str]:
    return [
        f"{show(effect)} ({show(low).lstrip('×')} to {show(high).lstrip('×')})" if effect == effect else "–"
        for effect, low, high, *_ in values.to_numpy()
    ]
