"""Progress on stderr: a bar on a terminal or in a notebook, plain lines elsewhere."""

import shutil
import sys
import time
from typing import Any, Self

_ERASE_LINE = "\r\x1b[K"
_BAR_WIDTH = 20


def plain(text: str) -> str:
    """Escape control characters, so that a name in a study cannot steer the terminal."""
    return "".join(c if c.isprintable() or c in " \n\xa0" else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    print(_ERASE_LINE * sys.stderr.isatty() + plain(message), file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def size(count: float) -> str:
    """A number of bytes."""
    for unit, length in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= length:
            return f"{count / length:,.1f} {unit}"
    return f"{max(count / 1e3, 1):.0f} kB"


class Progress:
    """A context manager that counts work. It draws only within `advance`, so call that often, if need be with 0."""

    def __init__(self, total: int, done: int = 0, unit: str = "solves", quiet: bool = False) -> None:
        self.total, self.done, self.unit, self.quiet = total, done, unit, quiet
        self._done_before = self._shown = done
        self._begun = time.monotonic()
        self._next_showing = 0.0
        self._in_notebook = "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
        self._cell: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self.quiet and self._shown != self.done:
            self._show()
        if not self.quiet and sys.stderr.isatty() and not self._in_notebook:
            print(file=sys.stderr)

    def advance(self, amount: int = 0) -> None:
        self.done += amount
        now = time.monotonic()
        if not self.quiet and now >= self._next_showing and self.done < self.total:
            self._show()
            is_bar = self._in_notebook or sys.stderr.isatty()
            # In a log, lines grow rarer as the run grows older.
            self._next_showing = now + (0.2 if is_bar else min(max(2.0, (now - self._begun) / 4), 60.0))

    def _show(self) -> None:
        self._shown = self.done
        filled = _BAR_WIDTH * self.done // max(self.total, 1)
        bar = f"[{'#' * filled:-<{_BAR_WIDTH}}] "
        if self._in_notebook:
            from IPython.display import DisplayHandle

            is_new, self._cell = self._cell is None, self._cell or DisplayHandle()
            (self._cell.display if is_new else self._cell.update)({"text/plain": bar + self._line()}, raw=True)
        elif sys.stderr.isatty():
            line, width = self._line(), shutil.get_terminal_size().columns - 1
            line = bar + line if len(bar + line) <= width else line[:width]
            print(_ERASE_LINE + line, end="", file=sys.stderr, flush=True)
        else:
            say(self._line())

    def _line(self) -> str:
        line = f"{100 * self.done // max(self.total, 1)}% of {self.total:,} {self.unit}"
        elapsed = time.monotonic() - self._begun
        if self.done == self._done_before or not elapsed:
            return line
        rate = (self.done - self._done_before) / elapsed
        line += f", {rate:,.0f}/s" if rate >= 100 else f", {rate:.3g}/s"
        if self.done >= self.total:
            return f"{line}, in {duration(elapsed)}"
        return f"{line}, {duration((self.total - self.done) / rate)} left"
