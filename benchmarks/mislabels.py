"""Mislabels among overlapping and wide classes, false flags, and the AUC with flipped labels."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.classes import DISEASES, class_study, disease_study, flipped, lasso, real_flags, tied_study
from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import DATA, centred_log_ratios
from q2_robregcc import RobustLogContrastClassifier

CASES = Path(os.environ.get("ROBREGCC_CASES") or DATA.parent / "cases")
# Each class's size, area and spread; then the features, how far apart the areas are, and the depth.
DESIGNS = {
    "siblings": ([14] * 9, [0, 0, 0, 0, 1, 1, 2, 2, 3], [1] * 4 + [1.7] * 2 + [1] * 3, 80, 2.0, 3000),
    "wide": ([22] * 3, [0, 1, 2], [1, 1, 2.5], 2000, 1.5, 3000),
    "zero-rich": ([40, 25, 15, 10], [0, 1, 2, 3], [1, 1, 1, 2], 200, 1.0, 200),
    "overlapping": ([30] * 3, [0, 1, 2], [1] * 3, 60, 0.3, 3000),
    "diverse minority": ([110, 40], [0, 1], [0.6, 2], 100, 0.3, 3000),
    "rare diverse minority": ([160, 25], [0, 1], [0.6, 2], 100, 0.5, 3000),
}


def habitats(design: str, random: np.random.Generator, copies: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Counts and class codes. Classes of one area overlap, and each area has five gradients of its own."""
    sizes, areas, spreads, features, apart, depth = DESIGNS[design]
    codes = np.repeat(np.arange(len(sizes)), copies * np.array(sizes))
    centres = random.normal(0, 1.5, features) + random.normal(0, apart, (len(sizes), features))[areas]
    centres += random.normal(0, 0.15 * apart, centres.shape)
    gradients = random.normal(0, 0.35, (len(sizes), 5, features))[areas][codes]
    noise = np.einsum("ik,ikj->ij", random.standard_normal((codes.size, 5)), gradients)
    noise += random.normal(0, 0.7, noise.shape)
    noise *= np.array(spreads)[codes, None] * random.lognormal(0, 0.2, (codes.size, 1))
    shares = np.exp(centres[codes] + noise)
    depths = depth * random.lognormal(0, 0.6, (codes.size, 1))
    return random.poisson(depths * shares / shares.sum(axis=1, keepdims=True)), codes


def body_sites() -> tuple[np.ndarray, np.ndarray]:
    """The samples without a known fault. Gut is 0, mouth 1 and skin 2."""
    table, metadata = class_study("body-sites")
    sound = ~metadata[["intentional_mislabel", "intentional_contamination", "mislabeled"]].any(axis=1)
    return table[sound].to_numpy(float), np.unique(metadata["env_package"][sound], return_inverse=True)[1]


def flags(design: str, moved: int, seed: int) -> dict[str, float]:
    """``moved`` samples get a label from another area: any among siblings, and otherwise the widest class."""
    random = np.random.default_rng(seed)
    if design == "66 of body-sites":
        counts, true = body_sites()
        rows = np.concatenate([random.choice(np.flatnonzero(true == code), 22, False) for code in range(3)])
        counts, true, areas = counts[rows], true[rows], np.arange(3)
    else:
        (counts, true), areas = habitats(design, random), np.array(DESIGNS[design][1])
    labels = true.copy()
    for _ in range(moved):
        code = random.integers(areas.size) if design == "siblings" else areas.size - 1
        labels[random.choice(np.flatnonzero((areas[true] != areas[code]) & (labels == true)))] = code
    found = RobustLogContrastClassifier().fit(counts, labels).outliers_
    return {"found": found[labels != true].sum() / max(moved, 1), "any false": found[labels == true].any()}


def flipped_areas(name: str, fold: int, seed: int) -> dict[str, float]:
    """One of five folds of a real study, or a new simulated one with twice as many samples to test on."""
    if name in DESIGNS:
        counts, codes = habitats(name, np.random.default_rng(seed_of(seed, 3, fold)), 3)
        labels, test = codes == 1, np.arange(codes.size) % 3 > 0
    else:
        if name in DISEASES:
            counts, labels = disease_study(name)
        else:
            counts, codes = body_sites()
            rows = np.r_[np.flatnonzero(codes == 1), np.flatnonzero(codes == 2)[:40]]
            counts, labels = counts[rows][:, (counts[rows] > 0).mean(axis=0) >= 0.1], codes[rows] == 2
        test = np.argsort(np.argsort(labels, kind="stable")) % 5 == fold
    given, ours = flipped(counts[~test], labels[~test]), RobustLogContrastClassifier(random_state=seed)

    def area(model, table: np.ndarray, taught: np.ndarray) -> float:
        return roc_auc_score(labels[test], model.fit(table[~test], taught).predict_proba(table[test])[:, 1])

    return {
        "clean": area(ours, counts, labels[~test]),
        "flipped": area(ours, counts, given),
        "lasso, flipped": area(lasso(), centred_log_ratios(counts), given),
    }


def sibling_classes() -> None:
    folder = CASES / "sibling-classes"
    if not folder.is_dir():
        print(f"sibling-classes: skipped, since it is not in {CASES}. Point ROBREGCC_CASES at the cases.")
        return
    table = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0).loc[table.index]
    found = RobustLogContrastClassifier().fit(table, metadata["y"]).outliers_
    moved = metadata["y"] != metadata["true_site"]
    print(f"sibling-classes: {found[moved].sum()} of {moved.sum()} moved labels flagged (target: ≥ 6)")
    print(f"sibling-classes: {found[~moved].sum()} other flags (target: ≤ 1)")


def main() -> None:
    given = options(__doc__, 40)
    warnings.simplefilter("ignore")
    real_flags()
    sibling_classes()

    def means(function, cells: list[tuple], part: int, replicates: int) -> pd.DataFrame:
        tasks = [
            (*cell, seed_of(given.seed, part, place, number))
            for place, cell in enumerate(cells)
            for number in range(replicates)
        ]
        rows = pd.DataFrame(in_parallel(function, tasks, given.jobs), [task[0] for task in tasks])
        return rows.groupby(level=0, sort=False).mean()

    cells = [("siblings", 6), ("wide", 4), ("66 of body-sites", 4)]
    found = means(flags, cells, 0, max(given.replicates // 4, 1))
    show("Labels from a distant class (target: found ≥ 0.75)", found)

    clean = means(flags, [(design, 0) for design in DESIGNS], 1, given.replicates)["any false"]
    clean = pd.concat([clean, means(tied_study, [("drug",), ("pathogen",)], 2, given.replicates)["any flag"]])
    clean["all"] = clean.mean()
    show(f"Correct labels: share of {given.replicates} studies with any flag (target: ≤ 0.07)", clean, 3)

    names = [*DISEASES, "mouth against 40 skin", "diverse minority", "rare diverse minority"]
    tasks = [(name, fold, given.seed) for name in names for fold in range(min(given.replicates, 5))]
    areas = pd.DataFrame(in_parallel(flipped_areas, tasks, given.jobs), [task[0] for task in tasks])
    areas = areas.groupby(level=0, sort=False).mean()
    areas.loc["mean of the first four"] = areas.iloc[:4].mean()
    areas["lead"] = areas["flipped"] - areas["lasso, flipped"]
    show("Held-out AUC (targets: each lead ≥ −0.03; the mean 0.83 clean and 0.77 flipped)", areas, 3)


if __name__ == "__main__":
    main()
