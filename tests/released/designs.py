"""What release 0.3.0 pins beyond ``defaults``: survival, curves, signatures, pairs, cohorts and verdicts.

All is computed through public names alone. ``python -m tests.released.designs FILE`` stores it, with the
cases of ``defaults``. ``golden-0.3.0.npz`` was stored by that release, and is never written again.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from q2_robregcc import (
    RobustLogContrastClassifier,
    RobustLogContrastCox,
    RobustLogContrastCV,
    assess,
    validate,
)
from tests.released import defaults

ESTIMATORS = {
    "numbers": RobustLogContrastCV,
    "classes": RobustLogContrastClassifier,
    "survival": RobustLogContrastCox,
}
DESIGNS = {
    "plain": {},
    "curves": {"shape": "curves"},
    "signature": {"max_features": 3},
    "pairs": {"within": True},
    "cohorts": {},
}
VERDICTS = ["predicts", "slight", "no-evidence", "untested", "confounded"]
ATTRIBUTES = [
    "coef_",
    "intercept_",
    "covariate_coef_",
    "outliers_",
    "outlier_pvalues_",
    "strength_",
    *defaults.TESTS,
    "marginal_effects_",
    "marginal_pvalues_",
    "marginal_qvalues_",
]
MEASURES = {
    "numbers": ["error", "baseline_error", "gain"],
    "classes": ["auc", "sensitivity", "specificity", "error", "baseline_error", "gain"],
    "survival": ["concordance", "calibration_slope", "error", "baseline_error", "gain"],
}


def make_study(family, design, seed=0, signal=1.0):
    """The arguments of ``fit`` by name. F0 and F1 raise the outcome, F2 and F3 lower it, and S0 is wrong."""
    random = np.random.default_rng(seed)
    logs, age = random.standard_normal((96, 16)), random.standard_normal(96)
    shares = np.exp(logs - np.linspace(0, 4, 16))
    counts = random.poisson(1500 * shares / shares.sum(axis=1, keepdims=True))
    ids = [f"S{seed}-{row}" for row in range(96)]
    latent = signal * logs[:, :4] @ [1, 0.7, -1, -0.7] + 0.5 * age + 0.7 * random.standard_normal(96)
    latent[0] = -4 * np.sign(latent[0])
    outcomes = {
        "numbers": pd.Series(latent, ids, name="y"),
        "classes": pd.Series(np.where(latent > 0, "sick", "healthy"), ids, name="y"),
        "survival": pd.DataFrame(
            {"time": np.ceil(100 * np.exp(-np.maximum(latent, -1.5))), "event": 1 * (latent > -1.5)}, ids
        ),
    }
    return {
        "X": pd.DataFrame(counts, ids, [f"F{j}" for j in range(16)]),
        "y": outcomes[family],
        "covariates": pd.DataFrame({"age": age}, ids),
        "groups": pd.Series(np.arange(96) // 2, ids, name="subject") if design == "pairs" else None,
        "cohorts": pd.Series(np.arange(96) % 3, ids, name="site") if design == "cohorts" else None,
    }


def estimator(family, design):
    return ESTIMATORS[family](folds=4, **DESIGNS[design])


def fit(family, design):
    model = estimator(family, design).fit(**make_study(family, design))
    new = make_study(family, design, seed=1)
    predict = model.predict_proba if family == "classes" else model.predict
    measures = validate(model, new["X"], new["y"], new["covariates"]).measures
    results = {name: getattr(model, name) for name in ATTRIBUTES}
    if family == "survival":
        results["survival"] = model.predict_survival(new["X"], [50, 200], new["covariates"])
    return results | {
        "predictions": predict(new["X"], new["covariates"]),
        "validation": measures.loc[MEASURES[family]],
        "covariates": model.to_model().tables["covariates"][["debiased", "lower", "upper", "p_value"]],
    }


def assessment(family, design, signal=1.0):
    study = make_study(family, design, signal=signal)
    result = assess(estimator(family, design), **study, permutations=39, resamples=2, outer_folds=3)
    return {
        "verdict": VERDICTS.index(result.verdict),
        "gain": list(vars(result.gain).values()),
        "errors": [result.error, result.baseline_error, result.nonrobust_error],
        "p_value": result.p_value,
        "ratios": [result.tested_ratio, *result.null_ratios],
        "folds": result.samples["fold"],
        "selection_frequency": result.selection_frequency,
    }


CASES = {
    **{
        f"{family} by design, {design}, {compute.__name__}": partial(compute, family, design)
        for family in ESTIMATORS
        for design in DESIGNS
        for compute in (fit, assessment)
    },
    **{f"{family} by design, no signal": partial(assessment, family, "plain", 0.0) for family in ESTIMATORS},
}


def main():
    warnings.simplefilter("ignore")
    stored = {
        f"{case}/{name}": np.asarray(value, float)
        for case, compute in (defaults.CASES | CASES).items()
        for name, value in compute().items()
    }
    np.savez_compressed(sys.argv[1], **stored)


if __name__ == "__main__":
    main()
