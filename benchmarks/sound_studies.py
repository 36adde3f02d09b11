"""Made-up studies in which no sample is faulty, though many could pass for it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.checks import sound_study

Study = tuple[pd.DataFrame, pd.Series]  # counts, and subjects


def shares_of(table: pd.DataFrame) -> np.ndarray:
    return table.div(table.sum(axis=1), axis=0).to_numpy(copy=True)


def counted(weights: np.ndarray, samples: pd.Index, random: np.random.Generator) -> pd.DataFrame:
    """About 50,000 reads of each sample."""
    reads = 5e4 * random.lognormal(0, 0.4, (len(weights), 1))
    counts = random.poisson(reads * weights / weights.sum(axis=1, keepdims=True))
    return pd.DataFrame(counts, samples).add_prefix("T")


def pathways(seed: int, prefix: str) -> Study:
    """Each species has some of 400 pathways, and a sample has the sum of its species'."""
    random = np.random.default_rng(seed)
    species, subjects = sound_study(seed, 60, 1, 150, depth=1e6)
    genomes = (random.random((150, 400)) < random.beta(0.3, 1, 400)) * random.lognormal(0, 0.3, (150, 400))
    weights = shares_of(species) @ genomes * random.lognormal(0, 0.05, (60, 400))
    return pd.DataFrame(random.poisson(3e4 * weights), species.index).add_prefix(prefix), subjects


def with_strains(seed: int) -> Study:
    """Each species has a second row, for its one strain."""
    table, subjects = sound_study(seed, 60, 1, 300)
    return pd.concat([table.add_prefix("s__"), table.add_prefix("t__")], axis=1), subjects


def other_community(seed: int, affected: int, visits: int, sources: int = 1, kept: float = 0.0) -> Study:
    """The last sample of some subjects is taken over by one of a few communities, each in its own way.

    So it is in a flare, at a second body site, or after a transplant. The subject's own taxa keep a share.
    """
    random = np.random.default_rng(seed)
    table, subjects = sound_study(seed, 24 + sources, visits, 300)
    shares = shares_of(table)
    for subject in range(affected):
        community = shares[-visits * (1 + subject % sources)]
        grown = community * random.lognormal(0, 0.8, 300) * (random.random(300) < 0.9)
        row = visits * (subject + 1) - 1
        shares[row] = kept * shares[row] + (1 - kept) * grown / grown.sum()
    return counted(shares, table.index, random), subjects


def without_last(study: Callable[[int], Study], samples: int, seed: int) -> Study:
    table, subjects = study(seed)
    return table[:-samples], subjects[:-samples]


def unnamed(seed: int, **design: float) -> Study:
    """The user does not say whose each sample is."""
    table, _ = sound_study(seed, **design)
    return table, table.index.to_series()


def by_cage(seed: int) -> Study:
    """Eight cages are given as the subjects of five mice each."""
    table, _ = sound_study(seed, 40, 1, 300, cage=5)
    return table, pd.Series(np.arange(40) // 5, table.index).map("cage {}".format)


_MISREAD = partial(sound_study, subjects=60, visits=1, taxa=100, depth=1e7)

SOUND: dict[str, Callable[[int], Study]] = {
    "deep": partial(sound_study, subjects=80, visits=1),
    "shallow": partial(sound_study, subjects=80, visits=1, depth=1e3),
    "shallow, 2,000 taxa": partial(sound_study, subjects=60, visits=1, depth=1e3, taxa=2000, sparse=False),
    "genera": partial(sound_study, subjects=80, visits=1, taxa=60, sparse=False),
    "ten samples": partial(sound_study, subjects=10, visits=1),
    "reads laid on relatives": partial(_MISREAD, subjects=80, misread=0.3),
    "the same, all carry every taxon": partial(_MISREAD, subjects=80, misread=0.3, sparse=False),
    "the same, in every sample": partial(_MISREAD, misread=1.0, sparse=False),
    "pathways": partial(pathways, prefix="PWY-"),
    "pathways under other names": partial(pathways, prefix="F"),
    "species and strains": with_strains,
    "deep, three visits": partial(sound_study, subjects=30),
    "shallow, two visits": partial(sound_study, visits=2, depth=1e3),
    "people who change": partial(sound_study, subjects=20, visits=5, change=3.0, taxa=100),
    "six subjects, twice": partial(sound_study, subjects=6, visits=2, change=2.0, taxa=100),
    "three long series": partial(sound_study, subjects=3, visits=30, change=2.0),
    "cages of four, unnamed": partial(sound_study, visits=2, cage=4, change=1.5),
    "cages as subjects": by_cage,
    "three visits, subjects unnamed": partial(unnamed, subjects=20),
    "two people flare": partial(without_last, partial(other_community, affected=2, visits=3), 3),
    "four have a second body site": partial(without_last, partial(other_community, affected=4, visits=3), 3),
    "one arm is taken over": partial(without_last, partial(other_community, affected=12, visits=2), 2),
    "transplants from four donors": partial(other_community, affected=12, visits=2, sources=4, kept=0.3),
    "transplants in three people": partial(other_community, affected=3, visits=3, sources=3, kept=0.3),
}
