"""How total cost, measures and flows moved between two stores, at the points that both have computed."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from mmeq.analysis import Evidence, Isolation
from mmeq.analysis.codes import RangeEvidence
from mmeq.model import Arrays, Floats, Ints
from mmeq.results.spreads import ROUNDING, TOTAL_COST, Spread, relative_width
from mmeq.store import Store
from mmeq.wording import amount, named_values, percent

LARGE_MOVE = 0.1  # of a value, or of all flow
LARGE_WIDENING = 0.01  # of a value

_BLOCKS_HELD = 4
_FLOW_ROUNDING = 1e-6


class _Ranges:
    def __init__(self, store: Store) -> None:
        self._store, self._block = store, lru_cache(_BLOCKS_HELD)(self._read_block)
        measures = store.read("measure").tolist() if "measure_min" in store.variables else []
        self.labels = {"quantity": [TOTAL_COST, *measures]} | {
            d: store.read(d).tolist() for d in ("user_class", "link")
        }

    def at(self, flat: Ints, labels: Mapping[str, list[str]]) -> Arrays:
        """With the points first, and along the given labels."""
        blocks, inner = self._store.layout.locate(flat)
        order = np.argsort(blocks, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
        parts = [
            {
                name: own[*inner[:, some]] if len(inner) else own[None]
                for name, own in self._block(int(blocks[some[0]])).items()
            }
            for some in groups
        ]
        arrays = {name: np.concatenate([part[name] for part in parts])[np.argsort(order)] for name in parts[0]}
        places = {dim: {label: i for i, label in enumerate(own)} for dim, own in self.labels.items()}
        quantity, k, link = (np.array([places[d][label] for label in labels[d]], dtype=int) for d in self.labels)
        return {name: own[:, k][..., link] if "flow" in name else own[:, quantity] for name, own in arrays.items()}

    def _read_block(self, block: int) -> Arrays:
        layout = self._store.layout
        spans = dict(zip(layout.dims, layout.region(block), strict=True))

        def read(name: str) -> np.ndarray:
            return self._store.read(name, spans)

        is_whole = read("count_evidence") == Evidence.PROVEN_COMPLETE
        is_whole = is_whole & ~(read("isolated") == Isolation.PART_OF_A_CONTINUUM).any(axis=-1)
        totals = [read("system_cost_min"), read("system_cost_max"), is_whole * RangeEvidence.EXACT]
        arrays = {name: read(name) for name in ("flow_min", "flow_max")}
        for name, total in zip(("measure_min", "measure_max", "range_evidence"), totals, strict=True):
            measures = [read(name)] if len(self.labels["quantity"]) > 1 else []
            arrays[name] = np.concatenate([np.asarray(total)[..., None], *measures], axis=-1)
        return arrays


class Movement:
    """Keeps the point at which each quantity, the width of its range, and the flows moved most."""

    def __init__(self, old: Store, new: Store) -> None:
        self._old, self._new = _Ranges(old), _Ranges(new)
        known = {dim: set(labels) for dim, labels in self._old.labels.items()}
        self._labels = {
            dim: [each for each in labels if each in known[dim]] for dim, labels in self._new.labels.items()
        }
        self._most: dict[str, dict[str, Any]] = {"values": {}, "ranges": {}, "flows": {}}

    def include(self, old_points: Ints, new_points: Ints, parameters: Mapping[str, Floats]) -> None:
        old, new = self._old.at(old_points, self._labels), self._new.at(new_points, self._labels)

        def keep(topic: str, name: str, change: Floats, least: float) -> tuple[int, dict[str, Any]]:
            """The point of the greatest change, and its entry if that is the greatest so far."""
            i = int(np.nan_to_num(np.abs(change)).argmax())
            if not abs(change[i]) > abs(self._most[topic].get(name, {"change": least})["change"]):
                return i, {}
            place = {key: float(values[i]) for key, values in parameters.items()}
            self._most[topic][name] = {"change": float(change[i]), "parameters": place}
            return i, self._most[topic][name]

        for q, name in enumerate(self._labels["quantity"]):
            before, after = (np.array([each["measure_min"][:, q], each["measure_max"][:, q]]) for each in (old, new))
            moves = (after - before) / (
                np.where(before.any(axis=0), np.abs(before), np.abs(after)).max(axis=0) + 1e-300
            )
            move = np.where(np.abs(moves[0]) > np.abs(moves[1]), moves[0], moves[1])
            for topic, change in (("values", move), ("ranges", relative_width(*after) - relative_width(*before))):
                i, entry = keep(topic, name, change, ROUNDING)
                entry |= {"old": before[:, i].tolist(), "new": after[:, i].tolist()}
                entry["evidence"] = [int(each["range_evidence"][i, q]) for each in (old, new)]
        if new["flow_min"].size:
            # Where a flow has a range, only what lies between the old one and the new one has surely moved.
            moved = (new["flow_min"] - old["flow_max"]).clip(0) - (old["flow_min"] - new["flow_max"]).clip(0)
            size = np.where(old["flow_max"].any(), old["flow_max"], new["flow_max"]).sum(axis=(1, 2))
            i, entry = keep("flows", "all", np.abs(moved).sum(axis=(1, 2)) / (size + 1e-300), _FLOW_ROUNDING)
            k, link = np.unravel_index(np.nan_to_num(np.abs(moved[i])).argmax(), moved[i].shape)
            entry |= {"user_class": self._labels["user_class"][k], "link": self._labels["link"][link]}
            entry["by"] = float(moved[i, k, link])

    def plain(self) -> dict[str, Any]:
        values, ranges, flows = ([abs(each["change"]) for each in own.values()] for own in self._most.values())
        is_large = max([*values, *flows, 0]) > LARGE_MOVE or max([*ranges, 0]) > LARGE_WIDENING
        return self._most | {"flows": self._most["flows"].get("all"), "large": is_large}


def movement_in_words(movement: dict[str, Any]) -> list[str]:
    def ends(values: list[float]) -> str:
        low, high = values
        return (
            amount(low)
            if relative_width(low, high) <= ROUNDING
            else f"{amount(low, high - low)} to {amount(high, high - low)}"
        )

    def place(entry: dict[str, Any]) -> str:
        return f", at {named_values(entry['parameters'])}" if entry["parameters"] else ""

    def worth_telling(topic: str) -> dict[str, Any]:
        """Without tolls, the total cost is the travel cost."""
        own = dict(movement[topic])
        if (
            TOTAL_COST in own
            and "travel_cost" in own
            and np.allclose(own[TOTAL_COST]["new"], own["travel_cost"]["new"], 1e-12)
        ):
            del own[TOTAL_COST]
        return own

    lines = []
    for name, entry in worth_telling("ranges").items():
        spread = Spread(name, 1, entry["new"][0], entry["new"][1], entry["evidence"][1])
        now = f"ranges {spread.in_words()}" if relative_width(*entry["new"]) > ROUNDING else f"is {ends(entry['new'])}"
        how = "widened" if entry["change"] > 0 else "narrowed"
        lines.append(f"The range of {name} {how} most{place(entry)}: it was {ends(entry['old'])}, and now {now}.")
    for name, entry in worth_telling("values").items():
        how = ("rose by " if entry["change"] > 0 else "fell by ") + "up to " * bool(entry["parameters"])
        how += percent(abs(entry["change"]))
        subject = "The total cost" if name == TOTAL_COST else name
        lines.append(f"{subject} {how}{place(entry)}: it was {ends(entry['old'])}, and is {ends(entry['new'])}.")
    if flows := movement["flows"]:
        most = f"{flows['user_class']} on link {flows['link']} {'gained' if flows['by'] > 0 else 'lost'} most, "
        most += amount(abs(flows["by"]))
        lines.append(f"Link flows moved by at least {percent(flows['change'])} of their sum{place(flows)}; {most}.")
    if movement["large"]:
        limits = (
            f"a value or the flows moved by over {LARGE_MOVE:.0%}, or a range by over {LARGE_WIDENING:.0%} of its value"
        )
        lines.append(f"That is a large change: {limits}.")
    return lines
