"""Swaps, spills and slips: what `check_samples` and the fit find, what they flag falsely, and how fast.

The timing peer is CroCoDeEL, in an environment of its own: put it on PATH, or name it in CROCODEEL.
"""

import io
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import in_parallel, parts_of, processor_times, seed_of, show
from benchmarks.studies import data_file, real_study, whole_table, with_metadata
from q2_robregcc import RobustLogContrastCV, check_samples
from q2_robregcc.families.numeric.calibrated.verdict import slip_p_values

SUBJECTS = {
    "hmp2": "participant_id",
    "metabolites-poyet": "Subject",
    "diet-swap": "subject",
    "hct": "subject",
    "uc-calprotectin": "subject",
}


def sound_study(
    seed: int,
    subjects: int = 40,
    visits: int = 3,
    taxa: int = 600,
    depth: float = 1e5,
    change: float = 0.8,
    cage: int = 1,
    sparse: bool = True,
    misread: float = 0.0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Counts and subjects. Gradients move which taxa a subject carries, and how much of each.

    A sample's logs differ from its subject's with an SD of about ``change``, which varies by sample. The
    subjects of a ``cage`` share three quarters of their variance. In a ``misread`` share of the samples,
    another profiler lays about 2% of each taxon's reads on 300 relatives that nobody carries.
    """
    random = np.random.default_rng(seed)

    def by_subject(columns: int) -> np.ndarray:
        shared = random.standard_normal((subjects, columns))[np.arange(subjects) // cage]
        return np.sqrt(0.75) * shared + 0.5 * random.standard_normal((subjects, columns))

    common, gradients = random.standard_normal(taxa), by_subject(4) @ random.normal(0, 0.5, (4, taxa))
    carried = 1.7 * by_subject(taxa) + gradients + 1.5 * common + 0.5 * by_subject(1) > (
        1.5 if sparse else -9
    )
    owner = np.repeat(np.arange(subjects), visits)
    logs = (random.normal(0.7 * common, 1.5) + gradients + 1.5 * by_subject(taxa))[owner]
    drift = change * random.lognormal(0, 0.3, (owner.size, 1))
    lost = np.minimum(special.expit(drift - 3.5), 0.8)  # Samples that lost every taxon would be true copies.
    kept = carried[owner] & (random.random(logs.shape) > sparse * lost)
    weights = np.exp(logs + drift * random.standard_normal(logs.shape)) * kept + 1e-12
    if misread:
        leaks = random.lognormal(-11, 1.5, 300) * random.lognormal(0, 0.5, (taxa, 300))
        rates = random.lognormal(0, 1, owner.size) * (owner < misread * subjects)
        weights = np.c_[weights, weights @ leaks * rates[:, None]]
    reads = depth * random.lognormal(0, 0.5, (owner.size, 1))
    ids = [f"S{row}" for row in range(owner.size)]
    counts = random.poisson(reads * weights / weights.sum(axis=1, keepdims=True))
    return pd.DataFrame(counts, ids).add_prefix("T"), pd.Series([f"P{k}" for k in owner], ids, name="subject")


def with_spills(
    table: pd.DataFrame, among: pd.Index, share: float, seed: int, spills: int = 10, limit: float = 1
) -> tuple[pd.DataFrame, pd.Series]:
    """Proportions, and each planted sample's source.

    What is added is counted in units of the sample's smallest value. Taxa under ``limit`` of them stay zero.
    """
    random, table = np.random.default_rng(seed), table.div(table.sum(axis=1), axis=0)
    targets, sources = random.choice(among, (2, spills), replace=False)
    for target, source in zip(targets, sources, strict=True):
        own = table.loc[target].to_numpy()
        read = own[own > 0].min()
        mixed = (1 - share) * own + read * random.poisson(share * table.loc[source].to_numpy() / read)
        table.loc[target] = np.where((own > 0) | (mixed >= limit * read), mixed, 0)
    return table, pd.Series(sources, targets)


def with_swaps(subjects: pd.Series, pairs: int, seed: int) -> tuple[pd.Series, pd.Index]:
    """Samples of subjects that have several exchange their subjects, two by two."""
    shuffled = subjects[subjects.duplicated(keep=False)].sample(frac=1, random_state=seed)
    planted, labels = shuffled.drop_duplicates().index[: 2 * pairs], subjects.copy()
    labels[planted] = subjects[planted[::-1]].to_numpy()
    return labels, planted


def swaps(given: Namespace) -> None:
    rows = {}
    for name, column in SUBJECTS.items():
        table, metadata = with_metadata(name)
        samples = check_samples(table, metadata[column]).samples
        tasks = [(table, metadata[column], seed_of(given.seed, k)) for k in range(given.replicates)]
        found = np.concatenate(in_parallel(_planted_swaps, tasks, given.jobs))
        rows[name] = {
            "samples": len(samples),
            "swapped": (samples["problem"] == "swapped").sum(),
            "flagged %": 100 * (samples["problem"] != "none").mean(),
            "planted": found.size,
            "found, with the owner %": 100 * found.mean(),
        }
        if name == "hmp2":
            pairs = {" and ".join(sorted(pair)) for pair in samples["exchanged_with"].dropna().items()}
            print(f"Exchanged in hmp2: {'; '.join(sorted(pairs))}")
    show("Swaps, as the study stands and planted", pd.DataFrame(rows).T, 1)


def _planted_swaps(table: pd.DataFrame, subjects: pd.Series, seed: int) -> np.ndarray:
    labels, planted = with_swaps(subjects, 10 if len(table) > 800 else 5, seed)
    return (check_samples(table, labels).samples["belongs_to"][planted] == subjects[planted]).to_numpy()


def spills(given: Namespace) -> None:
    table, metadata = with_metadata("spills-wet-lab")
    specimen, calls = metadata["specimen"], pd.read_csv(data_file("spills-wet-lab/crocodeel.tsv"), sep="\t")
    calls = calls[calls["source"].map(specimen) != calls["target"].map(specimen)]
    calls = calls.sort_values("probability", kind="stable").groupby("target").last()
    calls = calls.loc[metadata.index[metadata["contaminated"] == "yes"]]
    for title, groups in (("with", specimen), ("without", None)):
        ours = check_samples(table, groups).samples.loc[calls.index]
        ratio = ours["share"] / calls["rate"]
        agreed = (ours["source"].map(specimen) == calls["source"].map(specimen)) & ratio.between(1 / 1.5, 1.5)
        print(
            f"spills-wet-lab, {title} specimens: {agreed.sum()} of {agreed.size} with CroCoDeEL's source and "
            f"share (ours ÷ theirs: {ratio.min():.2f} to {ratio.max():.2f})"
        )
    for name, column in (("spills-vogtmann", "strong_call"), ("body-sites", "intentional_contamination")):
        table, metadata = with_metadata(name)
        true, flagged = metadata[column].isin(["yes", True]), check_samples(table).flagged.index
        print(
            f"{name}: {true[flagged].sum()} of {true.sum()} ({column}), and {(~true[flagged]).sum()} others"
        )
        if name == "spills-vogtmann":
            called = pd.read_csv(data_file(name) / "crocodeel.tsv", sep="\t")["target"]
            print(f"  CroCoDeEL also calls {flagged.isin(called).sum()} of those {flagged.size}")

    table, metadata = with_metadata("crc")
    designs = [(0.01, 1), (0.05, 1), (0.05, 20), (0.2, 1)]
    tasks = [
        (cohort, share, limit, seed_of(given.seed, k))
        for cohort in metadata["studyID"].unique()
        for share, limit in designs
        for k in range(given.replicates)
    ]
    cohorts = dict(list(table.groupby(metadata["studyID"])))
    found = in_parallel(_planted_spills, [(cohorts[name], *rest) for name, *rest in tasks], given.jobs)
    rows = pd.DataFrame(tasks, columns=["cohort", "share", "detection limit", "seed"]).assign(found=found)
    show(
        "Planted in a cohort of crc: % found, with the source. The limit is × the sample's smallest value.",
        100 * rows.pivot_table("found", ["share", "detection limit"], "cohort", margins=True).iloc[:-1],
        0,
    )


def _planted_spills(table: pd.DataFrame, share: float, limit: float, seed: int) -> float:
    planted, sources = with_spills(table, table.index, share, seed, limit=limit)
    return float((check_samples(planted).samples["source"][sources.index] == sources).mean())


def false_flags(given: Namespace) -> None:
    for name, column in (("crc", "studyID"), ("ibd-cohorts", "cohort")):
        table, metadata = with_metadata(name)
        sources, cohort = check_samples(table).samples["source"].dropna(), metadata[column]
        foreign = (sources.map(cohort) != cohort[sources.index]).sum()
        print(f"{name}: {sources.size} of {len(table)} samples get a source, {foreign} from another cohort")
    print(f"soils88: {len(check_samples(whole_table('soils88')).flagged)} of 88 flagged")


def slips(given: Namespace) -> None:
    table, outcome, _ = real_study("scd14")
    seeds = [seed_of(given.seed, k) for k in range(25 * given.replicates)]
    rows = in_parallel(_slipped_part, [(table, outcome, seed) for seed in seeds], given.jobs)
    show(f"50-sample parts of sCD14, % of {len(seeds)}", 100 * pd.DataFrame(rows).mean(), 1)
    draws = {
        "log-normal": lambda random: random.lognormal(0, 1, 50),
        "wide log-normal": lambda random: random.lognormal(0, 3, 50),
        "uniform from 0": lambda random: random.random(50),
        "exponential": lambda random: random.exponential(1, 50),
        "gamma, shape 0.3": lambda random: random.gamma(0.3, 1, 50),
    }
    random, doubted = np.random.default_rng(given.seed), np.full(50, -np.inf)
    rates = {
        name: 100 * np.mean([slip_p_values(draw(random), doubted).min() <= 0.05 for _ in range(2000)])
        for name, draw in draws.items()
    }
    show("Sound outcomes that the log scale could flag, % of 2,000", pd.Series(rates), 1)


def _slipped_part(table: pd.DataFrame, outcome: np.ndarray, seed: int) -> dict[str, bool]:
    rows = np.random.default_rng(seed).choice(len(table), 50, replace=False)
    slipped = outcome[rows] / np.r_[1000, np.ones(49)]
    sound, faulty = (RobustLogContrastCV().fit(table.iloc[rows], y) for y in (outcome[rows], slipped))
    return {
        "a value ÷ 1,000 is flagged": faulty.outliers_[0],
        "any other is flagged beside it": faulty.outliers_[1:].any(),
        "any is flagged without it": sound.outliers_.any(),
        "any is flagged as a slip without it": any(each.kind == "outcome-slips" for each in sound.notices_),
    }


def _child_seconds(command: list[str], folder: str) -> float:
    before = os.times()
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    subprocess.run(command, cwd=folder, env=os.environ | threads, check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def peer(given: Namespace) -> None:
    if not (crocodeel := os.environ.get("CROCODEEL") or shutil.which("crocodeel")):
        print("Skipped: CroCoDeEL is not on PATH, nor named in CROCODEEL.")
        return
    file, table = str(data_file("spills-vogtmann/table.tsv")), whole_table("spills-vogtmann")
    (ours,) = processor_times(lambda: check_samples(table))
    script = (
        f"import pandas, q2_robregcc; q2_robregcc.check_samples(pandas.read_table({file!r}, index_col=0).T)"
    )
    with tempfile.TemporaryDirectory() as folder:
        whole = _child_seconds(
            [crocodeel, "search_conta", "-s", file, "-c", "out.tsv", "--nproc", "1"], folder
        )
        start = _child_seconds([crocodeel, "search_conta", "-h"], folder)
        our_whole = _child_seconds([sys.executable, "-c", script], folder)
    seconds = pd.DataFrame(
        {"ours": [ours, our_whole], "CroCoDeEL": [whole - start, whole]}, ["the work", "with start-up"]
    )
    show("Processor seconds on spills-vogtmann", seconds.assign(ratio=seconds["ours"] / seconds["CroCoDeEL"]))


def scale(given: Namespace) -> None:
    """Each size runs in a new process, whose peak includes the interpreter and the making of the table."""
    rows = {}
    for samples in (200, 2000, 10_000) if given.replicates > 1 else (200, 2000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows[f"{samples:,} × 2,000"] = pool.submit(_timed, samples, given.jobs).result()
    show("With subjects of four samples", pd.DataFrame(rows, ["seconds", "processor seconds", "peak GB"]).T)


def _timed(samples: int, jobs: int) -> tuple[float, float, float]:
    check_samples(*sound_study(0, 10))
    table, subjects = sound_study(0, samples // 4, 4, 2000)
    wall, start = time.perf_counter(), time.process_time()
    check_samples(table, subjects, n_jobs=jobs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - wall, time.process_time() - start, peak / 1e9


def pipelines(given: Namespace) -> None:
    import qiime2
    from qiime2.plugins.robregcc import actions

    rows = {}
    for name, outcome, kind in (
        ("crohn", "diagnosis", "Frequency"),
        ("crc", "study_condition", "RelativeFrequency"),
    ):
        table = qiime2.Artifact.import_data(f"FeatureTable[{kind}]", whole_table(name))
        metadata = qiime2.Metadata.load(str(data_file(name) / "metadata.tsv"))
        run = partial(actions.classify, table, metadata, outcome)
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            if not rows:  # The first run also loads the libraries.
                run(permutations=0, resamples=0)
            works = partial(run, skip_checks=True), run, partial(actions.check_samples, table, metadata)
            rows[name] = processor_times(*works)
    seconds = pd.DataFrame(rows, ["without", "with", "check-samples alone"]).T
    show("Processor seconds of classify", seconds.assign(added=seconds["with"] / seconds["without"] - 1))


if __name__ == "__main__":
    parts_of(__doc__, 4, swaps, spills, false_flags, slips, peer, scale, pipelines)
