"""The cores and memory that this process may use, inside a container or a SLURM job too."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import loky
import psutil

_ROOT = Path("/")


def usable_cores() -> int:
    """After affinity, the quota of every cgroup around the process, and SLURM's allocation."""
    limits = [int(loky.cpu_count()), *_slurm("CPUS_PER_TASK", "CPUS_ON_NODE")]
    for group in _cgroups("cpu"):
        share = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(share) == 2:
            quota, period = share
            limits.append(-(-quota // period))
    return min(limits)


def job_cores() -> int:
    """All that SLURM has given the job, on all its nodes; 0 outside a job."""
    nodes = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))  # as in 16(x2),8
    tasks = max(_slurm("NTASKS"), default=0) * max(_slurm("CPUS_PER_TASK"), default=1)
    return max(sum(int(cores) * int(times or 1) for cores, times in nodes), tasks, *_slurm("CPUS_ON_NODE"))


def usable_bytes() -> int:
    """The least of physical memory, the limit of every cgroup around the process, and SLURM's allocation."""
    cpus = min(_slurm("CPUS_PER_TASK", "CPUS_ON_NODE"), default=1)
    mebibytes = _slurm("MEM_PER_NODE") + [each * cpus for each in _slurm("MEM_PER_CPU")]
    limits = [int(psutil.virtual_memory().total), *(amount * 2**20 for amount in mebibytes)]
    for group in _cgroups("memory"):
        limits += _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min(limits)


def _positive(words: list[str]) -> list[int]:
    """No limit is written as max, -1 or 0."""
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _slurm(*names: str) -> list[int]:
    return _positive([os.environ.get(f"SLURM_{name}", "") for name in names])


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def _numbers(group: Path, *files: str) -> list[int]:
    return _positive([word for file in files for word in _text(group / file).split()])


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of the process's own cgroup and those above it. SLURM limits the job, two or three levels up."""
    own = {}
    for names, path in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _text(_ROOT / "proc/self/cgroup")):
        if not names or controller in names.split(","):
            own["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mounts = re.findall(r"(?m)^(?:\S+ ){3}(\S+) /(\S*) .* - (\S+) \S* (\S+)$", _text(_ROOT / "proc/self/mountinfo"))
    for top, mounted_at, version, options in mounts:
        if version == "cgroup2" or (version == "cgroup" and controller in options.split(",")):
            folder = _ROOT / mounted_at
            yield folder
            with suppress(KeyError, ValueError):  # a container may mount a part of the tree that it is not in
                for name in own[version].relative_to(top).parts:
                    folder /= name
                    yield folder
