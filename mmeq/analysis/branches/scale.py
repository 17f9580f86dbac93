"""What "halfway" and "within a tolerance" mean between the values of a swept parameter."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from mmeq.errors import InputError
from mmeq.model import Floats

_FINEST = 1e-12  # of the size of the values


@dataclass(frozen=True)
class Scale:
    """A *place* is a value or, on a logarithmic scale, its logarithm. Lengths and tolerances are between places."""

    logarithmic: bool

    @classmethod
    def of(cls, values: Floats) -> "Scale":
        """Logarithmic if three or more ascending values have one common ratio and no common difference."""
        if values.size < 3 or values[0] <= 0:
            return cls(False)
        return cls(_evenly_spaced(np.log(values)) and not _evenly_spaced(values))

    @property
    def name(self) -> str:
        return "log" if self.logarithmic else "linear"

    def place(self, values: Floats) -> Floats:
        return np.log(values) if self.logarithmic else values

    def value(self, places: Floats) -> Floats:
        return np.exp(places) if self.logarithmic else places

    def between(self, low: Floats, high: Floats, share: Floats) -> Floats:
        """The values that lie `share` of the way from `low` to `high`, with those two themselves unrounded."""
        inner = self.value(self.place(low) + share * (self.place(high) - self.place(low)))
        return np.select([share == 0, share == 1], [low, high], inner)

    def tolerance(self, name: str, values: Floats, given: float | None, share: float = 1e-6) -> float:
        """The given one, once checked, or else this share of the range, but well within the shortest step."""
        places = self.place(values)
        finest = _FINEST * max(np.abs(places).max(), self.logarithmic)
        if given is None:
            return float(max(min(share * np.ptp(places), 0.1 * np.diff(places).min()), finest))
        if not isinstance(given, Real) or not 0 < given < np.inf:
            raise InputError(f"tolerance: {given!r} is not a positive, finite number")
        if given < finest:
            raise InputError(f"tolerance: {given:g} is lost in the rounding of {name}; the least is {finest:.3g}")
        return float(given)


def _evenly_spaced(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.ptp(steps) <= 1e-6 * steps.max())
