"""The result of screening many outcomes, as it is stored and drawn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.records.verdict import CONFOUNDED, NO_EVIDENCE, PREDICTS, SLIGHT, UNTESTED
from q2_robregcc.study.sampling import Sampling

NONE, LOG, RANK = "none", "log", "rank"
TRANSFORMS = ("auto", NONE, LOG, RANK)

RATE = 0.1
"""The false discovery rate at which an outcome beats chance."""

UNUSABLE = "unusable"
ASSOCIATED = "associated"  # How ``no-evidence`` is shown where the test passes: linked, but not predicted.
RESULTS = (PREDICTS, SLIGHT, ASSOCIATED, CONFOUNDED, UNTESTED, NO_EVIDENCE, UNUSABLE)


def mostly_tied(values: np.ndarray) -> bool:
    """Whether over half of the values are one number, which as their median is hard to beat."""
    return bool(2 * np.count_nonzero(values == np.median(values)) > values.size)


@dataclass(frozen=True)
class TableUse:
    """What fits did to the table: whether any ``filtered`` it, and the distinct values of the rest.

    Those are the ``pseudocounts`` that replaced zeros or the ``offsets`` that were added to every share, and
    the numbers of ``zero_sums`` and of ``unconstrained`` features. Outcomes with other samples or another
    rank can differ in them.
    """

    filtered: bool = False
    pseudocounts: tuple[float, ...] = ()
    zero_sums: tuple[int, ...] = ()
    unconstrained: tuple[int, ...] = ()
    offsets: tuple[float, ...] = ()

    def __or__(self, other: TableUse) -> TableUse:
        return TableUse(
            self.filtered or other.filtered,
            tuple(sorted({*self.pseudocounts, *other.pseudocounts})),
            tuple(sorted({*self.zero_sums, *other.zero_sums})),
            tuple(sorted({*self.unconstrained, *other.unconstrained})),
            tuple(sorted({*self.offsets, *other.offsets})),
        )


@dataclass(frozen=True, eq=False)
class Screening:
    """Which of many outcomes the microbiome predicts. Each outcome's numbers are on its transformed scale.

    Attributes
    ----------
    version, sampling, notices, constraint
        As in ``Model``.
    covariates
        The names of those metadata columns.
    settings
        As ``Model.settings``, with ``transform``, ``outer_folds`` and ``permutations``.
    outcomes
        A row per outcome: ``samples``, ``transform``, ``error`` and ``baseline_error`` (held-out mean
        absolute errors), ``p_value``, ``q_value``, ``verdict``, ``gain`` with its 95% interval ``gain_low``
        and ``gain_high``, the numbers of selected ``features`` and of ``outliers``, the ``rank`` that was
        fitted, the ``reason`` why it is ``unusable`` or ``confounded``, and its own ``notices``.
    samples
        A row per sample of the table: the ``share`` of its outcomes that flag it, which is ``flagged`` out of
        ``outcomes``.
    features
        A row per feature or taxon: ``label`` and ``lineage``.
    effects
        A row per ``outcome`` and ``feature`` that is selected or passes a test: ``coefficient``; the
        ``debiased`` estimate with its ``lower`` and ``upper`` ends and its ``q_value`` within the outcome;
        and, on its own, ``marginal_effect``, ``marginal_q_value`` and ``named`` (1 or 0).
    observed, predictions
        Samples × outcomes. The predictions are held out.
    flags
        A row per ``outcome`` and ``sample`` that it flags.
    table_use
        What the outcomes' fits did to the table.
    """

    version: str
    settings: dict[str, Any]
    sampling: Sampling
    covariates: tuple[str, ...]
    outcomes: pd.DataFrame
    samples: pd.DataFrame
    features: pd.DataFrame
    effects: pd.DataFrame
    observed: pd.DataFrame
    predictions: pd.DataFrame
    flags: pd.DataFrame
    notices: tuple[Notice, ...]
    constraint: str | None = None
    table_use: TableUse = TableUse()

    @property
    def subject(self) -> str | None:
        """The name of the subjects' column, if any was given."""
        return self.sampling.subject

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Features × outcomes: zero where a feature is not selected, and NaN for an unusable outcome."""
        values = np.zeros((len(self.features), len(self.outcomes)))
        rows = self.features.index.get_indexer(self.effects["feature"])
        values[rows, self.outcomes.index.get_indexer(self.effects["outcome"])] = self.effects["coefficient"]
        values[:, (self.outcomes["verdict"] == UNUSABLE).to_numpy()] = np.nan
        return pd.DataFrame(values, self.features.index, self.outcomes.index)

    @property
    def predicted(self) -> pd.DataFrame:
        """The outcomes whose verdict is ``predicts`` or ``slight``, the largest gain first."""
        found = self.outcomes[self.outcomes["verdict"].isin([PREDICTS, SLIGHT])]
        return found.sort_values("gain", ascending=False, kind="stable")

    @property
    def results(self) -> pd.Series:
        """The verdicts as they are shown: ``associated`` for ``no-evidence`` at q ≤ 0.1."""
        verdicts = self.outcomes["verdict"]
        return verdicts.mask((verdicts == NO_EVIDENCE) & (self.outcomes["q_value"] <= RATE), ASSOCIATED)

    def summary(self) -> str:
        """How many outcomes got each verdict, in one line."""
        counts = self.results.value_counts()
        slight = f" ({counts[SLIGHT]:,} of them slight)" if SLIGHT in counts else ""
        parts = [f"{PREDICTS} {len(self.predicted):,}{slight}"] if len(self.predicted) else []
        parts += [f"{name} {counts[name]:,}" for name in RESULTS[2:] if name in counts]
        return f"Verdicts on the outcomes, at a false discovery rate of {RATE:.0%}: {', '.join(parts)}."
