"""Predictions at another sequencing depth, and in other units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV
from q2_robregcc.study.table.abundances import Composition
from q2_robregcc.study.table.depths import apparent_depths

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OLD, NEW = slice(100), slice(100, None)


@pytest.fixture(scope="module")
def study():
    """2,000 reads a sample, a tenth of them, and an outcome that sets five rare taxa against five common."""
    random = np.random.default_rng(0)
    logs = np.linspace(0, 6, 40) + random.normal(0, 1.2, (400, 40))
    signal = logs[:, 10:15].sum(axis=1) - logs[:, -5:].sum(axis=1)
    counts = random.multinomial(2000, softmax(logs, axis=1))
    outcome = (signal - signal.mean()) / signal.std() + random.normal(0, 0.3, 400)
    return counts, random.binomial(counts, 0.1), outcome


def closed(counts):
    return counts / counts.sum(axis=1, keepdims=True)


def test_shares_show_the_depth_without_singletons_and_despite_rounding():
    counts = np.array([[0, 2, 3, 995], [1, 0, 499, 0], [0, 0, 0, 0]], float)
    rounded = np.array([[0, 0.00333, 0.00666, 0.00667, 0.98334]])
    assert_allclose(apparent_depths(counts, Composition(), np.arange(4)), [1000, 500, 1])
    assert_allclose(apparent_depths(rounded, Composition(), np.arange(5)), 300, rtol=0.01)


def test_half_a_read_at_the_median_depth_is_added_to_every_share(study):
    counts, _, outcome = study
    model = RobustLogContrastCV().fit(counts[OLD], outcome[OLD])
    expected = model.intercept_ + np.log(closed(counts[NEW]) + 0.5 / 2000) @ model.coef_
    assert_allclose(model.predict(counts[NEW]), expected)


@pytest.mark.parametrize("shape", ["linear", "curves"])
def test_counts_and_percentages_give_one_model_and_one_interval(study, shape):
    counts, thinned, outcome = study
    told = []
    for units in (np.positive, lambda table: 100 * closed(table)):
        model = RobustLogContrastCV(shape=shape).fit(units(counts[OLD]), outcome[OLD])
        told += [model.predict_table(new, level=0.9) for new in (thinned[NEW], closed(thinned[NEW]))]
    for other in told[1:]:
        assert_allclose(other.values, told[0].values, atol=1e-6)
        assert_allclose(other.columns["upper"], told[0].columns["upper"], atol=1e-6)


def test_a_table_without_zeros_is_an_exact_log_contrast_that_still_takes_zeros(study):
    counts, _, outcome = study
    model = RobustLogContrastCV().fit(counts[OLD] + 1, outcome[OLD])
    assert_allclose(
        model.predict(counts[NEW] + 0.01), model.intercept_ + np.log(counts[NEW] + 0.01) @ model.coef_
    )
    filled = np.where(counts[NEW] > 0, closed(counts[NEW]), 0.5 / 2040)
    assert_allclose(model.predict(counts[NEW]), model.intercept_ + np.log(filled) @ model.coef_)


def test_one_zero_among_well_measured_shares_adds_no_more_than_the_smallest():
    random = np.random.default_rng(0)
    table = np.exp(random.normal(0, 2, (100, 4)))
    table[0, 0] = 0
    coding = RobustLogContrastCV().fit(table, random.normal(size=100)).to_model().table_coding
    assert coding.offset == pytest.approx(closed(table)[table > 0].min(), rel=1e-5)


def test_a_model_of_shallow_samples_holds_for_deep_ones_as_a_pseudocount_does_not(study):
    counts, thinned, outcome = study
    shifts = []
    for pseudocount in (None, 0.5):
        model = RobustLogContrastClassifier(pseudocount=pseudocount).fit(thinned[:200], outcome[:200] > 0)
        shifts.append(
            abs((model.predict_proba(counts[200:]) - model.predict_proba(thinned[200:]))[:, 1].mean())
        )
    assert shifts[0] < 0.05 < shifts[1]


def test_a_trace_of_a_taxon_moves_a_curve_by_a_trace(study):
    _, thinned, outcome = study
    model = RobustLogContrastCV(shape="curves").fit(thinned[OLD], outcome[OLD])
    assert_allclose(model.predict(thinned[NEW] + 1e-6), model.predict(thinned[NEW]), atol=1e-3)


@pytest.mark.parametrize("shape", ["linear", "curves"])
def test_the_interval_widens_for_shallow_samples_alone_and_covers_them(study, shape):
    counts, thinned, outcome = study
    model = RobustLogContrastCV(shape=shape).fit(counts[OLD], outcome[OLD])
    deep, shallow = (model.predict_table(each[NEW], level=0.9).columns for each in (counts, thinned))
    usual, widths = (each["upper"] - each["lower"] for each in (deep, shallow))
    assert np.quantile(usual, 0.85) == pytest.approx(usual.min())
    assert widths.min() > 1.2 * usual.min()
    assert 0.85 < np.mean((shallow["lower"] <= outcome[NEW]) & (outcome[NEW] <= shallow["upper"])) < 0.98


def test_a_table_cut_down_to_a_signatures_rare_taxa_stops(study):
    counts, _, outcome = study
    table = pd.DataFrame(counts[OLD]).add_prefix("F")
    model = RobustLogContrastCV().fit(table, outcome[OLD])
    model.coef_ = np.zeros(40)
    model.coef_[[0, 20]] = 3, -3
    with pytest.raises(ValueError, match=r"missing .* features that the model relies on"):
        model.predict(table[["F0", "F20"]])
    filled = model.predict(table[["F0", "F20"]], missing_features="typical")
    absent = model.predict(table[["F0", "F20"]], missing_features="absent")
    assert abs(np.nanmean(filled - model.predict(table))) < abs(np.nanmean(absent - model.predict(table))) / 3


def test_a_table_cut_down_to_a_signatures_taxa_stops(study):
    """The shares would be of another total. Losing one feature that is not selected does little harm."""
    counts, _, _ = study
    table = pd.DataFrame(counts).rename(columns="taxon {}".format)
    outcome = np.log((counts[:, 12] + 0.5) / (counts[:, 25] + 0.5))
    model = RobustLogContrastCV(folds=3, max_features=2).fit(table[OLD], outcome[OLD])
    with pytest.raises(ValueError, match="whole table"):
        model.predict(table[NEW].loc[:, model.coef_ != 0])
    changes = model.predict(table[NEW].drop(columns="taxon 30")) - model.predict(table[NEW])
    assert np.abs(changes).mean() < 0.01 * outcome.std()
