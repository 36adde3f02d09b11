"""All that depends on the kind of outcome, a folder per family.

A family offers three objects, each in a module of its own, so that storage loads no solver and no plotting
library, and the pages no solver.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from q2_robregcc.families.base import Family
    from q2_robregcc.families.columns import Layout
    from q2_robregcc.plots.family_pages import FamilyPages

NAMES = ("numeric", "classes")


def _load(name: str, module: str, attribute: str) -> Any:
    if name not in NAMES:
        raise ValueError(
            f"This release knows no outcomes of the kind {name!r}, only {', '.join(map(repr, NAMES))}. "
            "Upgrade q2-robregcc"
        )
    return getattr(import_module(f"{__name__}.{name}.{module}"), attribute)


def family(name: str) -> Family:
    """How the outcome is read, fitted, predicted, scored and permuted."""
    return _load(name, "family", "FAMILY")


def layout(name: str) -> Layout:
    """The columns and settings of its stored results."""
    return _load(name, "layout", "LAYOUT")


def pages(name: str) -> FamilyPages:
    """Its charts and wording."""
    return _load(name, "pages.pages", "PAGES")
