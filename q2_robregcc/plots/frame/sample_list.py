"""One list of the samples that don't fit, with one account of each: by the table, or else by the outcome."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.notices import ids_in
from q2_robregcc.plots.frame.family_pages import PAGES, Column, Finding
from q2_robregcc.plots.frame.frames import doubtful_samples, number_column, text_column
from q2_robregcc.plots.frame.wording import count, probability, shorten
from q2_robregcc.records.checks import CONTAMINATED, DUPLICATE, SWAPPED, Checks
from q2_robregcc.records.model import Model

_DEFINITIONS = {
    SWAPPED: "A swapped sample looks like another subject’s.",
    CONTAMINATED: "A contaminated sample holds a spill, which is material from another sample of the table.",
}
SPILL = "A spill is material from one sample that got into another."


def percentage(share: float) -> str:
    """With two significant digits."""
    return "" if np.isnan(share) else f"{float(f'{100 * share:.2g}'):g}%"


def story(row: pd.Series) -> str:
    """What is wrong with a flagged sample, as the title of its chart."""
    sample, labelled, owner, source = (
        shorten(str(name), 40) for name in (row.name, *row[["labelled_as", "belongs_to", "source"]])
    )
    if row["problem"] == SWAPPED:
        return f"{sample} is labelled {labelled}, but looks like {owner}"
    if row["problem"] == DUPLICATE:
        return f"{sample} is a copy of {source}"
    return f"About {percentage(row['share'])} of {sample} came from {source}"


def _account(row: pd.Series, sizes: pd.Series) -> str:
    """``sizes`` has the number of each subject's samples."""
    labelled = row["labelled_as"]
    if row["problem"] == SWAPPED:
        partner = f" It seems exchanged with {row['exchanged_with']}." if row["exchanged_with"] else ""
        doubt = " Its subject’s only other sample may be the wrong one instead." * int(sizes[labelled] == 2)
        return (
            f"It is labelled {labelled}, but looks like the samples of {row['belongs_to']}.{partner}{doubt}"
        )
    owner = row["source_subject"]
    source = f"{row['source']} (subject {owner})" if owner else row["source"]
    if row["problem"] == CONTAMINATED:
        account = f"About {percentage(row['share'])} of it is a spill from {source}."
    elif owner and labelled and owner != labelled:
        account = (
            f"It is labelled {labelled}, but is a copy of {row['source']}, from another subject, {owner}."
        )
    else:
        account = f"It is a copy of {source}. Either may be the original."
    if row["source_copy"]:
        account += f" {row['source_copy']} is a near copy of that sample, and may be the true source."
    return account


def sample_list(checks: Checks | None, model: Model | None, links: dict[str, str]) -> list[Column]:
    """The table, or no column if it has no row. ``links`` has a sample → the ID of its chart."""
    parts = []
    if checks is not None:
        flagged = checks.flagged
        sizes = checks.samples["labelled_as"][checks.samples["checked"]].value_counts()
        parts.append(flagged.assign(account=[_account(row, sizes) for _, row in flagged.iterrows()]))
        if model is not None:
            parts[0]["fate"] = _fates(checks, model)
    if model is not None:
        parts.append(_misfits(model))
    rows = pd.concat([part for part in parts if len(part)] or [pd.DataFrame()])
    rows = rows[~rows.index.duplicated()]
    if rows.empty:
        return []
    downloaded = ["labelled_as", "belongs_to", "exchanged_with", "source", "source_subject", "source_copy"]
    return [
        text_column("sample-id", "Sample", rows.index) | {"links": [links.get(each) for each in rows.index]},
        text_column("problem", "Problem", rows["problem"]),
        text_column("account", "What was found", rows["account"]),
        *([text_column("in_model", "In the model", rows["fate"])] if model is not None else []),
        number_column("p_value", "Adjusted p", rows["p_value"], probability),
        *(text_column(name, None, rows[name].fillna("")) for name in downloaded if name in rows),
        *([number_column("share", None, rows["share"])] if "share" in rows else []),
    ]


def weightless_samples(model: Model) -> pd.Index:
    """The samples that the fit itself distrusts: its outliers, and those that it doubts without a flag."""
    doubted = ids_in(model.notices, "doubtful-samples")
    return model.samples.index[model.samples["outlier"] | model.samples.index.isin(doubted)]


def _set_aside(checks: Checks, model: Model) -> pd.Index:
    return checks.flagged.index.intersection(ids_in(model.notices, "flagged-set-aside"))


def _fates(checks: Checks, model: Model) -> np.ndarray:
    flagged = checks.flagged.index
    fitted = flagged.isin(model.samples.index) | bool(model.sampling.baseline)  # It holds no baseline's row.
    cases = [flagged.isin(_set_aside(checks, model)), flagged.isin(weightless_samples(model)), fitted]
    return np.select(cases, ["set aside", "little or no weight", "kept"], "absent")


def _misfits(model: Model) -> pd.DataFrame:
    accounts = PAGES[model.family].outlier_finding(model).accounts
    weightless = weightless_samples(model)
    samples = model.samples.loc[list(dict.fromkeys([*accounts, *weightless]))]
    return pd.DataFrame(
        {
            "problem": np.where(samples["outlier"], "outlier", "doubtful"),
            "account": [
                accounts.get(each, "Its outcome fits poorly, but not enough for a flag.")
                for each in samples.index
            ],
            "fate": np.where(samples.index.isin(weightless), "little or no weight", "kept"),
            "p_value": samples["p_value"],
        },
        samples.index,
    )


def without_rival_pairs(model: Model, checks: Checks | None) -> Model:
    """The model without its guesses at whom a sample was swapped with, where the table itself tells."""
    if checks is None or "possible_swap" not in model.samples:
        return model
    partners = model.samples["possible_swap"]
    told = partners.index.isin(checks.flagged.index) | partners.isin(checks.flagged.index)
    return replace(model, samples=model.samples.assign(possible_swap=partners.mask(told, "")))


def checks_finding(checks: Checks) -> Finding:
    """The answer of the checks' own page."""
    sentences = (*_definitions(checks), *checks.reach(), *checks.on_reagents())
    return Finding(checks.headline(), sentences, "neutral" if checks.flagged.empty else "doubtful")


def _definitions(checks: Checks) -> list[str]:
    problems = set(checks.flagged["problem"])
    found = [text for problem, text in _DEFINITIONS.items() if problem in problems]
    return found + [SPILL] * (CONTAMINATED not in problems)


def with_checks(fit: Finding, model: Model, checks: Checks | None) -> Finding:
    """The report's answer: what the table shows, and then what the model does."""
    sentences = fit.sentences
    doubted = doubtful_samples(model)
    if doubted:
        sentences += (f"The fit gave no weight to {count(doubted, 'doubtful sample')} without a flag.",)
    if checks is None:
        unchecked = (
            "This page holds no check for swaps or spills. To find those, run “qiime robregcc check-samples”."
        )
        return Finding(fit.headline, (*sentences, unchecked), fit.tone)
    found = checks_finding(checks)
    if checks.flagged.empty:
        return Finding(fit.headline, (*sentences, found.headline, *found.sentences), fit.tone)
    aside = _set_aside(checks, model)
    headline = found.headline
    fate = ["None of them was set aside."]
    if len(aside):
        verb = "was" if len(aside) == 1 else "were"
        headline = f"{count(len(aside), 'sample')} {verb} set aside before the fit: {checks.tally(aside)}."
        others = checks.flagged.index.difference(aside)
        fate = [f"The check also flagged {count(len(others), 'other')} in the table."] if len(others) else []
    by_outcome = f"Judged by the outcome, {fit.headline[0].lower()}{fit.headline[1:]}"
    return Finding(headline, (*fate, *found.sentences, by_outcome, *sentences), found.tone)
