"""The verdict that allows for the skew and tails of the noise.

A shape of noise is a transformation, ±√log(1 + v²) for v = (error − centre) / width, after which the errors
are normal. That gives Student's t its tails (Wallace 1959), and a centre to one side gives skew. Each shape
is weighed by how well it explains the errors, when the largest few may instead be faults.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import betaln, gammaln, ndtri, stdtr

from q2_robregcc.arrays import MAD_TO_SD
from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS, NOISE
from q2_robregcc.families.numeric.refit import Noise, Verdict, adjust


@dataclass(frozen=True, eq=False)
class _Shapes:
    """Shapes with their weights. Each has a row; a column is a number of largest errors set aside."""

    centres: np.ndarray
    widths: np.ndarray  # infinite for the normal
    weights: np.ndarray
    faults: np.ndarray  # the likeliest number under each shape
    means: np.ndarray  # of the transformed errors that remain
    sds: np.ndarray

    def bulk(self, aside: np.ndarray | int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How many errors are set aside, be it these or the likely faults; the others' mean and SD."""
        aside = np.minimum(np.maximum(self.faults, aside), self.means.shape[1] - 1)
        return aside, np.take_along_axis(self.means, aside, 1), np.take_along_axis(self.sds, aside, 1)

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        _, means, sds = self.bulk(0)
        scores = means + sds * ndtri(probabilities)
        bent = np.isfinite(self.widths[:, 0])
        sizes = np.sqrt(np.expm1(scores[bent] ** 2))
        scores[bent] = self.centres[bent] + self.widths[bent] * np.sign(scores[bent]) * sizes
        return self.weights @ scores


def allow_for_noise(normal: Verdict, untied: np.ndarray | None, redundancy: float, level: float) -> Verdict:
    """Raise the p-values of a verdict that assumed normal noise to those under the noise that is seen.

    No p-value falls, so the outliers are among ``normal``'s. ``redundancy`` is how many samples are worth one
    independent one. With too few samples to show a shape, ``normal`` stands.
    """
    suspect = normal.p_values < NOISE.suspect
    # A tied outcome's error says nothing of the noise: a spike of them would make any other a tail.
    rows = np.flatnonzero(np.ones_like(suspect) if untied is None else untied | suspect)
    rows = rows[np.argsort(-np.abs(normal.standardized[rows]), kind="stable")]
    errors, suspects = normal.standardized[rows], int(suspect.sum())
    if rows.size - suspects < NOISE.least_bulk:
        return normal
    bulk = normal.standardized[normal.p_values > CONSTANTS.working_level]
    bulk_sd = max(float(np.sqrt(np.mean(bulk**2))), 1e-3)
    middle = float(np.median(errors))
    spread = max(MAD_TO_SD * float(np.median(np.abs(errors - middle))), NOISE.least_spread * bulk_sd)
    evidence = _fault_evidence(errors[:suspects] / bulk_sd, rows.size)
    evidence += np.arange(suspects + 1) * np.log(spread / bulk_sd)  # a density, now in the shapes' units
    shapes = _weigh((errors - middle) / spread, evidence, redundancy)
    caution = np.clip((NOISE.enough * redundancy / rows.size) ** 5, 1, rows.size)
    cautions = np.where(np.isfinite(shapes.widths), caution, 1.0)

    def p_values_of(values: np.ndarray, aside: np.ndarray | int) -> np.ndarray:
        aside, means, sds = shapes.bulk(aside)
        scores = (_transform((values - middle) / spread, shapes.centres, shapes.widths) - means) / sds
        others = rows.size - aside
        single = 2 * stdtr((others - 1) / redundancy, -np.abs(scores) / np.sqrt(1 + 1 / others))
        by_shape = np.minimum(adjust(single, others + 1) * cautions, 1)
        return (shapes.weights @ by_shape**NOISE.pooling) ** (1 / NOISE.pooling)

    raised = p_values_of(errors[:suspects], np.arange(1, suspects + 1))
    for side in (errors[:suspects] > 0, errors[:suspects] < 0):  # Beyond an outlier, all are outliers.
        raised[side] = np.minimum.accumulate(raised[side][::-1])[::-1]
    raised = np.minimum(raised, _gap_p_values(np.abs(errors[: suspects + 1])))
    p_values = normal.p_values.copy()
    p_values[rows[:suspects]] = np.clip(raised, p_values[rows[:suspects]], 1.0)
    outliers = p_values <= level

    def cutoff(sign: int) -> float:
        """Where a further error's p-value would reach the level, but between the inliers and the outliers."""
        sizes = (normal.cutoff or 1.0) * 1000 ** np.linspace(0, 1, 16) ** 2
        passing = np.minimum.accumulate(p_values_of(sign * sizes, int(outliers.sum())))
        size = np.interp(-np.log(level), -np.log(passing + 1e-300), sizes)
        size = min(size, np.abs(normal.standardized[~outliers]).max() / level ** (1 / NOISE.heaviest))
        signed = sign * normal.standardized
        nearest = signed[outliers & (signed > 0)].min(initial=np.inf)
        return sign * float(np.clip(size, 1.001 * signed[~outliers].max(), 0.999 * nearest))

    expected = np.full(suspect.size, np.nan)
    positions = (np.arange(rows.size) + 0.5) / rows.size
    expected[rows[np.argsort(errors, kind="stable")]] = middle + spread * shapes.quantiles(positions)
    noise = Noise(_name(shapes), (cutoff(-1), cutoff(1)), expected, normal.p_values)
    either_side = _one_cutoff(noise.cutoffs, np.abs(normal.standardized), outliers)
    return replace(normal, outliers=outliers, p_values=p_values, cutoff=either_side, noise=noise)


def _gap_p_values(sizes: np.ndarray) -> np.ndarray:
    """For all but the last of some falling ``sizes``: the chance of such a gap below, in the heaviest tail.

    A few errors can seem to have any shape. This needs none, so a gross value is flagged in any study.
    """
    # The gap below k errors is k times as rare in logs (Rényi). Half of that pays for trying each k.
    beyond = np.minimum(np.arange(1, sizes.size), NOISE.crowd - 1)
    chances = (sizes[1:] / sizes[:-1]) ** (NOISE.heaviest * (beyond + 1) / 2)
    return np.minimum.accumulate(chances[::-1])[::-1]


def _one_cutoff(cutoffs: tuple[float, float], sizes: np.ndarray, outliers: np.ndarray) -> float:
    """A size beyond which every error is an outlier; if possible, also one that every outlier is beyond."""
    further = max(-cutoffs[0], cutoffs[1])
    within_all = min(further, 0.999 * sizes[outliers].min(initial=np.inf))
    return float(within_all if within_all > sizes[~outliers].max() else further)


@cache
def _family() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns of each shape's centre, width and log prior. The first is the normal."""
    sides = np.array(NOISE.centres)
    centres, widths = (each.ravel() for each in np.meshgrid(np.r_[0, sides, -sides], NOISE.widths))
    chances = np.where(centres == 0, NOISE.symmetric, (1 - NOISE.symmetric) / (2 * sides.size))
    chances *= np.minimum(np.hypot(centres, widths) / NOISE.moderate, 1) ** 3
    chances = np.r_[NOISE.normal, (1 - NOISE.normal) * chances / chances.sum()]
    return np.r_[0, centres][:, None], np.r_[np.inf, widths][:, None], np.log(chances)[:, None]


def _transform(values: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    bent = np.sign(values - centres) * np.sqrt(np.log1p(((values - centres) / widths) ** 2))
    return np.where(np.isfinite(widths), bent, values)


def _weigh(errors: np.ndarray, evidence: np.ndarray, redundancy: float) -> _Shapes:
    """The posterior of the shapes, from errors in falling order of size.

    ``evidence[k]`` is the log density of the k largest as faults. The others are normal once transformed,
    so their unknown mean and variance integrate out exactly.
    """
    centres, widths, log_prior = _family()
    faults = np.arange(evidence.size)
    others = errors.size - faults

    def sum_of_others(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1][:, : faults.size]

    def log_slope(values: np.ndarray | float) -> np.ndarray:
        squares = ((values - centres) / widths) ** 2 + 1e-12
        slopes = np.sqrt(squares / np.log1p(squares)) / (1 + squares) / widths
        return np.log(np.where(np.isfinite(widths), slopes, 1.0))

    scores = _transform(errors, centres, widths)
    means = sum_of_others(scores) / others
    squares = sum_of_others(scores**2) - others * means**2
    squares = np.maximum(squares, others * NOISE.least_spread**2 * np.exp(2 * log_slope(0.0)))
    likelihood = gammaln((others - 1) / 2) - ((others - 1) * np.log(np.pi * squares) + np.log(others)) / 2
    # The slope at the median makes the flat prior on the mean the same for every shape.
    likelihood = likelihood + sum_of_others(log_slope(errors)) + log_slope(0.0)

    counts = np.arange(1, max(errors.size // 3, faults.size) + 1) ** -NOISE.decay
    chances = np.r_[NOISE.faultless, (1 - NOISE.faultless) * counts / counts.sum()][: faults.size]
    posterior = (likelihood + evidence) / redundancy + np.log(chances) + log_prior
    posterior[0, NOISE.crowd :] += np.log(NOISE.crowd_odds * faults[NOISE.crowd :])
    weights = np.exp(posterior - posterior.max()).sum(axis=1)
    kept = weights > NOISE.negligible * weights.max()
    return _Shapes(
        centres[kept],
        widths[kept],
        weights[kept] / weights[kept].sum(),
        posterior[kept].argmax(axis=1)[:, None],
        means[kept],
        np.sqrt(squares[kept] / (others - 1)),
    )


def _size_density(sizes: np.ndarray, usual: float) -> np.ndarray:
    """Of a fault's log size: normal below the ``usual`` one, and Cauchy above it."""
    beyond = sizes - np.log(usual)
    below = np.exp(-np.minimum((beyond / NOISE.spread_below) ** 2 / 2, 100))
    above = 1 / (1 + (beyond / NOISE.spread_above) ** 2)
    area = NOISE.spread_below * np.sqrt(np.pi / 2) + NOISE.spread_above * np.pi / 2
    return np.where(beyond < 0, below, above) / area


def _fault_evidence(largest: np.ndarray, samples: int) -> np.ndarray:
    """For k = 0, 1, …: the log density of the k ``largest`` errors, given that there are k faults."""
    sizes = np.log(np.abs(largest))
    faults = np.arange(1, largest.size + 1)
    lone = _size_density(sizes, NOISE.lone_size)
    unrelated = np.cumsum(np.log(_size_density(sizes, NOISE.several_size)))
    unrelated[:1] = np.log(lone[:1])
    typical, spreads = (
        each.reshape(-1, 1)
        for each in np.meshgrid(np.log(np.geomspace(*NOISE.crowd_sizes)), NOISE.crowd_spreads)
    )
    alike = np.exp(-(((sizes - typical) / spreads) ** 2) / 2) / (spreads * np.sqrt(2 * np.pi))
    crowds = np.cumsum(np.log((1 - NOISE.strays) * alike + NOISE.strays * lone), axis=1)
    either = np.logaddexp.reduce(np.vstack([crowds - np.log(len(crowds)), unrelated])) - np.log(2)
    densities = np.where(faults < NOISE.crowd, unrelated, either)
    above = np.cumsum(largest > 0)
    signs = betaln(above + 1, faults - above + 1)
    choices = gammaln(samples + 1) - gammaln(faults + 1) - gammaln(samples - faults + 1)
    return np.r_[0.0, densities - np.cumsum(sizes) + signs - choices]


def _name(shapes: _Shapes) -> str:
    probabilities = np.array([0.01, 0.25, 0.5, 0.75, 0.99])
    lowest, low, middle, high, highest = shapes.quantiles(probabilities)
    skew = (highest - middle) / (middle - lowest)
    if max(skew, 1 / skew) > NOISE.skewed:
        return "right-skewed" if skew > 1 else "left-skewed"
    tails = (highest - lowest) / (high - low) / (ndtri(0.99) / ndtri(0.75))
    return "heavy-tailed" if tails > NOISE.heavy else "near-normal"
