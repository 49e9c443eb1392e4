"""Real processes and real signals."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import mdmsim
from tests.sweep.slow_link import COMMAND, prepare, stored_blocks, waiting

pytestmark = pytest.mark.usefixtures("no_plots")


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="This system has no signals to a group of processes.")
@pytest.mark.parametrize(
    ("stop", "workers", "code"),
    [("SIGINT", 2, 130), ("SIGINT", 1, 130), ("SIGTERM", 2, 143), ("SIGKILL", 2, -9)],
)
def test_a_stopped_run_leaves_no_worker_and_resumes_to_the_same_bytes(
    tmp_path, monkeypatch, start, wait_until, cli, computed, stop, workers, code
):
    expected = prepare(tmp_path, monkeypatch)
    (scratch := tmp_path / "scratch").mkdir()
    run = start(*COMMAND, "--workers", workers, env=os.environ | {"TMPDIR": str(scratch), "PATH": "/nonexistent"})
    wait_until(lambda: waiting(tmp_path) and stored_blocks(tmp_path / "out"))
    children = run.children(recursive=True)
    assert len(list(scratch.rglob("*.npy"))) == (workers > 1)

    status, _, message = cli(*COMMAND[1:])
    assert (status, "in use by another run" in message) == (2, True)
    status, table, _ = cli("report", "out")
    assert (status, "points are unfinished" in table) == (0, True)

    send = os.killpg if stop == "SIGINT" else os.kill  # A terminal's Ctrl-C goes to the whole group.
    send(run.pid, getattr(signal, stop))
    wait_until(lambda: all(map(gone, [run, *children])))
    assert (run.wait(), "Traceback" in run.stderr.read()) == (code, False)
    assert not list(scratch.iterdir())

    (tmp_path / "hold").unlink()
    computed.clear()
    kept = stored_blocks(tmp_path / "out")
    assert cli(*COMMAND[1:], "--workers", 1)[0] == 0
    assert len(computed) == 4 * 6 - kept
    assert (tmp_path / "out" / "ber.csv").read_bytes() == expected


def test_a_killed_workers_block_is_run_again(tmp_path, monkeypatch, start, wait_until):
    expected = prepare(tmp_path, monkeypatch)
    run = start(*COMMAND, "--workers", 2)
    wait_until(lambda: waiting(tmp_path))
    psutil.Process(waiting(tmp_path)[0]).kill()
    (tmp_path / "hold").unlink()
    _, messages = run.communicate(timeout=120)
    assert (run.returncode, "A worker died" in messages, "Traceback" in messages) == (0, True, False)
    assert "\r" not in messages
    assert (tmp_path / "out" / "ber.csv").read_bytes() == expected


def test_an_estimator_that_kills_its_process_fails_alone():
    @mdmsim.register("crash")
    class Crash(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            os._exit(9)

    with pytest.raises(mdmsim.RunError, match=r"estimator=crash.*died every time") as caught:
        mdmsim.run({"snr_db": 10, "estimators": ["crash", "admm"], "trials": 8}, workers=2)
    assert [row["stop_reason"] for row in caught.value.results.ber] == ["unfinished", "trials"]


def test_a_script_needs_no_main_guard_and_workers_have_one_blas_thread(tmp_path):
    (tmp_path / "script.py").write_text(
        """
import mdmsim, threadpoolctl
print("top")

@mdmsim.register("mine")
class Mine(mdmsim.Estimator):
    def estimate(self, inputs, intensities):
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
        return mdmsim.estimate(inputs, intensities)

config = {"snr_db": [9, 12], "modes": [3, 12], "estimators": ["mine", "admm"]}
config["trials"] = {"precision": 0.03, "max": 600}
print(mdmsim.run(config, workers=2) == mdmsim.run(config))
"""
    )
    bare = os.environ | {"PATH": "/nonexistent"}  # as in a slim container, which has no pgrep
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=bare, capture_output=True, timeout=300)
    assert (done.stdout.split(), done.stderr) == ([b"top", b"True"], b"")


def test_a_full_disk_loses_nothing(tmp_path, start):
    resource = pytest.importorskip("resource", reason="This system cannot limit the size of a file.")
    config = {"snr_db": {"start": 0, "stop": 20}, "modes": 2, "estimators": ["perfect"], "trials": 256}
    mdmsim.run(config, tmp_path / "out")
    before, room = (tmp_path / "out" / "ber.csv").read_bytes(), (tmp_path / "out" / "run.sqlite").stat().st_size + 8192
    command = "mdmsim", "run", "out/config.yaml", "--out", "out", "--workers", 1, "--set", "trials=10000"
    run = start(*command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    _, message = run.communicate(timeout=120)
    assert (run.returncode, "disk full" in message, "Traceback" in message) == (1, True, False)
    assert (tmp_path / "out" / "ber.csv").read_bytes() == before
    assert stored_blocks(tmp_path / "out") >= 21
    assert mdmsim.run(config | {"trials": 1000}, tmp_path / "out") == mdmsim.run(config | {"trials": 1000})


def test_a_worker_that_grows_is_replaced_in_silence(monkeypatch, recwarn):
    class Growing(mdmsim.Precoder):
        def matrix(self, estimates, sigma):
            import os
            import time

            os.__dict__.setdefault("kept", []).append(b"x" * 2**24)
            time.sleep(1.05)  # loky looks once a second
            return estimates

    monkeypatch.setenv("LOKY_MAX_MEMORY_LEAK_SIZE", "1e6")
    config = {"snr_db": 5, "modes": 2, "estimators": "perfect", "compensation": Growing(), "trials": 7 * 256}
    assert mdmsim.run(config, workers=2).ber[0]["trials"] == 7 * 256
    assert not [warning for warning in recwarn if "memory leak" in str(warning.message)]


@pytest.mark.skipif(sys.platform != "linux" or not hasattr(os, "killpg"), reason="Workers are forked only on Linux.")
def test_forked_workers_are_replaced_and_leave_with_the_run(tmp_path, start, wait_until):
    run = start(
        "mdmsim",
        "run",
        "quickstart",
        "--out",
        "out",
        "--workers",
        2,
        "--set",
        "trials=1000000",
        "--set",
        "estimators=admm",
    )

    def forks():
        return [child for child in run.children() if child.cmdline() == run.cmdline()]

    wait_until(lambda: (tmp_path / "out" / "config.yaml").exists() and stored_blocks(tmp_path / "out"))
    first, _ = forks()
    first.kill()
    assert "points" in run.stderr.readline()
    wait_until(lambda: "A worker died" in run.stderr.readline())
    before = stored_blocks(tmp_path / "out")
    wait_until(lambda: stored_blocks(tmp_path / "out") > before)
    children = run.children(recursive=True)
    os.killpg(run.pid, signal.SIGINT)
    wait_until(lambda: all(map(gone, [run, *children])))
    assert (run.wait(), "Traceback" in run.stderr.read()) == (130, False)
