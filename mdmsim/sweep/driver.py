"""The Monte Carlo loop: hand out tasks, commit what comes back, and run again what a dead worker held."""

from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

from mdmsim.analysis.statistics import Failure, TrialStatistics
from mdmsim.store.database import Store
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.executors import Executor
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.progress import Progress
from mdmsim.sweep.tasks import Outcome, Task, TaskSource

# A death takes innocent tasks with it. One that has seen two runs alone, so that the next can be pinned on it.
_SUSPECT, _GUILTY = 2, 4
_DIED = Failure("its worker process died every time; the estimator may crash, or memory may be short")


class Driver:
    def __init__(
        self, plan: Plan, accounts: dict[str, RunningTotal], store: Store, executor: Executor, progress: Progress
    ) -> None:
        self._accounts, self._store, self._executor, self._progress = accounts, store, executor, progress
        self._source = TaskSource(plan, accounts)
        self._running: dict[Any, Task] = {}
        self._again: deque[Task] = deque()
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._open = {key for key, account in accounts.items() if account.open}

    def run(self, while_waiting: Callable[[], None]) -> None:
        """Returns when every account has stopped or failed. The executor can then serve another driver.

        `while_waiting` is called several times a second, and may raise to stop the run.
        """
        self._executor.say = self._progress.say_once
        while self._open:
            self._hand_out()
            futures = []
            try:
                futures.append(self._finished.get(timeout=0.25))
                while True:
                    futures.append(self._finished.get_nowait())
            except Empty:
                while_waiting()
            self._collect([(self._running.pop(future), self._executor.outcome(future)) for future in futures])
            self._progress.update()
        self._executor.abandon(list(self._running))

    def _hand_out(self) -> None:
        alone = any(task.deaths >= _SUSPECT for task in (*self._running.values(), *self._again))
        while len(self._running) < self._executor.capacity():
            if alone and self._running:
                return
            task = self._again.popleft() if self._again else self._source.take()
            if task is None:
                return
            if any(key in self._open for _, _, keys in task.jobs for key in keys):
                self._running[self._executor.submit(task, self._finished.put)] = task

    def _collect(self, outcomes: list[tuple[Task, Outcome | None]]) -> None:
        results: list[tuple[str, int, TrialStatistics | Failure]] = []
        work = 0.0
        for task, outcome in outcomes:
            if outcome is None:
                results += self._after_death(task)
            else:
                results += outcome[0]
                work += outcome[1]
                task.batch.seconds = outcome[1] / len(outcome[0])
        if results:
            tallies = [(key, index, result) for key, index, result in results if isinstance(result, TrialStatistics)]
            self._store.add(tallies, work)
        for key, index, result in results:
            self._accounts[key].offer(index, result)
            if not self._accounts[key].open:
                self._open.discard(key)

    def _after_death(self, task: Task) -> list[tuple[str, int, Failure]]:
        if not self._again:
            self._progress.say("a worker died; its blocks will be run again")
        task.deaths += 1
        singles = [(index, count, [key]) for index, count, keys in task.jobs for key in keys]
        if task.deaths < _GUILTY:
            self._again.append(task)
        elif len(singles) > 1:
            self._again += [Task(task.batch, [job], _GUILTY - 1) for job in singles]
        else:
            return [(singles[0][2][0], singles[0][0], _DIED)]
        return []
