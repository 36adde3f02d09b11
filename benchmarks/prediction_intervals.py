"""How often 90% prediction intervals cover held-out samples, and which samples are marked as unfamiliar."""

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import OUTCOMES, data_file, real_study
from q2_robregcc import RobustLogContrastCV

FOLDS = 5


def read(name: str, file: str = "metadata.tsv") -> pd.DataFrame:
    return pd.read_csv(data_file(name) / file, sep="\t", index_col=0)


def studies() -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    found = {}
    for name in OUTCOMES:
        table, outcome, metadata = real_study(name)
        found[name] = table.to_numpy(), outcome, metadata["studyid"].to_numpy() if name == "ecam" else None
    table = read("hmp2", "table.tsv").T
    metadata = read("hmp2").loc[table.index]
    kept = metadata["age"].notna().to_numpy()
    found["hmp2"] = (
        table.to_numpy()[kept],
        *(metadata[name].to_numpy()[kept] for name in ("age", "participant_id")),
    )
    return found


def held_out(table: np.ndarray, outcome: np.ndarray, subjects: np.ndarray | None, seed: int) -> dict:
    units = np.arange(outcome.size) if subjects is None else pd.factorize(subjects)[0]
    folds = np.random.default_rng(seed).permutation(units.max() + 1)[units] % FOLDS
    covered, marked = [], []
    for test in folds == np.arange(FOLDS)[:, None]:
        model = RobustLogContrastCV().fit(
            table[~test], outcome[~test], groups=None if subjects is None else subjects[~test]
        )
        columns = (
            pd.DataFrame(model.predict_table(table[test], level=0.9).columns)
            .assign(outcome=outcome[test])
            .dropna()
        )
        covered.extend(columns["outcome"].between(columns["lower"], columns["upper"]))
        marked.extend(columns["unfamiliar"] == "yes")
    return {"samples": len(covered), "covered": np.mean(covered), "unfamiliar": np.mean(marked)}


def body_site(table: np.ndarray, sites: np.ndarray, site: str, seed: int) -> dict:
    """Fit four fifths of one site. The outcome is noise, since the mark does not look at it."""
    random = np.random.default_rng(seed)
    training = random.permutation(np.flatnonzero(sites == site))[: 4 * np.sum(sites == site) // 5]
    model = RobustLogContrastCV().fit(table[training], random.standard_normal(training.size))
    marks = pd.Series(model.predict_table(table).columns["unfamiliar"] == "yes").drop(training)
    return marks.groupby(sites[marks.index]).mean().to_dict()


def main() -> None:
    given = options(__doc__, 5)
    seeds = [seed_of(given.seed, replicate) for replicate in range(given.replicates)]
    rows = {
        name: pd.DataFrame(in_parallel(held_out, [(*study, seed) for seed in seeds], given.jobs)).mean()
        for name, study in studies().items()
    }
    results = pd.DataFrame(rows).T
    for title, part in (("pooled", results), ("pooled, without hmp2", results.drop("hmp2"))):
        shares = np.average(part[["covered", "unfamiliar"]], axis=0, weights=part["samples"])
        results = pd.concat(
            [results, pd.DataFrame([[part["samples"].sum(), *shares]], [title], results.columns)]
        )
    show("Held-out samples (targets, pooled: 0.87 to 0.94 covered, at most 0.05 unfamiliar)", results, 3)

    table = read("body-sites", "table.tsv").T
    metadata = read("body-sites").loc[table.index]
    sound = ~metadata[["intentional_mislabel", "intentional_contamination", "mislabeled"]].any(axis=1)
    counts, sites = table[sound].to_numpy(), metadata.loc[sound, "env_package"].to_numpy()
    marked = {
        site: pd.DataFrame(
            in_parallel(body_site, [(counts, sites, site, seed) for seed in seeds], given.jobs)
        ).mean()
        for site in np.unique(sites)
    }
    show(
        "Share marked, by the site fitted (rows; targets: at most 0.05 of it, all of the others)",
        pd.DataFrame(marked).T,
    )


if __name__ == "__main__":
    main()
