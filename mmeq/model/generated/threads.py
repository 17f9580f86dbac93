"""Shares independent pieces of one task among threads. No result may depend on how many there are."""

import math
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mmeq.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Crew(NamedTuple):
    size: int
    idle: threading.Semaphore
    failures: tuple[list[BaseException], ...]  # of each call of `share` that this thread is working for


_crew: ContextVar[_Crew | None] = ContextVar("crew", default=None)


def thread_count() -> int:
    """MMEQ_THREADS, or else all cores for a main thread. Dask's workers, which share the cores, use other threads."""
    if crew := _crew.get():
        return crew.size
    if not (given := os.environ.get("MMEQ_THREADS", "").strip()):
        return _cores() if threading.current_thread() is threading.main_thread() else 1
    if not given.isdecimal() or not 0 < float(given) <= 4096:
        raise InputError(f'environment variable MMEQ_THREADS: expected a whole number from 1 to 4096, not "{given}"')
    return int(given)


@cache
def _cores() -> int:
    """Dask knows this too, but takes longer to import than many a solve takes."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())  # of a container
        return min(count, math.ceil(quota / period))
    return count


def share(work: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True) -> list[Result]:
    """`work` on each item, with the help of any threads that are idle. Calls may be nested.

    No thread outlives the call, since a process with threads cannot fork its workers.
    """
    tasks, crew = list(items), _crew.get()
    if crew and any(crew.failures):
        raise CancelledError
    if not worthwhile or len(tasks) < 2 or (size := thread_count()) == 1:
        return [work(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    failures: list[BaseException] = []
    helpers: list[threading.Thread] = []
    _, idle, above = crew or (size, threading.Semaphore(size - 1), ())
    numbers = iter(range(len(tasks)))

    def take_part() -> None:
        _crew.set(_Crew(size, idle, (*above, failures)))
        try:
            while not failures and (number := next(numbers, None)) is not None:
                results[number] = work(tasks[number])
        except BaseException as failure:
            failures.append(failure)

    def help_out() -> None:
        take_part()
        idle.release()

    while len(helpers) < len(tasks) - 1 and idle.acquire(blocking=False):
        helpers.append(threading.Thread(target=copy_context().run, args=(help_out,), daemon=True))
        helpers[-1].start()
    try:
        copy_context().run(take_part)
        if helpers:
            idle.release()  # so that they can share out their last items
            for helper in helpers:
                helper.join()
            idle.acquire()
    except BaseException as interruption:
        failures.append(interruption)
    if failures:
        raise failures[0]
    return results
