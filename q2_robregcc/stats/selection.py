"""The short list of features that the working model leaves unshrunken, and the search for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from q2_robregcc.stats.working_model import INTERVALS, Subjects, WorkingModel


@dataclass(frozen=True, eq=False)
class Selection:
    """Generalised least squares on the terms T: the intercept, the covariates, then the listed features."""

    model: WorkingModel
    support: np.ndarray
    terms: np.ndarray  # Tᵀ
    whitened: np.ndarray  # TᵀK
    cross: np.ndarray  # TᵀKX
    information: np.ndarray  # each feature's xᵀKx
    association: np.ndarray  # and xᵀKu

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.whitened @ self.terms.T + self.model.jitter * np.eye(len(self.terms)))

    @cached_property
    def estimates(self) -> np.ndarray:
        return self.inverse @ (self.whitened @ self.model.response)

    @cached_property
    def residuals(self) -> np.ndarray:
        """Ru, for R = K − KT(TᵀKT)⁻¹TᵀK: what neither the terms nor the ridge explain."""
        return self.model.unabsorbed(self.model.response) - self.estimates @ self.whitened

    @cached_property
    def aliases(self) -> np.ndarray:
        """Each feature's regression on the terms."""
        return self.inverse @ self.cross

    @cached_property
    def left(self) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's xᵀRx, with the jitter, and xᵀRu."""
        information = self.information - np.einsum("kj,kj->j", self.aliases, self.cross)
        return np.maximum(information, 0) + self.model.jitter, self.association - self.estimates @ self.cross

    @property
    def listed(self) -> slice:
        return slice(len(self.model.free), None)

    @property
    def freedom(self) -> int:
        return max(self.model.n - len(self.terms), 1)

    @property
    def borrowed(self) -> float:
        """The share of the other features' effects that the barely listed ones may have taken.

        Among many features, some match the unexplained signal by chance. To get on the list, each took at
        least its price of it.
        """
        squares = max(self.model.response @ self.residuals, self.model.rounding)
        losses = self.estimates[self.listed] ** 2 / np.diag(self.inverse)[self.listed]
        price = _price(self.model)
        barely = self.freedom * np.log1p(losses / squares) < INTERVALS.barely * price
        return float(barely.sum() * price / self.freedom)

    def plus(self, features: np.ndarray) -> "Selection":
        rows = self.model.rows(features)
        whitened = self.model.unabsorbed(rows)
        return replace(
            self,
            support=np.r_[self.support, features],
            terms=np.vstack([self.terms, rows]),
            whitened=np.vstack([self.whitened, whitened]),
            cross=np.vstack([self.cross, self.model.products(whitened)]),
        )

    def only(self, kept: np.ndarray) -> "Selection":
        rows = np.r_[np.ones(len(self.model.free), bool), kept]
        return replace(
            self,
            support=self.support[kept],
            terms=self.terms[rows],
            whitened=self.whitened[rows],
            cross=self.cross[rows],
        )

    def rivals(self) -> tuple[np.ndarray, np.ndarray]:
        """Each listed feature's best replacement (or −1), and their squared partial correlation."""
        model, (information, association) = self.model, self.left
        aliases, variances = self.aliases[self.listed], np.diag(self.inverse)[self.listed, None]
        shared = aliases**2 / variances
        gains = (association + aliases * self.estimates[self.listed, None] / variances) ** 2
        gains /= information + shared
        gains[:, self.support] = gains[:, model.copies] = -1
        # The last feature of a subcomposition is the others' sum: it restates them, and replaces none.
        codes = model.subcompositions + 1
        gains[:, np.bincount(codes[self.support], minlength=codes.max() + 1)[codes] + 1 >= model.sizes] = -1
        best, each = gains.argmax(axis=1), np.arange(self.support.size)
        overlaps = shared[each, best] / (shared[each, best] + information[best])
        return np.where(gains[each, best] >= 0, best, -1), overlaps

    def sample_weights(self, targets: np.ndarray, added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row k, times u, estimates target k with feature ``added[k]`` among the terms (−1 for none).

        Also returns the variance, per unit of noise, that comes of a target's being another column's copy.
        """
        model, p = self.model, len(self.model.features)
        feature = np.minimum(targets, p - 1)
        share = (targets < p) / model.sizes[feature]

        def contrast(others: np.ndarray) -> np.ndarray:
            """A coefficient is its own term, less the mean of the terms of its subcomposition."""
            together = model.subcompositions[others] == model.subcompositions[feature, None]
            return (others == targets[:, None]) - share[:, None] * together

        on_free = targets[:, None] - p + 1 == np.arange(len(model.free))
        on_terms = np.hstack([on_free & (targets >= p)[:, None], contrast(self.support)])
        aliases, information = self.aliases[:, added].T, self.left[0][added]
        on_added = contrast(added[:, None])[:, 0] - np.einsum("jk,jk->j", on_terms, aliases)
        step = np.where(added >= 0, on_added / information, 0)[:, None]
        combination = on_terms @ self.inverse - step * aliases
        weights = model.rows(added) - (model.loadings[added] * model.absorbed) @ model.axes.T
        weights *= step
        weights += combination @ self.whitened
        return weights, model.jitter * (step[:, 0] ** 2 + np.einsum("jk,jk->j", combination, combination))


def select(model: WorkingModel, start: np.ndarray, levels: Sequence[Subjects]) -> Selection:
    """The features that plainly matter, searched for from the fit's leading ones."""
    if not levels:
        return _search(model, start)
    # Among many features, a few always match the subjects' levels by chance, and would hide that noise.
    return _empty(model).plus(_search(model.decorrelated(levels), start).support)


def _empty(model: WorkingModel) -> Selection:
    whitened = model.unabsorbed(np.vstack([model.free, model.response]))
    products = model.products(whitened)
    information = model.squares - model.loadings**2 @ model.absorbed
    return Selection(
        model, np.empty(0, int), model.free, whitened[:-1], products[:-1], information, products[-1]
    )


def _price(model: WorkingModel) -> float:
    """The fall in deviance that a feature must bring to be listed."""
    return float(ndtri(INTERVALS.entry / len(model.features) / 2) ** 2)


def _search(model: WorkingModel, start: np.ndarray) -> Selection:
    empty = _empty(model)
    sizes = np.bincount(model.originals, np.abs(start), start.size) * np.sqrt(model.squares)
    most = min(empty.freedom // INTERVALS.samples_each, INTERVALS.most_listed, sizes.size - model.copies.size)
    price = _price(model)
    leading = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), most)]
    selection = _pruned(empty.plus(leading), price)
    seen: set[frozenset[int]] = set()
    while len(seen) < INTERVALS.rounds and frozenset(selection.support) not in seen:
        seen.add(frozenset(selection.support))
        for _ in range(min(INTERVALS.tried, most - selection.support.size)):
            information, association = selection.left
            gains = association**2 / information
            gains[selection.support] = gains[model.copies] = -1
            selection = selection.plus(gains.argmax(keepdims=True))
        selection = _pruned(selection, price)
    return selection


def _pruned(selection: Selection, price: float) -> Selection:
    """Strike off the weakest listed feature until each lowers the deviance by ``price``."""
    inverse = selection.inverse[selection.listed, selection.listed]
    estimates = selection.estimates[selection.listed]
    squares = max(selection.model.response @ selection.residuals, selection.model.rounding)
    kept = np.ones(estimates.size, bool)
    for freedom in range(selection.freedom, selection.freedom + kept.size):
        losses = np.divide(estimates**2, np.diag(inverse), out=np.full(kept.size, np.inf), where=kept)
        weakest = np.argmin(losses)
        if (freedom - 0.5) * np.log1p(losses[weakest] / squares) > price:
            break
        column = inverse[weakest] / inverse[weakest, weakest]
        estimates = estimates - column * estimates[weakest]
        inverse = inverse - np.outer(column, inverse[weakest])
        squares, kept[weakest] = squares + losses[weakest], False
    return selection if kept.all() else selection.only(kept)
