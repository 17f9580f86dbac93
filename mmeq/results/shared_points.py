"""Which point of one store has the same parameter values as a point of another."""

import json

import numpy as np

from mmeq.store import STUDY, Store
from mmeq.study import ParameterSpace

# Ranges give 0.30000000000000004 for 0.3, and 5e-17 for 0. Two values are the same if they differ by so small a share
# of themselves (or, where one is 0, of the largest value), and also of the step to the next value.
_OWN_SHARE, _LARGEST_SHARE, _STEP_SHARE = 1e-10, 1e-15, 1e-6


class Points:
    """The parameter values of a store's points."""

    def __init__(self, store: Store) -> None:
        store.require_set_up()
        coords = {name: spec.dims for name, spec in store.arrays.items() if "/" not in name and name != "sample"}
        swept = [(name, dim) for dim in store.layout.dims for name in coords if coords[name] == (dim,)]
        self.space = ParameterSpace(
            {name: (dim, store.read(name)) for name, dim in swept if name not in store.variables}
        )
        recorded = json.loads(store.groups[STUDY]["study"])["study"]["parameters"]
        self.fixed: dict[str, float] = {name: value for name, value in recorded if name not in self.space.coords}

    def values(self, name: str) -> np.ndarray | None:
        """All that a parameter takes, or None if the study has no such parameter."""
        if name in self.space.coords:
            return self.space.coords[name][1]
        return np.array([self.fixed[name]], float) if name in self.fixed else None


class Matching:
    """Finds the points of `source` among those of `target`, by every parameter that either of them sweeps."""

    def __init__(self, source: Points, target: Points) -> None:
        self._source = source
        self._nearest: dict[str, np.ndarray] = {}  # for each of the source's values the target's, or NaN
        self.unshared: list[str] = []  # swept in one, and absent from the other
        for name in source.space.coords | target.space.coords:
            given, known = source.values(name), target.values(name)
            if given is None or known is None:
                self.unshared.append(name)
            else:
                self._nearest[name] = _same_values(given, known)
        self._axes = []
        for dim in target.space.dims:
            names = [name for name, (along, _) in target.space.coords.items() if along == dim]
            keys = _rows([target.space.coords[name][1] for name in names])
            order = np.argsort(keys, kind="stable")
            self._axes.append((names, keys[order], order))

    def find(self, flat: np.ndarray) -> np.ndarray:
        """For each flat index of the source that of the target, or -1."""
        if self.unshared:
            return np.full(flat.size, -1)
        space = self._source.space
        places = dict(zip(space.dims, np.unravel_index(flat, space.shape) if space.dims else (), strict=True))
        values = {
            name: nearest[places[space.coords[name][0]] if name in space.coords else np.zeros_like(flat)]
            for name, nearest in self._nearest.items()
        }
        found, index = np.ones(flat.size, bool), np.zeros(flat.size, np.int64)
        for each in values.values():
            found &= ~np.isnan(each)
        for names, keys, order in self._axes:
            wanted = _rows([values[name] for name in names])
            position = np.minimum(np.searchsorted(keys, wanted), keys.size - 1)
            found &= keys[position] == wanted
            index = index * keys.size + order[position]
        return np.where(found, index, -1)


def _same_values(given: np.ndarray, known: np.ndarray) -> np.ndarray:
    known, (distinct, back) = np.unique(known), np.unique(given, return_inverse=True)
    nearest = np.searchsorted((known[:-1] + known[1:]) / 2, distinct)
    closest, largest = known[nearest], max(np.abs(known).max(), np.abs(distinct).max())
    rounding = np.where((closest == 0) | (distinct == 0), _LARGEST_SHARE * largest, _OWN_SHARE * np.abs(distinct))
    tolerance = np.minimum(rounding, _STEP_SHARE * np.minimum(_steps(distinct), _steps(known)[nearest]))
    same = np.where(np.abs(closest - distinct) <= tolerance, closest, np.nan)
    return np.where(np.isin(distinct, known), distinct, same)[back]


def _steps(values: np.ndarray) -> np.ndarray:
    """From each of some sorted values to its nearest neighbour."""
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def _rows(columns: list[np.ndarray]) -> np.ndarray:
    """One item for each point, which sorts and compares by all its values."""
    return columns[0] if len(columns) == 1 else np.rec.fromarrays(columns).view(np.ndarray)
