"""Which features and flags come up again when the study is resampled."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from q2_robregcc.evaluation.constants import ASSESSING
from q2_robregcc.families.base import Family
from q2_robregcc.families.settings import ROUGH, Settings, Tuning
from q2_robregcc.study.study import Study


@dataclass(frozen=True, eq=False)
class Resample:
    rows: np.ndarray
    outliers: np.ndarray
    selected: np.ndarray  # the features' places
    coefficients: np.ndarray  # of those


def refit_resample(
    family: Family, study: Study, settings: Settings, tuning: Tuning | None, seed: list[int]
) -> Resample:
    """Fit most subjects' samples, drawn without replacement: a copy would vouch for its twin.

    The whole study's ``tuning`` names the penalty of least loss, so it is no help to another rule.
    """
    count = study.sampling.count
    drawn = np.random.default_rng(seed).permutation(count)[: int(ASSESSING.share * count)]
    rows = np.flatnonzero(np.isin(study.sampling.units, drawn))
    if tuning and settings.rule == "min":
        settings = settings.roughly()
        if tuning.lows:
            settings = replace(settings, shortcuts=replace(ROUGH, tuning=tuning.subset(rows)))
    fit = family.fit(study.subset(rows).stratified(), settings)
    selected = np.flatnonzero(coefficients := fit.predictor.leading)
    return Resample(rows, fit.outliers, selected, coefficients[selected])


def outlier_frequency(study: Study, resamples: list[Resample]) -> np.ndarray:
    flagged, drawn = np.zeros((2, study.size))
    for resample in resamples:
        flagged[resample.rows] += resample.outliers
        drawn[resample.rows] += 1
    return flagged / np.where(drawn > 0, drawn, np.nan)


def feature_stability(study: Study, coefficients: np.ndarray, resamples: list[Resample]) -> pd.DataFrame:
    names = ["selection_frequency", "positive_frequency", "negative_frequency", "low", "median", "high"]
    summary = np.full((len(names), coefficients.size), 0.0 if resamples else np.nan)
    if resamples and (ever := np.unique(np.concatenate([each.selected for each in resamples]))).size:
        values = np.zeros((len(resamples), ever.size))
        for row, each in zip(values, resamples, strict=True):
            row[ever.searchsorted(each.selected)] = each.coefficients
        shares = [(values != 0).mean(axis=0), (values > 0).mean(axis=0), (values < 0).mean(axis=0)]
        summary[:, ever] = np.vstack([*shares, np.quantile(values, [0.05, 0.5, 0.95], axis=0)])
    return pd.DataFrame(
        {"coefficient": coefficients, **dict(zip(names, summary, strict=True))}, list(study.feature_ids)
    )
