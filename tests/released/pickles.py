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
from tests.released.results import make_study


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
    predictions = {name: each.predict(table, covariates) for name, each in estimators.items()}
    stored = {"arguments": arguments, "estimators": estimators, "predictions": predictions, **results}
    pd.to_pickle(stored, sys.argv[1], protocol=4)


if __name__ == "__main__":
    main()
