"""Zones: the nodes at which their trips begin and end, and the centroids that paths may not cross."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.cells import typed_number
from mmeq.io.columns import folded, squeezed
from mmeq.model import Bools, Floats, Ints, Network, UserClass
from mmeq.model.reachable import unreachable_pairs
from mmeq.study.conditions import rows_having, truth_of
from mmeq.study.formulas import formula_text
from mmeq.study.links import Links
from mmeq.study.schema import NetworkKeys
from mmeq.wording import counted, quoted

_MOST_ZONES = 0.9  # the share that must follow a convention before it is taken for one
_LIKE_ZONE_ID = re.compile(r"zone|taz|tazid|(zone|taz)(no|nr|num|number)")
_NO_ZONE = ("0", "-1")  # where several nodes have it


@dataclass(eq=False)
class Zones:
    centroids: Bools  # per node
    source: str = ""  # of the node table
    nodes: dict[str, list[int]] = field(default_factory=dict)  # by zone id; empty if the nodes have none
    rule: str | None = None  # for a zone with several nodes, if the study states it
    basis: str = ""  # what keeps paths from crossing some nodes
    are_default: bool = False  # the centroids are closed to paths without the study's asking
    are_marked: bool = False  # the node table says which nodes are centroids


def read_zones(links: Links, table: Table | None, keys: NetworkKeys, diagnostics: Diagnostics) -> Zones:
    """Also closes the network's zones to paths."""
    count = len(links.node_positions)
    zones, closed = Zones(np.zeros(count, dtype=bool), rule=keys.zone_nodes), np.zeros(count, dtype=bool)
    with diagnostics.collecting():
        if keys.zones is not None:
            closed, zones.basis = _chosen(keys.zones, links, table, diagnostics), "by network.zones"
        elif (first := links.table.first_thru_node) > 1:
            numbers = map(typed_number, links.network.node_ids)
            closed = np.array([number is not None and number < first for number in numbers])
            zones.basis = "below FIRST THRU NODE"
    with diagnostics.collecting():
        if table is not None:
            _read_centroids(zones, links, table, closed, diagnostics)
    if keys.zone_nodes and not zones.nodes:
        diagnostics.refuse("network.zone_nodes: does not apply, since no node has a zone_id")
    # Closing centroids that no path can cross would change nothing but the fingerprint.
    if not zones.basis and (zones.centroids & _can_be_crossed(links.network)).any():
        closed, zones.basis, zones.are_default = zones.centroids, f"the centroids in {zones.source}", True
    links.network = replace(links.network, through=~closed)
    return zones


def warn_of_unread_nodes(links: Table, diagnostics: Diagnostics) -> None:
    with suppress(InputError):  # a file that the study does not name cannot be its mistake
        if links.nodes_beside and (nodes := links.nodes_beside()) is not None and tells_zones(nodes):
            diagnostics.warn(
                f"{nodes.source}: tells the zones, but is not read, so the trips are taken to name nodes and paths may "
                "cross centroids; under [network], name it as nodes, or confirm this with zones = []"
            )


def with_open_centroids(
    network: Network, classes: Sequence[UserClass], zones: Zones, diagnostics: Diagnostics
) -> Network:
    """The network as it is, unless trips need to cross what were only taken for centroids."""
    if not zones.are_default:
        return network
    if not (cut := sum(unreachable_pairs(network, each).size for each in classes)):
        ids = network.node_ids
        if not zones.are_marked and any(
            zones.nodes.get(ids[node]) != [node] for node in np.flatnonzero(zones.centroids)
        ):
            diagnostics.warn(
                f"{zones.source}: the nodes with a zone_id were taken for centroids, which no path crosses; under "
                '[network], confirm that with zones = "zone_id > 0", or add zones = [] if they are junctions'
            )
        return network
    opened = replace(network, through=np.ones_like(network.through))
    if not (cut := cut - sum(unreachable_pairs(opened, each).size for each in classes)):
        return network
    cause = f"{zones.source}: without crossing a centroid, no path joins {counted(cut, 'OD pair')}"
    if zones.are_marked and not zones.centroids.all():
        diagnostics.guess(f"{cause}; to let paths cross centroids, add zones = [] under [network]")
        return network
    diagnostics.warn(f"{cause}, so paths may cross them all; under [network], confirm it with zones = [], or list them")
    zones.basis = ""
    return opened


def _node_rows(links: Links, table: Table) -> tuple[list[str], Ints]:
    """By row, the node's id and its position, which is -1 if no link meets it."""
    ids = table.ids(*table.require("node"))
    return ids, np.array([links.node_positions.get(node, -1) for node in ids], dtype=np.int64)


def _chosen(choice: Any, links: Links, table: Table | None, diagnostics: Diagnostics) -> Bools:
    place, every = "network.zones", np.arange(len(links.node_positions))
    if not (isinstance(choice, str | Mapping) or callable(choice)):
        if not hasattr(choice, "__iter__") or getattr(choice, "ndim", 1) != 1:
            raise InputError(f"{place}: expected a list of nodes or a condition, not {quoted(choice)}")
        return np.isin(
            every, Table(place, {"zone": list(choice)}).positions("zone", links.node_positions, "node", diagnostics)
        )
    nodes = Table(place, {"node": list(links.network.node_ids)}) if table is None else table

    def values(name: str) -> Floats:
        found, causes = nodes.numbers(name)
        for row in list(causes)[:1]:
            hint = f'; choose by text as in zones = {{ {name} = "..." }}'
            raise InputError(nodes.fault(name, row, causes[row]) + hint)
        return found

    if isinstance(choice, Mapping):
        rows = rows_having(nodes, choice, place, "nodes")
    else:  # a node with an empty cell does not meet the condition
        text = formula_text(choice, place, diagnostics)
        rows = np.nan_to_num(truth_of(text, links.network, list(nodes.columns), values, place, "node column")) != 0
    chosen = np.isin(every, _node_rows(links, nodes)[1][rows])
    if not chosen.any():
        diagnostics.warn(f"{place}: no node meets this condition")
    return chosen


def _read_centroids(zones: Zones, links: Links, table: Table, closed: Bools, diagnostics: Diagnostics) -> None:
    (ids, positions), marked = _node_rows(links, table), _marked(table)
    zones.source, zones.are_marked = table.source, bool(marked.any())
    members = defaultdict(list)
    for row, zone in enumerate(table.ids(name, blank="") if (name := table.find("zone")) else ()):
        members[zone].append(row)
    members.pop("", None)
    for other in () if name else (each for each in table.columns if _LIKE_ZONE_ID.fullmatch(squeezed(each))):
        if any(zone not in ("", node, *_NO_ZONE) for zone, node in zip(table.texts(other), ids, strict=True)):
            diagnostics.warn(
                f"{table.source}: the column {table.headers.get(other, other)!r} is not applied, so the trips are "
                "taken to name nodes; if they name these zones, rename it to zone_id"
            )
    likely = marked | (closed[positions] & (positions >= 0))
    rows = {
        zone: [row for row in own if marked[row]] or [row for row in own if likely[row]] or own
        for zone, own in members.items()
    }
    real = {zone: own for zone, own in rows.items() if len(own) == 1 or zone not in _NO_ZONE}
    # In GMNS Plus, and in much else, the centroid is the node that has its zone's id.
    namesakes = {zone: [row] for zone, own in real.items() for row in own if ids[row] == zone}
    centroids = np.flatnonzero(marked).tolist()
    if not zones.are_marked and all(len(own) == 1 for own in real.values()):
        centroids = [own[0] for own in real.values()]
    elif not zones.are_marked and len(namesakes) > max(1, _MOST_ZONES * len(real)) and not zones.rule:
        rows |= namesakes
        centroids = [own[0] for own in namesakes.values()]
        diagnostics.warn(
            f"{table.source}: zones have several nodes, and the one with the zone's id was taken for its centroid; to "
            'share their trips among all, add zone_nodes = "all" under [network]'
        )
    zones.centroids = np.isin(np.arange(closed.size), positions[centroids])
    if not zones.are_marked and zones.centroids.all():  # then they are junctions, as in Sioux Falls
        zones.centroids[:] = False
    nodes = {zone: [node for node in positions[own].tolist() if node >= 0] for zone, own in rows.items()}
    zones.nodes = {zone: own[:1] if zones.rule == "first" else own for zone, own in nodes.items() if own}


def tells_zones(table: Table) -> bool:
    return bool(table.find("zone") or _marked(table).any())


def _marked(table: Table) -> Bools:
    marked = np.zeros(len(table), dtype=bool)
    for name in table.columns:
        if squeezed(name) == "nodetype":
            marked |= [squeezed(cell).removeprefix("zone").startswith("centroid") for cell in table.texts(name)]
        elif squeezed(name) in ("iscentroid", "iscentroi", "centroid"):  # a shapefile keeps ten letters
            marked |= [folded(cell) in ("1", "1.0", "1,0", "true", "yes") for cell in table.texts(name)]
    return marked


def _can_be_crossed(network: Network) -> Bools:
    """Whether a node can be entered from one neighbour and left for another."""
    count, proper = len(network.node_ids), network.tail != network.head
    tail, head = network.tail[proper], network.head[proper]
    neighbours = np.unique(np.concatenate([tail * count + head, head * count + tail])) // count
    return np.isin(np.arange(count), np.intersect1d(tail, head)) & (np.bincount(neighbours, minlength=count) > 1)
