"""Reads one table of [classes]: demand, costs, tolls and barred links."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmeq.io import Diagnostics, Table
from mmeq.io.cells import typed_number
from mmeq.model import Floats, UserClass
from mmeq.model.formulas.expression import Node
from mmeq.model.formulas.program import OPERATIONS
from mmeq.study.behaviours import read_elastic, read_routing
from mmeq.study.demand import TripsRead, with_demand
from mmeq.study.formulas import OF_ATTRIBUTES, OF_PARAMETERS, STAND_IN, Formulas
from mmeq.study.links import Links
from mmeq.study.schema import ClassKeys, checked
from mmeq.study.uses import open_to
from mmeq.study.zones import Zones
from mmeq.wording import named_links


def empty_class(name: str, link_count: int) -> UserClass:
    nowhere = np.zeros(0, dtype=np.int64)
    return UserClass(name, nowhere, nowhere, np.zeros(0), np.ones(link_count, dtype=bool), STAND_IN)


def read_class(
    name: str, given: Any, trips: Table | None, links: Links, zones: Zones, formulas: Formulas, diagnostics: Diagnostics
) -> tuple[UserClass, TripsRead | None]:
    place = f"classes.{name}"
    user_class, read = empty_class(name, len(links)), None
    keys = checked(ClassKeys, given, place, diagnostics)
    if keys is None:
        if not isinstance(given, Mapping):
            return user_class, None
        keys = ClassKeys.model_construct(
            **{
                "cost": STAND_IN,
                **{key: given[key] for key in given if key in ClassKeys.model_fields and key != "uses"},
            }
        )
    if keys.barred is not None:
        user_class = replace(user_class, allowed=~links.select(keys.barred, f"{place}.barred", diagnostics))
    with diagnostics.collecting():
        if keys.uses is not None:
            is_open = open_to(keys.uses, links.table, f"{place}.uses", diagnostics)
            user_class = replace(user_class, allowed=user_class.allowed & is_open)
    with diagnostics.collecting():
        if trips is not None:
            user_class, read = with_demand(user_class, trips, links, zones, formulas, diagnostics)
    with diagnostics.collecting():
        user_class = _with_costs(user_class, keys, links, formulas, diagnostics)
        user_class = _without_infinite_links(user_class, links, formulas, diagnostics)
    scale = formulas.accept(keys.demand_scale, f"{place}.demand_scale", OF_PARAMETERS)
    condition = read_routing(keys.routing, f"{place}.routing", formulas, diagnostics)
    elastic = read_elastic(keys.elastic, f"{place}.elastic", formulas, diagnostics)
    return replace(user_class, demand_scale=scale, condition=condition, elastic=elastic), read


def _without_infinite_links(
    user_class: UserClass, links: Links, formulas: Formulas, diagnostics: Diagnostics
) -> UserClass:
    """Close the links on which a cell such as `inf` makes the class's cost infinite."""

    def leaf(node: Node) -> float | Floats:
        if node.op == "attribute":
            return links.with_infinities(node.value)
        return node.value if node.op == "constant" else 1.0

    graph = formulas.reader.graph
    roots = [formulas.reader.node_of(text) for text in (user_class.cost, user_class.toll) if text]
    for name in sorted(links.unreadable.keys() & graph.leaves(roots, "attribute")):
        with np.errstate(all="ignore"):
            costs = sum(graph.evaluate(roots, leaf, OPERATIONS | {"effect": np.positive}))
        is_infinite = np.isinf(links.with_infinities(name))
        # A closed link often lacks its other values too, which leaves its cost undefined.
        closed = user_class.allowed & is_infinite & ((costs == np.inf) | (np.isnan(costs) & (name == "free_flow_time")))
        closed[list(user_class.link_costs)] = False
        if closed.any():
            user_class = replace(user_class, allowed=user_class.allowed & ~closed)
            ids = [links.network.link_ids[link] for link in np.flatnonzero(closed)]
            diagnostics.guess(
                f"{links.place(int(closed.argmax()))}: {links.header(name)} is infinite on {named_links(ids)}, which "
                "was taken to mean closed. To give it a value instead, add under [network]: overrides = "
                f'[{{ links = "{name} > 1e300", set = {{ {name} = 0 }} }}]'
            )
    return user_class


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
