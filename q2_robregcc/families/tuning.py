"""Any loss on any design: the λ path with its cross-validation, and the choice of λ and of the penalty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from q2_robregcc.families.settings import CLEAR_GAIN, ROUGH, Settings, Tuning
from q2_robregcc.families.shapes import LinearSplineBasis
from q2_robregcc.solver.design import Design
from q2_robregcc.solver.proximal import ElasticNet, Loss, Solution, null_fits
from q2_robregcc.study.sampling import Sampling


@dataclass(frozen=True)
class Constants:
    """benchmarks.classes"""

    # A sparser candidate must beat the last by this many standard errors of their difference.
    sparse_margin: float = 1.0
    # Each λ is this share of the one before. The path ends at `steps` or, from `least_steps` on, once
    # `patience` steps have lowered the held-out loss by less than `least_gain` of the empty model's.
    ratio: float = 0.65
    patience: int = 2
    least_gain: float = 0.005
    least_steps: int = 4
    steps: int = 20
    # The proximal gradient's length at which a fold's fit, and the final one, are taken as optimal.
    fold_tolerance: float = 2e-3
    final_tolerance: float = 1e-9
    rough_slack: float = 2.5  # × the first, for a rough fit
    # With fewer cohorts, a fit without one has no second to tell a cohort's quirk from a shared effect.
    fewest_cohorts: int = 3


@dataclass(frozen=True)
class CurveConstants(Constants):
    """benchmarks.curves"""

    ratio: float = 0.45
    patience: int = 1  # A ridge takes in all features at once, so its loss has one low.
    fold_tolerance: float = 3e-3
    final_tolerance: float = 1e-6
    strongest: float = 30.0  # the first ridge, × a sample's squared length ÷ the number of samples
    focus: float = 0.75  # A sparser candidate multiplies its prior SD by this power of its curve's last SD,
    rounds: int = 3  # so many times at most.


LINEAR, CURVES = Constants(), CurveConstants()


def tuning_units(sampling: Sampling) -> np.ndarray:
    """What the folds keep whole. A model of cohorts is meant for a new one, so it is tuned without each."""
    cohorts = sampling.cohort_codes
    return sampling.units if cohorts is None or cohorts.max() + 1 < LINEAR.fewest_cohorts else cohorts


def training_weights(weights: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """A batch's weights: the fit to all samples first, then one without each fold."""
    batch = np.vstack([weights, weights * (folds != np.arange(folds.max() + 1)[:, None])])
    return np.where(batch.any(axis=1, keepdims=True), batch, weights)


def held_out(predictor: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """From such a batch's predictor, each sample's from the fit without it: predictors × samples."""
    return predictor[folds + 1, :, np.arange(folds.size)].T


@dataclass(frozen=True, eq=False)
class Objective:
    """What a family offers.

    make_loss
        From weights, fits × samples, a weighted mean whose gradients have a spread near 1 or below.
    errors
        Each sample's loss, from its held-out linear predictors.
    predictors
        How many linear predictors the loss takes.
    weights
        Each sample's say; zero for those that are set aside.
    folds
        Each sample's fold, or −1 for one that cannot be held out.
    spread
        Of the gradients, relative to the usual. The folds are solved more finely if it is small.
    unit
        The loss beside which a gain is small; by default the empty model's.
    standardised
        Whether the penalty is. With cohorts it is, lest it favour the log-ratios that vary most in these.
    """

    make_loss: Callable[[np.ndarray], Loss]
    errors: Callable[[np.ndarray], np.ndarray]
    predictors: int
    weights: np.ndarray
    folds: np.ndarray
    spread: float = 1.0
    unit: float | None = None
    standardised: bool = False

    @cached_property
    def training(self) -> np.ndarray:
        return training_weights(self.weights, self.folds)

    @cached_property
    def loss(self) -> Loss:
        return self.make_loss(self.training)

    def held_out_loss(self, predictor: np.ndarray) -> float:
        """What each fold adds to the loss of the fit without it. That needs no sum over samples."""
        everyone = self.make_loss(np.broadcast_to(self.weights, self.training.shape))
        whole = everyone.value(predictor) * self.weights.sum()
        return float((whole - self.loss.value(predictor) * self.training.sum(axis=1)).sum())

    def null(self, design: Design, tolerance: float) -> Solution:
        """The batch's fits without features."""
        return null_fits(self.loss, design.free, design.p, (len(self.training), self.predictors), tolerance)

    def solver(self, design: Design, features: np.ndarray, evidence: np.ndarray | None) -> ElasticNet:
        """``features`` are the design's, in any precision."""
        scales = _relative(design.scales) if self.standardised and evidence is None else None
        return ElasticNet(features, design.groups, design.free, scales, evidence)

    def evidence(self, design: Design, null: Solution) -> np.ndarray | None:
        """Any prior SD of each feature in each fit, from that fit's own samples: a fold learns none."""
        return design.prior_scales(self.loss.gradient(null.predictor))


@dataclass(frozen=True, eq=False)
class TunedPath:
    """A row per λ. The penalty is λ·(mixing·‖b‖₁ + (1 − mixing)·‖b‖²/2).

    coefficients
        Steps × predictors × columns, of the fit to all samples.
    losses
        Steps × units: each subject's (or sample's) part of the weighted mean held-out loss.
    batches
        By step, the fits to all samples and without each fold. For log-ratios, only the best is kept.
    focus
        For curves, what multiplied each fit's evidence.
    round
        For curves, how often that was sharpened.
    lows
        As in ``Tuning``: its own minimum, and those of the paths that it was chosen from.
    """

    solver: ElasticNet
    mixing: float
    focus: np.ndarray | float
    penalties: np.ndarray
    coefficients: np.ndarray
    losses: np.ndarray
    shares: np.ndarray  # each unit's part of the weight
    minimum: int
    batches: dict[int, Solution]
    converged: bool
    round: int
    lows: dict[tuple[float, int], int]

    def after(self, other: "TunedPath") -> "TunedPath":
        return replace(self, lows=other.lows | self.lows)

    @property
    def clear_lows(self) -> dict[tuple[float, int], int]:
        gains = self.losses[0] - self.losses[self.minimum]
        return self.lows if gains.sum() > CLEAR_GAIN * self.standard_errors(gains) else {}

    def standard_errors(self, losses: np.ndarray) -> np.ndarray:
        """Of the sums of ``losses`` over the units."""
        centred = losses - losses.sum(axis=-1, keepdims=True) * self.shares
        return np.sqrt((centred**2).sum(axis=-1) * self.shares.size / (self.shares.size - 1))

    @property
    def best(self) -> Solution:
        return self.batches[self.minimum]

    def penalty(self, step: int) -> tuple[float, float]:
        """Its lasso and its ridge."""
        return self.penalties[step] * self.mixing, self.penalties[step] * (1 - self.mixing)

    def beats(self, other: "TunedPath") -> bool:
        gains = other.losses[other.minimum] - self.losses[self.minimum]
        return bool(gains.sum() > LINEAR.sparse_margin * other.standard_errors(gains))

    @property
    def one_se(self) -> int:
        curve = self.losses.sum(axis=1)
        return int(np.argmax(curve <= curve[self.minimum] + self.standard_errors(self.losses[self.minimum])))


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The fit to all samples and the fits without each fold, solved as one batch."""

    design: Design
    objective: Objective
    units: np.ndarray  # a code per subject, or per sample
    rough: bool = False
    tuning: Tuning | None = None  # With it, a path has two steps: the empty model, and the low that it names.

    constants: ClassVar[Constants] = LINEAR

    @property
    def tolerance(self) -> float:
        # A resample keeps to the finer one, since which coefficients are zero is what it is asked.
        slack = self.constants.rough_slack if self.rough and not self.tuning else 1.0
        return self.constants.fold_tolerance * self.objective.spread * slack

    @cached_property
    def _features(self) -> np.ndarray:
        """Single precision is quicker, but only for a rough fit: its rounding follows the features' order."""
        return self.design.features.astype(np.float32) if self.rough else self.design.features

    @cached_property
    def _start(self) -> tuple[Solution, np.ndarray | None]:
        null = self.objective.null(self.design, self.tolerance / 100)
        return null, self.objective.evidence(self.design, null)

    def path(
        self,
        mixing: float,
        focus: np.ndarray | float = 1.0,
        starts: Mapping[int, Solution] | None = None,
        round: int = 0,
    ) -> TunedPath:
        """Lower λ from the empty model's until the held-out loss has stopped falling."""
        design, objective, constants = self.design, self.objective, self.constants
        solution, evidence = self._start
        evidence = None if evidence is None else evidence * focus
        solver, loss = objective.solver(design, self._features, evidence), objective.loss
        if mixing or evidence is None:
            highest = solver.highest_lasso(loss, solution) / mixing
        else:  # No ridge is strong enough to empty a model, so the first step stands for an infinite one.
            highest = CURVES.strongest * np.square(evidence[0] * design.scales).sum() / design.n
        tried = np.unique([0, self.tuning.lows[mixing, round]]) if self.tuning else np.arange(constants.steps)
        penalties = max(highest, 1e-12) * constants.ratio**tried
        shares, coefficients, losses = objective.weights / objective.weights.sum(), [], []
        minimum, batches, converged = 0, {}, True
        for step, penalty in enumerate(penalties):
            if step:
                start = (starts or {}).get(step, solution)
                solution = solver.solve(loss, penalty * mixing, penalty * (1 - mixing), start, self.tolerance)
            converged &= solution.converged
            errors = objective.errors(held_out(solution.predictor, objective.folds))
            coefficients.append(solution.coefficients[0].copy())
            losses.append(np.bincount(self.units, shares * errors))
            if losses[-1].sum() < losses[minimum].sum():
                minimum = step
            batches[step] = solution
            batches = {minimum: batches[minimum]} if evidence is None else batches
            # The first features to enter often do harm before the next ones help.
            curve, patience = np.sum(losses, axis=1), constants.patience
            gain = curve[:-patience].min(initial=np.inf) - curve[-patience:].min()
            if step >= constants.least_steps and gain < constants.least_gain * (objective.unit or curve[0]):
                break
        return TunedPath(
            solver=solver,
            mixing=mixing,
            focus=focus,
            penalties=penalties[: len(losses)],
            coefficients=np.array(coefficients),
            losses=np.array(losses),
            shares=np.bincount(self.units, shares),
            minimum=minimum,
            batches=batches,
            converged=converged,
            round=round,
            lows={(mixing, round): minimum},
        )

    def best_path(self, mixing: float | None, candidates: tuple[float, ...] = ()) -> TunedPath:
        """Unless the ``mixing`` is given: a dense model's path, or a sparser one's that is clearly better."""
        if mixing is not None:
            return self.path(mixing)
        dense, sparse = map(self.path, candidates)
        return sparse.after(dense) if sparse.beats(dense) else dense.after(sparse)

    def again(self, path: TunedPath) -> TunedPath:
        """The same kind of path, from a cross-validation with other weights."""
        return self.path(path.mixing, starts=path.batches if self.tuning else None).after(path)

    def choose(self, path: TunedPath, rule: str) -> tuple[int, Solution]:
        """The step that the rule picks, and its batch."""
        step = path.minimum if rule == "min" else path.one_se
        if step in path.batches:
            return step, path.batches[step]
        return step, path.solver.solve(self.objective.loss, *path.penalty(step), path.best, self.tolerance)

    def polish(self, path: TunedPath, step: int, batch: Solution, tolerance: float | None = None) -> Solution:
        """The batch's fit to all samples, solved to full precision unless a ``tolerance`` is given."""
        if self.tuning:  # The signs of small coefficients are wanted, but not their digits.
            tolerance = self.tolerance / 10
        elif self.rough and step:
            return Solution(batch.coefficients[:1], batch.predictor[:1], batch.steps[:1], batch.converged)
        predictor = np.array([[self.design.linear_predictor(row) for row in batch.coefficients[0]]])
        whole = Solution(batch.coefficients[:1], predictor, batch.steps[:1], batch.converged)
        penalty = path.penalty(step) if step or path.mixing else (1e100, 0.0)
        loss = self.objective.make_loss(self.objective.weights[None])
        return path.solver.solve(loss, *penalty, whole, tolerance or self.constants.final_tolerance)


class SplineValidation(CrossValidation):
    """For curves: a ridge, which is made sparser by weakening it for the taxa that count most."""

    constants = CURVES

    def best_path(self, mixing: float | None, candidates: tuple[float, ...] = ()) -> TunedPath:
        path = self.path(mixing or 0.0)
        for round in range(1, CURVES.rounds + 1 if path.minimum and mixing is None else 1):
            if self.tuning and (0.0, round) not in self.tuning.lows:
                break
            sizes = np.linalg.norm(self.design.sizes(path.best.coefficients), axis=1)[:, self.design.owners]
            focus = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300) + 1e-6) ** CURVES.focus
            if not (sparser := self.path(0.0, focus, round=round)).beats(path):
                break
            path = sparser.after(path)
        return path

    def again(self, path: TunedPath) -> TunedPath:
        return self.path(path.mixing, path.focus, path.batches, path.round).after(path)


def cross_validation(
    basis: Design, objective: Objective, units: np.ndarray, settings: Settings
) -> CrossValidation:
    kind = SplineValidation if isinstance(basis, LinearSplineBasis) else CrossValidation
    return kind(basis, objective, units, settings.shortcuts >= ROUGH, settings.shortcuts.tuning)


def _relative(scales: np.ndarray) -> np.ndarray:
    """With a mean square of 1. A feature that never varies takes the usual penalty."""
    return np.where(scales > 0, scales / (np.sqrt(np.mean(scales**2)) or 1.0), 1.0)
