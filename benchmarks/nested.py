"""People in households, of whom a coin picks one to treat: false findings, and power beside a mixed model."""

import argparse

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.mixed_linear_model import MixedLM

from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.studies import centred_log_ratios, widespread, with_metadata
from q2_robregcc import RobustLogContrastClassifier
from q2_robregcc.evaluation.permutation_test import permutation_test
from q2_robregcc.evaluation.units import with_found_units
from q2_robregcc.families.base import read_request
from q2_robregcc.study.request import Request
from q2_robregcc.study.table.tables import Table

SUBJECTS = {"hmp2": "participant_id", "uc-calprotectin": "subject"}
FEATURES = 60  # the most widespread
PLANTED = 4
FOLDS = {"hmp2": 6.0, "uc-calprotectin": 1.5}  # by which they grow: enough to find about half
NAMINGS = {
    "both named": {"groups": "person", "clusters": "household"},
    "the larger named": {"groups": "household"},
}


def households(table: pd.DataFrame, people: pd.Series, random: np.random.Generator) -> pd.DataFrame:
    """The metadata of a study in which real people are paired at random."""
    chosen = random.permutation(people.unique())
    coins = random.integers(2, size=chosen.size // 2)
    rows = [
        (sample, f"P{place}", f"H{place // 2}", ("control", "treated")[(place + coins[place // 2]) % 2])
        for place, person in enumerate(chosen[: 2 * coins.size])
        for sample in table.index[people == person]
    ]
    return pd.DataFrame(rows, columns=["sample", "person", "household", "arm"]).set_index("sample")


def tested(counts: pd.DataFrame, metadata: pd.DataFrame, naming: str) -> tuple[pd.DataFrame, float]:
    """The features' tests, and the permutation p-value. The table carries its metadata, as in QIIME 2."""
    table = Table(sparse.csr_matrix(counts), list(counts.index), list(counts.columns), metadata)
    design = {name: metadata[column] for name, column in NAMINGS[naming].items()}
    model = RobustLogContrastClassifier().fit(table, metadata["arm"], **design)
    family = model._family
    settings = family.settings.read(model._parameters())
    request = Request(table, metadata["arm"], subjects=design["groups"], clusters=design.get("clusters"))
    study = with_found_units(read_request(family, request, settings), settings, metadata)
    return model.to_model().features, permutation_test(family, study, settings, 99, [0]).p_value


def false_findings(table: pd.DataFrame, people: pd.Series, naming: str, seed: int) -> dict[str, bool]:
    metadata = households(table, people, np.random.default_rng(seed))
    features, p_value = tested(table.loc[metadata.index], metadata, naming)
    return {
        "p ≤ 0.05": p_value <= 0.05,
        "any on its own": (features["marginal_q_value"] <= 0.1).any(),
        "any beside the others": (features["q_value"] <= 0.1).any(),
    }


def found(table: pd.DataFrame, people: pd.Series, fold: float, seed: int) -> dict[str, float]:
    """The share of the planted taxa with p ≤ 0.05. The mixed model has a level per household and person."""
    random = np.random.default_rng(seed)
    metadata = households(table, people, random)
    counts = table.loc[metadata.index].astype(float)
    planted = random.choice(counts.columns[: FEATURES // 2], PLANTED, replace=False)
    totals = counts.sum(axis=1)
    counts.loc[metadata["arm"] == "treated", planted] *= fold
    counts = counts.mul(totals / counts.sum(axis=1), axis=0)
    ours = tested(counts, metadata, "both named")[0].loc[planted, "marginal_p_value"]
    values = counts.to_numpy()
    ratios = pd.DataFrame(centred_log_ratios(values / values[values > 0].min()), counts.index, counts.columns)
    theirs = [
        MixedLM.from_formula(
            "ratio ~ arm",
            metadata.assign(ratio=ratios[taxon]),
            groups="household",
            re_formula="1",
            vc_formula={"person": "0 + C(arm)"},  # A household has one person in each arm.
        )
        .fit()
        .pvalues["arm[T.treated]"]
        for taxon in planted
    ]
    return {"ours": np.mean(ours <= 0.05), "mixed model": np.mean(np.array(theirs) <= 0.05)}


def _study(name: str) -> tuple[pd.DataFrame, pd.Series]:
    table = widespread(name, FEATURES)
    return table, with_metadata(name)[1].loc[table.index, SUBJECTS[name]]


def null(given: argparse.Namespace) -> None:
    rows = {}
    for name in SUBJECTS:
        study = _study(name)
        for naming in NAMINGS:
            tasks = [(*study, naming, seed_of(given.seed, k)) for k in range(given.replicates)]
            rows[name, naming] = pd.DataFrame(in_parallel(false_findings, tasks, given.jobs)).mean()
    show("Share of null studies (targets: 0.08, 0.14 and 0.14 at most)", pd.DataFrame(rows).T, 3)


def power(given: argparse.Namespace) -> None:
    rows = {}
    for name in SUBJECTS:
        study = _study(name)
        tasks = [(*study, FOLDS[name], seed_of(given.seed, 1, k)) for k in range(given.replicates // 4)]
        rows[name] = pd.DataFrame(in_parallel(found, tasks, given.jobs)).mean()
    table = pd.DataFrame(rows).T
    table["ratio"] = table["ours"] / table["mixed model"]
    show("Planted taxa with p ≤ 0.05 (target: a ratio of 0.9)", table, 3)


if __name__ == "__main__":
    parts_of(__doc__, 200, null, power)
