"""What users wait for, in processor time, beside the last release, which is taken from the git history."""

import compileall
import os
import pickle
import resource
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.classes import disease_study
from benchmarks.harness import parts_of, show
from benchmarks.screening import metabolites
from benchmarks.speed import workloads
from benchmarks.studies import data_file, real_study, whole_table, with_metadata

RELEASE, ROOT = "991c2f6", Path(__file__).resolve().parents[1]
NUMBERS, CLASSES = "RobustLogContrastCV", "RobustLogContrastClassifier"
SURVIVAL = "RobustLogContrastCox"
FORESTS = {NUMBERS: "RandomForestRegressor", CLASSES: "RandomForestClassifier"}

# Answers each expression with its processor time, its elapsed time and its value.
WORKER = """
import pickle, sys, time, tracemalloc, warnings
from sklearn.ensemble import *
from sklearn.model_selection import cross_val_predict
from q2_robregcc import *
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek():
    expression, names = pickle.load(sys.stdin.buffer)
    start = time.process_time(), time.perf_counter()
    value = eval(expression, globals(), names)
    pickle.dump((time.process_time() - start[0], time.perf_counter() - start[1], value), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Answer(NamedTuple):
    seconds: float
    elapsed: float
    value: Any


def ask(worker: subprocess.Popen, expression: str, **names) -> Answer:
    pickle.dump((expression, names), worker.stdin)
    worker.stdin.flush()
    return Answer(*pickle.load(worker.stdout))


@cache
def homes() -> tuple[Path, Path]:
    """Of this checkout, and of the release."""
    folder = ROOT / ".lanes" / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    for home in (ROOT, folder):
        compileall.compile_dir(home / "q2_robregcc", quiet=1)  # As installing does.
    return ROOT, folder


def within(home: Path, **more: str) -> dict:
    return {"cwd": home, "env": os.environ | {"PYTHONPATH": str(home), "OPENBLAS_NUM_THREADS": "1"} | more}


@contextmanager
def both(**variables: str) -> Iterator[list[Callable[..., Answer]]]:
    """A way to ask this checkout, and one to ask the release."""
    start = partial(
        subprocess.Popen, [sys.executable, "-c", WORKER], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    ours, released = (start(**within(home, **variables)) for home in homes())
    with ours, released:
        yield [partial(ask, ours), partial(ask, released)]


def load_kernels(worker: Callable[..., Answer]) -> float:
    """The seconds for all that the pipelines compile."""
    X, y, _ = workloads(large=False)["sCD14"]
    works = (
        f"{NUMBERS}().fit(X, y)",
        f"{CLASSES}().fit(X, y > y.mean())",
        "check_samples(X)",
    )
    return sum(worker(f"bool({work})", X=X, y=y).seconds for work in works)


@contextmanager
def loaded() -> Iterator[list[Callable[..., Answer]]]:
    with both() as workers:
        for worker in workers:
            load_kernels(worker)
        yield workers


def studies() -> Iterator[tuple[str, str, dict]]:
    for name in ("crohn", "cirrhosis"):
        yield name, CLASSES, dict(zip("Xy", disease_study(name), strict=True))
    for name in ("ecam", "soils88"):
        table, outcome, _ = real_study(name)
        yield name, NUMBERS, {"X": table.to_numpy(), "y": outcome}


def forest(worker: Callable[..., Answer], kind: str, X: np.ndarray, y: np.ndarray) -> float:
    """Five folds of 500 trees, which each try the root of the number of features."""
    work = f"cross_val_predict({FORESTS[kind]}(500, max_features='sqrt'), X, y).size"
    return worker(work, X=X / X.sum(axis=1, keepdims=True), y=y).seconds


def fits(given: Namespace) -> None:
    """Default fits, in turns, so that a slow spell of the machine falls on both alike."""
    X, y, _ = workloads(large=False)["sCD14"]
    table, metadata = with_metadata("icu")
    more = [
        ("sCD14", NUMBERS, {"X": X, "y": y}),
        ("icu", SURVIVAL, {"X": table, "y": metadata[["time", "event"]]}),
    ]
    rows = {}
    with loaded() as workers:
        for name, kind, study in (*more, *studies()):
            times = [
                [each(f"bool({kind}().fit(X, y))", **study).seconds for each in workers] for _ in range(8)
            ]
            now, old = np.median(times, axis=0)
            rows[name] = {"seconds": now, "÷ release": now / old}
    show("A default fit", pd.DataFrame(rows).T)


def assessments(given: Namespace) -> None:
    """Ours runs before and after the release, so that a slow spell of the machine falls on both alike."""
    rows = {}
    with loaded() as (ours, released):
        for name, kind, study in studies():
            trees = forest(ours, kind, **study)
            for shape in ("linear", "curves"):
                work = f"assess({kind}(shape={shape!r}), X, y).p_value"
                first, old, second = (each(work, **study).seconds for each in (ours, released, ours))
                now = (first + second) / 2
                rows[name, shape] = now, now / old, now / trees
    show("assess", pd.DataFrame(rows, ["seconds", "÷ release", "÷ forest"]).T)


def screens(given: Namespace) -> None:
    table, outcomes, _ = metabolites("metabolites-kim")
    study, work = {"X": table, "y": outcomes.iloc[:, ::5]}, "screen(X, y, verbose=False).outcomes['gain']"
    with loaded() as (ours, released):
        first, old, second = (each(work, **study) for each in (ours, released, ours))
        some = outcomes.iloc[:, ::100].fillna(outcomes.median()).to_numpy().T
        trees = np.mean([forest(ours, NUMBERS, table.to_numpy(float), each) for each in some])
    now = (first.seconds + second.seconds) / 2
    figures = {
        "seconds": now,
        "÷ release": now / old.seconds,
        "÷ a forest for each outcome": now / trees / len(old.value),
        "r of the gains": first.value.corr(old.value),
    }
    show("screen, on a fifth of kim's metabolites", pd.Series(figures))


def command(given: Namespace) -> None:
    import qiime2

    def seconds(home: Path, turn: int) -> float:
        words = f"-m q2cli robregcc regress --i-table {table} --p-outcome sCD14 --output-dir {scratch}/{turn}"
        metadata = ["--m-metadata-file", data_file("scd14").resolve() / "metadata.tsv", "--quiet"]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        own = within(home, XDG_CONFIG_HOME=f"{scratch}/{home.name}")  # qiime caches each one's flags.
        subprocess.run([sys.executable, *words.split(), *metadata], check=True, **own)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    with tempfile.TemporaryDirectory() as scratch, loaded() as (ours, _):
        table = qiime2.Artifact.import_data("FeatureTable[Frequency]", whole_table("scd14")).save(
            f"{scratch}/t"
        )
        times = [seconds(home, turn) for turn, home in enumerate(homes() * 6)][2:]
        trees = forest(ours, NUMBERS, *workloads(large=False)["sCD14"][:2])
    now, old = np.median(np.reshape(times, (-1, 2)), axis=0)
    figures = {"seconds": now, "÷ release": now / old, "÷ forest": now / trees}
    show("qiime robregcc regress on sCD14", pd.Series(figures))


def compiling(given: Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch, both(NUMBA_CACHE_DIR=scratch) as workers:
        now, old = map(load_kernels, workers)
    show("The first run's compiling", pd.Series({"seconds": now, "÷ release": now / old}))


def two_jobs(given: Namespace) -> None:
    table, outcomes, _ = metabolites("metabolites-kim")
    works = {name: (f"assess({kind}(n_jobs=jobs), X, y).p_value", study) for name, kind, study in studies()}
    work = "len(screen(X, y, n_jobs=jobs, verbose=False).outcomes)"
    works["screen"], gains = (work, {"X": table, "y": outcomes.iloc[:, ::5]}), {}
    with loaded() as (ours, _):
        for name, (work, study) in works.items():
            times = [
                ours(work, **study, jobs=each).elapsed for each in (2, 2, 1, 2)
            ]  # The first starts them.
            gains[name] = 2 * times[2] / (times[1] + times[3])
    show("The speed-up with two jobs", pd.Series(gains))


if __name__ == "__main__":
    parts_of(__doc__, 1, fits, assessments, screens, command, compiling, two_jobs)
