"""The Monte Carlo loop: hand out tasks, commit what comes back, and run again what a dead worker held."""

from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

from mdmsim.analysis.statistics import Cost, Failure, TrialStatistics
from mdmsim.store.database import Store
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.executors import Executor
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.progress import Progress
from mdmsim.sweep.tasks import Job, PointResult, Task, TaskSource, lacks_cost

# A worker's death takes other tasks with it. A task that has seen a few deaths runs alone, so that the next death can
# be traced to it.
_DEATHS_TO_RUN_ALONE = 2
_DEATHS_TO_GIVE_UP = 4
_DIED = Failure("Its worker process died every time. The estimator may crash, or memory may be short.")


class Driver:
    def __init__(
        self, plan: Plan, totals: dict[str, RunningTotal], store: Store, executor: Executor, progress: Progress
    ) -> None:
        """Find the points that still lack trials, and those that lack a measurement of their cost."""
        self._totals = totals
        self._store = store
        self._executor = executor
        self._progress = progress
        self._source = TaskSource(plan, totals)
        self._running: dict[Any, Task] = {}  # The tasks that are out, by their futures.
        self._to_repeat: deque[Task] = deque()
        self._finished_futures: SimpleQueue[Any] = SimpleQueue()
        self._lacking_trials = {key for key, total in totals.items() if total.open}
        self._lacking_cost = {key for key, total in totals.items() if lacks_cost(plan.points[key], total)}

    def run(self, while_waiting: Callable[[], None]) -> None:
        """Work until every point is finished or has failed. The executor can then serve another driver.

        `while_waiting` is called several times a second, and may raise to stop the run.
        """
        self._executor.say = self._progress.say_once
        while self._lacking_trials or self._lacking_cost:
            self._hand_out()
            futures = []
            try:
                futures.append(self._finished_futures.get(timeout=0.25))
                while True:
                    futures.append(self._finished_futures.get_nowait())
            except Empty:
                while_waiting()
            self._collect(futures)
            self._progress.update()
        self._executor.abandon(list(self._running))

    def _hand_out(self) -> None:
        one_at_a_time = any(task.deaths >= _DEATHS_TO_RUN_ALONE for task in (*self._running.values(), *self._to_repeat))
        while len(self._running) < self._executor.capacity():
            if one_at_a_time and self._running:
                return
            task = self._to_repeat.popleft() if self._to_repeat else self._source.take()
            if task is None:
                return
            if any(map(self._is_needed, task.jobs)):
                future = self._executor.submit(task, self._finished_futures.put)
                self._running[future] = task

    def _is_needed(self, job: Job) -> bool:
        lacking = self._lacking_cost if job.block is None else self._lacking_trials
        return not lacking.isdisjoint(job.keys)

    def _collect(self, futures: list[Any]) -> None:
        """Store the results of finished tasks and add them to the totals, and deal with tasks whose worker died."""
        results: list[PointResult] = []
        work_seconds = 0.0
        for future in futures:
            task = self._running.pop(future)
            finished = self._executor.result(future)
            if finished is None:
                results += self._after_death(task)
                continue
            results += finished.results
            task.batch.seconds = finished.seconds / len(finished.results)
            if task.jobs[0].block is not None:
                work_seconds += finished.seconds
        self._commit(results, work_seconds)
        for result in results:
            self._add_to_total(result)

    def _commit(self, results: list[PointResult], work_seconds: float) -> None:
        blocks, costs = [], []
        for key, block, value in results:
            if isinstance(value, Cost):
                costs.append((key, self._totals[key].cost_trials, value))
            elif isinstance(value, TrialStatistics) and block is not None:
                blocks.append((key, block, value))
        if blocks:
            self._store.add_blocks(blocks, work_seconds)
        if costs:
            self._store.add_costs(costs)

    def _add_to_total(self, result: PointResult) -> None:
        """Add a block, a cost or a failure to its point's total. A `block` of None marks a measurement of cost."""
        key, block, value = result
        total = self._totals[key]
        if isinstance(value, Cost):
            total.set_cost(value)
        elif block is not None:
            total.offer(block, value)
        elif isinstance(value, Failure):
            self._progress.say_once(f"The cost of an estimate could not be measured. {value.message}")
        if block is None or total.failure:
            self._lacking_cost.discard(key)
        if not total.open:
            self._lacking_trials.discard(key)

    def _after_death(self, task: Task) -> list[PointResult]:
        """Queue the task again. If it keeps killing workers, split it into single points, and fail the one at fault."""
        if not self._to_repeat:
            self._progress.say("A worker died. Its blocks will be run again.")
        task.deaths += 1
        single_jobs = [job._replace(keys=[key]) for job in task.jobs for key in job.keys]
        if task.deaths < _DEATHS_TO_GIVE_UP:
            self._to_repeat.append(task)
        elif len(single_jobs) > 1:
            self._to_repeat += [Task(task.batch, [job], _DEATHS_TO_GIVE_UP - 1) for job in single_jobs]
        else:
            job = single_jobs[0]
            return [PointResult(job.keys[0], job.block, _DIED)]
        return []
