"""The results that release 0.1.0 pins, computed through public names alone.

``python -m tests.released.results FILE`` stores them. ``golden-0.1.0.npz`` was stored by that release, and
is never written again.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

from q2_robregcc import RobustLogContrast, RobustLogContrastCV, assess
from q2_robregcc.simulate import simulate_study

PROCEDURES = list(
    product(["adaptive", "hard-ridge", "elastic-net", "non-robust"], ["calibrated", "two-stage", "none"])
)
STUDIES = ["sparse", "dense", "counts"]
ESTIMATORS = {"cv": RobustLogContrastCV, "fit": RobustLogContrast}
ATTRIBUTES = [
    "coef_",
    "intercept_",
    "covariate_coef_",
    "penalized_coef_",
    "mean_shift_",
    "strength_",
    "outliers_",
    "outlier_pvalues_",
    "residuals_",
    "scale_",
    "high_leverage_",
]
FIELDS = [
    "error",
    "baseline_error",
    "nonrobust_error",
    "robust_r2",
    "baseline_robust_r2",
    "nonrobust_robust_r2",
    "rcv_statistic",
    "nonrobust_rcv_statistic",
    "p_value",
    "null_ratios",
    "predictions",
    "outlier_frequency",
    "selection_frequency",
]


def make_study(name):
    """The arguments of ``fit``, and the settings that go with them."""
    simulation = simulate_study(70, 26, outliers=4, shift=10, random_state=STUDIES.index(name))
    random = np.random.default_rng(7)
    table, outcome = simulation.table.to_numpy(), simulation.truth["outcome"].to_numpy()
    if name == "sparse":
        return (table, outcome, None, None), {"subcompositions": simulation.subcompositions}
    if name == "dense":
        weights = random.standard_normal(26)
        return (table, outcome + np.log(table) @ (weights - weights.mean()), None, None), {}
    counts = random.poisson(400 * table / table.sum(axis=1, keepdims=True)).astype(float)
    covariates = pd.DataFrame({"age": random.uniform(20, 70, 70), "diet": ["vegan", "omnivore"] * 35})
    outcome = np.exp((outcome + 0.05 * covariates["age"].to_numpy()) / 5)
    return (counts, outcome, covariates, np.arange(70) // 2), {"log_outcome": True}


def fit_results(study, estimator, penalty, refit, **more):
    arguments, settings = make_study(study)
    model = ESTIMATORS[estimator](penalty, refit=refit, **settings, **more).fit(*arguments)
    results = {name: getattr(model, name) for name in ATTRIBUTES}
    # Reversed columns make new compositions, with the same covariates.
    return results | {"predict": model.predict(arguments[0][:, ::-1], arguments[2])}


def assess_results(study, penalty, refit, **more):
    arguments, settings = make_study(study)
    model = RobustLogContrastCV(penalty, refit=refit, **({"folds": 3} | settings | more))
    result = assess(model, *arguments, permutations=2, resamples=2, outer_folds=3)
    return {name: getattr(result, name) for name in FIELDS}


FITS = [(study, kind, *procedure) for study in STUDIES for kind in ESTIMATORS for procedure in PROCEDURES]
ASSESSMENTS = [(study, *procedure) for study in ("sparse", "counts") for procedure in PROCEDURES]


def main():
    warnings.simplefilter("ignore")
    stored = {}
    for compute, cases in ((fit_results, FITS), (assess_results, ASSESSMENTS)):
        for case in cases:
            values = {name: np.ravel(value).astype(float) for name, value in compute(*case).items()}
            stored["/".join(case)] = np.concatenate(list(values.values()))
            stored["/".join([*case, "sizes"])] = np.array([value.size for value in values.values()])
    np.savez_compressed(sys.argv[1], **stored)


if __name__ == "__main__":
    main()
