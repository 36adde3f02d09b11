"""The paper's analyses of the sCD14 study (Rivera-Pinto et al. 2018), with the paper's procedure."""

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, show
from benchmarks.studies import data_file, real_study, swap_extremes
from q2_robregcc import RobustLogContrast, RobustLogContrastCV
from q2_robregcc.families.numeric.published.tuning import rcv_statistic

PENALTIES = ["adaptive", "elastic-net", "hard-ridge", "non-robust"]
SEEDS = 20
ALWAYS_SHIFTED = [54, 66, 89, 101, 106]  # by the R package; positions in the table from 1, not IDs
SIGNS = {
    "g_Subdoligranulum": 1,
    "f_Lachnospiraceae_g_Incertae_Sedis": 1,
    "g_Collinsella": -1,
    "f_Lachnospiraceae_g_unclassified": -1,
}
PUBLISHED = {  # in the order of PENALTIES
    "one zero sum": {
        "outliers": [9, 9, 5, 0],
        "R²": [0.63, 0.53, 0.57, None],
        "statistic": [0.28, 0.29, 0.29, 0.36],
        "% shifted": [4.84, 6.09, 4.78, 0],
    },
    "six groups": {
        "outliers": [9, 10, 9, 0],
        "statistic": [0.29, 0.26, 0.29, 0.34],
        "% shifted": [4.88, 6.28, 4.78, 0],
    },
    "swapped": {"R²": [0.55, 0.55, 0.69, 0.065], "found": [7, None, None, 0]},
}


def fit(table, outcome, penalty, groups, seed):
    published = {"subcompositions": groups, "pseudocount": 0.5}
    if penalty == "non-robust":
        return RobustLogContrast(penalty, refit="none", **published).fit(table, outcome)
    return RobustLogContrastCV(penalty, refit="two-stage", random_state=seed, **published).fit(table, outcome)


def split_scores(table, outcome, penalty, groups, seed) -> dict:
    """The out-of-sample statistic of the penalised solution, on 15 random samples."""
    test = np.isin(np.arange(outcome.size), np.random.default_rng(seed).permutation(outcome.size)[:15])
    model = fit(table[~test], outcome[~test], penalty, groups, seed)
    residuals = outcome - np.log(np.where(table > 0, table, 0.5)) @ model.penalized_coef_
    residuals -= np.mean(residuals[~test] - model.mean_shift_)
    scale = np.sqrt(np.mean((residuals[~test] - model.mean_shift_) ** 2))
    return {
        "statistic": rcv_statistic(residuals[test] / scale),
        "% shifted": 100 * np.mean(model.mean_shift_ != 0),
    }


def beside_published(ours: dict, name: str) -> pd.DataFrame:
    published = pd.DataFrame(PUBLISHED[name], PENALTIES, dtype=float)
    return pd.concat({"ours": pd.DataFrame(ours).T, "published": published}, axis=1)


def analyse(name, table, outcome, groups, given) -> dict:
    fits, rows = {}, {}
    for penalty in PENALTIES:
        models = fits[penalty] = [
            fit(table, outcome, penalty, groups, given.seed + seed) for seed in range(SEEDS)
        ]
        shifted = [np.count_nonzero(model.mean_shift_) for model in models]
        tasks = [
            (table.to_numpy(), outcome, penalty, groups, given.seed + k) for k in range(given.replicates)
        ]
        splits = pd.DataFrame(in_parallel(split_scores, tasks, given.jobs))
        rows[penalty] = {
            "shifted": np.median(shifted),
            "least": min(shifted),
            "most": max(shifted),
            "outliers": np.median([model.outliers_.sum() for model in models]),
            "genera": np.median([np.count_nonzero(model.penalized_coef_) for model in models]),
            "fewest genera": min(np.count_nonzero(model.penalized_coef_) for model in models),
            "R²": np.median([model.to_model().r_squared for model in models]),
            **splits.mean(),
            "statistic SD": splits["statistic"].std(),
        }
    show(
        f"{name}: medians of {SEEDS} fold seeds, means of {given.replicates} splits",
        beside_published(rows, name),
    )
    signs = {
        penalty: np.sign([model.penalized_coef_ for model in fits[penalty]]).sum(axis=0)
        for penalty in PENALTIES
    }
    signs = pd.DataFrame(signs, table.columns, dtype=int)
    show("Seeds that select each genus, with its sign", signs[(signs.abs() > SEEDS / 2).any(axis=1)])
    return fits


def swapped_labels(table, outcome, fits, given) -> None:
    swapped, rows = swap_extremes(outcome, 5), {}
    for penalty, originals in fits.items():
        scores = []
        for seed, original in enumerate(originals, given.seed):
            model = fit(table, swapped, penalty, None, seed)
            before, after = original.penalized_coef_, model.penalized_coef_
            scores.append(
                {
                    "R²": model.to_model().r_squared,
                    "found": np.count_nonzero(model.mean_shift_[swapped != outcome]),
                    "genera shared": np.count_nonzero(before * after),
                    "genera that differ": np.sum((before != 0) != (after != 0)),
                    "% error": 100 * np.linalg.norm(after - before) / np.linalg.norm(before)
                    if before.any()
                    else np.nan,
                }
            )
        rows[penalty] = pd.DataFrame(scores).median()
    show("Ten labels swapped, one zero sum: medians over the seeds", beside_published(rows, "swapped"))


def main() -> None:
    given = options(__doc__, 100)
    table, outcome, _ = real_study("scd14")
    groups = pd.read_csv(data_file("scd14/groups.tsv"), sep="\t", index_col=0)["order"][
        table.columns
    ].tolist()
    fits = analyse("one zero sum", table, outcome, None, given)
    rows, columns = np.array(ALWAYS_SHIFTED) - 1, table.columns.get_indexer(list(SIGNS))
    shifted = sum(model.mean_shift_[rows].all() for model in fits["adaptive"])
    signed = sum(
        (np.sign(model.penalized_coef_[columns]) == list(SIGNS.values())).all() for model in fits["adaptive"]
    )
    print(f"\nAdaptive, of {SEEDS} seeds: {shifted} shift all of {', '.join(table.index[rows])};")
    print(f"{signed} give selbal's four genera its signs.")
    analyse("six groups", table, outcome, groups, given)
    swapped_labels(table, outcome, fits, given)


if __name__ == "__main__":
    main()
