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

from q2_robregcc.study.alignment import Column
from q2_robregcc.study.columns import absent, read_labels
from q2_robregcc.study.twins import joined
from q2_robregcc.verdict import COLUMN, LEVEL, LOOKALIKES, SAME_OUTCOME

_FEWEST_NAMED = 5  # groups in a column; with fewer, holding one out is a test of extrapolation
_FEWEST_FOUND = 10  # groups that no column vouches for
_LARGEST = 0.5  # share of the samples in one group
_SHARED = 0.05  # the least share of the microbiome's variance that lies between the groups
_CROWD = 4  # times the usual number of samples with one outcome
_MOST_COLUMNS = 3  # to check, since each costs a cross-validation
_CUTS = (0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05)  # 1 − the correlation of two compositions
_DISTINCT = 0.12  # mean silhouette; simulated tables of 25 or more features with no subjects stay below it
_AS_GOOD = 0.9  # Of cuts with this share of the best silhouette, the coarsest leaks least.
_MOST_CLUSTERED = 10_000  # samples, since clustering holds every pair's distance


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

    def sharing(self, outcome: np.ndarray, unexplained: np.ndarray) -> Iterator[Grouping]:
        """Those whose groups share the microbiome and the outcome's ``unexplained`` part, likeliest first.

        The table's own groups come last. They are sought even beside a column, which may explain only a part.
        """
        scored = zip(self._column_scores(unexplained), self.named, strict=True)
        seen: list[bytes] = []
        for score, grouping in sorted(scored, key=lambda pair: -round(pair[0], 6)):
            if score > 0 and len(seen) < _MOST_COLUMNS and grouping.codes.tobytes() not in seen:
                seen.append(grouping.codes.tobytes())
                yield grouping
        if self.subjects is not None:
            return
        for kind, codes in ((SAME_OUTCOME, _ties(outcome)), (LOOKALIKES, self.clusters)):
            grouping = Grouping(kind, None, pd.factorize(codes)[0])
            new = grouping.codes.tobytes() not in seen
            if new and _suspicion(grouping, self.ratios, unexplained, _FEWEST_FOUND) > 0:
                seen.append(grouping.codes.tobytes())
                yield grouping

    def _column_scores(self, unexplained: np.ndarray) -> list[float]:
        """A named subject counts once, or any trait of its own would seem to be shared."""
        if self.subjects is None:
            return [_suspicion(each, self.ratios, unexplained, _FEWEST_NAMED) for each in self.named]
        _, firsts, codes, sizes = np.unique(
            self.subjects, return_index=True, return_inverse=True, return_counts=True
        )
        members = sparse.csr_matrix((1 / sizes[codes], (codes, np.arange(codes.size))))
        means = [(members @ rows.T).T for rows in (self.ratios, unexplained)]
        ratios, outcome = (rows - rows.mean(axis=1, keepdims=True) for rows in means)
        coarser = [replace(each, codes=each.codes[firsts]) for each in self.named]
        return [_suspicion(each, ratios, outcome, _FEWEST_NAMED) for each in coarser]


def _ties(outcome: np.ndarray) -> np.ndarray:
    """A code per value. A crowd with one value, as at a detection limit or in a class, is no subject."""
    codes = pd.factorize(outcome)[0]
    sizes = np.bincount(codes)
    crowded = sizes > max(outcome.size / _FEWEST_FOUND, _CROWD * float(np.median(sizes)))
    crowded[codes[[outcome.argmin(), outcome.argmax()]]] = True
    return np.where(crowded[codes], -1 - np.arange(outcome.size), codes)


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
    if not fewest <= groups <= samples - 2 or np.bincount(codes).max() > _LARGEST * samples:
        return 0.0
    outcome = _shared_variance(unexplained, codes)
    f_ratio = 1 + outcome / max(1 - outcome, 1e-12) * (samples - 1) / (groups - 1)
    if outcome <= 0 or fdtrc(groups - 1, samples - groups, f_ratio) > LEVEL:
        return 0.0
    microbiome = _shared_variance(ratios, codes)
    # A few pairs can be close by chance, the more so where some samples are far more remote than others.
    lengths = np.einsum("ji,ji->i", ratios, ratios)
    chance = 2 * lengths.std() / max(lengths.mean(), 1e-300) / np.sqrt(samples - groups)
    return outcome * microbiome * (samples - groups) if microbiome >= max(_SHARED, chance) else 0.0


def _shared_variance(rows: np.ndarray, codes: np.ndarray) -> float:
    """1 − the variance within the groups ÷ the total, for centred rows: about 0 for random groups."""
    sizes, total = np.bincount(codes), float(np.einsum("ji,ji->", rows, rows))
    members = sparse.csr_matrix((sizes[codes] ** -0.5, (codes, np.arange(codes.size))))
    within = total - float(np.sum((members @ rows.T) ** 2))
    return 1 - within / (codes.size - sizes.size) / (total / (codes.size - 1)) if total > 0 else 0.0


def _clusters(ratios: np.ndarray) -> np.ndarray:
    """Average-linkage clusters of the compositions if there are distinct ones, or else every sample alone."""
    samples = ratios.shape[1]
    if samples > _MOST_CLUSTERED:
        return np.arange(samples)
    directions = ratios / np.maximum(np.linalg.norm(ratios, axis=0), 1e-300)
    distances = np.maximum(1 - directions.T @ directions, 0)
    np.fill_diagonal(distances, 0)
    tree = linkage(squareform(distances, checks=False), "average")
    cuts = [
        codes for cut in _CUTS if _FEWEST_FOUND <= (codes := fcluster(tree, cut, "distance")).max() < samples
    ]
    np.sqrt(distances, out=distances)
    widths = np.array([silhouette_score(distances, codes, metric="precomputed") for codes in cuts])
    if not cuts or widths.max() < _DISTINCT:
        return np.arange(samples)
    return cuts[int(np.argmax(widths >= _AS_GOOD * widths.max()))]
