"""Timing in turns, so that a slow spell of the machine falls on all contestants alike."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.harness import best_time


def median_times(works: Sequence[Callable[[], object]], turns: int) -> np.ndarray:
    """The median CPU time of each, in seconds."""
    return np.median([[best_time(work, 1) for work in works] for _ in range(turns)], axis=0)
