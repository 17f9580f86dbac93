"""The links of one point as lines for a GIS, with their flows, costs and ranges."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from mmeq.errors import InputError
from mmeq.io.files import Features
from mmeq.results.link_table import link_table
from mmeq.results.selection import Selection
from mmeq.results.skims import equilibrium_position
from mmeq.wording import counted

_OF_A_LAYER = ("fid", "geom", "geometry")  # columns that GeoPackage and its readers add
_LINES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)


def link_features(view: Selection, equilibrium: int) -> tuple[Features, list[str]]:
    """With what the reader should know of them."""
    slot, network, attributes = equilibrium_position(view, equilibrium), view.plan.model.network, link_table(view)
    texts = attributes.pop("geometry") if "geometry" in view.plan.details.texts else None
    lines = np.full(len(attributes), None) if texts is None else shapely.from_wkt(texts.to_numpy(object), "ignore")
    missing, notes = ~np.isin(shapely.get_type_id(lines), _LINES) | shapely.is_empty(lines), []
    if network.coordinates is None and missing.all():
        raise InputError("the links have no geometry and their nodes no coordinates; give the study network.nodes")
    lines[missing] = None
    if network.coordinates is not None:
        ends = np.stack([network.coordinates[network.tail], network.coordinates[network.head]], axis=1)
        lines[missing] = shapely.linestrings(ends)[missing]
    if missing.any() and texts is not None:
        drawn = "left without one" if network.coordinates is None else "drawn straight"
        notes.append(f"The input has no line for {counted(int(missing.sum()), 'link')}, which are {drawn}.")
    if view.plan.details.crs is None:
        notes.append("The input names no reference system, so the file has none; network.crs gives one.")
    table = attributes[["from_node", "to_node"]].reset_index()
    results: dict[str, Any] = {}
    for variable in ("flow", "cost", "flow_min", "flow_max"):
        values = view.read(variable, "equilibrium", "user_class", "link")[0 if "_" in variable else slot]
        for each, own in zip(view.plan.model.classes, values, strict=True):
            results[_free(f"{each.name}_{variable}", [*table, *results], "_")] = (
                np.where(each.allowed, own, np.nan) if variable == "cost" else own
            )
    if "flow_range_evidence" in view.dataset:
        codes = view.dataset["flow_range_evidence"].attrs
        words = dict(zip(codes["flag_values"], codes["flag_meanings"].split(), strict=True))
        evidence = [words[code] for code in view.read("flow_range_evidence", "link").tolist()]
        results[_free("flow_range_evidence", list(results), "_")] = np.array(evidence, dtype=object)
    else:
        notes.append("The least and greatest flows are those of the equilibria found; flow_ranges seeks the true ones.")
    for name in attributes.columns[2:]:
        results[_free(name, [*table, *results, *_OF_A_LAYER], "_input")] = attributes[name].to_numpy()
    table = table.join(pd.DataFrame(results))
    return Features(table, lines, view.plan.details.crs), notes


def _free(name: str, taken: list[str], ending: str) -> str:
    """A GIS does not tell names apart by case."""
    while name.lower() in map(str.lower, taken):
        name += ending
    return name
