"""Curves: accuracy beside the forest and LassoCV, planted shapes, false alarms, and cost."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from benchmarks import verdicts
from benchmarks.classes import DISEASES, areas, disease_study
from benchmarks.harness import in_parallel, parts_of, peak_memory, processor_times, seed_of, show
from benchmarks.real_studies import held_out_errors
from benchmarks.studies import OUTCOMES, centred_log_ratios, real_study, widespread, zero_rich_study
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV, assess
from q2_robregcc.simulate import simulate_study

KINDS = {"numbers": RobustLogContrastCV, "classes": RobustLogContrastClassifier}
# None is among the studies whose accuracy is reported.
TABLES = ("ibd-cohorts", "crc", "hmp2", "uc-calprotectin")


def classes(given: Namespace) -> None:
    table = areas(("curves", "forest"), given.seed, given.jobs)
    show("Held-out AUC (mean ≥ 0.845, and ≥ 0.765 flipped; no study 0.03 below the forest)", table, 3)


def numbers(given: Namespace) -> None:
    tasks = [
        (table.to_numpy(), outcome, swapped, given.seed, "auto", "curves")
        for table, outcome, _ in map(real_study, OUTCOMES)
        for swapped in (False, True)
    ]
    ours, lasso = np.transpose(in_parallel(held_out_errors, tasks, given.jobs))
    table = pd.DataFrame((ours / lasso).reshape(-1, 2), list(OUTCOMES), ["true", "swapped"])
    table.loc["mean"], table.loc["geometric mean"] = table.mean(), np.exp(np.log(table).mean())
    show("Held-out error ÷ LassoCV's on the same outcomes (≤ 0.92, and ≤ 0.75 swapped)", table, 3)


def real_table(seed: int, samples: int) -> tuple[np.ndarray, np.random.Generator]:
    random, table = np.random.default_rng(seed), widespread(TABLES[seed % len(TABLES)], 50).to_numpy(float)
    table = table[random.choice(len(table), samples, replace=False)]
    return table / table.sum(axis=1, keepdims=True), random


def planted_shapes(shares: np.ndarray) -> dict[str, tuple[int, np.ndarray]]:
    """A taxon for each shape, and its effect on each sample, with an SD of 1."""
    seen, ranks = (shares > 0).mean(axis=0), pd.DataFrame(shares).rank(pct=True).to_numpy()
    (common, second), patchy = np.argsort(-seen)[:2], np.abs(seen - 0.5).argmin()
    effects = {
        "threshold": (common, 1.0 * (ranks[:, common] > 0.6)),
        "presence": (patchy, 1.0 * (shares[:, patchy] > 0)),
        "U shape": (second, (ranks[:, second] - 0.5) ** 2),
    }
    return {name: (taxon, values / values.std()) for name, (taxon, values) in effects.items()}


def recovered(seed: int) -> dict[str, float]:
    """The correlation of each drawn curve with the planted one, and whether those three matter most."""
    shares, random = real_table(seed, 200)
    planted = planted_shapes(shares)
    outcome = sum(values for _, values in planted.values()) + random.standard_normal(200)
    model, found = RobustLogContrastCV(shape="curves").fit(shares, outcome), {}
    for name, (taxon, values) in planted.items():
        knots, own = model.curves_[str(taxon)].to_numpy(), shares[:, taxon]
        drawn = np.where(own > 0, np.interp(np.log(own), np.log(knots[1:, 0]), knots[1:, 1]), knots[0, 1])
        found[name] = np.corrcoef(drawn, values)[0, 1]
    leading = set(np.argsort(-np.abs(model.coef_))[:3])
    return found | {"they lead": leading == {taxon for taxon, _ in planted.values()}}


def linear_truth(design: str, seed: int) -> float:
    """Curves' error ÷ the log-contrast's, from 200 samples."""
    if design == "the paper's":
        study = simulate_study(500, 100, 0, random_state=seed)
        table, outcome = study.table.to_numpy(), study.truth["outcome"].to_numpy()
    else:
        shares, random = real_table(seed, 450)
        table = verdicts.sequenced(shares, random)
        outcome = verdicts.planted(table, random, float(design.split()[-1]))
    fits = (
        RobustLogContrastCV(shape=shape).fit(table[:200], outcome[:200]) for shape in ("curves", "linear")
    )
    return np.divide(*(np.abs(fit.predict(table[200:]) - outcome[200:]).mean() for fit in fits))


def planted(given: Namespace) -> None:
    seeds = range(given.seed, given.seed + given.replicates // 4)
    found = pd.DataFrame(in_parallel(recovered, zip(seeds), given.jobs)).astype(float)
    show("Drawn against planted curves", found.agg(["mean", "min"]))
    designs = ["real tables, noise 1", "real tables, noise 0.5", "the paper's"]
    ratios = in_parallel(linear_truth, [(design, seed) for design in designs for seed in seeds], given.jobs)
    show(
        "With a linear truth, error ÷ the log-contrast's (≤ 1.25)",
        pd.Series(np.reshape(ratios, (3, -1)).mean(axis=1), designs),
    )


def any_flag(kind: str, truth: str, seed: int, shape: str = "curves") -> bool:
    shares, random = real_table(seed, (60, 120, 200)[seed % 3])
    signal = centred_log_ratios(verdicts.sequenced(shares[:, :6] + 1e-9, random)) @ np.tile([1, -1], 3)
    signal = sum(values for _, values in planted_shapes(shares).values()) if truth == "curves" else signal
    signal = (truth != "none") * 2 * (signal - signal.mean()) / signal.std()
    if kind == "survival":
        times = random.exponential(np.exp(-0.75 * signal))
        records = pd.DataFrame({"time": np.minimum(times, 2), "event": times < 2})
        return RobustLogContrastCox(shape=shape).fit(shares, records).outliers_.any()
    noise = (random.standard_normal if kind == "numbers" else random.logistic)(size=signal.size)
    outcome = signal + noise if kind == "numbers" else signal + noise > 0
    return KINDS[kind](shape=shape).fit(shares, outcome).outliers_.any()


def alarms(given: Namespace) -> None:
    cells = [(kind, truth) for kind in (*KINDS, "survival") for truth in ("none", "linear", "curves")]
    tasks = [
        (*cell, seed_of(given.seed, place, k))
        for place, cell in enumerate(cells)
        for k in range(given.replicates)
    ]
    flags = np.reshape(in_parallel(any_flag, tasks, given.jobs), (len(cells), -1)).mean(axis=1)
    show("Sound studies with any flag (≤ 0.1)", pd.Series(flags, pd.MultiIndex.from_tuples(cells)), 3)


def depth_verdict(kind: str, number: int, seed: int) -> str:
    study = verdicts.depth(number, kind == "classes", np.random.default_rng(seed))
    return assess(KINDS[kind](shape="curves"), study.counts, study.outcome, resamples=0).verdict


def depth(given: Namespace) -> None:
    tasks = [(kind, k, seed_of(given.seed, 9, k)) for kind in KINDS for k in range(given.replicates // 2)]
    found = pd.crosstab(
        np.array([task[0] for task in tasks]), np.array(in_parallel(depth_verdict, tasks, given.jobs))
    )
    show("Verdicts where the outcome follows depth alone (predicts ≤ 5%)", found)


def cost(given: Namespace) -> None:
    ratios = {}
    for name in (*DISEASES, *OUTCOMES):
        counts, outcome = disease_study(name) if name in DISEASES else map(np.asarray, real_study(name)[:2])
        ours = KINDS["classes" if name in DISEASES else "numbers"](shape="curves")
        forest = (
            RandomForestClassifier(500)
            if name in DISEASES
            else RandomForestRegressor(500, max_features="sqrt")
        )
        shares = counts / counts.sum(axis=1, keepdims=True)
        ratios[name] = np.divide(
            *processor_times(partial(ours.fit, counts, outcome), partial(forest.fit, shares, outcome))
        )
    show("A tuned fit's time ÷ that of a forest of 500 trees (≤ 1)", pd.Series(ratios))
    rows = {}
    for kind, estimator in KINDS.items():
        costs = []
        for size in ((200, 100), (2000, 100), (200, 1000)):
            counts, outcome = zero_rich_study(*size, 0, 0)
            work = partial(
                estimator(shape="curves").fit, counts, outcome if kind == "numbers" else outcome > 0
            )
            costs.append(np.array([*processor_times(work, turns=1), peak_memory(work)]))
        rows |= {(kind, "samples"): costs[1] / costs[0], (kind, "features"): costs[2] / costs[0]}
    show("Ten times as many ÷ 200 samples of 100 features", pd.DataFrame(rows, ["time", "memory"]).T, 1)


if __name__ == "__main__":
    parts_of(__doc__, 40, classes, numbers, planted, alarms, depth, cost)
