"""Each taxon on its own, against statsmodels, planted answers, null studies and invariances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings, strategies
from scipy import stats

from benchmarks.single_taxa import judged, single_taxa
from q2_robregcc import RobustLogContrast, RobustLogContrastClassifier, RobustLogContrastCox
from q2_robregcc.evaluation.taxa.answers import all_answers
from q2_robregcc.evaluation.taxa.model import SingleTaxa
from q2_robregcc.families.base import read_request
from q2_robregcc.records import comparisons as told
from q2_robregcc.stats.linear_model import LinearModel
from q2_robregcc.study.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning", "error::RuntimeWarning")


def community(random, n, p=40):
    """Log abundances, from dominant taxa down to ones that are mostly missed."""
    return np.linspace(4, -3, p) + random.normal(0, 1, (n, p))


def sequenced(random, logs, depths=3000):
    shares = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    return random.poisson(shares * (depths * random.lognormal(0, 0.4, len(logs)))[:, None])


def taxa_of(table, y, groups=None, **design):
    """With every taxon that was seen, for a number or for classes."""
    if np.asarray(y).dtype.kind != "f":
        return single_taxa(table, y, groups, **design)
    estimator = RobustLogContrast()
    settings = estimator._family.settings.read(estimator.get_params())
    study = read_request(estimator._family, Request(table, y, subjects=groups, **design), settings)
    return SingleTaxa.of(study, np.flatnonzero((table > 0).mean(axis=0) >= 0.1))


def overall(table, y, **design):
    return all_answers(taxa_of(table, y, **design))[0]


def two_groups(responses, group, units=None, terms=None):
    levels = [] if units is None else [units]
    terms = np.zeros((group.size, 0)) if terms is None else terms
    model = LinearModel(group[:, None] * 1.0, terms, 0 * group, levels, np.ones(group.size), np.zeros(1))
    contrast = model.contrast(np.ones(1), np.ones(group.size, bool))
    errors = contrast.errors(contrast.scores(model.residuals(responses)))
    return responses @ contrast.weights, errors, contrast.freedom


def test_independent_samples_get_the_textbooks_least_squares():
    random = np.random.default_rng(0)
    data = pd.DataFrame(
        {"y": random.normal(size=50), "group": np.arange(50) % 5 // 4, "age": random.normal(size=50)}
    )
    theirs = smf.ols("y ~ group + age", data).fit()
    (effect,), (error,), freedom = two_groups(
        data[["y"]].T.values, data["group"].values, terms=data[["age"]].values
    )
    assert [effect, error, freedom] == pytest.approx([theirs.params["group"], theirs.bse["group"], 47])


@pytest.mark.parametrize("paired", [False, True])
def test_balanced_units_get_the_mixed_models_errors(paired):
    random = np.random.default_rng(1)
    units = np.arange(48) // (2 if paired else 4)
    group = np.arange(48) % 2 if paired else units % 2
    data = pd.DataFrame({"y": random.normal(size=48) + random.normal(0, 2, 24)[units], "group": group})
    theirs = smf.mixedlm("y ~ group", data, groups=units).fit()
    (effect,), (error,), freedom = two_groups(data[["y"]].T.values, group, units)
    assert [effect, error] == pytest.approx([theirs.params["group"], theirs.bse["group"]], rel=0.01)
    assert freedom == pytest.approx(23 if paired else 10)


@pytest.mark.parametrize("shared", [0, 3])
def test_errors_hold_where_one_class_has_the_large_units(shared):
    random = np.random.default_rng(2)
    units = np.r_[np.arange(200) // 10, np.arange(20, 40)]
    responses = random.normal(size=(3000, 220)) + random.normal(0, shared, (3000, 40))[:, units]
    effects, errors, _ = two_groups(responses, 1 * (units < 20), units)
    assert np.mean(errors**2) == pytest.approx(effects.var(), rel=0.08)


def test_every_question_has_the_effects_of_statsmodels():
    """With a load and no zeros, the modelled values are plainly the logs of the absolute abundances."""
    random = np.random.default_rng(3)
    data = pd.DataFrame({"arm": random.choice(list("abc"), 90), "sex": random.choice(list("fm"), 90)})
    data["age"] = random.normal(50, 10, 90)
    table = pd.DataFrame(random.lognormal(20, 1, (90, 6))).add_prefix("t")
    fitted = RobustLogContrastClassifier(folds=3).fit(
        table, data["arm"], data[["age"]], by=data["sex"], load=table.sum(axis=1)
    )
    rows = fitted.comparisons_.query("feature == 't0'").set_index(["question", "comparison", "level"])
    data["y"] = np.log(table["t0"])
    pooled = smf.ols("y ~ arm + sex + age", data).fit().params
    apart = smf.ols("y ~ sex + sex:arm + age", data).fit().params
    assert rows["effect"]["effect", "b vs a", ""] == pytest.approx(pooled["arm[T.b]"])
    assert rows["effect"]["effect", "c vs b", ""] == pytest.approx(pooled["arm[T.c]"] - pooled["arm[T.b]"])
    assert rows["effect"]["within", "c vs a", "m"] == pytest.approx(apart["sex[m]:arm[T.c]"])


def test_a_trials_changes_and_differences_are_those_of_the_means():
    random = np.random.default_rng(4)
    person, week = np.divmod(np.arange(72), 3)
    table = pd.DataFrame(random.lognormal(20, 1, (72, 6))).add_prefix("t")
    arm = np.where(person < 10, "drug", "placebo")
    fitted = RobustLogContrastClassifier(folds=3).fit(
        table, arm, groups=person, baseline=week == 0, visits=week, load=table.sum(axis=1)
    )
    rows = fitted.comparisons_.query("feature == 't0'").set_index(["question", "comparison", "level"])
    logs = np.log(table["t0"].to_numpy()).reshape(24, 3)
    drug, placebo = np.split(logs[:, 2] - logs[:, 0], [10])
    change = rows.loc["change", "2 vs baseline", "drug"]
    assert change["effect"] == pytest.approx(drug.mean())
    assert change["p_value"] == pytest.approx(stats.ttest_1samp(drug, 0).pvalue, rel=0.1)
    assert rows["effect"]["within", "drug vs placebo", "2"] == pytest.approx(drug.mean() - placebo.mean())


def test_finds_the_fold_change_and_spares_the_taxa_that_closure_moves():
    random, group = np.random.default_rng(2), np.arange(2000) % 2
    logs = community(random, 2000)
    grown = [0, 1, 2, 35]  # The last is mostly zeros.
    logs[:, grown] += np.log(4) * group[:, None]
    found = overall(sequenced(random, logs), group)
    effect, lower, upper = found.estimates
    np.testing.assert_allclose(effect[grown], np.log(4), atol=0.2)
    assert np.flatnonzero(found.q_value <= 0.01).tolist() == grown
    np.testing.assert_array_equal(found.p_value < 0.05, (lower > 0) | (upper < 0))


def test_more_carriers_count_as_so_many_times_more():
    random, group = np.random.default_rng(5), np.arange(2000) % 2
    logs = community(random, 2000)
    logs[random.random(2000) > 0.1 * 4**group, 5] = -np.inf
    assert np.exp(overall(sequenced(random, logs, 10**5), group).estimates[0, 5]) == pytest.approx(
        4, rel=0.25
    )


@pytest.mark.parametrize("relative", [False, True])
def test_a_shallow_group_hides_no_taxon_and_makes_none(relative):
    random, group = np.random.default_rng(7), np.arange(200) % 2
    logs = community(random, 200)
    logs[:, 8] -= 2 * group
    table = sequenced(random, logs, 3000 / 4**group)
    found = overall(table / table.sum(axis=1, keepdims=True) if relative else table, group)
    assert np.flatnonzero(found.q_value < 0.01).tolist() == [8] and found.estimates[0, 8] < -1.4


def null_study(kind, random, n=72):
    logs, target, design, depths = community(random, n), random.normal(size=n), {}, 3000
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
        design["covariates"] = driver = random.normal(size=(n, 1))
        logs, target = logs + driver * random.normal(0, 0.5, 40), target + driver[:, 0]
    elif kind in ("10 units", "24 units"):
        design["groups"] = units = np.arange(n) % int(kind.split()[0])
        logs, target = logs + random.normal(size=(24, 40))[units], target[units]
    elif kind == "cohorts":
        design["cohorts"] = strata = np.arange(n) % 4
        logs, target = logs + random.normal(size=(4, 40))[strata], np.arange(n) // 4 < 4 + 3 * strata
    elif kind == "classes":
        target = np.arange(n) % 9
    elif kind == "visits":
        person, week = np.divmod(np.arange(n), 4)
        design = {"groups": person, "baseline": week == 0, "visits": week}
        logs, target = logs + np.cumsum(random.normal(size=(18, 4, 40)), axis=1).reshape(n, 40), person % 2
    return taxa_of(sequenced(random, logs, depths), target, **design)


@pytest.mark.parametrize(
    "kind",
    [
        "skewed",
        "outliers",
        "small class",
        "shallow",
        "covariates",
        "10 units",
        "24 units",
        "cohorts",
        "classes",
        "visits",
    ],
)
def test_few_null_studies_name_a_taxon_in_any_question(kind):
    random = np.random.default_rng(4)
    alarms = []
    for _ in range(60):
        answers = all_answers(null_study(kind, random))
        named = pd.Series([each.named.any() for each in answers])
        alarms += named.groupby([each.question for each in answers]).any().tolist()
    assert np.mean(alarms) <= 0.15


@pytest.mark.parametrize("paired", [False, True])
def test_intervals_cover_a_planted_fold_change(paired):
    random = np.random.default_rng(6)
    group, person = np.arange(60) % 2, np.arange(60) // 2
    true = np.log(4) * (np.arange(40) % 8 == 3)
    covered = []
    for _ in range(80):
        logs = community(random, 60) + np.outer(group, true) + paired * random.normal(size=(30, 40))[person]
        taxa = single_taxa(sequenced(random, logs, 30_000), group, person if paired else None, within=paired)
        covered.append(judged(all_answers(taxa), [true[taxa.columns]])["covered"])
    assert 0.92 <= np.mean(covered) <= 0.98


def test_order_and_the_reference_class_change_nothing():
    random = np.random.default_rng(5)
    kinds = pd.Series(np.resize(list("abc"), 60), name="kind").rename(index=str)
    table = pd.DataFrame(sequenced(random, community(random, 60, 12)), kinds.index).add_prefix("t")

    def tests(table, **settings):
        fitted = RobustLogContrastClassifier(folds=3, **settings).fit(table, kinds)
        rows = told.case_first(told.case_first(fitted.comparisons_, "c", "a"), "c", "b")
        return rows.set_index(["feature", "question", "comparison"]).sort_index()

    other = tests(table.sample(frac=1, random_state=0).iloc[:, ::-1], reference_levels={"kind": "c"})
    pd.testing.assert_frame_equal(tests(table), other, rtol=1e-5)


def test_a_sample_that_looks_like_the_other_class_stays_in():
    random, group = np.random.default_rng(8), np.arange(80) % 2
    table = pd.DataFrame(random.lognormal(20, 0.3, (80, 8))).add_prefix("t")
    table.iloc[:, :3] *= np.outer(group ^ (np.arange(80) < 4), [30, 30, 30]) + 1
    fitted = RobustLogContrastClassifier(folds=3).fit(table, group, load=table.sum(axis=1))
    assert fitted.outliers_[:4].all()
    assert fitted.marginal_effects_[0] == pytest.approx(np.log(table["t0"]).groupby(group).mean().diff()[1])


def test_a_gross_outcome_hardly_moves_an_effect():
    random = np.random.default_rng(9)
    logs, outcome = community(random, 200, 12), random.normal(25, 3, 200)
    logs[:, 2] += (outcome - 25) / 3
    table = sequenced(random, logs)
    slipped = np.r_[100 * outcome[0], outcome[1:]]
    clean, faulty = (RobustLogContrast().fit(table, each).marginal_effects_[2] for each in (outcome, slipped))
    assert faulty == pytest.approx(clean, abs=0.05) and clean == pytest.approx(1, abs=0.2)


def test_what_cannot_be_measured_is_empty_with_its_reason():
    random, group = np.random.default_rng(10), np.arange(60) % 2
    site = np.where(np.arange(60) < 30, "a", np.where((np.arange(60) > 44) & (group == 1), "c", "b"))
    table = pd.DataFrame(sequenced(random, community(random, 60, 12), 10**5)).add_prefix("t")
    table.loc[site != "a", "t3"] = 0
    rows = RobustLogContrastClassifier(folds=3).fit(table, group, by=site).comparisons_
    empty = rows[rows["p_value"].isna()]
    assert empty[list(told.NUMBERS)].isna().all(axis=None) and not empty["named"].any()
    reasons = empty.query("feature == 't3'").set_index("level")["reason"].to_dict()
    assert reasons == {"b": told.NOT_DETECTED, "c": told.NOT_ESTIMABLE, "": told.ONE_LEVEL}
    assert (rows["effect"] != 0).all()


def test_a_taxon_that_goes_against_its_share_keeps_its_estimate_and_is_not_named():
    random, group = np.random.default_rng(11), np.arange(600) % 2
    logs = random.normal(0, 0.4, (600, 30))
    logs[:, 0] += 3.3 * group  # It halves all other shares,
    logs[:, 1] += 0.35 * group  # so this one's falls though it grows.
    found = overall(sequenced(random, logs, 10**5), group)
    assert found.estimates[0, 1] == pytest.approx(0.35, abs=0.1) and found.q_value[1] < 1e-6
    assert found.reason[1] == told.AGAINST_SHARE and not found.named[1] and found.named[0]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=strategies.integers(0, 10**6),
    grown=strategies.floats(0.5, 0.95),
    fold=strategies.sampled_from([1 / 300, 1 / 10, 3, 30, 1000]),
    spread=strategies.sampled_from([0, 1, 3]),
    graded=strategies.booleans(),
)
def test_no_taxon_is_reversed_when_most_grow_at_once(seed, grown, fold, spread, graded):
    random = np.random.default_rng(seed)
    target = random.random(150) if graded else np.arange(150) % 2
    growth = (random.random(40) < grown) * random.normal(np.log(fold), spread, 40)
    table = sequenced(random, community(random, 150) + np.outer(target, growth))
    taxa = taxa_of(table, target)
    (found,) = all_answers(taxa)
    shares = (table / table.sum(axis=1, keepdims=True))[:, taxa.columns]
    correlations, p_values = np.array([stats.spearmanr(each, target)[:2] for each in shares.T]).T
    assert not (found.named & (found.estimates[0] * correlations < 0) & (p_values < 1e-3)).any()


@pytest.mark.parametrize(("bloom", "of_shares"), [(0, False), (1.5, False), (4, True)])
def test_a_common_shift_is_measured_and_a_wide_one_names_those_that_fall(bloom, of_shares):
    random, group = np.random.default_rng(8), np.arange(400) % 2
    logs = np.linspace(1, -1, 40) + random.normal(0, 0.5, (400, 40))
    logs[:, :5] += bloom * group[:, None]
    totals = np.log(np.exp(logs).sum(axis=1))
    answer = overall(sequenced(random, logs, 50_000), group)
    assert answer.found.ambiguous == of_shares and (answer.q_value[5:] <= 0.01).mean() == of_shares
    expected = totals[group == 0].mean() - totals[group == 1].mean()
    assert answer.found.shift == (pytest.approx(expected, abs=0.05) if bloom else 0)
    assert answer.estimates[0, 5:].mean() == pytest.approx(expected * of_shares, abs=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_typical_taxon_that_is_mostly_noise_hides_no_plain_change(seed):
    """Two methods were pooled, and only one sees the scarce taxa."""
    random, group = np.random.default_rng(seed), 1 * (np.arange(200) < 35)
    logs = np.r_[np.zeros(10), np.full(200, -7)] + random.normal(0, 0.7, (200, 210))
    logs[:, 0] -= 1.2 * group
    weights = np.exp(logs) * ((np.arange(210) < 10) | (random.random((200, 1)) < 0.3))
    found = overall(weights / weights.sum(axis=1, keepdims=True), group)
    assert found.q_value[0] < 1e-4 and found.estimates[0, 0] == pytest.approx(-1.1, abs=0.35)


def test_a_hazard_ratio_that_differs_between_groups_is_found():
    random, sex = np.random.default_rng(12), np.arange(400) % 2
    logs = random.normal(0, 1, (400, 15))
    times = random.exponential(np.exp(-logs[:, 0] * (1 - 2 * sex) * 0.7))
    records = pd.DataFrame({"time": np.minimum(times, 2), "event": times < 2})
    rows = RobustLogContrastCox(folds=3).fit(sequenced(random, logs, 10**5), records, by=sex).comparisons_
    assert rows.query("question == 'differs' and q_value < 0.01")["feature"].tolist() == ["0"]
    assert rows.query("question == 'within' and feature == '0'")["effect"].tolist() == pytest.approx(
        [0.7, -0.7], abs=0.2
    )
