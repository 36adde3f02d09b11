"""The flagged samples, as sentences and as a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from q2_robregcc.families.numeric.pages.units import is_robust
from q2_robregcc.model import Assessment, Model
from q2_robregcc.plots import frames
from q2_robregcc.plots.findings import Finding
from q2_robregcc.plots.tables import Column, number_column, text_column
from q2_robregcc.plots.wording import listing, percent, probability, shorten


def flagged_samples(model: Model) -> pd.DataFrame:
    """The outliers, the furthest from the fit first."""
    flagged = model.samples[model.samples["outlier"]]
    return flagged.iloc[np.argsort(-flagged["standardized"].abs().to_numpy(), kind="stable")]


def outlier_finding(model: Model) -> Finding:
    if not is_robust(model):
        reason = "The non-robust penalty trusts every sample, so a wrong value can pull the whole fit."
        return Finding("Outliers were not looked for.", (reason,))
    flagged, total = flagged_samples(model), len(model.samples)
    if flagged.empty:
        return Finding(f"None of the {total:,} samples was flagged as an outlier.", (_outlier_rule(model),))
    names = [shorten(str(sample), 40) for sample in flagged.index]
    sentences = [
        f"{'Furthest from the fit first: ' if len(names) > 1 else 'The sample is '}{listing(names)}."
    ]
    swaps = {
        frozenset((sample, other)): f"{shorten(str(sample), 40)} with {shorten(other, 40)}"
        for sample, other in flagged["possible_swap"].iloc[::-1].items()
        if other
    }
    if swaps:
        sentences.append(f"Outcomes that would fit if swapped: {listing(list(swaps.values())[::-1], 3)}.")
    sentences.append(_outlier_rule(model))
    if len(flagged) >= 3 and (flagged["residual"] > 0).all():
        sentences.append("All lie above the fit, which a skewed outcome can also cause.")
    verb = "does" if len(flagged) == 1 else "do"
    return Finding(f"{len(flagged):,} of {total:,} samples {verb} not fit the model.", tuple(sentences))


def _outlier_rule(model: Model) -> str:
    if model.settings["refit"] == "calibrated":
        return (
            "The cut-off is set so that a study with normal noise and no outlier has about a "
            f"{percent(model.settings['outlier_level'])} chance of any flag."
        )
    if model.cutoff is None:
        return (
            "A sample is flagged when the penalised fit shifts it, a rule that can also flag sound samples."
        )
    return (
        f"A sample is flagged beyond {model.cutoff:.3g} noise SDs, a rule that does not allow for the number "
        "of samples and so can also flag sound ones."
    )


def outlier_table(model: Model, assessment: Assessment | None) -> list[Column]:
    samples = flagged_samples(model)
    columns = [
        text_column("sample-id", "Sample", samples.index),
        number_column("observed", "Observed", samples["observed"]),
        number_column("fitted", "Fitted", samples["fitted"]),
        number_column("residual", "Residual", samples["residual"]),
        number_column("standardized", "Standardised", samples["standardized"]),
        number_column("mean_shift", None, samples["mean_shift"]),
        number_column("p_value", "Adjusted p", samples["p_value"], probability),
    ]
    if assessment is not None and frames.has_resamples(assessment):
        frequency = assessment.samples["outlier_frequency"].reindex(samples.index)
        columns.append(number_column("outlier_frequency", "Flagged in", frequency, percent))
    return [
        *columns,
        text_column(
            "high_leverage", "High leverage", ["yes" if high else "no" for high in samples["high_leverage"]]
        ),
        text_column("possible_swap", "Possible swap", samples["possible_swap"]),
    ]
