"""Numbers and names as a sentence or an axis shows them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from q2_robregcc.records.layouts import has_curves, ranking_text
from q2_robregcc.records.model import Model
from q2_robregcc.records.taxa import nouns as nouns
from q2_robregcc.stats.measures import Estimate
from q2_robregcc.study import wording as phrases
from q2_robregcc.study.wording import count as count
from q2_robregcc.study.wording import number as number

CITATION = (
    "Mishra A, Müller CL (2022). Robust regression with compositional covariates. "
    "Computational Statistics & Data Analysis 165:107315."
)


def ratio(value: float) -> str:
    """A fold change or an odds ratio, with the digits that show how it differs from 1."""
    if not math.isfinite(value):
        return "–"
    if not 0.001 <= value <= 1000:  # One side all but lacks it, and the digits mean nothing.
        return "×>1,000" if value > 1 else "×<0.001"
    return (
        f"×{value:.3f}"
        if 0.99 < value < 1.01
        else f"×{value:.2f}"
        if 0.1 < value < 10
        else f"×{number(value)}"
    )


def p_text(value: float) -> str:
    return f"p = {probability(value)}".replace("= <", "<")


def q_text(value: float) -> str:
    """A q-value, with the digits that show which side of the rate it is on."""
    return f"{value:.4g}" if 0.095 < value < 0.105 else probability(float(f"{value:.2g}"))


def percent(share: float) -> str:
    """A share in whole percent, or with a decimal where rounding would overstate or hide it."""
    if not math.isfinite(share):
        return "–"
    if 0 < share < 0.001:
        return "under 0.1%"
    decimals = 1 if share < 0.1 or 0.99 < share < 1 else 0
    return f"{100 * share:,.{decimals}f}".removesuffix(".0") + "%"


def probability(value: float) -> str:
    """A p-value, with the digits that show which side of 0.05 it is on."""
    if not math.isfinite(value):
        return "–"
    if value < 0.0001:
        return "< 0.0001"
    return f"{value:.4g}" if 0.049 < value < 0.051 else f"{value:.2g}"


def listing(names: Sequence[str], most: int = 8) -> str:
    """As a sentence lists them: ``a, b and c``."""
    return phrases.listing(names, most, last=" and ")


def shorten(text: str, most: int) -> str:
    """Cut from the middle, since names that differ tend to do so at an end."""
    if len(text) <= most:
        return text
    tail = most // 2
    return f"{text[: most - tail - 1]}…{text[-tail:]}"


def is_robust(model: Model) -> bool:
    return model.settings.get("robust", model.settings.get("penalty") != "non-robust")


def method_name(model: Model, kind: str) -> str:
    """As in “robust log-contrast regression”, where the ``kind`` is the last word."""
    return f"{'robust ' * is_robust(model)}{'additive' if has_curves(model) else 'log-contrast'} {kind}"


def grouped_by(constraint: str | None) -> str:
    """Follows “subcompositions”. Groups given in Python have that word itself for a name."""
    return "" if constraint in (None, "subcompositions") else f" by {constraint}"


def relative_to(many: str, subcompositions: bool, unconstrained: bool) -> str:
    """What an effect per doubling is relative to. ``many`` is the plural for the features."""
    if not subcompositions:
        return f"the other {many}"
    free = " (or, if it is unconstrained, in its share of the sample)" if unconstrained else ""
    return f"the other {many} of its subcomposition{free}"


def estimate_text(ranking: Estimate, lead: str = "") -> str:
    """An AUC or a concordance with any interval, which starts with ``lead``."""
    interval = f" ({lead}{ranking.lower:.2f} to {ranking.upper:.2f})" if math.isfinite(ranking.lower) else ""
    return ranking_text(ranking.estimate) + interval
