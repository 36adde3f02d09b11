"""The search of a whole table for spills, as one test."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse

from q2_robregcc.checks.lines import SPILLS, Evidence, Profiles

_SCORES = 1000  # screen scores are counted in whole numbers up to this
_WITNESSES, _WITNESSED = 200, 100  # samples and taxa that are enough to show a line to be commonplace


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


@dataclass(frozen=True, eq=False)
class Spills:
    """What it takes to judge a pair of a study's samples.

    ``reaching`` is how many samples have a source with a screen score of 0, 1, 2, … or more. The
    ``witnesses`` are samples with no evident spill, and ``witnessed`` their shares. A p-value counts only
    under the ``bar``, which is what lines that are known to be false reach in this table.
    """

    profiles: Profiles
    subjects: np.ndarray
    log_pairs: float
    reaching: np.ndarray
    witnesses: np.ndarray
    witnessed: sparse.csc_matrix
    bar: float = 1.0

    def p_value(self, target: int, source: int, evidence: Evidence) -> float:
        """Adjusted for the whole search."""
        p_value = _p_value(evidence, self.log_pairs, self.reaching)
        return 1.0 if p_value >= self.bar or self.is_commonplace(target, source, evidence) else p_value

    def is_commonplace(self, target: int, source: int, evidence: Evidence) -> bool:
        """Whether unrelated samples have the line's taxa in the same proportions, so that it shows no source.

        That is so of the genes of one genome, of a kit's contaminants, and of the relatives on which a
        profiler lays a taxon's reads.
        """
        taxa = evidence.taxa[:_WITNESSED]
        unrelated = ~np.isin(self.subjects[self.witnesses], self.subjects[[target, source]])
        if evidence.copy or not taxa.size or not unrelated.any():
            return False
        needed = max(SPILLS.least_bystanders, SPILLS.bystanders * unrelated.sum())
        held = self.witnessed[:, taxa].toarray()
        carriers = unrelated & (2 * np.count_nonzero(held, axis=1) > taxa.size)
        theirs = self.profiles.row(source)
        with np.errstate(divide="ignore"):
            ratios = np.log(held[carriers] / theirs[taxa])
        gaps = np.abs(ratios - np.median(ratios, axis=1, keepdims=True))
        bystanders = np.flatnonzero(carriers)[np.median(gaps, axis=1) < SPILLS.agreeing]
        if bystanders.size < needed:
            return False
        # One that is twice as near the source as most samples are may well be from the source's host.
        held = np.flatnonzero(theirs)
        distances = 1 - np.minimum(self.witnessed[:, held].toarray(), theirs[held]).sum(axis=1)
        return bool(np.sum(2 * distances[bystanders] > np.median(distances)) >= needed)

    def found(self, sound: np.ndarray, level: float) -> dict[float, float]:
        """Size → the share of spills that are flagged, when planted among the ``sound`` samples."""
        random = np.random.default_rng(0)
        profiles = self.profiles
        pairs = random.choice(sound, (20 * SPILLS.planted, 2)) if sound.size else np.zeros((0, 2), int)
        pairs = pairs[self.subjects[pairs[:, 0]] != self.subjects[pairs[:, 1]]][: SPILLS.planted]

        def flagged(row: int, source: int, size: float) -> bool:
            unit = profiles.units[row]
            spilt = size * profiles.row(source)
            held = np.flatnonzero(spilt)
            reads = np.minimum(spilt[held] * random.lognormal(0, SPILLS.scatters[1], held.size) / unit, 1e15)
            spilt[held] = unit * random.poisson(reads)
            target = profiles.target((1 - size) * profiles.row(row) + spilt, unit)
            (score,), (near,) = profiles.screen(target, range(source, source + 1))
            if score < SPILLS.promising:
                return False
            evidence = profiles.weigh(target, source, score, near, self.log_pairs)
            if evidence is None or evidence.copy:
                return False
            if self.bar == 1:  # The table has hardly any commonplace line, and that test is slow.
                return _p_value(evidence, self.log_pairs, self.reaching) <= level
            return self.p_value(row, source, evidence) <= level

        sizes = SPILLS.sizes if len(pairs) else ()
        return {size: float(np.mean([flagged(one, other, size) for one, other in pairs])) for size in sizes}


def find_spills(shares: sparse.csr_matrix, subjects: np.ndarray, threads: int) -> tuple[list[Line], Spills]:
    """The promising lines among all ordered pairs from different subjects, and their judge."""
    profiles = Profiles(shares)
    log_pairs = np.log(max(subjects.size**2 - np.sum(np.bincount(subjects) ** 2), 1))
    tasks = (delayed(_sources_of)(profiles, subjects, row, log_pairs) for row in range(subjects.size))
    results = Parallel(threads, backend="threading")(tasks)
    scores = np.clip([score for score, _ in results], 0, _SCORES).astype(int)
    pairs = [(row, source, each) for row, (_, weighed) in enumerate(results) for source, each in weighed]

    # A step down, as in Holm's method: the study's evident spills must not hide its others.
    reaching = _reaching(scores)
    rest = np.ones(subjects.size, bool)
    for row, _, each in pairs:
        rest[row] &= each.copy or _p_value(each, log_pairs, reaching) >= SPILLS.sure
    witnesses = np.flatnonzero(rest)
    witnesses = witnesses[:: witnesses.size // _WITNESSES + 1]
    spills = Spills(
        profiles, subjects, log_pairs, _reaching(scores[rest]), witnesses, shares[witnesses].tocsc()
    )
    false = np.ones(subjects.size + 1)
    for row, source, each in pairs:
        p_value = _p_value(each, log_pairs, spills.reaching)
        if p_value < false[row] and spills.is_commonplace(row, source, each):
            false[row] = p_value
    spills = replace(spills, bar=np.sort(false)[1])  # One alone may be a real spill.
    lines = [
        Line(row, source, each.share, each.line, spills.p_value(row, source, each), each.copy)
        for row, source, each in pairs
    ]
    return lines, spills


def _sources_of(
    profiles: Profiles, subjects: np.ndarray, row: int, least: float
) -> tuple[float, list[tuple[int, Evidence]]]:
    """A sample's best screen score, and its likeliest sources."""
    target = profiles.target(profiles.row(row), profiles.units[row])
    scores, nears = profiles.screen(target, range(len(subjects)))
    scores[subjects == subjects[row]] = -np.inf
    best = np.argsort(-scores, kind="stable")[: SPILLS.candidates]
    weighed = {
        source: profiles.weigh(target, source, scores[source], nears[source], least)
        for source in best[scores[best] >= SPILLS.promising].tolist()
    }
    return scores[best[0]], [(source, each) for source, each in weighed.items() if each is not None]


def _reaching(scores: np.ndarray) -> np.ndarray:
    return np.cumsum(np.bincount(scores, minlength=_SCORES + 1)[::-1])[::-1]


def _p_value(evidence: Evidence, log_pairs: float, reaching: np.ndarray) -> float:
    """A line must beat a sound sample, and resemblance. A Bayes factor exceeds k with a chance under 1 / k.

    The first is adjusted for all the pairs; the second, for the samples that are as like another as this one.
    It must also show in the source's common taxa, since misassigned reads put scarce ones on a line.
    """
    rivals = max(reaching[int(min(evidence.score, _SCORES))], 1)
    against_sound = log_pairs - evidence.line
    against_alike = np.log(rivals) + evidence.alike - evidence.beside
    return float(np.exp(min(max(against_sound, against_alike, -evidence.common), 0.0)))
