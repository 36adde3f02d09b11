"""Every stated level. A cell has the figure ± its standard error, its studies, and the median width."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple
from zlib import crc32

import pandas as pd

from benchmarks.harness import in_parallel, options, seed_of
from benchmarks.levels import by_design, flags, real_tables, shuffling
from benchmarks.levels.figures import Figure, grid, summary
from benchmarks.levels.planting import DESIGNS, ESTIMATORS
from benchmarks.studies import OUTCOMES


class Trial(NamedTuple):
    """So many ``studies`` for each column and variant, which the function takes with a seed."""

    function: Callable[[Any, Any, int], Iterator[Figure]]
    columns: Sequence
    variants: Sequence
    studies: int


def parts() -> dict[str, list[Trial]]:
    """The trials behind each printed table."""
    designs, kinds, sizes = list(DESIGNS), list(ESTIMATORS), list(flags.LEAST_FOUND)
    tables = ["scd14", "ecam", "crohn", "hmp2", "metabolites-kim", "soils88"]
    return {
        "fits": [Trial(by_design.fits, designs, kinds, 100)],
        "comparisons": [Trial(by_design.comparisons, designs, kinds, 48)],
        "shuffles": [Trial(by_design.shuffles, designs, kinds, 200)],
        "awkward": [Trial(shuffling.tested, shuffling.DESIGNS, list(shuffling.ESTIMATORS), 45)],
        "assessments": [Trial(by_design.assessments, designs, kinds, 40)],
        "validations": [Trial(by_design.validations, designs, kinds, 16)],
        "numbers": [
            Trial(flags.tails, sizes, ["normal", "t, 5 df", "lognormal"], 150),
            Trial(flags.tails, sizes, ["t, 3 df"], 400),
            Trial(flags.faults, sizes, ["one fault of 6 SD"], 400),
            Trial(flags.faults, sizes, ["three of 10 SD"], 50),
            Trial(flags.paper, [200], flags.paper_cells(), 4),
            Trial(flags.metabolites, ["metabolites"], [None], 40),
        ],
        "records": [
            Trial(flags.lost, ["crohn", "crc"], [None], 100),
            Trial(flags.unseen, ["partly unseen"], ["linear", "curves"], 80),
            Trial(flags.countdown, ["counting down"], [False, True], 80),
        ],
        "tables": [
            Trial(real_tables.planted_taxa, tables, ["numbers", "classes"], 36),
            Trial(real_tables.predictions, [*OUTCOMES, "hmp2"], [None], 10),
        ],
    }


def _study(function: Callable, column: Any, variant: Any, seed: int) -> tuple[str, list[Figure]]:
    return str(column), list(function(column, variant, seed))


def run(trials: Sequence[Trial], percent: float = 100, seed: int = 0, jobs: int = 1) -> pd.DataFrame:
    """The ``summary`` of so many ``percent`` of each trial's studies. Every cell has seeds of its own."""
    tasks = []
    for function, columns, variants, studies in trials:
        for cell in product(columns, variants):
            first = seed_of(seed, crc32(repr(cell).encode())) // 2
            count = max(round(studies * percent / 100), 1)
            tasks += [(function, *cell, first + number) for number in range(count)]
    return summary(in_parallel(_study, tasks, jobs))


def main() -> None:
    trials = parts()
    given = options(f"{__doc__} --replicates is in percent.", 100, **dict.fromkeys(trials, "only this part"))
    failures = 0
    for name in [name for name in trials if getattr(given, name)] or trials:
        table = run(trials[name], given.replicates, given.seed, given.jobs)
        print(f"\n{name}\n{grid(table).to_string()}", flush=True)
        failures += (~table["holds"]).sum()
    print(f"\n{failures} figures are past their bounds.")


if __name__ == "__main__":
    main()
