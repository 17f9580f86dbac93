"""What changed between two stores, at the points that both have computed. It reads a block at a time."""

import json
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from mmeq.analysis import Isolation, Verdict
from mmeq.results.counts import Area
from mmeq.results.movement import Movement, movement_in_words
from mmeq.results.shared_points import Matching, Points
from mmeq.store import Store, extent
from mmeq.wording import counted, named_values, span

LISTED = 1000  # points of each kind of change
_BLOCKS_HELD = 16
_SHOWN = 3

# What is compared at a point. -1 is unknown; nested_monotone is the best verdict over the orders.
_FACTS = np.dtype([("n_equilibria", "int32"), ("continuum", "int8"), ("nested_monotone", "int8")])
_UNKNOWN = np.array((-1, -1, -1), _FACTS)
_NEWS = {
    "gained_equilibria": "More equilibria were found",
    "lost_equilibria": "Fewer equilibria were found",
    "gained_continuum": "A continuum of equilibria appeared",
    "lost_continuum": "A continuum of equilibria is no longer found",
    "gained_nested_monotonicity": "Nested monotonicity is no longer refuted",
    "lost_nested_monotonicity": "Nested monotonicity is now refuted in every order tried",
}


@dataclass
class _Change:
    area: Area = field(default_factory=Area)
    listed: list[dict[str, Any]] = field(default_factory=list)

    def include(self, where: np.ndarray, parameters: dict[str, np.ndarray], old: np.ndarray, new: np.ndarray) -> None:
        self.area.include(where, parameters)
        for i in np.flatnonzero(where)[: LISTED - len(self.listed)]:
            place = {name: float(values[i]) for name, values in parameters.items()}
            self.listed.append({"parameters": place, "old": _plain(old[i]), "new": _plain(new[i])})

    def plain(self) -> dict[str, Any]:
        bounds = {name: list(ends) for name, ends in self.area.bounds.items()}
        return {"points": self.area.points, "bounds": bounds, "listed": self.listed}


class _Results:
    def __init__(self, store: Store) -> None:
        self.store, self.layout, self.points = store, store.layout, Points(store)
        self._finished = store.finished_blocks()
        self._block = lru_cache(_BLOCKS_HELD)(self._read_block)

    def facts_at(self, flat: np.ndarray) -> np.ndarray:
        blocks, inner = self.layout.locate(flat)
        facts, order = np.empty(flat.size, _FACTS), np.argsort(blocks, kind="stable")
        for here in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
            facts[here] = self._block(int(blocks[here[0]]))[tuple(inner[:, here])]
        return facts

    def _read_block(self, block: int) -> np.ndarray:
        spans = dict(zip(self.layout.dims, self.layout.region(block), strict=True))
        facts = np.full(extent(self.layout.region(block)), _UNKNOWN)
        if block in self._finished:
            facts["n_equilibria"] = self.store.read("n_equilibria", spans)
            facts["continuum"] = (self.store.read("isolated", spans) == Isolation.PART_OF_A_CONTINUUM).any(axis=-1)
            facts["nested_monotone"] = self.store.read("nested_monotone", spans).max(axis=-1, initial=Verdict.NOT_RUN)
        return facts


def compare(old_store: Store, new_store: Store) -> dict[str, Any]:
    """The differences as plain data, for JSON and for `sentences`."""
    old, new = _Results(old_store), _Results(new_store)
    forwards, backwards = Matching(new.points, old.points), Matching(old.points, new.points)
    changes = {kind: _Change() for kind in _NEWS}
    movement = Movement(old_store, new_store)
    counts = Counter(compared=0, unfinished=0, only_in_old=0, only_in_new=0, nested_not_compared=0)
    for block in range(old.layout.blocks):
        counts["only_in_old"] += _count(backwards.find(old.layout.flat_indices(block)) < 0)
    for block in range(new.layout.blocks):
        flat = new.layout.flat_indices(block)
        partners = forwards.find(flat)
        counts["only_in_new"] += _count(partners < 0)
        if not (shared := partners >= 0).any():
            continue
        before, after = old.facts_at(partners[shared]), new.facts_at(flat[shared])
        known = (before["n_equilibria"] >= 0) & (after["n_equilibria"] >= 0)
        tested = (before["nested_monotone"] >= 0) & (after["nested_monotone"] >= 0)
        counts.update(compared=_count(known), unfinished=_count(~known), nested_not_compared=_count(known & ~tested))
        parameters = dict(zip(new.points.space.coords, new.points.space.values(flat[shared]), strict=True))
        if known.any():
            places = {name: values[known] for name, values in parameters.items()}
            movement.include(partners[shared][known], flat[shared][known], places)
        holds = [(facts["nested_monotone"] > Verdict.REFUTED).astype(int) for facts in (before, after)]
        for what, step in {
            "equilibria": (after["n_equilibria"] - before["n_equilibria"]) * known,
            "continuum": (after["continuum"] - before["continuum"]) * known,
            "nested_monotonicity": (holds[1] - holds[0]) * (known & tested),
        }.items():
            changes[f"gained_{what}"].include(step > 0, parameters, before, after)
            changes[f"lost_{what}"].include(step < 0, parameters, before, after)
    return {
        "old": old_store.folder.location,
        "new": new_store.folder.location,
        # Silence would pass for "nothing changed".
        "alert": any(change.area.points for change in changes.values()) or not counts["compared"],
        "study": _study_changes(old, new) | {"unshared_parameters": forwards.unshared},
        "points": dict(counts),
        "movement": movement.plain(),
        "changes": {kind: change.plain() for kind, change in changes.items()},
    }


def sentences(differences: dict[str, Any]) -> list[str]:
    study, points = differences["study"], differences["points"]
    lines = movement_in_words(differences["movement"])
    lines += [f"Changed input files: {', '.join(study['inputs'])}."] if study["inputs"] else []
    lines += [f"{name} went from {old:.15g} to {new:.15g}." for name, (old, new) in study["parameters"].items()]
    if len(set(study["versions"])) > 1:
        lines.append("The stores were made by mmeq {} and {}, which may itself be a cause.".format(*study["versions"]))
    if points["compared"]:
        lines.append(f"Compared: {counted(points['compared'], 'point')}.")
    elif study["unshared_parameters"]:
        lines.append(f"No point could be compared: only one study has {', '.join(study['unshared_parameters'])}.")
    else:
        lines.append("No point could be compared: none is computed in both stores.")
    for kind, change in differences["changes"].items():
        if change["points"]:
            lines += _tell(kind, change)
    nested = " or in nested monotonicity" if points["nested_not_compared"] < points["compared"] else ""
    lines += [f"None changed in the number of equilibria found{nested}."] if not differences["alert"] else []
    left_out = {
        "only_in_old": "only in the old store",
        "only_in_new": "only in the new store",
        "unfinished": "not yet computed in both",
    }
    if parts := [f"{counted(points[key], 'point')} {why}" for key, why in left_out.items() if points[key]]:
        lines.append(f"Not compared: {'; '.join(parts)}.")
    if untested := points["nested_not_compared"]:
        lines.append(
            f"Nested monotonicity is not compared at {counted(untested, 'point')}, where a store has no verdict."
        )
    return lines


def _tell(kind: str, change: dict[str, Any]) -> list[str]:
    spans = [span(name, low, high, 6) for name, (low, high) in change["bounds"].items()]
    where = f", with {' and '.join(spans)}" if spans else ""
    lines = [f"{_NEWS[kind]} at {counted(change['points'], 'point')}{where}."]
    for point in change["listed"][:_SHOWN] if kind.endswith("equilibria") else ():
        place = f"{named_values(point['parameters'])}: " if point["parameters"] else ""
        lines.append(f"  {place}from {point['old']['n_equilibria']} to {point['new']['n_equilibria']}")
    more = change["points"] - _SHOWN
    return [*lines, f"  and {more:,} more"] if len(lines) > 1 and more > 0 else lines


def _study_changes(old: _Results, new: _Results) -> dict[str, Any]:
    inputs, versions = ([json.loads(each.store.attrs[key]) for each in (old, new)] for key in ("inputs", "versions"))
    before, after = old.points.fixed, new.points.fixed
    return {
        "inputs": [name for name in inputs[1] | inputs[0] if inputs[0].get(name) != inputs[1].get(name)],
        "parameters": {name: [before[name], now] for name, now in after.items() if before.get(name, now) != now},
        "versions": [each["mmeq"] for each in versions],
    }


def _plain(facts: np.void) -> dict[str, Any]:
    count, continuum, nested = facts.item()
    return {"n_equilibria": count, "continuum": bool(continuum), "nested_monotone": nested}


def _count(where: np.ndarray) -> int:
    return int(np.count_nonzero(where))
