"""Limits read from imitations of /proc and /sys, laid out as the kernel, Docker and SLURM lay them out."""

import os
import re
from types import SimpleNamespace

import pytest

from mdmsim.config.loading import read_config
from mdmsim.sweep import machine
from mdmsim.sweep.forecast import default_workers
from mdmsim.sweep.machine import usable_bytes, usable_cores
from mdmsim.sweep.plan import make_plan

GIB = 2**30
V2 = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
    "30 25 0:26 / /sys/fs/cgroup/unified rw shared:6 - cgroup2 cgroup2 rw\n"
    "31 25 0:27 {0} /sys/fs/cgroup/memory rw shared:7 - cgroup cgroup rw,memory\n"
    "32 25 0:28 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "33 25 0:29 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
)
JOB = "system.slice/slurmstepd.scope/job_7"
# name: the process's cgroups, the mounts, the files under /sys/fs/cgroup, and the cores and GiB that follow
TREES = {
    "no cgroups": (None, None, {}, 64, 256),
    "a SLURM job, v2": (
        f"0::/{JOB}/step_0/user/task_0\n",
        V2,
        {
            f"{JOB}/memory.max": 8 * GIB,
            f"{JOB}/cpu.max": "250000 100000",
            f"{JOB}/step_0/memory.max": 16 * GIB,
            f"{JOB}/step_0/user/task_0/memory.max": "max",
            f"{JOB}/step_0/user/task_0/cpu.max": "max 100000",
            f"{JOB}1/memory.max": GIB,
        },
        3,
        8,
    ),
    "a SLURM job, v1": (
        "5:memory:/slurm/uid_1/job_7/step_0\n4:cpu,cpuacct:/slurm/job_7\n3:cpuset:/other\n0::/\n",
        V1.format("/"),
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 4 * GIB,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 50000,
        },
        6,
        4,
    ),
    "a container, v2": ("0::/\n", V2, {"memory.max": 2 * GIB, "cpu.max": "50000 100000"}, 1, 2),
    "a container, v1": (
        "5:memory:/docker/abc/inner\n4:cpu,cpuacct:/elsewhere\n",
        V1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 3 * GIB, "memory/inner/memory.limit_in_bytes": GIB},
        64,
        1,
    ),
    "a login node that throttles": ("0::/user.slice/me\n", V2, {"user.slice/memory.high": 5 * GIB}, 64, 5),
    "nonsense": ("?\n0::/a\n", "?\n" + V2, {"a/memory.max": "", "a/cpu.max": "1 0"}, 64, 256),
}


@pytest.fixture
def node(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=256 * GIB))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return tmp_path


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_cgroup_around_the_process_counts(node, name):
    groups, mounts, limits, cores, gib = TREES[name]
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for file, text in (files | {f"sys/fs/cgroup/{file}": f"{limit}\n" for file, limit in limits.items()}).items():
        if text:
            (node / file).parent.mkdir(parents=True, exist_ok=True)
            (node / file).write_text(text)
    assert (usable_cores(), usable_bytes()) == (cores, gib * GIB)


@pytest.mark.parametrize(
    ("variables", "cores", "gib"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "16", "MEM_PER_CPU": "2048"}, 4, 8),
        ({"CPUS_ON_NODE": "16", "MEM_PER_CPU": "2048"}, 16, 32),
        ({"CPUS_PER_TASK": "128", "MEM_PER_NODE": "10240"}, 64, 10),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "0"}, 64, 256),  # --mem=0 asks for the whole node
    ],
)
def test_a_slurm_allocation_counts_without_cgroups(node, monkeypatch, variables, cores, gib):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (usable_cores(), usable_bytes()) == (cores, gib * GIB)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_only_permitted_cores_count():
    permitted = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(permitted)})
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, permitted)


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        ({"NTASKS": "16", "CPUS_PER_TASK": "1", "CPUS_ON_NODE": "16"}, "only 1 of .* 16 cores.*--cpus-per-task=16"),
        ({"JOB_CPUS_PER_NODE": "8(x2),4", "CPUS_ON_NODE": "8"}, "only 8 of .* 20 cores.*--nodes=1"),
        ({"CPUS_ON_NODE": "16", "MEM_PER_NODE": "1000"}, "of .* 16 cores.*--mem-per-cpu"),
        ({"NTASKS": "1", "CPUS_PER_TASK": "16", "JOB_CPUS_PER_NODE": "16"}, "^$"),
        ({}, "^$"),
    ],
)
def test_idle_cores_of_a_slurm_job_are_told(node, monkeypatch, recwarn, variables, said):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    default_workers(make_plan(read_config({"snr_db": 10})))
    assert re.search(said, "".join(str(warning.message) for warning in recwarn))
