"""Reads a class's trips, and finds the nodes at which they begin and end."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.columns import squeezed
from mmeq.model import Bools, Floats, Ints, UserClass
from mmeq.model.reachable import unreachable_pairs
from mmeq.study.formulas import OF_PARAMETERS, Formulas
from mmeq.study.links import Links
from mmeq.study.sources import Sources
from mmeq.study.zones import Zones
from mmeq.wording import counted, listing

MAX_SHARED_PAIRS = 5_000_000
_KINDS_OF_TRIPS = re.compile(r"(mode|agent|vehicle|demand)type|mode|(user)?class|(time|demand)?period")


class TripsRead(NamedTuple):
    total: float  # with the file's multiplier, and without the flows that are formulas
    within_zones: float
    scale: float
    by_zone: bool  # the labels were looked up as zones
    nodes: Ints  # all that the table names, even without trips


def trip_table(source: Any, place: str, links: Links, sources: Sources) -> Table:
    if not (isinstance(source, str) and source == "grid"):
        return sources.table(source, place, "demand")
    if links.grid_trips is None:
        raise InputError(f'{place}: "grid" stands for the trips of network.grid, which this study does not have')
    return links.grid_trips


def trip_columns(table: Table) -> list[str]:
    """From, to and flow. A total is the flow only where there is nothing that it could be the total of."""
    ends = [table.find("from"), table.find("to")]
    rest = [name for name in table.columns if name not in ends]
    if [*map(squeezed, rest)] == ["total"]:
        return [*table.require("from", "to"), *rest]
    return table.require("from", "to", "flow")


def with_demand(
    user_class: UserClass, table: Table, links: Links, zones: Zones, formulas: Formulas, diagnostics: Diagnostics
) -> tuple[UserClass, TripsRead]:
    *ends, flow = trip_columns(table)
    if table.lines is None and (unread := [name for name in table.columns if name not in (*ends, flow)]):
        diagnostics.warn(f"{table.source}: only from, to and flow are read, not {listing(unread)}")
    for name in table.columns if table.is_file else ():
        if _KINDS_OF_TRIPS.fullmatch(squeezed(name)) and len(kinds := sorted(set(table.texts(name)))) > 1:
            diagnostics.warn(
                f"{table.source}: the column {table.headers.get(name, name)!r} is not applied, so {user_class.name} "
                f"has the trips of {listing(kinds, 3)} together; give each class a file or a column of its own"
            )
    trips, texts = _trips(table, flow, formulas, diagnostics)
    by_formula = np.isin(np.arange(len(table)), list(texts))
    wanted = (trips != 0) | by_formula
    ids = [table.ids(name) for name in ends]
    by_zone = _names_zones(table, ends[0], ids, wanted, links, zones, diagnostics)
    labels = list(zones.nodes if by_zone else links.node_positions)
    known = {zone: number for number, zone in enumerate(labels)} if by_zone else links.node_positions
    origins, destinations = (
        table.positions(name, known, "zone" if by_zone else "node", diagnostics, wanted, own)
        for name, own in zip(ends, ids, strict=True)
    )
    is_known = (origins >= 0) & (destinations >= 0)
    named = np.flatnonzero(np.isin(np.arange(len(labels)), [origins, destinations], kind="table"))
    within = float(trips[is_known & (origins == destinations)].sum())
    rows = np.flatnonzero(is_known & (origins != destinations))
    if (distinct := np.unique(origins[rows] * len(labels) + destinations[rows], return_index=True)[1]).size < rows.size:
        pairs = (f"from {labels[origins[row]]} to {labels[destinations[row]]}" for row in rows)
        diagnostics.refuse_some(table.repeats(pairs, "demand {}", rows.tolist()))
    rows = rows[distinct]
    if has_trips := wanted[rows].any():
        rows = rows[wanted[rows]]
    origins, destinations, parts = origins[rows], destinations[rows], np.ones(rows.size, dtype=np.int64)
    if by_zone:
        named = np.array([node for zone in named for node in zones.nodes[labels[zone]]], dtype=np.int64)
        pair, origins, destinations = _between_nodes(origins, destinations, zones, has_trips, table, diagnostics)
        if pair.size > rows.size:
            is_kept = _are_joined(pair, replace(user_class, origins=origins, destinations=destinations), links)
            pair, origins, destinations = pair[is_kept], origins[is_kept], destinations[is_kept]
        rows, parts = rows[pair], np.bincount(pair)[pair]
    if not has_trips and rows.size:  # a class without trips keeps one pair, so that it still has routes and costs
        cut = unreachable_pairs(links.network, replace(user_class, origins=origins, destinations=destinations))
        rows, origins, destinations, parts = (np.delete(each, cut)[:1] for each in (rows, origins, destinations, parts))
    if rows.size == 0 and is_known.all():
        diagnostics.refuse(f"{table.source}: has no trips from one node to another")
    user_class = replace(
        user_class,
        origins=origins,
        destinations=destinations,
        trips=np.where(trips[rows] > 0, trips[rows] / parts, 0.0),
        trip_formulas={
            pair: texts[rows[pair]] if parts[pair] == 1 else f"({texts[rows[pair]]}) / {parts[pair]}"
            for pair in np.flatnonzero(by_formula[rows]).tolist()
        },
    )
    with np.errstate(over="ignore"):
        return user_class, TripsRead(float(trips.sum()), within, table.scale, by_zone, named)


def _trips(table: Table, flow: str, formulas: Formulas, diagnostics: Diagnostics) -> tuple[Floats, dict[int, str]]:
    """By row, the trips; and the formulas that stand for some."""
    trips, causes = table.numbers(flow)
    texts = {
        row: formulas.accept(cell, f"{table.place(row)}: flow", OF_PARAMETERS)
        for row, cell in table.formulas(flow, causes).items()
    }
    trips[list(texts)] = 0
    missing = np.flatnonzero(np.isnan(trips)).tolist() if table.is_file else []
    cells = table.columns[flow]
    if blank := [row for row in missing if row not in causes and not (isinstance(cells[row], str) and cells[row])]:
        trips[blank] = 0
        others = f", here and in {counted(len(blank) - 1, 'more row')}" if len(blank) > 1 else ""
        diagnostics.warn(table.fault(flow, blank[0], f"is empty, which was taken for no trips{others}"))
    with np.errstate(over="ignore"):
        trips *= table.scale
    diagnostics.refuse_some(
        table.fault(flow, row, "is negative" if trips[row] < 0 else causes.get(row, "has no value"))
        for row in np.flatnonzero(~((trips >= 0) & (trips < np.inf))).tolist()
    )
    return trips, texts


def _names_zones(
    table: Table, column: str, ids: list[list[str]], wanted: Bools, links: Links, zones: Zones, diagnostics: Diagnostics
) -> bool:
    """Whether the labels are ids of zones, and not of nodes."""
    header = squeezed(column)
    if table.labels == "zones" and not zones.nodes:
        raise InputError(f'{table.source}: labels = "zones" needs a table of nodes with a zone_id')
    if table.labels or not zones.nodes or "node" in header:
        return table.labels == "zones"
    rows = np.flatnonzero(wanted).tolist() or range(len(table))
    labels, positions = {own[row] for own in ids for row in rows}, links.node_positions
    no_zones, no_nodes = labels - zones.nodes.keys(), labels - positions.keys()
    differing = sorted(label for label in labels - no_zones - no_nodes if zones.nodes[label] != [positions[label]])
    says_zones = "zone" in header or "taz" in header
    if no_nodes:
        return says_zones or len(no_zones) <= len(no_nodes)
    if not table.is_file:
        as_nodes, as_zones = (f"name the columns from_{kind} and to_{kind}" for kind in ("node", "zone"))
    else:
        as_nodes, as_zones = (f'add labels = "{kind}" beside file' for kind in ("nodes", "zones"))
    if not no_zones:
        if differing and not says_zones:
            diagnostics.warn(
                f"{table.source}: its labels could be zones or nodes, which differ for {listing(differing, 3)}. They "
                f"were taken for zones. If they are nodes, {as_nodes}; if zones, {as_zones}"
            )
        return True
    cause = f"{table.source}: {zones.source} has no zone {listing(sorted(no_zones), 3)}"
    are_centroids = all(zones.centroids[positions[label]] for label in labels)
    if says_zones and not are_centroids and no_zones != labels and (differing or header == "ozoneid"):
        diagnostics.guess(f"{cause}; if the labels are nodes, {as_nodes}")
        return True
    if says_zones or differing:
        diagnostics.warn(f"{cause}, so all labels were taken for nodes; to confirm that, {as_nodes}")
    return False


def _are_joined(pair: Ints, user_class: UserClass, links: Links) -> Bools:
    """The pairs of nodes that a path joins; and all those of two zones that none joins, which are refused later."""
    is_joined = np.ones(pair.size, dtype=bool)
    is_joined[unreachable_pairs(links.network, user_class)] = False
    return is_joined | (np.bincount(pair, is_joined) == 0)[pair]


def _between_nodes(
    origins: Ints, destinations: Ints, zones: Zones, has_trips: bool, table: Table, diagnostics: Diagnostics
) -> tuple[Ints, Ints, Ints]:
    """Every pair of nodes of these pairs of zones, in order: the number of the zones' pair, and the two nodes."""
    sizes = np.array([len(nodes) if has_trips else 1 for nodes in zones.nodes.values()])
    nodes = np.concatenate([own[:size] for own, size in zip(zones.nodes.values(), sizes, strict=True)])
    firsts, counts = np.cumsum(sizes) - sizes, sizes[origins] * sizes[destinations]
    choice = 'under [network], add zone_nodes = "all" to confirm that, or "first" to use the first node of each'
    if counts.sum() > max(MAX_SHARED_PAIRS, counts.size):
        raise InputError(
            f"{table.source}: shared among all nodes of their zones, the trips make {counts.sum():,} OD pairs, and the "
            f'limit is {MAX_SHARED_PAIRS:,}; mark the centroids, or add zone_nodes = "first" under [network]'
        )
    if not zones.rule and (counts > 1).any():
        labels = list(zones.nodes)
        several = [labels[zone] for zone in np.union1d(origins, destinations) if sizes[zone] > 1]
        diagnostics.warn(
            f"{zones.source}: the zones {listing(several, 3)} have several nodes or centroids, which share their trips "
            f"equally; {choice}"
        )
    pair = np.repeat(np.arange(counts.size), counts)
    first, second = np.divmod(np.arange(pair.size) - (np.cumsum(counts) - counts)[pair], sizes[destinations[pair]])
    tails, heads = nodes[firsts[origins[pair]] + first], nodes[firsts[destinations[pair]] + second]
    order = np.lexsort((heads, tails))
    return pair[order], tails[order], heads[order]
