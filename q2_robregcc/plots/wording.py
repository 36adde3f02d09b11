"""Numbers and names as a sentence or an axis shows them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from q2_robregcc.model import Model


def number(value: float, signed: bool = False) -> str:
    """Three significant digits, or all that come before the point."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    sign = "+" if signed else ""
    magnitude = math.floor(math.log10(abs(float(f"{value:.3g}"))))
    if not -4 <= magnitude < 9:
        return f"{value:{sign}.2e}".replace("-", "−")
    return f"{value:{sign},.{max(0, 2 - magnitude)}f}".replace("-", "−")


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


def count(amount: int, singular: str, plural: str | None = None) -> str:
    return f"{amount:,} {singular if amount == 1 else plural or singular + 's'}"


def listing(names: Sequence[str], most: int = 8) -> str:
    """``a, b and c``, or the first few and how many more."""
    shown = list(names) if len(names) <= most else [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def shorten(text: str, most: int) -> str:
    """Cut from the middle, since names that differ tend to do so at an end."""
    if len(text) <= most:
        return text
    tail = most // 2
    return f"{text[: most - tail - 1]}…{text[-tail:]}"


def fold(notice: str) -> tuple[str, str]:
    """A notice, and apart from it any long list of IDs that it ends with, which a page can tuck away."""
    parts = re.fullmatch(r"(.*?): (.{120,} and [\d,]+ more\.)", notice)
    return (f"{parts[1]}.", parts[2]) if parts else (notice, "")


def is_logged(model: Model) -> bool:
    return bool(model.settings.get("log_outcome"))


def is_robust(model: Model) -> bool:
    return model.settings["penalty"] != "non-robust"


def units(model: Model) -> str:
    """What the observed and fitted values, the residuals and the errors are measured in."""
    return f"ln({model.outcome})" if is_logged(model) else model.outcome


def axis_units(model: Model) -> str:
    return shorten(units(model), 32)


def grouped_by(model: Model) -> str:
    """Follows “subcompositions”. Groups given in Python have that word itself for a name."""
    return "" if model.constraint in (None, "subcompositions") else f" by {model.constraint}"


def nouns(model: Model) -> tuple[str, str]:
    """The singular and the plural for what the table counts, which may not be taxa at all."""
    return ("taxon", "taxa") if (model.features["lineage"] != "").any() else ("feature", "features")


def effect(model: Model, value: float) -> str:
    """An effect per doubling, which is a percentage when the outcome was logged."""
    return number(value, signed=True) + ("%" if is_logged(model) and math.isfinite(value) else "")


def effect_title(model: Model) -> str:
    change = "% change" if is_logged(model) else "Change"
    return f"{change} in {shorten(model.outcome, 32)} per doubling"
