"""A table from any source, whose columns are read as ids or numbers on demand."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.io.cells import (
    CellError,
    decimal_marks,
    is_blank,
    read_id,
    read_number,
    says_no_value,
    typed_id,
    typed_number,
)
from mmeq.io.columns import LETTER_PAIRS, column_names, matching, squeezed
from mmeq.io.diagnostics import Diagnostics, first_few
from mmeq.model import Floats, Ints
from mmeq.wording import listing, quoted

_MOST_SUGGESTED = 5000  # comparing with more ids takes seconds
_NUMBER_START = re.compile(r"\W*\d")
_PLAIN_SIGNS = b"-+.0123456789eE"


@dataclass(eq=False)
class Table:
    source: str  # a file or a key
    columns: dict[str, Any]  # lists or arrays of one length
    lines: Sequence[int] | Ints | None = None  # per row, if the table is a file, whose lists hold only text
    headers: dict[str, str] = field(default_factory=dict)  # the columns' names as written
    decimal: str | None = None  # the decimal mark, if the study states it
    likely_decimal: str | None = "."  # for numbers such as 1.234 when no other number shows the mark
    unit: str = "line"  # what `lines` counts
    row_numbers: Ints | None = None  # per row, its position in the table that it was taken from
    repeated: frozenset[str] = frozenset()  # names that several columns have, with different cells
    # What a file says beside its rows:
    first_thru_node: int = 1
    factors: dict[str, float] | None = None  # the weights of toll and length in a cost, if the format has them
    scale: float = 1.0  # multiplies the trips
    is_file: bool = False
    labels: str | None = None  # "zones" or "nodes", if the study says which the trips' ends are
    crs: str | None = None
    nodes: "Table | None" = None  # those that come in the same file as these links
    nodes_beside: "Callable[[], Table | None] | None" = None  # reads the node.csv in the same folder
    units: dict[str, str] = field(default_factory=dict)  # of length and speed
    use_groups: dict[str, set[str]] = field(default_factory=dict)
    mode_names: dict[str, str] = field(default_factory=dict)  # by letter

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def place(self, row: int) -> str:
        row = row if self.row_numbers is None else int(self.row_numbers[row])
        return f"{self.source}, " + (f"row {row + 1}" if self.lines is None else f"{self.unit} {self.lines[row]}")

    def take(self, rows: Ints) -> "Table":
        """Some of the rows, which may repeat."""
        listed = rows.tolist()
        columns = {
            name: cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in listed]
            for name, cells in self.columns.items()
        }
        return replace(self, columns=columns, row_numbers=rows if self.row_numbers is None else self.row_numbers[rows])

    def put(self, name: str, cells: Any) -> None:
        self.columns[name] = cells
        vars(self).pop("_column_marks", None)

    def texts(self, name: str) -> list[str]:
        """The cells as they are written."""
        cells = self.columns[name]
        return ["" if is_blank(cell) else _written(cell) for cell in _listed(cells)]

    def fault(self, name: str, row: int, cause: str) -> str:
        cell = self.columns[name][row]
        return (
            f"{self.place(row)}: {self.headers.get(name, name)} {'' if is_blank(cell) else quoted(cell) + ' '}{cause}"
        )

    def find(self, role: str) -> str | None:
        names = list(self.columns)
        found = matching(role, names)
        if len(found) > 1 and role != "geometry":
            raise InputError(f"{self.source}: the columns {listing(found)} could each be {role!r}; keep one of them")
        if role in ("from", "to") and not matching("from", names) and not matching("to", names):
            letters = {squeezed(name): name for name in names}
            found = [letters[pair[role == "to"]] for pair in LETTER_PAIRS if letters.keys() >= set(pair)]
        return found[0] if found else None

    def require(self, *roles: str) -> list[str]:
        found = {role: self.find(role) for role in roles}
        if missing := [role for role, name in found.items() if name is None]:
            among = listing([self.headers.get(name, name) for name in self.columns])
            raise InputError(
                *(f"{self.source}: no column {role!r} among {among}{self._misspelt(role)}" for role in missing)
            )
        return [name for name in found.values() if name is not None]

    def with_flow_from(self, header: str) -> "Table":
        """This table of trips with one of its columns as the flow."""
        names = {squeezed(name): name for name in self.columns} | {text: name for name, text in self.headers.items()}
        if (name := names.get(header) or names.get(squeezed(header))) is None:
            raise InputError(f"{self.source}: no column {quoted(header)}{suggestion(header, self.columns)}")
        origin, destination = self.require("from", "to")
        columns = {origin: self.columns[origin], destination: self.columns[destination], "flow": self.columns[name]}
        marks = self._column_marks[name] or self._marks
        decimal = self.decimal or (next(iter(marks)) if len(marks) == 1 else None)
        self._refuse_repeated(name)
        repeated = self.repeated - {"flow"}
        return replace(
            self, columns=columns, headers=self.headers | {"flow": header}, decimal=decimal, repeated=repeated
        )

    def _refuse_repeated(self, name: str) -> None:
        if name in self.repeated:
            raise InputError(f"{self.source}: more than one column is named {name!r}")

    def _misspelt(self, role: str) -> str:
        if role == "flow" and self.lines is not None:
            return '; choose one with { file = "...", column = "..." }'
        return next((f" (is {name!r} meant to be it?)" for name in self.columns if suggestion(name, [role])), "")

    def ids(self, name: str, blank: str | None = None) -> list[str]:
        """The ids in a column. An empty cell is a mistake, unless `blank` stands for it."""
        self._refuse_repeated(name)
        is_text = self.lines is not None and not isinstance(self.columns[name], np.ndarray)
        cells = _listed(self.columns[name])
        # Some cells of a study cannot be hashed, and True equals 1.
        keys = cells if is_text else [cell if type(cell) in (str, int) else (repr(cell),) for cell in cells]
        decimal = self.decimal_of(name)
        ids: dict[Any, str] = {}
        causes = {}
        for key, cell in dict(zip(keys, cells, strict=True)).items():
            try:
                if blank is not None and is_blank(cell):
                    ids[key] = blank
                else:
                    ids[key] = read_id(cell, self._for(cell, decimal)) if is_text else typed_id(cell)
            except CellError as error:
                causes[key] = str(error)
        if causes:
            raise InputError(
                *first_few(self.fault(name, row, causes[key]) for row, key in enumerate(keys) if key in causes)
            )
        return list(map(ids.__getitem__, keys))

    def positions(
        self,
        name: str,
        known: Mapping[str, int],
        kind: str,
        diagnostics: Diagnostics,
        needed: Any = True,
        ids: list[str] | None = None,
    ) -> Ints:
        """The positions of a column's ids, with -1 for an unknown one, which is a mistake in a `needed` row."""
        ids = ids or self.ids(name)
        positions = np.fromiter(map(known.get, ids, repeat(-1)), np.int64, len(ids))
        unknown = {ids[row]: row for row in np.flatnonzero((positions < 0) & needed)[::-1].tolist()}
        diagnostics.refuse_some(
            f"{self.place(row)}: the network has no {kind} {quoted(label)}"
            + ("" if label.isdigit() else suggestion(label, islice(known, _MOST_SUGGESTED)))
            for label, row in sorted(unknown.items(), key=lambda item: item[1])
        )
        return positions

    def numbers(self, name: str) -> tuple[Floats, dict[int, str]]:
        """The values of a column, NaN where a cell is blank or unreadable, and by row why it is unreadable."""
        cells = self.columns[name]
        if name in self.repeated:
            cause = f"is in doubt, since more than one column is named {name!r}"
            return np.full(len(cells), np.nan), dict.fromkeys(range(len(cells)), cause)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufb":
            values = cells.astype(float)
            infinite = np.flatnonzero(np.isinf(values))
            values[infinite] = np.nan
            return values, dict.fromkeys(infinite.tolist(), "is not a finite number")
        decimal = self.decimal_of(name)
        if self.lines is not None and decimal == "." and (plain := _plain_numbers(cells)) is not None:
            return plain, {}
        values, causes = np.full(len(cells), np.nan), {}
        empty = is_blank if self.lines is None else says_no_value
        for row, cell in enumerate(cells):
            if not empty(cell):
                try:
                    values[row] = self._number(cell, decimal)
                except CellError as error:
                    causes[row] = str(error)
        return values, causes

    def holds_text(self, name: str) -> bool:
        """Whether no cell of a column even begins like a number."""
        cells = self.columns[name]
        return not isinstance(cells, np.ndarray) and not any(_NUMBER_START.match(str(cell)) for cell in cells)

    def finite_numbers(self, name: str, diagnostics: Diagnostics) -> Floats:
        values, causes = self.numbers(name)
        rows = np.flatnonzero(np.isnan(values)).tolist()
        diagnostics.refuse_some(self.fault(name, row, causes.get(row, "has no value")) for row in rows)
        return np.nan_to_num(values, nan=1.0)

    def formulas(self, name: str, rows: Iterable[int]) -> dict[int, Any]:
        """Those of these unreadable cells that are formulas, which a study may hold and a file may not."""
        cells = self.columns[name] if self.lines is None else None
        return {row: cells[row] for row in rows if cells is not None and _is_formula(cells[row])}

    def repeats(self, keys: Iterable[Any], what: str, rows: Iterable[int] | None = None) -> Iterator[str]:
        """A message for each key that an earlier row has too. `what` takes the key by `format`."""
        first: dict[Any, int] = {}
        for row, key in zip(range(len(self)) if rows is None else rows, keys, strict=True):
            if key in first:
                earlier = self.place(first[key]).rpartition(", ")[2]
                yield f"{self.place(row)}: duplicate {what.format(key)}, which is also in {earlier}"
            first.setdefault(key, row)

    def _number(self, cell: Any, decimal: str | None) -> float:
        if self.lines is not None:
            return read_number(cell, self._for(cell, decimal))
        number = float(cell) if isinstance(cell, bool) else typed_number(cell)
        if number is None or np.isinf(number):
            raise CellError("is not a finite number")
        return number

    def _for(self, cell: str, decimal: str | None) -> str | None:
        return decimal or ("." if self.likely_decimal == "." and "," not in cell and not self._marks else None)

    def decimal_of(self, name: str) -> str | None:
        """The decimal mark of a column: as stated, as its own cells show, or as all other cells show."""
        if self.lines is None or self.decimal:
            return self.decimal
        marks = self._column_marks[name] or self._marks
        if not marks and self.likely_decimal == "." and "," not in "".join(_text(self.columns[name])):
            return "."
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def _column_marks(self) -> dict[str, set[str]]:
        return {name: decimal_marks(_text(cells)) for name, cells in self.columns.items()}

    @cached_property
    def _marks(self) -> set[str]:
        return set(chain.from_iterable(self._column_marks.values()))


def named_columns(source: str, columns: Sequence[tuple[str, Any]], lines: Sequence[int]) -> Table:
    """The table of a file from its headers and cells. A name that comes twice is a mistake only if it is used."""
    table = Table(source, {}, lines)
    for name, (header, cells) in zip(column_names([header for header, _ in columns]), columns, strict=True):
        if name in table.columns:
            table.repeated |= {name} if list(cells) != list(table.columns[name]) else set()
        elif name:
            table.columns[name], table.headers[name] = cells, header
    return table


def _listed(cells: Any) -> list[Any]:
    return cells.tolist() if isinstance(cells, np.ndarray) else cells


def _written(cell: Any) -> str:
    if isinstance(cell, list | tuple):
        return ";".join(map(_written, cell))
    return str(cell).strip() if not isinstance(cell, int) or abs(cell) < 10**40 else quoted(cell)


def _text(cells: Any) -> list[str]:
    return [] if isinstance(cells, np.ndarray) else cells


def _is_formula(cell: Any) -> bool:
    return callable(cell) or (isinstance(cell, str) and typed_number(cell) is None)


def _plain_numbers(cells: Sequence[str]) -> Floats | None:
    if "".join(cells).encode(errors="replace").translate(None, _PLAIN_SIGNS):
        return None
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
