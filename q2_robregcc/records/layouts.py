"""The kinds of outcome that this release can store."""

from q2_robregcc.records import classes, numeric, survival
from q2_robregcc.records.columns import Layout

LAYOUTS = {"numeric": numeric.LAYOUT, "classes": classes.LAYOUT, "survival": survival.LAYOUT}


def layout(name: str) -> Layout:
    """The columns and settings of a family's stored results."""
    if name not in LAYOUTS:
        raise ValueError(
            f"This release knows no outcomes of the kind {name!r}, only {', '.join(map(repr, LAYOUTS))}. "
            "Upgrade q2-robregcc"
        )
    return LAYOUTS[name]
