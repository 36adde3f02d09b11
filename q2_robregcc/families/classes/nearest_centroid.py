"""A nearest-centroid classifier finds the strays, which lie inside a distant class, before any fit.

A penalised fit bends to a wrong label in a wide class, and spends its coefficients on telling neighbouring
classes apart. A mean profile does neither. Here a margin is the log of a sample's distance from a rival
class, less that from its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtr

from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.mislabels import FEWEST, borne_out
from q2_robregcc.families.tuning import held_out, training_weights
from q2_robregcc.solver.design import Design

_TINY = 1e-9


def centroid_p_values(design: Design, labels: np.ndarray, classes: int, folds: np.ndarray) -> np.ndarray:
    """The chance that any correct label of the study lies as deep in a distant class as this one does.

    As with the fit's margins, a doubt must rest on more than the covariates and the leading feature. The
    result is doubled, since it is a second way for a correct label to be flagged.
    """
    members, covariates = labels == np.arange(classes)[:, None], design.free[1:]
    profiles = design.features + design.feature_means[:, None]
    if covariates.size:
        profiles -= (design.features @ covariates.T / design.n) @ covariates
    centroids = _Centroids(members, _log_distances(profiles, members, folds))
    strays = centroids.typicality > 0
    first, second = np.ones((2, labels.size))
    for own, rival in set(zip(labels[strays], centroids.nearest[strays], strict=True)):
        tested = strays & members[own] & (centroids.nearest == rival)
        margins = centroids.distances[rival] - centroids.distances[own]
        # Lying beyond the rival's centre adds nothing, so classes that overlap cannot pass.
        tails = centroids.tail(np.maximum(margins[tested], np.median(margins[members[rival]])), margins, own)
        first[tested] = tails * labels.size / centroids.typicality[tested]
        if first[tested].min() < 1:
            contrast = profiles[:, members[own]].mean(axis=1) - profiles[:, members[rival]].mean(axis=1)
            others = np.delete(profiles, np.abs(contrast).argmax(), axis=0)
            lesser = np.diff(_log_distances(others, members[[own, rival]], folds), axis=0)[0]
            second[tested] = centroids.tail(lesser[tested], lesser, own)
    return np.minimum(2 * borne_out(first, second), 1.0)


def _log_distances(profiles: np.ndarray, members: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Classes × samples: log(1 − r), for the correlation r with the class's mean profile in the other folds.

    Few reads flatten a profile of log abundances. That changes its length more than its direction.
    """
    p, n = profiles.shape
    squares = np.einsum("ji,ji->i", profiles, profiles) - profiles.sum(axis=0) ** 2 / p
    lengths = np.sqrt(np.maximum(squares, _TINY))
    weights = training_weights(1 / lengths, folds)[:, None] * members
    centres = weights.reshape(-1, n) @ profiles.T
    centres -= centres.mean(axis=1, keepdims=True)
    centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), _TINY)
    correlations = held_out((centres @ profiles).reshape(weights.shape), folds) / lengths
    return np.log(np.maximum(1 - correlations, _TINY))


@dataclass(frozen=True, eq=False)
class _Centroids:
    """Where the samples lie among the classes. Both arrays are classes × samples."""

    members: np.ndarray
    distances: np.ndarray

    @cached_property
    def nearest(self) -> np.ndarray:
        return self.distances.argmin(axis=0)

    @cached_property
    def typicality(self) -> np.ndarray:
        """How well a sample far from its own class would pass for one of the nearest, from 0 to 1.

        Those above 0 are the strays. Samples between two classes are not: they show how far a class reaches.
        """
        found, labels = np.zeros(self.nearest.size), self.members.argmax(axis=0)
        for own, rival in set(zip(labels, self.nearest, strict=True)):
            if own == rival or not self.members[rival].any():
                continue
            margins = self.distances[rival] - self.distances[own]
            home, width = _median_and_spread(margins[self.members[own]])
            away, reach = _median_and_spread(margins[self.members[rival]])
            far = home - np.maximum(margins, away) > CONSTANTS.stray_distance * width
            far &= self.members[own] & (self.nearest == rival)
            # A median deviation is worth about half as many samples as a standard one.
            found[far] = 2 * stdtr(self.members[rival].sum() / 2, np.minimum(away - margins[far], 0) / reach)
        return found * (found > CONSTANTS.least_typicality)

    def tail(self, tested: np.ndarray, margins: np.ndarray, own: int) -> np.ndarray:
        """The chance of a margin below each of ``tested``, in the class without its strays.

        A small class says little about its spread, so it borrows from the classes that it is confused with,
        if they lie where it does on these margins.
        """
        kept = self.members & (self.typicality == 0)
        rest = np.sort(margins[kept[own]])
        if rest.size < max(FEWEST, (1 - CONSTANTS.most_strays) * self.members[own].sum()):
            return np.ones(tested.size)
        centre = np.median(rest)
        variance = max(rest.var(ddof=1), np.mean((rest[: rest.size // 2] - centre) ** 2), _TINY)  # for skew
        squares, freedom = variance * (rest.size - 1), rest.size - 1
        confused = kept[:, self.nearest == own].any(axis=1)
        confused[self.nearest[kept[own]]] = True
        confused[own] = False
        for others in (margins[rows] for rows in kept[confused] if rows.any()):
            if abs(np.median(others) - centre) < 2 * np.sqrt(min(variance, others.var())):
                squares, freedom = squares + others.var() * others.size, freedom + others.size - 1
        spread = np.sqrt(squares / freedom * (1 + 1 / rest.size))
        return stdtr(min(freedom, CONSTANTS.most_freedom), (tested - centre) / spread)


def _median_and_spread(values: np.ndarray) -> tuple[float, float]:
    centre = float(np.median(values))
    return centre, max(float(np.median(np.abs(values - centre)) / ndtri(0.75)), _TINY)
