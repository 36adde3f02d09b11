"""What the benchmarks share: options, the peers, and tables."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits


def options(description: str, replicates: int, **switches: str) -> argparse.Namespace:
    """``switches`` are a benchmark's own flags, with their help."""
    parser = argparse.ArgumentParser(description=description)
    for name, text in switches.items():
        parser.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=text)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--seed", type=int, default=0, help="another set of studies")
    parser.add_argument("--jobs", type=int, default=-1)
    return parser.parse_args()


def in_parallel(function: Callable, tasks: Iterable[tuple], jobs: int) -> list:
    return Parallel(jobs)(delayed(_quietly)(function, task) for task in tasks)


def _quietly(function: Callable, task: tuple):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*task)


def seed_of(*parts: int) -> int:
    return int(np.random.SeedSequence(parts).generate_state(1)[0])


def lasso_cv() -> LassoCV:
    """For centred log-ratios."""
    grid = "n_alphas" if LassoCV().get_params().get("n_alphas") == 100 else "alphas"  # Renamed in 1.7.
    return LassoCV(cv=KFold(10, shuffle=True, random_state=0), eps=1e-2, **{grid: 50})


def show(title: str, table: pd.DataFrame | pd.Series, digits: int = 2) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


def parts_of(description: str, replicates: int, *parts: Callable[[argparse.Namespace], None]) -> None:
    """Run a benchmark's parts: those whose names are given as flags, or else all."""
    given = options(description, replicates, **{part.__name__: "only this part" for part in parts})
    warnings.simplefilter("ignore")
    for part in [part for part in parts if getattr(given, part.__name__)] or parts:
        part(given)


def processor_times(*works: Callable[[], object], turns: int = 3) -> np.ndarray:
    """The median of each on one thread. They take turns, so that a slow spell falls on all alike."""
    times = []
    with threadpool_limits(1):
        for work in works * turns:
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
    return np.median(np.reshape(times, (turns, -1)), axis=0)


def peak_memory(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
