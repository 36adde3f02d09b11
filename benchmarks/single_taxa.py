"""Each taxon on its own: its directions, the well-known findings, its level, power, sizes and cost."""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from benchmarks.designs import SPIKED_FORMS, SPIKED_TABLES, patchy, spiked
from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.studies import data_file, real_study, with_metadata
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV
from q2_robregcc.evaluation.taxa import SingleTaxa, with_single_taxa
from q2_robregcc.notices import of_kind
from q2_robregcc.records.layouts import class_names
from q2_robregcc.records.screening import RATE
from q2_robregcc.study.request import Request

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
    """The model, the table, and each comparison's outcome as numbers, by the ending of its columns."""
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
        return model, table, {"": pd.Series(scores, model.samples.index)}
    if (numbers := pd.to_numeric(outcome, errors="coerce")).notna().any():
        model = RobustLogContrastCV(within="within" in design).fit(table, numbers, **given).to_model()
        return model, table, {"": numbers}
    model = RobustLogContrastClassifier(within="within" in design).fit(table, outcome, **given).to_model()
    first, *others = class_names(model)
    endings = [f": {each} vs {first}" for each in others] if others[1:] else [""]
    return (
        model,
        table,
        {end: outcome.map({first: 0, each: 1}) for end, each in zip(endings, others, strict=True)},
    )


def directions_in(name: str, column: str, design: dict[str, str]) -> dict:
    """A named taxon is reversed if its share goes the other way at p < 0.001 (Spearman). One whose share has
    p < 1e-8 is overwhelming, and silent if it is not named."""
    model, table, outcomes = fitted(name, column, design)
    tests, rows = model.features[model.features["modelled"]], {}
    shares = table.div(table.sum(axis=1), axis=0).loc[
        model.samples.index, model.features["modelled"].to_numpy()
    ]
    for ending, outcome in outcomes.items():
        outcome = outcome[shares.index].dropna()
        ways, p_values = np.array(
            [spearmanr(each, outcome) for each in shares.loc[outcome.index].T.to_numpy()]
        ).T
        named = tests[f"marginal_q_value{ending}"] <= RATE
        rows[f"{name}, {column.partition('=')[0]}{ending}", " ".join(design)] = {
            "named": named.sum(),
            "reversed": (named & (tests[f"marginal_effect{ending}"] * ways < 0) & (p_values < 1e-3)).sum(),
            "overwhelming": (p_values < 1e-8).sum(),
            "silent": (~named & (p_values < 1e-8)).sum(),
            "of shares": bool(tests[f"of_shares{ending}"].max()),
            "warned": warned(model),
            "told of a reversal": bool(of_kind(model.notices, "direction-reversed")),
        }
    return rows


def warned(model) -> bool:
    return bool(of_kind(model.notices, "community-shift"))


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
    for row in known.itertuples():
        own, way = tests[tests.index.str.contains(row.taxon)], sign * (1 if row.direction == "up" else -1)
        rows[name, row.taxon] = {
            "on its own": ((own["marginal_q_value"] <= RATE) & (way * own["marginal_effect"] > 0)).any(),
            "beside the others": ((own["q_value"] <= RATE) & (way * own["debiased"] > 0)).any(),
        }
    return pd.DataFrame(rows).T


def spiked_result(table: str, form: str, fold: int, seed: int) -> dict:
    counts, groups, grown = spiked(table, form, seed, fold=fold)
    model = RobustLogContrastClassifier().fit(counts, groups)
    named = set(counts.columns[model.marginal_qvalues_ <= RATE])
    return {
        "table": table,
        "form": f"grown ×{fold}" if grown else form,
        "false share": len(named - set(grown)) / max(len(named), 1),
        "power": len(named & set(grown)) / len(grown) if grown else np.nan,
        "warned": warned(model.to_model()),
    }


def patchy_result(table: str, zeros: str, seed: int) -> dict:
    counts, groups, taxon = patchy(table, zeros, seed)
    row = RobustLogContrastClassifier().fit(counts, groups).to_model().features.loc[taxon]
    covered = row["abundance_lower"] <= np.log(4) <= row["abundance_upper"]
    return {
        "zeros": zeros,
        "covered": covered,
        "where detected": row["abundance_effect"],
        "as one": row["marginal_effect"],
    }


def share_of_a_fit(estimator, table: pd.DataFrame, outcome) -> float:
    family, settings = estimator._family, estimator._family.settings.read(estimator.get_params())
    study = family.read(Request(table, outcome), settings)
    fit, times = family.fit(study, settings), []
    model = family.record(study, fit, settings.stored(estimator.get_params()))
    for _ in range(5):
        start = time.process_time()
        estimator.fit(table, outcome)
        middle = time.process_time()
        with_single_taxa(model, SingleTaxa.of(study, fit), fit)
        times.append((middle - start, time.process_time() - middle))
    whole, part = np.median(times, axis=0)
    return part / (whole - part)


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


def replicated(function, cells: list[tuple], given: argparse.Namespace) -> pd.DataFrame:
    tasks = [
        (*cell, seed_of(given.seed, place, k))
        for place, cell in enumerate(cells)
        for k in range(given.replicates)
    ]
    return pd.DataFrame(in_parallel(function, tasks, given.jobs))


def spikes(given: argparse.Namespace) -> None:
    cells = [(table, form, 4) for table in SPIKED_TABLES for form in SPIKED_FORMS]
    results = replicated(spiked_result, cells + [(table, "grown", 16) for table in SPIKED_TABLES], given)
    show("Spiked tables", results.groupby(["form", "table"]).mean())
    means = results.drop(columns="table").groupby("form").mean()
    show("Targets: false share ≤ 0.12, or 0.15 at ×4; power ≥ 0.3", means, 3)
    misled = results[(results["form"] == "grown ×16") & (results["false share"] > 0.15)]
    print(f"At ×16, {misled['warned'].mean():.0%} of the {len(misled)} studies above 0.15 are warned (≥ 80%)")


def sizes(given: argparse.Namespace) -> None:
    cells = [(table, zeros) for table in SPIKED_TABLES for zeros in ("random", "reads")]
    means = replicated(patchy_result, cells, given).groupby("zeros").mean()
    means[["where detected", "as one"]] = np.exp(means[["where detected", "as one"]])
    show("A true ×4, with a third zeros (target for random ones: covered ≥ 0.88)", means)


def peers(given: argparse.Namespace) -> None:
    from statsmodels.duration.hazard_regression import PHReg
    from statsmodels.stats.meta_analysis import combine_effects

    gaps = {}
    for study in [each for each in STUDIES if "cohorts" in each[2]][:2]:
        tests = fitted(*study)[0].features.dropna(subset="pooled_effect")
        effects, errors = (tests.filter(regex=f"^{key}: ").to_numpy() for key in ("effect", "standard_error"))
        theirs = []
        for effect, error in zip(effects, errors, strict=True):
            pooled = combine_effects(effect[np.isfinite(effect)], error[np.isfinite(effect)] ** 2, "dl")
            mean = (
                pooled.mean_effect_re if pooled.tau2 > 0 else pooled.mean_effect_fe
            )  # It lets τ² go below 0.
            theirs.append((mean, max(pooled.i2, 0), pooled.test_homogeneity().pvalue))
        for name, gap in (
            tests[["pooled_effect", "i_squared", "heterogeneity_p_value"]] - np.array(theirs)
        ).items():
            gaps[study[0], name] = gap.abs().max()
    model, table, _ = fitted("icu", "time", {})
    tests, samples = model.features.query("presence_effect.notna()"), model.samples.query("~outlier")
    table = table.loc[samples.index]
    shares = table.div(table.sum(axis=1), axis=0)
    depth, apart = -np.log(shares[shares > 0].min(axis=1)), []
    for taxon, row in tests.iterrows():
        logs = np.log(shares[taxon].where(shares[taxon] > 0))
        terms = np.c_[logs.notna(), (logs - logs.mean()).fillna(0), depth].astype(float)
        theirs = PHReg(samples["time"], terms, samples["event"], ties="efron").fit()
        apart.append(
            np.abs(row[["presence_effect", "abundance_effect"]] - theirs.params[:2]) / theirs.bse[:2]
        )
    gaps["icu", "log hazard ratios, median, in their errors"] = np.nanmedian(np.array(apart, float))
    show("The largest differences from statsmodels", pd.Series(gaps), 6)


def cost(given: argparse.Namespace) -> None:
    shares = {
        name: share_of_a_fit(RobustLogContrastCV(), *real_study(name)[:2]) for name in ("scd14", "soils88")
    }
    for name in ("crohn", "rectum"):
        table, metadata = with_metadata(name)
        shares[name] = share_of_a_fit(RobustLogContrastClassifier(), table, metadata["diagnosis"])
    show("What the test and its sizes add to a fit's time", pd.Series(shares), 3)


if __name__ == "__main__":
    parts_of(__doc__, 50, directions, findings, spikes, sizes, peers, cost)
