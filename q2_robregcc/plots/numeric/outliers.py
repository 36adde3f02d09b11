"""The flagged samples, as sentences and as a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import frames
from q2_robregcc.plots.frame.family_pages import Column, Finding, Tables
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.sample_list import weightless_samples
from q2_robregcc.plots.frame.wording import is_robust, listing, number, percent, probability, shorten
from q2_robregcc.plots.numeric.units import is_logged, units
from q2_robregcc.records.model import Assessment, Model

_ALWAYS_DRAWN = 15  # noise SDs


def flagged_samples(model: Model, mark: str = "outlier") -> pd.DataFrame:
    """The furthest from the fit first. The ``unusual`` ones would be outliers only under normal noise."""
    samples = model.samples[model.samples[mark]]
    return samples.sort_values("standardized", key=lambda each: -each.abs(), kind="stable")


def noise_shape(model: Model) -> str:
    """What the verdict took the noise for: normal, near-normal, heavy-tailed, right- or left-skewed."""
    return model.noise.shape if model.noise else "normal"


def cutoffs(model: Model) -> tuple[float, ...]:
    """The standardised residuals below and above which a sample is flagged; none if flags come otherwise."""
    if model.cutoff is None:
        return ()
    return model.noise.cutoffs if model.noise else (-model.cutoff, model.cutoff)


def drawn_cutoffs(model: Model) -> list[float]:
    """A long tail's cut-off can lie so far out that drawing it would flatten the samples."""
    reach = max(3 * model.samples["standardized"].abs().max(), _ALWAYS_DRAWN)
    return [limit for limit in cutoffs(model) if abs(limit) <= reach]


def cutoffs_text(model: Model) -> str:
    low, high = cutoffs(model)
    if number(-low) == number(high):
        return f"±{number(high)}"
    return f"{number(low)} and {number(high, signed=True)}"


def outlier_finding(model: Model) -> Finding:
    if not is_robust(model):
        reason = "The non-robust penalty trusts every sample, so a wrong value can pull the whole fit."
        return Finding("Outliers were not looked for.", (reason,))
    flagged, total = flagged_samples(model), len(model.samples)
    if flagged.empty:
        headline = f"None of the {total:,} samples was flagged as an outlier."
        return Finding(headline, _reach(model), accounts=_accounts(model))
    names = [shorten(str(sample), 40) for sample in flagged.index]
    sentences = [f"{'The furthest are ' if len(names) > 1 else 'The sample is '}{listing(names, 5)}."]
    swaps = {
        frozenset((sample, other)): f"{shorten(str(sample), 40)} with {shorten(other, 40)}"
        for sample, other in flagged["possible_swap"].iloc[::-1].items()
        if other
    }
    if swaps:
        sentences.append(
            f"The outcomes would fit if these were swapped: {listing(list(swaps.values())[::-1], 3)}."
        )
    if noise_shape(model) == "normal" and len(flagged) >= 3 and (flagged["residual"] > 0).all():
        sentences.append("All lie above the fit, which a skewed outcome can also cause.")
    if model.settings["refit"] != "calibrated":
        sentences.append("This refit’s rule can also flag sound samples.")
    verb = "does" if len(flagged) == 1 else "do"
    headline = f"{len(flagged):,} of {total:,} samples {verb} not fit the model."
    return Finding(headline, tuple(sentences), accounts=_accounts(model))


def _accounts(model: Model) -> dict[str, str]:
    accounts = {}
    samples = model.samples[model.samples["unusual"] | model.samples.index.isin(weightless_samples(model))]
    furthest = samples.sort_values("standardized", key=lambda each: -each.abs(), kind="stable")
    for sample, row in furthest.sort_values("outlier", ascending=False, kind="stable").iterrows():
        account = (
            f"Its {units(model)} is {number(row['observed'])}, where the model gives {number(row['fitted'])}."
        )
        if not row["outlier"]:
            account += " That is far out, but not enough for a flag."
        elif row["possible_swap"]:
            account += f" Its outcome would fit if exchanged with that of {row['possible_swap']}."
        accounts[sample] = account
    return accounts


def _reach(model: Model) -> tuple[str, ...]:
    """The smallest errors that would have been flagged, in a sample that otherwise fits."""
    if not cutoffs(model):
        return ()
    sizes = np.abs(cutoffs(model)) * model.scale
    with np.errstate(over="ignore"):
        below, above = (
            f"{float(f'{size:.2g}'):,.12g}" for size in (np.exp(sizes) if is_logged(model) else sizes)
        )
    if is_logged(model):
        return (f"A value about {above} times too high, or {below} times too low, would have been flagged.",)
    size = f"{above} too high or too low" if below == above else f"{above} too high, or {below} too low,"
    return (f"A value about {size} would have been flagged.",)


def outlier_rule(model: Model) -> str:
    chance = percent(model.settings["outlier_level"])
    level = f"If no sample is faulty, there is about a {chance} chance that any is flagged."
    shape = noise_shape(model)
    if shape == "near-normal":
        return f"The noise looks close to normal, but the cut-offs allow for longer tails too. {level}"
    if shape != "normal":
        return f"The noise looks {shape}, and the cut-offs allow for that. {level} Very long tails give more."
    if model.settings["refit"] == "calibrated":
        return f"The cut-offs assume normal noise. {level}"
    if model.cutoff is None:
        return (
            "A sample is flagged when the penalised fit shifts it, a rule that can also flag sound samples."
        )
    return (
        f"A sample is flagged beyond {model.cutoff:.3g} noise SDs, a rule that does not allow for the number "
        "of samples and so can also flag sound ones."
    )


def sample_tables(model: Model, assessment: Assessment | None) -> Tables:
    flagged = flagged_samples(model)
    outliers = [
        *_residual_columns(flagged),
        *frames.flag_frequency(flagged, assessment),
        text_column("high_leverage", "High leverage", np.where(flagged["high_leverage"], "yes", "no")),
        text_column("possible_swap", "Possible swap", flagged["possible_swap"]),
    ]
    unusual = flagged_samples(model, "unusual")
    normal = unusual.get("p_value_normal", ())
    if_normal = number_column("p_value_normal", "If noise were normal", normal, probability)
    return {"outliers": outliers, "unusual": [*_residual_columns(unusual), if_normal]}


def _residual_columns(samples: pd.DataFrame) -> list[Column]:
    return [
        text_column("sample-id", "Sample", samples.index),
        number_column("observed", "Observed", samples["observed"]),
        number_column("fitted", "Fitted", samples["fitted"]),
        number_column("residual", "Residual", samples["residual"]),
        number_column("standardized", "Standardised", samples["standardized"]),
        number_column("mean_shift", None, samples["mean_shift"]),
        number_column("p_value", "Adjusted p", samples["p_value"], probability),
    ]
