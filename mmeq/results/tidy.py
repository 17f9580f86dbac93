"""A store as tidy tables: a row for each combination of some dimensions, a column for each variable along them."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mmeq.errors import InputError, suggestion
from mmeq.results.tally import Source, Spans, store_source
from mmeq.sweep.store import Store

# The dimensions of a row, after the swept ones. Without a method dimension, basins are part of equilibria.
TABLES = {
    "points": (),
    "orders": ("order",),
    "levels": ("order", "level"),
    "equilibria": ("equilibrium",),
    "basins": ("method", "equilibrium"),
    "costs": ("equilibrium", "user_class"),
    "flows": ("equilibrium", "user_class", "link"),
    "classes": ("user_class",),
    "links": ("link",),
    "ranges": ("user_class", "link"),
    "witnesses": ("order", "user_class", "link"),
    "starts": ("method", "start"),
    "final-flows": ("method", "start", "user_class", "link"),
}
_ROWS_AT_ONCE = 2**17


class Table:
    """Codes are words, and -1 is a missing value. Only `points` has rows for points that are not computed."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._source = store, store_source(store)
        if not (variables := _variables(store, name)):
            known = [each for each in TABLES if _variables(store, each)]
            raise InputError(
                f"--table: this store has no table {name!r}{suggestion(name, known)}; it has {', '.join(known)}"
            )
        self.variables, self._dims = variables, store.arrays[variables[0]].dims
        self._labels = [name for dim in self._dims for name in _coordinates(self._source, dim)]

    @property
    def texts(self) -> list[str]:
        """All of the user's words that the table can hold."""
        arrays = self._store.arrays
        named = [name for name in self._labels if name in arrays and arrays[name].dtype == "string"]
        return [*self._labels, *(label for name in named for label in self._source.labels(name))]

    def frames(self) -> Iterator[pd.DataFrame]:
        """The rows, some at a time, with the same columns and types. There is at least one frame."""
        spec = self._store.arrays[self.variables[0]]
        for index in spec.indices():
            spans = dict(zip(spec.dims, spec.region(index), strict=True))
            values = {name: self._source.read(name, spans) for name in self.variables}
            shape = values[self.variables[0]].shape
            if self._dims == self._store.layout.dims:
                values["nested_monotone_any_order"] = self._source.read("nested_monotone", spans).max(axis=-1)
            wanted = np.broadcast_to(self._wanted(spans), shape).ravel()
            labels = {name: self._label_values(name, spans) for name in self._labels}
            for first in range(0, math.prod(shape), _ROWS_AT_ONCE):
                rows = first + np.flatnonzero(wanted[first : first + _ROWS_AT_ONCE])
                place = dict(zip(spans, np.unravel_index(rows, shape) if shape else (), strict=True))
                columns = {name: along[place[dim]] for name, (dim, along) in labels.items()}
                yield pd.DataFrame(columns | {name: self._column(name, v.ravel()[rows]) for name, v in values.items()})

    def _wanted(self, spans: Spans) -> np.ndarray:
        """Which rows exist, broadcastable to a piece."""
        own = self._dims[len(self._store.layout.dims) :]
        if not own:
            return np.array(True)
        count = self._source.read("n_equilibria", spans)[(..., *[None] * len(own))]
        if "equilibrium" not in own:
            return count >= 0
        slots = np.arange(spans["equilibrium"].stop)
        return slots.reshape([-1 if dim == "equilibrium" else 1 for dim in own]) < count

    def _label_values(self, name: str, spans: Spans) -> tuple[str, np.ndarray | pd.Categorical]:
        if name not in self._source.dims:  # a dimension that is only numbered
            return name, np.arange(spans[name].start, spans[name].stop)
        values = self._source.read(name, spans)
        return self._source.dims[name][0], pd.Categorical(values, values) if values.dtype == object else values

    def _column(self, name: str, values: np.ndarray) -> np.ndarray | pd.api.extensions.ExtensionArray:
        if values.dtype.kind == "f":
            return values
        attrs = self._store.arrays[name if name in self.variables else "nested_monotone"].attrs
        if "flag_meanings" not in attrs:
            return pd.arrays.IntegerArray(values, values < 0)
        codes = dict(zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True))
        return pd.Categorical.from_codes(values, [codes[code] for code in range(max(codes) + 1)])


def _variables(store: Store, table: str) -> list[str]:
    if table not in TABLES:
        return []
    dims = (*store.layout.dims, *(dim for dim in TABLES[table] if dim != "method" or dim in store.arrays))
    names = [name for name in store.variables if store.arrays[name].dims == dims]
    return sorted(names, key=lambda name: name not in ("n_equilibria", "status"))


def _coordinates(source: Source, dim: str) -> list[str]:
    return [dim, *(name for name in source.coords if source.dims[name] == (dim,) and name != dim)]
