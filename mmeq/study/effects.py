"""Reads [effects]: who feels the flow on which other links, and how much."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mmeq.io import Diagnostics, Table
from mmeq.model import Bools, Network
from mmeq.study.links import Links
from mmeq.study.schema import JunctionKeys, checked
from mmeq.study.sources import Sources
from mmeq.wording import listing


def read_effect(given: Any, place: str, links: Links, sources: Sources, diagnostics: Diagnostics) -> csr_array:
    """The (link, other link) weights."""
    weights = csr_array((len(links), len(links)))
    with diagnostics.collecting():
        if isinstance(given, Mapping) and "priority" in given:
            checked(JunctionKeys, given, place, diagnostics)
            weights = _priority_junctions(
                links.network, links.select(given["priority"], f"{place}.priority", diagnostics)
            )
        elif not (isinstance(given, list) and not given):
            weights = _from_table(sources.table(given, place), links, diagnostics)
    weights.eliminate_zeros()
    weights.sort_indices()
    return weights


def _from_table(table: Table, links: Links, diagnostics: Diagnostics) -> csr_array:
    names = table.require("link", "other")
    link, other = (table.positions(name, links.link_positions, "link", diagnostics) for name in names)
    diagnostics.refuse_some(table.repeats(zip(*map(table.ids, names), strict=True), "effect of {0[1]!r} on {0[0]!r}"))
    column = table.find("weight")
    if column is None and (unread := [name for name in table.columns if name not in names]):
        diagnostics.refuse(f"{table.source}: no column 'weight' among {listing(unread)}")
    weights = table.finite_numbers(column, diagnostics) if column else np.ones(len(table))
    known = (link >= 0) & (other >= 0)
    return csr_array((weights[known], (link[known], other[known])), shape=(len(links), len(links)))


def _priority_junctions(network: Network, priority: Bools) -> csr_array:
    """Each link without priority feels, with weight 1, the links with priority that enter the same node."""

    def entering(chosen: Bools) -> csr_array:
        links = np.flatnonzero(chosen)
        shape = (chosen.size, len(network.node_ids))
        return csr_array((np.ones(links.size), (links, network.head[links])), shape=shape)

    return csr_array(entering(~priority) @ entering(priority).T)
