"""False and missed flags under normal, heavy-tailed and skewed noise, and on real metabolites."""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import centred_log_ratios, data_file, zero_rich_study
from q2_robregcc import RobustLogContrast
from q2_robregcc.simulate import simulate_study

# Each kind of study, and the most of them that may get a false flag.
TARGETS = {
    "sparse": 0.07,
    "dense": 0.07,
    "no signal": 0.07,
    "zero-rich": 0.07,
    "t noise, 5 df": 0.15,
    "t noise, 3 df": 0.25,
    "zero-rich, 10% outliers": np.nan,
    "lognormal noise": 0.12,
    "gamma noise": 0.12,
    "one outlier at 6 SDs": np.nan,
}
KINDS = list(TARGETS)
NOISES = {
    "t noise, 5 df": stats.t(5),
    "t noise, 3 df": stats.t(3),
    "lognormal noise": stats.lognorm(1),
    "gamma noise": stats.gamma(2),
}
LEAST_MEASURED = 80  # samples, for a metabolite to take part


def flags(table: np.ndarray, outcome: np.ndarray, groups=None, subjects=None) -> dict[str, np.ndarray]:
    """Under each ``noise``. They are `RobustLogContrastCV`'s too, whose R-CV does not bear on them."""
    model = RobustLogContrast(subcompositions=groups).fit(table, outcome, groups=subjects)
    return {"auto": model.outliers_, "normal": model.outliers_ | model.unusual_}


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
    elif kind in NOISES:
        outcome = study.truth["true_mean"].to_numpy() + NOISES[kind].rvs(samples, random_state=random)
    else:
        planted[0] = True
        outcome = study.truth["true_mean"].to_numpy() + random.standard_normal(samples) + 6 * planted
    flagged = flags(table, outcome, groups)
    found = {noise: each[planted].mean() if planted.any() else np.nan for noise, each in flagged.items()}
    return {
        "any false flag": flagged["auto"][~planted].any(),
        "target": TARGETS[kind],
        "noise=normal": flagged["normal"][~planted].any(),
        "found": found["auto"],
        "found, noise=normal": found["normal"],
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


def metabolite(table: np.ndarray, outcome: np.ndarray, subjects: np.ndarray | None, seed: int) -> dict:
    """The share flagged as measured, and the share found of three logs moved by 10 of their robust SDs."""
    random, logs = np.random.default_rng(seed), np.log(outcome)
    moved = random.choice(outcome.size, 3, replace=False)
    logs[moved] += 10 * stats.median_abs_deviation(logs, scale="normal") * random.choice([-1, 1], 3)
    raw, logged = (flags(table, values, subjects=subjects) for values in (outcome, logs))
    return {
        (measure, noise): share
        for noise in raw
        for measure, share in (
            ("raw: flagged", raw[noise].mean()),
            ("logged: found", logged[noise][moved].mean()),
        )
    }


def run_metabolites(most: int, by_subject: bool, seed: int = 0, jobs: int = 1) -> pd.DataFrame:
    """Means over a random choice of the metabolites of Poyet et al. 2019."""
    table, outcomes, metadata = (
        pd.read_csv(data_file(f"metabolites-poyet/{name}.tsv"), sep="\t", index_col=0)
        for name in ("table", "outcomes", "metadata")
    )
    measured = outcomes.columns[(outcomes > 0).sum() >= LEAST_MEASURED]
    tasks = []
    for number, name in enumerate(np.random.default_rng(seed).permutation(measured)[:most]):
        outcome = outcomes.loc[outcomes[name] > 0, name]
        subjects = metadata.loc[outcome.index, "Subject"].to_numpy() if by_subject else None
        tasks.append((table[outcome.index].T.to_numpy(), outcome.to_numpy(), subjects, seed_of(seed, number)))
    means = pd.DataFrame(in_parallel(metabolite, tasks, jobs)).mean()
    targets = {"raw: flagged": "at most 0.015", "logged: found": "at least 0.85"}
    rows = [(means[row, "auto"], target, means[row, "normal"]) for row, target in targets.items()]
    return pd.DataFrame(rows, list(targets), ["share", "target", "noise=normal"])


def main() -> None:
    given = options(__doc__, 200)
    table = run(KINDS, [50, 100, 200], given.replicates, given.seed, given.jobs)
    table.loc[[(kind, 50) for kind in NOISES], "target"] = np.nan  # These targets are for 100 and 200.
    show("Shares of the studies, and of the planted outliers, at level 0.05", table, 3)
    for by_subject in (True, False):
        title = f"metabolites-poyet, {'with' if by_subject else 'without'} its subjects"
        show(title, run_metabolites(given.replicates, by_subject, given.seed, given.jobs), 3)


if __name__ == "__main__":
    main()
