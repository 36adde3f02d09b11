"""Samples that hold part of another: the contamination line of Goulet et al. (CroCoDeEL), as a test.

If a share r of a sample came from a source, no taxon lies much below r times its share there, and those that
the sample lacked lie on that line. docs/method.md gives the model.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse
from scipy.special import expit, logit

from q2_robregcc.solver.kernels.jit import kernel
from q2_robregcc.solver.newton import newton


@dataclass(frozen=True)
class Constants:
    """Sizes are in natural logs. After changing one, run benchmarks.checks."""

    unit: float = 0.1  # this quantile of a sample's shares is taken as one read: below it, taxa drop out
    limit: float = 1.5  # reads; a smaller value says only that the taxon is scarce
    scatters: tuple[float, float] = (0.06, 0.15)  # SDs about the line beyond counting error, equally likely
    blurs: tuple[float, float] = (0.25, 2.0)  # the least and the greatest SD of mere resemblance
    copy: float = 0.9  # a sample with this share from another is that specimen again
    apart: float = 3.0  # a taxon this many times above the line is the sample's own
    sure: float = 0.01  # a line with a smaller p-value shows nothing of chance
    stray: float = 0.03  # of the taxa may ignore the line
    compared: int = 400  # of a source's taxa, the most abundant
    # A source's common taxa hold this share of its reads, and are at least so many. In simulations more let
    # misread profiles through, and these cost no power.
    bulk: float = 0.8
    least_common: int = 10
    step: float = 0.15  # between the shares that the screen tries,
    steps: int = 62  # from all of the sample down to 0.01%
    candidates: int = 5  # sources per sample that go from the screen to the likelihood,
    promising: float = 8.0  # if their screen scores reach this
    planted: int = 30  # spills of each of these sizes show what could have been seen
    sizes: tuple[float, ...] = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


SPILLS = Constants()
_LOGISTIC = np.pi / np.sqrt(3)  # the SD of the standard logistic distribution
_LEADING, _OVERSHOT = 32, 6  # the screen gives up a line that overshoots more of a source's leading taxa
_SCORES = 1000  # screen scores are counted in whole numbers up to this


class Line(NamedTuple):
    """That the sample ``target`` has this ``share`` from ``source``. ``evidence`` is a log Bayes factor.

    In a ``copy``, too little of the sample is its own for a mixture: the two may only be very alike.
    """

    target: int
    source: int
    share: float
    evidence: float
    p_value: float
    copy: bool


class Evidence(NamedTuple):
    """A pair's screen ``score``, and log Bayes factors against a sound sample.

    Those are of a ``line``, of mere resemblance (``alike``), and of the line in the source's ``common`` taxa.
    """

    score: float
    line: float
    alike: float
    common: float


@dataclass(frozen=True, eq=False)
class Target:
    """A sample as the receiver of a spill."""

    shares: np.ndarray
    unit: float  # the share that one read stands for
    mills: np.ndarray  # F ÷ f of each log share in a sound sample: large if the taxon is seldom this common


class Profiles:
    """The samples as sources, and each taxon's distribution: absent, or logistic in its log share."""

    def __init__(self, shares: sparse.csr_matrix):
        self.shares, (samples, taxa) = shares, shares.shape
        rows = np.split(shares.data, shares.indptr[1:-1])
        self.units = np.array([np.sort(row)[int(SPILLS.unit * (row.size - 1))] for row in rows])
        tops = [np.argsort(-row, kind="stable")[: SPILLS.compared] for row in rows]
        top = np.concatenate([start + each for start, each in zip(shares.indptr, tops, strict=False)])
        self.starts = np.cumsum([0, *map(len, tops)])
        self.taxa, self.values = shares.indices[top].astype(np.int32), shares.data[top]
        self.levels = _levels(self.values)

        # A rare taxon's mean and spread are drawn towards the whole table's.
        seen, logs = np.bincount(shares.indices, minlength=taxa), np.log(shares.data)
        self.log_odds = logit((seen + 0.5) / (samples + 1))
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
        above = expit(np.clip((np.median(gaps) - gaps) / self.scales[held], -30, 30))
        beyond, mills = expit(self.log_odds[held] + shift) * above, np.zeros(shares.size)
        mills[held] = np.minimum((1 - beyond) * self.scales[held] / (beyond * (1 - above)), 1000)
        return Target(shares, unit, mills * (shares > SPILLS.limit * unit))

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

    def log_ratios(self, target: Target, source: int, log_shares: np.ndarray, scatter: float) -> np.ndarray:
        """Against a sound sample: shares × the source's taxa, the most abundant first.

        A taxon shows the larger of its own share and the spilt one. If the second has the distribution G, the
        likelihood ratio is G + g F / f. G is logistic after the arcsinh that steadies negative binomial
        counts.
        """
        own = slice(*self.starts[source : source + 2])
        taxa, shares = self.taxa[own], np.exp(log_shares)[:, None]
        read = target.unit + shares * self.units[source]  # Both samples were counted with error.
        seen = scatter * np.sqrt(np.maximum(target.shares[taxa], SPILLS.limit * target.unit) / read)
        due = scatter * np.sqrt(shares * self.values[own] / read)
        below = expit(2 * _LOGISTIC / scatter * (np.arcsinh(seen) - np.arcsinh(due)))
        density = _LOGISTIC / scatter * below * (1 - below) * seen / np.sqrt(1 + seen**2)
        return np.log(SPILLS.stray + (1 - SPILLS.stray) * (below + density * target.mills[taxa]))

    def is_copy(self, target: Target, source: int, share: float) -> bool:
        """Most of what a mixture did not get from the source lies far above the line."""
        own = slice(*self.starts[source : source + 2])
        held = target.shares[self.taxa[own]]
        apart = 1 - held[held <= SPILLS.apart * share * self.values[own]].sum()
        return bool(share >= SPILLS.copy or apart < (1 - share) / 2)

    def weigh(self, target: Target, source: int, score: float, near: float) -> tuple[float, Evidence]:
        """The share, and the evidence for it, from the screen's ``score`` and log share."""
        fine = near + SPILLS.step / 2 * np.arange(-7, 8)
        fine = fine[fine < 1e-9]
        by_taxon = np.array([self.log_ratios(target, source, fine, scatter) for scatter in SPILLS.scatters])
        ratios = by_taxon.sum(axis=2) - np.log(len(by_taxon))
        line = np.logaddexp.reduce(ratios, axis=None)
        posterior = np.exp(ratios - line)
        log_share = min(float(posterior.sum(axis=0) @ fine), 0.0)
        held = np.cumsum(self.values[slice(*self.starts[source : source + 2])])
        bulk = max(int(held.searchsorted(SPILLS.bulk)) + 1, SPILLS.least_common)
        common = float((posterior * by_taxon[..., :bulk].sum(axis=2)).sum())
        # Two samples whose log ratios merely scatter have a lower edge too, about two SDs down.
        blur = float(np.clip(-log_share / 2, *SPILLS.blurs))
        coarse = log_share + blur / 2 * np.arange(-2, 6)
        alike = np.logaddexp.reduce(self.log_ratios(target, source, coarse, blur).sum(axis=1))
        span = SPILLS.step * SPILLS.steps  # The log share is uniform over it.
        line, alike = line + np.log(SPILLS.step / 2 / span), alike + np.log(blur / 2 / span)
        return np.exp(log_share), Evidence(score, line, alike, common)


@dataclass(frozen=True, eq=False)
class Spills:
    """A study's promising pairs, and what it takes to judge another."""

    lines: list[Line]
    profiles: Profiles
    subjects: np.ndarray
    reaching: np.ndarray  # how many of the study's pairs have a screen score of 0, 1, 2, … or more

    def found(self, sound: np.ndarray, level: float) -> dict[float, float]:
        """Size → the share of spills that are flagged, when planted among the ``sound`` samples."""
        random, profiles = np.random.default_rng(0), self.profiles
        pairs = random.choice(sound, (20 * SPILLS.planted, 2)) if sound.size else np.zeros((0, 2), int)
        pairs = pairs[self.subjects[pairs[:, 0]] != self.subjects[pairs[:, 1]]][: SPILLS.planted]

        def flagged(row: int, source: int, size: float) -> bool:
            unit, spilt = profiles.units[row], size * profiles.row(source)
            held = np.flatnonzero(spilt)
            reads = np.minimum(spilt[held] * random.lognormal(0, SPILLS.scatters[1], held.size) / unit, 1e15)
            spilt[held] = unit * random.poisson(reads)
            target = profiles.target((1 - size) * profiles.row(row) + spilt, unit)
            (score,), (near,) = profiles.screen(target, range(source, source + 1))
            if score < SPILLS.promising:
                return False
            share, evidence = profiles.weigh(target, source, score, near)
            return not profiles.is_copy(target, source, share) and _p_value(evidence, self.reaching) <= level

        sizes = SPILLS.sizes if len(pairs) else ()
        return {size: float(np.mean([flagged(one, other, size) for one, other in pairs])) for size in sizes}


def find_spills(shares: sparse.csr_matrix, subjects: np.ndarray, threads: int) -> Spills:
    """Try every ordered pair of samples from different subjects."""
    profiles = Profiles(shares)
    tasks = (delayed(_sources_of)(profiles, subjects, row) for row in range(len(subjects)))
    results = Parallel(threads, backend="threading")(tasks)
    reaching = np.cumsum(np.sum([counts for counts, _ in results], axis=0)[::-1])[::-1]
    pairs = [pair for _, candidates in results for pair in candidates]
    # A step down, as in Holm's method: the study's evident spills must not hide its others.
    evident = [each for line, each in pairs if not line.copy and _p_value(each, reaching) < SPILLS.sure]
    for each in evident:
        reaching[1 : int(each.score) + 1] -= 1
    lines = [line._replace(p_value=_p_value(each, reaching)) for line, each in pairs]
    return Spills(lines, profiles, subjects, reaching)


def _sources_of(profiles: Profiles, subjects: np.ndarray, row: int) -> tuple[np.ndarray, list[tuple]]:
    """The histogram of a sample's screen scores, and its likeliest sources."""
    target = profiles.target(profiles.row(row), profiles.units[row])
    scores, nears = profiles.screen(target, range(len(subjects)))
    others = np.flatnonzero(subjects != subjects[row])
    best = others[np.argsort(-scores[others], kind="stable")[: SPILLS.candidates]]
    candidates = []
    for source in best[scores[best] >= SPILLS.promising].tolist():
        share, evidence = profiles.weigh(target, source, scores[source], nears[source])
        copy = profiles.is_copy(target, source, share)
        candidates.append((Line(row, source, share, evidence.line, 1.0, copy), evidence))
    return np.bincount(np.clip(scores[others], 0, _SCORES).astype(int), minlength=_SCORES + 1), candidates


def _p_value(evidence: Evidence, reaching: np.ndarray) -> float:
    """A line must beat a sound sample, and resemblance. A Bayes factor exceeds k with a chance under 1 / k.

    The first is adjusted for all the pairs; the second, for those of the study that are as alike as this one.
    It must also show in the source's common taxa. A profiler that lays reads on their relatives gives every
    sample the same scarce taxa in the same proportions, which lie on a line with no spill.
    """
    score, line, alike, common = evidence
    rivals = max(reaching[int(max(min(score, alike, _SCORES), 0))], 1)
    return float(np.exp(min(max(np.log(reaching[0]) - line, np.log(rivals) + alike - line, -common), 0.0)))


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
