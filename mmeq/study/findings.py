"""Collects the mistakes and warnings of a study, so that the user hears of all of them at once."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from mmeq.errors import InputError

SHOWN = 10  # of the mistakes of one kind in one table
MAX_MISTAKES = 100


class Findings:
    def __init__(self) -> None:
        self.mistakes: list[str] = []
        self.warnings: list[str] = []
        self._guesses: list[str] = []

    def refuse(self, *mistakes: str) -> None:
        for mistake in mistakes:
            if len(self.mistakes) == MAX_MISTAKES:
                raise self.error()
            if mistake not in self.mistakes:
                self.mistakes.append(mistake)

    def refuse_some(self, mistakes: Iterable[str]) -> None:
        self.refuse(*first_few(mistakes))

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def guess(self, warning: str) -> None:
        """A warning that is also shown with any mistakes, since a wrong guess may be their cause."""
        self.warn(warning)
        self._guesses.append(warning)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError that the block raises, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.refuse(*(problem for problem in error.problems if problem not in self._guesses))

    def error(self) -> InputError:
        stopped = [f"stopped looking after {MAX_MISTAKES} mistakes"] * (len(self.mistakes) == MAX_MISTAKES)
        return InputError(*self.mistakes, *self._guesses, *stopped)

    def raise_mistakes(self) -> None:
        if self.mistakes:
            raise self.error()


def first_few(mistakes: Iterable[str]) -> list[str]:
    found = list(islice(mistakes, SHOWN + 1))
    return found if len(found) <= SHOWN else [*found[: SHOWN - 1], f"{found[SHOWN - 1]}; more like it follow"]


def quoted(value: Any) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, int) and abs(value) > 10**40:
        return "a number of over 40 digits"
    try:
        text = repr(value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value)
    except ValueError:  # it holds such a number
        return f"a {type(value).__name__}"
    return text if len(text) <= 60 else f"{text[:57]}..."


def listing(names: Sequence[Any], most: int = 8) -> str:
    return ", ".join(map(quoted, names[:most])) + f" and {len(names) - most:,} more" * (len(names) > most)
