"""Numbers and names as a sentence or an axis shows them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.study import wording as phrases
from q2_robregcc.study.taxonomy.ranks import AUTO, COMPARED, SEVERAL, SINGLE_RANKS, described, rank_nouns
from q2_robregcc.study.wording import count as count

CITATION = (
    "Mishra A, Müller CL (2022). Robust regression with compositional covariates. "
    "Computational Statistics & Data Analysis 165:107315."
)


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


def as_shown(value: float) -> float:
    """What ``number`` shows, so that whatever is worked out from it agrees on a calculator."""
    return float(number(value).replace(",", "").replace("−", "-")) if math.isfinite(value) else value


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


def grouped_by(constraint: str | None) -> str:
    """Follows “subcompositions”. Groups given in Python have that word itself for a name."""
    return "" if constraint in (None, "subcompositions") else f" by {constraint}"


def relative_to(many: str, subcompositions: bool, unconstrained: bool) -> str:
    """What an effect per doubling is relative to. ``many`` is the plural for the features."""
    if not subcompositions:
        return f"the other {many}"
    free = " (or, if it is unconstrained, in its share of the sample)" if unconstrained else ""
    return f"the other {many} of its subcomposition{free}"


def rank_sentences(model: Model) -> list[str]:
    """For a methods paragraph: what was summed, and who chose."""
    sentences = []
    if model.table_coding.composition.left_out:
        rows = count(len(model.table_coding.composition.left_out), "row")
        sentences.append(f"We left out of the table {rows} that repeated metadata or other rows’ reads.")
    if model.settings["rank"] == AUTO and (model.features["lineage"] != "").any():
        sentences += _comparison_sentences(model)
    if model.rank is not None:
        within = "each taxon at several ranks" if model.rank == SEVERAL else f"each {model.rank}"
        sentences.append(
            f"Abundances were summed within {within} before filtering; features with no name at a rank "
            "stayed under their nearest named ancestor."
        )
    return sentences


def _comparison_sentences(model: Model) -> list[str]:
    """The taxonomy's depth or the subcompositions may have ruled out some ranks, or all."""
    compared = model.details.get(COMPARED)
    if compared is None:
        rivals = "the features with the taxonomic ranks that could be fitted"
    elif len(compared) < 2:
        return []
    else:
        ranks = [rank for rank in compared if rank in SINGLE_RANKS]
        parts = ["the features"] if None in compared else []
        parts += [f"the rank{'s' if ranks[1:] else ''} {listing(ranks)}"] if ranks else []
        parts += [described(SEVERAL)] if SEVERAL in compared else []
        rivals = phrases.listing(parts, last=", and " if parts[2:] else " and ")
    return [
        f"We compared {rivals} by the cross-validated error of ridge regression and boosting, which chose "
        f"{described(model.rank)}."
    ]


def fold_rank_sentences(assessment: Assessment) -> list[str]:
    """Which ranks the folds chose, if they had a choice."""
    chosen = Counter(assessment.details.get("fold_ranks", ()))
    if not chosen:
        return []
    named = {None: "the features", SEVERAL: "several ranks"}
    shares = [f"{named.get(rank, rank)} in {times}" for rank, times in chosen.most_common()]
    return [f"The rank was chosen afresh in each fold: {listing(shares)}."]


def nouns(model: Model) -> tuple[str, str]:
    """The singular and the plural for what the table counts, which may not be taxa at all."""
    if model.rank is not None:
        return rank_nouns(model.rank)
    return ("taxon", "taxa") if (model.features["lineage"] != "").any() else ("feature", "features")


def counted(model: Model, number: int) -> str:
    """'12 genera' at a rank, and otherwise '12 features'."""
    return count(number, *nouns(model)) if model.rank else count(number, "feature")
