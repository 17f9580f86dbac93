"""Reads [network]: links and their attributes, nodes, zones, and overrides on chosen links."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics, Table
from mmeq.io.cells import is_infinite, typed_number
from mmeq.io.gmns import is_gmns
from mmeq.io.wkt import point_of
from mmeq.model import Floats, Ints, Network
from mmeq.study.directions import by_direction, directions_of, warn_of_other_directions
from mmeq.study.implied import add_implied, follow_overrides
from mmeq.study.links import Links, Unreadable
from mmeq.study.schema import GridKeys, NetworkKeys, OverrideKeys, checked
from mmeq.study.sources import Sources
from mmeq.study.units import check_lengths
from mmeq.study.zones import Zones, read_zones, tells_zones, warn_of_unread_nodes
from mmeq.wording import listing, quoted


def read_network(
    keys: NetworkKeys, taken: Collection[str], sources: Sources, diagnostics: Diagnostics
) -> tuple[Links, Zones]:
    """`taken` are the names that the study gives to other things."""
    if (keys.links is None) == (keys.grid is None):
        raise InputError("network: give either links or grid")
    trips = None
    if keys.grid is None:
        table = sources.table(keys.links, "network.links", "links")
        nodes = table.nodes
    elif grid := checked(GridKeys, keys.grid, "network.grid", diagnostics):
        from mmeq.study.grid_city import grid_city  # imports scipy.sparse

        table, nodes, trips = grid_city(grid)
    else:
        raise diagnostics.error()
    links = _read_links(table, keys.defaults, sources.are_stored, diagnostics)
    links.grid_trips = trips
    with diagnostics.collecting():
        if keys.flows is not None:
            _join(links, sources.table(keys.flows, "network.flows"), keys.defaults, diagnostics)
    if not sources.are_stored:
        add_implied(links, taken, keys.defaults)
    for name, value in keys.defaults.items():
        if name not in links.network.attributes:
            links.attributes[name], links.origins[name] = np.full(len(links), value), f"network.defaults.{name}"
    with diagnostics.collecting():
        nodes = nodes if keys.nodes is None else sources.table(keys.nodes, "network.nodes", "nodes")
        if nodes is not None:
            _read_nodes(links, nodes, keys.nodes is not None and keys.zones is None, diagnostics)
        elif keys.zones is None:
            warn_of_unread_nodes(links.table, diagnostics)
    zones = read_zones(links, nodes, keys, diagnostics)
    links.crs = _crs(keys.crs, links, nodes)
    check_lengths(links, diagnostics)
    _read_overrides(links, keys.overrides, diagnostics)
    return links, zones


def _read_links(table: Table, defaults: dict[str, float], is_stored: bool, diagnostics: Diagnostics) -> Links:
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
    if not is_stored:
        link_ids = _with_reverse_ids(link_ids, tails, heads, table, diagnostics)
        warn_of_other_directions(table, diagnostics)
        directions = directions_of(table, diagnostics)
        table, both = by_direction(table, directions)
        for row in np.flatnonzero(directions < 0).tolist():
            tails[row], heads[row] = heads[row], tails[row]
        link_ids += [f"{link_ids[row]}-reverse" for row in both]
        tails, heads = tails + [heads[row] for row in both], heads + [tails[row] for row in both]
    advice = f"; to number the links by row, rename the column {table.headers.get(id_column or '')!r}"
    diagnostics.refuse_some(each + advice * is_gmns(table) for each in table.repeats(link_ids, "link id {!r}"))
    # Numbers in their order, then names: the order of the rows has no say.
    node_ids = sorted({*tails, *heads}, key=lambda node: (len(node) if node.isdigit() else np.inf, node))
    position = {node: number for number, node in enumerate(node_ids)}
    tail, head = (np.array([position[node] for node in end]) for end in (tails, heads))
    if loops := [link_ids[link] for link in np.flatnonzero(tail == head)]:
        diagnostics.warn(f"{table.source}: no path uses links that end where they begin: {listing(loops)}")
    attributes: dict[str, Floats] = {}
    network = Network(tuple(link_ids), tuple(node_ids), tail, head, np.ones(len(node_ids), dtype=bool), attributes)
    links = Links(network, attributes, table)
    _read_attributes(links, table, np.arange(len(table)), {*ids, table.find("directed") or ""}, defaults)
    return links


def _with_reverse_ids(
    ids: list[str], tails: list[str], heads: list[str], table: Table, diagnostics: Diagnostics
) -> list[str]:
    """Some programs write the two directions of a road under one id."""
    if not table.is_file or len(set(ids)) == len(ids):
        return ids
    first: dict[str, int] = {}
    earlier = [first.setdefault(link, row) for row, link in enumerate(ids)]
    rows = [row for row, other in enumerate(earlier) if (tails[row], heads[row]) == (heads[other], tails[other])]
    if not (second := {row for row in rows if row != earlier[row]}):
        return ids
    row = min(second)
    diagnostics.guess(
        f"{table.place(row)}: the opposite link has the id {ids[row]!r} too, so this one is called "
        f"'{ids[row]}-reverse'" + (f", and {len(second) - 1:,} more likewise" if len(second) > 1 else "")
    )
    return [f"{link}-reverse" if row in second else link for row, link in enumerate(ids)]


def _check_leading_zeros(table: Table, ends: list[str], ids: dict[str, list[str]], diagnostics: Diagnostics) -> None:
    if not any(isinstance(cell, str) and cell[:1] == "0" for name in ends for cell in table.columns[name]):
        return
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
        if causes and not all(is_infinite(table.columns[name][row]) for row in causes):
            links.text_columns[name] = table, rows
        if len(causes) > len(formulas):
            own = {
                link: (row, causes[row])
                for link, row in enumerate(rows.tolist())
                if row in causes and row not in formulas
            }
            links.unreadable[name] = Unreadable(table, name, own)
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


def _read_nodes(links: Links, table: Table, is_for_drawing: bool, diagnostics: Diagnostics) -> None:
    """The coordinates. A table that may serve only to tell the zones can do without."""
    (node,) = table.require("node")
    diagnostics.refuse_some(table.repeats(table.ids(node), "node {!r}"))
    positions = table.positions(node, links.node_positions, "node", diagnostics, needed=False)
    if not (table.find("x") and table.find("y")):
        geometry = table.find("geometry")
        x, y = zip(*map(point_of, table.texts(geometry)), strict=True) if geometry else ((), ())
        if x and all(x):
            table = replace(table, columns={"x": list(x), "y": list(y)}, decimal=".")
        elif not (table.find("x") or table.find("y")) and (not is_for_drawing or tells_zones(table)):
            return
    coordinates = np.full((len(links.node_positions), 2), np.nan)
    points = np.column_stack([table.finite_numbers(name, diagnostics) for name in table.require("x", "y")])
    coordinates[positions[positions >= 0]] = points[positions >= 0]
    if unplaced := [links.network.node_ids[node] for node in np.flatnonzero(np.isnan(coordinates[:, 0]))]:
        diagnostics.warn(f"{table.source}: the coordinates are not used, since it lacks the nodes {listing(unplaced)}")
    else:
        links.network = replace(links.network, coordinates=coordinates)


def _crs(stated: str | int | None, links: Links, nodes: Table | None) -> str | None:
    """The reference system of the links' geometry or, if they have none, of the nodes' coordinates."""
    of_nodes = None if nodes is None else nodes.crs
    in_files = (
        [links.table.crs, of_nodes] if "geometry" in map(str.lower, links.text_columns) else [of_nodes, links.table.crs]
    )
    crs = next((str(each).strip() for each in (stated, *in_files) if each), "")
    found = re.fullmatch(r"(?:epsg:)?(\d+)(?:\.0)?", crs, re.IGNORECASE)
    return f"EPSG:{found[1]}" if found else "EPSG:4326" if crs == "OGC:CRS84" else crs or None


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
        for link in chosen.tolist() if name in links.unreadable else ():
            links.unreadable[name].causes.pop(link, None)
        if (constant := typed_number(value)) is not None and np.isfinite(constant):
            attributes[name][chosen] = constant
        else:
            links.overrides.setdefault(name, {}).update(dict.fromkeys(chosen.tolist(), (value, place)))
    follow_overrides(links, changed, diagnostics)
