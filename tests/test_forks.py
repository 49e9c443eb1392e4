import os
import sys

import pytest

from mdmsim import forks

pytestmark = [pytest.mark.skipif(sys.platform != "linux", reason="forks"), pytest.mark.filterwarnings("ignore:.*fork")]


@pytest.fixture(autouse=True)
def in_spite_of_the_test_runners_threads(monkeypatch):
    monkeypatch.setattr(forks, "can_fork", lambda: True)


@pytest.mark.parametrize(("items", "processes", "used"), [(7, 3, 3), (2, 8, 2), (4, 1, 1), (0, 2, 0)])
def test_work_is_shared_out_and_comes_back_in_order(items, processes, used):
    made = forks.shared_out(lambda k: (k * k, os.getpid()), range(items), processes)
    assert ([square for square, _ in made], len({pid for _, pid in made})) == ([k * k for k in range(items)], used)


def test_a_dead_forks_work_is_done_again_and_its_error_is_raised_here():
    here = os.getpid()
    assert forks.shared_out(lambda k: k if os.getpid() == here else os._exit(9), range(4), 2) == [0, 1, 2, 3]
    with pytest.raises(ZeroDivisionError):
        forks.shared_out(lambda k: 1 / (k - 1), range(4), 2)
