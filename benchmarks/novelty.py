"""Which samples a model of one body site marks as unfamiliar."""

import numpy as np
import pandas as pd

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import data_file
from q2_robregcc import RobustLogContrastCV


def read(name: str, file: str = "metadata.tsv") -> pd.DataFrame:
    return pd.read_csv(data_file(name) / file, sep="\t", index_col=0)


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
