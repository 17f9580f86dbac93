"""The link table of a study, and the choice of links from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.columns import matching
from mmeq.model import Bools
from mmeq.model.link_values import LinkValues
from mmeq.results.selection import Selection
from mmeq.study import Plan
from mmeq.study.links import Links


def link_table(view: Selection) -> pd.DataFrame:
    """Overrides are applied. Where one depends on a swept parameter that has no single value here, it gives NaN."""
    plan, fixed = view.plan, view.fixed
    definition, network = plan.model.definition, plan.model.network
    parameters = np.array([fixed.get(name, np.nan) for name in definition.swept])
    values = LinkValues(definition, parameters, np.full((len(definition.classes), len(network.link_ids)), np.nan))
    nodes, texts = np.array(network.node_ids, dtype=object), plan.details.texts
    columns: dict[str, Any] = {"from_node": nodes[network.tail], "to_node": nodes[network.head]}
    for name in dict.fromkeys((*network.attributes, *texts)):
        is_geometry_by_another_name = "geometry" in texts and name not in texts and matching("geometry", [name])
        if not is_geometry_by_another_name:
            key = f"{name}_input" if name in ("link", "from_node", "to_node") else name
            columns[key] = texts[name] if name in texts else values.attribute(name)
    table = pd.DataFrame(columns, index=pd.Index(network.link_ids, name="link"))
    return table.loc[view.labels("link")] if "link" in view.dataset.variables else table


def chosen_links(plan: Plan, choice: Any, place: str) -> Bools:
    """One id, or any other choice of links that a study can make."""
    network, diagnostics = plan.model.network, Diagnostics()
    columns = {**network.attributes, **{name: cells.tolist() for name, cells in plan.details.texts.items()}}
    links = Links(network, dict(network.attributes), Table(place, {"id": list(network.link_ids)} | columns))
    is_condition = isinstance(choice, str) and choice not in links.link_positions and set(choice) & set("<>=")
    is_one = not (
        is_condition or callable(choice) or isinstance(choice, Mapping | list | tuple | range) or np.ndim(choice)
    )
    chosen = links.select([np.asarray(choice).item()] if is_one else choice, place, diagnostics)
    if diagnostics.mistakes or not chosen.any():
        mistakes = [mistake.replace(f"{place}, row 1:", f"{place}:") for mistake in diagnostics.mistakes]
        raise InputError(*mistakes or [f"{place}: no link meets {choice!r}"])
    return chosen
