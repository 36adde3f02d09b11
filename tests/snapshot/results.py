"""A few results of every family, to show that other versions of the libraries give the same numbers.

They are no independent truth. After a change that is meant to move them, write them again with
``python -m tests.snapshot.results``, and say why in the commit.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV, assess

FILE = Path(__file__).with_name("results.json")
ESTIMATORS = {
    "numbers": RobustLogContrastCV,
    "classes": RobustLogContrastClassifier,
    "survival": RobustLogContrastCox,
}


def make_study(family, seed=0):
    """F0 and F1 raise the outcome, F2 and F3 lower it, and the first sample's outcome is wrong."""
    random = np.random.default_rng(seed)
    logs = random.standard_normal((96, 16))
    age = random.standard_normal(96)
    shares = np.exp(logs - np.linspace(0, 4, 16))
    counts = random.poisson(1500 * shares / shares.sum(axis=1, keepdims=True))
    ids = [f"S{seed}-{row}" for row in range(96)]
    latent = logs[:, :4] @ [1, 0.7, -1, -0.7] + 0.5 * age + 0.7 * random.standard_normal(96)
    latent[0] = -4 * np.sign(latent[0])
    records = {"time": np.ceil(100 * np.exp(-np.maximum(latent, -1.5))), "event": 1 * (latent > -1.5)}
    outcomes = {
        "numbers": pd.Series(latent, ids, name="y"),
        "classes": pd.Series(np.where(latent > 0, "sick", "healthy"), ids, name="y"),
        "survival": pd.DataFrame(records, ids),
    }
    table = pd.DataFrame(counts, ids, [f"F{column}" for column in range(16)])
    return table, outcomes[family], pd.DataFrame({"age": age}, ids)


def fitted(family, **settings):
    groups = np.arange(96) // 2 if settings.get("within") else None
    model = ESTIMATORS[family](folds=4, **settings).fit(*make_study(family), groups=groups)
    table, _, covariates = make_study(family, seed=1)
    predict = model.predict_proba if family == "classes" else model.predict
    return {
        "coefficients": model.coef_,
        "p_values": model.coef_pvalues_,
        "marginal_effects": model.marginal_effects_,
        "outliers": np.flatnonzero(model.outliers_),
        "predictions": predict(table, covariates)[:3],
    }


def assessed(family):
    estimator = ESTIMATORS[family](folds=4)
    result = assess(estimator, *make_study(family), permutations=39, resamples=2, outer_folds=3)
    return {
        "errors": [result.error, result.baseline_error, result.nonrobust_error],
        "gain": [result.gain.value, result.gain.low, result.gain.high],
        "p_value": [result.p_value],
    }


CASES = {
    **{f"{family}": partial(fitted, family) for family in ESTIMATORS},
    **{f"{family}, within": partial(fitted, family, within=True) for family in ESTIMATORS},
    **{f"{family}, assessed": partial(assessed, family) for family in ESTIMATORS},
    "numbers, as published": partial(fitted, "numbers", refit="two-stage", pseudocount=0.5),
    "numbers, hard-ridge": partial(fitted, "numbers", penalty="hard-ridge", refit="none", pseudocount=0.5),
    "classes, curves": partial(fitted, "classes", shape="curves"),
    "classes, signature": partial(fitted, "classes", max_features=3),
}


def computed(case):
    return {
        f"{case}: {name}": np.ravel(values).astype(float).round(7).tolist()
        for name, values in CASES[case]().items()
    }


def main():
    warnings.simplefilter("ignore")
    lines = [f'"{name}": {json.dumps(values)}' for case in CASES for name, values in computed(case).items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
