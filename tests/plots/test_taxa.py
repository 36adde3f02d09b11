"""Which taxa lead, how they are shown, and a signature's formula."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import recall_score

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV, plots
from q2_robregcc.plots.classes import curves, summaries
from q2_robregcc.plots.frame import taxa
from q2_robregcc.plots.frame.taxa_chart import taxa_chart
from q2_robregcc.records.layouts import class_shares
from q2_robregcc.records.performance import ClassArea
from q2_robregcc.records.summaries import taxa_line
from q2_robregcc.records.taxa import ranked, with_clean_labels
from q2_robregcc.records.verdict import Check, Gain
from q2_robregcc.stats.measures import Estimate

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")


@pytest.fixture(scope="module")
def planted(model):
    """01 is small and clear; 02 large, and flips; 03 passes only beside the others; 04 is huge, and fails."""
    features = model.features.assign(q_value=0.9, marginal_q_value=0.9)
    columns = ["marginal_effect", "marginal_q_value", "debiased", "q_value"]
    features.loc[features.index[:4], columns] = [
        [0.2, 1e-9, -1, 0.5],
        [-0.9, 0.09, 1, 0.01],
        [-0.1, 0.5, 3, 0.01],
        [5, 0.11, 5, 0.11],
    ]
    own = {name: features[f"marginal_{name}"].to_numpy() for name in ("effect", "q_value")}
    comparisons = model.comparisons.assign(**own, named=own["q_value"] <= 0.1, reason="")
    return replace(model, features=features, comparisons=comparisons)


def test_the_largest_effects_that_pass_lead(planted):
    assert ranked(planted).query("alone")["rises"].to_dict() == {"feature02": False, "feature01": True}
    assert ranked(planted).index[0] == "feature02"
    finding = taxa.finding(planted, None)
    assert finding.headline.startswith("2 of 24 features go")
    assert finding.sentences[1].endswith("It is passed by feature02 and feature03.")
    assert finding.sentences[2].startswith("The sign flips for feature02 (†)")


def test_what_does_not_pass_is_grey(planted):
    marks = [row for row in taxa_chart(planted, None).datasets["taxa"] if row["q"]]
    assert [row["id"] for row in marks if not row["grey"]] == [f"feature0{each}" for each in (2, 1, 2, 3)]


def test_a_confounded_study_has_no_finding(planted, assessment):
    check = Check("depth", None, None, Gain(0.0, -0.1, 0.1, -0.1))
    confounded = replace(assessment, checks=(check,))
    assert "feature02" in taxa_line(planted, assessment)
    assert "feature02" not in taxa_line(planted, confounded)
    assert taxa.sides(planted, confounded, 4) == {}
    assert all(row["grey"] for row in taxa_chart(planted, confounded).datasets["taxa"] if row["q"])


def test_the_table_has_the_raw_shares_by_outcome(study, model):
    columns = {column["key"]: column["values"] for column in taxa.table(model, None)}
    shares = study.table.div(study.table.sum(axis=1), axis=0)[columns["feature-id"][:12]]
    order = study.truth["outcome"].sort_values().index
    assert columns[f"mean_share: Low {model.outcome}"][:12] == pytest.approx(
        list(shares.loc[order[:27]].mean()), 1e-4
    )
    assert columns[f"mean_share: High {model.outcome}"][:12] == pytest.approx(
        list(shares.loc[order[-27:]].mean()), 1e-4
    )


def test_the_released_charts_of_coefficients_hold_them(model):
    bars = plots.coefficient_chart(model).to_dict()["datasets"]["coefficients"]
    selected = model.features["coefficient"].loc[lambda each: each != 0]
    assert {bar["id"]: bar["coefficient"] for bar in bars} == pytest.approx(selected.to_dict())
    marks = plots.forest_chart(model).to_dict()["datasets"]["forest"]
    assert {row["id"] for row in marks if not row["grey"]} == set(
        model.features.query("q_value <= 0.1").index
    )


def test_labels_lose_their_rank_codes_but_stay_unique():
    labels = {
        "Rikenellaceae_g (family)": "Rikenellaceae (family)",
        "o_Clostridiales_g_unclassified": "Clostridiales (order)",
        "g_Prevotella": "Prevotella",
        "Clostridium_A": "Clostridium_A",
        "g_Dorea": "g_Dorea",
        "Dorea": "Dorea",
    }
    assert list(with_clean_labels(pd.DataFrame({"label": list(labels)}))["label"]) == list(labels.values())


def test_a_plain_table_gives_the_curve_and_its_point_at_the_class_share():
    random = np.random.default_rng(0)
    chance = random.beta(1, 3, 200)
    ill = random.random(200) < chance
    samples = pd.DataFrame({"observed": np.where(ill, "ill", "well"), "probability_ill": chance})
    samples["probability_well"] = 1 - chance
    samples["unit"] = np.arange(ill.size)
    expected = recall_score(ill, chance > ill.mean(), average=None)
    shares = class_shares(samples["observed"].value_counts().to_dict(), ["well", "ill"])
    assert summaries.recalls(samples, ["well", "ill"], shares) == pytest.approx(expected)
    area = ClassArea("ill", Estimate(0.75, 0.7, 0.8))
    spec = curves.probability_charts(samples, {"well": "blue", "ill": "red"}, [area], shares)["roc"].to_json()
    assert "AUC 0.75 (0.70 to 0.80)" in spec and f"Cut-off {ill.mean():.3f}" in spec


def work_the_sheet(folder, model, table, covariates, starts=None):
    """Fill in the columns as the page says, and evaluate the text of its formulas."""
    plots.write_report(folder, model)
    page = (folder / "index.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', page, re.DOTALL)[1])
    listed = {column["key"]: column["values"] for column in data["tables"]["signature"]}
    cells = {
        letter: table[feature] for letter, feature in zip(listed["column"], listed["feature-id"], strict=True)
    }
    means = {}
    for letter, what in re.findall(r'data-input="(\w+)">.*?<td colspan="2">(.*?)</td>', page):
        if "training table" in what:
            assert f" {table.shape[1]} " in what
            cells[letter] = ((table == 0) if what.startswith("How many") else table).sum(axis=1)
        elif "baseline samples" in what:
            means[letter] = re.search(r"column (\w+)", what)[1]
        else:
            cells[letter] = covariates[what.partition(":")[0]]
    functions = {"MIN": np.minimum, "MAX": np.maximum}
    functions |= {"LN": np.log, "EXP": np.exp, "IF": np.where, "EXACT": lambda cell, text: cell == text}
    for letter, formula in re.findall(r'data-formula="(\w+)">=(.*?)</code>', page):
        named = {f"{name}2": np.asarray(values) for name, values in cells.items()}
        with np.errstate(divide="ignore"):  # A spreadsheet works only the branch that it takes.
            cells[letter] = eval(html.unescape(formula), functions | named)
        cells |= {own: cells[letter][starts] for own, source in means.items() if source == letter}
    return list(cells.values())


@pytest.fixture(scope="module")
def raw():
    random = np.random.default_rng(0)
    counts = (
        pd.DataFrame(random.poisson(random.lognormal(1.5, 1.3, (90, 12)))).add_prefix("f").rename(index=str)
    )
    covariates = pd.DataFrame({"age": random.normal(size=90), "diet": ["a", "b", "c"] * 30}, counts.index)
    signal = np.log(counts + 0.5) @ np.r_[2, -1, -1, 1, -1, np.zeros(7)] + covariates["age"]
    return counts, covariates, (signal + random.normal(0, 0.5, 90)).rename("y")


@pytest.mark.parametrize("case", ["counts", "no zeros", "curves", "relative and free", "log at a rank"])
@pytest.mark.parametrize("pseudocount", [None, 0.05])
def test_the_formula_gives_the_predictions(tmp_path, raw, case, pseudocount):
    table, covariates, outcome = raw
    settings, summed = {}, table
    if case == "relative and free":
        table = summed = 100 * table.div(table.sum(axis=1), axis=0)
        settings = {"subcompositions": [None, *["a"] * 11]}
    elif case == "curves":
        settings = {"shape": "curves"}
    elif case == "log at a rank":
        genera = [f"k__B;p__P;c__C;o__O;f__F;g__G{min(place, 9)}" for place in range(12)]
        settings = {"rank": "genus", "taxonomy": dict(zip(table, genera, strict=True)), "log_outcome": True}
        summed, outcome = table.T.groupby(np.array(genera)).sum().T, np.exp(outcome / 3)
    fitted = RobustLogContrastCV(folds=3, max_features=4, pseudocount=pseudocount, **settings).fit(
        table + (case == "no zeros"), outcome, covariates=covariates
    )
    assert case == "curves" or (abs(fitted.coef_.sum()) > 0.1) == (case == "relative and free")
    worked = work_the_sheet(tmp_path, fitted.to_model(), summed, covariates)[-1]
    assert worked == pytest.approx(fitted.predict(table, covariates=covariates), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("classes", [2, 3])
def test_the_formula_gives_the_probabilities(tmp_path, raw, classes):
    table, covariates, outcome = raw
    labels = pd.qcut(outcome, classes, list("xyz"[:classes])).astype(str)
    fitted = RobustLogContrastClassifier(folds=3, max_features=3).fit(table, labels, covariates=covariates)
    worked = np.array(work_the_sheet(tmp_path, fitted.to_model(), table, covariates)[1 - classes :]).T
    assert worked == pytest.approx(fitted.predict_proba(table, covariates=covariates)[:, 1:], abs=1e-7)


def test_the_formula_measures_each_sample_against_its_baseline(tmp_path, raw):
    table, _, outcome = raw
    rows, change = np.arange(90), outcome.diff().bfill()
    design = {"groups": rows // 2, "baseline": rows % 2 == 0}
    fitted = RobustLogContrastCV(folds=3, max_features=3).fit(table, change, **design)
    worked = work_the_sheet(tmp_path, fitted.to_model(), table, None, starts=rows // 2 * 2)[-1]
    assert np.ptp(worked) > 1 and worked[1::2] == pytest.approx(
        fitted.predict(table, **design)[1::2], abs=1e-7
    )


@pytest.mark.parametrize(
    "endings", [["relapse"], ["relapse", "death", "relapse", "alive"]], ids=["alone", "competing"]
)
def test_the_formula_gives_the_survival(tmp_path, raw, endings):
    table, covariates, outcome = raw
    records = pd.DataFrame({"time": np.exp(-outcome), "event": np.resize(endings, 90)})
    fitted = RobustLogContrastCox(folds=3, max_features=3, event_value="relapse").fit(
        table, records, covariates
    )
    expected = fitted.predict_survival(table, fitted.to_model().horizons[0], covariates)[:, 0]
    assert work_the_sheet(tmp_path, fitted.to_model(), table, covariates)[-1] == pytest.approx(
        expected, abs=1e-7
    )


def test_a_signature_without_features_is_a_constant(visit, tmp_path, empty_model):
    plots.write_report(tmp_path, replace(empty_model, settings=empty_model.settings | {"max_features": 3}))
    formula = visit(tmp_path).text("[data-formula=B]")
    assert float(formula.removeprefix("=")) == pytest.approx(empty_model.intercept)
