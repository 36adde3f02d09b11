"""How time and memory grow with the study, and a cohort-sized sparse table through ``qiime``."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.harness import peak_memory, processor_times, show
from benchmarks.studies import zero_rich_study
from q2_robregcc import RobustLogContrastCV


def designs(samples: int) -> dict[str, dict]:
    """Each design's arguments to ``fit``, with four samples of a subject and five subjects in a cluster."""
    rows = np.arange(samples)
    subjects = {"groups": rows // 4}
    return {
        "plain": {},
        "clusters": subjects | {"clusters": rows // 20},
        "visits": subjects | {"baseline": rows % 4 == 0, "visits": rows % 4},
        "crossover": subjects | {"baseline": rows % 2 == 0, "periods": rows // 2 % 2},
        "by, with a load": {"by": np.where(rows % 2, "female", "male"), "load": 1e9 * (1 + rows % 7)},
    }


def cost(samples: int, features: int, design: str) -> np.ndarray:
    """A default fit's processor seconds and peak bytes, as means over two studies."""
    costs = []
    for seed in range(2):
        study = zero_rich_study(samples, features, samples // 20, seed)
        fit = partial(RobustLogContrastCV().fit, *study, **designs(samples)[design])
        costs.append([*processor_times(fit, turns=1), peak_memory(fit)])
    return np.mean(costs, axis=0)


def growth() -> None:
    warnings.simplefilter("ignore")
    cost(100, 100, "plain")  # Loads the kernels.
    first = {design: cost(500, 500, design) for design in designs(0)}
    ratios = {design: cost(5000, 500, design) / small for design, small in first.items()}
    ratios["plain, ten times the features"] = cost(500, 5000, "plain") / first["plain"]
    show("Ten times the samples of 500 × 500 cost", pd.DataFrame(ratios, ["time", "memory"]).T, 1)


def write_cohort(folder: Path) -> None:
    """10,000 samples × 200,000 features: 5,000 common ones, and the rest in about 10 samples each."""
    import biom
    import qiime2

    samples, common, rare = 10_000, 5000, 195_000
    counts, outcome = zero_rich_study(samples, common, 100, seed=0)
    random = np.random.default_rng(1)
    places = random.integers(samples, size=10 * rare), np.repeat(np.arange(rare), 10)
    tail = sparse.csr_matrix((np.ones(10 * rare), places), (samples, rare))
    ids = [f"s{row}" for row in range(samples)]
    matrix = sparse.hstack([sparse.csr_matrix(counts), tail]).T.tocsr()
    print(f"{matrix.nnz:,} non-zero counts; {np.sum(np.diff(matrix.indptr) >= samples / 10):,} features pass")
    table = biom.Table(matrix, [f"f{column}" for column in range(common + rare)], ids)
    qiime2.Artifact.import_data("FeatureTable[Frequency]", table).save(str(folder / "table.qza"))
    pd.DataFrame({"y": outcome}, pd.Index(ids, name="id")).to_csv(folder / "metadata.tsv", sep="\t")


def cohort() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        # A child counts its parent's memory as its own until it starts, so this process must stay small.
        subprocess.run([sys.executable, "-m", "benchmarks.scale", "--write", scratch], check=True)
        command = "robregcc robust-cv --i-table table.qza --m-metadata-file metadata.tsv --p-outcome y"
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "q2cli", *command.split(), "--output-dir", "out", "--verbose"], cwd=scratch
        )
        _, status, usage = os.wait4(process.pid, 0)
        took, peak = time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9
        if status:
            sys.exit("qiime failed.")
        size = (Path(scratch) / "out" / "model.qza").stat().st_size / 1e6
    print(f"Through qiime: {took:.0f} s, peak {peak:.2f} GB, model {size:.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", type=Path, help="only write the cohort's files to this folder")
    if folder := parser.parse_args().write:
        write_cohort(folder)
    else:
        cohort()
        growth()


if __name__ == "__main__":
    main()
