"""Signatures of five and ten taxa: held-out AUC and error, with true and with faulty outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.classes import DISEASES, disease_study, flipped
from benchmarks.harness import in_parallel, lasso_cv, options, show
from benchmarks.studies import OUTCOMES, centred_log_ratios, real_study, swap_extremes
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV
from q2_robregcc.families.settings import BRIEF
from q2_robregcc.study.request import Request

SIZES = (5, 10)
RECIPES = ("true", "faulty", "faulty, not robust")


def linear_predictors(
    estimator, counts: np.ndarray, outcome: np.ndarray, new: np.ndarray, recipe: str
) -> dict:
    """By size, from one full fit: the same as a fit with each ``max_features``, but sooner."""
    family = estimator._family
    settings = replace(family.settings.read(estimator.get_params()), shortcuts=BRIEF)
    settings = settings.non_robust() if recipe == RECIPES[2] else settings
    study = family.read(Request(counts, outcome), settings)
    full = family.fit(study, settings)
    fits = zip([*map(str, SIZES), "all"], [*family.shorten(study, full, settings, SIZES), full], strict=True)
    return {size: fit.predictor.linear(new, np.empty((len(new), 0))).ravel() for size, fit in fits}


def areas(name: str, recipe: str, seed: int) -> pd.Series:
    (counts, labels), found = disease_study(name), []
    for fold in range(5):
        test = np.argsort(np.argsort(labels, kind="stable")) % 5 == fold
        given = labels[~test] if recipe == "true" else flipped(counts[~test], labels[~test])
        estimator = RobustLogContrastClassifier(random_state=seed)
        scores = linear_predictors(estimator, counts[~test], given, counts[test], recipe)
        found.append({size: roc_auc_score(labels[test], values) for size, values in scores.items()})
    return pd.DataFrame(found).mean()


def errors(name: str, recipe: str, seed: int) -> pd.Series:
    """Mean absolute errors by size, and LassoCV's for the true outcomes."""
    table, outcome, _ = real_study(name)
    counts, ratios, found = table.to_numpy(), centred_log_ratios(table.to_numpy()), []
    for fold in range(5):
        test = np.arange(outcome.size) % 5 == fold
        given = swap_extremes(outcome[~test], 0 if recipe == "true" else round(0.05 * np.sum(~test)))
        estimator = RobustLogContrastCV(random_state=seed)
        values = linear_predictors(estimator, counts[~test], given, counts[test], recipe)
        if recipe == "true":
            values["LassoCV"] = lasso_cv().fit(ratios[~test], given).predict(ratios[test])
        found.append(pd.DataFrame(values).sub(outcome[test], axis=0).abs())
    return pd.concat(found).mean()


def measured(function, names, seed: int, jobs: int) -> pd.DataFrame:
    """Studies × (recipe, size)."""
    tasks = [(name, recipe, seed) for name in names for recipe in RECIPES]
    rows = pd.concat(dict(zip([task[:2] for task in tasks], in_parallel(function, tasks, jobs), strict=True)))
    return rows.unstack([1, 2]).loc[list(names)]


def main() -> None:
    given = options(__doc__, 1)
    table = measured(areas, DISEASES, given.seed, given.jobs)
    table.loc["mean"] = table.mean()
    show(
        "Held-out AUC (targets: true ≥ 0.785 with 5 taxa, ≥ 0.81 with 10; faulty above not robust)", table, 3
    )
    table = measured(errors, OUTCOMES, given.seed, given.jobs)
    lasso = table.pop(("true", "LassoCV"))
    table = table.div(lasso, axis=0)
    table.loc["mean"] = table.mean()
    show(
        "Error ÷ LassoCV's on true outcomes (targets: true ≤ 1.12 with 10; faulty below not robust)", table, 3
    )


if __name__ == "__main__":
    main()
