"""The classes that choose together: those of one mode choice, or one class by itself."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.conditions.choice import DemandChoice
from mmeq.model.definition import Definition, UserClass


@dataclass(frozen=True, eq=False)
class Group:
    """The feasible flows of one group do not depend on those of another, so methods and nesting orders go by groups."""

    name: str
    classes: tuple[int, ...]
    members: tuple[UserClass, ...]
    choice: DemandChoice | None

    @property
    def place(self) -> str:
        """Where the study gives its demand."""
        return f"{'classes' if self.name == self.members[0].name else 'mode_choice'}.{self.name}"

    @cached_property
    def pairs(self) -> list[Ints]:
        """Per class, where its OD pairs lie among the group's."""
        ends = [(own.origins.astype(np.int64) << 32) + own.destinations for own in self.members]
        if len(ends) == 1:
            return [np.arange(ends[0].size)]
        every = np.unique(np.concatenate(ends))
        return [np.searchsorted(every, own) for own in ends]

    @cached_property
    def offered(self) -> Bools:
        """(alternative, pair): the classes that serve each pair, and then staying at home if that is a choice."""
        count = max(int(own.max(initial=-1)) for own in self.pairs) + 1
        offered = np.ones((len(self.classes) + bool(self.choice and self.choice.may_stay), count), dtype=bool)
        for row, pairs in zip(offered, self.pairs, strict=False):
            row[:] = np.bincount(pairs, minlength=count)
        return offered

    def pooled(self, by_class: list[Floats]) -> Floats:
        """(pair, ...), from what each class has for its own pairs."""
        by_class = [np.asarray(own) for own in by_class]
        rest = np.broadcast_shapes(*(own.shape[1:] for own in by_class))
        result = np.zeros((self.offered.shape[1], *rest), dtype=by_class[0].dtype)
        for pairs, own in zip(self.pairs, by_class, strict=True):
            result[pairs] = own
        return result

    def by_alternative(self, by_class: list[Floats], lacking: float = np.inf) -> Floats:
        """(alternative, pair, case), from (pair, case) for each class. Staying at home gets 0."""
        result = np.zeros((*self.offered.shape, by_class[0].shape[-1]))
        result[~self.offered] = lacking
        for row, pairs, own in zip(result, self.pairs, by_class, strict=False):
            row[pairs] = own
        return result


def groups_of(definition: Definition) -> tuple[Group, ...]:
    """In the order of their first classes."""
    choices = {k: choice for choice in definition.mode_choices for k in choice.classes}
    groups = []
    for k, own in enumerate(definition.classes):
        if k not in choices:
            groups.append(Group(own.name, (k,), (own,), own.elastic))
        elif k == (choice := choices[k]).classes[0]:
            groups.append(
                Group(choice.name, choice.classes, tuple(definition.classes[j] for j in choice.classes), choice)
            )
    return tuple(groups)


def by_class(groups: Sequence[Group], trips: Iterable[Floats]) -> list[Floats]:
    """(pair, case) for each class, from (alternative, pair, case) for each group."""
    found = {
        k: made[pairs]
        for group, own in zip(groups, trips, strict=True)
        for k, made, pairs in zip(group.classes, own, group.pairs, strict=False)
    }
    return [found[k] for k in sorted(found)]
