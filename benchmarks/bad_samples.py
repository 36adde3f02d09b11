"""Acting on bad samples: spills of every size, and flags in sound studies."""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.sound_studies import SOUND
from benchmarks.studies import with_metadata
from q2_robregcc import check_samples


def with_mixtures(
    table: pd.DataFrame, subjects: pd.Series, share: float, seed: int, spills: int = 20
) -> tuple[pd.DataFrame, pd.Series]:
    """The table with some samples redrawn from a mixture with another subject's, and each one's source.

    Among proportions, what is added is counted in units of the sample's smallest value.
    """
    random = np.random.default_rng(seed)
    values = table.to_numpy(float, copy=True)
    totals = values.sum(axis=1)
    shares = values / totals[:, None]
    targets, sources = random.choice(len(table), (2, spills), replace=False)
    while (subjects.to_numpy()[targets] == subjects.to_numpy()[sources]).any():
        targets, sources = random.choice(len(table), (2, spills), replace=False)
    whole = (values == np.rint(values)).all()
    for target, source in zip(targets, sources, strict=True):
        own = (1 - share) * shares[target]
        if whole:
            values[target] = random.multinomial(totals[target], own + share * shares[source])
        else:
            read = shares[target][own > 0].min()
            values[target] = totals[target] * (own + read * random.poisson(share * shares[source] / read))
    return pd.DataFrame(values, table.index, table.columns), pd.Series(
        table.index[sources], table.index[targets]
    )


def mixed(given: Namespace) -> None:
    rows = {}
    for name, column in (("twins-plates", "person"), ("crc", None), ("hmp2", "participant_id")):
        table, metadata = with_metadata(name)
        table = table[:600]
        subjects = metadata[column][:600] if column else table.index.to_series()
        for share in (0.02, 0.05, 0.2, 0.5):
            tasks = [(table, subjects, share, seed_of(given.seed, k)) for k in range(given.replicates)]
            rows[name, f"{share:.0%}"] = np.mean(in_parallel(_mixtures_found, tasks, given.jobs))
    found = pd.Series(rows).unstack()[["2%", "5%", "20%", "50%"]]
    show("Mixed samples found with their source, of 20 (hmp2: its first 600 samples)", found, 1)


def _mixtures_found(table: pd.DataFrame, subjects: pd.Series, share: float, seed: int) -> int:
    planted, sources = with_mixtures(table, subjects, share, seed)
    return (check_samples(planted, subjects).samples["source"][sources.index] == sources).sum()


def sound(given: Namespace) -> None:
    studies = 10 * given.replicates
    tasks = [(name, seed_of(given.seed, j, k)) for j, name in enumerate(SOUND) for k in range(studies)]
    flagged = np.reshape(in_parallel(any_flag, tasks, given.jobs), (len(SOUND), -1)).mean(axis=1)
    show(f"Sound studies with any flag, % of {studies}", pd.Series(100 * flagged, list(SOUND)), 1)


def any_flag(design: str, seed: int) -> bool:
    return not check_samples(*SOUND[design](seed)).flagged.empty


if __name__ == "__main__":
    parts_of(__doc__, 5, mixed, sound)
