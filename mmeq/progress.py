"""Messages and progress on stderr: a bar on a terminal or in a notebook, plain lines in a log."""

import shutil
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from mmeq.wording import duration, plain

LONG_SECONDS = 5.0  # work in this process that shows nothing else for so long says what it is doing

# Of the task that is being watched: for each kind of step, its latest number and the gaps of the cases in hand.
_steps: ContextVar[dict[str, tuple[int, Any]] | None] = ContextVar("steps", default=None)


def say(message: str) -> None:
    erase_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(erase_bar + plain(message), file=sys.stderr, flush=True)


class Progress:
    """A context manager that counts work. It draws only within `advance`, so call that often, if need be with 0."""

    def __init__(
        self, total: int, done: int = 0, unit: str = "solves", quiet: bool = False, is_limit: bool = False
    ) -> None:
        """With `is_limit`, the work may end short of the total, so the time left is not known."""
        self._is_limit = is_limit
        self.total, self.done, self.unit, self.quiet = total, done, unit, quiet
        self._done_before = self._logged = done
        self._begun, self._next_line = time.monotonic(), 0.0
        in_notebook = "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
        is_watched = sys.stderr.isatty() or in_notebook
        self._bar = _bar(total, done, unit) if is_watched and not quiet else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.total = self.done if self._is_limit else self._bar.total
            self._bar.close()
        elif not self.quiet and self._logged != self.done:
            self._log()

    def advance(self, amount: int = 0) -> None:
        self.done += amount
        if self._bar is not None:
            self._bar.total = self.total
            self._bar.update(amount)
        elif not self.quiet and (now := time.monotonic()) >= self._next_line and self.done < self.total:
            self._log()
            self._next_line = now + min(max(2.0, (now - self._begun) / 4), 60.0)  # rarer as the run grows older

    def _log(self) -> None:
        self._logged, elapsed = self.done, time.monotonic() - self._begun
        line = f"{100 * self.done // max(self.total, 1)}% of {self.total:,} {self.unit}"
        if self._is_limit:
            line = f"{self.done:,} of at most {self.total:,} {self.unit}, in {duration(elapsed)}"
        elif self.done > self._done_before and elapsed:
            rate, left = (self.done - self._done_before) / elapsed, self.total - self.done
            line += f", {rate:,.0f}/s" if rate >= 100 else f", {rate:.3g}/s"
            line += f", {duration(left / rate)} left" if left > 0 else f", in {duration(elapsed)}"
        say(line)


def note_step(kind: str, number: int, gaps: Any) -> None:
    """Tell `LongTasks` where a solver is. This only keeps its arguments, so a loop may call it at every turn."""
    if (steps := _steps.get()) is not None:
        steps[kind] = number, gaps


class LongTasks:
    """A context manager for tasks in this process. It speaks from a thread, since a single step may be long."""

    def __init__(self) -> None:
        self._steps: dict[str, tuple[int, Any]] = {}
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._speak, daemon=True)
        self.restart_clock()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._thread.join()

    def restart_clock(self) -> None:
        self._begun = time.monotonic()
        self._next_line = self._begun + LONG_SECONDS

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._steps = {}
        token = _steps.set(self._steps)
        try:
            yield
        finally:
            _steps.reset(token)

    def _speak(self) -> None:
        while not self._is_over.wait(LONG_SECONDS / 10):
            if (now := time.monotonic()) >= self._next_line:
                elapsed, steps = now - self._begun, self._steps
                self._next_line = now + min(max(LONG_SECONDS, elapsed / 4), 60.0)
                news = "; ".join(_step_in_words(kind, *steps.pop(kind)) for kind in sorted(steps))
                say(f"At work for {duration(elapsed)}" + (f": {news}" if news else ""))


def _step_in_words(kind: str, number: int, gaps: Any) -> str:
    known = [gap for gap in list(gaps) if gap == gap]  # an invalid cost makes a gap NaN
    return f"{kind} {number:,}" + (f", relative gap {max(known):.1e}" if known else "")


def _bar(total: int, done: int, unit: str) -> Any:
    with warnings.catch_warnings(action="ignore"):  # without ipywidgets, a notebook gets the bar as text
        from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # tqdm's own thread would keep this process from forking its workers

    file = sys.stderr if sys.stderr.isatty() else sys.stdout  # a notebook would show stderr as a warning
    shape = {"ncols": shutil.get_terminal_size().columns - 1, "nrows": 9} if file is sys.stderr else {}
    return Bar(total=total, initial=done, desc=unit, unit="", unit_scale=total > 9999, file=file, miniters=0, **shape)
