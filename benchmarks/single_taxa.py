"""Each taxon on its own: the well-known findings that it names, its level and power, and its cost."""

import time

import numpy as np
import pandas as pd

from benchmarks.designs import SPIKED_FORMS, SPIKED_TABLES, spiked
from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import data_file, real_study, whole_table
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV
from q2_robregcc.evaluation.taxa import with_single_taxa
from q2_robregcc.screening import RATE


def spiked_result(table: str, form: str, seed: int) -> dict:
    counts, groups, grown = spiked(table, form, seed)
    named = set(counts.columns[RobustLogContrastClassifier().fit(counts, groups).marginal_qvalues_ <= RATE])
    power = len(named & set(grown)) / len(grown) if grown else np.nan
    return {
        "table": table,
        "form": form,
        "false share": len(named - set(grown)) / max(len(named), 1),
        "power": power,
    }


def share_of_a_fit(estimator, table: pd.DataFrame, outcome) -> float:
    family, settings = estimator._family, estimator._family.settings.read(estimator.get_params())
    study = family.read(table, outcome, None, None, **settings.reading)
    fit, model, times = family.fit(study, settings), estimator.fit(table, outcome).to_model(), []
    for _ in range(5):
        start = time.process_time()
        estimator.fit(table, outcome)
        middle = time.process_time()
        with_single_taxa(model, study, fit)
        times.append((middle - start, time.process_time() - middle))
    whole, part = np.median(times, axis=0)
    return part / (whole - part)


def main() -> None:
    given = options(__doc__, 50)
    cells = [(table, form) for table in SPIKED_TABLES for form in SPIKED_FORMS]
    tasks = [
        (*cell, seed_of(given.seed, place, k))
        for place, cell in enumerate(cells)
        for k in range(given.replicates)
    ]
    results = pd.DataFrame(in_parallel(spiked_result, tasks, given.jobs))
    show("Spiked tables", results.groupby(["form", "table"]).mean())
    means = results.drop(columns="table").groupby("form").mean()
    show("Targets: false share ≤ 0.12, or 0.15 under grown; power ≥ 0.3", means, 3)

    shares = {
        name: share_of_a_fit(RobustLogContrastCV(), *real_study(name)[:2]) for name in ("scd14", "soils88")
    }
    for name in ("crohn", "rectum"):
        labels = pd.read_csv(data_file(name) / "metadata.tsv", sep="\t", index_col=0)["diagnosis"]
        shares[name] = share_of_a_fit(RobustLogContrastClassifier(), whole_table(name), labels)
    show("What the test adds to a fit's time (≤ 0.1)", pd.Series(shares), 3)


if __name__ == "__main__":
    main()
