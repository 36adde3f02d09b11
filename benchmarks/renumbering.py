"""How often `predict` stops for features that were numbered anew, and how often for the same features."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import options, show
from benchmarks.studies import with_metadata
from q2_robregcc.study.prediction.renumbering import check_renumbering, co_occurrence
from q2_robregcc.study.table.tables import read_table

# Each study's column of cohorts or sites, and that of its subjects.
STUDIES = {
    "soils88": (None, None),
    "ecam": (None, "studyid"),
    "crohn": (None, None),
    "crc": ("studyID", None),
    "ibd-cohorts": ("cohort", None),
    "twins-plates": ("plate", None),
    "body-sites": ("original_env_package", None),
    "hmp2": ("diagnosis", "participant_id"),
    "cirrhosis": ("diagnosis", None),
    "uc-calprotectin": (None, "subject"),
    "diet-swap": (None, "subject"),
    "metabolites-kim": (None, None),
}


def by_abundance(table: np.ndarray) -> np.ndarray:
    return np.argsort(-table.sum(axis=0), kind="stable")


def by_appearance(table: np.ndarray) -> np.ndarray:
    return np.argsort(np.where(table.any(axis=0), (table > 0).argmax(axis=0), len(table)), kind="stable")


def splits(name: str, metadata: pd.DataFrame, replicates: int, random: np.random.Generator) -> Iterator:
    """The kind of each split, its training rows, the new run's rows, and how many of those are predicted."""
    cohort, subject = STUDIES[name]
    for _ in range(replicates):
        training, new = np.array_split(random.permutation(len(metadata)), 2)
        yield "halves", training, new, None
        for size in (1, 5, 20):
            yield f"a run of {size}", training, new[:size], None
            yield f"{size} of a larger run", training, new, size
        for size in (1, 3) if subject else ():
            own = metadata[subject].isin(random.choice(metadata[subject].dropna().unique(), size, False))
            yield "one or three subjects", np.flatnonzero(~own), np.flatnonzero(own), None
    everyone = np.arange(len(metadata))
    yield "the first 12 samples", everyone[12:], everyone[:12], None
    for size in (20, len(metadata) // 2):
        yield "training and all others", random.choice(everyone, size, False), everyone, None
    cohorts = list(metadata.groupby(cohort).indices.values()) if cohort else []
    kind = "another body site" if name == "body-sites" else "another cohort"
    for new in cohorts:
        yield kind, np.setdiff1d(everyone, new), new, None
        yield from ((kind, training, new, None) for training in cohorts if training is not new)


def stops(training: np.ndarray, new: np.ndarray) -> bool:
    ids = [f"ASV{number + 1}" for number in range(training.shape[1])]
    trained = co_occurrence(training, ids, len(training))
    if trained is None:
        return False
    table = read_table(pd.DataFrame(new, columns=ids).loc[:, new.any(axis=0)])
    try:
        check_renumbering(table, trained)
    except ValueError:
        return True
    return False


def main() -> None:
    given = options(__doc__, replicates=5)
    random = np.random.default_rng(given.seed)
    rows = []
    for name in STUDIES:
        table, metadata = with_metadata(name)
        kept = (table > 0).sum(axis=1) >= 10
        whole = table[kept].to_numpy(float)
        for kind, training, new, size in splits(name, metadata[kept], given.replicates, random):
            old, run = whole[training], whole[new]
            for order in (by_abundance, by_appearance):
                shared = order(whole)
                same = stops(old[:, shared], run[:size, shared])
                anew = stops(old[:, order(old)], run[-(size or 0) :, order(run)])
                rows.append((name, kind, order.__name__, anew, same))
    results = pd.DataFrame(rows, columns=["study", "split", "numbered", "anew", "same IDs"])
    for by in ("split", "study"):
        stopped = results.groupby([by, "numbered"])[["anew", "same IDs"]].sum().unstack()
        show(f"Tables that were stopped, by {by}", stopped.assign(of=results.groupby(by).size() // 2))


if __name__ == "__main__":
    main()
