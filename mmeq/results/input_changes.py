"""How far the tables of a study moved between two stores."""

from typing import Any

from mmeq.model import Network, UserClass
from mmeq.store import Store
from mmeq.store.dataset import stored_study
from mmeq.study import plan_of

LARGE = 0.1  # a change by more than this share is an alert

_WORDS = {"rows": "rows", "od_pairs": "OD pairs", "trips": "total trips"}

Trips = dict[tuple[str, str], float]  # by origin and destination


def input_changes(old: Store, new: Store) -> list[dict[str, Any]]:
    """As plain data: an entry for each table that changed in size, or demand that changed at all."""
    before, after = (_tables(store) for store in (old, new))
    changes = []
    for name in before | after:
        first, second = before.get(name), after.get(name)
        if isinstance(first, dict) or isinstance(second, dict):
            change = _demand_change(first or {}, second or {})
        else:
            change = {"rows": [first or 0, second or 0]}
        if first != second:
            shares = [_share(abs(b - a), a) for key in _WORDS if key in change for a, b in [change[key]]]
            shares += [_share(change["trips_changed"], change["trips"][0])] if "trips" in change else []
            changes.append({"table": name, **change, "large": max(shares) > LARGE})
    return changes


def sentences(changes: list[dict[str, Any]]) -> list[str]:
    lines = []
    for change in changes:
        parts = [f"{words} {_move(*change[key])}" for key, words in _WORDS.items() if key in change]
        if "trips_changed" in change:
            parts.append(f"the changes of all pairs add up to {change['trips_changed']:,.10g} trips")
        lines.append(f"{change['table']}: {'; '.join(parts)}.")
    if large := [change["table"] for change in changes if change["large"]]:
        lines.append(f"Alert: {', '.join(large)} changed by more than {LARGE:.0%}. Check that the files are whole.")
    return lines


def _tables(store: Store) -> dict[str, Any]:
    """By its key in the study: the number of rows of a table, or the trips of a demand."""
    definition = plan_of(stored_study(store)).model.definition
    tables: dict[str, Any] = {"network.links": len(definition.network.link_ids)}
    tables |= {f"effects.{name}": int(weights.nnz) for name, weights in definition.effects.items()}
    return tables | {f"classes.{each.name}.demand": _trips(each, definition.network) for each in definition.classes}


def _trips(user_class: UserClass, network: Network) -> Trips:
    pairs = zip(user_class.origins.tolist(), user_class.destinations.tolist(), user_class.trips.tolist(), strict=True)
    return {(network.node_ids[origin], network.node_ids[end]): trips for origin, end, trips in pairs}


def _demand_change(old: Trips, new: Trips) -> dict[str, Any]:
    changed = sum(abs(new.get(pair, 0) - old.get(pair, 0)) for pair in old | new)
    return {"od_pairs": [len(old), len(new)], "trips": [sum(old.values()), sum(new.values())], "trips_changed": changed}


def _share(change: float, whole: float) -> float:
    return change / whole if whole else float(change > 0)


def _move(old: float, new: float) -> str:
    if old == new:
        return f"stayed at {old:,.10g}"
    return f"went from {old:,.10g} to {new:,.10g}" + (f" ({new / old - 1:+.1%})" if old else "")
