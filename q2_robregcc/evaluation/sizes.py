"""Held-out accuracy against the number of taxa, from which users pick the size of a signature."""

import numpy as np
import pandas as pd

from q2_robregcc.families.base import Family, Fit, HeldOut
from q2_robregcc.families.settings import Settings
from q2_robregcc.study import Study

_SIZES = (2, 3, 5, 10, 20)


def _sizes(settings: Settings) -> list[int]:
    return sorted({*_SIZES, settings.max_features or _SIZES[0]})


def accuracy_by_size(family: Family, study: Study, settings: Settings, split: HeldOut) -> pd.DataFrame:
    """A row per ``size``, and last the unlimited model, whose size is NaN.

    The ``split``'s extras are those of ``at_each_size``. ``taxa`` is the mean number that the folds' models
    use. ``error`` and ``baseline_error`` are mean losses, and the rest are the family's headline measures.
    """
    sizes, folds = _sizes(settings), split.folds
    widths, taxa, predictions, losses = zip(*split.extras, strict=True)
    order = np.argsort(np.argsort(folds, kind="stable"))
    (*predicted, baseline), (*lost, baseline_lost) = (
        np.concatenate(each, axis=1)[:, order] for each in (predictions, losses)
    )
    rows = []
    for size, used, values, own in zip([*sizes, np.nan], np.mean(taxa, axis=0), predicted, lost, strict=True):
        if size >= max(widths):
            continue
        three = np.array([own, baseline_lost, baseline_lost])
        held_out = HeldOut(folds, values, baseline, three, [np.nan], True, [])
        errors = {"error": own.mean(), "baseline_error": baseline_lost.mean()}
        rows.append(
            {"size": size, "taxa": used, **errors, **family.score(study, held_out, held_out).headline}
        )
    return pd.DataFrame(rows, dtype=float)


def at_each_size(
    family: Family, settings: Settings, training: Study, testing: Study, fit: Fit
) -> tuple[int, list[int], np.ndarray, np.ndarray]:
    """The number of modelled features, each model's, and their and the baseline's predictions and losses."""
    full = fit.full or fit
    fits = [*family.shorten(training, full, settings.for_prediction(), _sizes(settings)), full]
    predictions = [*(each.predict(testing) for each in fits), family.null(training).predict(testing)]
    losses = [family.losses(training, testing, each) for each in predictions]
    taxa = [int(np.count_nonzero(each.predictor.weights)) for each in fits]
    return full.design.p, taxa, np.array(predictions), np.array(losses)
