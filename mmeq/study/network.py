"""Reads [network]: links and their attributes, nodes, zones, and overrides on chosen links."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics, Table, first_few
from mmeq.io.cells import typed_number
from mmeq.model import Bools, Floats, Ints, Network
from mmeq.study.links import Links
from mmeq.study.schema import GridKeys, NetworkKeys, OverrideKeys, checked
from mmeq.study.sources import Sources
from mmeq.wording import listing, quoted

_DIRECTED = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_network(keys: NetworkKeys, sources: Sources, diagnostics: Diagnostics) -> Links:
    if (keys.links is None) == (keys.grid is None):
        raise InputError("network: give either links or grid")
    nodes = trips = None
    if keys.grid is None:
        table = sources.table(keys.links, "network.links")
    elif grid := checked(GridKeys, keys.grid, "network.grid", diagnostics):
        from mmeq.study.grid_city import grid_city  # imports scipy.sparse

        table, nodes, trips = grid_city(grid)
    else:
        raise diagnostics.error()
    links = _read_links(table, keys.defaults, diagnostics)
    links.grid_trips = trips
    with diagnostics.collecting():
        if keys.flows is not None:
            _join(links, sources.table(keys.flows, "network.flows"), keys.defaults, diagnostics)
    for name, value in keys.defaults.items():
        if name not in links.network.attributes:
            links.attributes[name] = np.full(len(links.rows), value)
    with diagnostics.collecting():
        nodes = nodes if keys.nodes is None else sources.table(keys.nodes, "network.nodes")
        if nodes is not None:
            _read_nodes(links, nodes, diagnostics)
    with diagnostics.collecting():
        links.network = replace(links.network, through=_through(links, keys.zones, diagnostics))
    _read_overrides(links, keys.overrides, diagnostics)
    return links


def _read_links(table: Table, defaults: dict[str, float], diagnostics: Diagnostics) -> Links:
    ends, id_column = table.require("from", "to"), table.find("id")
    ids = {}
    for name in filter(None, (*ends, id_column)):
        with diagnostics.collecting():
            ids[name] = table.ids(name, blank="" if name == id_column and table.lines is None else None)
    if len(ids) < 2 + bool(id_column):
        raise diagnostics.error()
    _check_leading_zeros(table, ends, ids, diagnostics)
    tails, heads = ids[ends[0]], ids[ends[1]]
    link_ids = [link or str(row + 1) for row, link in enumerate(ids[id_column] if id_column else [""] * len(table))]
    back = _two_way(table, diagnostics).tolist()
    rows = np.array([*range(len(table)), *back])
    link_ids += [f"{link_ids[row]}-reverse" for row in back]
    tails, heads = tails + [heads[row] for row in back], heads + [tails[row] for row in back]
    diagnostics.refuse_some(table.repeats(link_ids, "link id {!r}", rows.tolist()))
    # Numbers in their order, then names: the order of the rows has no say.
    node_ids = sorted({*tails, *heads}, key=lambda node: (len(node) if node.isdigit() else np.inf, node))
    position = {node: number for number, node in enumerate(node_ids)}
    tail, head = (np.array([position[node] for node in end]) for end in (tails, heads))
    if loops := [link_ids[link] for link in np.flatnonzero(tail == head)]:
        diagnostics.warn(f"{table.source}: no path uses links that end where they begin: {listing(loops)}")
    attributes: dict[str, Floats] = {}
    network = Network(tuple(link_ids), tuple(node_ids), tail, head, np.ones(len(node_ids), dtype=bool), attributes)
    links = Links(network, attributes, table, rows)
    _read_attributes(links, table, rows, {*ids, table.find("directed") or ""}, defaults)
    return links


def _check_leading_zeros(table: Table, ends: list[str], ids: dict[str, list[str]], diagnostics: Diagnostics) -> None:
    spellings: dict[str, set[str]] = defaultdict(set)
    for name in ends:
        for cell, node in zip(table.columns[name], ids[name], strict=True):
            if isinstance(cell, str) and cell.isdigit():
                spellings[node].add(cell)
    diagnostics.refuse_some(
        f"{table.source}: the node ids {listing(sorted(written))} may be one node or several; write them alike, or "
        "make them differ by more than leading zeros"
        for written in spellings.values()
        if len(written) > 1
    )


def _two_way(table: Table, diagnostics: Diagnostics) -> Ints:
    """The rows that the GMNS column `directed` marks as a link in each direction."""
    name = table.find("directed") or ""
    cells = table.columns.get(name, ())
    words = ["" if cell is None else re.sub(r"[.,]0$", "", str(cell).lower()) for cell in cells]
    diagnostics.refuse_some(
        table.fault(name, row, "is neither true nor false") for row, word in enumerate(words) if word not in _DIRECTED
    )
    return np.flatnonzero([not _DIRECTED.get(word, True) for word in words])


def _read_attributes(links: Links, table: Table, rows: Ints, skipped: set[str], defaults: dict[str, float]) -> None:
    """`rows` gives each link its row of the table, or -1 if it has none."""
    for name in table.columns:
        if name in skipped:
            continue
        values, causes = table.numbers(name)
        formulas = table.formulas(name, causes)
        blank = np.isnan(values)
        blank[list(causes)] = False
        values[blank] = defaults.get(name, np.nan)
        links.attributes[name] = np.where(rows >= 0, values[rows], defaults.get(name, np.nan)) + 0.0
        faults = first_few(table.fault(name, row, cause) for row, cause in causes.items() if row not in formulas)
        if faults:
            links.unreadable[name] = faults
        if formulas:
            links.overrides[name] = {
                link: (formulas[row], f"{table.place(row)}: {name}")
                for link, row in enumerate(rows.tolist())
                if row in formulas
            }


def _join(links: Links, table: Table, defaults: dict[str, float], diagnostics: Diagnostics) -> None:
    """Add the columns of a second table, matched by link id or else by both ends, parallel links in order."""
    network = links.network
    id_column, ends = table.find("id"), [table.find("from"), table.find("to")]
    keys: list[Any]
    if id_column:
        keys, own = table.ids(id_column), list(network.link_ids)
    else:
        keys = [f"{tail} to {head}" for tail, head in zip(*map(table.ids, table.require("from", "to")), strict=True)]
        nodes = network.node_ids
        own = [f"{nodes[tail]} to {nodes[head]}" for tail, head in zip(network.tail, network.head, strict=True)]
    waiting = defaultdict(list)
    for link, key in reversed(list(enumerate(own))):
        waiting[key].append(link)
    rows, strays = np.full(len(own), -1), []
    for row, key in enumerate(keys):
        if waiting[key]:
            rows[waiting[key].pop()] = row
        else:
            strays.append(f"{table.place(row)}: the network has no (further) link {key}")
    diagnostics.refuse_some(strays)
    skipped = {name for name in (id_column, *ends) if name}
    if both := [name for name in table.columns if name in network.attributes and name not in skipped]:
        raise InputError(f"{table.source}: the links already have {listing(both)}; rename or remove that here")
    _read_attributes(links, table, rows, skipped, defaults)


def _read_nodes(links: Links, table: Table, diagnostics: Diagnostics) -> None:
    node, x, y = table.require("node", "x", "y")
    diagnostics.refuse_some(table.repeats(table.ids(node), "node {!r}"))
    positions = table.positions(node, links.node_positions, "node", diagnostics, needed=False)
    coordinates = np.full((len(links.node_positions), 2), np.nan)
    points = np.column_stack([table.finite_numbers(x, diagnostics), table.finite_numbers(y, diagnostics)])
    coordinates[positions[positions >= 0]] = points[positions >= 0]
    if unplaced := [links.network.node_ids[node] for node in np.flatnonzero(np.isnan(coordinates[:, 0]))]:
        diagnostics.warn(f"{table.source}: the coordinates are not used, since it lacks the nodes {listing(unplaced)}")
    else:
        links.network = replace(links.network, coordinates=coordinates)
    if "zone_id" in table.columns:
        members = defaultdict(list)
        kinds = table.columns.get("node_type", [""] * len(table))
        for zone, position, kind in zip(table.ids("zone_id", blank=""), positions.tolist(), kinds, strict=True):
            members[zone].append((position, str(kind).lower() == "centroid"))
        chosen = {zone: [p for p, centroid in nodes if centroid or len(nodes) == 1] for zone, nodes in members.items()}
        links.zone_nodes = {zone: nodes[0] for zone, nodes in chosen.items() if len(nodes) == 1}


def _through(links: Links, zones: list[Any] | None, diagnostics: Diagnostics) -> Bools:
    if zones is None:
        first = links.table.first_thru_node
        numbers = (typed_number(node) for node in links.network.node_ids)
        return np.array([first <= 1 or number is None or number >= first for number in numbers])
    positions = Table("network.zones", {"zone": zones}).positions("zone", links.node_positions, "node", diagnostics)
    return ~np.isin(np.arange(len(links.node_positions)), positions)


def _read_overrides(links: Links, overrides: list[Any], diagnostics: Diagnostics) -> None:
    changes = []
    for number, given in enumerate(overrides, 1):
        place = f"network.overrides[{number}]"
        if keys := checked(OverrideKeys, given, place, diagnostics):
            chosen = np.flatnonzero(links.select(keys.links, f"{place}.links", diagnostics))
            changes += [(name, value, chosen, f"{place}.set.{name}") for name, value in keys.set.items()]
    attributes = links.network.attributes
    changed = defaultdict(set, {name: set(formulas) for name, formulas in links.overrides.items()})
    for written, value, chosen, place in changes:
        name = written if written in attributes else written.lower()
        if name not in attributes:
            hint = suggestion(name, attributes) or "; give it a value on the other links in network.defaults"
            diagnostics.refuse(f"{place}: the links have no attribute {quoted(written)}{hint}")
            continue
        if twice := [links.network.link_ids[link] for link in chosen.tolist() if link in changed[name]]:
            diagnostics.refuse(f"{place}: {name!r} is already set on the links {listing(twice)}")
        changed[name].update(chosen.tolist())
        if (constant := typed_number(value)) is not None and np.isfinite(constant):
            attributes[name][chosen] = constant
        else:
            links.overrides.setdefault(name, {}).update(dict.fromkeys(chosen.tolist(), (value, place)))
