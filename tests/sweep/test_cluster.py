"""A real Dask scheduler and workers, on loopback."""

import socket
import subprocess
import time

import dask
import numpy as np
import psutil
import pytest
from distributed import LocalCluster, SchedulerPlugin

import mdmsim
from mdmsim.sweep import cluster as dask_executor
from mdmsim.sweep.parcels import Packer
from tests.sweep.slow_link import COMMAND, prepare, register_compiling, stack, waiting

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


def local(**options):
    """A scheduler and workers in this process, which start quickly."""
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    return LocalCluster(processes=False, scheduler_kwargs={"dashboard": False}, **place, **options)


def test_an_adaptive_cluster_starts_from_nothing_and_grows_with_the_work(monkeypatch):
    def slowly(*work):
        most.append(len(adaptive.scheduler.workers))
        time.sleep(0.5 * (max(most) < 3))
        return execute(*work)._replace(seconds=0.5)

    most, execute = [], dask_executor.execute
    monkeypatch.setattr(dask_executor, "execute", slowly)
    monkeypatch.setattr(dask_executor, "_RECOUNT_SECONDS", 0.2)
    config = {"snr_db": 10, "modes": 2, "estimators": ["perfect"], "trials": 60 * 256}
    expected = mdmsim.run(config)
    with local(n_workers=0, threads_per_worker=1) as adaptive:
        adaptive.adapt(minimum=0, maximum=3, interval="100ms")
        assert mdmsim.run(config, scheduler=adaptive.scheduler_address) == expected
    assert (most[0], max(most)) == (1, 3)


def test_a_stack_is_sent_once_and_outlives_the_worker_that_held_it(tmp_path, monkeypatch):
    class Saboteur(SchedulerPlugin):
        def transition(self, key, start, finish, *_, **details):
            if key.startswith("array") and finish == "memory":
                holders.append(details["worker"])
            elif finish == "memory" and len(holders) == 1:
                holders.append("killed")
                one.loop.add_callback(one.scheduler.remove_worker, holders[0], stimulus_id="test")
                one.loop.add_callback(one.scale, 2)

    def pack(packer, task):
        parcels.append(real(packer, task))
        return parcels[-1]

    holders, parcels, real = [], [], Packer.pack
    monkeypatch.setattr(Packer, "pack", pack)
    np.save(file := tmp_path / "stack.npy", stack())
    config = {"snr_db": [9, 10, 11, 12], "channel": {"kind": "measured", "file": str(file)}, "trials": 1500}
    with local(n_workers=1, threads_per_worker=1) as one:
        one.scheduler.add_plugin(Saboteur())
        assert mdmsim.run(config, scheduler=one.scheduler_address) == mdmsim.run(config)
    assert len(holders) == 3
    assert max(len(parcel.payload) for parcel in parcels) < stack().nbytes / 20
    assert len({id(array) for parcel in parcels for array in parcel.arrays.values()}) == 1


def test_threads_of_one_worker_give_the_same_numbers_even_with_a_careless_plug_in():
    @mdmsim.register("careless")
    class Careless(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            type(self).scratch = intensities
            time.sleep(0.02)
            return mdmsim.estimate(inputs, type(self).scratch)

    config = {"snr_db": [8, 10, 12], "modes": [2, 3, 5], "trials": 300}
    with local(n_workers=1, threads_per_worker=4) as threaded:
        for estimators in (["admm", "nesterov", "maximum_likelihood"], ["careless"]):
            config["estimators"] = estimators
            assert mdmsim.run(config, scheduler=threaded.scheduler_address) == mdmsim.run(config)


def test_a_workers_compiling_and_its_own_errors_are_reported_as_such(capsys, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    register_compiling()
    config = {"snr_db": 10, "modes": 2, "estimators": ["compiling"], "trials": 1}
    with local(n_workers=1, threads_per_worker=1) as one:
        mdmsim.run(config, scheduler=one.scheduler_address, progress=True)
        assert capsys.readouterr().err.count("Compiling the kernels") == 1
        monkeypatch.setattr(dask_executor, "unpack", full)
        with pytest.raises(mdmsim.RunError, match=r"could not run a task .*No space left.*disks"):
            mdmsim.run(config, scheduler=one.scheduler_address)


@pytest.mark.parametrize(
    ("scheme", "settings", "words"),
    [
        ("tls", {}, "no TLS configuration. Set ca-file"),
        ("tls", {"tls.ca-file": "absent.pem", "tls.client.cert": "absent.pem"}, "certificates cannot be used"),
        ("tcp", {"require-encryption": True}, "Check Dask's configuration"),
    ],
)
def test_tls_trouble_is_named(cli, scheme, settings, words):
    with socket.socket() as closed, dask.config.set({f"distributed.comm.{key}": settings[key] for key in settings}):
        closed.bind(("127.0.0.1", 0))
        code, _, message = cli("run", "quickstart", "--scheduler", f"{scheme}://127.0.0.1:{closed.getsockname()[1]}")
    assert (code, words in message, message.count("\n")) == (2, True, 1), message


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(tmp_path, monkeypatch, start, wait_until, cluster, port):
    expected = prepare(tmp_path, monkeypatch)
    cluster(workers=2)
    run = start(*COMMAND, "--scheduler", f"tcp://127.0.0.1:{port}")
    wait_until(lambda: waiting(tmp_path))
    victim = waiting(tmp_path)[0]
    assert victim not in [process.pid for process in (run, *run.children(recursive=True))]
    psutil.Process(victim).kill()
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
    assert (code, f"No Dask scheduler answers at {address}" in message) == (1, True)
