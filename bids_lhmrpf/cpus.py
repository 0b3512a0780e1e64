"""How many CPUs this process may use. On a cluster that is fewer than the node has."""

import math
import os
from pathlib import Path


def available_cpus() -> int:
    """The smaller of the affinity mask and the cgroup quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([allowed, *cgroup_quotas(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))]))


def cgroup_quotas(membership: Path, root: Path) -> list[int]:
    """The CPU quota, rounded up, of each enclosing cgroup (version 1 or 2) that has one."""
    quotas = []
    for line in _read(membership).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for folder in (root / controllers / part for part in (group, *group.parents)):
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            words = " ".join(_read(folder / file) for file in files).split()
            if len(words) == 2 and all(word.isdigit() and int(word) > 0 for word in words):
                quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return quotas


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
