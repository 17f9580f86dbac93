"""How far the tables of a study moved between two stores."""

from collections import Counter
from typing import Any

import numpy as np

from mmeq.model import Network, UserClass
from mmeq.model.definition import Definition
from mmeq.store import Store
from mmeq.store.dataset import stored_study
from mmeq.study import plan_of
from mmeq.wording import counted

LARGE = 0.1  # a change by more than this share is an alert

_SIZES = {"rows": "rows", "od_pairs": "OD pairs", "trips": "total trips"}

Change = dict[str, Any]
Trips = dict[tuple[str, str], float | str]  # by origin and destination: a number, or a formula


def input_changes(old: Store, new: Store) -> list[Change]:
    """As plain data: an entry for each table that changed, under its key in the study."""
    before, after = (plan_of(stored_study(store)).model.definition for store in (old, new))
    changes = {"network.links": _link_change(before.network, after.network)}
    for name in {**before.effects, **after.effects}:
        rows = [int(each.effects[name].nnz) if name in each.effects else 0 for each in (before, after)]
        changes[f"effects.{name}"] = {"rows": rows} if rows[0] != rows[1] else {}
    demands = _demands(before), _demands(after)
    for name in demands[0] | demands[1]:
        changes[f"classes.{name}.demand"] = _demand_change(*(each.get(name, {}) for each in demands))
    return [{"table": name, **change, "large": _is_large(change)} for name, change in changes.items() if change]


def sentences(changes: list[Change]) -> list[str]:
    lines = []
    for change in changes:
        parts = [f"{words} {_move(*change[key])}" for key, words in _SIZES.items() if key in change]
        if change.get("trips_changed"):
            parts.append(f"the changes of all pairs add up to {change['trips_changed']:,.10g} trips")
        if formulas := change.get("formula_pairs"):
            parts.append(f"the trips leave out {counted(formulas, 'pair')} given by a formula")
        parts += [f"{name} changed on {counted(count, 'link')}" for name, count in change.get("columns", {}).items()]
        lines.append(f"{change['table']}: {'; '.join(parts)}.")
    if large := [change["table"] for change in changes if change["large"]]:
        lines.append(f"Alert: {', '.join(large)} changed by more than {LARGE:.0%}. Check that the files are whole.")
    return lines


def _link_change(old: Network, new: Network) -> Change:
    before, after = _link_rows(old), _link_rows(new)
    shared = [link for link in before if link in after]
    old_rows, new_rows = ([rows[link] for link in shared] for rows in (before, after))
    columns = {}
    for name in (name for name in new.attributes if name in old.attributes):
        first, second = old.attributes[name][old_rows], new.attributes[name][new_rows]
        if count := int(np.count_nonzero((first != second) & ~(np.isnan(first) & np.isnan(second)))):
            columns[name] = count
    is_same = before.keys() == after.keys() and not columns
    return {} if is_same else {"rows": [len(before), len(after)], "columns": columns}


def _link_rows(network: Network) -> dict[tuple[str, str, int], int]:
    """Links are known by their ends, since their ids may be row numbers. Parallel ones count in their order."""
    rows, seen = {}, Counter[tuple[str, str]]()
    for row, (tail, head) in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        ends = network.node_ids[tail], network.node_ids[head]
        rows[*ends, seen[ends]] = row
        seen[ends] += 1
    return rows


def _demands(definition: Definition) -> dict[str, Trips]:
    return {each.name: _trips(each, definition.network.node_ids) for each in definition.classes}


def _trips(user_class: UserClass, nodes: tuple[str, ...]) -> Trips:
    pairs = zip(user_class.origins.tolist(), user_class.destinations.tolist(), user_class.trips.tolist(), strict=True)
    formulas = user_class.trip_formulas
    return {(nodes[origin], nodes[end]): formulas.get(i, trips) for i, (origin, end, trips) in enumerate(pairs)}


def _demand_change(old: Trips, new: Trips) -> Change:
    if old == new:
        return {}
    both = [(old.get(pair, 0.0), new.get(pair, 0.0)) for pair in old | new]
    numbers = np.array([trips for trips in both if str not in map(type, trips)], float).reshape(-1, 2)
    return {
        "od_pairs": [len(old), len(new)],
        "trips": numbers.sum(axis=0).tolist(),
        "trips_changed": float(np.abs(np.diff(numbers)).sum()),
        "formula_pairs": len(both) - len(numbers),
    }


def _is_large(change: Change) -> bool:
    if any(abs(new - old) > LARGE * old for key in _SIZES if key in change for old, new in [change[key]]):
        return True
    return "trips" in change and change["trips_changed"] > LARGE * change["trips"][0]


def _move(old: float, new: float) -> str:
    if old == new:
        return f"stayed at {old:,.10g}"
    return f"went from {old:,.10g} to {new:,.10g}" + (f" ({new / old - 1:+.1%})" if old else "")
