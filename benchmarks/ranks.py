"""Held-out error at each rank and under `auto`, on the whole tables of the studies that have a taxonomy."""

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, show
from benchmarks.studies import OUTCOMES, data_file, real_study, taxonomy_of, whole_table
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.study.taxonomy.ranks import RANK_CHOICES

SOILS_TARGET, WORST_RATIO = 0.35, 1.05


def held_out_error(table: pd.DataFrame, outcome: np.ndarray, taxonomy: pd.Series, rank: str | None) -> float:
    """The mean absolute error, with sample i in fold i mod 5."""
    predictions = np.empty(outcome.size)
    for fold in range(5):
        test = np.arange(outcome.size) % 5 == fold
        model = RobustLogContrastCV(rank=rank, taxonomy=taxonomy).fit(table[~test], outcome[~test])
        predictions[test] = model.predict(table[test])
    return float(np.abs(predictions - outcome).mean())


def metabolites(name: str, how_many: int, seed: int) -> list[tuple]:
    """Some of a study's outcomes, with a sample per subject. Raw intensities are logged."""
    table, taxonomy = whole_table(name), taxonomy_of(name)
    metadata = pd.read_csv(data_file(name) / "metadata.tsv", sep="\t", index_col=0)
    outcomes = pd.read_csv(data_file(name) / "outcomes.tsv", sep="\t", index_col=0)
    table = table[table.sum(axis=1) >= 100]
    outcomes = (outcomes if table.index[0] in outcomes.index else outcomes.T).loc[table.index]
    if "Subject" in metadata:
        first = ~metadata.loc[table.index, "Subject"].duplicated()
        table, outcomes = table[first], np.log(outcomes[first].where(outcomes > 0))
    chosen = outcomes.dropna(axis=1).sample(how_many, axis=1, random_state=seed)
    return [(table, chosen[column].to_numpy(), taxonomy) for column in chosen]


def main() -> None:
    given = options(__doc__, 15)
    studies = {}
    for name in OUTCOMES:
        if (taxonomy := taxonomy_of(name)) is not None:
            filtered, outcome, _ = real_study(name)
            studies[name] = [(whole_table(name).loc[filtered.index], outcome, taxonomy)]
    for name in ("metabolites-kim", "metabolites-poyet"):
        studies[name] = metabolites(name, given.replicates, given.seed)

    ranks = (None, *RANK_CHOICES)
    errors = in_parallel(held_out_error, [(*studies["soils88"][0], rank) for rank in ranks], given.jobs)
    show("soils88: held-out mean absolute error", pd.Series(errors, ["features", *RANK_CHOICES]), 3)
    print(f"Under auto: {errors[-1]:.3f} (target: at most {SOILS_TARGET})")

    rows = {}
    for name, each in studies.items():
        tasks = [(*study, rank) for study in each for rank in (None, "auto")]
        features, auto = np.reshape(in_parallel(held_out_error, tasks, given.jobs), (-1, 2)).T
        ratios = auto / features
        rows[name] = {
            "outcomes": len(each),
            "mean": ratios.mean(),
            "best": ratios.min(),
            "worst": ratios.max(),
        }
    title = f"Error under auto ÷ error with the features (target: a mean of at most {WORST_RATIO} per study)"
    show(title, pd.DataFrame.from_dict(rows, orient="index"), 3)


if __name__ == "__main__":
    main()
