"""The default results that release 0.2.0 pins, computed through public names alone.

``python -m tests.released.defaults FILE`` stores them. ``golden-0.2.0.npz`` was stored by that release, and
is never written again.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess, screen
from q2_robregcc.simulate import simulate_classes, simulate_study
from tests.released.results import ATTRIBUTES, FIELDS, STUDIES, make_study

TESTS = ["coef_interval_", "coef_pvalues_", "coef_qvalues_"]
CLASS_ATTRIBUTES = [
    "coef_",
    "intercept_",
    "covariate_coef_",
    "outliers_",
    "outlier_pvalues_",
    "label_probability_",
    "sample_weights_",
    "strength_",
]
SCREENED = ["error", "baseline_error", "gain", "gain_low", "gain_high", "features", "outliers", "p_value"]


def numeric_fit(study, **more):
    arguments, settings = make_study(study)
    model = RobustLogContrastCV(**settings, **more).fit(*arguments)
    results = {name: getattr(model, name) for name in (*ATTRIBUTES, *TESTS, "unusual_")}
    return results | {"interval": model.predict_interval(arguments[0][:, ::-1], arguments[2])}


def ranked_fit():
    lineages = simulate_study(70, 26).lineages.tolist()
    return numeric_fit("counts", rank="auto", taxonomy=lineages)


def class_study(classes, adjusted=False):
    study = simulate_classes(72, 26, outliers=2, shift=5, random_state=classes, classes=classes)
    if not adjusted:
        return study.table.to_numpy(), study.truth["outcome"].to_numpy(), None, None
    age = pd.DataFrame({"age": np.random.default_rng(7).uniform(20, 70, 72)})
    return study.table.to_numpy(), study.truth["outcome"].to_numpy(), age, np.arange(72) // 2


def class_fit(*design, **settings):
    arguments = class_study(*design)
    model = RobustLogContrastClassifier(**settings).fit(*arguments)
    results = {name: getattr(model, name) for name in (*CLASS_ATTRIBUTES, *TESTS)}
    return results | {"probabilities": model.predict_proba(arguments[0][:, ::-1], arguments[2])}


def assessment(model, arguments, fields):
    result = assess(model, *arguments, permutations=19, resamples=3, outer_folds=3)
    return {name: getattr(result, name) for name in fields if name != "null_ratios"} | {
        "gain": list(vars(result.gain).values()),
        "predicts": result.verdict == "predicts",
        "folds": result.samples["fold"],
    }


def numeric_assessment(study):
    arguments, settings = make_study(study)
    return assessment(RobustLogContrastCV(folds=4, **settings), arguments, FIELDS)


def class_assessment(*design):
    fields = [name for name in FIELDS if name != "predictions"]
    return assessment(RobustLogContrastClassifier(folds=4), class_study(*design), fields)


def screening():
    (table, outcome, covariates, subjects), _ = make_study("counts")
    noise = np.random.default_rng(3).standard_normal((70, 2))
    outcomes = np.column_stack([outcome, np.log(outcome) + 0.5 * noise[:, 0], noise[:, 1]])
    result = screen(table, outcomes, covariates, subjects, verbose=False)
    return {name: result.outcomes[name] for name in SCREENED} | {
        "predicts": result.outcomes["verdict"] == "predicts",
        "coefficients": result.coefficients,
        "predictions": result.predictions,
    }


CASES = {
    **{f"numbers, {study}": partial(numeric_fit, study) for study in STUDIES},
    "numbers, rank": ranked_fit,
    "two classes": partial(class_fit, 2),
    "three classes": partial(class_fit, 3),
    "two classes, adjusted": partial(class_fit, 2, True),
    "three classes, not robust": partial(class_fit, 3, True, robust=False),
    **{f"assessment, {study}": partial(numeric_assessment, study) for study in ("sparse", "counts")},
    "assessment, two classes": partial(class_assessment, 2, True),
    "assessment, three classes": partial(class_assessment, 3),
    "screen": screening,
}


def main():
    warnings.simplefilter("ignore")
    stored = {
        f"{case}/{name}": np.asarray(value, float)
        for case, compute in CASES.items()
        for name, value in compute().items()
    }
    np.savez_compressed(sys.argv[1], **stored)


if __name__ == "__main__":
    main()
