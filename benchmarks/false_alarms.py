"""How often a study with no outlier gets a flag, and what zero-rich counts and heavy tails do."""

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import centred_log_ratios, zero_rich_study
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.simulate import simulate_study

KINDS = [
    "sparse",
    "dense",
    "no signal",
    "zero-rich",
    "t noise, 5 df",
    "t noise, 3 df",
    "zero-rich, 10% outliers",
]


def replicate(kind: str, samples: int, seed: int) -> dict:
    random, planted = np.random.default_rng(seed + 1), np.zeros(samples, bool)
    study = simulate_study(samples, 100, 0, random_state=seed)
    table, outcome, groups = study.table.to_numpy(), study.truth["outcome"].to_numpy(), None
    if kind == "sparse":
        groups = study.subcompositions
    elif kind == "dense":  # Every feature matters.
        signal = centred_log_ratios(table) @ random.standard_normal(100)
        outcome = signal + signal.std() / 3 * random.standard_normal(samples)
    elif kind == "no signal":
        outcome = random.standard_normal(samples)
    elif kind.startswith("zero-rich"):
        planted[: samples // 10] = kind.endswith("outliers")
        table, outcome = zero_rich_study(samples, 100, planted.sum(), seed)
    else:
        outcome = study.truth["true_mean"].to_numpy() + random.standard_t(int(kind.split()[2]), samples)
    model = RobustLogContrastCV(subcompositions=groups).fit(table, outcome)
    false = np.sum(model.outliers_ & ~planted)
    return {
        "any false flag": false > 0,
        "false flags": false,
        "missed": np.sum(planted & ~model.outliers_),
        "any feature": model.coef_.any(),
        "dense": model.to_model().final_fit == "dense",
    }


def run(kinds: list[str], sizes: list[int], replicates: int, seed: int = 0, jobs: int = 1) -> pd.DataFrame:
    tasks = [
        (kind, size, seed_of(seed, KINDS.index(kind), size, number))
        for kind in kinds
        for size in sizes
        for number in range(replicates)
    ]
    index = pd.MultiIndex.from_tuples([task[:2] for task in tasks], names=["study", "samples"])
    return pd.DataFrame(in_parallel(replicate, tasks, jobs), index).groupby(index.names, sort=False).mean()


def main() -> None:
    given = options(__doc__, 400)
    show(
        "Means per study, at level 0.05",
        run(KINDS, [50, 100, 200], given.replicates, given.seed, given.jobs),
        3,
    )


if __name__ == "__main__":
    main()
