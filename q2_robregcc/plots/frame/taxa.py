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
from q2_robregcc.records.comparisons import DIFFERS, WITHIN
from q2_robregcc.records.layouts import ABUNDANCES, CHANGES, has_curves
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.summaries import cautions, level_sentences
from q2_robregcc.records.taxa import named_rows, named_taxa, own_effects, ranked
from q2_robregcc.stats.taxa.fold_changes import SHARE

MOST_ROWS = 500
_CONTRARY = "The raw means go the other way. Unlike the test, they can be ruled by a few extreme samples."
_DRAWN, _LEAST_DRAWN, _ADDED = 12, 8, 3  # The next best fill a figure up, to show how far off they are.


def has_tests(model: Model) -> bool:
    return any(name.startswith("q_value") for name in model.features)


def has_own_tests(model: Model) -> bool:
    return not model.comparisons.empty


def own_units(model: Model) -> str:
    """What an effect on its own is."""
    if model.own_hazards:
        return "Hazard ratio, per doubling"
    kind = "Ratio of fold changes" if model.sampling.baseline else "Fold change"
    return f"{kind}, {'first class against second' if model.class_names[2:] else frames.effects(model).fold}"


def _own_keys(model: Model) -> dict[str, str]:
    """The effect that is tested and any parts of it: their names in ``results``, and in a download."""
    if model.own_hazards:
        keys = ["own_hazard_ratio", "detection_hazard_ratio", "abundance_hazard_ratio"]
    else:
        keys = [
            "ratio_of_changes" if model.sampling.baseline else "fold_change",
            "detection_odds_ratio",
            "detected_fold_change",
        ]
    has_parts = "presence_effect" in model.features and not model.sampling.baseline
    return dict(zip(("fold", "presence", "abundance"), keys[: 3 if has_parts else 1], strict=False))


def ends(tests: pd.DataFrame, name: str = "fold") -> pd.DataFrame:
    return tests[[name, f"{name}_low", f"{name}_high"]]


def own_meaning(model: Model) -> str:
    """How to read the effects on their own, in a model with one comparison."""
    one, many = nouns(model)
    measures = set(own_effects(model)["measure"])
    what = f"its abundance relative to the typical {one}, which can differ from its raw share"
    if model.load:
        what = f"its absolute abundance, which is its share times {model.load}"
    elif SHARE in measures:
        what = f"its share of the sample, since most {many} change in this study"
    if model.sampling.baseline:
        what = f"the change from baseline in {what}"
    return f"On its own, each {one} is tested by {what}."


def results(model: Model, assessment: Assessment | None) -> pd.DataFrame:
    """One contrast's features as they lead, with effects as they are shown. If confounded, none passes.

    ``fold`` and its parts are on its own, and ``effect`` beside the others: de-biased or else the model's.
    """
    tests = ranked(model)
    per_doubling = frames.effects(model).per_doubling
    if is_confounded(assessment):
        tests[["alone", "beside", "passes"]] = False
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
    beside = [shorten(label, 40) for label in tests.loc[tests["beside"], "label"].unique()]
    said = of_kind(model.notices, "fit-again", "confounded-taxa")
    if not has_own_tests(model):
        headline = f"With the others held fixed, {len(beside) or 'none'} of {total} can be named."
        return Finding(headline, (*([f"They are {listing(beside)}."] if beside else []), *said))

    found = len(named_taxa(model))
    by_level = level_sentences(model)
    over = f", over all {many} and pairs of classes together" if model.class_names[2:] else ""
    sentences = [f"Each was tested on its own, at {rate}{over}.", *by_level, *said]
    if found:
        headline = _headline(model, found, total)
    elif by_level:
        headline = f"No {one} can be named overall, but some can by {_telling_columns(model)}."
    else:
        headline = f"No {one} {'shows a trend' if has_curves(model) else 'can be named'}."
        sentences[0] = f"Each of the {total} was tested on its own, at {rate}{over}."
    if beside:
        sentences.append(
            f"A second test asks what a {one} adds to the others. It is passed by {listing(beside, 3)}."
        )
    if not found:
        return Finding(headline, tuple(sentences))
    if flipped := [shorten(label, 40) for label in tests.loc[tests["flips"], "label"].unique()]:
        sentences.append(
            f"The sign flips for {listing(flipped, 3)} (†) once the others are held fixed. To learn "
            "where it is more abundant, go by the effect on its own."
        )
    if assessment is not None and predicts(assessment) and not cautions(assessment):
        return Finding(headline, tuple(sentences), "supported")
    return Finding(
        headline, (*sentences, "Confounding was not ruled out, so treat these as leads rather than findings.")
    )


def _headline(model: Model, found: int, total: str) -> str:
    does = f"{'goes' if found == 1 else 'go'} with {model.outcome}"
    if model.sampling.baseline:
        does = f"changed differently by {model.outcome}"
    if model.load:
        return f"In absolute abundance, {found:,} of {total} {does}."
    if of_kind(model.notices, "either-group"):
        return f"{found:,} of {total} {does}, but shares cannot tell whether these or the others moved."
    return f"{found:,} of {total} {does}."


def _telling_columns(model: Model) -> str:
    return listing(list(named_rows(model, DIFFERS, WITHIN)["column"].unique()))


class Side(NamedTuple):
    """A named taxon, as the first screen lists it."""

    feature: str
    label: str
    effect: str
    interval: str


def sides(model: Model, assessment: Assessment | None, most: int) -> dict[str, list[Side]]:
    """By direction, the largest effects that are named in a model with one comparison."""
    tests = results(model, assessment)
    tests = tests[tests["alone"]]
    tests = tests.assign(label=marked(tests, 40))
    both = {"higher": tests[tests["rises"]], "lower": tests[~tests["rises"]]}
    return {
        direction: [
            Side(
                row.Index,
                row.label,
                ratio(row.fold),
                f"{ratio(row.fold_low)} to {ratio(row.fold_high)}".replace("×", ""),
            )
            for row in side.head(most).itertuples()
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


def compared_shares(model: Model, table: str = ABUNDANCES) -> dict[str, pd.DataFrame]:
    """The stored taxa × samples, for the first and the last group of samples."""
    if table not in model.tables:
        return {}
    groups = PAGES[model.family].groups(model)
    first, *_, last = [*groups.colours] * 2
    shares = model.tables[table]
    return {name: shares.reindex(columns=groups.names.index[groups.names == name]) for name in (first, last)}


def listed(model: Model, assessment: Assessment | None) -> pd.DataFrame:
    """Every feature that passes either test, named or not, or is in the model; then the next best."""
    tests = results(model, assessment)
    notable = tests["passes"] | (tests["coefficient"] != 0) | (tests["marginal_q_value"] <= RATE)
    return tests[(np.arange(len(tests)) < MOST_ROWS) | notable]


def unlisted(model: Model) -> str:
    """Why a taxon that a reader looks for may be in no table."""
    one, many = nouns(model)
    sentences = []
    left_out = int((~model.features["modelled"]).sum())
    if left_out:
        counted = count(left_out, f"{one} was", f"{many} were")
        sentences.append(f"{counted} left out before the fit, as Methods explains. Yours may be among them.")
    if model.features["modelled"].sum() > MOST_ROWS:
        sentences.append(
            f"Beyond the first {MOST_ROWS}, the {many} that pass no test are only in comparisons.tsv."
        )
    return " ".join(sentences)


def table(model: Model, assessment: Assessment | None) -> list[Column]:
    tests, effects = listed(model, assessment), frames.effects(model)

    def grey(passes: str, first: Column, *hidden: Column) -> list[Column]:
        return [first | {"grey": (~tests[passes]).astype(int).tolist()}, *hidden]

    label = text_column("label", nouns(model)[0].capitalize(), tests["label"])
    columns = [text_column("feature-id", None, tests.index), *grey("passes", label)]
    columns.append(text_column("lineage", None, tests["lineage"]))
    if frames.has_subcompositions(model):
        columns.append(text_column("subcomposition", "Subcomposition", tests["group"]))
    raw = _raw_columns(model, tests)
    for column in raw:
        columns += grey("passes", column)
    if has_own_tests(model):
        for name, key in _own_keys(model).items():
            own = ratio_columns(key, "On its own" if name == "fold" else None, ends(tests, name))
            columns += grey("alone", *own) if name == "fold" else own
        columns.append(number_column("marginal_p_value", None, tests["marginal_p_value"]))
        columns += grey("alone", number_column("marginal_q_value", "q", tests["marginal_q_value"], q_text))
        columns.append(text_column("reason", None, _reasons(tests, raw)))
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


def _raw_columns(model: Model, tests: pd.DataFrame) -> list[Column]:
    """For the first and the last group of samples: the mean change from baseline, or else the mean share."""
    columns = []
    for name, changes in compared_shares(model, CHANGES).items():
        folds = np.exp(changes.mean(axis=1)).reindex(tests.index)
        columns.append(
            number_column(f"mean_change: {name}", f"Raw change: {shorten(name, 24)}", folds, ratio)
        )
    for name, shares in ({} if columns else compared_shares(model)).items():
        means = shares.mean(axis=1).reindex(tests.index)
        seen = (shares > 0).mean(axis=1).reindex(tests.index)
        column = number_column(f"mean_share: {name}", f"Mean share: {shorten(name, 24)}", means, _share)
        texts = zip(column["shown"], seen, strict=True)
        columns.append(
            column | {"shown": [text + f" (in {percent(part)})" * bool(part < 1) for text, part in texts]}
        )
    return columns


def _reasons(tests: pd.DataFrame, raw: list[Column]) -> pd.Series:
    """Why a row that passes is not named or has no effect, or why its ``raw`` means seem to contradict it."""
    lost = (tests["marginal_q_value"] <= RATE) & (tests["reason"] != "")
    reasons = tests["reason"].mask(lost, "Not named. " + tests["reason"])
    if len(raw) < 2:
        return reasons
    low, high = (np.array(column["values"], float) for column in raw)
    contrary = tests["alone"] & (tests["marginal_effect"] * (high - low) < 0)
    return reasons.mask(contrary, _CONTRARY)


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
