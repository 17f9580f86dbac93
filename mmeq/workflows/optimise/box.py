"""The choices as a unit cube, in which the optimisers move."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmeq.model import Bools, Floats
from mmeq.study.optimise import Choice

DIGITS = 6  # of a range. A choice can then be printed exactly, which matters at the edge of a jump.


@dataclass(frozen=True)
class Box:
    """Arrays are (trial, choice). *Places* lie in the cube, and *values* are in the parameters' own units."""

    choices: tuple[Choice, ...]

    @cached_property
    def is_continuous(self) -> Bools:
        return np.array([each.is_continuous for each in self.choices])

    @cached_property
    def bounds(self) -> Floats:
        return np.array([[each.values[0], each.values[-1]] for each in self.choices]).T

    @property
    def combinations(self) -> int:
        """Of the discrete choices."""
        return math.prod(len(each.values) for each in self.choices if not each.is_continuous)

    def every_combination(self) -> Floats:
        """Places, with the continuous choices at their lower bounds."""
        options = (each.values[:1] if each.is_continuous else each.values for each in self.choices)
        return self.places(np.array(list(itertools.product(*options))))

    def values(self, places: Floats) -> Floats:
        return np.stack([_value(*each) for each in zip(self.choices, places.clip(0, 1).T, strict=True)], axis=1) + 0.0

    def places(self, values: Floats) -> Floats:
        return np.stack([_place(*each) for each in zip(self.choices, values.T, strict=True)], axis=1).clip(0, 1)

    def stretch(self, values: Floats) -> Floats:
        """The derivative of each value by its place."""
        low, high = self.bounds
        is_log = np.array([each.scale == "log" for each in self.choices])
        with np.errstate(all="ignore"):
            return np.where(is_log, values * np.log(high / low), high - low)

    def holds(self, values: Floats) -> Bools:
        inside = (self.bounds[0] <= values) & (values <= self.bounds[1])
        for i in np.flatnonzero(~self.is_continuous):
            inside[:, i] = np.isin(values[:, i], self.choices[i].values)
        return inside.all(axis=1)

    def with_margins(self, values: Floats) -> Floats:
        """(trial, probe, choice): the choice itself, and each parameter moved by its margin either way."""
        moves = np.diag([each.margin for each in self.choices])
        moves = moves[moves.any(axis=1)]
        moved = values[:, None] + np.vstack([np.zeros(len(self.choices)), moves, -moves])
        return moved.clip(np.minimum(self.bounds[0], values[:, None]), np.maximum(self.bounds[1], values[:, None]))


def _value(choice: Choice, place: Floats) -> Floats:
    low, high, count = choice.values[0], choice.values[-1], len(choice.values)
    if not choice.is_continuous:
        return np.array(choice.values)[np.minimum((place * count).astype(int), count - 1)]
    if choice.scale == "log":
        rounded = np.array([float(f"{value:.{DIGITS}e}") for value in low * (high / low) ** place])
    else:
        rounded = np.round(low + place * (high - low), DIGITS - math.floor(math.log10(high - low)))
    return np.where(place == 0, low, np.where(place == 1, high, rounded.clip(low, high)))


def _place(choice: Choice, value: Floats) -> Floats:
    low, high = choice.values[0], choice.values[-1]
    if not choice.is_continuous:
        return (np.searchsorted(choice.values, value) + 0.5) / len(choice.values)
    if choice.scale == "log":
        return np.log(np.maximum(value, low) / low) / math.log(high / low)
    return (value - low) / (high - low)
