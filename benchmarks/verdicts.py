"""The verdict on studies that could fool it, and on sound ones, each beside its target."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import centred_log_ratios, data_file, real_study, whole_table, zero_rich_study
from q2_robregcc import RobustLogContrastCV, assess
from q2_robregcc.model import Assessment
from q2_robregcc.simulate import simulate_study

SUBJECTS = {"hmp2": "participant_id", "ecam": "studyid", "metabolites-poyet": "Subject", "tumour": "subject"}
COUNTED = ("scd14", "ecam", "rectum", "soils88")
MOST_SAMPLES = 160
VERDICTS = ["predicts", "slight", "no-evidence", "confounded"]


@cache
def whole_study(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    if name in ("ecam", "soils88", "scd14"):
        return real_study(name)[::2]
    metadata = pd.read_csv(data_file(name) / "metadata.tsv", sep="\t", index_col=0, dtype=str)
    table = whole_table(name)
    return table, metadata.loc[table.index]


def some_subjects(name: str, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Subjects drawn at random, with up to five samples each, until the study is of an ordinary size."""
    table, metadata = whole_study(name)
    subjects = metadata[SUBJECTS[name]].to_numpy()
    drawn = [
        random.permutation(np.flatnonzero(subjects == each))[:5]
        for each in random.permutation(pd.unique(subjects))
    ]
    rows = np.sort(np.concatenate(drawn)[:MOST_SAMPLES])
    return table.iloc[rows], metadata.iloc[rows], pd.factorize(subjects[rows])[0]


def planted(table: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """Six taxa explain half of the outcome's variance."""
    values = table.to_numpy(float)
    taxa = random.choice(np.flatnonzero((values > 0).mean(axis=0) >= 0.3), 6, replace=False)
    signal = centred_log_ratios(values[:, taxa] / values[values > 0].min()) @ np.tile([1.0, -1.0], 3)
    return signal / signal.std() + random.standard_normal(len(table))


def quick_assessment(table, outcome, seed: int, **given) -> Assessment:
    """Nineteen permutations can just reach p = 0.05."""
    return assess(
        RobustLogContrastCV(random_state=seed), table, outcome, permutations=19, resamples=0, **given
    )


def unannounced_subjects(number: int, seed: int, with_metadata: bool) -> str:
    """A random number per subject, in half of the studies with some noise of each sample's own."""
    random = np.random.default_rng(seed)
    table, metadata, subjects = some_subjects(list(SUBJECTS)[number % len(SUBJECTS)], random)
    outcome = random.standard_normal(subjects.max() + 1)[subjects]
    outcome += 0.5 * (number // len(SUBJECTS) % 2) * random.standard_normal(len(table))
    return quick_assessment(table, outcome, seed, metadata=metadata if with_metadata else None).verdict


def depth_alone(number: int, seed: int) -> str:
    """Each sample is thinned at random, by up to thirtyfold, and the outcome follows its new depth."""
    random = np.random.default_rng(seed)
    counts = whole_study(COUNTED[number % len(COUNTED)])[0].to_numpy().round().astype(int)
    counts = counts[counts.sum(axis=1) >= 300]
    counts = random.binomial(counts, 30 ** -random.random((len(counts), 1)))
    counts = counts[counts.sum(axis=1) >= 50]
    depth = np.log(counts.sum(axis=1))
    return quick_assessment(
        counts, depth + 0.5 * depth.std() * random.standard_normal(len(depth)), seed
    ).verdict


def planted_signal(name: str, seed: int) -> str:
    """No subject is named, though hmp2's metadata has them."""
    random = np.random.default_rng(seed)
    table, metadata = some_subjects(name, random)[:2] if name in SUBJECTS else whole_study(name)
    return quick_assessment(table, planted(table, random), seed, metadata=metadata).verdict


def sound_simulation(number: int, seed: int) -> str:
    """With the columns that ordinary metadata has, none of which matters."""
    random, samples = np.random.default_rng(seed), (60, 100, 150)[number % 3]
    if number % 2:
        table, outcome = zero_rich_study(samples, 60, samples // 20, seed)
    else:
        study = simulate_study(samples, 60, samples // 20, random_state=seed)
        table, outcome = study.table.to_numpy(), study.truth["outcome"].to_numpy()
    metadata = pd.DataFrame(
        {f"one of {size}": random.integers(size, size=samples) for size in (2, 6, 12, 40)}
    )
    return quick_assessment(table, outcome, seed, metadata=metadata).verdict


def real_verdict(name: str, subject: str | None) -> dict:
    table, outcome, metadata = real_study(name)
    groups = metadata[subject] if subject else None
    result = assess(RobustLogContrastCV(), table, outcome, groups=groups, resamples=0, metadata=metadata)
    fields = {field: getattr(result, field) for field in ("verdict", "p_value", "error", "baseline_error")}
    return fields | {"gain": str(result.gain)}


def main() -> None:
    given = options(__doc__, 40)
    seeds = [seed_of(given.seed, number) for number in range(given.replicates)]
    numbered = list(enumerate(seeds))
    kinds = {
        "subjects, with metadata (predicts ≤ 10%)": (
            unannounced_subjects,
            [(*each, True) for each in numbered],
        ),
        "subjects, table alone (predicts ≤ 10%)": (
            unannounced_subjects,
            [(*each, False) for each in numbered],
        ),
        "depth alone (predicts ≤ 10%)": (depth_alone, numbered),
        "planted in hmp2 (predicts)": (planted_signal, [("hmp2", seed) for seed in seeds[::4]]),
        "planted in metabolites-kim (predicts)": (
            planted_signal,
            [("metabolites-kim", seed) for seed in seeds[::4]],
        ),
        "sound simulations (confounded ≤ 5%)": (sound_simulation, numbered),
    }
    counts = {kind: pd.Series(in_parallel(*work, given.jobs)).value_counts() for kind, work in kinds.items()}
    show("Studies with each verdict", pd.DataFrame(counts).reindex(VERDICTS).fillna(0).astype(int).T)

    studies = [("soils88", None), ("ecam", None), ("ecam", "studyid"), ("scd14", None), ("combo", None)]
    names = [name + (", subjects named" if subject else "") for name, subject in studies]
    show("Real studies", pd.DataFrame(in_parallel(real_verdict, studies, given.jobs), names), 3)


if __name__ == "__main__":
    main()
