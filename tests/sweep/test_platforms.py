"""What can be imitated here of Windows and macOS."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import mdmsim
from mdmsim.sweep import blas, pool_worker, tasks

WORKER = """
import os, sys, time, types
from mdmsim.sweep import pool_worker
parent = int(sys.argv[1])
pool_worker._WINDOWS, os.getppid = True, lambda: parent
pool_worker.start_worker(pool_worker.identity(parent), types.SimpleNamespace(send=print), None)
time.sleep(0.5)
print("still here", flush=True)
time.sleep(60)
"""


def test_a_worker_leaves_with_its_parent_although_getppid_stays():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        worker = subprocess.Popen([sys.executable, "-c", WORKER, str(parent.pid)], stdout=subprocess.PIPE)
        assert worker.stdout.readline().strip() == b"still here"
        parent.kill()
    worker.communicate()
    assert worker.returncode == 1


def test_a_new_process_with_the_parents_number_is_not_the_parent(monkeypatch):
    monkeypatch.setattr(pool_worker, "_WINDOWS", True)
    born = psutil.Process().create_time()
    assert [pool_worker.parent_lives((os.getpid(), time)) for time in (born, born - 1)] == [True, False]


@pytest.mark.parametrize(("has_switch", "modes"), [(True, [0, 1, 0]), (False, [0])])
def test_accelerate_is_held_to_one_thread_during_a_run(monkeypatch, has_switch, modes):
    history, during, real = [0], [], tasks.run_block
    switch = {"BLASGetThreading": lambda: history[-1], "BLASSetThreading": history.append} if has_switch else {}
    monkeypatch.setattr(blas, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(blas, "ctypes", SimpleNamespace(CDLL=lambda _: SimpleNamespace(**switch)))
    monkeypatch.setattr(tasks, "run_block", lambda *block: during.append(history[-1]) or real(*block))
    mdmsim.run({"snr_db": 10, "estimators": ["perfect"], "trials": 1})
    assert (history, during) == (modes, [has_switch])


def test_workers_start_with_the_variable_that_accelerate_reads(monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")

    @mdmsim.register("tell")
    class Tell(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            raise ValueError(psutil.Process().environ()["VECLIB_MAXIMUM_THREADS"] + " thread")

    with pytest.raises(mdmsim.RunError, match="ValueError: 1 thread"):
        mdmsim.run({"snr_db": 10, "estimators": ["tell"], "trials": 1}, workers=2)


# Libraries choose their code by the platform's name, so they are imported before the names are removed.
COLLECT_AS_ON_WINDOWS = """
import os, signal, sys
import distributed, loky, pytest
import mdmsim.sweep.executors

class Windows:
    def pytest_sessionstart(self):
        sys.modules["resource"] = sys.modules["fcntl"] = sys.modules["pwd"] = None
        for name in "SIGKILL SIGHUP SIGALRM SIGVTALRM ITIMER_VIRTUAL setitimer pthread_sigmask".split():
            vars(signal).pop(name, None)
        for name in "killpg setsid geteuid getuid fork sched_getaffinity sched_setaffinity".split():
            vars(os).pop(name, None)

sys.exit(pytest.main(["--collect-only", "-qq", "--assert=plain", "-p", "no:cacheprovider"], [Windows()]))
"""


def test_the_tests_are_collected_without_what_windows_lacks():
    command = [sys.executable, "-c", COLLECT_AS_ON_WINDOWS]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, "test_processes.py" in done.stdout) == (0, True), done.stdout + done.stderr
