"""Held-out error beside LassoCV's, with true and swapped labels, and the flags over fold seeds."""

from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, lasso_cv, options, show
from benchmarks.studies import OUTCOMES, centred_log_ratios, real_study, swap_extremes
from q2_robregcc import RobustLogContrastCV


def held_out_errors(
    counts: np.ndarray,
    outcome: np.ndarray,
    swapped: bool,
    seed: int,
    noise: str = "auto",
    shape: str = "linear",
) -> np.ndarray:
    """Ours and LassoCV's mean absolute error, with sample i in fold i mod 5."""
    ratios, predictions = centred_log_ratios(counts), np.empty((2, outcome.size))
    for fold in range(5):
        test = np.arange(outcome.size) % 5 == fold
        labels = swap_extremes(outcome[~test], round(0.05 * np.sum(~test)) if swapped else 0)
        predictions[0, test] = (
            RobustLogContrastCV(random_state=seed, noise=noise, shape=shape)
            .fit(counts[~test], labels)
            .predict(counts[test])
        )
        predictions[1, test] = lasso_cv().fit(ratios[~test], labels).predict(ratios[test])
    return np.abs(predictions - outcome).mean(axis=1)


def one_study(counts: np.ndarray, outcome: np.ndarray, seeds: range) -> dict:
    true, swapped = (held_out_errors(counts, outcome, swap, seeds[0]) for swap in (False, True))
    normal = [held_out_errors(counts, outcome, swap, seeds[0], "normal")[0] for swap in (False, True)]
    models = [RobustLogContrastCV(random_state=seed).fit(counts, outcome) for seed in seeds]
    flags = [model.outliers_ for model in models]
    agreement = [(a & b).sum() / (a | b).sum() if (a | b).any() else 1.0 for a, b in combinations(flags, 2)]
    return {
        "ours": true[0],
        "LassoCV": true[1],
        "ratio": true[0] / true[1],
        "ours, swapped": swapped[0],
        "LassoCV, swapped": swapped[1],
        "ratio, swapped": swapped[0] / swapped[1],
        "auto ÷ normal": true[0] / normal[0],
        "auto ÷ normal, swapped": swapped[0] / normal[1],
        "unusual": models[0].unusual_.sum(),
        "flagged": np.mean([flagged.sum() for flagged in flags]),
        "Jaccard": np.mean(agreement),
        "features": np.count_nonzero(models[0].coef_),
    }


def main() -> None:
    given = options(__doc__, 10)
    seeds = range(given.seed, given.seed + given.replicates)
    tasks = [(table.to_numpy(), outcome, seeds) for table, outcome, _ in map(real_study, OUTCOMES)]
    table = pd.DataFrame(in_parallel(one_study, tasks, given.jobs), list(OUTCOMES))
    show("Held-out mean absolute error", table, 3)
    print(f"Geometric mean of the ratios: {np.exp(np.log(table['ratio']).mean()):.3f}")
    print(f"Worst auto ÷ normal: {table.filter(like='÷').to_numpy().max():.3f} (target ≤ 1.02)")


if __name__ == "__main__":
    main()
