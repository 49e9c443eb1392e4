"""A real Dask scheduler and workers, on loopback."""

import os
import signal
import socket
import subprocess

import pytest

from tests.sweep.slow_link import COMMAND, prepare, waiting

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path, start, port, wait_until):
    """Starts a scheduler and workers in a folder that has none of the run's files."""

    def launch(workers):
        (elsewhere := tmp_path / "elsewhere").mkdir()
        quiet = {"cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        scheduler = start("dask", "scheduler", *local, "--port", port, "--scheduler-file", "ready", **quiet)
        for _ in range(workers):
            start("dask", "worker", f"tcp://127.0.0.1:{port}", *local, "--nthreads", 1, "--no-nanny", **quiet)
        wait_until((elsewhere / "ready").exists)
        return scheduler

    return launch


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(tmp_path, monkeypatch, start, wait_until, cluster, port):
    expected = prepare(tmp_path, monkeypatch)
    cluster(workers=2)
    run = start(*COMMAND, "--scheduler", f"tcp://127.0.0.1:{port}")
    wait_until(lambda: waiting(tmp_path))
    victim = waiting(tmp_path)[0]
    assert victim not in [process.pid for process in (run, *run.children(recursive=True))]
    os.kill(victim, signal.SIGKILL)
    (tmp_path / "hold").unlink()
    _, messages = run.communicate(timeout=120)
    assert (run.returncode, "Traceback" in messages) == (0, False), messages
    assert (tmp_path / "out" / "ber.csv").read_bytes() == expected


def test_a_lost_scheduler_ends_the_run_clearly(tmp_path, monkeypatch, start, wait_until, cluster, port):
    prepare(tmp_path, monkeypatch)
    scheduler = cluster(workers=1)
    run = start(*COMMAND, "--scheduler", f"tcp://127.0.0.1:{port}")
    wait_until(lambda: waiting(tmp_path))
    scheduler.kill()
    _, messages = run.communicate(timeout=120)
    assert (run.returncode, "lost the scheduler" in messages, "Traceback" in messages) == (1, True, False), messages


def test_an_unreachable_scheduler_is_named(cli):
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        code, _, message = cli("run", "quickstart", "--scheduler", address)
    assert (code, f"no Dask scheduler answers at {address}" in message) == (1, True)
