"""The paper's 34 simulation cells, beside its published tables."""

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import data_file
from q2_robregcc import RobustLogContrast, RobustLogContrastCV
from q2_robregcc.simulate import simulate_study

CELL = ["shift", "leveraged", "features", "outliers"]
PENALTIES = ["adaptive", "hard_ridge", "elastic_net"]


def replicate(
    shift: float, leveraged: int, features: int, outliers: int, seed: int, methods: list[str]
) -> dict:
    """One study's scores, under the published table's column names."""
    study = simulate_study(200, features, outliers, shift, bool(leveraged), seed)
    planted, truth = study.truth["true_outlier"].to_numpy() == "yes", study.coefficients.to_numpy()
    scores = {}
    for method in methods:
        if method == "calibrated":
            model = RobustLogContrastCV()
        elif method == "nonrobust":
            model = RobustLogContrast("non-robust", refit="none")
        else:
            model = RobustLogContrastCV(method.replace("_", "-"), refit="two-stage")
        model.set_params(subcompositions=study.subcompositions).fit(
            study.table.to_numpy(), study.truth["outcome"].to_numpy()
        )
        # The paper counts misses before its second stage. Ours are the final verdicts'.
        found = model.outliers_ if method == "calibrated" else model.mean_shift_ != 0
        errors = np.r_[model.coef_ - truth, model.intercept_ - study.intercept]
        scores |= {
            f"{method}_fn": np.sum(planted & ~found),
            f"{method}_fp1": np.sum(~planted & (model.mean_shift_ != 0)),
            f"{method}_fp2": np.sum(~planted & model.outliers_),
            f"{method}_er": 100 * np.linalg.norm(errors) / features,
            f"{method}_false_features": np.sum((model.coef_ != 0) & (truth == 0)),
        }
    return scores


def run(
    cells: list[tuple], replicates: int, methods: list[str], seed: int = 0, jobs: int = 1
) -> pd.DataFrame:
    """Each cell's mean scores."""
    tasks = [(*cell, seed_of(seed, *cell, number), methods) for cell in cells for number in range(replicates)]
    index = pd.MultiIndex.from_tuples([task[:4] for task in tasks], names=CELL)
    return pd.DataFrame(in_parallel(replicate, tasks, jobs), index).groupby(CELL, sort=False).mean()


def mistakes(table: pd.DataFrame, method: str) -> pd.Series:
    return table[f"{method}_fn"] + table[f"{method}_fp2"]


def main() -> None:
    given = options(__doc__, 100, default_only="leave out the published procedures", hard_ridge="only it")
    published = pd.read_csv(data_file("published-simulation.tsv"), sep="\t", index_col=CELL)
    if given.hard_ridge:
        ours = run(list(published.index), given.replicates, ["hard_ridge"], given.seed, given.jobs)
        means = [
            (mistakes(each, "hard_ridge").mean(), each["hard_ridge_er"].mean()) for each in (ours, published)
        ]
        means = pd.DataFrame(means, ["ours", "published"], ["FN + FP2", "Er"]).T
        return show(
            "Hard-ridge (target: ratios ≤ 1.1)", means.assign(ratio=means["ours"] / means["published"]), 3
        )
    methods = ["calibrated"] if given.default_only else [*PENALTIES, "nonrobust", "calibrated"]
    ours = run(list(published.index), given.replicates, methods, given.seed, given.jobs)
    for method in methods[:-1]:
        columns = [name for name in published if name.startswith(method)]
        both = pd.concat({"ours": ours[columns], "published": published[columns]}, axis=1)
        show(method, both.rename(columns=lambda name: name.rpartition("_")[2]))
    calibrated = ours.filter(like="calibrated").drop(columns="calibrated_fp1")
    calibrated["above_published_adaptive"] = mistakes(ours, "calibrated") - mistakes(published, "adaptive")
    show("calibrated", calibrated.rename(columns=lambda name: name.removeprefix("calibrated_")))

    summary = {}
    for method in methods:
        peer = "adaptive" if method == "calibrated" else method
        summary[method] = {
            "FN + FP2": mistakes(ours, method).mean(),
            "published": mistakes(published, peer).mean() if peer in PENALTIES else np.nan,
            "Er": ours[f"{method}_er"].mean(),
            "published Er": published[f"{peer}_er"].mean(),
            "false features": ours[f"{method}_false_features"].mean(),
        }
    show("Means of the cells (calibrated beside the published adaptive)", pd.DataFrame(summary).T)
    print(f"Calibrated, worst cell against the published adaptive: {calibrated.iloc[:, -1].max():+.2f}")
    default = summary["calibrated"]
    print(f"Outlier errors {default['FN + FP2']:.2f} (target ≤ 0.8); Er {default['Er']:.2f} (target ≤ 0.42)")


if __name__ == "__main__":
    main()
