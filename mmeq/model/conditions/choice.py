"""A choice that the trips of each OD pair make before their routes: whether to travel, or by which mode.

The pair's demand is shared among *alternatives*, which are classes and perhaps staying at home. That adds to the
variational inequality a convex term in the trips of the alternatives, whose gradient is the inverse demand.

Arrays are (alternative, pair, case), and `demand` is (pair, case). An alternative that a pair lacks costs infinity, and
staying at home costs nothing. `values` are those of `formulas`, each a number or one for each case.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from mmeq.model.arrays import Floats

Values = Sequence[Any]
Sign = Literal["positive", "not negative", "any"]


class DemandChoice(ABC):
    may_stay: ClassVar[bool] = False  # the last alternative is not to travel

    @property
    @abstractmethod
    def formulas(self) -> list[tuple[str, str, Sign]]:
        """The key, the text and the sign of each of its formulas of parameters."""

    @abstractmethod
    def response(self, costs: Floats, demand: Floats, values: Values) -> Floats:
        """The trips of each alternative at these costs."""

    @abstractmethod
    def response_slopes(self, costs: Floats, demand: Floats, values: Values) -> tuple[Floats, Floats, Floats]:
        """Of each class's trips: by each class's cost, as (trips, cost, ...); by demand; and by each value first."""

    @abstractmethod
    def step(self, trips: Floats, costs: Floats, slopes: Floats, demand: Floats, values: Values) -> Floats:
        """The same if each cost rises by its positive slope for each trip beyond `trips`."""

    @abstractmethod
    def inverse(self, trips: Floats, values: Values) -> Floats:
        """What must be added to the costs to make those of all chosen alternatives equal at these trips."""

    @abstractmethod
    def inverse_slopes(self, trips: Floats, values: Values) -> Floats:
        """Of that, in each alternative's own trips."""

    @abstractmethod
    def gap(self, trips: Floats, costs: Floats, demand: Floats, values: Values) -> Floats:
        """Per case: zero if the trips are the response to the costs, and positive elsewhere."""

    @abstractmethod
    def between_two(self, values: Values) -> tuple[str, Any, Values]:
        """For the kernel: the form of the choice between any two alternatives, its rate, and their constants."""
