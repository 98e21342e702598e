"""The memory and the cores that this process may use.

Containers, Slurm and systemd set limits on a control group, or on any group above it. The files are
those of the Linux kernel's cgroup interface, versions 1 and 2.
"""

import functools
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


@functools.cache
def usable_memory() -> int:
    """The least of the machine's bytes, its control groups' and the process's."""
    import psutil

    limits = [psutil.virtual_memory().total]
    with suppress(ImportError):  # Windows
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for group in _control_groups("memory"):
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":
            limits += _numbers(group / name)
    return int(min(limit for limit in limits if limit > 0))


def usable_cores() -> int:
    """The cores on which the process may run, or fewer if it has a quota of processor time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas()])


@functools.cache
def _quotas() -> list[int]:
    shares = (
        _numbers(group / "cpu.max")
        or _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _control_groups("cpu")
    )
    return [math.ceil(each[0] / each[1]) for each in shares if len(each) == 2 and min(each) > 0]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all that are above it, as far as they are seen."""
    paths = {}
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind in paths and (kind == "cgroup2" or controller in options):
            top, folder = map(_unescaped, mount[3:5])
            # A container may have only its own part of the tree mounted.
            parts = paths[kind].relative_to(top).parts if paths[kind].is_relative_to(top) else ()
            for depth in range(len(parts) + 1):
                yield _ROOT.joinpath(folder.lstrip("/"), *parts[:depth])


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    """The numbers in a file. There are none if it is missing, or says "max"."""
    try:
        return [int(word) for word in _text(path).split()]
    except ValueError:
        return []
