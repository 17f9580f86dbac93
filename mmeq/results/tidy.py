"""A store as tidy tables: a row for each combination of some dimensions, a column for each variable along them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mmeq.errors import InputError, suggestion
from mmeq.results.source import Source, Spans, store_source
from mmeq.store import Attributes, Store
from mmeq.store.boundary import GROUP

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
    "measures": ("measure",),
    "measure-values": ("equilibrium", "measure"),
    "measure-flows": ("measure", "user_class", "link"),
    "starts": ("method", "start"),
    "final-flows": ("method", "start", "user_class", "link"),
}
OF_ONE_POINT = ("skims", "paths")  # computed on demand, by point_export
_ANY_ORDER = "nested_monotone_any_order"  # in `points`: the best verdict over the orders
_ROWS_AT_ONCE = 2**17


def table_of(store: Store, name: str) -> "Table | Crossings":
    known = [each for each in TABLES if _variables(store, each)] + ([GROUP] if store.groups.get(GROUP) else [])
    if name not in known:
        known += OF_ONE_POINT
        raise InputError(f"--table: this store has no {name!r}{suggestion(name, known)}; it has {', '.join(known)}")
    return Crossings(store) if name == GROUP else Table(store, name)


class Crossings:
    """A row for each place at which `mmeq refine` found a boundary."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.variables = [path for path, spec in store.arrays.items() if "/" in path and spec.dims[0] == "crossing"]
        self._parameters = store.read(f"{GROUP}/parameter").tolist()
        self.texts = [*self._parameters, *store.read("order")]

    def frames(self) -> Iterator[pd.DataFrame]:
        columns: dict[str, Any] = {}
        for path in self.variables:
            name, values = path.removeprefix(f"{GROUP}/"), self._store.read(path)
            if values.ndim == 2:
                columns |= {f"{name}_{each}": values[:, i] for i, each in enumerate(self._parameters)}
            else:
                columns[name] = _column(values, self._store.arrays[path].attrs)
        yield pd.DataFrame(columns)


class Table:
    """Codes are words, and -1 is a missing value. Only `points` has rows for points that are not computed."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._source = store, store_source(store)
        self.variables = _variables(store, name)
        self._dims = store.arrays[self.variables[0]].dims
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
        attrs = {name: self._store.arrays[name].attrs for name in self.variables}
        attrs[_ANY_ORDER] = self._store.arrays["nested_monotone"].attrs
        for index in spec.indices():
            spans = dict(zip(spec.dims, spec.region(index), strict=True))
            values = {name: self._source.read(name, spans) for name in self.variables}
            shape = values[self.variables[0]].shape
            if self._dims == self._store.layout.dims:
                values[_ANY_ORDER] = self._source.read("nested_monotone", spans).max(axis=-1)
            wanted = np.broadcast_to(self._wanted(spans), shape).ravel()
            labels = {name: self._label_values(name, spans) for name in self._labels}
            for first in range(0, math.prod(shape), _ROWS_AT_ONCE):
                rows = first + np.flatnonzero(wanted[first : first + _ROWS_AT_ONCE])
                place = dict(zip(spans, np.unravel_index(rows, shape) if shape else (), strict=True))
                columns = {name: along[place[dim]] for name, (dim, along) in labels.items()}
                yield pd.DataFrame(
                    columns | {name: _column(v.ravel()[rows], attrs[name]) for name, v in values.items()}
                )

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


def _column(values: np.ndarray, attrs: Attributes) -> np.ndarray | pd.api.extensions.ExtensionArray:
    if "flag_meanings" in attrs:
        codes = dict(zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True))
        return pd.Categorical.from_codes(values, [codes[code] for code in range(max(codes) + 1)])
    if values.dtype == object:
        return pd.Categorical(values)
    return pd.arrays.IntegerArray(values, values < 0) if values.dtype.kind == "i" else values


def _variables(store: Store, table: str) -> list[str]:
    own = (store.method_dim if dim == "method" else dim for dim in TABLES[table])
    dims = (*store.layout.dims, *(dim for dim in own if dim != store.method_dim or dim in store.arrays))
    names = [name for name in store.variables if store.arrays[name].dims == dims]
    return sorted(names, key=lambda name: name not in ("n_equilibria", "status"))


def _coordinates(source: Source, dim: str) -> list[str]:
    if dim == "link":  # programs count on the columns of a table, so its end nodes are left out
        return [dim]
    return [dim, *(name for name in source.coords if source.dims[name] == (dim,) and name != dim)]
