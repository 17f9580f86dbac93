"""Tables that a study holds itself: rows, columns, a DataFrame or an array."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io.graph import graph_table, is_graph
from mmeq.io.matrix import matrix_table
from mmeq.io.table import Table
from mmeq.wording import quoted

MAX_EMPTY_CELLS = 1_000_000  # of rows within a study


def table_in_memory(source: Any, place: str, trips: bool) -> Table:
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, np.ndarray) and source.ndim == 2:
        if trips:
            return matrix_table(place, source)
        if source.shape[1] != 2:
            raise InputError(f"{place}: an array needs two columns, from and to, or named fields")
        return Table(place, {"from": source[:, 0], "to": source[:, 1]})
    if is_graph(source):
        return graph_table(source, place)
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _from_frame(source, place, trips)
    if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
        names = dict.fromkeys(name for row in source for name in row)
        if (empty := len(names) * len(source) - sum(map(len, source))) > MAX_EMPTY_CELLS:
            raise InputError(f"{place}: the rows leave {empty:,} cells empty; the limit is {MAX_EMPTY_CELLS:,}")
        source = {name: [row.get(name) for row in source] for name in names}
    if not isinstance(source, Mapping) or not all(map(_is_column, source.values())):
        raise InputError(f"{place}: expected a file name or a list of rows, [{{ ... }}, ...], not {quoted(source)}")
    columns = {
        unicodedata.normalize("NFC", str(name)).strip(): cells if isinstance(cells, list) else _as_column(cells)
        for name, cells in source.items()
    }
    if len(columns) < len(source) or len({len(cells) for cells in columns.values()}) > 1:
        raise InputError(f"{place}: the columns must have different names and the same length")
    return Table(place, columns)


def _is_column(cells: Any) -> bool:
    return isinstance(cells, list | tuple | range) or getattr(cells, "ndim", 0) == 1


def _as_column(cells: Any) -> Any:
    return cells if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufb" else list(cells)


def _from_frame(frame: Any, place: str, trips: bool) -> Table:
    if frame.columns.has_duplicates:
        raise InputError(f"{place}: two columns have the same name")
    if trips and (square := square_frame(frame, place)):
        return square
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    long = frame.reset_index(named) if named else frame
    columns = {name: column.astype(object).where(column.notna(), None).tolist() for name, column in long.items()}
    crs = None
    for name, column in long.items():
        if column.dtype.name == "geometry" and (name == "geometry" or "geometry" not in columns):  # of GeoPandas
            columns["geometry"], crs = columns.pop(name), column.array.crs
    table = table_in_memory(columns, place, trips)
    table.crs = None if crs is None else crs.to_string()
    return table


def square_frame(frame: Any, place: str) -> Table | None:
    """The trips of a DataFrame whose index and columns name the same zones."""
    if frame.shape[0] == frame.shape[1] and _labels(frame.index, place) == _labels(frame.columns, place):
        return matrix_table(place, frame.to_numpy(), list(frame.index), list(frame.columns))
    return None


def _labels(axis: Any, place: str) -> set[str]:
    return set(Table(place, {"label": [str(label) for label in axis]}).ids("label", blank=""))
