"""Held-out accuracy against the number of taxa, from which users pick the size of a signature."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from q2_robregcc.evaluation.ranks import choose_rank
from q2_robregcc.evaluation.tasks import Tasks
from q2_robregcc.families.base import Family, HeldOut
from q2_robregcc.families.settings import Settings
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.study import Study

_SIZES = (2, 3, 5, 10, 20)


def accuracy_by_size(
    family: Family, study: Study, settings: Settings, folds: np.ndarray, tasks: Tasks
) -> pd.DataFrame:
    """A row per ``size``, and last the unlimited model, whose size is NaN. Each fold is one task.

    ``taxa`` is the mean number that the folds' models use. ``error`` and ``baseline_error`` are mean losses,
    and the other columns are the family's headline measures.
    """
    sizes = sorted({*_SIZES, settings.max_features or _SIZES[0]})
    unlimited = replace(settings.for_prediction(), max_features=None, brief=True)
    tests = [folds == fold for fold in range(folds.max() + 1)]
    parts = tasks.map(partial(_hold_out, family, study, unlimited, sizes), tests)
    widths, taxa, predictions, losses = zip(*parts, strict=True)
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


def _hold_out(
    family: Family, study: Study, settings: Settings, sizes: list[int], test: np.ndarray
) -> tuple[int, list[int], np.ndarray, np.ndarray]:
    """The number of modelled features, each model's, and their and the baseline's predictions and losses."""
    training = choose_rank(study.subset(~test), settings)
    testing = study.subset(test).at_rank(training.rank)
    with one_blas_thread():
        full = family.fit(training, settings)
        fits = [*family.shorten(training, full, settings, sizes), full]
        predictions = [*(fit.predict(testing) for fit in fits), family.null(training).predict(testing)]
        losses = [family.losses(training, testing, each) for each in predictions]
    taxa = [int(np.count_nonzero(fit.predictor.weights)) for fit in fits]
    return full.design.p, taxa, np.array(predictions), np.array(losses)
