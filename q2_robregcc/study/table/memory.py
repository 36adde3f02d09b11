"""Refusing a job that cannot fit, before the system kills it an hour in."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The design, a fold's copy of it, and working space.
_COPIES = 2.5
_WORTH_CHECKING = 64 * 2**20


def check_memory(samples: int, features: int) -> None:
    needed = _COPIES * 8 * samples * features
    if needed < _WORTH_CHECKING:
        return
    available = available_memory()
    if available is not None and needed > available:
        fitting = int(available / (_COPIES * 8 * samples))
        raise MemoryError(
            f"Fitting {samples:,} samples × {features:,} features needs about {needed / 1e9:.3g} GB of "
            f"memory, but {available / 1e9:.3g} GB is available, enough for about {fitting:,} features. "
            "Raise --p-min-prevalence (min_prevalence), filter rare features, or collapse the table to "
            "genera."
        )


def available_memory(root: Path = Path("/")) -> int | None:
    """Bytes left under the tightest limit that can be read; ``root`` is where /proc and /sys are."""
    limits = [*_system(root), *_control_groups(root), *_address_space(root)]
    return max(0, min(limits)) if limits else None


def _field(path: Path, name: str) -> int | None:
    with suppress(OSError):
        if match := re.search(rf"^{name}:?\s+(\d+)( kB)?", path.read_text(), re.MULTILINE):
            return int(match[1]) * (1024 if match[2] else 1)
    return None


def _system(root: Path) -> Iterator[int]:
    free = _field(root / "proc/meminfo", "MemAvailable")
    if free is not None:
        yield free
        return
    # macOS compresses and swaps on demand, so its installed memory is the only firm figure.
    with suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _control_groups(root: Path) -> Iterator[int]:
    """Containers and cluster schedulers set these, on the job's own group or on any above it."""
    try:
        entries = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in entries:
        if not controllers:
            mount, files = "sys/fs/cgroup", ("memory.max", "memory.current", "")
        elif "memory" in controllers.split(","):
            mount = "sys/fs/cgroup/memory"
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
        else:
            continue
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / mount / level
            # No limit is spelled 'max', which fails to parse.
            with suppress(OSError, ValueError):
                limit, used = (int((folder / name).read_text()) for name in files[:2])
                # Cached files count as used, but are given up on demand.
                cached = (
                    _field(folder / "memory.stat", f"{files[2]}{age}_file") for age in ("inactive", "active")
                )
                yield limit - used + sum(size or 0 for size in cached)


def _address_space(root: Path) -> Iterator[int]:
    with suppress(ImportError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - (_field(root / "proc/self/status", "VmSize") or 0)
