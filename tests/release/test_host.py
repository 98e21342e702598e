"""The limits of the host, on mock trees of the files that Linux offers."""

import os
import sys
from types import SimpleNamespace

import networkx as nx
import psutil
import pytest

import cvmgraph as cvm
from cvmgraph._support import host
from cvmgraph._support.checks import thread_count
from cvmgraph._support.memory import memory_limit

GIB = 1 << 30
UNIFIED = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
SEPARATE = (
    "31 23 0:27 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "32 23 0:28 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"
)
HOSTS = {
    "systemd, version 2": (
        "0::/user.slice/job.scope/task",
        UNIFIED,
        {
            "user.slice/memory.max": 9 * GIB,
            "user.slice/job.scope/memory.high": 4 * GIB,
            "user.slice/job.scope/task/memory.max": "max",
            "user.slice/cpu.max": "250000 100000",
            "user.slice/job.scope/cpu.max": "max 100000",
            "other.slice/memory.max": GIB,
        },
    ),
    "Slurm, version 1": (
        "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/\n0::/",
        SEPARATE.format("/"),
        {
            "memory/slurm/job_7/memory.limit_in_bytes": 4 * GIB,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 50000,
        },
    ),
    "a container that sees only its own group": (
        "4:memory:/docker/abc/inner\n3:cpu,cpuacct:/docker/abc",
        SEPARATE.format("/docker/abc"),
        {
            "memory/inner/memory.limit_in_bytes": 4 * GIB,
            "cpu,cpuacct/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    """An empty file system on a machine with 64 GiB and 16 cores."""
    monkeypatch.setattr(host, "_ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GIB))
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delenv("CVMGRAPH_MEMORY", raising=False)
    for cached in host.usable_memory, host._quotas:
        cached.cache_clear()
    yield tmp_path
    for cached in host.usable_memory, host._quotas:
        cached.cache_clear()


@pytest.mark.parametrize("name", HOSTS)
def test_the_limits_of_nested_control_groups_are_heeded(root, name):
    groups, mounts, limits = HOSTS[name]
    files = {f"sys/fs/cgroup/{path}": value for path, value in limits.items()}
    for path, value in {**files, "proc/self/cgroup": groups, "proc/self/mountinfo": mounts}.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{value}\n")
    assert (memory_limit(), thread_count(None), thread_count(8)) == (3 * GIB, 3, 8)


def test_a_machine_without_control_groups_or_resource_limits_has_all_its_memory(root):
    assert (memory_limit(), thread_count(None)) == (48 * GIB, 16)


def test_the_user_can_set_the_limit(monkeypatch):
    monkeypatch.setenv("CVMGRAPH_MEMORY", "2 TiB")
    assert memory_limit() == 2048 * GIB
    model = cvm.KineticIsing(nx.path_graph(16), beta=1)
    monkeypatch.setenv("CVMGRAPH_MEMORY", "100kB")
    with pytest.raises(MemoryError, match=r"100\.0 kB can be used here \(CVMGRAPH_MEMORY"):
        cvm.exact(model, steps=1, initial=1.0)
    monkeypatch.setenv("CVMGRAPH_MEMORY", "plenty")
    with pytest.raises(cvm.Error, match="CVMGRAPH_MEMORY is 'plenty'"):
        cvm.exact(model, steps=1, initial=1.0)
