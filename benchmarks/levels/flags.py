"""Flags where they are hardest: beside tails, skew, true faults and a hazard that is partly unseen."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import simulation
from benchmarks.curves import any_flag
from benchmarks.designs import lost_events
from benchmarks.levels.by_design import band_figures
from benchmarks.levels.figures import Figure, error, power
from benchmarks.levels.planting import World
from benchmarks.studies import data_file, with_metadata, zero_rich_study
from q2_robregcc import RobustLogContrast, RobustLogContrastCox
from q2_robregcc.notices import of_kind
from q2_robregcc.simulate import simulate_study

NOISES = {
    "normal": stats.norm(),
    "t, 5 df": stats.t(5),
    "t, 3 df": stats.t(3),
    "lognormal": stats.lognorm(1),
}
LEAST_FOUND = {50: 0.26, 100: 0.6, 200: 0.86}  # of single faults of 6 SD, by the number of samples
FAULTS = {"one fault of 6 SD": [6], "three of 10 SD": [10, -10, 10]}


def tails(samples: int, noise: str, seed: int) -> Iterator[Figure]:
    """Sound studies of the paper's design or, with normal noise, of zero-rich counts."""
    study = simulate_study(samples, 100, 0, random_state=seed)
    errors = NOISES[noise].rvs(samples, random_state=np.random.default_rng(seed + 1))
    table, outcome = study.table.to_numpy(), study.truth["true_mean"].to_numpy() + errors
    if noise == "normal" and seed % 2:
        table, outcome = zero_rich_study(samples, 100, 0, seed)
    yield error(f"any false flag, {noise} noise", RobustLogContrast().fit(table, outcome).outliers_.any())


def faults(samples: int, kind: str, seed: int) -> Iterator[Figure]:
    study = simulate_study(samples, 100, 0, random_state=seed)
    shifts = np.r_[FAULTS[kind], np.zeros(samples - len(FAULTS[kind]))]
    outcome = study.truth["true_mean"].to_numpy() + np.random.default_rng(seed + 1).normal(shifts)
    flagged = RobustLogContrast().fit(study.table.to_numpy(), outcome).outliers_
    yield error("any false flag, beside faults", flagged[shifts == 0].any())
    yield power(f"found: {kind}", flagged[shifts != 0], LEAST_FOUND[samples] if shifts[0] == 6 else np.nan)


def paper(samples: int, cell: tuple, seed: int) -> Iterator[Figure]:
    scores = simulation.replicate(*cell, seed, ["calibrated"])
    yield Figure(
        "wrong samples in the paper's simulation", simulation.mistakes(scores, "calibrated"), most=0.6
    )


def paper_cells() -> list[tuple]:
    published = pd.read_csv(data_file("published-simulation.tsv"), sep="\t", index_col=simulation.CELL)
    return list(published.index)


@cache
def _metabolites() -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    table, metadata = with_metadata("metabolites-poyet")
    outcomes = pd.read_csv(data_file("metabolites-poyet/outcomes.tsv"), sep="\t", index_col=0)
    return table, outcomes.loc[:, (outcomes > 0).sum() >= 80], metadata["Subject"]


def metabolites(_: str, __: None, seed: int) -> Iterator[Figure]:
    """One of Poyet et al.'s, as measured and with three of its logs moved by 10 of their robust SDs."""
    random = np.random.default_rng(seed)
    table, outcomes, subjects = _metabolites()
    raw = outcomes[random.choice(outcomes.columns)].loc[lambda values: values > 0]
    logs = np.log(raw.to_numpy())
    moved = random.choice(raw.size, 3, replace=False)
    logs[moved] += 10 * stats.median_abs_deviation(logs, scale="normal") * random.choice([-1, 1], 3)

    def flagged(outcome: np.ndarray) -> np.ndarray:
        groups = subjects[raw.index].to_numpy()
        return RobustLogContrast().fit(table.loc[raw.index].to_numpy(), outcome, groups=groups).outliers_

    yield Figure("samples flagged as measured", flagged(raw.to_numpy()).mean(), most=0.015)
    yield power("found: three of 10 SD", flagged(logs)[moved], 0.7)


def lost(table: str, _: None, seed: int) -> Iterator[Figure]:
    counts, records, _ = lost_events(table, True, seed)
    flagged = RobustLogContrastCox().fit(counts[:200], records[["time", "event"]]).outliers_
    yield error("any false flag", flagged[~records["lost"]].any())
    yield power("lost events found, of 10", flagged[records["lost"]].sum(), 6)


def unseen(_: str, truth: str, seed: int) -> Iterator[Figure]:
    yield error("any false flag", any_flag("survival", truth, seed, "linear"))


def countdown(_: str, competing: bool, seed: int) -> Iterator[Figure]:
    """Forty patients give up to eight samples each before their one ending. The hazard never changes."""
    random = np.random.default_rng(seed)
    patients = World("independent", "survival", seed, 1.0, blocks=8)
    count = patients.block.size
    own, rival = random.exponential([np.exp(-patients.linear), np.full(count, 2.0 if competing else 1e9)])
    ends = np.min([own, rival, random.uniform(1, 3, count)], axis=0)
    visits = 0.03 * np.arange(8)
    units, visit = np.nonzero(ends[:, None] > visits)
    records = pd.DataFrame({"time": ends, "event": ends == own, "competing": ends == rival}).iloc[units]
    records = records.assign(time=records["time"] - visits[visit], unit=units).reset_index(drop=True)
    for first in range(0, 160, 20):  # A third of such a study is about as large.
        part = records[records["unit"].between(first, first + 19)]
        yield band_figures(
            "incidence band" if competing else "Kaplan–Meier band", part, records[units >= 160]
        )
    rows = units < 40
    counts = random.poisson(patients.counts[units[rows]])
    model = RobustLogContrastCox().fit(counts, records.loc[rows, ["time", "event"]], groups=units[rows])
    yield error("any false flag", model.outliers_.any())
    yield error("hazards not proportional", any(of_kind(model.to_model().notices, "not-proportional")), 0.01)
