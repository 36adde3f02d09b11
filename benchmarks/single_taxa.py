"""Each taxon on its own: directions, well-known findings, level, power, intervals and replication."""

import argparse

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu, spearmanr

from benchmarks.designs import SPIKED_FORMS, SPIKED_TABLES, SUBJECTS, patchy, spiked, spiked_design
from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.studies import data_file, with_metadata
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV
from q2_robregcc.evaluation.taxa.answers import all_answers
from q2_robregcc.evaluation.taxa.model import SingleTaxa
from q2_robregcc.evaluation.taxa.parts import parts
from q2_robregcc.families.base import read_request
from q2_robregcc.notices import of_kind
from q2_robregcc.records.layouts import class_names
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.taxa import named_rows, sides_of
from q2_robregcc.stats.intervals import q_values
from q2_robregcc.study.filtering import filter_table
from q2_robregcc.study.request import Request

TWO_CLASSES = {
    "crohn": "diagnosis",
    "rectum": "diagnosis",
    "cirrhosis": "diagnosis",
    "tumour": "tissue",
    "crc": "study_condition",
    "ibd-cohorts": "ibd",
    "diet-swap": "diet",
}

# Study, outcome, and design. An outcome of "column=a|b" keeps those two. The spills' studies have none.
STUDIES = [
    ("hct", "day", {}),
    ("ecam", "month", {}),
    ("body-sites", "env_package=human-oral|human-skin", {}),
    ("hct", "day", {"groups": "subject"}),
    ("ecam", "month", {"groups": "studyid"}),
    ("body-sites", "env_package", {}),
    ("scd14", "sCD14", {}),
    ("combo", "bmi", {}),
    ("soils88", "ph", {}),
    ("crohn", "diagnosis", {}),
    ("rectum", "diagnosis", {}),
    ("cirrhosis", "diagnosis", {}),
    ("hmp2", "diagnosis", {"groups": "participant_id"}),
    ("metabolites-kim", "Study.Group", {}),
    ("metabolites-poyet", "Age", {"groups": "Subject"}),
    ("tumour", "tissue", {"within": "subject"}),
    ("diet-swap", "diet", {"within": "subject"}),
    ("uc-calprotectin", "log_calprotectin", {"within": "subject"}),
    ("crc", "study_condition", {"cohorts": "studyID"}),
    ("ibd-cohorts", "ibd", {"cohorts": "cohort"}),
    ("ibd-cohorts", "diagnosis", {"cohorts": "cohort"}),
    ("icu", "time", {}),
    ("hct", "time", {}),
    ("drido", "time", {"groups": "cage"}),
]


def fitted(name: str, column: str, design: dict[str, str]):
    """The model, the table, and each comparison's outcome as numbers, by its name."""
    (table, metadata), (column, _, kept) = with_metadata(name), column.partition("=")
    metadata = metadata[metadata[column].isin(kept.split("|")) if kept else metadata[column].notna()]
    if column == "time" and "baseline" in metadata:
        metadata = metadata[metadata["baseline"] == "yes"]
    table, outcome = table.loc[metadata.index], metadata[column]
    given = {key.replace("within", "groups"): metadata[each] for key, each in design.items()}
    if column == "time":
        model = RobustLogContrastCox().fit(table, metadata[["time", "event"]], **given).to_model()
        times, events = (model.samples[each].to_numpy() for each in ("time", "event"))
        at_risk = times >= times[:, None]  # The log-rank score: the event, less Nelson and Aalen's hazard.
        scores = events - (events / at_risk.sum(axis=1)) @ at_risk
        return model, table, {model.outcome: pd.Series(scores, model.samples.index)}
    if (numbers := pd.to_numeric(outcome, errors="coerce")).notna().any():
        model = RobustLogContrastCV(within="within" in design).fit(table, numbers, **given).to_model()
        return model, table, {model.outcome: numbers}
    model = RobustLogContrastClassifier(within="within" in design).fit(table, outcome, **given).to_model()
    compared = model.comparisons.query("question == 'effect'")["comparison"].unique()
    sides = {each: dict(zip(sides_of(model, each), (1, 0), strict=True)) for each in compared}
    return model, table, {each: outcome.map(codes) for each, codes in sides.items()}


def directions_in(name: str, column: str, design: dict[str, str]) -> dict:
    """A named taxon is reversed if its share goes the other way at p < 0.001 (Spearman). One whose share has
    p < 1e-8 is overwhelming, and silent if it is not named."""
    model, table, outcomes = fitted(name, column, design)
    shares = table.div(table.sum(axis=1), axis=0).loc[
        model.samples.index, model.features["modelled"].to_numpy()
    ]
    rows = {}
    for comparison, tests in model.comparisons.query("question == 'effect'").groupby("comparison"):
        outcome = outcomes[comparison][shares.index].dropna()
        ways, p_values = np.array(
            [spearmanr(each, outcome) for each in shares.loc[outcome.index].T.to_numpy()]
        ).T
        named = tests["named"]
        rows[name, comparison, " ".join(design)] = {
            "named": named.sum(),
            "reversed": (named & (tests["effect"] * ways < 0) & (p_values < 1e-3)).sum(),
            "passing, not named": ((tests["q_value"] <= RATE) & ~named).sum(),
            "overwhelming": (p_values < 1e-8).sum(),
            "silent": (~named & (p_values < 1e-8)).sum(),
            "of shares": (tests["measure"] == "share").all(),
            "warned": bool(of_kind(model.notices, "community-shift")),
            "either group": bool(of_kind(model.notices, "either-group")),
        }
    return rows


def single_taxa(table: pd.DataFrame, y, groups=None, within: bool = False, **design) -> SingleTaxa:
    """A classifier's taxa, without the fit, on which their tests do not depend."""
    estimator = RobustLogContrastClassifier(within=within)
    settings = estimator._family.settings.read(estimator.get_params())
    study = read_request(estimator._family, Request(table, y, subjects=groups, **design), settings)
    kept = filter_table(study, pseudocount=None, min_prevalence=settings.min_prevalence)
    return SingleTaxa.of(study, kept.columns)


def findings_named(name: str, known: pd.DataFrame) -> pd.DataFrame:
    """By either test, in the known direction. The list is model-labelled, from memory of the papers."""
    (table, metadata), first = with_metadata(name), known.iloc[0]
    outcome, paired = metadata[first["outcome"]], first["design"] == "pairs"
    design = {"groups": metadata["subject"]} if paired else {}
    design |= {"cohorts": metadata["studyID"]} if first["design"] == "cohorts" else {}
    if first["class"]:
        model = RobustLogContrastClassifier(within=paired).fit(table, outcome, **design)
        sign = 1 if class_names(model.to_model())[1] == first["class"] else -1
    else:
        model, sign = RobustLogContrastCV(within=paired).fit(table, outcome, **design), 1
    tests, rows = model.to_model().features, {}
    named = named_rows(model.to_model(), "effect")["feature"]
    for row in known.itertuples():
        own, way = tests[tests.index.str.contains(row.taxon)], sign * (1 if row.direction == "up" else -1)
        rows[name, row.taxon] = {
            "on its own": (own.index.isin(named) & (way * own["marginal_effect"] > 0)).any(),
            "beside the others": ((own["q_value"] <= RATE) & (way * own["debiased"] > 0)).any(),
        }
    return pd.DataFrame(rows).T


def judged(answers: list, true: list[np.ndarray]) -> dict:
    """A family of answers against the truth, which is an array per answer: the log fold change, or 0."""
    named = np.array([each.named for each in answers])
    effect, lower, upper = np.stack([each.estimates for each in answers], axis=1)
    truth = np.array(true)
    planted = truth != 0
    measured = planted & np.isfinite(effect)
    return {
        "false share": (named & ~planted).sum() / max(named.sum(), 1),
        "power": named[planted].mean() if planted.any() else np.nan,
        "covered": ((lower <= truth) & (truth <= upper))[measured].mean() if measured.any() else np.nan,
    }


def growth(taxa: SingleTaxa, grown: list[str], fold: float) -> np.ndarray:
    return np.log(fold) * np.isin(np.array(taxa.study.feature_ids)[taxa.columns], grown)


def spiked_result(table: str, form: str, fold: int, smaller: int, seed: int) -> dict:
    counts, groups, grown = spiked(table, form, seed, fold=fold, smaller=smaller)
    taxa = single_taxa(counts, groups)
    cell = {
        "table": table,
        "form": f"grown ×{fold}" if grown else form,
        "classes": f"{120 - smaller}:{smaller}",
    }
    return cell | judged(all_answers(taxa), [growth(taxa, grown, fold)])


def design_results(table: str, design: str, fold: int, seed: int) -> list[dict]:
    counts, given, grown = spiked_design(table, design, fold, seed)
    taxa = single_taxa(counts, within=design == "pairs", **given)
    true = growth(taxa, grown, fold)
    grows = {
        ("classes", "effect"): lambda each: each.pair[1] == 2,
        ("classes", "any-class"): lambda each: True,
        ("by", "differs"): lambda each: True,
        ("pairs", "effect"): lambda each: True,
        ("visits", "within"): lambda each: each.level == "2",
        ("visits", "differs"): lambda each: True,
        ("visits", "change"): lambda each: (each.level, each.visit) == ("1", "2"),
    }
    answers = all_answers(taxa)
    results = []
    for (own, question), is_planted in grows.items():
        if own == design:
            family = [each for each in answers if each.question == question]
            cell = {"design": design, "question": question, "fold": fold}
            results.append(cell | judged(family, [true * is_planted(each) for each in family]))
    return results


def patchy_result(table: str, zeros: str, seed: int) -> dict:
    counts, groups, taxon = patchy(table, zeros, seed)
    taxa = single_taxa(counts, groups)
    (answer,) = all_answers(taxa)
    true = growth(taxa, [taxon], 4)
    *_, effect, lower, upper = parts(taxa, answer.pair, answer.found)[:, true.argmax()]
    return {
        "zeros": zeros,
        "effect covered": judged([answer], [true])["covered"],
        "abundance given": np.isfinite(effect),
        "abundance covered": float(lower <= np.log(4) <= upper) if np.isfinite(effect) else np.nan,
    }


def halves(name: str, seed: int) -> dict:
    """Named and replicated taxa, by our test and by Wilcoxon's, as a mean over the two halves."""
    table, metadata = with_metadata(name)
    outcome = metadata[TWO_CLASSES[name]].dropna()
    shuffled = outcome.sample(frac=1, random_state=seed)
    first = shuffled.groupby(shuffled).cumcount() % 2 == 0
    tests: dict[str, list] = {"ours": [], "Wilcoxon": []}
    for half in (shuffled[first], shuffled[~first]):
        taxa = single_taxa(table.loc[half.index], half)
        (own,) = all_answers(taxa)
        tests["ours"].append(
            pd.DataFrame({"way": own.estimates[0], "p": own.p_value, "named": own.named}, taxa.columns)
        )
        counts = table.loc[list(taxa.study.sample_ids)].to_numpy(float)
        shares = (counts / counts.sum(axis=1, keepdims=True))[:, taxa.columns]
        cases, controls = (shares[taxa.study.outcome.values == code] for code in (1, 0))
        statistic, p_value = mannwhitneyu(cases, controls, method="asymptotic")
        way = statistic - len(cases) * len(controls) / 2
        tests["Wilcoxon"].append(
            pd.DataFrame({"way": way, "p": p_value, "named": q_values(p_value) <= RATE}, taxa.columns)
        )
    found = {}
    for test, both in tests.items():
        named = [(one[one["named"]], other) for one, other in (both, both[::-1])]
        again = [(one["way"] * other["way"][other["p"] <= 0.05] > 0).sum() for one, other in named]
        found |= {
            (test, "named"): sum(len(one) for one, _ in named) / 2,
            (test, "replicated"): sum(again) / 2,
        }
    return found


def directions(given: argparse.Namespace) -> None:
    rows = {key: row for each in in_parallel(directions_in, STUDIES, given.jobs) for key, row in each.items()}
    show(
        "Targets: none reversed; in the first three, at most 5% of the overwhelming silent",
        pd.DataFrame(rows).T,
    )


def findings(given: argparse.Namespace) -> None:
    known = pd.read_csv(data_file("findings.tsv"), sep="\t", keep_default_na=False)
    named = pd.concat(in_parallel(findings_named, known.groupby("study", sort=False), given.jobs))
    show(f"Well-known findings: {named['on its own'].sum()} of {len(named)} named (≥ 16)", named)


def replicated(function, cells: list[tuple], given: argparse.Namespace) -> list:
    tasks = [
        (*cell, seed_of(given.seed, place, k))
        for place, cell in enumerate(cells)
        for k in range(given.replicates)
    ]
    return in_parallel(function, tasks, given.jobs)


def spikes(given: argparse.Namespace) -> None:
    forms = [*((form, 4) for form in SPIKED_FORMS), ("grown", 16)]
    cells = [(table, *form, smaller) for smaller in (60, 24) for form in forms for table in SPIKED_TABLES]
    results = pd.DataFrame(replicated(spiked_result, cells, given)).drop(columns="table")
    title = "Spiked tables. Targets, but for ×16: false share ≤ 0.12; covered 0.92 to 0.98"
    show(title, results.groupby(["classes", "form"]).mean(), 3)


def designs(given: argparse.Namespace) -> None:
    tables = {
        "classes": SPIKED_TABLES,
        "by": SPIKED_TABLES,
        "pairs": [*SUBJECTS] * 2,
        "visits": [*SUBJECTS] * 2,
    }
    cells = [(table, design, fold) for design, own in tables.items() for table in own for fold in (1, 4)]
    results = pd.DataFrame([row for rows in replicated(design_results, cells, given) for row in rows])
    title = "Other designs. Targets: false share ≤ 0.12; covered 0.92 to 0.98"
    show(title, results.groupby(["design", "question", "fold"]).mean(), 3)


def sizes(given: argparse.Namespace) -> None:
    cells = [(table, zeros) for table in SPIKED_TABLES for zeros in ("random", "reads")]
    means = pd.DataFrame(replicated(patchy_result, cells, given)).groupby("zeros").mean()
    show("A true ×4, with a third zeros (target: covered ≥ 0.92, where it is given)", means)


def replication(given: argparse.Namespace) -> None:
    splits = given.replicates // 10
    tasks = [(name, seed_of(given.seed, number)) for name in TWO_CLASSES for number in range(splits)]
    counts = pd.DataFrame(in_parallel(halves, tasks, given.jobs), [name for name, _ in tasks])
    counts = counts.set_axis(pd.MultiIndex.from_tuples(counts.columns), axis=1).groupby(level=0).mean()
    counts.loc["all"] = counts.sum()
    show(
        f"Taxa named in one half, over {splits} splits. Target: as many replicate as with Wilcoxon's test",
        counts,
        1,
    )
    shares = counts.loc["all"].unstack()
    show("The replicated share. Target: within 0.04", shares["replicated"] / shares["named"], 3)


if __name__ == "__main__":
    parts_of(__doc__, 100, directions, findings, spikes, designs, sizes, replication)
