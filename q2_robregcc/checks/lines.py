"""The evidence that one sample holds part of another: the contamination line of Goulet et al. (CroCoDeEL).

If a share r of a sample came from a source, no taxon lies much below r times its share there, and those that
the sample lacked lie on that line. docs/method.md gives the model.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from q2_robregcc.solver.kernels.jit import kernel
from q2_robregcc.solver.newton import newton


@dataclass(frozen=True)
class Constants:
    """Sizes are in natural logs. After changing one, run benchmarks.checks and benchmarks.bad_samples."""

    unit: float = 0.1  # this quantile of a sample's shares is taken as one read: below it, taxa drop out
    limit: float = 1.5  # reads; a smaller value says only that the taxon is scarce
    scatters: tuple[float, float] = (0.06, 0.15)  # SDs about the line beyond counting error, equally likely
    blurs: tuple[float, float] = (0.7, 2.0)  # the least and the greatest SD of mere resemblance,
    tight: float = 0.25  # and the least in what may be a replicate,
    few_own: float = 0.2  # since under this share of its taxa are its own
    slight: float = 0.1  # of a taxon's share; if more is the sample's own, it is lifted off the line
    lift: tuple[float, float] = (0.35, 0.2)  # by this much on average, with this SD
    copy: float = 0.9  # a sample with this share from another is that specimen again
    apart: float = 3.0  # a taxon this many times above the line is the sample's own
    sure: float = 0.01  # a line with a smaller p-value shows nothing of chance
    stray: float = 0.03  # of the taxa may ignore the line
    compared: int = 400  # of a source's taxa, the most abundant
    # A source's common taxa hold this share of its reads, and are at least so many. In simulations more let
    # misread profiles through, and these cost no power.
    bulk: float = 0.8
    least_common: int = 10
    # A line is commonplace if this share of the other samples, and so many, have half of its taxa within this
    # distance of the same proportions.
    bystanders: float = 0.05
    least_bystanders: int = 3
    agreeing: float = 0.7
    step: float = 0.15  # between the shares that the screen tries,
    steps: int = 62  # from all of the sample down to 0.01%
    candidates: int = 5  # sources per sample that go from the screen to the likelihood,
    promising: float = 8.0  # if their screen scores reach this
    planted: int = 30  # spills of each of these sizes show what could have been seen
    sizes: tuple[float, ...] = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


SPILLS = Constants()
_LOGISTIC = np.pi / np.sqrt(3)  # the SD of the standard logistic distribution
_LEADING, _OVERSHOT = 32, 6  # the screen gives up a line that overshoots more of a source's leading taxa
_SPAN = SPILLS.step * SPILLS.steps  # A line's log share is uniform over it.


class Evidence(NamedTuple):
    """For a spill of this ``share``: the screen's ``score``, and log Bayes factors against a sound sample.

    Those are of a ``line``, of mere resemblance (``alike``), of the line ``beside`` any resemblance, and of
    the line in the source's ``common`` taxa. In a ``copy``, too little of the sample is its own for a
    mixture: the two may only be very alike. ``taxa`` lie on the line, the most abundant first.
    """

    share: float
    score: float
    line: float
    alike: float
    beside: float
    common: float
    copy: bool
    taxa: np.ndarray


@dataclass(frozen=True, eq=False)
class Target:
    """A sample as the receiver of a spill."""

    shares: np.ndarray
    unit: float  # the share that one read stands for
    smallest: float  # of its shares
    lifted: np.ndarray  # the chance that each taxon, if it was spilt, had more than a slight share already
    mills: np.ndarray  # F ÷ f of each log share in a sound sample: large if the taxon is seldom this common


class Profiles:
    """The samples as sources, and each taxon's distribution: absent, or logistic in its log share."""

    def __init__(self, shares: sparse.csr_matrix):
        self.shares, (samples, taxa) = shares, shares.shape
        rows = np.split(shares.data, shares.indptr[1:-1])
        self.units = np.array([np.sort(row)[int(SPILLS.unit * (row.size - 1))] for row in rows])
        self.smallest = np.array([row.min() for row in rows])
        tops = [np.argsort(-row, kind="stable")[: SPILLS.compared] for row in rows]
        top = np.concatenate([start + each for start, each in zip(shares.indptr, tops, strict=False)])
        self.starts = np.cumsum([0, *map(len, tops)])
        self.taxa, self.values = shares.indices[top].astype(np.int32), shares.data[top]
        self.levels = _levels(self.values)

        # A rare taxon's mean and spread are drawn towards the whole table's.
        seen, logs = np.bincount(shares.indices, minlength=taxa), np.log(shares.data)
        self.log_odds = logit((seen + 0.5) / (samples + 1) * (seen > 0))
        self.centres = (np.bincount(shares.indices, logs, taxa) + logs.mean()) / (seen + 1)
        squares = np.bincount(shares.indices, (logs - self.centres[shares.indices]) ** 2, taxa)
        self.scales = np.sqrt((squares + 4 * max(logs.var(), 1.0)) / (seen + 4)) / _LOGISTIC

    def row(self, sample: int) -> np.ndarray:
        shares, own = np.zeros(self.shares.shape[1]), slice(*self.shares.indptr[sample : sample + 2])
        shares[self.shares.indices[own]] = self.shares.data[own]
        return shares

    def target(self, shares: np.ndarray, unit: float) -> Target:
        """The taxa's distributions are first moved to the sample's richness and to its typical share."""
        held = np.flatnonzero(shares)

        def derivatives(shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chances = expit(self.log_odds + shift)
            return np.array([held.size - chances.sum()]), np.array([[chances @ (1 - chances)]])

        # A sample that has every taxon would move without end, so the steps are few.
        shift, _ = newton(derivatives, np.zeros(1), steps=3)
        gaps = np.log(shares[held]) - self.centres[held]
        carried = expit(self.log_odds[held] + shift)
        drops = np.median(gaps) - gaps - np.log([1.0, SPILLS.slight])[:, None]
        above, above_slight = expit(np.clip(drops / self.scales[held], -30, 30))
        beyond = carried * above
        lifted = np.zeros(shares.size)
        lifted[held] = (carried * above_slight - beyond) / (1 - beyond)
        mills = np.zeros(shares.size)
        mills[held] = np.minimum((1 - beyond) * self.scales[held] / (beyond * (1 - above)), 1000)
        mills[shares <= SPILLS.limit * unit] = 0
        return Target(shares, unit, min(shares[held].min(), unit), lifted, mills)

    def screen(self, target: Target, sources: range) -> tuple[np.ndarray, np.ndarray]:
        """For each source, roughly the best log likelihood ratio, and the log share that gives it."""
        reads = np.maximum(target.shares / target.unit, SPILLS.limit)
        noise = np.sqrt(SPILLS.scatters[1] ** 2 + 1 / reads)
        scores, places = _screen(
            _levels(reads * target.unit),
            _levels(reads * target.unit * np.exp(2 * noise)),
            np.log1p(0.3 * target.mills / noise),  # 0.3 is a normal density's usual height
            self.starts[sources.start : sources.stop + 1],
            self.taxa,
            self.levels,
            SPILLS.steps,
            -np.log(SPILLS.stray),
        )
        return scores, -SPILLS.step * places

    def terms(
        self, target: Target, source: int, log_shares: np.ndarray, scatter: float, exact: bool = False
    ) -> np.ndarray:
        """G and g F / f, each as shares × the source's taxa, the most abundant first.

        A taxon shows the larger of its own share and the spilt one. If the second has the distribution G, the
        likelihood ratio against a sound sample is G + g F / f. G is logistic after the arcsinh that steadies
        negative binomial counts. If the counting is ``exact``, a sample's smallest share is one read.
        """
        own = slice(*self.starts[source : source + 2])
        taxa = self.taxa[own]
        shares = np.exp(log_shares)[:, None]
        ours, theirs = (
            (target.smallest, self.smallest[source]) if exact else (target.unit, self.units[source])
        )
        read = ours + shares * theirs  # Both samples were counted with error.
        seen = scatter * np.sqrt(np.maximum(target.shares[taxa], SPILLS.limit * target.unit) / read)
        due = scatter * np.sqrt(shares * self.values[own] / read)
        below = expit(2 * _LOGISTIC / scatter * (np.arcsinh(seen) - np.arcsinh(due)))
        density = _LOGISTIC / scatter * below * (1 - below) * seen / np.sqrt(1 + seen**2)
        return np.array([below, density * target.mills[taxa]])

    def weigh(self, target: Target, source: int, score: float, near: float, least: float) -> Evidence | None:
        """From the screen's ``score`` and log share. None if the ``line`` would be under ``least``."""
        fine = near + SPILLS.step / 2 * np.arange(-7, 8)
        fine = fine[fine < 1e-9]
        sharp = self.terms(target, source, fine, SPILLS.scatters[0], exact=True)
        below, on = np.hstack([sharp, self.terms(target, source, fine, SPILLS.scatters[1])])
        # Where a taxon's own share is nearly as large, the two add up to somewhat above the line.
        own = slice(*self.starts[source : source + 2])
        lifted = target.lifted[self.taxa[own]]
        higher = np.hstack([self.terms(target, source, fine + SPILLS.lift[0], SPILLS.lift[1])] * 2)
        below += lifted * (higher[0] - below)
        on += lifted * (higher[1] - on)
        by_taxon = _log_ratios(below + on)
        ratios = by_taxon.sum(axis=1)
        total = np.logaddexp.reduce(ratios)
        line = total + np.log(SPILLS.step / 2 / _SPAN / len(SPILLS.scatters))
        if line < least:
            return None
        posterior = np.exp(ratios - total)
        log_share = min(float(posterior @ np.tile(fine, len(SPILLS.scatters))), 0.0)
        share = float(np.exp(log_share))
        bulk = max(int(np.cumsum(self.values[own]).searchsorted(SPILLS.bulk)) + 1, SPILLS.least_common)
        common = float(posterior @ by_taxon[:, :bulk].sum(axis=1))

        # Most of what a mixture did not get from the source lies far above the line.
        apart = target.shares > SPILLS.apart * share * self.row(source)
        replicate = share >= SPILLS.copy or apart[target.mills > 0].mean() < SPILLS.few_own
        copy = share >= SPILLS.copy or (replicate and target.shares[apart].sum() < (1 - share) / 2)

        # Two samples whose log ratios merely scatter have a lower edge too, about two SDs down.
        blur = float(np.clip(-log_share / 2, SPILLS.tight if replicate else SPILLS.blurs[0], SPILLS.blurs[1]))
        under, within = self.terms(target, source, log_share + blur / 2 * np.arange(-2, 6), blur)
        prior = np.log(blur / 2 / _SPAN)
        alike = np.logaddexp.reduce(_log_ratios(under + within).sum(axis=1)) + prior
        beside = line
        if line - alike < least:  # With both, a taxon shows the largest of three shares.
            together = _log_ratios(below[:, None] * (under + within) + on[:, None] * under).sum(axis=2)
            beside = np.logaddexp(line, np.logaddexp.reduce(together, axis=None) + prior + line - total)
        best = ratios.argmax()
        taxa = self.taxa[own][on[best] > below[best]]
        return Evidence(share, score, line, alike, beside, common, bool(copy), taxa)


def _log_ratios(ratios: np.ndarray) -> np.ndarray:
    return np.log(SPILLS.stray + (1 - SPILLS.stray) * ratios)


def _levels(shares: np.ndarray) -> np.ndarray:
    return np.rint(np.log(shares) / SPILLS.step).astype(np.int32)


@kernel
def _screen(
    level: np.ndarray,
    ceiling: np.ndarray,
    gain: np.ndarray,
    starts: np.ndarray,
    taxa: np.ndarray,
    levels: np.ndarray,
    steps: int,
    cost: float,
) -> tuple[np.ndarray, np.ndarray]:
    """A line k steps down gains from each taxon within a step of it, and pays for each that it overshoots."""
    sources, floor = starts.size - 1, level[0]
    for taxon in range(level.size):
        floor = min(floor, level[taxon])
    scores, places = np.empty(sources), np.zeros(sources, np.int64)
    on, against = np.empty(steps + 4), np.empty(steps + 1)
    for source in range(sources):
        for k in range(steps + 4):
            on[k] = against[min(k, steps)] = 0.0
        first = 0  # the highest line that is still tenable
        for entry in range(starts[source], starts[source + 1]):
            if entry == starts[source] + _LEADING:
                first, overshot = steps - 1, against[steps]
                while first > 0 and overshot + against[first] <= _OVERSHOT:
                    overshot += against[first]
                    first -= 1
            if levels[entry] - first + 1 < floor:  # The rest could not be seen on any such line.
                break
            taxon = taxa[entry]
            on[min(max(levels[entry] - level[taxon] + 2, 0), steps + 3)] += gain[taxon]
            against[min(max(levels[entry] - ceiling[taxon], 0), steps)] += 1.0
        best, lost = -np.inf, 0.0
        for k in range(steps - 1, first - 1, -1):
            lost += cost * against[k + 1]
            score = on[k + 1] + on[k + 2] + on[k + 3] - lost
            if score > best:
                best, places[source] = score, k
        scores[source] = best
    return scores, places
