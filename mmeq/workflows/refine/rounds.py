"""Rounds of tasks whose answers are kept in the store, each under the hash of its question."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial

from mmeq.errors import RunError
from mmeq.execution.runner import Runner
from mmeq.execution.workers import Workers, WorkerSource
from mmeq.model import Arrays
from mmeq.progress import Progress
from mmeq.store import PROGRESS, Lock
from mmeq.store.blocks import BLOCKS, LONGEST, SHORTEST
from mmeq.workflows.answers import KeptAnswers

ANSWERS = f"{PROGRESS}/refined"

Work = Callable[[Arrays], Arrays]


class Rounds:
    """Workers are started for the first answer that is missing, and last as long as `stack`."""

    def __init__(self, lock: Lock, source: WorkerSource, stack: ExitStack, point_seconds: float, points: float) -> None:
        """`point_seconds` is the estimated time for a point, and `points` their estimated number in all rounds."""
        self._lock, self._source, self._stack = lock, source, stack
        self._point_seconds, self._tasks = point_seconds, math.ceil(points * point_seconds / SHORTEST)
        self.computed_tasks = 0
        self._answers = KeptAnswers(lock, ANSWERS)

    def run(self, name: str, work: Work, rows: Arrays, progress: Progress, steps: int = 1) -> list[tuple[int, Arrays]]:
        """Cut some rows into tasks, and return the first row and the answer of each.

        `name` tells this work from any other on the same rows, and a row takes about `steps` points, one after another.
        The cut depends on the rows alone, since the points of a task help each other's search.
        """
        count, row_seconds = len(next(iter(rows.values()))), steps * self._point_seconds
        seconds = min(max(count * row_seconds / BLOCKS, steps * SHORTEST), LONGEST)
        size = math.ceil(count / math.ceil(count * row_seconds / seconds))
        questions = {
            first: {key: values[first : first + size] for key, values in rows.items()}
            for first in range(0, count, size)
        }
        keys = {first: self._answers.key(name, question) for first, question in questions.items()}
        answers = {first: answer for first, key in keys.items() if (answer := self._answers.kept(key)) is not None}
        missing = [(first, question) for first, question in questions.items() if first not in answers]
        progress.total += sum(min(size, count - first) for first, _ in missing)
        failures = []
        if missing:
            for outcome in Runner(self._workers, self._lock, progress).run(partial(_answer, work), missing):
                first = outcome.item[0]
                if outcome.failure is not None:
                    failures.append(outcome.failure)
                    continue
                self._answers.keep(keys[first], outcome.result)
                self.computed_tasks += 1
                answers[first] = outcome.result
                progress.advance(min(size, count - first))
        if failures:
            raise RunError(f"{len(failures):,} of {len(keys):,} tasks of the refinement failed: {failures[0]}")
        return sorted(answers.items())

    @cached_property
    def _workers(self) -> Workers | None:
        return self._stack.enter_context(self._source(self._tasks))


def _answer(work: Work, item: tuple[int, Arrays]) -> Arrays:
    return work(item[1])
