"""Studies of each design and kind of outcome, drawn from real tables, in which the truth is known."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

from benchmarks.studies import widespread
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV
from q2_robregcc.estimators.base import LogContrastEstimator
from q2_robregcc.families.base import Family, read_request
from q2_robregcc.families.settings import Settings
from q2_robregcc.study.request import Request
from q2_robregcc.study.study import Study

ESTIMATORS = {
    "numbers": RobustLogContrastCV,
    "classes": RobustLogContrastClassifier,
    "survival": RobustLogContrastCox,
}
TABLES = ("ibd-cohorts", "crohn", "crc")
FEATURES = 30  # the most widespread of each
DEPTH = 5000
COVARIATE_EFFECT = 0.7


@dataclass(frozen=True)
class Layout:
    """Each sample's subject and its larger unit, and the share of the noise that each of those holds."""

    subjects: np.ndarray
    larger: np.ndarray
    subject_share: float = 0.0
    larger_share: float = 0.0


_EACH = np.arange(120)
_UNEVEN = np.repeat(np.arange(30), [1, 2, 4, 6, 7] * 6)
DESIGNS = {
    "independent": Layout(_EACH, _EACH),
    "repeated": Layout(_UNEVEN, _UNEVEN, 0.7),
    "nested": Layout(_EACH // 2, _EACH // 6, 0.3, 0.4),
    "paired": Layout(np.arange(160) // 2, np.arange(160) // 2),
    "cohorts": Layout(np.arange(160), np.arange(160) // 40),
    "trials": Layout(np.arange(200) // 2, np.arange(200) // 2),
}


@cache
def real_shares(name: str) -> np.ndarray:
    table = widespread(name, FEATURES).to_numpy(float)
    return table / table.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class World:
    """A population in which four taxa give a signal whose SD is the ``strength``, beside any covariate.

    Its samples come in ``blocks``, each of which is one study. Real samples are the subjects, whose own
    samples vary about them. A cluster or a cohort has a bias in each taxon. A pair or a cohort has its own
    level of the outcome, and in some cohorts the taxa vary more, so that they predict better there. From
    ``new_cohorts`` on, the blocks have other cohorts than the first.
    """

    design: str
    kind: str
    seed: int
    strength: float
    blocks: int = 1
    adjusted: bool = False
    new_cohorts: int = 10**6

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    def _repeated(self, codes: np.ndarray) -> np.ndarray:
        return (codes + (codes.max() + 1) * np.arange(self.blocks)[:, None]).ravel()

    @cached_property
    def block(self) -> np.ndarray:
        return np.arange(self.blocks).repeat(DESIGNS[self.design].subjects.size)

    @cached_property
    def subjects(self) -> np.ndarray:
        return self._repeated(DESIGNS[self.design].subjects)

    @cached_property
    def larger(self) -> np.ndarray:
        return self._repeated(DESIGNS[self.design].larger)

    @cached_property
    def units(self) -> np.ndarray:
        return self.subjects if self.design == "cohorts" else self.larger

    @cached_property
    def _sources(self) -> np.ndarray:
        """Whose biases and level each sample has. Old cohorts recur in every block."""
        recurs = (self.design == "cohorts") & (self.block < self.new_cohorts)
        return np.where(recurs, np.tile(DESIGNS[self.design].larger, self.blocks), self.larger)

    @cached_property
    def baseline(self) -> np.ndarray:
        return (self.design == "trials") & (np.arange(self.block.size) % 2 == 0)

    @cached_property
    def counts(self) -> np.ndarray:
        random = self._random(0)
        pool = real_shares(TABLES[self.seed % len(TABLES)])
        shares = pool[random.integers(len(pool), size=self.block.size)][self.subjects]
        shares = shares * random.lognormal(0, 0.8, shares.shape)
        if self.design == "cohorts":
            shares **= random.uniform(0.5, 1.3, self.block.size)[self._sources, None]
        if self.design in ("nested", "cohorts"):
            shares *= random.lognormal(0, 1, shares.shape)[self._sources]
        return random.multinomial(DEPTH, shares / shares.sum(axis=1, keepdims=True))

    @cached_property
    def _logs(self) -> np.ndarray:
        logs = np.log(self.counts + 0.5)
        return logs - logs[::2].repeat(2, axis=0) if self.design == "trials" else logs

    @cached_property
    def coefficients(self) -> np.ndarray:
        signs = np.zeros(FEATURES)
        signs[self._random(1).choice(12, 4, replace=False)] = [1, -1, 1, -1]
        signal = (self._logs @ signs)[~self.baseline]
        spread = np.std(signal[::2] - signal[1::2]) / 2 if self.design == "paired" else signal.std()
        return self.strength * signs / spread

    @cached_property
    def covariate(self) -> np.ndarray:
        """Yes or no, for each unit as a whole unless the samples of a pair are compared."""
        exposed = 1.0 * (self._random(2).random(self.block.size) < 0.5)
        return self.adjusted * (exposed if self.design == "paired" else exposed[self.units])

    @cached_property
    def linear(self) -> np.ndarray:
        linear = self._logs @ self.coefficients + COVARIATE_EFFECT * self.covariate
        if self.design == "cohorts":
            linear -= pd.Series(linear).groupby(self._sources).transform("mean").to_numpy()
        if self.design in ("paired", "cohorts"):
            linear += self._random(3).normal(0, 0.5, linear.size)[self._sources]
        return linear - np.median(linear[~self.baseline])

    @cached_property
    def outcome(self) -> np.ndarray:
        """Each sample on its own follows the family's model exactly, however alike its unit's noise is."""
        layout = DESIGNS[self.design]
        random = self._random(4)
        own, by_subject, by_larger = random.standard_normal((3, self.block.size))
        noise = np.sqrt(1 - layout.subject_share - layout.larger_share) * own
        noise += np.sqrt(layout.subject_share) * by_subject[self.subjects]
        noise += np.sqrt(layout.larger_share) * by_larger[self.larger]
        if self.kind == "numbers":
            return self.linear + noise
        if self.kind == "classes" and self.design == "paired":  # One of each pair is the case.
            drawn = (self.linear + random.gumbel(size=noise.size)).reshape(-1, 2)
            return 1 * (drawn > drawn[:, ::-1]).ravel()
        if self.kind == "classes":
            return 1 * (self.linear + logit(ndtr(noise)) > 0)
        times = -np.log(ndtr(noise)) * np.exp(-self.linear)
        ends = random.uniform(1, 3, times.size)[self.subjects]
        return np.rec.fromarrays([times <= ends, np.minimum(times, ends)], names="event,time")

    def request(self, rows: np.ndarray) -> Request:
        design = {
            "independent": {},
            "nested": {"subjects": self.subjects, "clusters": self.larger},
            "cohorts": {"cohorts": self.larger},
            "trials": {"subjects": self.subjects, "baseline": self.baseline},
        }.get(self.design, {"subjects": self.subjects})
        covariates = self.covariate[rows, None] if self.adjusted else None
        given = {name: values[rows] for name, values in design.items()}
        return Request(self.counts[rows], self.outcome[rows], covariates, **given)

    def estimator(self) -> LogContrastEstimator:
        return ESTIMATORS[self.kind](within=self.design == "paired")

    def fitted(self) -> LogContrastEstimator:
        """The default fit of the first block."""
        return self.estimator().fit(**self.request(self.block == 0).arguments())

    def read(self, rows: np.ndarray) -> tuple[Family, Study, Settings]:
        model = self.estimator()
        settings = model._family.settings.read(model._parameters())
        return model._family, read_request(model._family, self.request(rows), settings), settings
