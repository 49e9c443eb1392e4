import subprocess
import sys
import time

import psutil
import pytest

from mdmsim.sweep import tasks


@pytest.fixture
def computed(monkeypatch):
    """The (point, block number) pairs that are computed in this process."""
    seen, real = [], tasks.run_block

    def spy(points, index, count):
        seen.extend((point, index) for point in points)
        return real(points, index, count)

    monkeypatch.setattr(tasks, "run_block", spy)
    return seen


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ...` in its own process group, and ends it and its children after the test."""
    started = []

    def launch(*arguments, cwd=tmp_path, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        command = [sys.executable, "-m", *map(str, arguments)]
        started.append(psutil.Popen(command, cwd=cwd, text=True, start_new_session=True, **options))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            for own in [*process.children(recursive=True), process]:
                own.kill()
        process.communicate()


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait
