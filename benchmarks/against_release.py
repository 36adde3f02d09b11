"""The time of a fit, an assessment and compiling beside release 0.1.0's, taken from the git history."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import show
from benchmarks.speed import workloads

RELEASE, ROOT = "9d2a7db", Path(__file__).resolve().parents[1]

# Answers each line with the processor time and the elapsed time of the work that it names.
WORKER = """
import pickle, sys, time, warnings
from q2_robregcc import RobustLogContrastCV, assess
warnings.simplefilter("ignore")
for line in sys.stdin:
    file, work, jobs = line.rstrip().split("\\t")
    X, y, groups = pickle.load(open(file, "rb"))
    model = RobustLogContrastCV(subcompositions=groups, n_jobs=int(jobs))
    start = time.process_time(), time.perf_counter()
    model.fit(X, y) if work == "fit" else assess(model, X, y, permutations=99 * (work == "assess"))
    print(time.process_time() - start[0], time.perf_counter() - start[1], flush=True)
"""


def start_worker(folder: Path, **variables: str) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1", **variables}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, env=environment, **pipes)


def ask(worker: subprocess.Popen, file: Path, work: str, jobs: int = 1) -> np.ndarray:
    print(file, work, jobs, sep="\t", file=worker.stdin, flush=True)
    return np.array(worker.stdout.readline().split(), float)


def measure(ours: subprocess.Popen, released: subprocess.Popen, file: Path, large: bool) -> dict:
    """In turns, so that a slow spell of the machine falls on both alike. The first turn loads the kernels."""
    fits = np.array(
        [[ask(each, file, "fit")[0] for each in (ours, released)] for _ in range(3 if large else 30)]
    )
    row = {"fit ÷ released": np.median(fits[1:, 0] / fits[1:, 1])}
    if large:
        return row
    ask(ours, file, "start the processes", 2)
    turns = [(ours, 1), (ours, 2), (released, 1), (ours, 2), (ours, 1)]
    first, two, old, two_again, last = (ask(each, file, "assess", jobs) for each, jobs in turns)
    return row | {
        "assess (s)": (first[0] + last[0]) / 2,
        "assess ÷ released (≤ 0.5)": (first[0] + last[0]) / 2 / old[0],
        "2 jobs: speed-up (≥ 1.7)": (first[1] + last[1]) / (two[1] + two_again[1]),
    }


def first_fit(folder: Path, file: Path) -> float:
    """With nothing compiled."""
    with tempfile.TemporaryDirectory() as cache, start_worker(folder, NUMBA_CACHE_DIR=cache) as worker:
        return ask(worker, file, "fit")[0]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), {}
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        with start_worker(ROOT) as ours, start_worker(folder) as released:
            for name, study in workloads(large=True).items():
                pd.to_pickle(study, folder / "study")
                rows[name] = measure(
                    ours, released, folder / "study", name in ("simulated, wide", "zero-rich")
                )
        pd.to_pickle(workloads(large=False)["simulated"], folder / "study")
        own, old, old_again, own_again = (
            first_fit(each, folder / "study") for each in (ROOT, folder, folder, ROOT)
        )
    print(f"First fit: {(own + own_again) / 2:.0f} s, against {(old + old_again) / 2:.0f} s released")
    show("Processor time, and the speed-up in elapsed time", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
