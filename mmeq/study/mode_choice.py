"""Reads [mode_choice]: classes that share one demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmeq.errors import suggestion
from mmeq.io import Diagnostics, Table
from mmeq.model import Network, UserClass
from mmeq.model.conditions.mode_choice import ModeChoice
from mmeq.model.reachable import unreachable_pairs
from mmeq.study.classes import empty_class
from mmeq.study.demand import TripsRead, with_demand
from mmeq.study.formulas import OF_PARAMETERS, Formulas
from mmeq.study.links import Links
from mmeq.study.names import by_name
from mmeq.study.schema import ModeChoiceKeys, checked
from mmeq.study.zones import Zones
from mmeq.wording import listing

_NOT_ITS_OWN = ("demand", "demand_scale", "elastic")


@dataclass(frozen=True)
class Modes:
    """One table of [mode_choice]."""

    name: str
    classes: tuple[str, ...]  # in the order of [classes]
    keys: ModeChoiceKeys | None  # None if it was refused

    @property
    def place(self) -> str:
        return f"mode_choice.{self.name}"


def read_modes(given: Mapping[str, Any], classes: dict[str, Any], diagnostics: Diagnostics) -> list[Modes]:
    """Also gives each of their `classes` a demand of None, in place, so that none is asked for."""
    found: list[Modes] = []
    for name, table in by_name(given, "mode_choice", diagnostics).items():
        place, keys = f"mode_choice.{name}", checked(ModeChoiceKeys, table, f"mode_choice.{name}", diagnostics)
        listed = table.get("classes") if isinstance(table, Mapping) else None
        named = [str(each) for each in listed] if isinstance(listed, list | tuple) else []
        if name in classes or "," in name:
            diagnostics.refuse(f"{place}: the name stands in nesting orders, so it cannot be a class's or hold a comma")
        if len(set(named)) < len(named):
            diagnostics.refuse(f"{place}.classes: a class is named twice")
        elif keys and len(named) < 2:
            diagnostics.refuse(f"{place}.classes: a choice needs at least two classes")
        for each in dict.fromkeys(named):
            if each not in classes:
                diagnostics.refuse(f"{place}.classes: there is no class {each!r}{suggestion(each, classes)}")
            elif other := next((modes for modes in found if each in modes.classes), None):
                diagnostics.refuse(f"{place}.classes: {each!r} is in {other.place} too; a class can be in only one")
                named = [own for own in named if own != each]
            elif isinstance(own := classes[each], Mapping):
                for key in (key for key in _NOT_ITS_OWN if own.get(key) is not None):
                    diagnostics.refuse(f"classes.{each}.{key}: this class gets its trips from {place}; remove the key")
                classes[each] = {key: own[key] for key in own if key not in _NOT_ITS_OWN} | {"demand": None}
        for each in keys.constants if keys else ():
            if each not in named:
                diagnostics.refuse(f"{place}.constants: {each!r} is not one of its classes, {listing(named)}")
        found.append(Modes(name, tuple(each for each in classes if each in named), keys))
    return found


def choice_of(modes: Modes, names: Sequence[str], formulas: Formulas) -> ModeChoice:
    assert modes.keys
    theta = formulas.accept(modes.keys.logit, f"{modes.place}.logit", OF_PARAMETERS)
    constants = [
        formulas.accept(modes.keys.constants.get(name, 0), f"{modes.place}.constants.{name}", OF_PARAMETERS)
        for name in modes.classes
    ]
    return ModeChoice(modes.name, tuple(map(names.index, modes.classes)), theta, tuple(constants))


def pooled_class(
    modes: Modes,
    members: Sequence[UserClass],
    table: Table | None,
    links: Links,
    zones: Zones,
    formulas: Formulas,
    diagnostics: Diagnostics,
) -> tuple[UserClass, TripsRead | None]:
    """A class that has the demand, and may use the links of any mode."""
    assert modes.keys
    scale = formulas.accept(modes.keys.demand_scale, f"{modes.place}.demand_scale", OF_PARAMETERS)
    allowed = np.logical_or.reduce([own.allowed for own in members])
    pooled = replace(empty_class(modes.name, len(links)), allowed=allowed, demand_scale=scale)
    with diagnostics.collecting():
        if table is not None:
            return with_demand(pooled, table, links, zones, formulas, diagnostics)
    return pooled, None


def shared_out(
    pooled: UserClass, members: Sequence[UserClass], network: Network, diagnostics: Diagnostics
) -> list[UserClass]:
    """Each class with the whole demand of the pairs that it can serve. `pooled` has the demand of the mode choice."""
    place, served, classes = f"mode_choice.{pooled.name}", np.zeros(pooled.trips.size, dtype=bool), []
    for own in members:
        cut = unreachable_pairs(network, replace(pooled, allowed=own.allowed))
        pairs = np.delete(np.arange(served.size), cut)
        served[pairs] = True
        if served.size and not pairs.size:
            diagnostics.refuse(f"{place}.classes: no path open to {own.name} joins any of the OD pairs")
        texts = {
            new: pooled.trip_formulas[old] for new, old in enumerate(pairs.tolist()) if old in pooled.trip_formulas
        }
        ends: dict[str, Any] = {"origins": pooled.origins[pairs], "destinations": pooled.destinations[pairs]}
        classes.append(
            replace(own, **ends, trips=pooled.trips[pairs], trip_formulas=texts, demand_scale=pooled.demand_scale)
        )
    diagnostics.refuse_some(
        f"{place}.demand: none of its classes has a path from node {network.node_ids[pooled.origins[pair]]} to node "
        f"{network.node_ids[pooled.destinations[pair]]}"
        for pair in np.flatnonzero(~served).tolist()
    )
    return classes
