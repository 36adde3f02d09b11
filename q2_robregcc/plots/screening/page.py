"""The report's tables and files. Each outcome's samples are in a file that loads only when it is chosen."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame.family_pages import Column
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.rendering import drawing, render, split_notices
from q2_robregcc.plots.frame.wording import number, probability, q_text, shorten
from q2_robregcc.plots.screening import charts, findings
from q2_robregcc.records.screening import RATE, RESULTS, UNUSABLE, Screening
from q2_robregcc.records.taxa import with_clean_labels

_MOST_ALONE = 2000  # rows that pass only on their own
_PER_FILE = 50  # outcomes
_MOST_LISTED = 12  # features of one outcome


@drawing()
def write_screen_report(output_dir: str | Path, screening: Screening) -> None:
    """Write the report on a screening, as ``index.html`` and its assets.

    Parameters
    ----------
    output_dir : str or Path
        The folder to write into.
    screening : q2_robregcc.screening.Screening
        From ``screen``.
    """
    screening = replace(screening, features=with_clean_labels(screening.features))
    outcomes = screening.outcomes.assign(result=screening.results)
    outcomes = outcomes.iloc[np.lexsort((-outcomes["gain"], outcomes["result"].map(RESULTS.index)))]
    usable, effects = outcomes[outcomes["verdict"] != UNUSABLE], charts.shown_effects(screening)
    drawn = {"heat-map": charts.heat_map(screening, effects)} if len(effects) else {}
    drawn |= {"gains": charts.gain_chart(usable), "held-out": charts.held_out_chart()} if len(usable) else {}
    tables = {
        "outcomes": _outcome_table(outcomes),
        "effects": _effect_table(screening),
        "samples": _sample_table(screening),
    }
    data = {
        "tables": tables,
        "samples": list(screening.samples.index),
        "usable": len(usable),
        "perFile": _PER_FILE,
    }
    notices, routine = split_notices(screening.notices, len(screening.samples))
    names = {
        "screening": screening,
        "notices": notices,
        "routine": routine,
        "findings": findings,
        "shown": effects,
        "rate": RATE,
    }
    render(output_dir, "screening.html", drawn, data, names, [Path(__file__).with_name("templates")])
    _write_outcomes(Path(output_dir) / "assets", screening, usable)


def _share(value: float) -> str:
    return f"{value:.1%}".replace("-", "−") if np.isfinite(value) else "–"


def _whole(value: float) -> str:
    return f"{value:,.0f}"


def _outcome_table(outcomes: pd.DataFrame) -> list[Column]:
    return [
        text_column("outcome", "Outcome", outcomes.index),
        text_column("verdict", None, outcomes["verdict"]),
        text_column("result", "Verdict", outcomes["result"]),
        number_column("gain", "Gain", outcomes["gain"], _share),
        *(
            number_column(name, None, outcomes[name])
            for name in ("gain_low", "gain_high", "error", "baseline_error")
        ),
        number_column("p_value", "p", outcomes["p_value"], probability),
        number_column("q_value", "q", outcomes["q_value"], q_text),
        number_column("samples", "Samples", outcomes["samples"], _whole),
        number_column("outliers", "Flagged", outcomes["outliers"], _whole),
        text_column("transform", "Transform", outcomes["transform"]),
        text_column("rank", "Rank" if (outcomes["rank"] != "").any() else None, outcomes["rank"]),
        text_column("reason", None, outcomes["reason"]),
        text_column("notices", None, outcomes["notices"]),
    ]


def _effect_table(screening: Screening) -> list[Column]:
    effects = findings.passing_effects(screening).sort_values("q_value", kind="stable")
    effects = effects[
        (effects["q_value"] <= RATE) | (effects["marginal_q_value"].rank(method="first") <= _MOST_ALONE)
    ]
    ends = {"debiased": "Beside the others", "lower": "Lower 95%", "upper": "Upper 95%"}
    return [
        text_column("outcome", "Outcome", effects["outcome"]),
        text_column("feature", None, effects["feature"]),
        text_column(
            "name",
            findings.nouns(screening)[0].capitalize(),
            screening.features.loc[effects["feature"], "label"],
        ),
        text_column("direction", "On its own", effects["alone"]),
        *(
            number_column(f"{key}_per_doubling", title, np.log(2) * effects[key])
            for key, title in ends.items()
        ),
        number_column("q_value", "q", effects["q_value"], q_text),
    ]


def _sample_table(screening: Screening) -> list[Column]:
    samples = findings.flagged_samples(screening)
    return [
        text_column("sample-id", "Sample", samples.index),
        number_column("share", "Share of its outcomes", samples["share"], _share),
        number_column("flagged", "Flagged by", samples["flagged"], _whole),
        number_column("outcomes", "Outcomes measured", samples["outcomes"], _whole),
    ]


def _write_outcomes(folder: Path, screening: Screening, outcomes: pd.DataFrame) -> None:
    """As scripts, since a page that is opened from disk may fetch nothing else."""
    effects = findings.with_directions(screening.effects).sort_values("q_value", kind="stable")
    notes = np.where(effects["flips"], " († " + effects["alone"] + " on its own)", "")
    own_effects, own_flags = effects.groupby("outcome").indices, screening.flags.groupby("outcome").indices
    flagged = screening.samples.index.get_indexer(screening.flags["sample"])
    labels = screening.features.loc[effects["feature"], "label"].to_numpy()
    sizes = effects["debiased"].to_numpy()
    passes = effects["q_value"].to_numpy() <= RATE

    def entry(row: Any) -> dict[str, Any]:
        listed = [k for k in own_effects.get(row.Index, ()) if passes[k] and row.verdict != "confounded"]
        note = (
            f"Scale: {findings.SCALES[row.transform]}. The gain is {_share(row.gain)} (95% interval "
            f"{_share(row.gain_low)} to {_share(row.gain_high)})."
        )
        return {
            "observed": _rounded(screening.observed[row.Index]),
            "predicted": _rounded(screening.predictions[row.Index]),
            "flagged": flagged[own_flags.get(row.Index, [])].tolist(),
            "note": f"Measured in {row.samples:,.0f}. {note}",
            "text": f"Verdict: {row.result}. {note} {row.reason} {row.notices}".strip(),
            "features": [
                (shorten(labels[k], 50) + notes[k], number(np.log(2) * sizes[k], True))
                for k in listed[:_MOST_LISTED]
            ],
            "more": max(len(listed) - _MOST_LISTED, 0),
        }

    for file, first in enumerate(range(0, len(outcomes), _PER_FILE)):
        entries = [entry(row) for row in outcomes.iloc[first : first + _PER_FILE].itertuples()]
        text = json.dumps(entries, separators=(",", ":"), allow_nan=False)
        (folder / f"outcomes-{file}.js").write_text(f"outcomeFiles[{file}] = {text};\n", encoding="ascii")


def _rounded(values: pd.Series) -> list[float | None]:
    return [float(f"{value:.5g}") if value == value else None for value in values.tolist()]
