"""Counts the evaluations of link costs, case by case, wherever in a method they happen.

Methods split their cases into ever new problems, and all that is sure to follow a case is its column of parameters. So
a counted problem has the number of each case in one more row of those, which no formula reads.
"""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock

import numpy as np

from mmeq.model.arrays import Floats

_current: ContextVar[Tally | None] = ContextVar("tally", default=None)
current_tally = _current.get


class Tally:
    """One evaluation gives every class's cost on every link, with or without slopes. A part counts as its share."""

    def __init__(self, parameters: Floats) -> None:
        cases = parameters.shape[-1]
        self.parameters = np.vstack([parameters, np.arange(cases)])
        self.counts = np.zeros(cases)
        self._lock = Lock()
        self._unread: list[weakref.finalize] = []
        self._read: list[tuple[Floats, float]] = []

    def add(self, parameters: Floats, evaluations: float) -> None:
        """To each case of `parameters`."""
        with self._lock:
            np.add.at(self.counts, parameters[-1].astype(int), evaluations)

    def watching(self, table: Floats, parameters: Floats, worth: float) -> Floats:
        """A view of a table in whose last column compiled code counts its calls. They are read when it is let go."""
        view = table[:]
        self._unread.append(weakref.finalize(view, lambda: self._read.append((parameters, worth * table[:, -1].sum()))))
        return view

    def close(self) -> None:
        for read in self._unread:
            read()
        for parameters, evaluations in self._read:
            self.add(parameters, evaluations)


@contextmanager
def counting(parameters: Floats) -> Iterator[Tally]:
    """Counts for the problem that is made from the tally's `parameters`. No other may be worked on meanwhile."""
    token = _current.set(tally := Tally(parameters))
    try:
        yield tally
    finally:
        _current.reset(token)
        tally.close()
