"""A network's links together with the table they came from, and the ways in which a study chooses among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table, first_few
from mmeq.io.cells import is_infinite
from mmeq.model import Bools, Floats, Ints, Network
from mmeq.study.conditions import labels_of, rows_having, truth_of
from mmeq.study.formulas import formula_text
from mmeq.wording import listing, quoted

_ENDS = {"from": "tail", "to": "head", "from_node": "tail", "to_node": "head"}


class Unreadable(NamedTuple):
    """The cells of a column that hold no number. They are mistakes only where they are needed."""

    table: Table
    column: str
    causes: dict[int, tuple[int, str]]  # by link: the row, and what is wrong


class Implied(NamedTuple):
    """An attribute that is a factor times one column, perhaps over another."""

    columns: tuple[str, ...]
    factor: float = 1.0


@dataclass(eq=False)
class Links:
    network: Network
    attributes: dict[str, Floats]  # those of the network, while they are being read
    table: Table  # with a row for each link
    unreadable: dict[str, Unreadable] = field(default_factory=dict)  # by attribute
    overrides: dict[str, dict[int, tuple[Any, str]]] = field(default_factory=dict)  # formulas and their places
    text_columns: dict[str, tuple[Table, Ints]] = field(default_factory=dict)  # each link's row there, or -1
    origins: dict[str, str] = field(default_factory=dict)  # where the attributes that are no column come from
    implied: dict[str, Implied] = field(default_factory=dict)
    crs: str | None = None
    grid_trips: Table | None = None

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def link_positions(self) -> dict[str, int]:
        return {link: position for position, link in enumerate(self.network.link_ids)}

    @cached_property
    def node_positions(self) -> dict[str, int]:
        return {node: position for position, node in enumerate(self.network.node_ids)}

    def place(self, link: int) -> str:
        return self.table.place(link)

    def header(self, name: str) -> str:
        return self.table.headers.get(name, name)

    def faults(self, name: str, among: Bools) -> list[str]:
        if name not in self.unreadable:
            return []
        table, column, causes = self.unreadable[name]
        return first_few(table.fault(column, *cause) for link, cause in causes.items() if among[link])

    def with_infinities(self, name: str) -> Floats:
        """An attribute, in which a cell such as `inf` has its value."""
        values = self.attributes[name].copy()
        if name in self.unreadable:
            table, column, causes = self.unreadable[name]
            values[[link for link, (row, _) in causes.items() if is_infinite(table.columns[column][row])]] = np.inf
        return values

    def select(self, choice: Any, place: str, diagnostics: Diagnostics) -> Bools:
        """The links that a list, a condition on attributes, or {column = value or values} stands for."""
        chosen = np.zeros(len(self), dtype=bool)
        with diagnostics.collecting():
            if isinstance(choice, Mapping):
                chosen = self._having(choice, place)
            elif isinstance(choice, str) or callable(choice):
                chosen = self._satisfying(formula_text(choice, place, diagnostics), place)
            elif isinstance(choice, list | tuple | range) or np.ndim(choice) == 1:
                return self._listed(list(choice), place, diagnostics)
            else:
                raise InputError(f"{place}: expected a list of link ids or a condition, not {quoted(choice)}")
            if not chosen.any():
                diagnostics.warn(f"{place}: no link meets this condition")
        return chosen

    def _listed(self, entries: list[Any], place: str, diagnostics: Diagnostics) -> Bools:
        """An entry is an id, or a table such as {from = 1, to = 2}."""
        chosen, table = np.zeros(len(self), dtype=bool), Table(place, {"id": entries})
        are_tables = np.array([isinstance(entry, Mapping) for entry in entries], dtype=bool)
        for row in np.flatnonzero(are_tables).tolist():
            chosen |= (found := self._having(entries[row], table.place(row)))
            if not found.any():
                diagnostics.refuse(f"{table.place(row)}: the network has no link {quoted(entries[row])}")
        positions = table.take(np.flatnonzero(~are_tables)).positions("id", self.link_positions, "link", diagnostics)
        chosen[positions[positions >= 0]] = True
        return chosen

    def _having(self, wanted: Mapping[str, Any], place: str) -> Bools:
        ends = {
            key: _ENDS[name] for key in wanted if (name := str(key).lower()) in _ENDS and name not in self.attributes
        }
        chosen = rows_having(self.table, {key: wanted[key] for key in wanted if key not in ends}, place, "links")
        for key, end in ends.items():
            nodes = [self.node_positions.get(label, -1) for label in labels_of(wanted[key], key, place)]
            chosen &= np.isin(getattr(self.network, end), nodes)
        return chosen

    def _satisfying(self, condition: str, place: str) -> Bools:
        def values(name: str) -> Floats:
            found = self.with_infinities(name)
            if faults := self.faults(name, np.isnan(found)):
                raise InputError(*faults)
            return found

        truth = truth_of(condition, self.network, list(self.attributes), values, place, "link attribute")
        if undefined := [self.network.link_ids[link] for link in np.flatnonzero(np.isnan(truth))]:
            raise InputError(f"{place}: the condition has no value on the links {listing(undefined)}")
        return np.asarray(truth != 0)
