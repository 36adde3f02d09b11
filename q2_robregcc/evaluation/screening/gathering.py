"""Every outcome's result → the screening, with q-values across the outcomes."""

from collections import Counter
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc._version import __version__
from q2_robregcc.evaluation.screening.one_outcome import Screened
from q2_robregcc.notices import Notice
from q2_robregcc.records.screening import RATE, UNUSABLE, Screening, TableUse
from q2_robregcc.records.summaries import check_notices
from q2_robregcc.records.verdict import COLUMN, CONFOUNDED, DEPTH, LEVELS, decide
from q2_robregcc.stats.intervals import q_values
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import count, listing

_MANY_GAPS = 0.2  # of the samples
_EFFECTS = (
    "coefficient",
    "debiased",
    "lower",
    "upper",
    "q_value",
    "marginal_effect",
    "marginal_q_value",
    "named",
)
_OUTCOMES = {
    "samples": 0,
    "transform": "",
    **dict.fromkeys(("error", "baseline_error", "p_value", "q_value"), np.nan),
    "verdict": UNUSABLE,
    **dict.fromkeys(("gain", "gain_low", "gain_high"), np.nan),
    "features": 0,
    "outliers": 0,
    **dict.fromkeys(("rank", "reason", "notices"), ""),
}


def gather(study: Study, results: dict[str, Screened | str], settings: dict[str, Any]) -> Screening:
    usable = {name: result for name, result in results.items() if isinstance(result, Screened)}
    adjusted = dict(zip(usable, q_values(np.array([each.p_value for each in usable.values()])), strict=True))
    rows = [
        _OUTCOMES | ({"reason": result} if isinstance(result, str) else _row(name, result, adjusted[name]))
        for name, result in results.items()
    ]
    outcomes = pd.DataFrame(rows, pd.Index(list(results), dtype=object))
    ids = np.array(study.all_sample_ids, object)

    observed, predictions = np.full((2, ids.size, len(results)), np.nan)
    flags = []
    for place, (name, result) in enumerate(results.items()):
        if isinstance(result, Screened):
            own = study.rows[result.present]
            observed[own, place], predictions[own, place] = result.observed, result.predictions
            flags += [(name, sample) for sample in ids[own[result.outliers]]]
    flagged = pd.DataFrame(flags, columns=["outcome", "sample"], dtype=object)
    measured, times = (~np.isnan(observed)).sum(axis=1), Counter(flagged["sample"])
    counts = np.array([times[sample] for sample in ids])
    samples = {
        "share": counts / np.where(measured, measured, np.nan),
        "flagged": counts,
        "outcomes": measured,
    }
    return Screening(
        version=__version__,
        settings=settings,
        sampling=study.sampling.without_samples(),
        covariates=tuple(study.covariate_coding.columns),
        outcomes=outcomes,
        samples=pd.DataFrame(samples, ids),
        features=_features(study, {each.rank for each in usable.values()}),
        effects=_effects(usable),
        observed=pd.DataFrame(observed, ids, outcomes.index),
        predictions=pd.DataFrame(predictions, ids, outcomes.index),
        flags=flagged,
        notices=(*study.notices, *_notices(outcomes, usable, settings["permutations"])),
        constraint=None if study.subcompositions is None else "subcompositions",
        table_use=reduce(or_, (each.table_use for each in usable.values()), TableUse()),
    )


def _row(name: str, result: Screened, q_value: float) -> dict[str, Any]:
    gain, checks = result.gain, result.checks
    verdict = decide(gain, checks, q_value <= RATE and gain.least > 0)
    said = check_notices(checks, gain, name) if q_value <= RATE else []
    return {
        "samples": result.observed.size,
        "transform": result.transform,
        "error": result.errors[0],
        "baseline_error": result.errors[1],
        "p_value": result.p_value,
        "q_value": q_value,
        "verdict": verdict,
        "gain": gain.value,
        "gain_low": gain.low,
        "gain_high": gain.high,
        "features": int(np.count_nonzero(result.effects["coefficient"])),
        "outliers": int(result.outliers.sum()),
        "rank": result.rank or "",
        "reason": " ".join(said) if verdict == CONFOUNDED else "",
        "notices": " ".join([*result.notices, *(() if verdict == CONFOUNDED else said)]),
    }


def _features(study: Study, ranks: set[str | None]) -> pd.DataFrame:
    """The features, or the taxa, of every rank that was fitted."""
    fitted = [study.at_rank(rank) for rank in study.ranks if rank in ranks] or [study.at_fixed_rank()]
    frame = pd.concat(
        pd.DataFrame({"label": each.labels, "lineage": list(each.lineages)}, list(each.feature_ids))
        for each in fitted
    )
    return frame[~frame.index.duplicated()]


def _effects(usable: dict[str, Screened]) -> pd.DataFrame:
    parts = [each.effects for each in usable.values()]
    columns = {
        "outcome": np.repeat(np.array(list(usable), object), [len(part["feature"]) for part in parts]),
        "feature": np.concatenate([np.empty(0, object), *(part["feature"] for part in parts)]),
    }
    return pd.DataFrame(
        columns | {name: np.concatenate([[], *(part[name] for part in parts)]) for name in _EFFECTS}
    )


def _notices(outcomes: pd.DataFrame, usable: dict[str, Screened], permutations: int) -> list[Notice]:
    # What most fits say of the table is true of the study, and not of a few outcomes' samples alone.
    said = Counter(notice for each in usable.values() for notice in each.table_notices)
    notices = [notice for notice, times in said.items() if 2 * times >= len(usable)]
    if len(unusable := outcomes[outcomes["verdict"] == UNUSABLE]):
        notices.append(
            Notice(
                "unusable-outcomes",
                f"Could not screen {count(len(unusable), 'outcome')}; the column 'reason' says why. For "
                f"{unusable.index[0]!r}: {unusable['reason'].iloc[0]}",
            )
        )
    if gaps := [
        f"{name} ({np.count_nonzero(~each.present):,} of {each.present.size:,})"
        for name, each in usable.items()
        if np.mean(~each.present) > _MANY_GAPS
    ]:
        notices.append(
            Notice(
                "outcome-gaps",
                f"{count(len(gaps), 'outcome lacks', 'outcomes lack')} a value in many samples: "
                f"{listing(gaps)}. Each was screened on the other samples. If a gap means 'not detected', "
                "write 0: leaving out the lowest values can hide a link.",
            )
        )
    if remarked := [name for name in usable if outcomes.at[name, "notices"]]:
        notices.append(
            Notice(
                "outcome-notices",
                f"See the column 'notices' for {count(len(remarked), 'outcome')}: {listing(remarked, 5)}.",
            )
        )
    confounded = outcomes.index[outcomes["verdict"] == CONFOUNDED]
    erasing = [usable[name].checks[-1] for name in confounded]  # A screen checks no further.
    causes = Counter((check.kind, check.column) for check in erasing)
    for (kind, column), times in causes.most_common():
        cause = {
            DEPTH: "sequencing depth. Add the log of the depth to --p-covariates, or else rarefy the table",
            COLUMN: f"samples with the same {column!r}. If those are subjects or batches, name the column "
            "with --p-subject (groups=)",
            LEVELS: f"samples with the same {column!r}. If those are batches, add it to --p-covariates",
        }.get(kind, "samples that belong together. Name any subjects with --p-subject (groups=)")
        notices.append(
            Notice(
                "confounded-outcomes", f"{count(times, 'outcome is', 'outcomes are')} confounded by {cause}."
            )
        )
    floor = 1 / (permutations + 1)
    if ((outcomes["p_value"] <= floor) & (outcomes["q_value"] > RATE)).any():
        notices.append(
            Notice(
                "few-permutations",
                f"Some outcomes have the least p-value that {permutations:,} permutations can give, and "
                f"still do not pass. Raise --p-permutations (permutations) to {int(len(usable) / RATE):,}.",
                advice={"permutations": int(len(usable) / RATE)},
            )
        )
    return notices
