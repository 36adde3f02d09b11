"""Groups of samples that share a microbiome and an outcome, as unannounced subjects do."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from scipy.special import fdtrc
from sklearn.metrics import silhouette_score

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.records.verdict import COLUMN, LEVEL, LOOKALIKES, SAME_OUTCOME
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.columns import absent, read_labels
from q2_robregcc.study.sampling import joined


@dataclass(frozen=True, eq=False)
class Grouping:
    kind: str
    column: str | None
    codes: np.ndarray  # by sample, from 0

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1


@dataclass(frozen=True, eq=False)
class Suspects:
    """Groupings that might be subjects, whatever the outcome. ``ratios`` is features × samples, centred.

    If the user named ``subjects``, only columns that group those are suspected, as cages group mice.
    """

    ratios: np.ndarray
    named: list[Grouping]  # by the metadata
    clusters: np.ndarray
    subjects: np.ndarray | None = None

    @classmethod
    def find(cls, ratios: np.ndarray, columns: list[Column], subjects: np.ndarray | None) -> "Suspects":
        # A subject's age or BMI groups the samples as its ID does. The name, then the type, tell them apart.
        named = [Grouping(COLUMN, each.name, _codes(each)) for each in sorted(columns, key=_unlike_an_id)]
        if subjects is None:
            return cls(ratios, named, _clusters(ratios))
        named = [replace(each, codes=joined(subjects, each.codes)) for each in named]
        return cls(ratios, named, np.arange(subjects.size), subjects)

    def subset(self, rows: np.ndarray) -> "Suspects":
        ratios = self.ratios[:, rows]
        named = [replace(each, codes=pd.factorize(each.codes[rows])[0]) for each in self.named]
        subjects = None if self.subjects is None else self.subjects[rows]
        return Suspects(ratios - ratios.mean(axis=1, keepdims=True), named, self.clusters[rows], subjects)

    def sharing(self, ties: np.ndarray, unexplained: np.ndarray) -> Iterator[Grouping]:
        """Those whose groups share the microbiome and the outcome's ``unexplained`` part, likeliest first.

        The table's own groups come last. They are sought even beside a column, which may explain only a part.
        """
        scored = zip(self._column_scores(unexplained), self.named, strict=True)
        seen: list[bytes] = []
        for score, grouping in sorted(scored, key=lambda pair: -round(pair[0], 6)):
            if score > 0 and len(seen) < CHECKS.most_columns and grouping.codes.tobytes() not in seen:
                seen.append(grouping.codes.tobytes())
                yield grouping
        if self.subjects is not None:
            return
        for kind, codes in ((SAME_OUTCOME, ties), (LOOKALIKES, self.clusters)):
            grouping = Grouping(kind, None, pd.factorize(codes)[0])
            new = grouping.codes.tobytes() not in seen
            if new and _suspicion(grouping, self.ratios, unexplained, CHECKS.fewest_found) > 0:
                seen.append(grouping.codes.tobytes())
                yield grouping

    def _column_scores(self, unexplained: np.ndarray) -> list[float]:
        """A named subject counts once, or any trait of its own would seem to be shared."""
        if self.subjects is None:
            return [_suspicion(each, self.ratios, unexplained, CHECKS.fewest_named) for each in self.named]
        _, firsts, codes, sizes = np.unique(
            self.subjects, return_index=True, return_inverse=True, return_counts=True
        )
        members = sparse.csr_matrix((1 / sizes[codes], (codes, np.arange(codes.size))))
        means = [(members @ rows.T).T for rows in (self.ratios, unexplained)]
        ratios, outcome = (rows - rows.mean(axis=1, keepdims=True) for rows in means)
        coarser = [replace(each, codes=each.codes[firsts]) for each in self.named]
        return [_suspicion(each, ratios, outcome, CHECKS.fewest_named) for each in coarser]


def _codes(column: Column) -> np.ndarray:
    """A sample with no value is a group of its own."""
    labels = read_labels(column)[0]
    codes = np.where(absent(labels), -1 - np.arange(labels.size), pd.factorize(labels)[0])
    return pd.factorize(codes)[0]


def _unlike_an_id(column: Column) -> tuple[bool, bool]:
    named_so = re.search(r"subject|participant|patient|individual|donor|id$", column.name, re.IGNORECASE)
    return not named_so, column.values.dtype.kind == "f" and bool(np.any(column.values % 1 > 0))


def _suspicion(grouping: Grouping, ratios: np.ndarray, unexplained: np.ndarray, fewest: int) -> float:
    """How much of both the microbiome and the outcome the groups share; 0 if either could be chance."""
    codes, groups, samples = grouping.codes, grouping.count, grouping.codes.size
    if not fewest <= groups <= samples - 2 or np.bincount(codes).max() > CHECKS.largest * samples:
        return 0.0
    outcome = _shared_variance(unexplained, codes)
    f_ratio = 1 + outcome / max(1 - outcome, 1e-12) * (samples - 1) / (groups - 1)
    if outcome <= 0 or fdtrc(groups - 1, samples - groups, f_ratio) > LEVEL:
        return 0.0
    microbiome = _shared_variance(ratios, codes)
    # A few pairs can be close by chance, the more so where some samples are far more remote than others.
    lengths = np.einsum("ji,ji->i", ratios, ratios)
    chance = 2 * lengths.std() / max(lengths.mean(), 1e-300) / np.sqrt(samples - groups)
    return outcome * microbiome * (samples - groups) if microbiome >= max(CHECKS.shared, chance) else 0.0


def _shared_variance(rows: np.ndarray, codes: np.ndarray) -> float:
    """1 − the variance within the groups ÷ the total, for centred rows: about 0 for random groups."""
    sizes, total = np.bincount(codes), float(np.einsum("ji,ji->", rows, rows))
    members = sparse.csr_matrix((sizes[codes] ** -0.5, (codes, np.arange(codes.size))))
    within = total - float(np.sum((members @ rows.T) ** 2))
    return 1 - within / (codes.size - sizes.size) / (total / (codes.size - 1)) if total > 0 else 0.0


def _clusters(ratios: np.ndarray) -> np.ndarray:
    """Average-linkage clusters of the compositions if there are distinct ones, or else every sample alone."""
    samples = ratios.shape[1]
    if samples > CHECKS.most_clustered:
        return np.arange(samples)
    directions = ratios / np.maximum(np.linalg.norm(ratios, axis=0), 1e-300)
    distances = np.maximum(1 - directions.T @ directions, 0)
    np.fill_diagonal(distances, 0)
    tree = linkage(squareform(distances, checks=False), "average")
    cuts = [
        codes
        for cut in CHECKS.cuts
        if CHECKS.fewest_found <= (codes := fcluster(tree, cut, "distance")).max() < samples
    ]
    np.sqrt(distances, out=distances)
    widths = np.array([silhouette_score(distances, codes, metric="precomputed") for codes in cuts])
    if not cuts or widths.max() < CHECKS.distinct:
        return np.arange(samples)
    return cuts[int(np.argmax(widths >= CHECKS.as_good * widths.max()))]
