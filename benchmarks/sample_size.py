"""How many samples it takes to see a signal, and to name its taxa: six are planted among 232 gut species."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from sklearn.metrics import roc_auc_score

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import whole_table
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.verdict import SLIGHT_GAIN

SIGNALS = [("R²", 0.2), ("R²", 0.5), ("R²", 0.8), ("AUC", 0.9)]
SIZES = (30, 60, 120, 240)


@cache
def whole_crc() -> np.ndarray:
    """The features seen in 10% of its samples."""
    table = whole_table("crc")
    return table.loc[:, (table > 0).mean() >= 0.1].to_numpy(float)


def labels_with_area(signal: np.ndarray, area: float, random: np.random.Generator) -> np.ndarray:
    noise = random.logistic(size=signal.size)
    scale = brentq(lambda scale: roc_auc_score(scale * signal + noise > 0, signal) - area, 0, 50, xtol=0.01)
    return scale * signal + noise > 0


def replicate(measure: str, size: float, samples: int, seed: int) -> dict:
    """The gain must be clear, as for the verdict `predicts`. Its permutation test is skipped, for time."""
    random, table = np.random.default_rng(seed), whole_crc()
    planted = random.choice(np.flatnonzero((table > 0).mean(axis=0) >= 0.3), 6, replace=False)
    signal = np.log(np.maximum(table[:, planted], table[table > 0].min() / 2)) @ np.tile([1.0, -1.0], 3)
    signal = (signal - np.median(signal)) / signal.std()
    if measure == "AUC":
        model, outcome = RobustLogContrastClassifier(), labels_with_area(signal, size, random)
    else:
        model, outcome = (
            RobustLogContrastCV(),
            signal + np.sqrt(1 / size - 1) * random.standard_normal(signal.size),
        )
    rows = random.permutation(signal.size)[:samples]
    gain = assess(model, table[rows], outcome[rows], permutations=0, resamples=0).gain
    return {
        "clear gain": gain.is_clear and gain.value >= SLIGHT_GAIN,
        "taxa named, of 6": np.sum(model.fit(table[rows], outcome[rows]).coef_qvalues_[planted] <= RATE),
    }


def main() -> None:
    given = options(__doc__, 20)
    tasks = [
        (*signal, samples, seed_of(given.seed, place, samples, number))
        for place, signal in enumerate(SIGNALS)
        for samples in SIZES
        for number in range(given.replicates)
    ]
    index = pd.MultiIndex.from_tuples([task[:3] for task in tasks], names=["signal", "size", "samples"])
    results = pd.DataFrame(in_parallel(replicate, tasks, given.jobs), index)
    show(f"Means of {given.replicates} studies", results.groupby(index.names).mean().unstack())


if __name__ == "__main__":
    main()
