"""How many cores this process may really use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_share = math.inf


def keep_to(share: int) -> None:
    """For a cluster's worker, which has the machine in common with others that it cannot see."""
    global _share
    _share = share


def count() -> int:
    """Those that it may run on, or fewer under a container's or a service's quota."""
    return max(1, math.ceil(min(_allowed(), _share, *_quotas())))


def for_codecs() -> int:
    """A thread count for FFmpeg: 0 lets it choose, which it does with no regard to a quota."""
    return 0 if (usable := count()) == _allowed() else usable


def _allowed() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _quotas() -> Iterator[float]:
    """In cores, of the process's control group and those above it."""
    for folder in _control_groups():
        for files in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):  # version 2, and 1
            with contextlib.suppress(OSError, ValueError):  # no such file; "max"
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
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
