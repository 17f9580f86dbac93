"""A network's links together with the table they came from, and the ways in which a study chooses among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics, Table
from mmeq.model import Bools, Definition, Floats, Ints, Network
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.program import OPERATIONS
from mmeq.model.formulas.syntax import FormulaError
from mmeq.study.formulas import formula_text
from mmeq.wording import listing, quoted


@dataclass(eq=False)
class Links:
    network: Network
    attributes: dict[str, Floats]  # those of the network, while they are being read
    table: Table
    rows: Ints  # per link, its row of the table
    unreadable: dict[str, list[str]] = field(default_factory=dict)  # by attribute; mistakes only if it is used
    overrides: dict[str, dict[int, tuple[Any, str]]] = field(default_factory=dict)  # formulas and their places
    zone_nodes: dict[str, int] | None = None  # GMNS zone id -> node
    grid_trips: Table | None = None

    @cached_property
    def link_positions(self) -> dict[str, int]:
        return {link: position for position, link in enumerate(self.network.link_ids)}

    @cached_property
    def node_positions(self) -> dict[str, int]:
        return {node: position for position, node in enumerate(self.network.node_ids)}

    def place(self, link: int) -> str:
        return self.table.place(int(self.rows[link]))

    def select(self, choice: Any, place: str, diagnostics: Diagnostics) -> Bools:
        """The links that a list of ids, a condition on attributes, or {column = value or values} stands for."""
        chosen = np.zeros(len(self.rows), dtype=bool)
        with diagnostics.collecting():
            if isinstance(choice, Mapping):
                chosen = self._having(choice, place)
            elif isinstance(choice, str) or callable(choice):
                chosen = self._satisfying(formula_text(choice, place, diagnostics), place)
            elif isinstance(choice, list | tuple | range) or np.ndim(choice) == 1:
                positions = Table(place, {"id": list(choice)}).positions("id", self.link_positions, "link", diagnostics)
                chosen[positions[positions >= 0]] = True
                return chosen
            else:
                raise InputError(f"{place}: expected a list of link ids or a condition, not {quoted(choice)}")
            if not chosen.any():
                diagnostics.warn(f"{place}: no link meets this condition")
        return chosen

    def _having(self, wanted: Mapping[str, Any], place: str) -> Bools:
        chosen = np.ones(len(self.rows), dtype=bool)
        for written, values in wanted.items():
            name = written if written in self.table.columns else str(written).lower()
            if name not in self.table.columns:
                hint = suggestion(name, self.table.columns)
                raise InputError(f"{place}: the links have no column {quoted(written)}{hint}")
            labels = Table(place, {name: list(values) if isinstance(values, list | tuple) else [values]}).ids(name)
            chosen &= np.isin(self.table.ids(name, blank=""), labels)[self.rows]
        return chosen

    def _satisfying(self, condition: str, place: str) -> Bools:
        attributes = self.network.attributes
        reader = FormulaReader(Definition(self.network, ()))
        try:
            root = reader.node_of(condition)
        except FormulaError as error:
            raise InputError(
                f"{place}: {error}; a condition names link attributes only, and ids go in a list"
            ) from None
        if not reader.used_names:
            raise InputError(f'{place}: {quoted(condition)} names no link attribute; ids go in a list, as in ["4"]')
        if unreadable := [fault for name in sorted(reader.used_names) for fault in self.unreadable.get(name, ())]:
            raise InputError(*unreadable)
        with np.errstate(all="ignore"):
            (truth,) = reader.graph.evaluate(
                [root], lambda leaf: attributes[leaf.value] if leaf.op == "attribute" else leaf.value, OPERATIONS
            )
        if undefined := [self.network.link_ids[link] for link in np.flatnonzero(np.isnan(truth))]:
            raise InputError(f"{place}: the condition has no value on the links {listing(undefined)}")
        return np.asarray(truth != 0)
