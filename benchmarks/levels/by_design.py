"""The claims that are tried in every design, for every kind of outcome."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.levels.figures import Figure, cover, error, power
from benchmarks.levels.planting import COVARIATE_EFFECT, World
from q2_robregcc import validate
from q2_robregcc.evaluation.constants import ASSESSING
from q2_robregcc.evaluation.held_out import Splitter, cross_validate, measure_gain
from q2_robregcc.evaluation.permutation_test import permutation_test
from q2_robregcc.families.base import HeldOut, prepare
from q2_robregcc.families.settings import BRIEF
from q2_robregcc.notices import of_kind
from q2_robregcc.records.layouts import probability_column
from q2_robregcc.records.performance import Performance
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.validation import Validation
from q2_robregcc.stats.measures import Estimate, in_another_cohort, share_of
from q2_robregcc.stats.survival import aalen_johansen, step_values

STRENGTHS = (0.7, 1.5)  # the signal's SD, beside noise with an SD of 1 or the family's own
POPULATION = 24  # further studies, which together give the truth of a measure
VALIDATED = 6  # of those, each on its own


def _world(design: str, kind: str, seed: int, blocks: int) -> World:
    """Half of the studies have a strong signal, and half a covariate."""
    return World(design, kind, seed, STRENGTHS[seed % 2], blocks, adjusted=seed % 4 > 1)


def taxa_figures(model, truth: np.ndarray, of: str = "") -> Iterator[Figure]:
    """Of the tests beside the other taxa."""
    acting, named = truth != 0, model.coef_qvalues_ <= RATE
    yield cover(f"interval of a taxon that acts{of}", model.coef_interval_[acting].T, truth[acting])
    yield cover(f"interval of one that does not{of}", model.coef_interval_[~acting].T, 0)
    yield error(f"false among those named{of}", named[~acting].sum() / max(named.sum(), 1), RATE)
    yield power(f"acting taxa named{of}", named[acting])


def fits(design: str, kind: str, seed: int) -> Iterator[Figure]:
    """A fit's flags, notices and intervals."""
    world = _world(design, kind, seed, 3)
    model = world.fitted()
    yield error(f"any false flag, {kind}", model.outliers_.any())
    yield from taxa_figures(model, world.coefficients, f", {kind}")
    record = model.to_model()
    if world.adjusted:
        ends = record.tables["covariates"][["lower", "upper"]].to_numpy().T
        yield cover("interval of a covariate", ends, COVARIATE_EFFECT)
    if kind == "survival":
        yield error("hazards not proportional", any(of_kind(record.notices, "not-proportional")), 0.01)
    if kind == "numbers":
        rows = world.block > 0
        new = world.request(rows)
        told = model.predict_table(
            new.X, new.covariates, level=0.9, groups=new.subjects, baseline=new.baseline
        )
        outcomes = np.where(world.baseline[rows], np.nan, new.y)
        yield cover("prediction", [told.columns["lower"], told.columns["upper"]], outcomes, 0.9)


def comparisons(design: str, kind: str, seed: int) -> Iterator[Figure]:
    """Each taxon on its own, with no signal. Half of the studies have `by`, and some three classes."""
    world = World(design, kind, seed, 0.0)
    given = world.request(world.block == 0).arguments()
    coins = np.random.default_rng(seed).integers(2, size=(2, world.units.size))[:, world.units]
    if seed % 2:
        given["by"] = np.array(["one", "other"])[coins[0]]
    if kind == "classes" and seed % 4 > 1:
        given["y"] = given["y"] + coins[1]
    table = world.estimator().fit(**given).comparisons_
    for question, rows in table.groupby("question"):
        yield error(f"{question}: p-value", rows["p_value"].dropna() <= 0.05)
        yield cover(f"{question}: interval", [rows["lower"], rows["upper"]], 0)
        yield error(f"{question}: any named", rows["named"].any(), RATE)


def shuffles(design: str, kind: str, seed: int) -> Iterator[Figure]:
    """The permutation test with no signal. With a covariate its shuffles are slow, so that is rarer."""
    world = World(design, kind, seed, 0.0, adjusted=seed % 8 == 0)
    result = permutation_test(*world.read(world.block == 0), 19, [seed])
    yield error(f"permutation test, {kind}", result.p_value <= 0.05)


def _ranking(performance: Performance) -> Estimate | None:
    if performance.ordered:
        return performance.ordered.share
    measure = performance.auc or performance.concordance
    return measure and measure.own


def _whole_fit(world: World, new: np.ndarray) -> tuple[float, Performance]:
    """The gain and the scores that the fit to the first block has in the ``new`` samples."""
    rows = np.flatnonzero((world.block == 0) | new)
    family, study, settings = world.read(rows)
    blocks = world.block[rows][study.rows]
    training, testing = study.subset(blocks == 0), study.subset(blocks > 0)
    predictions = family.fit(training, replace(settings, shortcuts=BRIEF).for_prediction()).predict(testing)
    baseline = family.null(training).predict(testing)
    losses = np.array([family.losses(training, testing, each) for each in (predictions, baseline)])
    folds = pd.factorize(blocks[blocks > 0])[0]
    scored = HeldOut(folds, predictions, baseline, losses[[0, 1, 1, 1]], [0.0], True, [])
    return measure_gain(testing, [scored]).value, family.score(testing, scored, scored).performance


def assessments(design: str, kind: str, seed: int) -> Iterator[Figure]:
    """Held-out measures, as `assess` makes them. The truth is how the fit to all samples does on new ones."""
    blocks = 2 * POPULATION if design == "cohorts" else POPULATION
    world = replace(_world(design, kind, seed, blocks), new_cohorts=POPULATION)
    family, study, settings = world.read(world.block == 0)
    keys = [*study.outcome.strata, prepare(study, settings)[1].remoteness]
    splits = Splitter(keys, 5, ASSESSING.splits, [seed]).splits(study)
    held_out = cross_validate(family, study, replace(settings, shortcuts=BRIEF), splits)
    gain, performance = (
        measure_gain(study, held_out),
        family.score(study, held_out[0], held_out[0]).performance,
    )
    true_gain, truth = _whole_fit(world, (world.block > 0) & (world.block < POPULATION))
    yield cover("gain", [gain.low, gain.high], true_gain)
    yield power("gain is clear of zero", gain.is_clear)
    if design == "cohorts":
        truth = _whole_fit(world, world.block >= POPULATION)[1]
        ends = in_another_cohort([each.score for each in performance.cohorts])[1:]
        yield cover("score of a new cohort", ends, [each.score.estimate for each in truth.cohorts])
    if ranking := _ranking(performance):
        yield cover("AUC, concordance or pairs in order", ranking[1:], _ranking(truth).estimate)


def _validated(world: World, model, rows: np.ndarray) -> Validation:
    new = world.request(rows)
    groups = None if new.subjects is None else [f"new {unit}" for unit in world.units[rows]]
    return validate(model, new.X, new.y, new.covariates, groups, baseline=new.baseline)


def band_figures(claim: str, part: pd.DataFrame, whole: pd.DataFrame) -> Figure:
    """A group's curve at three times. The tables have a ``time``, ``event``, ``competing`` and ``unit``."""
    own, truth = (
        aalen_johansen(*each[["time", "event", "competing", "unit"]].to_numpy(float).T)
        for each in (part, whole.assign(unit=0))
    )
    times = whole["time"].quantile([0.1, 0.4, 0.7]).to_numpy()
    times = times[(times >= own.index[0]) & (times <= own.index[-1])]
    ends = [step_values(own[end], times, np.nan) for end in ("lower", "upper")]
    return cover(claim, ends, step_values(truth["incidence"], times, 0.0))


def _chart_figures(kind: str, part: Validation, whole: Validation) -> Iterator[Figure]:
    """The charts' intervals for thirds of the samples by their score, against the same thirds of everyone."""
    score = "prediction" if kind == "survival" else probability_column(part.class_names[1])
    edges = whole.samples[score].quantile([1 / 3, 2 / 3])
    own, everyone = (
        dict(list(each.samples.assign(unit=each.units).groupby(np.digitize(each.samples[score], edges))))
        for each in (part, whole)
    )
    for third, samples in own.items():
        if kind == "survival":
            pair = samples, everyone[third]
            yield band_figures("Kaplan–Meier band", *(each.assign(competing=0) for each in pair))
        else:
            hits, truth = (each["observed"] == part.class_names[1] for each in (samples, everyone[third]))
            yield cover("calibration of classes", share_of(hits, samples["unit"])[1:], truth.mean())


def validations(design: str, kind: str, seed: int) -> Iterator[Figure]:
    """All that `validate` gives for a saved model. The truth is what it gives for many more samples."""
    world = _world(design, kind, seed, POPULATION + VALIDATED)
    model = world.fitted()
    whole = _validated(world, model, world.block > VALIDATED)
    for block in range(1, VALIDATED + 1):
        part = _validated(world, model, world.block == block)
        yield error(f"any false flag, {kind}", part.samples["outlier"].any())
        for name, row in part.measures.iterrows():
            yield cover(name, row[["lower", "upper"]], whole.measures["estimate"].get(name, np.nan))
        if kind != "numbers":
            yield from _chart_figures(kind, part, whole)
