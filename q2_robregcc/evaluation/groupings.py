"""Groupings of the samples that could pass for a signal, as batches, cages and unannounced subjects do.

A grouping can do that only if it goes with the outcome, and shapes the microbiome beyond what the outcome
does. One that the outcome itself creates fails the second test, so it is no evidence of confounding.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.tree import DecisionTreeClassifier

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.records.verdict import COLUMN, INSEPARABLE, LEVEL, LEVELS, LOOKALIKES, SAME_OUTCOME
from q2_robregcc.stats.variance import group_means, group_test, normalised_ranks, residuals
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import name_words, readings
from q2_robregcc.study.metadata.columns import read_labels
from q2_robregcc.study.metadata.numbering import GROUP_WORD, numbers_groups
from q2_robregcc.study.strata import varying
from q2_robregcc.study.study import Study

SUBJECT_NAME = re.compile(
    r"subject|participant|patient|person|individual|donor|animal|mouse|pair|id$", re.IGNORECASE
)
# Words for what the microbiome cannot bring about: how, when and where a sample was made, and from whom.
_CAUSE = re.compile(
    rf"{GROUP_WORD.pattern}|\w*seq\w*|extract\w*|prep\w*|pcr|primer|library|platform|machine|instrument"
    r"|protocol|method|storage|freezer|lab\w*ry|lab|technician|date|day|week|month|year|season|ward|project"
    r"|experiment|dataset|source|vendor|facility|room|rack|field|city|town|village|host|sex|gender|age|diet"
    r"|antibiotic|abx|medication|drug|smok\w*"
)
CLUSTER_WORD = re.compile(r"cage|house(hold)?|home|family|couple|litter|dam|tank|pen|pond|plot|nest|hive")
_ANYONES = re.compile(r"[\d.]+|\w|yes|no|true|false", re.IGNORECASE)  # labels that any column may have


@dataclass(frozen=True, eq=False)
class Grouping:
    """``codes`` are −1 for a sample with no value. ``ways`` are the kinds of check that can allow for it."""

    column: str | None
    codes: np.ndarray
    labels: frozenset[str] = frozenset()
    ways: tuple[str, ...] = ()
    reference: str | None = None  # the first label, if all are numbers
    measured: bool = False  # whether they have fractions, and so name nothing

    @property
    def count(self) -> int:
        return np.unique(self.codes[self.codes >= 0]).size

    @property
    def is_few(self) -> bool:
        return self.count < CHECKS.many

    @property
    def is_sampled(self) -> bool:
        """Whether it has many small groups, as subjects and cages do. One large group outweighs many."""
        sizes = np.bincount(self.codes[self.codes >= 0])
        return bool(sizes.sum() ** 2 >= CHECKS.many * np.square(sizes).sum() > 0)

    @property
    def could_cause(self) -> bool:
        """Whether its name, or its many small groups, show that it does not follow from the microbiome.

        The data cannot tell a batch from a community type that was read off the table.
        """
        if self.column is None or self.is_sampled or SUBJECT_NAME.search(self.column):
            return True
        words = [word.removesuffix("s") for word in name_words(self.column)]
        return any(_CAUSE.fullmatch(word) or CLUSTER_WORD.fullmatch(word) for word in words)

    def restates(self, classes: set[str]) -> bool:
        """Whether it is in the ``classes``' own words: a copy of the outcome, or that crossed with a trait.

        Cages and runs are often called after their class too, but their column's name says what they are.
        """
        if self.labels <= classes:
            return True
        words = [word.removesuffix("s") for word in name_words(self.column or "")]
        names_units = any(GROUP_WORD.fullmatch(word) or CLUSTER_WORD.fullmatch(word) for word in words)
        crossed = all(any(_words(name) < _words(each) for name in classes) for each in self.labels)
        return crossed and self.is_few and not (names_units or SUBJECT_NAME.search(self.column or ""))

    @property
    def is_quantity(self) -> bool:
        """Whether it holds numbers that samples merely happen to share, as with ages, days or latitudes."""
        if self.reference is None or self.column is None:
            return False
        words = name_words(self.column)
        names_units = SUBJECT_NAME.search(self.column) or any(map(CLUSTER_WORD.fullmatch, words))
        return self.measured or not (names_units or numbers_groups(self.column, self.codes * 1.0))

    @property
    def indicators(self) -> np.ndarray:
        """Samples × groups but the first: the covariates that give each group a level."""
        return self.codes[:, None] == np.unique(self.codes)[1:]

    def contains(self, finer: "Grouping") -> bool:
        return not varying(self.codes, finer.filled).any()

    @property
    def filled(self) -> np.ndarray:
        """With each sample that has no value in a group of its own."""
        return pd.factorize(np.where(self.codes < 0, -1 - np.arange(self.codes.size), self.codes))[0]


def named_groupings(columns: list[Column]) -> list[Grouping]:
    """A grouping for each column, those that look like IDs first."""
    # A subject's age or BMI groups the samples as its ID does. The name, then the type, tell them apart.
    named = []
    for column in sorted(columns, key=_unlike_an_id):
        codes, labels = pd.factorize(read_labels(column)[0])
        numbers = [readings(text).get(".", np.nan) for text in labels]
        coded = len(labels) > 2 and not np.isnan(numbers).any()
        reference = labels[np.argmin(numbers)] if coded else None
        measured = bool(coded and np.any(np.mod(numbers, 1)))
        named.append(Grouping(column.name, codes, frozenset(labels), (), reference, measured))
    return named


@dataclass(frozen=True, eq=False)
class Suspects:
    """The metadata's groupings, and the centred log-ratios (features × samples), whatever the outcome."""

    ratios: np.ndarray
    named: list[Grouping]
    alike: bool = True  # whether look-alikes are to be sought

    @classmethod
    def find(cls, ratios: np.ndarray, columns: list[Column]) -> "Suspects":
        return cls(ratios, named_groupings(columns))

    def resemble(self, grouping: Grouping) -> bool:
        """Whether the samples of one group are more alike than others."""
        return group_test(self.ratios, grouping.filled)[1] <= LEVEL

    def subset(self, rows: np.ndarray) -> "Suspects":
        named = [replace(each, codes=each.codes[rows]) for each in self.named]
        return replace(self, ratios=self.ratios[:, rows], named=named)

    def for_many_outcomes(self) -> "Suspects":
        """If the table has no look-alikes, each outcome need not seek them again."""
        directions = self.ratios / np.maximum(np.linalg.norm(self.ratios, axis=0), 1e-300)
        return replace(self, alike=bool(_lookalikes(directions).max() + 1 < directions.shape[1]))

    def of(
        self, study: Study, unexplained: np.ndarray, scores: np.ndarray, gain: float
    ) -> Iterator[Grouping]:
        """Those that could explain a ``gain``, the likeliest first, each with the ways to allow for it.

        ``unexplained`` are the null model's residuals, and ``scores`` the held-out predictions. The table's
        own groups come last. They are sought even beside a column, which may explain only a part.
        """
        known = np.column_stack([study.outcome.response, study.covariates]).T
        left = residuals(self.ratios, known)
        left /= np.maximum(np.linalg.norm(left, axis=0), 1e-300)  # A remote sample must not make a group.
        evidence = _Evidence(
            study, normalised_ranks(unexplained), normalised_ranks(scores), left, known, gain
        )
        words = {name for name in study.outcome.names if not _ANYONES.fullmatch(name)}
        named = [evidence.weigh(each, COLUMN) for each in self.named if not each.restates(words)]
        named = sorted((pair for pair in named if pair[0] > 0), key=lambda pair: -round(pair[0], 6))
        # Samples share a measurement because they share a subject. If a column names that, it is the suspect.
        ids = [each for _, each in named if not each.measured and each.ways != (INSEPARABLE,)]
        named = [
            pair for pair in named if not any(pair[1].measured and pair[1].contains(each) for each in ids)
        ]
        for _, each in named:  # One that is named after the outcome, as 'ph_rounded' is, only restates it.
            if each.ways == (INSEPARABLE,) and not _words(study.outcome.name) <= _words(each.column or ""):
                yield each
        named.sort(key=lambda pair: (not pair[1].could_cause, pair[1].is_quantity))
        distinct = {each.filled.tobytes(): each for _, each in named[::-1] if each.ways != (INSEPARABLE,)}
        yield from [each for _, each in named if each in distinct.values()][: CHECKS.most_columns]
        for kind in (SAME_OUTCOME, LOOKALIKES)[: 1 + self.alike] if study.sampling.unit is None else ():
            codes = pd.factorize(study.outcome.ties if kind == SAME_OUTCOME else _lookalikes(left))[0]
            weight, grouping = evidence.weigh(Grouping(None, codes), kind)
            if (
                weight > 0
                and grouping.ways == (kind,)
                and distinct.setdefault(codes.tobytes(), grouping) is grouping
            ):
                yield grouping


@dataclass(frozen=True, eq=False)
class _Evidence:
    """Each array has a column per sample. ``microbiome`` is what the ``known`` terms leave of it."""

    study: Study
    outcome: np.ndarray
    scores: np.ndarray
    microbiome: np.ndarray
    known: np.ndarray
    gain: float

    def weigh(self, grouping: Grouping, kind: str) -> tuple[float, Grouping]:
        """How strongly to suspect it, or 0; and itself with its ways. ``kind`` names holding it out."""
        if self.study.sampling.unit and Grouping(None, self.study.sampling.units).contains(grouping):
            return 0.0, grouping  # Its groups are held out whole already.
        (rows,) = np.nonzero(grouping.codes >= 0)
        codes, units = grouping.codes[rows], self.study.sampling.units[rows]
        # A subject within one group counts once, or any trait of its own would seem to be shared.
        nested = np.unique(units).size == len({*zip(units, codes, strict=True)})
        _, firsts, units = np.unique(units if nested else rows, return_index=True, return_inverse=True)
        if not 2 <= grouping.count <= firsts.size - 2:
            return 0.0, grouping

        def per_unit(values: np.ndarray) -> np.ndarray:
            return group_means(values[:, rows], units)

        tests = [group_test(row[None], codes[firsts]) for row in per_unit(self.outcome)]
        shares = [share for share, _ in tests]
        # To erase a gain, the groups must hold a good part of it.
        if min(p for _, p in tests) * len(tests) > LEVEL or max(shares) < CHECKS.telling * self.gain:
            return 0.0, grouping
        # What the covariates leave of an outcome varies even where the outcome does not.
        moves = bool(varying(self.study.outcome.codes[rows], codes).any())
        ways = self._ways(grouping, kind, varies=moves and min(shares) < CHECKS.nearly)
        if not ways:
            return max(shares), replace(grouping, ways=(INSEPARABLE,))
        # The whole microbiome shows a broad effect, and the scores one in the few taxa that the model uses.
        known = per_unit(self.known)
        beyond = [group_test(per_unit(each), codes[firsts], known) for each in (self.microbiome, self.scores)]
        if min(p for _, p in beyond) * len(beyond) > LEVEL:
            return 0.0, grouping
        weight = max(shares) * max(share for share, _ in beyond) * (firsts.size - grouping.count)
        return weight, replace(grouping, ways=ways)

    def _ways(self, grouping: Grouping, kind: str, varies: bool) -> tuple[str, ...]:
        """A few groups can each get a level, if the outcome ``varies`` within them. Any can be held out."""
        outcome, present = self.study.outcome, grouping.codes >= 0
        if grouping.is_few and follows_from(outcome.response[present], grouping.codes[present]):
            return ()
        units = self.study.sampling.grouped(grouping.filled).units
        # With a group held out, some of each stratum must be left to learn from.
        strata = [units[each == value] for each in outcome.strata for value in np.unique(each)]
        spread = all(np.bincount(members).max() <= CHECKS.nearly * members.size for members in strata)
        return (LEVELS,) * bool(grouping.is_few and varies) + (kind,) * bool(spread and units.max() > 1)


def _words(name: str) -> set[str]:
    return set(re.split(r"[\W_]+", name.casefold()))


def follows_from(response: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the outcome says each sample's group, as with renamed classes or binned numbers."""
    tree = DecisionTreeClassifier(
        max_leaf_nodes=max(np.unique(codes).size, response.shape[1]), random_state=0
    )
    return bool(tree.fit(response, codes).score(response, codes) == 1)


def _unlike_an_id(column: Column) -> tuple[bool, bool]:
    named_so = SUBJECT_NAME.search(column.name)
    return not named_so, column.values.dtype.kind == "f" and bool(np.any(column.values % 1 > 0))


def _lookalikes(directions: np.ndarray) -> np.ndarray:
    """Many small clusters, as subjects make, or else every sample alone.

    A few large ones are types of community, which new subjects will have too. So they are taken out first.
    """
    samples = directions.shape[1]

    def are_many(codes: np.ndarray) -> bool:
        return samples**2 / np.square(np.bincount(codes)).sum() >= max(CHECKS.many, np.sqrt(samples))

    if are_many(codes := _clusters(directions)):
        return codes
    large = np.bincount(codes)[codes] > np.sqrt(samples) / 2
    types = np.unique(np.where(large, codes, -1), return_inverse=True)[1]
    directions = directions - group_means(directions, types)[:, types]
    codes = _clusters(directions / np.maximum(np.linalg.norm(directions, axis=0), 1e-300))
    return codes if are_many(codes) else np.arange(samples)


def _clusters(directions: np.ndarray) -> np.ndarray:
    """Average-linkage clusters of the samples if there are distinct ones, or else every sample alone."""
    samples = directions.shape[1]
    if samples > CHECKS.most_clustered:
        return np.arange(samples)
    distances = np.maximum(1 - directions.T @ directions, 0)
    np.fill_diagonal(distances, 0)
    tree = linkage(squareform(distances, checks=False), "average")
    cuts = [fcluster(tree, cut, "distance") - 1 for cut in CHECKS.cuts]
    cuts = [codes for codes in cuts if 1 < codes.max() + 1 < samples]
    np.sqrt(distances, out=distances)
    widths = np.array([_silhouette(distances, codes) for codes in cuts])
    if not cuts or widths.max() < CHECKS.distinct:
        return np.arange(samples)
    return cuts[int(np.argmax(widths >= CHECKS.nearly * widths.max()))]  # The coarsest leaks least.


def _silhouette(distances: np.ndarray, codes: np.ndarray) -> float:
    """The mean width. scikit-learn's takes ten times as long, which a screen pays for every outcome."""
    means = group_means(distances, codes)
    sizes = np.bincount(codes)[codes]
    rows = np.arange(codes.size)
    own = means[rows, codes] * sizes / np.maximum(sizes - 1, 1)
    means[rows, codes] = np.inf
    nearest = means.min(axis=1)
    return float(np.mean((sizes > 1) * (nearest - own) / np.maximum(np.maximum(own, nearest), 1e-300)))
