"""Each taxon on its own, through whole fits and their reports: directions, units and cohorts."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import single_taxa
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV, plots, screen
from q2_robregcc.notices import of_kind
from q2_robregcc.plots.frame import comparisons, taxa
from q2_robregcc.plots.frame.wording import ratio
from q2_robregcc.stats.intervals import q_values

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


def sequenced(random, logs, depth=20_000):
    shares = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    return pd.DataFrame(random.poisson(depth * shares)).add_prefix("t")


def shown(columns, key, label):
    by_key = {column["key"]: column for column in columns}
    return by_key[key]["shown"][by_key["label"]["values"].index(label)]


@pytest.mark.parametrize("study", single_taxa.STUDIES[:3], ids=lambda study: study[0])
def test_real_communities_that_shift_have_no_reversed_or_silent_taxon(data_dir, study):
    (found,) = single_taxa.directions_in(*study).values()
    assert found["reversed"] == 0 and found["silent"] <= 0.05 * found["overwhelming"] and found["warned"]


@pytest.mark.parametrize("relative", [False, True])
def test_the_loss_of_a_dominant_taxon_is_told_as_a_rise_of_the_others(visit, tmp_path, relative):
    random, ill = np.random.default_rng(0), np.arange(160) % 2
    logs = random.normal(np.linspace(1, -3, 30), 1, (160, 30))
    logs[:, 0] += 7 * (1 - ill)
    table = sequenced(random, logs, 3000)
    table = table.div(table.sum(axis=1), axis=0) if relative else table
    model = RobustLogContrastClassifier(folds=3).fit(table, np.array(["healthy", "ill"])[ill]).to_model()
    tests = model.features
    assert (tests["marginal_q_value"] < 1e-6).all() and tests["of_shares"].all()
    assert np.sign(tests["marginal_effect"]).tolist() == [-1] + [1] * 29
    assert (tests["presence_lower"][15:] > 0).all()
    plots.write_report(tmp_path, model)
    assert "times as high in ill as in healthy" in visit(tmp_path).text("body")


def test_a_skewed_outcome_has_its_effects_per_its_own_sd():
    random = np.random.default_rng(1)
    outcome, logs = random.lognormal(0, 0.8, 1500), random.normal(0, 0.7, (1500, 40))
    logs[:, 0] += np.log(2) * outcome / outcome.std() - 3
    model = RobustLogContrastCV("non-robust", folds=3).fit(sequenced(random, logs, 10**6), outcome).to_model()
    assert np.exp(model.features[["marginal_effect", "abundance_effect"]].iloc[0]).tolist() == pytest.approx(
        [2, 2], abs=0.08
    )
    assert f"per SD ({outcome.std():.2f}) of" in taxa.own_units(model)


def test_survival_has_hazard_ratios_per_doubling_and_for_being_detected():
    random = np.random.default_rng(2)
    logs, carried = random.normal(0, 1, (700, 30)), random.random(700) < 0.4
    times = random.exponential(1.5 ** -(logs[:, 0] / np.log(2)) / 3**carried)
    logs[~carried, 1] = -np.inf
    records = pd.DataFrame({"time": np.minimum(times, 2), "event": times < 2})
    model = RobustLogContrastCox(folds=3).fit(sequenced(random, logs), records).to_model()
    tests = taxa.results(model, None)
    # Each taxon's model leaves out the other, which draws its ratio a little towards 1.
    assert 1.33 < tests.loc["t0", "fold"] < 1.55 and 2 < tests.loc["t1", "presence"] < 3.3
    assert tests.loc["t1", "abundance_low"] < 1 < tests.loc["t1", "abundance_high"]
    assert taxa.own_units(model) == "Hazard ratio, per doubling"


def test_a_sign_that_a_covariate_turns_is_told():
    random = np.random.default_rng(3)
    logs, age = random.normal(0, 1, (200, 20)), random.normal(size=(200, 1))
    outcome = age[:, 0] + random.normal(0, 0.6, 200)
    logs[:, 4] += 2.5 * age[:, 0] - outcome
    table, estimator = sequenced(random, logs), RobustLogContrastCV(folds=3)
    assert not of_kind(estimator.fit(table, outcome).notices_, "direction-reversed")
    (notice,) = of_kind(estimator.fit(table, outcome, age).notices_, "direction-reversed")
    assert notice.endswith(": t4.") and estimator.marginal_effects_[4] < 0


def test_every_taxon_has_its_effect_in_each_cohort_and_a_missing_one_is_said():
    random, case, cohorts = np.random.default_rng(4), np.arange(360) % 2, np.repeat(list("abc"), 120)
    logs = random.normal(0, 0.5, (360, 30))
    logs[:, 0] -= case * np.repeat([2, 1, 0.5], 120)
    logs[:, 1] += np.where(cohorts == "c", -np.inf, case)
    model = (
        RobustLogContrastClassifier(folds=3).fit(sequenced(random, logs), case, cohorts=cohorts).to_model()
    )
    varied, lacking = model.features.loc["t0"], model.features.loc["t1"]
    assert [varied[f"effect: {name}"] for name in "abc"] == pytest.approx([-2, -1, -0.5], abs=0.25)
    assert varied["i_squared"] > 0.9 and varied["heterogeneity_p_value"] < 1e-9
    assert np.isnan(lacking["effect: c"]) and lacking["pooled_effect"] == pytest.approx(1, abs=0.2)
    assert model.features["pooled_effect"].notna().all()
    assert shown(comparisons.level_table(model, "cohort"), "ratio: c", "t1") == "not detected"
    assert model.comparisons.query("question == 'differs' and named")["feature"].tolist() == ["t0"]


def test_several_classes_share_one_false_discovery_rate():
    random, kinds = np.random.default_rng(5), np.arange(90) % 3
    logs = random.normal(0, 1, (90, 20))
    logs[:, :3] += 2 * (kinds == 1)[:, None]
    model = RobustLogContrastClassifier(folds=3).fit(sequenced(random, logs), kinds).to_model()
    pairs = model.comparisons.query("question == 'effect'")
    assert (
        pairs["q_value"].tolist() == pytest.approx(q_values(pairs["p_value"].to_numpy())) and len(pairs) == 60
    )
    assert model.features["marginal_q_value: 2 vs 0"].tolist() == pairs["q_value"][20:40].tolist()


@pytest.mark.parametrize(
    ("design", "figures"),
    [("classes", {"pairs"}), ("by", {"levels-1"}), ("visits", {"course", "levels-1"})],
)
def test_each_design_gets_its_figures_and_their_tables_hold_the_effects(
    visit, tmp_path, checked_charts, design, figures
):
    random, rows = np.random.default_rng(7), np.arange(120)
    given = {
        "classes": {"y": np.resize(["=a", "b", "c"], 120)},
        "by": {"y": rows % 2, "by": rows // 60},
        "visits": {"y": rows // 3 % 2, "groups": rows // 3, "baseline": rows % 3 == 0, "visits": rows % 3},
    }[design]
    model = (
        RobustLogContrastClassifier(folds=3)
        .fit(sequenced(random, random.normal(size=(120, 8))), **given)
        .to_model()
    )
    plots.write_report(tmp_path, model)
    page = visit(tmp_path)
    for name in figures:
        question = {"pairs": "effect", "course": "change", "levels-1": "within"}[name]
        effects = model.comparisons["effect"][model.comparisons["question"] == question]
        assert "t0" in page.text(f"#{name}-table")
        assert all(ratio(np.exp(each)) in page.text(f"#{name}-table") for each in effects)
        assert "t" in page.text(f"#{name}-chart .plot") and "could not" not in page.text(f"#{name}-chart")
    assert page.faults() == []
    assert "\t=" not in (tmp_path / "comparisons.tsv").read_text()


def test_a_screen_says_which_way_each_taxon_goes_on_its_own(visit, tmp_path):
    random = np.random.default_rng(6)
    logs = random.normal(0, 1, (150, 20))
    logs[:, 1] = logs[:, 0] + random.normal(0, 0.5, 150)
    logs[:, 2] = logs[:, 0] + random.normal(0, 0.5, 150)
    # t1 rises with the outcome, but lowers it once t0 is known; t2 only goes with t0.
    outcome = 3 * logs[:, 0] - logs[:, 1] - 2 * logs[:, 3] + random.normal(0, 0.3, 150)
    found = screen(sequenced(random, logs), pd.DataFrame({"y": outcome}), transform="none", permutations=99)
    effects = found.effects.set_index("feature").loc[["t0", "t1", "t2", "t3"]]
    assert np.sign(effects["marginal_effect"]).tolist() == [1, 1, 1, -1]
    assert (effects["marginal_q_value"] < 1e-4).all() and effects.loc["t1", "upper"] < 0
    plots.write_screen_report(tmp_path, found)
    assert "t1 († up on its own)" in visit(tmp_path).text("#chosen-features")
