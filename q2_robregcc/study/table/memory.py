"""Refusing a job that cannot fit, before the system kills it an hour in."""

import psutil


def check_memory(needed: float, job: str, advice: str) -> None:
    """Raise a MemoryError if the machine has fewer than the ``needed`` bytes available."""
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"{job} needs about {needed / 1e9:.3g} GB of memory, but {available / 1e9:.3g} GB is available. "
            f"{advice}"
        )
