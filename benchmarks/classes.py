"""The classifier: held-out AUC, mislabels, traps and time, each beside its target."""

import argparse
import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.studies import centred_log_ratios, data_file
from q2_robregcc import RobustLogContrastClassifier

DISEASES = {"crohn": "diagnosis", "rectum": "diagnosis", "tumour": "tissue", "cirrhosis": "diagnosis"}
TIES = {"drug": (0.1, 0.9), "pathogen": (0.1, 0.9), "site": (0, 0.5, 1)}  # the share of cases at each level


def class_study(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Samples with 100 reads, in table order, and the features seen in 10% of them."""
    table = pd.read_csv(data_file(name) / "table.tsv", sep="\t", index_col=0).T
    table = table[table.sum(axis=1) >= 100]
    metadata = pd.read_csv(data_file(name) / "metadata.tsv", sep="\t", index_col=0)
    return table.loc[:, (table > 0).mean() >= 0.1], metadata.loc[table.index]


def disease_study(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and whether each sample is of the alphabetically first class."""
    table, metadata = class_study(name)
    labels = metadata[DISEASES[name]]
    return table.to_numpy(float), (labels == labels.min()).to_numpy()


def flipped(counts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The tenth of each class that lies furthest along the difference of the class means changes class."""
    ratios, changed = centred_log_ratios(counts), labels.copy()
    along = ratios @ (ratios[labels].mean(axis=0) - ratios[~labels].mean(axis=0))
    for label, sign in ((True, -1), (False, 1)):
        members = np.flatnonzero(labels == label)
        changed[members[np.argsort(sign * along[members])[: members.size // 10]]] = not label
    return changed


def lasso() -> LogisticRegressionCV:
    return LogisticRegressionCV(
        Cs=np.geomspace(1e-3, 10, 20), cv=10, penalty="l1", solver="liblinear", scoring="neg_log_loss"
    )


def fold_area(name: str, flip: bool, contender: str, fold: int, seed: int) -> float:
    counts, labels = disease_study(name)
    test = np.argsort(np.argsort(labels, kind="stable")) % 5 == fold
    given = flipped(counts[~test], labels[~test]) if flip else labels[~test]
    model, table = {
        "ours": (RobustLogContrastClassifier(random_state=seed), counts),
        "curves": (RobustLogContrastClassifier(random_state=seed, shape="curves"), counts),
        "forest": (
            RandomForestClassifier(500, random_state=seed),
            counts / counts.sum(axis=1, keepdims=True),
        ),
    }[contender]
    return roc_auc_score(labels[test], model.fit(table[~test], given).predict_proba(table[test])[:, 1])


def areas(contenders: tuple[str, ...], seed: int, jobs: int) -> pd.DataFrame:
    tasks = [
        (name, flip, contender, fold, seed)
        for name in DISEASES
        for flip in (False, True)
        for contender in contenders
        for fold in range(5)
    ]
    found = pd.DataFrame(tasks, columns=["study", "flipped", "contender", "fold", "seed"])
    found["auc"] = in_parallel(fold_area, tasks, jobs)
    table = found.pivot_table("auc", "study", ["flipped", "contender"])
    table.loc["mean"] = table.mean()
    return table


def real_flags() -> None:
    table, metadata = class_study("body-sites")
    model, planted = (
        RobustLogContrastClassifier().fit(table, metadata["env_package"]),
        metadata["intentional_mislabel"],
    )
    mended = model.outliers_ & planted & (model.suggested_labels_ == metadata["original_env_package"])
    others = model.outliers_ & ~(planted | metadata["intentional_contamination"] | metadata["mislabeled"])
    print(f"\nbody-sites: {mended.sum()} of {planted.sum()} mislabels flagged and corrected (target: all)")
    print(f"body-sites: {others.sum()} other flags (target: ≤ 1)")


def flags_and_times() -> None:
    rows = {}
    for name in DISEASES:
        counts, labels = disease_study(name)
        ours, ratios, times = RobustLogContrastClassifier(), centred_log_ratios(counts), []
        for model, table in [(ours, counts), (lasso(), ratios)] * 3:
            start = time.process_time()
            model.fit(table, labels)
            times.append(time.process_time() - start)
        own, peer = np.median(times[::2]), np.median(times[1::2])
        rows[name] = {
            "% flagged": 100 * ours.outliers_.mean(),
            "ours, s": own,
            "lasso, s": peer,
            "ratio": own / peer,
        }
    show("Untouched studies (targets: ≤ 1% flagged; time ratio ≤ 0.5)", pd.DataFrame(rows).T)


def tied_study(tie: str, seed: int) -> dict[str, float]:
    """Correct labels on a real table. They follow one trait, and none of the table's own taxa."""
    random, whole = np.random.default_rng(seed), disease_study("crohn")[0]
    counts, kinds, covariates = whole[random.choice(len(whole), 150, replace=False)], np.arange(150), None
    chances = np.array(TIES[tie])[kinds % len(TIES[tie])]
    if tie == "pathogen":
        pathogen = kinds % 2 * 0.03 * counts.sum(axis=1) * random.lognormal(size=150)
        counts = np.c_[counts, pathogen.round()]
    else:
        covariates = pd.DataFrame({tie: [f"level {kind % len(TIES[tie])}" for kind in kinds]})
    model = RobustLogContrastClassifier().fit(counts, random.random(150) < chances, covariates)
    named = model.coef_qvalues_[: whole.shape[1]] <= 0.1
    return {"any flag": model.outliers_.any(), "any false taxon": named.any()}


def real(given: argparse.Namespace) -> None:
    table = areas(("ours", "forest"), given.seed, given.jobs)
    show("Held-out AUC (targets for our mean: ≥ 0.83, and ≥ 0.74 with flipped labels)", table, 4)
    real_flags()
    with threadpool_limits(1):
        flags_and_times()


def traps(given: argparse.Namespace) -> None:
    tasks = [(tie, seed_of(given.seed, 8, number)) for tie in TIES for number in range(given.replicates)]
    tied = pd.DataFrame(in_parallel(tied_study, tasks, given.jobs), [tie for tie, _ in tasks])
    show("Correct labels that follow one trait (targets: ≤ 0.08; ≤ 0.12)", tied.groupby(level=0).mean())


if __name__ == "__main__":
    parts_of(__doc__, 50, real, traps)
