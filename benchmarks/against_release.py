"""Processor time, and the permutation test's power, beside release 0.2.0, taken from the git history."""

import os
import pickle
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.classes import disease_study
from benchmarks.harness import parts_of, seed_of, show
from benchmarks.screening import metabolites
from benchmarks.speed import workloads
from benchmarks.studies import centred_log_ratios, widespread

RELEASE, ROOT = "cb91e2c", Path(__file__).resolve().parents[1]
NUMBERS, CLASSES = "RobustLogContrastCV", "RobustLogContrastClassifier"

# Answers each expression with its processor time, its elapsed time and its value.
WORKER = """
import pickle, sys, time, warnings
from q2_robregcc import *
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek():
    expression, names = pickle.load(sys.stdin.buffer)
    start = time.process_time(), time.perf_counter()
    value = eval(expression, globals(), names)
    times = time.process_time() - start[0], time.perf_counter() - start[1]
    pickle.dump((*times, value if isinstance(value, float) else 0.0), sys.stdout.buffer)
    sys.stdout.flush()
"""


def ask(worker: subprocess.Popen, expression: str, **names) -> np.ndarray:
    pickle.dump((expression, names), worker.stdin)
    worker.stdin.flush()
    return np.array(pickle.load(worker.stdout))


@contextmanager
def both() -> Iterator[tuple]:
    """A way to ask this checkout, and one to ask the release. Each has its kernels loaded."""
    folder = ROOT / ".lanes" / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)

    def start(home: Path) -> subprocess.Popen:
        environment = os.environ | {"PYTHONPATH": str(home), "OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", WORKER], cwd=home, env=environment, **pipes)

    with start(ROOT) as ours, start(folder) as released:
        X, y, _ = workloads(large=False)["sCD14"]
        for worker in (ours, released):
            for kind, outcome in ((NUMBERS, y), (CLASSES, y > np.median(y))):
                ask(worker, f"assess({kind}(), X, y, permutations=2, resamples=0)", X=X, y=outcome)
        yield partial(ask, ours), partial(ask, released)


def fits(given: Namespace) -> None:
    """In turns, so that a slow spell of the machine falls on both alike."""
    ratios, work = {}, f"{NUMBERS}(subcompositions=groups).fit(X, y)"
    with both() as workers:
        for name, (X, y, groups) in workloads(large=True).items():
            turns = range(3 if name == "zero-rich" else 30)
            times = np.array([[each(work, X=X, y=y, groups=groups)[0] for each in workers] for _ in turns])
            ratios[name] = np.median(times[:, 0] / times[:, 1])
    show("A default numeric fit's time ÷ the release's (≤ 1)", pd.Series(ratios))


def pipelines(given: Namespace) -> None:
    numeric, (table, outcomes, _) = workloads(large=False), metabolites("metabolites-kim")
    works = {
        name: (f"assess({CLASSES}(n_jobs=jobs), X, y)", *disease_study(name), 0.35)
        for name in ("crohn", "rectum")
    }
    works |= {
        name: (f"assess({NUMBERS}(n_jobs=jobs), X, y)", *numeric[name][:2], 0.55)
        for name in ("sCD14", "soils88")
    }
    works["screen, a fifth of kim"] = (
        "screen(X, y, n_jobs=jobs, verbose=False)",
        table,
        outcomes.iloc[:, ::5],
        0.6,
    )
    rows = {}
    with both() as (ours, released):
        for name, (work, X, y, target) in works.items():
            ours(work, X=X, y=y, jobs=2)  # Starts the processes.
            turns = [(ours, 2), (ours, 1), (released, 1), (ours, 1), (ours, 2)]
            two, one, old, one_again, two_again = (each(work, X=X, y=y, jobs=jobs) for each, jobs in turns)
            one, two = (one + one_again) / 2, (two + two_again) / 2
            rows[name] = one[0], old[0], one[0] / old[0], target, one[1] / two[1]
    names = ["seconds", "released", "ratio", "target", "2 jobs: speed-up (≥ 1.7)"]
    show("Processor time, and the speed-up in elapsed time", pd.DataFrame(rows, names).T)


def weak_signal(taxa: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """In 80 real samples, so many ``taxa`` explain 30% of the outcome's variance."""
    random, table = (
        np.random.default_rng(seed),
        widespread(("ibd-cohorts", "crohn")[seed % 2], 40).to_numpy(float),
    )
    table = table[random.choice(len(table), 80, replace=False)]
    signal = centred_log_ratios(table)[:, random.choice(40, taxa, replace=False)] @ np.resize([1, -1], taxa)
    return table, np.sqrt(0.3 / 0.7) * signal / signal.std() + random.standard_normal(80)


def power(given: Namespace) -> None:
    rows = {}
    with both() as workers:
        for kind in (NUMBERS, CLASSES):
            for taxa in (2, 20):
                work, found = f"assess({kind}(), X, y, permutations=19, resamples=0).p_value", []
                for k in range(given.replicates):
                    X, y = weak_signal(taxa, seed_of(given.seed, taxa, k))
                    y = y if kind == NUMBERS else y > np.median(y)
                    found.append([each(work, X=X, y=y)[2] <= 0.05 for each in workers])
                rows[kind, taxa] = np.mean(found, axis=0)
    show(
        "Studies with a weak signal in 2 or 20 taxa, and p ≤ 0.05", pd.DataFrame(rows, ["now", "released"]).T
    )


if __name__ == "__main__":
    parts_of(__doc__, 20, fits, pipelines, power)
