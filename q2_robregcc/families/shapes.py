"""The design that a model is fitted on, for either shape, and the way from its coefficients to a predictor.

A log-contrast is fitted on the log-ratios. Curves are linear splines, whose basis functions are ramps
from 0 to 1, so that no sample has much leverage. All else, such as the tests of taxa, keeps to the
log-ratios.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from q2_robregcc.families.settings import Settings
from q2_robregcc.records.layouts import CURVES
from q2_robregcc.solver.design import Design, make_design
from q2_robregcc.study.filtering import FilteredTable
from q2_robregcc.study.prediction.predictor import Curves, Predictor
from q2_robregcc.study.study import Study

_FLOOR = 0.5  # A ramp with the score statistic z has the prior variance z² + this: benchmarks.curves


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearSplineBasis(Design):
    """Its features are the ramps that vary, of the ``curves``' knots at these ``places``."""

    curves: Curves
    places: np.ndarray

    @cached_property
    def taxa(self) -> np.ndarray:
        return np.unique(self.columns)

    @cached_property
    def owners(self) -> np.ndarray:
        return np.searchsorted(self.taxa, self.columns)

    @cached_property
    def _covariance(self) -> sparse.csr_matrix:
        """Of the ramps of one taxon, which are neighbours."""
        features, owners, lags = self.features, self.owners, range(1, np.bincount(self.owners).max())
        bands = [
            np.einsum("ji,ji->j", features[lag:], features[:-lag]) * (owners[lag:] == owners[:-lag]) / self.n
            for lag in lags
        ]
        return sparse.diags([self.scales**2, *bands, *bands], [0, *lags, *(-lag for lag in lags)]).tocsr()

    def by_taxon(self, coefficients: np.ndarray) -> np.ndarray:
        """Each curve's SD over the samples, with the sign of its trend."""
        rows = coefficients[..., : self.p].reshape(-1, self.p)
        spread, firsts = rows @ self._covariance, np.searchsorted(self.columns, self.taxa)
        variances, trends = (np.add.reduceat(each, firsts, axis=1) for each in (spread * rows, spread))
        return np.copysign(np.sqrt(np.abs(variances)), trends + 0.0).reshape(*coefficients.shape[:-1], -1)

    def sizes(self, coefficients: np.ndarray) -> np.ndarray:
        return np.abs(self.by_taxon(coefficients))

    def prior_scales(self, scores: np.ndarray) -> np.ndarray:
        slopes = (scores.reshape(-1, self.n) @ self.features.T).reshape(*scores.shape[:2], -1)
        noise = np.square(scores).sum(axis=(1, 2))[:, None] * self.scales**2
        return np.sqrt(np.square(slopes).sum(axis=1) / np.maximum(noise, 1e-300) + _FLOOR)

    def strongest(self, coefficients: np.ndarray, size: int) -> list[int]:
        """A taxon brings its whole curve."""
        sizes = np.linalg.norm(self.sizes(coefficients), axis=0)
        taxa = np.argsort(-sizes, kind="stable")[: min(size, np.count_nonzero(sizes))]
        return np.flatnonzero(np.isin(self.owners, taxa)).tolist()


def basis_of(study: Study, table: FilteredTable, design: Design, settings: Settings) -> Design:
    """What the settings' shape is fitted on, given the ``design`` of log-ratios."""
    if settings.shape != CURVES:
        return design
    curves = Curves.flat(study.table, study.composition, table.columns)
    ramps = curves.spline_basis(study.table, table.coding)
    varying = np.ptp(ramps, axis=1) > 0
    varying[1] |= not varying.any()  # A design needs a feature, if only a constant one.
    places, centred = np.flatnonzero(varying), study.strata.centred
    ramps = ramps[places]
    plain = make_design(ramps.T, np.full(places.size, -1), study.covariates, curves.columns[places], centred)
    return LinearSplineBasis(**vars(plain), curves=curves, places=places)


def predictor_of(
    study: Study, table: FilteredTable, basis: Design, rows: np.ndarray, centre: float = 0.0
) -> Predictor:
    """From the coefficients of one linear predictor, or a row for each, to which ``centre`` is added."""
    parts = zip(*map(basis.in_original_units, np.atleast_2d(rows)), strict=True)
    features, covariates, intercept = (np.array(part).T if rows.ndim > 1 else part[0] for part in parts)
    coefficients, curves = by_table_feature(study, basis, basis.by_taxon(rows).T), None
    if isinstance(basis, LinearSplineBasis):
        knots = basis.curves.shares.size
        rises, means = np.zeros((knots, *features.shape[1:])), np.zeros(knots)
        rises[basis.places], means[basis.places] = features, basis.feature_means
        used = np.flatnonzero(coefficients.reshape(len(coefficients), -1).any(axis=1))
        curves, intercept = basis.curves.with_rises(rises, means).of(used), intercept + means @ rises
    return Predictor(table.coding, coefficients, covariates, centre + intercept, curves)


def by_table_feature(study: Study, basis: Design, values: np.ndarray) -> np.ndarray:
    """A row per modelled taxon → a row per feature of the table."""
    spread = np.zeros((len(study.feature_ids), *values.shape[1:]))
    spread[basis.taxa] = values
    return spread
