"""What the input says of a network beyond its model: it is given back with the results, and affects none."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmeq.model import Model
from mmeq.study.demand import TripsRead
from mmeq.study.links import Links
from mmeq.study.zones import Zones


@dataclass(frozen=True, eq=False)
class Details:
    texts: Mapping[str, np.ndarray] = field(default_factory=dict)  # the columns of the links that hold text
    crs: str | None = None
    zone_ids: np.ndarray | None = None  # per node: the label by which the demand knows it, or ""

    def zones_of(self, model: Model) -> np.ndarray:
        """`zone_ids` or, if they say nothing more, the ids of the nodes that have trips or cannot be crossed."""
        if self.zone_ids is not None:
            return self.zone_ids
        is_zone = ~model.network.through
        for each in model.classes:
            is_zone[each.origins] = is_zone[each.destinations] = True
        return np.where(is_zone, np.array(model.network.node_ids, dtype=object), "")


def details_of(model: Model, links: Links, zones: Zones, trips: Collection[TripsRead]) -> Details:
    texts, geometry = {}, links.table.find("geometry")
    for name, (table, rows) in links.text_columns.items():
        if name not in model.used_names:
            texts["geometry" if name == geometry else name] = np.array([*table.texts(name), ""], dtype=object)[rows]
    usual = Details().zones_of(model)
    labels = usual.copy()
    for each in trips:
        labels[each.nodes] = np.array(model.network.node_ids, dtype=object)[each.nodes]
    if all(each.by_zone for each in trips):
        named, labels = labels != "", np.full(labels.size, "", dtype=object)
        for zone, nodes in zones.nodes.items():
            labels[nodes] = zone if named[nodes].any() or zones.centroids[nodes].any() else ""
    return Details(texts, links.crs, None if (labels == usual).all() else labels)


def record_of(details: Details) -> dict[str, Any]:
    entries = {"texts": dict(details.texts) or None, "crs": details.crs, "zone_ids": details.zone_ids}
    return {key: value for key, value in entries.items() if value is not None}


def details_from(record: Mapping[str, Any], model: Model) -> Details:
    """Raises a ValueError if the record does not fit the model."""

    def column(cells: Any, size: int) -> np.ndarray:
        if np.shape(cells) != (size,):
            raise ValueError("a column of text does not fit the network")
        return np.array(list(map(str, cells)), dtype=object)

    network, zone_ids, crs = model.network, record.get("zone_ids"), record.get("crs")
    return Details(
        {name: column(cells, len(network.link_ids)) for name, cells in record.get("texts", {}).items()},
        None if crs is None else str(crs),
        None if zone_ids is None else column(zone_ids, len(network.node_ids)),
    )
