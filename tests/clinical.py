"""Studies with a planted covariate, and statsmodels' fits of them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox


def planted_covariate(
    kind: str, ratio: float, share: float, seed: int, signal: float = 1.0, samples: int = 200
) -> tuple[np.ndarray, pd.DataFrame]:
    """A table of 30 taxa, of which four give a true ``score`` with an SD of ``signal``, and the records.

    The ``exposed`` have that ``ratio`` of hazards or odds. A third of the times are censored. The kind
    ``matched`` has one case in each ``set`` of four.
    """
    random = np.random.default_rng(seed)
    logs = random.normal(size=(samples, 30))
    score, exposed = signal * logs[:, :4] @ [0.5, -0.5, 0.5, -0.5], 1.0 * (random.random(samples) < share)
    linear, sets = score + np.log(ratio) * (exposed - share), np.arange(samples) // 4
    records = pd.DataFrame({"score": score, "exposed": exposed, "set": sets})
    if kind == "Cox":
        times, ends = random.exponential(np.exp(-linear)), random.exponential(2.3, samples)
        records = records.assign(time=np.minimum(times, ends), event=1 * (times <= ends))
    elif kind == "logistic":
        records["case"] = 1 * (random.random(samples) < expit(linear))
    else:
        drawn = pd.Series(linear + random.gumbel(size=samples))
        records["case"] = 1 * (drawn == drawn.groupby(sets).transform("max"))
    return np.rint(1000 * np.exp(logs)), records


def our_interval(kind: str, table: np.ndarray, records: pd.DataFrame) -> np.ndarray:
    """The log ratio and its interval, as the report has them."""
    if kind == "Cox":
        model = RobustLogContrastCox(folds=5).fit(table, records[["time", "event"]], records[["exposed"]])
    else:
        groups = records["set"] if kind == "matched" else None
        model = RobustLogContrastClassifier(folds=5, within=kind == "matched")
        model.fit(table, records["case"], records[["exposed"]], groups)
    return (
        model.to_model().tables["covariates"].loc["exposed", ["debiased", "lower", "upper"]].to_numpy(float)
    )


def peer_interval(kind: str, records: pd.DataFrame) -> np.ndarray:
    """The same from statsmodels, which is told the taxa's true score."""
    from statsmodels.discrete.conditional_models import ConditionalLogit
    from statsmodels.duration.hazard_regression import PHReg
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    columns = records[["exposed", "score"] if records["score"].any() else ["exposed"]].to_numpy()
    if kind == "Cox":
        fit = PHReg(records["time"].to_numpy(), columns, records["event"].to_numpy(), ties="efron").fit()
    elif kind == "logistic":
        fit = GLM(records["case"].to_numpy(), np.c_[columns, np.ones(len(columns))], Binomial()).fit()
    else:
        fit = ConditionalLogit(records["case"].to_numpy(), columns, groups=records["set"].to_numpy()).fit(
            disp=0
        )
    return np.r_[fit.params[0], fit.conf_int()[0]]
