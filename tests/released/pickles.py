"""Fitted estimators and results, as a user's script pickles them.

``python -m tests.released.pickles FILE`` stores them. Each ``pickles-VERSION.pkl.gz`` was stored by that
release, and is never written again.
"""

import sys
import warnings

import pandas as pd

import q2_robregcc
from q2_robregcc import RobustLogContrast, RobustLogContrastCV, assess, simulate
from q2_robregcc.estimators import from_model
from tests.released import designs
from tests.released.results import make_study


def by_design(family, design):
    study, new = designs.make_study(family, design), designs.make_study(family, design, seed=1)
    fitted = designs.estimator(family, design).fit(**study)
    return {
        "estimator": fitted,
        "assessment": assess(fitted, **study, permutations=19, resamples=2, outer_folds=3),
        "validation": q2_robregcc.validate(fitted, new["X"], new["y"], new["covariates"]),
        "prediction": fitted.predict_table(new["X"], new["covariates"]),
    }


def main():
    warnings.simplefilter("ignore")
    (counts, outcome, covariates, subjects), settings = make_study("counts")
    study = simulate.simulate_study(70, 26)
    table = pd.DataFrame(counts, columns=study.table.columns)
    arguments, settings = (table, outcome, covariates, subjects), settings | {"folds": 3}
    tuned = RobustLogContrastCV(subcompositions=study.subcompositions, **settings).fit(*arguments)
    estimators = {
        "tuned": tuned,
        "restored": from_model(tuned.to_model()),
        "fixed": RobustLogContrast(strength=0.2).fit(*arguments),
    }
    results = {"assessment": assess(tuned, *arguments, permutations=0, resamples=2)}
    if q2_robregcc.__version__ != "0.1.0":
        labels = pd.qcut(outcome, 3, ["low", "middle", "high"]).astype(object)
        classifier = q2_robregcc.RobustLogContrastClassifier(folds=3, rank="genus", taxonomy=study.lineages)
        estimators["classes"] = classifier.fit(table, labels, covariates)
        results["screening"] = q2_robregcc.screen(table, outcome, verbose=False)
        results |= {"gain": results["assessment"].gain, "prediction": tuned.predict_table(table, covariates)}
    if q2_robregcc.__version__ not in ("0.1.0", "0.2.0"):
        results["designs"] = {
            (family, design): by_design(family, design)
            for family in designs.ESTIMATORS
            for design in designs.DESIGNS
        }
    predictions = {name: each.predict(table, covariates) for name, each in estimators.items()}
    stored = {"arguments": arguments, "estimators": estimators, "predictions": predictions, **results}
    pd.to_pickle(stored, sys.argv[1], protocol=4)


if __name__ == "__main__":
    main()
