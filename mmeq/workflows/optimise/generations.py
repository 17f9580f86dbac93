"""Has a generation of trials judged: cut into tasks, mapped over the workers, and each answer kept."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from mmeq.errors import RunError
from mmeq.execution.local import this_machine
from mmeq.execution.runner import Outcome, Runner
from mmeq.execution.workers import WorkerSource, this_process
from mmeq.model import Arrays, Floats
from mmeq.progress import Progress
from mmeq.store import PROGRESS, Lock
from mmeq.store.blocks import SHORTEST
from mmeq.workflows.answers import KeptAnswers
from mmeq.workflows.optimise.judge import Effort, Judge

ANSWERS = f"{PROGRESS}/trials"
_ALL_CORES, _TASKS_WORTH_A_CLUSTER = this_machine(), 3

Run = Callable[[Iterable[tuple[int, Arrays]]], Iterator[Outcome]]


class Generations:
    """Workers are started for the first answer that is missing, and last as long as `stack`."""

    def __init__(
        self,
        judge: Judge,
        source: WorkerSource | None,
        lock: Lock | None,
        stack: ExitStack,
        progress: Progress,
        size: int,
    ) -> None:
        """`size` is the number of trials in a large generation. Without a source, this machine works."""
        self.judge, self._source, self._lock, self._stack, self._progress = judge, source, lock, stack, progress
        self._tasks = max(self._task_count(size, Effort.FEW_STARTS), _TASKS_WORTH_A_CLUSTER)
        self._answers = None if lock is None else KeptAnswers(lock, ANSWERS)
        self._runs: dict[WorkerSource, Run] = {}

    def judged(self, values: Floats, effort: Effort, shared: Arrays) -> Arrays:
        """The cut into tasks depends on the trials alone, and so do the results."""
        parts = np.array_split(values, self._task_count(len(values), effort))
        questions = [{"values": part, "effort": np.array(effort.value)} | shared for part in parts]
        answers: dict[int, Arrays] = {}
        for number, question in enumerate(questions if self._answers else ()):
            if self._answers and (kept := self._answers.kept(self._answers.key("", question))):
                answers[number] = kept
        missing = [each for each in enumerate(questions) if each[0] not in answers]
        source = self._source or (_ALL_CORES if len(missing) >= _TASKS_WORTH_A_CLUSTER else this_process)
        for outcome in self._started(source)(missing) if missing else ():
            number, question = outcome.item
            if outcome.failure is not None:
                raise RunError(f"a task of the optimisation failed: {outcome.failure}")
            if self._answers:
                self._answers.keep(self._answers.key("", question), outcome.result)
            answers[number] = outcome.result
        return {name: np.concatenate([answers[i][name] for i in range(len(parts))]) for name in answers[0]}

    def forget(self) -> None:
        if self._answers:
            self._answers.forget()

    def _task_count(self, trials: int, effort: Effort) -> int:
        return min(math.ceil(trials * self.judge.seconds(effort) / SHORTEST), trials)

    def _started(self, source: WorkerSource) -> Run:
        if source not in self._runs:
            runner = Runner(self._stack.enter_context(source(self._tasks)), self._lock, self._progress)
            self._runs[source] = self._stack.enter_context(runner.holding(partial(_answer, self.judge)))
        return self._runs[source]


def _answer(judge: Judge, item: tuple[int, Arrays]) -> Arrays:
    return judge(item[1])
