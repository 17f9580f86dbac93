"""Collects the mistakes and warnings of a study, so that the user hears of all of them at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from mmeq.errors import InputError

SHOWN = 10  # of the mistakes of one kind in one table
MAX_MISTAKES = 100


class Diagnostics:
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
        stopped = [f"stopped looking after {MAX_MISTAKES} mistakes"] if len(self.mistakes) == MAX_MISTAKES else []
        return InputError(*self.mistakes, *self._guesses, *stopped)

    def raise_mistakes(self) -> None:
        if self.mistakes:
            raise self.error()


def first_few(mistakes: Iterable[str]) -> list[str]:
    found = list(islice(mistakes, SHOWN + 1))
    return found if len(found) <= SHOWN else [*found[: SHOWN - 1], f"{found[SHOWN - 1]}; more like it follow"]
