"""No answer depends on the order of samples or features, on the names of classes, or on the reference."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from q2_robregcc import (
    RobustLogContrast,
    RobustLogContrastClassifier,
    RobustLogContrastCox,
    RobustLogContrastCV,
    assess,
    check_samples,
    screen,
    validate,
)

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

SEEDS = st.integers(1, 2**16)
NAMES = st.permutations(["Zeta", "alpha", "10", "omega"])
QUICK = {"permutations": 39, "resamples": 3, "outer_folds": 3}
ESTIMATORS = {
    "number": RobustLogContrastCV,
    "two": RobustLogContrastClassifier,
    "three": RobustLogContrastClassifier,
    "survival": RobustLogContrastCox,
}
LINEAGES = {f"F{j}": f"k__K; p__P; c__C; o__O; f__Family{j // 4}; g__Genus{j // 2}" for j in range(16)}
# The estimator's parameters, and the columns that go to the arguments of ``fit``.
DESIGNS = {
    "plain": ({}, {}),
    "covariates": ({"rank": "auto", "taxonomy": LINEAGES}, {"covariates": ["age", "sex"]}),
    "subjects": ({"max_features": 3}, {"groups": "person"}),
    "within": ({"within": True}, {"groups": "person"}),
    "curves": ({"shape": "curves"}, {}),
    "cohorts": ({}, {"cohorts": "site"}),
    "trial": ({}, {"groups": "person", "baseline": "first"}),
}
seeded = settings(
    derandomize=True, deadline=None, database=None, max_examples=2, phases=[Phase.explicit, Phase.generate]
)


def planted(seed):
    """A table with zeros, and its metadata. The signal is modest, so that a verdict could go either way."""
    random = np.random.default_rng(seed)
    rows = np.arange(90)
    logs = random.standard_normal((90, 16))
    shares = np.exp(logs - np.linspace(0, 5, 16))
    counts = random.poisson(800 * shares / shares.sum(axis=1, keepdims=True))
    latent = logs[:, :4] @ [0.8, 0.6, -0.8, -0.6] + random.standard_normal(90)
    latent[0] += 9
    columns = {
        "number": latent.round(1),
        "two": np.where(latent > 0, "high", "low"),
        "three": pd.qcut(latent, 3, ["low", "middle", "high"]).astype(str),
        "time": np.ceil(30 * np.exp(-np.maximum(latent, -1.5))),
        "event": 1 * (latent > -1.5),
        "age": random.normal(50, 10, 90).round(1),
        "sex": random.choice(["female", "male"], 90),
        "person": [f"P{row // 3}" for row in rows],
        "site": [f"site {row // 30}" for row in rows],
        "first": rows % 3 == 1,
    }
    ids = [f"S{seed}.{row}" for row in rows]
    return pd.DataFrame(counts, ids, list(LINEAGES)), pd.DataFrame(columns, ids)


def shuffled(table, seed):
    return table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)


def answers(outcome, design, table, metadata, **parameters):
    """The model and the assessment."""
    own, columns = DESIGNS[design]
    estimator = ESTIMATORS[outcome](folds=3, **own, **parameters)
    y = metadata[["time", "event"]] if outcome == "survival" else metadata[outcome]
    arguments = {name: metadata[column] for name, column in columns.items()}
    assessment = assess(estimator, table, y, **arguments, **QUICK, metadata=metadata[["person", "site"]])
    return estimator.fit(table, y, **arguments).to_model(), assessment


def assert_same_rows(ours, theirs, tolerance=1e-4):
    pd.testing.assert_frame_equal(ours.loc[theirs.index], theirs, rtol=tolerance, atol=tolerance)


def assert_same_verdict(ours, theirs):
    assert (ours.verdict, ours.p_value) == (theirs.verdict, theirs.p_value)
    assert [each.kind for each in ours.checks] == [each.kind for each in theirs.checks]
    # The later splits behind a gain are solved roughly, in single precision.
    assert_allclose(ours.gain.value, theirs.gain.value, atol=5e-3)
    assert_allclose(ours.error, theirs.error, rtol=1e-3)
    shared = ["fold", "outlier_frequency"]
    assert_same_rows(ours.samples[shared], theirs.samples[shared])


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("outcome", ["number", "two", "survival"])
@settings(seeded, max_examples=1)
@given(seed=SEEDS)
def test_fits_and_assessments_ignore_the_order(outcome, design, seed):
    seed += list(DESIGNS).index(design)  # One example each is all that there is time for, so let them differ.
    table, metadata = planted(seed)
    model, assessment = answers(outcome, design, table, metadata)
    other, reassessed = answers(outcome, design, shuffled(table, seed), metadata[::-1])
    assert_same_rows(other.features, model.features)
    assert_same_rows(other.samples, model.samples)
    assert_same_verdict(reassessed, assessment)
    assert_same_rows(reassessed.features, assessment.features, 1e-2)


@pytest.mark.parametrize("design", ["plain", "covariates", "within"])
@pytest.mark.parametrize("outcome", ["two", "three"])
@settings(seeded, max_examples=1)
@given(seed=SEEDS, names=NAMES)
@example(seed=65536, names=["omega", "Zeta", "10"])  # Two classes tie within a subject, but for rounding.
def test_classes_may_have_any_names_and_any_reference(outcome, design, seed, names):
    table, metadata = planted(seed)
    model, assessment = answers(outcome, design, table, metadata)
    renaming = dict(zip(["high", "low", "middle"], names, strict=False))
    references = {outcome: renaming["low"]} | ({"sex": "male"} if design == "covariates" else {})
    renamed = metadata.assign(**{outcome: metadata[outcome].map(renaming)})
    other, reassessed = answers(outcome, design, table, renamed, reference_levels=references)
    shared = ["probability", "outlier", "p_value"]
    assert_same_rows(other.samples[shared], model.samples[shared], 1e-3)
    assert_same_verdict(reassessed, assessment)
    assert_allclose(reassessed.auc.own, assessment.auc.own, atol=1e-3)
    if outcome == "two":  # With more, each taxon is tested against the reference, as the page says.
        assert_same_rows(other.features[["marginal_q_value"]], model.features[["marginal_q_value"]])


@pytest.mark.parametrize("outcome", ESTIMATORS)
@seeded
@given(seed=SEEDS)
def test_predictions_and_validations_ignore_the_order(outcome, seed):
    columns = ["time", "event"] if outcome == "survival" else outcome
    table, metadata = planted(seed)
    estimator = RobustLogContrast() if outcome == "number" else ESTIMATORS[outcome](folds=3)
    estimator.fit(table, metadata[columns])
    new, known = planted(seed + 1)
    results = [validate(estimator, each, known[columns]) for each in (shuffled(new, seed), new)]
    assert_same_rows(results[0].samples, results[1].samples)
    shallow = new // 8  # Intervals widen for these, by draws from the training samples.
    told = [estimator.predict_table(shallow, level=0.9)]
    told.append(estimator.fit(shuffled(table, seed), metadata[columns]).predict_table(shallow, level=0.9))
    assert_same_rows(*(pd.DataFrame(each.columns) for each in told))
    assert_same_rows(results[0].measures, results[1].measures)


@seeded
@given(seed=SEEDS)
def test_a_screen_ignores_the_order(seed):
    table, metadata = planted(seed)
    outcomes = metadata[["number", "age", "time"]]
    original = screen(table, outcomes, groups=metadata["person"], permutations=99)
    other = screen(
        shuffled(table, seed), shuffled(outcomes, seed + 1), groups=metadata["person"], permutations=99
    )
    assert_same_rows(other.outcomes.drop(columns="notices"), original.outcomes.drop(columns="notices"))
    assert_same_rows(other.samples, original.samples)


@pytest.mark.parametrize("subjects", [None, "specimen"])
@seeded
@given(seed=SEEDS)
def test_the_check_of_samples_ignores_the_order(data_dir, subjects, seed):
    folder = data_dir / "spills-wet-lab"
    table = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
    metadata = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0)
    original = check_samples(table, metadata.get(subjects))
    assert set(original.flagged.index) == set(metadata.index[metadata["contaminated"] == "yes"])
    for changed in (shuffled(table, seed), table[::-1]):
        other = check_samples(changed, metadata.get(subjects))
        assert_same_rows(other.samples, original.samples)
        assert_same_rows(other.sensitivity, original.sensitivity)


def test_the_case_whose_reference_moved_the_verdict(cases_dir):
    folder = cases_dir / "reference-moves-verdict"
    table = pd.read_csv(folder / "table.tsv", sep="\t", index_col=0).T
    labels = pd.read_csv(folder / "metadata.tsv", sep="\t", index_col=0)["dx"]
    first, second = (
        assess(RobustLogContrastClassifier(reference_levels={"dx": name}), table, labels, resamples=0)
        for name in ("case", "control")
    )
    assert_same_verdict(first, second)
    assert_allclose(first.auc.own, second.auc.own)
