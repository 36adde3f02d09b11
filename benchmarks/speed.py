"""The default fit's time beside LassoCV, c-lasso and the paper's Algorithm 1, in one run on one thread."""

import argparse
import contextlib
import io
import platform
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.harness import lasso_cv, show
from benchmarks.reference import algorithm_one
from benchmarks.studies import centred_log_ratios, real_study, zero_rich_study
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.families.numeric.family import FAMILY
from q2_robregcc.families.numeric.outcome import read_numeric_study
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.simulate import simulate_study
from q2_robregcc.study.request import Request

PEERS_UP_TO = 100_000  # table entries. Beyond, c-lasso and Algorithm 1 need many minutes.


def seconds(work: Callable[[], object], budget: float = 2.0) -> float:
    """The median of as many runs as fit the budget."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def c_lasso(counts: np.ndarray, outcome: np.ndarray) -> None:
    np.infty = np.inf  # c-lasso 1.0.11 predates numpy 2.
    from classo import classo_problem

    problem = classo_problem(centred_log_ratios(counts), outcome)
    problem.formulation.huber = problem.formulation.intercept = True
    problem.formulation.concomitant = False
    selection = problem.model_selection
    selection.CV, selection.StabSel, selection.PATH, selection.LAMfixed = True, False, False, False
    selection.CVparameters.Nsubset, selection.CVparameters.Nlam = 10, 50
    selection.CVparameters.lamin, selection.CVparameters.seed = 2e-2, 0
    with contextlib.redirect_stdout(io.StringIO()):
        problem.solve()


def reference_seconds(counts: np.ndarray, outcome: np.ndarray, groups: list | None) -> float:
    """One path by Algorithm 1 at a loose tolerance, times a fit's 11 paths; no start or refit."""
    settings = NumericSettings.read(RobustLogContrastCV(subcompositions=groups).get_params())
    study = read_numeric_study(Request(counts, outcome), settings)
    fit = FAMILY.fit(study, settings)
    start, solution = time.perf_counter(), None
    for strength in fit.tuned.path.penalties:
        solution = algorithm_one(fit.problem, fit.tuned.path.plan, strength, solution, tolerance=1e-6)
    return 11 * (time.perf_counter() - start)


def workloads(large: bool) -> dict[str, tuple]:
    def real(name):
        table, outcome, _ = real_study(name)
        return table.to_numpy(), outcome, None

    def simulated(features):
        study = simulate_study(200, features, 20)
        return study.table.to_numpy(), study.truth["outcome"].to_numpy(), study.subcompositions

    small = {
        "sCD14": real("scd14"),
        "simulated": simulated(100),
        "simulated, wide": simulated(300),
        "soils88": real("soils88"),
    }
    return small | ({"zero-rich": (*zero_rich_study(1000, 5000, 50, seed=0), None)} if large else {})


def measure(counts: np.ndarray, outcome: np.ndarray, groups: list | None, peers: bool) -> dict:
    def ours(**settings):
        return RobustLogContrastCV(subcompositions=groups, **settings).fit(counts, outcome)

    contenders = {
        "ours": ours,
        "two": partial(ours, n_jobs=2),
        "hard": partial(ours, penalty="hard-ridge"),
        "net": partial(ours, penalty="elastic-net"),
        "lasso": partial(lasso_cv().fit, centred_log_ratios(counts), outcome),
    }
    serial, threaded, _ = (contenders[name]() for name in ("ours", "two", "hard"))  # Loads the kernels.
    # In turns, so that a slow spell of the machine falls on all alike.
    rounds = range(9 if counts.size <= PEERS_UP_TO else 2)
    times = pd.DataFrame(
        [{name: seconds(work, 0.2) for name, work in contenders.items()} for _ in rounds]
    ).median()
    own, lasso = times["ours"], times["lasso"]
    peers = peers and counts.size <= PEERS_UP_TO
    return {
        "size": f"{counts.shape[0]} × {counts.shape[1]}",
        "ours (s)": own,
        "LassoCV (s)": lasso,
        "÷ LassoCV": own / lasso,
        "c-lasso ÷ ours": seconds(partial(c_lasso, counts, outcome)) / own if peers else np.nan,
        "Algorithm 1 ÷ ours": reference_seconds(counts, outcome, groups) / own if peers else np.nan,
        "hard-ridge ÷ ours": times["hard"] / own,
        "elastic-net ÷ ours": times["net"] / own,
        "2 jobs: speed-up": own / times["two"],
        "2 jobs: identical": serial.to_model().samples.equals(threaded.to_model().samples)
        and np.array_equal(serial.coef_, threaded.coef_),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the largest study and the slow peers")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore")
    rows = {}
    with threadpool_limits(1):
        for name, work in workloads(not quick).items():
            print(f"Timing {name}", flush=True)
            rows[name] = measure(*work, peers=not quick)
    show("Time of a default fit", pd.DataFrame.from_dict(rows, orient="index"), 3)
    kernels = {pool.get("architecture") for pool in threadpool_info() if pool["user_api"] == "blas"}
    print(f"{platform.machine()}, Python {platform.python_version()}, BLAS kernels {kernels}")


if __name__ == "__main__":
    main()
