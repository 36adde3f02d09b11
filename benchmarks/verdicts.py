"""The verdict's two kinds of error side by side: sound studies that it doubts, and traps that it passes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import (
    centred_log_ratios,
    data_file,
    real_study,
    widespread,
    zero_rich_counts,
)
from benchmarks.trials import planted_trial
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess
from q2_robregcc.model import Assessment
from q2_robregcc.records.verdict import decide

TABLES = ("crohn", "simulated", "metabolites-kim", "scd14", "crc")
SUBJECTS = {"hmp2": "participant_id", "metabolites-poyet": "Subject", "uc-calprotectin": "subject"}
FEATURES = 40  # the most widespread of a table
SOUND = {"numbers": 5.2, "ordered classes": 2.4, "unordered classes": 2.4, "trials": 2, "community types": 2}
SOUND |= {"derived columns": 1, "mice in cages": 1}
VERDICTS = ["predicts", "slight", "no-evidence", "confounded"]


class Study(NamedTuple):
    counts: np.ndarray
    outcome: np.ndarray
    metadata: dict | None
    cause: str = ""  # what a warning must name
    covariates: pd.DataFrame | None = None
    design: dict | None = None  # further arguments of assess


def some_shares(name: str, samples: int, random: np.random.Generator) -> np.ndarray:
    if name == "simulated":
        return zero_rich_counts(samples, FEATURES, random) + 0.05
    table = widespread(name, FEATURES).to_numpy(float)
    return table[random.choice(len(table), samples, replace=False)]


def sequenced(
    shares: np.ndarray, random: np.random.Generator, depths: np.ndarray | None = None
) -> np.ndarray:
    depths = random.lognormal(np.log(8000), 0.4, len(shares)) if depths is None else depths
    return random.multinomial(depths.astype(int), shares / shares.sum(axis=1, keepdims=True)) * 1.0


def shifted(shares: np.ndarray, groups: np.ndarray, random: np.random.Generator, size: float) -> np.ndarray:
    """Each group has its own bias in every feature, with this SD in logs."""
    return shares * np.exp(random.normal(0, size, (groups.max() + 1, shares.shape[1])))[groups]


def planted(counts: np.ndarray, random: np.random.Generator, noise: float) -> np.ndarray:
    taxa = random.choice(np.argsort(-(counts > 0).sum(axis=0))[:20], 6, replace=False)
    signal = centred_log_ratios(counts[:, taxa]) @ np.tile([1.0, -1.0], 3)
    return signal / signal.std() + noise * random.standard_normal(len(counts))


def sound(kind: str, number: int, random: np.random.Generator) -> Study:
    """A clear signal, beside columns that are random, shape the microbiome alone, or follow the outcome."""
    classes = 4 if kind == "numbers" else (2, 3, 2, 4, 5, 2, 3, 6, 2, 7, 3, 8)[number // 2 % 12]
    samples = max(80, 16 * classes)
    batch = random.integers(3, size=samples)
    shares = shifted(some_shares(TABLES[number % len(TABLES)], samples, random), batch, random, 0.5)
    sizes = np.linspace(1, 3 if number % 2 else 1, classes)  # Every other study is unbalanced.
    codes = np.searchsorted(np.cumsum(sizes) / sizes.sum(), (np.arange(samples) + 0.5) / samples)
    if kind == "unordered classes":
        outcome = codes = random.permutation(codes)
        counts = sequenced(shifted(shares, codes, random, 1.2), random)
    else:
        counts = sequenced(shares, random)
        latent = planted(counts, random, 0.7 if kind == "numbers" else 0.3)
        codes = codes[latent.argsort().argsort()]
        outcome = latent if kind == "numbers" else codes
    metadata = {f"one of {size}": random.integers(size, size=samples) for size in (2, 6, 12, 40)}
    metadata |= {"batch": batch, "symptom": np.where(random.random(samples) < 0.6, codes > 0, batch > 0)}
    metadata |= {"restated": [f"group {code}" for code in codes]} if number % 3 == 0 else {}
    return Study(counts, outcome, metadata)


def community_types(number: int, random: np.random.Generator) -> Study:
    """Unrelated people in 3 to 10 types of community, whose taxa set a number, or one of two classes."""
    types = random.integers(3 + number % 8, size=160)
    shares = shifted(
        some_shares(TABLES[number % 3 * 2], 160, random), types, random, (1.5, 2.5)[number // 2 % 2]
    )
    counts = sequenced(shares, random)
    latent = planted(counts, random, 0.5)
    return Study(counts, (latent > np.median(latent)).astype(int) if number % 2 else latent, None)


def derived_columns(number: int, random: np.random.Generator) -> Study:
    """A clear signal, beside a type and a score that were read off the table."""
    counts = sequenced(some_shares(TABLES[number % len(TABLES)], 120, random), random)
    signal = planted(counts, random, 0.0)
    latent = signal + 0.6 * random.standard_normal(120)
    types = KMeans(3 + number % 3, n_init=3, random_state=0).fit_predict(centred_log_ratios(counts))
    metadata = {"community_type": types, "dysbiosis_score": np.digitize(signal, [-0.8, -0.25, 0.25, 0.8])}
    return Study(counts, (latent > np.median(latent)).astype(int) if number % 2 else latent, metadata)


def mice_in_cages(number: int, random: np.random.Generator, signal: bool = True) -> Study:
    """Twelve cages of four mice, each sampled twice. In turn the mouse, the cage or both are named."""
    mouse = np.arange(96) // 2
    cage = mouse // 4
    shares = shifted(some_shares(TABLES[number % len(TABLES)], 48, random)[mouse], cage, random, 1.0)
    counts = sequenced(shifted(shares, np.arange(96), random, 0.5), random)
    latent = group_outcome(cage, False, random, 0.0) + group_outcome(mouse, False, random, 0.0)
    latent = planted(counts, random, 0.0) + 0.3 * latent if signal else latent
    design = ({"groups": mouse}, {"groups": cage}, {"groups": mouse, "clusters": cage})[number % 3]
    return Study(counts, latent, {"mouse": mouse, "cage": cage}, "'cage'", design=design)


def nested(number: int, as_classes: bool, random: np.random.Generator) -> Study:
    """The outcome follows the mouse and its cage, and no taxon acts."""
    study = mice_in_cages(number, random, signal=False)
    return study._replace(outcome=(study.outcome > 0).astype(int)) if as_classes else study


def trial(
    number: int,
    random: np.random.Generator,
) -> Study:
    """A drug that grows four taxa eightfold. In turn, the arm against the baseline, and being treated."""
    table, metadata, _ = planted_trial(random, 8.0)
    counts, design = table.to_numpy(float), {"groups": metadata["subject"].to_numpy()}
    if number % 2:
        when = metadata[["timepoint"]].reset_index(drop=True)
        return Study(
            counts, (metadata["treated"] == "yes").to_numpy(int), None, covariates=when, design=design
        )
    design["baseline"] = (metadata["timepoint"] == "pre").to_numpy()
    return Study(counts, (metadata["arm"] == "treatment").to_numpy(int), None, design=design)


def group_outcome(
    groups: np.ndarray, as_classes: bool, random: np.random.Generator, own: float
) -> np.ndarray:
    """A level per group, and noise of each sample's ``own`` with this SD."""
    levels = random.permutation(np.linspace(-1.5, 1.5, groups.max() + 1))
    latent = levels[groups] + own * random.standard_normal(groups.size)
    return (latent > 0).astype(int) if as_classes else latent


def subjects(number: int, as_classes: bool, random: np.random.Generator) -> Study:
    """Real subjects with up to four samples each. Half of the studies have no metadata."""
    name = list(SUBJECTS)[number % len(SUBJECTS)]
    table = widespread(name, FEATURES)
    who = pd.read_csv(data_file(name) / "metadata.tsv", sep="\t", index_col=0).loc[
        table.index, SUBJECTS[name]
    ]
    repeated = random.permutation(who[who.duplicated()].unique())
    rows = np.concatenate([random.permutation(np.flatnonzero(who == each))[:4] for each in repeated])[:100]
    codes = pd.factorize(who.iloc[rows])[0]
    outcome = group_outcome(codes, as_classes, random, 0.5 * (number // 2 % 2 and not as_classes))
    return Study(table.to_numpy()[rows], outcome, {"host": codes} if number % 2 else None, "--p-subject")


def depth(number: int, as_classes: bool, random: np.random.Generator) -> Study:
    logs = random.uniform(np.log(150), np.log(8000), 100)
    counts = sequenced(some_shares(TABLES[number % len(TABLES)], 100, random), random, np.exp(logs))
    latent = logs + 0.4 * logs.std() * random.standard_normal(100)
    return Study(
        counts, (latent > np.median(latent)).astype(int) if as_classes else latent, None, "sequencing depth"
    )


def batches(number: int, as_classes: bool, random: np.random.Generator) -> Study:
    """Two to six, which hold one class each or uneven shares of both."""
    groups = np.arange(84) % (2 + number % 5)
    shares = shifted(some_shares(TABLES[number // 5 % len(TABLES)], 84, random), groups, random, 1.2)
    outcome = group_outcome(groups, as_classes, random, (1.0, 0.6, 0.05)[number % 3])
    return Study(sequenced(shares, random), outcome, {"run": groups}, "'run'")


def cages(number: int, as_classes: bool, random: np.random.Generator) -> Study:
    """Four to twelve, each with an outcome of its own."""
    groups = np.repeat(np.arange(4 + 2 * (number % 5)), 6)
    shares = shifted(some_shares(TABLES[number // 5 % len(TABLES)], groups.size, random), groups, random, 2.0)
    outcome = group_outcome(groups, as_classes, random, 0.0 if as_classes else 0.4)
    return Study(sequenced(shares, random), outcome, {"cage": groups}, "'cage'")


def pairs(number: int, as_classes: bool, random: np.random.Generator) -> Study:
    """The pair is given as a covariate, and no taxon acts."""
    groups = np.arange(40) // 2
    shares = shifted(some_shares(TABLES[number % len(TABLES)], 40, random), groups, random, 1.0)
    outcome = np.arange(40) % 2 + (0 if as_classes else random.normal(0, 0.3, 40))
    return Study(
        sequenced(shares, random),
        outcome,
        None,
        "'pair'",
        pd.DataFrame({"pair": groups.astype(str)}).radd("P"),
    )


def assessed(study: Study, seed: int, permutations: int) -> Assessment:
    kind = RobustLogContrastClassifier if study.outcome.dtype.kind == "i" else RobustLogContrastCV
    metadata = None if study.metadata is None else pd.DataFrame(study.metadata)
    effort = {"permutations": permutations, "resamples": 0, "metadata": metadata} | (study.design or {})
    return assess(kind(random_state=seed), study.counts, study.outcome, study.covariates, **effort)


def sound_verdict(kind: str, number: int, seed: int) -> str:
    makers = {
        "trials": trial,
        "community types": community_types,
        "derived columns": derived_columns,
        "mice in cages": mice_in_cages,
    }
    make = makers.get(kind, partial(sound, kind))
    return assessed(make(number, np.random.default_rng(seed)), seed, 99).verdict


def trap_verdict(trap: Callable, as_classes: bool, number: int, seed: int) -> tuple[str, bool]:
    """The verdict if every gain beat chance, which passes more traps; and whether it names the cause."""
    study = trap(number, as_classes, np.random.default_rng(seed))
    result = assessed(study, seed, 0)
    verdict = decide(result.gain, result.checks, True)
    return verdict, any(study.cause in notice and "Covariate" not in notice for notice in result.notices)


def real_verdict(name: str, subject: str | None) -> dict:
    table, outcome, metadata = real_study(name)
    groups = metadata[subject] if subject else None
    result = assess(RobustLogContrastCV(), table, outcome, groups=groups, resamples=0, metadata=metadata)
    return {"verdict": result.verdict, "p_value": result.p_value, "gain": str(result.gain)}


def main() -> None:
    given = options(__doc__, 20, real="only the real numeric studies, with 99 permutations")
    if given.real:
        studies = [("soils88", None), ("ecam", None), ("ecam", "studyid"), ("scd14", None), ("combo", None)]
        names = [name + (", subjects named" if subject else "") for name, subject in studies]
        show("Real studies", pd.DataFrame(in_parallel(real_verdict, studies, given.jobs), names), 3)
        return
    rows = {}

    def tally(name: str, verdicts: list[str], wrong: int) -> None:
        rows[name] = {each: verdicts.count(each) for each in VERDICTS} | {
            "studies": len(verdicts),
            "wrong": wrong,
        }
        print(name, rows[name], flush=True)

    for place, trap in enumerate((subjects, depth, batches, cages, pairs, nested)):
        for as_classes in (False, True):
            tasks = [
                (trap, as_classes, k, seed_of(given.seed, place, as_classes, k))
                for k in range(given.replicates)
            ]
            found = in_parallel(trap_verdict, tasks, given.jobs)
            name = f"trap: {trap.__name__}, {'classes' if as_classes else 'numbers'}"
            tally(name, [verdict for verdict, _ in found], found.count(("predicts", False)))
    for place, (kind, times) in enumerate(SOUND.items()):
        tasks = [(kind, k, seed_of(given.seed, 5 + place, k)) for k in range(round(times * given.replicates))]
        verdicts = in_parallel(sound_verdict, tasks, given.jobs)
        tally(f"sound: {kind}", verdicts, verdicts.count("confounded"))
    table = pd.DataFrame(rows).T
    show("Studies with each verdict. Wrong is `confounded`, or in a trap `predicts` with no warning", table)
    totals = table.groupby(table.index.str.partition(":").get_level_values(0)).sum()
    shares = totals[["predicts", "wrong"]].div(totals["studies"], axis=0)
    show("Shares. Targets: sound, predicts ≥ 0.9 and wrong ≤ 0.02; traps, wrong ≤ 0.05", shares, 3)


if __name__ == "__main__":
    main()
