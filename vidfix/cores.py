"""Counts the CPU cores that this process may use, given its affinity and cgroup quotas."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_limit = math.inf


def limit_to(limit: int) -> None:
    """Limit `count` to `limit` cores, for a cluster worker that shares its machine with others."""
    global _limit
    _limit = limit


def count() -> int:
    """Return the number of usable cores: the CPU affinity, lowered by any cgroup quota."""
    return max(1, math.ceil(min(_allowed(), _limit, *_quotas())))


def for_codecs() -> int:
    """Return a thread count for FFmpeg. 0 lets it choose, which is safe only without a quota."""
    return 0 if (usable := count()) == _allowed() else usable


def _allowed() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _quotas() -> Iterator[float]:
    """Yield the CPU quota, in cores, of the process's cgroup and of each of its ancestors."""
    for folder in _control_groups():
        # These are the files of cgroup v2 and of v1.
        for files in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
            with contextlib.suppress(OSError, ValueError):  # The file is missing, or says "max".
                text = " ".join((folder / name).read_text() for name in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period


def _control_groups() -> Iterator[Path]:
    with contextlib.suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                # In a container the mount may begin anywhere along this path.
                group = PurePosixPath(name.lstrip("/"))
                mount = _ROOT / "sys/fs/cgroup" / controllers
                yield from (mount / each for each in (group, *group.parents))
