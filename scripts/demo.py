"""Simulate four studies, analyse them through `qiime`, and set the findings beside the planted truth."""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import qiime2

from q2_robregcc.model import Assessment, Model
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.summaries import summary
from q2_robregcc.simulate import Simulation, simulate_classes, simulate_study, simulate_survival

STUDY = {"samples": 200, "features": 100, "outliers": 10}
CLASS_STUDY = {"samples": 120, "features": 60, "outliers": 4, "classes": 2}
SURVIVAL_STUDY = {"samples": 200, "features": 40, "outliers": 6}
SURVIVAL_RESULTS = ("model", "coefficients", "risks", "assessment", "report")
CLASS_RESULTS = ("model", "coefficients", "labels", "assessment", "report")
RESULTS = ("model", "coefficients", "residuals", "assessment", "report")
FAULTS = {"S00": "swapped with S04", "S04": "swapped with S00", "S20": "5% from S30"}
PLOTS = ("solution-path", "cv-curve", "residual-plot")


def qiime(folder: Path, command: str) -> None:
    """Run this environment's `qiime`, which need not be the one on PATH."""
    script = Path(sys.executable).with_name("qiime")
    launcher = [str(script)] if script.exists() else [sys.executable, "-m", "q2cli"]
    print(f"\n$ qiime {command}", flush=True)
    if status := subprocess.run([*launcher, *shlex.split(command)], cwd=folder).returncode:
        sys.exit(status)


def outputs(*names: str) -> str:
    return " ".join(f"--o-{name} {name}.{'qzv' if name == 'report' else 'qza'}" for name in names)


def simulate(folder: Path, design: dict[str, int], *flags: str) -> str:
    """The flags that name the study."""
    size = " ".join([*(f"--p-{name} {value}" for name, value in design.items()), *flags])
    qiime(folder, f"robregcc simulate {size} {outputs('table', 'taxonomy', 'metadata')}")
    return "--i-table table.qza --i-taxonomy taxonomy.qza --m-metadata-file metadata.qza"


def analyse(folder: Path) -> None:
    # q2cli remembers each plugin's flags until the plugin's version changes.
    qiime(folder, "dev refresh-cache")
    study = simulate(folder, STUDY)
    print("\nThe first time, the next step also compiles the solver, in about a minute.")
    qiime(folder, f"robregcc regress {study} --p-outcome outcome {outputs(*RESULTS)}")
    for plot in PLOTS:
        qiime(folder, f"robregcc {plot} --i-model model.qza --o-visualization {plot}.qzv")
    qiime(folder, f"robregcc screen {study} --p-outcome-columns outcome true_mean {outputs('screening')}")


def classify(folder: Path) -> None:
    print(f"\nNow a disease and its controls, in {folder}.")
    study = simulate(folder, CLASS_STUDY)
    qiime(
        folder,
        f"robregcc classify {study} --p-outcome outcome --p-reference-levels outcome::control "
        f"{outputs(*CLASS_RESULTS)}",
    )


def follow_up(folder: Path) -> None:
    print(f"\nNow a time to an event, in {folder}.")
    study = simulate(folder, SURVIVAL_STUDY, "--p-survival")
    qiime(folder, f"robregcc survival {study} --p-time time --p-event event {outputs(*SURVIVAL_RESULTS)}")


def check(folder: Path) -> None:
    print(f"\nNow twenty people sampled four times, with a swap and a spill, in {folder}.")
    random, people = np.random.default_rng(0), np.repeat(np.arange(20), 4)
    carried = random.lognormal(0, 2, (20, 400)) * (random.random((20, 400)) < random.beta(1, 2, 400))
    shares = carried[people] * random.lognormal(0, 0.8, (80, 400))
    shares /= shares.sum(axis=1, keepdims=True)
    shares[[0, 4]] = shares[[4, 0]]
    shares[20] = 0.95 * shares[20] + 0.05 * shares[30]
    ids = pd.Index([f"S{row:02}" for row in range(80)], name="sample-id")
    table = pd.DataFrame(random.poisson(100_000 * shares), ids).add_prefix("taxon")
    qiime2.Artifact.import_data("FeatureTable[Frequency]", table).save(str(folder / "table.qza"))
    pd.DataFrame({"person": [f"P{each}" for each in people]}, ids).to_csv(folder / "metadata.tsv", sep="\t")
    study = "--i-table table.qza --m-metadata-file metadata.tsv --p-subject person"
    qiime(folder, f"robregcc check-samples {study} {outputs('checks')}")
    qiime(folder, "robregcc check-report --i-checks checks.qza --o-visualization report.qzv")


def load(folder: Path) -> tuple[Model, Assessment]:
    model, assessment = (
        qiime2.Artifact.load(str(folder / f"{name}.qza")) for name in ("model", "assessment")
    )
    return model.view(Model), assessment.view(Assessment)


def print_taxa(model: Model, assessment: Assessment, planted: Simulation) -> None:
    taxa = model.features.assign(
        planted=planted.coefficients, frequency=assessment.features["selection_frequency"]
    )
    found, real = taxa["coefficient"] != 0, taxa["planted"] != 0
    print(f"\nTaxa: {(found & real).sum()} of the {real.sum()} planted, and {(found & ~real).sum()} others")
    print(f"  {'taxon':<12}{'found':>8}{'planted':>9}{'resamples selecting it':>24}")
    for taxon in taxa[found | real].itertuples():
        print(f"  {taxon.label:<12}{taxon.coefficient:>8.2f}{taxon.planted:>9.2f}{taxon.frequency:>24.0%}")


def tally(found: pd.Series, real: pd.Series, faults: str) -> str:
    return (
        f"{(found & real).sum()} of the {real.sum()} planted {faults}, "
        f"and {(found & ~real).sum()} of the {(~real).sum()} others"
    )


def print_samples(model: Model, planted: Simulation) -> None:
    samples = model.samples.assign(planted=planted.truth["true_shift"])
    found, real = samples["outlier"], samples["planted"] != 0
    print(f"\nFlagged samples: {tally(found, real, 'outliers')}")
    print(f"  {'sample':<12}{'flagged':>8}{'residual':>10}{'planted shift':>15}")
    for sample in samples[found | real].itertuples():
        verdict = "yes" if sample.outlier else "no"
        print(f"  {sample.Index:<12}{verdict:>8}{sample.residual:>10.2f}{sample.planted:>15.2f}")


def print_findings(folder: Path) -> None:
    model, assessment = load(folder)
    print(f"\nA MEASUREMENT\n{summary(assessment, model)}")
    # The same seed gives the same study, with the true coefficients, which no artifact holds.
    planted = simulate_study(**STUDY)
    print_taxa(model, assessment, planted)
    print_samples(model, planted)
    print(
        f"\nHeld-out mean absolute error: {assessment.error:.2f} "
        f"({assessment.nonrobust_error:.2f} without robustness, "
        f"{assessment.baseline_error:.2f} ignoring the microbiome)"
    )


def print_classes(folder: Path) -> None:
    model, assessment = load(folder)
    print(f"\nTWO CLASSES\n{summary(assessment, model)}")
    samples = model.samples.assign(planted=simulate_classes(**CLASS_STUDY).truth["true_outlier"] == "yes")
    found, real = samples["outlier"], samples["planted"]
    print(f"\nFlagged labels: {tally(found, real, 'mislabels')}")
    print(f"  {'sample':<12}{'flagged':>8}{'labelled':>10}{'looks like':>12}")
    for sample in samples[found | real].itertuples():
        verdict = "yes" if sample.outlier else "no"
        print(f"  {sample.Index:<12}{verdict:>8}{sample.observed:>10}{sample.predicted:>12}")


def print_survival(folder: Path) -> None:
    model, assessment = load(folder)
    print(f"\nSURVIVAL\n{summary(assessment, model)}")
    real = simulate_survival(**SURVIVAL_STUDY).truth["true_outlier"] == "yes"
    print(f"\nFlagged records: {tally(model.samples['outlier'], real, 'lost events')}")


def print_checks(folder: Path) -> None:
    checks = qiime2.Artifact.load(str(folder / "checks.qza")).view(Checks)
    print(f"\nSWAPS AND SPILLS\n{checks.summary()}\n  {'sample':<12}{'found':<34}planted")
    for name, row in checks.samples.loc[checks.flagged.index.union(list(FAULTS))].iterrows():
        found = row["problem"] + (f" with {row['exchanged_with']}" if row["exchanged_with"] else "")
        found += f", {row['share']:.1%} from {row['source']}" if row["source"] else ""
        print(f"  {name:<12}{found:<34}{FAULTS.get(name, 'nothing')}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the .qza and .qzv files go")
    folder = parser.parse_args().folder
    for name in ("classes", "survival", "checks"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    analyse(folder)
    classify(folder / "classes")
    follow_up(folder / "survival")
    check(folder / "checks")
    print_findings(folder)
    print_classes(folder / "classes")
    print_survival(folder / "survival")
    print_checks(folder / "checks")
    print(
        f"\nOpen {folder / 'report.qzv'} and the report in each subfolder with `qiime tools view`, or "
        "drop them on https://view.qiime2.org."
    )


if __name__ == "__main__":
    main()
