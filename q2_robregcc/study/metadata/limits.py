"""The largest studies that are taken. docs/reference.md states them."""

MOST = {"samples": 50_000, "classes": 100, "levels": 1_000, "outcomes": 100_000}


def check_limit(holder: str, found: int, kind: str, remedy: str) -> None:
    """Refuse more of a ``kind`` than the limit. ``holder`` starts the sentence, and ``remedy`` follows it."""
    if found > MOST[kind]:
        raise ValueError(f"{holder} has {found:,} {kind}, and the limit is {MOST[kind]:,}. {remedy}")
