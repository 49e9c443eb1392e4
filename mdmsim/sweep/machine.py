"""The cores and memory that this process may use, inside a container or a SLURM job too."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from math import ceil
from pathlib import Path, PurePosixPath

import loky
import psutil

_ROOT = Path("/")


def usable_cores() -> int:
    """Return the least of the process's affinity, the quota of every cgroup around it, and SLURM's allocation."""
    limits = [int(loky.cpu_count()), *_slurm_limits("CPUS_PER_TASK", "CPUS_ON_NODE")]
    for group in _cgroup_folders("cpu"):
        numbers = _limits_in(group, "cpu.max") or _limits_in(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            limits.append(ceil(quota / period))
    return min(limits)


def job_cores() -> int:
    """Return all the cores that SLURM has given the job, on all its nodes. Outside a job, that is 0."""
    # "16(x2),8" stands for two nodes with 16 cores each, and one with 8.
    nodes = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    by_nodes = sum(int(cores) * int(times or 1) for cores, times in nodes)
    by_tasks = max(_slurm_limits("NTASKS"), default=0) * max(_slurm_limits("CPUS_PER_TASK"), default=1)
    return max(by_nodes, by_tasks, *_slurm_limits("CPUS_ON_NODE"))


def usable_bytes() -> int:
    """Return the least of physical memory, the limit of every cgroup around the process, and SLURM's allocation."""
    cores = min(_slurm_limits("CPUS_PER_TASK", "CPUS_ON_NODE"), default=1)
    mebibytes = _slurm_limits("MEM_PER_NODE") + [per_core * cores for per_core in _slurm_limits("MEM_PER_CPU")]
    limits = [int(psutil.virtual_memory().total), *(amount * 2**20 for amount in mebibytes)]
    for group in _cgroup_folders("memory"):
        limits += _limits_in(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min(limits)


def _limits_among(words: list[str]) -> list[int]:
    """Return the positive numbers. The words max, -1 and 0 all mean that there is no limit."""
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _slurm_limits(*names: str) -> list[int]:
    return _limits_among([os.environ.get(f"SLURM_{name}", "") for name in names])


def _limits_in(folder: Path, *files: str) -> list[int]:
    return _limits_among([word for file in files for word in _text_or_nothing(folder / file).split()])


def _text_or_nothing(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's cgroup and of those above it. SLURM limits the job, two or three levels up."""
    # A line reads "number:controllers:path". In version 2 of cgroups, it names no controllers.
    paths_by_version = {}
    for controllers, path in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _text_or_nothing(_ROOT / "proc/self/cgroup")):
        if not controllers:
            paths_by_version["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            paths_by_version["cgroup"] = PurePosixPath(path)

    # A line reads "id parent device root mount-point ... - type source options".
    mount_pattern = r"(?m)^(?:\S+ ){3}(\S+) /(\S*) .* - (\S+) \S* (\S+)$"
    mounts = re.findall(mount_pattern, _text_or_nothing(_ROOT / "proc/self/mountinfo"))
    for root, mount_point, version, options in mounts:
        if version == "cgroup2" or (version == "cgroup" and controller in options.split(",")):
            folder = _ROOT / mount_point
            yield folder
            with suppress(KeyError, ValueError):  # A container may mount a part of the tree that it is not in.
                for name in paths_by_version[version].relative_to(root).parts:
                    folder /= name
                    yield folder
