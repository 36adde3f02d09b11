import numpy as np
import pandas as pd
import pytest

from q2_robregcc.model import Assessment, Model
from q2_robregcc.notices import Notice
from q2_robregcc.records.model_parts import SolutionPath
from q2_robregcc.records.performance import Compared
from q2_robregcc.records.verdict import Check, Gain
from q2_robregcc.stats.measures import Estimate
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.table.abundances import TableCoding


@pytest.fixture(scope="session")
def make_model():
    """A model that no solver made, with the given IDs, and ``number`` wherever a float is free."""

    def make(ids=("001", "NA"), number=0.1):
        ids = list(ids)
        text = ids[0]
        features = {"label": ids, "lineage": "", "group": text, "modelled": True}
        samples = {
            **dict.fromkeys(["observed", "fitted", "residual", "mean_shift"], number),
            "outlier": np.arange(len(ids)) == 0,
            **{"p_value": 1 / 3, "standardized": number, "high_leverage": False},
            **{"possible_swap": ids[::-1], "balance": np.nan},
        }
        steps = {"strength": [1, 0.5], "lambda": number, "converged": [True, False]}
        entries = pd.DataFrame({"step": 1, "id": ids, "value": number})
        coding = CovariateCoding(("diet",), {"diet": ("a", text)})
        return Model(
            version="0.1.0",
            settings={"penalty": "adaptive", "strength": None, "reference_levels": {"diet": text}},
            outcome=text,
            sampling=Sampling(np.arange(len(ids)), pd.Series(ids, ids, name=text), within=True),
            constraint="order",
            table_coding=TableCoding(0.5, "counts", 1000.0),
            covariate_coding=coding,
            intercept=1 / 7,
            covariate_coefficients=dict.fromkeys(coding.names, 1e-300),
            final_fit="sparse",
            scale=number,
            cutoff=None,
            r_squared=number,
            converged=False,
            features=pd.DataFrame({**features, "coefficient": 0.1 + 0.2, "penalized": number}, ids),
            samples=pd.DataFrame(samples, ids),
            path=SolutionPath(
                pd.DataFrame({**steps, "cv_error": np.nan, "cv_se": np.nan}),
                entries,
                entries[:0],
                1,
                None,
                None,
            ),
            notices=(Notice("odd", text, count=1), Notice("left-out", "Left out 1 sample.", "routine")),
            family="numeric",
            tuning="criterion",
        )

    return make


@pytest.fixture(scope="session")
def make_assessment():
    def make(ids=("001", "NA"), number=0.1):
        errors = ["error", "baseline_error", "nonrobust_error", "rcv_statistic", "nonrobust_rcv_statistic"]
        scores = ["robust_r2", "baseline_robust_r2", "nonrobust_robust_r2", "p_value"]
        samples = ["observed", "prediction", "baseline", "nonrobust", "fold", "outlier_frequency"]
        frequencies = [f"{kind}_frequency" for kind in ("selection", "positive", "negative")]
        return Assessment(
            version="0.1.0",
            settings={"folds": 10, "permutations": 99},
            outcome=ids[0],
            sampling=Sampling(np.arange(0), pd.Series([], [], object, "host"), counted_subjects=2),
            gain_over_covariates=Gain(number, -1.0, 1.0, number),
            splits=5,
            checks=(Check("column", ids[0], 3, Gain(0.0, -1.0, 1.0, 0.0)),),
            tested_ratio=number,
            auc=Compared(Estimate(number, 0.0, 1.0), Estimate(0.5), Estimate(number)),
            family="numeric",
            tuning="cross-validation",
            covariates=tuple(ids),
            **{name: number / place for place, name in enumerate(errors + scores, 1)},
            null_ratios=(number, 1.0),
            samples=pd.DataFrame(number, list(ids), samples),
            features=pd.DataFrame(number, list(ids), ["coefficient", *frequencies, "low", "median", "high"]),
            notices=(),
        )

    return make
