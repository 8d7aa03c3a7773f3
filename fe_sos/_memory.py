"""Refuse work that would not fit in memory, before the memory is taken."""

import math
import os
import platform
from pathlib import Path

from ._errors import InputError
from ._parallel import Team

_CONTROL_GROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def available_memory() -> float:
    """The bytes that this machine, or its container, can still give."""
    free = 1024 * _entry("/proc/meminfo", "MemAvailable:")
    if math.isnan(free):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit, statistics, used in _CONTROL_GROUPS:
        try:
            free = min(free, float(Path(limit).read_text()) - _entry(statistics, used))
        except (OSError, ValueError):
            continue
    return free


def require_memory(needed: float, what: str, remedy: str, team: Team | None = None, limit: float | None = None) -> None:
    """Raise an InputError on all ranks if one needs more than ``limit``, or those of a machine more than it has."""
    reports = (team or Team()).gather((platform.node(), needed, available_memory()))
    totals: dict[str, float] = {}
    for machine, own, _ in reports:
        totals[machine] = totals.get(machine, 0.0) + own
    for machine, own, free in reports:
        wanted, allowed = (totals[machine], free) if limit is None else (own, limit)
        if wanted > allowed:
            room = f"{allowed / 1e9:.3g} GB " + ("are available" if limit is None else "are allowed")
            raise InputError(f"{what} would need about {wanted / 1e9:.3g} GB of memory, and {room}. {remedy}")


def _entry(path: str, name: str) -> float:
    try:
        lines = Path(path).read_text().splitlines()
    except OSError:
        return math.nan
    return next((float(line.split()[1]) for line in lines if line.split()[:1] == [name]), math.nan)
