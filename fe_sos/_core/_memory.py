"""Refuse work that would not fit in memory, before the memory is taken."""

import math
import os
import platform
import resource
from pathlib import Path

from ._errors import InputError
from ._parallel import Team

_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# By the controller's folder, for versions 2 and 1: the file of the limit, and the name of what counts against it.
_GROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def available_memory() -> float:
    """The bytes that this process can still take."""
    return min(_shared_room(), _own_room())


def _shared_room() -> float:
    """What the machine, and each control group around this process, can still give."""
    free = 1024 * _entry(_PROC / "meminfo", "MemAvailable:")
    if math.isnan(free):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    # A container sees its group as the root. A batch job's group is nested, and any level may hold the limit.
    places = dict.fromkeys(_GROUP_FILES, "")
    for _, controllers, place in (line.split(":", 2) for line in _lines(_PROC / "self/cgroup") if line.count(":") > 1):
        places |= {name: place.strip("/") for name in controllers.split(",") if name in places}
    for name, (limit, used) in _GROUP_FILES.items():
        for level in (Path(places[name]), *Path(places[name]).parents):
            folder = _GROUPS / name / level
            for allowed in filter(str.isdigit, _lines(folder / limit)):
                if int(allowed) < 2**62:  # version 1 writes no limit as a huge one
                    free = min(free, float(allowed) - _entry(folder / "memory.stat", used, 0.0))
    return max(free, 0.0)


def _own_room() -> float:
    """What ``ulimit -v`` and ``ulimit -d`` leave to this process."""
    free = math.inf
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - 1024 * _entry(_PROC / "self/status", used, 0.0))
    return max(free, 0.0)


def require_memory(needed: float, what: str, remedy: str, team: Team | None = None, limit: float | None = None) -> None:
    """Raise an InputError on all ranks if one needs more than ``limit``, or those of a machine more than it has."""
    alone, free = _own_room(), available_memory()
    reports = (team or Team()).gather((platform.node(), needed, alone, free if free < alone else _shared_room()))
    totals: dict[str, float] = {}
    for machine, own, *_ in reports:
        totals[machine] = totals.get(machine, 0.0) + own
    for machine, own, alone, shared in reports:
        given = (totals[machine], shared, "available") if limit is None else (own, limit, "allowed")
        for wanted, allowed, how in (given, (own, alone, "available under this process's ulimit")):
            if wanted > allowed:
                room = f"{allowed / 1e9:.3g} GB are {how}"
                raise InputError(f"{what} would need about {wanted / 1e9:.3g} GB of memory, and {room}. {remedy}")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _entry(path: Path, name: str, missing: float = math.nan) -> float:
    return next((float(line.split()[1]) for line in _lines(path) if line.split()[:1] == [name]), missing)
