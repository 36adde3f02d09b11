"""Each taxon on its own: the well-known findings that it names, its level and power, and its cost."""

import time

import numpy as np
import pandas as pd

from benchmarks.designs import SPIKED_FORMS, SPIKED_TABLES, spiked
from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import data_file, real_study, with_metadata
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV
from q2_robregcc.evaluation.taxa import with_single_taxa
from q2_robregcc.records.layouts import class_names
from q2_robregcc.screening import RATE


def findings_named(name: str, findings: pd.DataFrame) -> pd.DataFrame:
    """By either test, in the known direction. The list is model-labelled, from memory of the papers."""
    (table, metadata), first = with_metadata(name), findings.iloc[0]
    outcome, paired = metadata[first["outcome"]], first["design"] == "pairs"
    design = {"groups": metadata["subject"]} if paired else {}
    design |= {"cohorts": metadata["studyID"]} if first["design"] == "cohorts" else {}
    if first["class"]:
        model = RobustLogContrastClassifier(within=paired).fit(table, outcome, **design)
        sign = 1 if class_names(model.to_model())[1] == first["class"] else -1
    else:
        model, sign = RobustLogContrastCV(within=paired).fit(table, outcome, **design), 1
    tests, rows = model.to_model().features, {}
    for row in findings.itertuples():
        own, way = tests[tests.index.str.contains(row.taxon)], sign * (1 if row.direction == "up" else -1)
        rows[name, row.taxon] = {
            "on its own": ((own["marginal_q_value"] <= RATE) & (way * own["marginal_effect"] > 0)).any(),
            "beside the others": ((own["q_value"] <= RATE) & (way * own["debiased"] > 0)).any(),
        }
    return pd.DataFrame(rows).T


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
    fit, times = family.fit(study, settings), []
    model = family.record(study, fit, settings.stored(estimator.get_params()))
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
    findings = pd.read_csv(data_file("findings.tsv"), sep="\t", keep_default_na=False)
    named = pd.concat(in_parallel(findings_named, findings.groupby("study", sort=False), given.jobs))
    show(f"Well-known findings: {named.any(axis=1).sum()} of {len(named)} named (≥ 15)", named)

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
        table, metadata = with_metadata(name)
        shares[name] = share_of_a_fit(RobustLogContrastClassifier(), table, metadata["diagnosis"])
    show("What the test adds to a fit's time (≤ 0.1)", pd.Series(shares), 3)


if __name__ == "__main__":
    main()
