"""The screen on real metabolites: its time, error, false discoveries and scaling, each beside its target."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.harness import in_parallel, lasso_cv, options, seed_of
from benchmarks.studies import centred_log_ratios, data_file, whole_table
from q2_robregcc import screen

quiet_screen = partial(screen, verbose=False)


def metabolites(name: str) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    files = (
        pd.read_csv(data_file(name) / f"{part}.tsv", sep="\t", index_col=0)
        for part in ("outcomes", "metadata")
    )
    table = whole_table(name)
    return table, *(frame.loc[table.index] for frame in files)


def lasso_ratios(table: pd.DataFrame) -> np.ndarray:
    return centred_log_ratios(table.loc[:, (table > 0).mean() >= 0.1].to_numpy(float))


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def times(table: pd.DataFrame, outcomes: pd.DataFrame) -> None:
    """In turns, a tenth of the outcomes at a time, so that a slow spell of the machine falls on all alike."""
    ratios, totals = lasso_ratios(table), np.zeros(3)
    quiet_screen(table, outcomes.iloc[:, :8], n_jobs=2)  # Starts the workers, and loads the kernels.
    quiet_screen(table, outcomes.iloc[:, :1])
    for part in (outcomes.iloc[:, first::10] for first in range(10)):
        totals += [
            timed(partial(quiet_screen, table, part)),
            timed(partial(quiet_screen, table, part, n_jobs=2)),
            sum(timed(partial(lasso_cv().fit, ratios, part[name])) for name in part),
        ]
    ours, two, lasso = totals
    print(f"Screen {ours:.0f} s ÷ LassoCV {lasso:.0f} s: {ours / lasso:.2f} (target ≤ 1)")
    print(f"Speed-up with 2 jobs: {ours / two:.2f} (target ≥ 1.7)", flush=True)


def scaling(table: pd.DataFrame, outcomes: pd.DataFrame) -> None:
    few = outcomes.iloc[:, :: outcomes.shape[1] // 12]
    many = pd.DataFrame(np.tile(few, 10), few.index)
    before, large, after = (timed(partial(quiet_screen, table, each)) for each in (few, many, few))
    print(f"Ten times the outcomes: {2 * large / (before + after):.1f} times the time (target ≤ 11)")
    for each in (few, many):
        tracemalloc.start()
        result = quiet_screen(table, each)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(
            f"{len(result.outcomes)} outcomes: peak {peak / 1e6:.1f} MB, {kept / 1e6:.1f} MB kept", flush=True
        )


def lasso_error(ratios: np.ndarray, outcome: np.ndarray) -> float:
    """With sample i in fold i mod 5."""
    predictions = np.empty(outcome.size)
    for test in np.arange(outcome.size) % 5 == np.arange(5)[:, None]:
        predictions[test] = lasso_cv().fit(ratios[~test], outcome[~test]).predict(ratios[test])
    return float(np.abs(predictions - outcome).mean())


def errors(table: pd.DataFrame, outcomes: pd.DataFrame, seed: int, jobs: int) -> None:
    chosen = outcomes.sample(50, axis=1, random_state=seed)
    result = quiet_screen(table, chosen, n_jobs=jobs)
    ours, chosen = result.outcomes["error"], result.observed  # The peer gets each outcome on the same scale.
    peer = in_parallel(lasso_error, [(lasso_ratios(table), chosen[name].to_numpy()) for name in chosen], jobs)
    print(
        f"Held-out error ÷ LassoCV's over 50 outcomes: {np.exp(np.log(ours / peer).mean()):.3f} (target ≤ 1)"
    )


def false_discoveries(table: pd.DataFrame, outcomes: pd.DataFrame, runs: int, seed: int, jobs: int) -> None:
    results = []
    for run in range(runs):
        random = np.random.default_rng(seed_of(seed, run))
        shuffled = random.permutation(outcomes.sample(100, axis=1, random_state=random).to_numpy())
        results.append(quiet_screen(table.to_numpy(), shuffled, n_jobs=jobs, random_state=run).outcomes)
    found, every = sum((each["q_value"] <= 0.1).any() for each in results), pd.concat(results)
    print(f"Shuffled rows: {found} of {runs} runs have any q ≤ 0.1 (target ≤ 3 of 20)")
    print(
        f"  p ≤ 0.05 for {(every['p_value'] <= 0.05).mean():.1%}; mean gain {every['gain'].mean():.3f}",
        flush=True,
    )


def main() -> None:
    given = options(__doc__, 20, no_timing="leave out the times, which need an idle machine")
    warnings.simplefilter("ignore")
    table, outcomes, _ = metabolites("metabolites-kim")
    if not given.no_timing:
        with threadpool_limits(1):
            times(table, outcomes)
            scaling(table, outcomes)
    errors(table, outcomes, given.seed, given.jobs)
    false_discoveries(table, outcomes, given.replicates, given.seed, given.jobs)
    table, outcomes, metadata = metabolites("metabolites-poyet")
    subjects, random = pd.factorize(metadata["Subject"])[0], np.random.default_rng(given.seed)
    levels = random.standard_normal((subjects.max() + 1, 200))[subjects]
    null = quiet_screen(table.to_numpy(), levels, groups=subjects, n_jobs=given.jobs).outcomes
    print(
        f"metabolites-poyet, a random number per subject: p ≤ 0.05 for {(null['p_value'] <= 0.05).mean():.1%}"
    )
    result = quiet_screen(table, outcomes, groups=metadata["Subject"], n_jobs=given.jobs)
    print(f"metabolites-poyet. {result.summary()}\n  {result.outcomes['transform'].value_counts().to_dict()}")


if __name__ == "__main__":
    main()
