"""Results of earlier format versions → today's. No other code knows them, and no file on disk is changed.

Release 0.1.0 wrote format 1. Later ones wrote 2, or 3 for curves, and each added entries to ``details``.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.records import comparisons as told
from q2_robregcc.records.layouts import BOOLEAN, FLOAT, INTEGER, POOLED, TEXT, floats
from q2_robregcc.records.model import CRITERION, CROSS_VALIDATION, FIXED, Assessment, Model
from q2_robregcc.records.screening import RATE, Screening
from q2_robregcc.stats.intervals import q_values
from q2_robregcc.stats.taxa.effect_sizes import random_effects
from q2_robregcc.stats.taxa.fold_changes import SHARE, TYPICAL

from .codec import Frames, encode

FORMAT_VERSION = 4

Header = dict[str, Any]

# Format 1 did not list its columns. These stand for the files that users have, so they never change.
_ENTRIES_1 = {"step": INTEGER, "id": TEXT, "value": FLOAT}
_COLUMNS_1 = {
    "model.json": {
        "features.tsv": {
            **dict.fromkeys(("feature-id", "label", "lineage", "group"), TEXT),
            "modelled": BOOLEAN,
            **floats("coefficient", "penalized"),
        },
        "samples.tsv": {
            "sample-id": TEXT,
            **floats("observed", "fitted", "residual", "mean_shift"),
            "outlier": BOOLEAN,
            **floats("p_value", "standardized"),
            "high_leverage": BOOLEAN,
            "possible_swap": TEXT,
            "balance": FLOAT,
        },
        "path-steps.tsv": {
            "step": INTEGER,
            **floats("strength", "lambda"),
            "converged": BOOLEAN,
            **floats("cv_error", "cv_se"),
        },
        "path-coefficients.tsv": _ENTRIES_1,
        "path-shifts.tsv": _ENTRIES_1,
    },
    "assessment.json": {
        "features.tsv": {
            "feature-id": TEXT,
            **floats("coefficient", "selection_frequency", "positive_frequency", "negative_frequency"),
            **floats("low", "median", "high"),
        },
        "samples.tsv": {
            "sample-id": TEXT,
            **floats("observed", "prediction", "baseline", "nonrobust", "fold", "outlier_frequency"),
        },
    },
}


# Releases up to 0.3.0 stored only a notice's text. A named group is a count among its values.
_NOTICES = [
    ("zeros-replaced", ROUTINE, r"Replaced (?P<count>[\d,]+) zero"),
    ("shallow-samples", WARNING, r"Left out (?P<count>[\d,]+) very shallow sample"),
    ("samples-left-out", WARNING, r"Left out (?P<count>[\d,]+) samples? (with no|of the table)"),
    ("twins-joined", WARNING, r"Found (?P<count>[\d,]+) sets? of twin samples.* held out together"),
    ("doubtful-samples", ROUTINE, r"The (fit|final coefficients) (also )?leaves? out (?P<count>[\d,]+) samp"),
    ("check", WARNING, r".* the gain of \S+ holds: "),
    ("confounded", WARNING, r".* the gain of \S+ vanishes: "),
    ("inseparable", WARNING, r"The columns? .* that the two cannot be told apart"),
    ("misleading-covariates", WARNING, r"The covariates predict .* worse than knowing nothing"),
    ("too-few-units", WARNING, r"With only \d+ .* no test can rule out chance"),
    (
        "earlier-release",
        ROUTINE,
        r"The feature IDs were read as lineages\.|The table (was read as rel|has values that are not whole)"
        r"|The table has [\d,]+ features? from organelles \([a-z ]+\), with (0\.\d+|[\d.]+e-\d+)% of"
        r"|Left out [\d,]+ (features?|taxon|taxa) (with a zero in every|seen in fewer than)"
        r"|Summed [\d,]+ features? into (?!.*\((9\d|100)% of the reads)|Held-out error chose "
        r"|Taxa that share a name but not|The lineages have no rank prefixes(?!.*Check that)"
        r"|The group '[^']*' takes |Covariate .* is categorical: |Coefficients are log odds of "
        r"|Column .* (came as text and was read as numbers\.$|is the event(?!.*cause-specific))"
        r"|With \d+ \w+, cross-validation used |The fit without a limit has |See the column 'notices' ",
    ),
]


def with_columns(header: Header, header_file: str) -> Header:
    """The header with the family and the list of tables, which are needed before any table is read."""
    if header["format_version"] > 1:
        return header
    return header | {"family": "numeric", "columns": _COLUMNS_1[header_file]}


def migrate(kind: type, header: Header, frames: Frames) -> None:
    """Bring a record's header and tables up to today's format, in place."""
    if header["format_version"] == FORMAT_VERSION:
        return
    details = _plain_numbers(header.get("details", {}))
    header["notices"] = _notices(header["notices"], _plain_numbers(header.get("notice_records")))
    header |= {Path(name).stem: name for name in frames}
    if kind in (Model, Assessment, Screening):
        header["sampling"] = _sampling(header, details, frames)
    if kind in (Model, Assessment):
        _add_settings(header)
    if kind is Model:
        _model(header, details, frames)
        _own_tests(header, frames)
    elif kind is Assessment:
        _assessment(header, details)
        _performance(header, details)
    elif kind is Screening:
        header["constraint"] = details.get("constraint")
        header["table_use"] = details
        for name in ("marginal_effect", "marginal_q_value"):
            frames["effects.tsv"][name] = frames["effects.tsv"].get(name, np.nan)
        frames["effects.tsv"]["named"] = 1.0 * (frames["effects.tsv"]["marginal_q_value"] <= RATE)
    else:
        samples = frames["samples.tsv"]
        owners = samples["source"].map(samples["labelled_as"]).fillna("")
        frames["samples.tsv"] = samples.assign(source_subject=owners, source_copy="", blank=False)


def prediction_notices(folder: Path) -> list[Header]:
    """Those of a folder of predictions, as ``decode`` takes them."""
    texts = (folder / "notices.txt").read_text(encoding="utf-8").splitlines()
    records = folder / "notices.json"
    return _notices(texts, json.loads(records.read_bytes()) if records.exists() else None)


def _plain_numbers(value: Any) -> Any:
    """NaN and infinity were wrapped, as ``{"#number": "nan"}``."""
    return json.loads(json.dumps(value), object_hook=lambda entries: entries.get("#number", entries))


def _notices(texts: list[str], records: list[Header] | None) -> list[Header]:
    if records:
        return [{"text": text, **record} for text, record in zip(texts, records, strict=True)]
    return encode([_recognised(text) for text in texts], {})


def _recognised(text: str) -> Notice:
    for kind, weight, pattern in _NOTICES:
        found = re.match(pattern, text)
        if found:
            counts = {name: int(digits.replace(",", "")) for name, digits in found.groupdict().items()}
            return Notice(kind, text, weight, None, **counts)
    return Notice("earlier-release", text)


def _add_notice(header: Header, kind: str, text: str) -> None:
    header["notices"].append(encode(Notice(kind, text), {}))


def _sampling(header: Header, details: Header, frames: Frames) -> Header:
    """Only a model that compared within subjects kept each sample's."""
    members = frames.pop("table-subjects.tsv", None)
    if members is not None:
        members["unit"] = pd.factorize(members["subject"])[0]
        members["cohort"] = None
        frames["sampling-members.tsv"] = members
    return {
        "subject": header["subject"],
        "cohort": details.get("cohort"),
        "within": header["settings"].get("within", False),
        "baseline": details.get("baseline"),
        "subject_count": details.get("subject_count"),
        "members": None if members is None else "sampling-members.tsv",
    }


def _add_settings(header: Header) -> None:
    """A setting that came later gets the value that describes what was done without it."""
    settings = header["settings"]
    added: Header = {"rank": None, "keep_table": False}
    if header["family"] == "numeric":
        added = {"noise": "normal"} | added
    if "folds" in settings:
        added |= {"max_features": None, "within": False, "shape": "linear"}
    settings |= {name: value for name, value in added.items() if name not in settings}
    given = CRITERION if settings.get("strength") is None else FIXED
    header.setdefault("tuning", CROSS_VALIDATION if "folds" in settings else given)


def _path(prefix: str, marks: Header) -> Header:
    return marks | {name: f"{prefix}-{name}.tsv" for name in ("steps", "coefficients", "shifts")}


def _model(header: Header, details: Header, frames: Frames) -> None:
    kept = ("noise", "rcv_folds", "horizons", "independent_errors", "outcome_sd", "least_likeness")
    for name in (*kept, "covariate_ranges", "compared_ranks"):
        if name in details:
            header[name] = details[name]
    added = [name for name in frames if name.startswith("table-") and not name.startswith("table-refit-")]
    header["tables"] = {Path(name).stem.removeprefix("table-"): name for name in added}
    header["path"] = _path("path", header["path"])
    if "refit_path" in details:
        frames["table-refit-shifts.tsv"] = frames["table-refit-coefficients.tsv"].iloc[:0]
        header["reported"] = details["refit_path"] | {"path": _path("table-refit", details["refit_path"])}
    if "folds" in details:
        header["tuned"] = details
    if "classes" in details:
        header["classes"] = details | {"names": details["classes"]}
    if "signature" in details:
        full = details["signature"]
        header["full_fit"] = full | {"kind": full["full_fit"], "taxa": full["full_taxa"]}
    if header["family"] == "numeric":  # With normal noise, no sample is within its tail.
        frames["samples.tsv"]["unusual"] = frames["samples.tsv"].get("unusual", False)


def _own_tests(header: Header, frames: Frames) -> None:
    """Taxa were tested from 0.2.0, on their own from 0.3.0, and in today's units from 0.4.0."""
    features = frames["features.tsv"]
    kinds = {name.partition(": ")[0] for name in features}
    header["own_hazards"] = header["family"] == "survival" and "of_shares" in kinds
    if "q_value" not in kinds:
        advice = "That is no evidence, and this model was stored without tests: fit it again to get them."
        _add_notice(header, "fit-again", advice)
    elif "marginal_q_value" not in kinds:
        _add_notice(header, "fit-again", "Fit this model again to test each on its own.")
    elif "of_shares" not in kinds:
        advice = "Fit this model again: its release could reverse a direction where most taxa move together."
        _add_notice(header, "fit-again", advice)
    if header["tables"].pop("cohort", None):
        frames["features.tsv"] = features.join(_cohort_columns(frames["table-cohort.tsv"]))
    if "marginal_q_value" in kinds:
        header["comparisons"] = "comparisons.tsv"
        frames["comparisons.tsv"] = _comparisons(header, frames["features.tsv"].query("modelled"))


def _comparisons(header: Header, features: pd.DataFrame) -> pd.DataFrame:
    """From the features' columns, which had each class against the reference alone."""
    reference, *others = header.get("classes", {}).get("names", [None])
    comparisons = [told.versus(name, reference) for name in others] or [header["outcome"]]
    cohorts = [name.removeprefix("prevalence: ") for name in features if name.startswith("prevalence: ")]
    column = header["sampling"]["cohort"]
    parts = []
    for comparison in comparisons:
        ending = f": {comparison}" * bool(others[1:])
        own = pd.DataFrame({name: features[f"marginal_{name}{ending}"] for name in told.NUMBERS})
        own["measure"] = np.where(features.get(f"of_shares{ending}", 0) == 1, SHARE, TYPICAL)
        rows = [own.assign(question=told.EFFECT)]
        for name in cohorts:
            effect, error = (features[f"{key}: {name}{ending}"] for key in ("effect", "standard_error"))
            reach = ndtri(0.975) * error
            own = own.assign(effect=effect, lower=effect - reach, upper=effect + reach, q_value=np.nan)
            rows.append(
                own.assign(
                    p_value=2 * ndtr(-abs(effect / error)), question=told.WITHIN, column=column, level=name
                )
            )
        if cohorts:
            p_value = features.get(f"heterogeneity_p_value{ending}", features["coefficient"] * np.nan)
            rows.append(pd.DataFrame({"p_value": p_value, "question": told.DIFFERS, "column": column}))
        parts += [each.assign(comparison=comparison) for each in rows]
    table = pd.concat(parts).rename_axis("feature").reset_index().reindex(columns=told.COLUMNS)
    table = table.astype(dict.fromkeys(("level", "reason", "column", "measure"), object))
    table = table.fillna(dict.fromkeys(("level", "reason", "column", "measure"), ""))

    # An effect that went against its share was stored as 0, and a test that could not be made as p = 1.
    withheld = table["effect"] == 0
    untested = table["effect"].isna() & (table["question"] != told.DIFFERS)
    table.loc[withheld | untested, list(told.NUMBERS)] = np.nan
    table.loc[untested, "reason"] = told.NOT_ESTIMABLE
    table.loc[withheld, "reason"] = f"{told.AGAINST_SHARE} The release that made this model kept no estimate."
    for question in (told.WITHIN, told.DIFFERS):
        tested = (table["question"] == question) & table["p_value"].notna()
        table.loc[tested, "q_value"] = q_values(table.loc[tested, "p_value"].to_numpy())
    return table.assign(named=table["q_value"] <= RATE)


def _cohort_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """From the long table of 0.3.0, which had only the leading taxa, and not their prevalence."""
    rows = rows.assign(error=(rows["marginal_upper"] - rows["marginal_lower"]) / (2 * ndtri(0.975)))
    columns: dict[str, Any] = {}
    for ending, own in rows.groupby("ending", sort=False):
        effects = own.pivot(index="feature", columns="cohort", values="marginal_effect")
        errors = own.pivot(index="feature", columns="cohort", values="error")
        for name in effects:
            columns[f"prevalence: {name}"] = np.nan
            columns[f"effect: {name}{ending}"] = effects[name]
            columns[f"standard_error: {name}{ending}"] = errors[name]
        pooled = random_effects(effects.mask(effects == 0).to_numpy().T, errors.to_numpy().T)
        for name, values in zip(POOLED, pooled, strict=False):
            columns[name + ending] = pd.Series(values, effects.index)
    return pd.DataFrame(columns)


def _assessment(header: Header, details: Header) -> None:
    baseline = float(header["baseline_error"])
    plain = 1 - float(header["error"]) / baseline if baseline > 0 else 0.0
    gain = details.get("gain", {"value": plain, "low": "nan", "high": "nan", "least": plain})
    header["gain_over_covariates"] = gain
    header["splits"] = details.get("splits", 0)
    header["checks"] = details.get("checks", [])
    header["tested_ratio"] = details.get("tested_ratio", 1 - float(gain["value"]))
    header["units_needed"] = details.get("units_needed", [None])[-1]
    header["fold_ranks"] = details.get("fold_ranks", [])
    header["sizes"] = header.get("table-sizes")
    if not header["splits"]:
        _add_notice(
            header,
            "assess-again",
            "This assessment is from an earlier release, which did not allow for outliers, the luck of the "
            "folds, unannounced subjects or sequencing depth: run it again before quoting it.",
        )


def _estimate(stored: Any) -> Header:
    """An estimate was a bare number, or stood under the name of its measure."""
    if not isinstance(stored, dict):
        return {"estimate": stored}
    (name,) = stored.keys() & {"estimate", "auc", "share", "gain"}
    return stored | {"estimate": stored[name]}


def _performance(header: Header, details: Header) -> None:
    prefixes = {"own": "", "baseline": "baseline_", "nonrobust": "nonrobust_"}
    for name in details.keys() & {"auc", "accuracy", "balanced_accuracy", "concordance"}:
        header[name] = {side: _estimate(details[prefix + name]) for side, prefix in prefixes.items()}
    header["class_names"] = details.get("classes", [])
    header["by_class"] = [each | {"auc": _estimate(each)} for each in details.get("by_class", ())]
    header["cohorts"] = [each | {"score": _estimate(each)} for each in details.get("cohorts", ())]
    if "ordered" in details:
        order = details["ordered"]
        baseline = details.get("baseline_ordered", {}).get("share")
        header["ordered"] = order | {"share": _estimate(order), "baseline": baseline}
