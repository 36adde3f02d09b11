"""Change from baseline: a planted trial, the same with a drug that does nothing, and a real crossover."""

import argparse

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.studies import with_metadata
from q2_robregcc import RobustLogContrastClassifier, assess
from q2_robregcc.records.summaries import summary
from q2_robregcc.records.taxa import named_taxa

READS, GROWTH = 10_000, 4.0


def planted_trial(
    random: np.random.Generator, effect: float = GROWTH
) -> tuple[pd.DataFrame, pd.DataFrame, list]:
    """Two real samples of each of 47 subjects, as before and after; their metadata; and the drug's taxa.

    Of the 30 most prevalent taxa, four grow by ``effect`` after the drug, four grow with time in both arms,
    and four are higher in the drug's arm throughout.
    """
    table, metadata = with_metadata("metabolites-poyet")
    owners = metadata["Subject"]
    chosen = random.permutation(owners[owners.duplicated()].unique())
    rows = np.concatenate([random.permutation(np.flatnonzero(owners == each))[:2] for each in chosen])
    subject, after = np.divmod(np.arange(rows.size), 2)
    drug, shares = subject % 2 == 1, table.to_numpy(float)[rows]
    taxa = random.permutation(np.argsort(-(shares > 0).sum(axis=0), kind="stable")[:30])[:12].reshape(3, 4)
    for own, among, factor in zip(
        taxa, (drug & (after == 1), after == 1, drug), (effect, GROWTH, GROWTH), strict=True
    ):
        shares[np.ix_(among, own)] *= factor
    counts = random.multinomial(READS, shares / shares.sum(axis=1, keepdims=True))
    columns = {
        "subject": [f"P{each}" for each in subject],
        "arm": np.where(drug, "treatment", "placebo"),
        "timepoint": np.where(after, "post", "pre"),
        "treated": np.where(drug & (after == 1), "yes", "no"),
    }
    ids = table.index[rows]
    return pd.DataFrame(counts, ids, table.columns), pd.DataFrame(columns, ids), list(table.columns[taxa[0]])


def _design(metadata: pd.DataFrame) -> dict:
    return {"groups": metadata["subject"], "baseline": metadata["timepoint"] == "pre"}


def _named(seed: int) -> dict[str, float]:
    table, metadata, true = planted_trial(np.random.default_rng(seed))
    model = RobustLogContrastClassifier(random_state=seed).fit(table, metadata["arm"], **_design(metadata))
    named = named_taxa(model.to_model())
    right = int((named["feature"].isin(true) & (named["effect"] > 0)).sum())
    return {"power": right / len(true), "false share": 1 - right / len(named) if len(named) else 0.0}


def _null(seed: int) -> dict[str, bool]:
    table, metadata, _ = planted_trial(np.random.default_rng(seed), effect=1.0)
    model = RobustLogContrastClassifier(random_state=seed)
    result = assess(model, table, metadata["arm"], **_design(metadata), resamples=0)
    return {"p ≤ 0.05": result.p_value <= 0.05, "predicts": result.verdict == "predicts"}


def planted(given: argparse.Namespace) -> None:
    seeds = [(seed_of(given.seed, 0, number),) for number in range(given.replicates)]
    show(
        "The planted trial. Targets: power ≥ 0.5, false share ≤ 0.12",
        pd.DataFrame(in_parallel(_named, seeds, given.jobs)).mean(),
        3,
    )


def null(given: argparse.Namespace) -> None:
    seeds = [(seed_of(given.seed, 1, number),) for number in range(given.replicates)]
    show(
        "A drug with no effect. Target: p ≤ 0.05 in at most 0.07",
        pd.DataFrame(in_parallel(_null, seeds, given.jobs)).mean(),
        3,
    )


def diet_swap(given: argparse.Namespace) -> None:
    """Each person took both diets, so each person's turn on a diet is a subject, with its own baseline."""
    table, metadata = with_metadata("diet-swap")
    turns = (metadata["subject"] + " " + metadata["arm"]).rename("turn")
    study, design = (table, metadata["diet"]), {"groups": turns, "baseline": metadata["phase"] == "baseline"}
    model = RobustLogContrastClassifier().fit(*study, **design)
    print(f"\ndiet-swap\n{summary(assess(model, *study, **design, resamples=0), model.to_model())}")
    own = model.to_model().features.loc[lambda each: each["label"].str.contains("Roseburia")]
    show("Roseburia's change on plant food, against animal food", own.filter(like="marginal"), 4)


if __name__ == "__main__":
    parts_of(__doc__, 100, planted, null, diet_swap)
