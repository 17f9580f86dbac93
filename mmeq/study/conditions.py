"""Chooses rows of a table, by a condition on its numbers or by the values of its columns."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.io import Table
from mmeq.model import Bools, Definition, Floats, Network
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.program import OPERATIONS
from mmeq.model.formulas.syntax import FormulaError
from mmeq.wording import quoted


def truth_of(
    condition: str, network: Network, names: list[str], values: Callable[[str], Floats], place: str, kind: str
) -> Floats:
    """By row, 0 where the condition fails and NaN where it has no value. `kind` says what the `names` are."""
    reader = FormulaReader(Definition(replace(network, attributes=dict.fromkeys(names, np.zeros(0))), ()))
    try:
        root = reader.node_of(condition)
    except FormulaError as error:
        raise InputError(f"{place}: {error}; a condition names {kind}s only, and ids go in a list") from None
    if not reader.used_names:
        raise InputError(f'{place}: {quoted(condition)} names no {kind}; ids go in a list, as in ["4"]')
    with np.errstate(all="ignore"):
        (truth,) = reader.graph.evaluate(
            [root], lambda leaf: values(leaf.value) if leaf.op == "attribute" else leaf.value, OPERATIONS
        )
    return np.asarray(truth)


def rows_having(table: Table, wanted: Mapping[str, Any], place: str, kind: str) -> Bools:
    chosen = np.ones(len(table), dtype=bool)
    for written, values in wanted.items():
        name = written if written in table.columns else str(written).lower()
        if name not in table.columns:
            raise InputError(f"{place}: the {kind} have no column {quoted(written)}{suggestion(name, table.columns)}")
        chosen &= np.isin(table.ids(name, blank=""), labels_of(values, name, place))
    return chosen


def labels_of(values: Any, name: str, place: str) -> list[str]:
    return Table(place, {name: list(values) if isinstance(values, list | tuple) else [values]}).ids(name)
