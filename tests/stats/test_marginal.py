"""Each taxon on its own, against dummy-column least squares, planted answers and null studies."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import stats

from q2_robregcc.stats import marginal
from q2_robregcc.stats.marginal import marginal_tests

pytestmark = pytest.mark.filterwarnings("error")
FIELDS = ("effect", "lower", "upper", "p_value", "q_value")
BY_FEATURE = ("log_proportions", "seen")


def community(random, n, p=40):
    """Log abundances, from dominant taxa down to ones that are mostly missed."""
    return np.linspace(4, -3, p) + random.normal(0, 1, (n, p))


def sequenced(random, logs, depths=3000):
    shares = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    counts = random.poisson(shares * (depths * random.lognormal(0, 0.4, len(logs)))[:, None])
    filled = np.maximum(counts, 0.5)
    return {
        "log_proportions": np.log(filled / filled.sum(axis=1, keepdims=True)).T,
        "seen": counts.T > 0,
        "depths": counts.sum(axis=1),
        "log_zeros": np.log(0.5 / filled.sum(axis=1)),
    }


def full_study(n=60):
    random = np.random.default_rng(0)
    return sequenced(random, community(random, n), 500) | {
        "target": random.normal(size=n),
        "covariates": random.normal(size=(n, 2)),
        "units": random.integers(0, 20, n),
        "strata": random.integers(0, 4, n),
    }


def samples_of(study, rows):
    return {name: values[:, rows] if name in BY_FEATURE else values[rows] for name, values in study.items()}


def assert_same(found, expected, features=slice(None)):
    for name in FIELDS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name)[features], atol=1e-7)


@pytest.mark.parametrize("clustered", [False, True])
def test_matches_least_squares_with_dummy_columns(clustered):
    study, random = full_study(), np.random.default_rng(1)
    # Taxa in mirrored pairs about a common movement, which is therefore the typical taxon.
    own = random.normal(size=(5, 60)) * random.lognormal(0, 0.5, 60)
    study |= {
        "log_proportions": np.vstack([own, -own]) - 5,
        "seen": np.ones((10, 60), bool),
        "log_zeros": None,
    }
    units = study["units"] if clustered else np.arange(60)
    found = marginal_tests(**study | {"units": units if clustered else None})

    design = np.c_[study["target"], study["covariates"], np.log(study["depths"]), np.eye(4)[study["strata"]]]
    inverse = np.linalg.pinv(design)
    maker = np.eye(60) - design @ inverse
    parts = np.array([inverse[0] * (units == unit) for unit in np.unique(units)])
    sizes, squares = (parts != 0).sum(axis=1), (parts**2).sum(axis=1)
    left = np.diag(parts @ maker @ parts.T) / squares
    scores = (parts @ maker @ own.T) ** 2
    pooled = (scores / squares[:, None]).sum(axis=0) * (squares @ sizes) / (left @ sizes)
    errors = np.sqrt(np.maximum((scores / left[:, None]).sum(axis=0), pooled))
    by_units = left.sum() * sizes.mean() ** 2 / (sizes**2).mean()
    freedom = min(by_units, 3 * squares.sum() ** 2 / (squares**2).sum() - 2) - 1
    effects = own @ inverse[0]
    if not clustered:  # Then the pooled variance is the textbook's.
        np.testing.assert_allclose(pooled, ((own @ maker) ** 2).sum(axis=1) / (60 - 8) * squares.sum())
    np.testing.assert_allclose(found.effect, np.r_[effects, -effects])
    np.testing.assert_allclose(found.p_value[:5], 2 * stats.t.sf(np.abs(effects) / errors, freedom))
    np.testing.assert_allclose(found.upper[:5], effects + stats.t.ppf(0.975, freedom) * errors)


def test_depth_has_a_random_slope_in_a_table_of_reads():
    study, own = full_study(), np.random.default_rng(1).normal(size=(5, 60))
    study |= {"log_proportions": np.vstack([own, -own]), "seen": np.ones((10, 60), bool)}
    found = marginal_tests(**study | {"log_zeros": np.full(60, -12.0)})
    design = np.c_[study["target"], study["covariates"], np.eye(4)[study["strata"]]]
    trend = marginal.CONSTANTS.drift * np.log(study["depths"])
    weighted = np.linalg.solve(np.eye(60) + np.outer(trend, trend), design).T
    expected = np.linalg.solve(weighted @ design, weighted @ own.T)[0]
    np.testing.assert_allclose(found.effect[:5], expected, atol=1e-5)


@pytest.mark.parametrize(
    "absent", [{"log_zeros": None}, {"depths": None}, {"covariates": np.empty((200, 0))}]
)
def test_a_shallow_group_hides_no_taxon_and_makes_none(absent):
    random, group = np.random.default_rng(7), np.arange(200) % 2
    logs = community(random, 200)
    logs[:, 8] -= 2 * group
    found = marginal_tests(**sequenced(random, logs, 3000 / 4**group) | absent, target=group)
    assert np.flatnonzero(found.q_value < 0.01).tolist() == [8] and found.effect[8] < -1.4


def test_finds_the_fold_change_and_spares_the_taxa_that_closure_moves():
    random, group = np.random.default_rng(2), np.arange(2000) % 2
    logs = community(random, 2000)
    logs[:, :4] += np.log(4) * group[:, None]
    found = marginal_tests(**sequenced(random, logs), target=group)
    np.testing.assert_allclose(found.effect[:4], np.log(4), atol=0.15)
    assert found.q_value[:4].max() < 1e-20
    assert (found.q_value[4:] <= 0.01).sum() == 0
    assert abs(found.effect[-8:].mean()) < 0.04  # Mostly zeros, which closure does not move.
    np.testing.assert_array_equal(found.p_value < 0.05, (found.lower > 0) | (found.upper < 0))


def test_strata_keep_the_taxon_that_acts_and_drop_the_one_that_goes_with_the_level():
    random, subjects = np.random.default_rng(3), np.arange(240) // 4
    logs, levels = community(random, 240), random.normal(0, 2, 60)[subjects]
    target = logs[:, 5] + levels + random.normal(size=240)
    logs[:, 6] += levels
    study = sequenced(random, logs) | {"target": target, "units": subjects}
    assert marginal_tests(**study).q_value[6] < 1e-3
    within = marginal_tests(**study, strata=subjects)
    assert within.q_value[5] < 1e-3 and within.q_value[6] > 0.1


def null_study(kind, random, n=72):
    logs, target, extra, depths = community(random, n), random.normal(size=n), {}, 3000
    if kind == "skewed":
        target = np.exp(target)
    elif kind == "outliers":
        target[:3] += 15
    elif kind == "small class":
        target = np.arange(n) < 6
    elif kind == "shallow":
        target = np.arange(n) % 2
        depths = 3000 / 4**target
    elif kind == "covariates":
        extra["covariates"] = driver = random.normal(size=(n, 1))
        logs, target = logs + driver * random.normal(0, 0.5, 40), target + driver[:, 0]
    elif kind in ("6 units", "12 units"):
        extra["units"] = units = np.arange(n) % int(kind.split()[0])
        logs, target = logs + random.normal(size=(12, 40))[units], target[units]
    elif kind == "strata":
        extra["strata"] = strata = np.arange(n) % 4
        logs, target = logs + random.normal(size=(4, 40))[strata], random.random(n) < 0.2 + 0.2 * strata
    return sequenced(random, logs, depths) | {"target": target} | extra


@pytest.mark.parametrize(
    "kind", ["skewed", "outliers", "small class", "shallow", "covariates", "6 units", "12 units", "strata"]
)
def test_few_null_studies_name_a_taxon(kind):
    random = np.random.default_rng(4)
    alarms = [marginal_tests(**null_study(kind, random)).q_value.min() <= 0.1 for _ in range(100)]
    assert np.mean(alarms) <= 0.15


def test_order_blocks_and_units_of_measurement_change_nothing(monkeypatch):
    study, random = full_study(), np.random.default_rng(5)
    for values in study.values():
        values.flags.writeable = False
    expected, features = marginal_tests(**study), random.permutation(40)
    shuffled = samples_of(study, random.permutation(60))
    shuffled |= {name: shuffled[name][features] for name in ("log_proportions", "seen")}
    assert_same(marginal_tests(**shuffled), expected, features)
    repeated = np.c_[study["covariates"] * [1e9, 1e-9], study["covariates"], np.full(60, 0.1)]
    assert_same(marginal_tests(**study | {"covariates": repeated}), expected)
    rescaled = marginal_tests(**study | {"target": 7 - 2 * study["target"]})
    np.testing.assert_allclose(rescaled.lower, expected.upper / -2)
    monkeypatch.setattr(marginal, "_BLOCK", 50)
    assert_same(marginal_tests(**study), expected)


def test_unused_samples_and_strata_of_one_count_for_nothing():
    study, used = full_study(), np.arange(60) >= 7
    expected = marginal_tests(**samples_of(study, used))
    alone = np.where(used, study["strata"], 10 + np.arange(60))
    assert_same(marginal_tests(**study | {"strata": alone, "units": study["units"] + 99 * ~used}), expected)
    study["target"][~used], study["depths"][~used] = np.nan, 0
    assert_same(marginal_tests(**study, used=used), expected)


DEGENERATE = {
    "constant target": lambda s: s | {"target": np.full(60, 0.1)},
    "target from covariates": lambda s: s | {"target": s["covariates"] @ [2.0, -1.0] + 3},
    "target from strata": lambda s: s | {"target": s["strata"] * 0.3},
    "target from depth": lambda s: s | {"target": np.log(s["depths"])},
    "one case": lambda s: s | {"target": np.arange(60) == 0, "units": None},
    "strata of one": lambda s: s | {"strata": np.arange(60)},
    "one unit": lambda s: s | {"units": np.zeros(60, int)},
    "a unit per class": lambda s: s | {"units": np.arange(60) % 2, "target": np.arange(60) % 2, **BARE},
    "fewer samples than terms": lambda s: samples_of(s, slice(4)),
    "no samples": lambda s: s | {"used": np.zeros(60, bool)},
    "two features": lambda s: s | {name: s[name][:2] for name in ("log_proportions", "seen")},
    "three features": lambda s: s | {name: s[name][:3] for name in ("log_proportions", "seen")},
}
BARE = {"covariates": None, "strata": None}


@pytest.mark.parametrize("name", DEGENERATE)
def test_what_cannot_be_tested_is_not(name):
    found = marginal_tests(**DEGENERATE[name](full_study()))
    assert (found.p_value == 1).all() and (found.q_value == 1).all() and np.isnan(found.effect).all()


def test_constant_and_unseen_features_leave_the_others_alone():
    study = full_study()
    study["log_proportions"][0], study["seen"][1] = study["log_zeros"] + 3.3, False
    found = marginal_tests(**study)
    assert (found.p_value[:2] == 1).all() and np.isnan(found.effect[:2]).all()
    others = study | {name: study[name][2:] for name in ("log_proportions", "seen")}
    assert_same(marginal_tests(**others), found, slice(2, None))


def test_thousands_of_strata_need_less_than_a_copy_of_the_table():
    random, pairs = np.random.default_rng(6), np.arange(4000) // 2
    logs, seen = random.normal(size=(300, 4000)), np.ones((300, 4000), bool)
    tracemalloc.start()
    marginal_tests(logs, seen, np.arange(4000) % 2, units=pairs, strata=pairs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < logs.nbytes / 2


def spearman(study):
    """Each taxon's raw share against the target: the correlations, and their p-values."""
    shares = np.where(
        study["seen"], study["log_proportions"] - np.log(study["depths"]) - study["log_zeros"], -99
    )
    return np.array([stats.spearmanr(share, study["target"])[:2] for share in shares]).T


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=strategies.integers(0, 10**6),
    grown=strategies.floats(0.5, 0.95),
    fold=strategies.sampled_from([1 / 300, 1 / 10, 3, 30, 1000]),
    spread=strategies.sampled_from([0, 1, 3]),
    graded=strategies.booleans(),
    reads=strategies.booleans(),
)
def test_no_taxon_is_reversed_when_most_grow_at_once(seed, grown, fold, spread, graded, reads):
    random = np.random.default_rng(seed)
    target = random.random(150) if graded else np.arange(150) % 2
    growth = (random.random(40) < grown) * random.normal(np.log(fold), spread, 40)
    study = sequenced(random, community(random, 150) + np.outer(target, growth)) | {"target": target}
    study = study | {name: study[name][study["seen"].mean(axis=1) >= 0.1] for name in BY_FEATURE}
    found = marginal_tests(**study | ({} if reads else {"log_zeros": None}))
    correlations, p_values = spearman(study)
    assert not ((found.effect * correlations < 0) & (p_values < 1e-3)).any()


@pytest.mark.parametrize(("bloom", "of_shares"), [(0, False), (1.5, False), (4, True)])
def test_a_common_shift_is_measured_and_a_wide_one_names_those_that_fall(bloom, of_shares):
    random, group = np.random.default_rng(8), np.arange(400) % 2
    logs = np.linspace(1, -1, 40) + random.normal(0, 0.5, (400, 40))
    logs[:, :5] += bloom * group[:, None]
    totals = np.log(np.exp(logs).sum(axis=1))
    found = marginal_tests(**sequenced(random, logs, 50_000), target=group)
    assert found.of_shares == of_shares and (found.q_value[5:] <= 0.01).mean() == of_shares
    expected = totals[group == 0].mean() - totals[group == 1].mean()
    assert found.shift == (pytest.approx(expected, abs=0.05) if bloom else 0)
    assert found.effect[5:].mean() == pytest.approx(expected * of_shares, abs=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_typical_taxon_that_is_mostly_noise_hides_no_plain_change(seed):
    """Two methods were pooled, and only one sees the scarce taxa."""
    random, group = np.random.default_rng(seed), 1 * (np.arange(200) < 35)
    logs = np.r_[np.zeros(10), np.full(200, -7)] + random.normal(0, 0.7, (200, 210))
    logs[:, 0] -= 1.2 * group
    weights = np.exp(logs) * ((np.arange(210) < 10) | (random.random((200, 1)) < 0.3))
    shares = weights / weights.sum(axis=1, keepdims=True)
    found = marginal_tests(np.log(np.where(shares > 0, shares, 1e-8)).T, shares.T > 0, group)
    assert found.q_value[0] < 1e-4 and found.effect[0] == pytest.approx(-1.1, abs=0.35)


def test_a_covariate_may_turn_a_sign_and_that_is_marked():
    random = np.random.default_rng(9)
    logs, age = community(random, 300), random.normal(size=300)
    target = age + random.normal(0, 0.6, 300)
    logs[:, 8] += 2.5 * age - target
    logs[:, 9] += target
    study = sequenced(random, logs) | {"target": target}
    assert marginal_tests(**study).effect[8] > 0 and not marginal_tests(**study).overturned.any()
    found = marginal_tests(**study, covariates=age[:, None])
    assert found.effect[8] < -0.7 and found.q_value[8] < 1e-6
    assert found.overturned[8] and not found.overturned[9]


def test_a_clipped_target_gives_the_effect_per_unit_of_the_measured_one():
    random = np.random.default_rng(10)
    logs, measured = community(random, 3000), random.lognormal(0, 0.8, 3000)
    logs[:, 12] += 0.3 * measured
    study = sequenced(random, logs, 10**6) | {"target": np.minimum(measured, 2.5)}
    found = marginal_tests(**study, measured=measured)
    assert found.lower[12] < 0.3 < found.upper[12] < marginal_tests(**study).lower[12]
