"""Reads one table of [classes]: demand, costs, tolls and barred links."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.cells import typed_number
from mmeq.model import UserClass
from mmeq.model.build import unreachable_pairs
from mmeq.study.formulas import OF_ATTRIBUTES, OF_PARAMETERS, STAND_IN, Formulas
from mmeq.study.links import Links
from mmeq.study.schema import ClassKeys, checked
from mmeq.study.sources import Sources
from mmeq.wording import listing


def empty_class(name: str, link_count: int) -> UserClass:
    nowhere = np.zeros(0, dtype=np.int64)
    return UserClass(name, nowhere, nowhere, np.zeros(0), np.ones(link_count, dtype=bool), STAND_IN)


def read_class(
    name: str, given: Any, links: Links, formulas: Formulas, sources: Sources, diagnostics: Diagnostics
) -> UserClass:
    place = f"classes.{name}"
    user_class = empty_class(name, len(links.rows))
    keys = checked(ClassKeys, given, place, diagnostics)
    if keys is None:
        if not isinstance(given, Mapping):
            return user_class
        keys = ClassKeys.model_construct(
            **{"cost": STAND_IN, **{key: given[key] for key in given if key in ClassKeys.model_fields}}
        )
    if keys.barred is not None:
        user_class = replace(user_class, allowed=~links.select(keys.barred, f"{place}.barred", diagnostics))
    with diagnostics.collecting():
        if "demand" in given:
            table = _trip_table(keys.demand, f"{place}.demand", links, sources)
            user_class = _with_demand(user_class, table, links, formulas, diagnostics)
    with diagnostics.collecting():
        user_class = _with_costs(user_class, keys, links, formulas, diagnostics)
    return replace(user_class, demand_scale=formulas.accept(keys.demand_scale, f"{place}.demand_scale", OF_PARAMETERS))


def _trip_table(source: Any, place: str, links: Links, sources: Sources) -> Table:
    if not (isinstance(source, str) and source == "grid"):
        return sources.table(source, place, trips=True)
    if links.grid_trips is None:
        raise InputError(f'{place}: "grid" stands for the trips of network.grid, which this study does not have')
    return links.grid_trips


def _with_demand(
    user_class: UserClass, table: Table, links: Links, formulas: Formulas, diagnostics: Diagnostics
) -> UserClass:
    origin, destination, flow = table.require("from", "to", "flow")
    if table.lines is None and (unread := [name for name in table.columns if name not in (origin, destination, flow)]):
        diagnostics.warn(f"{table.source}: only from, to and flow are read, not {listing(unread)}")
    trips, causes = table.numbers(flow)
    texts = {
        row: formulas.accept(cell, f"{table.place(row)}: flow", OF_PARAMETERS)
        for row, cell in table.formulas(flow, causes).items()
    }
    by_formula = np.isin(np.arange(len(table)), list(texts))
    trips[by_formula] = 0
    diagnostics.refuse_some(
        table.fault(flow, row, "is negative" if trips[row] < 0 else causes.get(row, "has no value"))
        for row in np.flatnonzero(~(trips >= 0)).tolist()
    )
    wanted = (trips != 0) | by_formula
    nodes, kind = links.node_positions, "node"
    if origin == "o_zone_id" and links.zone_nodes is not None:
        nodes, kind = links.zone_nodes, "single node or centroid for the zone"
    origins, destinations = (table.positions(name, nodes, kind, diagnostics, wanted) for name in (origin, destination))
    rows = np.flatnonzero((origins >= 0) & (destinations >= 0) & (origins != destinations))
    pairs = origins[rows] * len(links.node_positions) + destinations[rows]
    if (distinct := np.unique(pairs, return_index=True)[1]).size < rows.size:
        labels = links.network.node_ids
        named = (f"from {labels[origins[row]]} to {labels[destinations[row]]}" for row in rows)
        diagnostics.refuse_some(table.repeats(named, "demand {}", rows.tolist()))
    rows = rows[distinct]
    if wanted[rows].any():
        rows = rows[wanted[rows]]
    else:  # a class without trips keeps one pair, so that it still has routes and costs
        idle = replace(user_class, origins=origins[rows], destinations=destinations[rows])
        rows = np.delete(rows, unreachable_pairs(links.network, idle))[:1] if rows.size else rows
    if rows.size == 0 and (origins >= 0).all() and (destinations >= 0).all():
        diagnostics.refuse(f"{table.source}: has no trips from one node to another")
    return replace(
        user_class,
        origins=origins[rows],
        destinations=destinations[rows],
        trips=np.where(trips[rows] > 0, trips[rows], 0.0),
        trip_formulas={pair: texts[rows[pair]] for pair in np.flatnonzero(by_formula[rows]).tolist()},
    )


def _with_costs(
    user_class: UserClass, keys: ClassKeys, links: Links, formulas: Formulas, diagnostics: Diagnostics
) -> UserClass:
    place = f"classes.{user_class.name}"
    user_class, cost = _with_toll(user_class, keys, place, formulas, diagnostics), formulas.accept

    if not isinstance(keys.cost, Mapping):
        return replace(user_class, cost=cost(keys.cost, f"{place}.cost"))
    by_id = {link: value for link, value in keys.cost.items() if link != "default"}
    table = Table(f"{place}.cost", {"link": list(by_id)})
    positions = table.positions("link", links.link_positions, "link", diagnostics).tolist()
    diagnostics.refuse_some(table.repeats(table.ids("link"), "formula for link {!r}"))
    texts = [cost(value, f'{place}.cost."{link}"') for link, value in by_id.items()]
    return replace(
        user_class,
        cost=cost(keys.cost["default"], f"{place}.cost.default") if "default" in keys.cost else None,
        link_costs={link: text for link, text in sorted(zip(positions, texts, strict=True)) if link >= 0},
    )


def _with_toll(
    user_class: UserClass, keys: ClassKeys, place: str, formulas: Formulas, diagnostics: Diagnostics
) -> UserClass:
    if keys.toll is not None:
        user_class = replace(user_class, toll=formulas.accept(keys.toll, f"{place}.toll"))
    if keys.value_of_time is None:
        return user_class
    place = f"{place}.value_of_time"
    toll = user_class.toll or formulas.accept("toll", f"{place} (with no toll given, the link attribute is taken)")
    if (number := typed_number(keys.value_of_time)) is not None and number <= 0:
        diagnostics.refuse(f"{place}: must be positive, not {number:g}")
    return replace(user_class, toll=toll, value_of_time=formulas.accept(keys.value_of_time, place, OF_ATTRIBUTES))
