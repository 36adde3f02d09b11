"""False discoveries, power and coverage with six taxa planted in real tables, and what the intervals cost."""

import argparse
import time

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.studies import OUTCOMES, data_file, real_study, zero_rich_study
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.evaluation.novelty import with_centroids
from q2_robregcc.families.numeric.family import FAMILY
from q2_robregcc.families.numeric.intervals import numeric_inference, with_held_out_errors
from q2_robregcc.families.recording import with_intervals
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.study.request import Request

SMALLER = ("scd14", "ecam", "metabolites-kim", "crohn")
TABLES = (*SMALLER, "soils88")
CELLS = [(name, "normal", r2) for name in (*TABLES, "hmp2") for r2 in (0.0, 0.4, 0.7)]
CELLS += [(name, "t3", r2) for name in TABLES for r2 in (0.4, 0.7)]
RATE = 0.1


def real_table(name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The features seen in 10% of the samples, and for hmp2 the subjects."""
    if name in OUTCOMES:
        return real_study(name)[0].to_numpy(), None
    table = pd.read_csv(data_file(name) / "table.tsv", sep="\t", index_col=0).T
    table = table.loc[:, (table > 0).mean() >= 0.1]
    table = table[table.sum(axis=1) > 0]
    if name != "hmp2":
        return table.to_numpy(float), None
    metadata = pd.read_csv(data_file(name) / "metadata.tsv", sep="\t", index_col=0)
    return table.to_numpy(float), pd.factorize(metadata.loc[table.index, "participant_id"])[0]


def planted_study(table: np.ndarray, subjects: np.ndarray | None, r2: float, noise: str, seed: int) -> dict:
    """Six taxa seen in at least 30% of the samples have effects of ±1; 5% of the samples are off by 8 SDs."""
    random, (samples, features) = np.random.default_rng(seed), table.shape
    truth = np.zeros(features)
    if r2:
        truth[random.choice(np.flatnonzero((table > 0).mean(axis=0) >= 0.3), 6, replace=False)] = [1, -1] * 3
    signal = np.log(np.where(table > 0, table, table[table > 0].min() / 2)) @ truth
    errors = random.standard_t(3, samples) / np.sqrt(3) if noise == "t3" else random.standard_normal(samples)
    if subjects is not None:
        errors = (errors + random.standard_normal(subjects.max() + 1)[subjects]) / np.sqrt(2)
    shifted = random.choice(samples, round(0.05 * samples), replace=False)
    errors[shifted] += 8 * random.choice([-1, 1], shifted.size)
    outcome = signal + errors * (signal.std() * np.sqrt(1 / r2 - 1) if r2 else 1)

    model = RobustLogContrastCV().fit(table, outcome, groups=subjects)
    passed, planted = model.coef_qvalues_ <= RATE, truth != 0
    lower, upper = model.coef_interval_.T
    return {
        "false share": (passed & ~planted).sum() / max(passed.sum(), 1),
        "power": passed[planted].sum() / 6,
        "coverage": ((lower <= truth) & (truth <= upper))[planted].sum() / 6,
    }


def cell_means(cells: list[tuple], replicates: int, given: argparse.Namespace) -> pd.DataFrame:
    tables, rows = {name: real_table(name) for name in dict.fromkeys(cell[0] for cell in cells)}, {}
    for name, noise, r2 in cells:
        place = CELLS.index((name, noise, r2))
        tasks = [(*tables[name], r2, noise, seed_of(given.seed, place, k)) for k in range(replicates)]
        rows[name, noise, r2] = pd.DataFrame(in_parallel(planted_study, tasks, given.jobs)).mean()
    return pd.DataFrame(rows).T.rename_axis(["table", "noise", "R²"])


def crohn_null(given: argparse.Namespace) -> None:
    """With 60 studies, a test whose level is exactly 0.1 is above 0.12 one time in four."""
    alarms = cell_means([("crohn", "normal", 0.0)], 10 * given.replicates, given)["false share"]
    show(f"No signal: share of {10 * given.replicates} studies in which any taxon passes (≤ 0.12)", alarms, 3)


def discoveries(given: argparse.Namespace) -> None:
    replicates = given.replicates
    results = cell_means([cell for cell in CELLS if cell != ("crohn", "normal", 0.0)], replicates, given)
    signal = results[results.index.get_level_values("R²") > 0]
    names, noises = (signal.index.get_level_values(level) for level in ("table", "noise"))
    plain = (noises == "normal") & (names != "hmp2")
    targets = {
        "false share ≤": np.where(plain, 0.12, 0.15),
        "coverage ≥": np.where(plain, np.where(names == "soils88", 0.8, 0.9), np.nan),
    }
    columns = ["false share", "false share ≤", "power", "coverage", "coverage ≥"]
    show(f"At q ≤ {RATE}, means of {replicates} studies", signal.assign(**targets)[columns])

    power = signal.xs("normal", level="noise")["power"].unstack()
    means = {
        "four smaller tables, R² 0.7": (power.loc[list(SMALLER), 0.7].mean(), 0.85),
        "four smaller tables, R² 0.4": (power.loc[list(SMALLER), 0.4].mean(), 0.45),
        "soils88, R² 0.7": (power.loc["soils88", 0.7], 0.4),
    }
    show("Power", pd.DataFrame(means, ["measured", "target ≥"]).T)
    # With nothing planted, a study's false share is 1 if anything passes.
    alarms = results.xs(("normal", 0.0), level=("noise", "R²"))["false share"]
    alarms["all"] = alarms.mean()
    show("No signal: studies in which any taxon passes", pd.DataFrame({"measured": alarms, "target ≤": 0.12}))


def cost(table: np.ndarray, outcome: np.ndarray, repeats: int) -> dict:
    """The least of several times, for the whole fit and for all that it spends on intervals and marks."""
    estimator = RobustLogContrastCV()
    settings = FAMILY.settings.read(estimator.get_params())
    study = FAMILY.read(Request(table, outcome), settings)
    fit, times = FAMILY.fit(study, settings), []
    for _ in range(repeats):
        start = time.perf_counter()
        model = estimator.fit(table, outcome).to_model()
        middle = time.perf_counter()
        with one_blas_thread():
            tested = with_intervals(model, numeric_inference(study, fit, robust=True))
            with_centroids(with_held_out_errors(tested, study, fit), study)
        times.append([middle - start, time.perf_counter() - middle])
    whole, added = np.min(times, axis=0)
    return {"fit, s": whole, "intervals, s": added, "added": added / (whole - added), "target ≤": 0.15}


def costs(given: argparse.Namespace) -> None:
    rows = {}
    for name in ("scd14", "soils88"):
        table, outcome, _ = real_study(name)
        rows[f"{name}, {len(table)} × {table.shape[1]}"] = cost(table.to_numpy(), outcome, 9)
    for samples, features in ((200, 100), (200, 300), (500, 1000), (5000, 1000), (1000, 5000)):
        study = zero_rich_study(samples, features, samples // 20, given.seed)
        rows[f"zero-rich, {samples} × {features}"] = cost(*study, 9 if samples <= 200 else 2)
    show("Time", pd.DataFrame(rows).T, 3)


if __name__ == "__main__":
    parts_of(__doc__, 60, costs, discoveries, crohn_null)
