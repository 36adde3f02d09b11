"""The public studies, and the made-up ones that go beyond the paper's simulation."""

import os
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("ROBREGCC_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
OUTCOMES = {"scd14": "sCD14", "combo": "bmi", "soils88": "ph", "ecam": "month"}


def data_file(name: str) -> Path:
    if not DATA.is_dir():
        sys.exit(f"Skipped: the public studies are not in {DATA}. Point ROBREGCC_DATA at them.")
    return DATA / name


def whole_table(name: str) -> pd.DataFrame:
    """Samples × features, as published."""
    folder = data_file(name)
    if (folder / "table.tsv").exists():
        return pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
    import biom

    with zipfile.ZipFile(folder / "table.qza") as archive, tempfile.TemporaryDirectory() as scratch:
        member = next(name for name in archive.namelist() if name.endswith(".biom"))
        return biom.load_table(archive.extract(member, scratch)).to_dataframe(dense=True).T


def taxonomy_of(name: str) -> pd.Series | None:
    """The lineages by feature ID, if the study has any."""
    source = data_file(name) / "taxonomy.tsv"
    if (artifact := source.with_suffix(".qza")).exists():
        source = next(zipfile.Path(artifact).iterdir()) / "data" / "taxonomy.tsv"
    if not source.exists():
        return None
    with source.open("rb") as file:
        return pd.read_csv(file, sep="\t", dtype=str).set_index("Feature ID")["Taxon"]


def with_metadata(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The whole table, and the metadata of its samples."""
    table = whole_table(name)
    metadata = pd.read_csv(data_file(name) / "metadata.tsv", sep="\t", index_col=0)
    return table, metadata.set_axis(metadata.index.astype(str)).reindex(table.index)


def real_study(name: str) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    """Table, outcome and metadata: samples with an outcome and 100 reads; features in 10% of them."""
    folder, table = data_file(name), whole_table(name)
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0, dtype=str)
    outcome = pd.to_numeric(metadata[OUTCOMES[name]], errors="coerce").dropna()
    table = table[table.index.isin(outcome.index) & (table.sum(axis=1) >= 100)].astype(float)
    return (
        table.loc[:, (table > 0).mean() >= 0.1],
        outcome[table.index].to_numpy(float),
        metadata.loc[table.index],
    )


def centred_log_ratios(counts: np.ndarray) -> np.ndarray:
    logs = np.log(np.where(counts > 0, counts, 0.5))
    return logs - logs.mean(axis=1, keepdims=True)


def swap_extremes(outcome: np.ndarray, count: int) -> np.ndarray:
    """The ``count`` largest and the ``count`` smallest outcomes change places."""
    order, swapped = np.argsort(outcome, kind="stable"), outcome.copy()
    low, high = order[:count], order[::-1][:count]
    swapped[low], swapped[high] = outcome[high], outcome[low]
    return swapped


def zero_rich_counts(samples: int, features: int, random: np.random.Generator) -> np.ndarray:
    """Poisson counts, about 60% of them zero, with five community gradients and uneven depths."""
    logs = random.uniform(-2.5, 0.3, features) + random.normal(0, 0.3, (samples, 1))
    logs += random.standard_normal((samples, 5)) @ random.normal(0, 0.3, (5, features))
    logs += 1.5 * random.standard_normal((samples, features))
    return random.poisson(np.exp(logs)).astype(float)


def zero_rich_study(samples: int, features: int, outliers: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten features explain the outcome, at a signal-to-noise ratio of 3; the outliers are off by 8 SDs."""
    random = np.random.default_rng(seed)
    counts = zero_rich_counts(samples, features, random)
    signal = centred_log_ratios(counts[:, :10]) @ np.tile([1.0, -1.0], 5)
    noise = random.standard_normal(samples)
    noise[:outliers] += 8 * random.choice([-1, 1], outliers)
    return counts, signal + signal.std() / 3 * noise


@cache
def widespread(name: str, features: int) -> pd.DataFrame:
    """A table's most widespread features, in the samples that have a quarter of them."""
    table = whole_table(name)
    table = table[(table > 0).sum().nlargest(features).index]
    return table[(table > 0).sum(axis=1) >= features / 4]
