"""A networkx graph, such as OSMnx makes, as tables of links and nodes."""

from typing import Any

from mmeq.errors import InputError
from mmeq.io.columns import matching
from mmeq.io.table import Table


def is_graph(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("edges", "nodes", "is_directed", "graph"))


def graph_table(graph: Any, place: str) -> Table:
    edges, nodes = list(graph.edges(data=True)), list(graph.nodes(data=True))
    ends: dict[str, list[Any]] = {"from": [edge[0] for edge in edges], "to": [edge[1] for edge in edges]}
    attributes = _columns([edge[2] for edge in edges])
    if not graph.is_directed():
        if any(attributes.get("oneway", ())):
            raise InputError(f"{place}: an undirected graph has lost the direction of its one-way streets")
        ends["directed"] = [False] * len(edges)
    taken = {name for role in ends for name in matching(role, list(attributes)) if name.lower() == role}
    table = Table(place, ends | {name: cells for name, cells in attributes.items() if name not in taken})
    table.nodes = Table(
        f"{place}, nodes", _columns([node[1] for node in nodes]) | {"node": [node[0] for node in nodes]}
    )
    table.crs = None if graph.graph.get("crs") is None else str(graph.graph["crs"])
    return table


def _columns(rows: list[dict[Any, Any]]) -> dict[str, list[Any]]:
    return {str(name): [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}
