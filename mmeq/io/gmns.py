"""The tables that lie beside a GMNS link table, and say how it is meant."""

import csv
import io
import re
from functools import partial

from mmeq.errors import InputError
from mmeq.io.columns import folded, squeezed
from mmeq.io.delimited import read_delimited
from mmeq.io.diagnostics import Diagnostics
from mmeq.io.files import InputFile, Role
from mmeq.io.table import Table
from mmeq.io.text import decode

_NOT_APPLIED = {
    "movement.csv": "every turn is allowed, and costs nothing",
    "segment.csv": "a link has the same lanes and capacity all along",
    "link_tod.csv": "links have the same values at all times of day",
}


def is_gmns(table: Table) -> bool:
    """Whether a table is one of GMNS links. A shapefile cuts from_node_id short, but not this name."""
    return "tonodeid" in map(squeezed, table.columns)


def uses_in(cell: str) -> set[str]:
    return set(re.findall(r"""[^,;|\s"'\[\]]+""", folded(cell)))


def with_companions(table: Table, file: InputFile) -> Table:
    if file.role != "links" or not is_gmns(table):
        return table
    for config in _rows(file, "config.csv")[:1]:
        table.units = {"length": config.get("longlength", ""), "speed": config.get("speed", "")}
        table.crs = table.crs or config.get("crs") or None
    if table.find("uses"):
        groups = _rows(file, "use_group.csv")
        table.use_groups = {row.get("usegroup", "").lower(): uses_in(row.get("uses", "")) for row in groups}
    table.nodes_beside = partial(_table, file, "node.csv", "nodes")
    if "geometry_id" in table.columns:
        _add_geometry(table, file)
    for name, meaning in _NOT_APPLIED.items():
        if len((file.beside(name) or b"").strip().splitlines()) > 1:
            file.diagnostics.warn(f"{_place(file, name)}: is not applied, so {meaning}")
    return table


def _place(file: InputFile, name: str) -> str:
    return (file.path.parent / name).as_posix()


def _rows(file: InputFile, name: str) -> list[dict[str, str]]:
    """A small table that may hold nothing but words, so that its header is found by the names that it must have."""
    if (data := file.beside(name)) is None:
        return []
    try:
        text = decode(data, _place(file, name), Diagnostics())
        for separator in ",;\t|":
            rows = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), delimiter=separator)]
            for position, row in enumerate(rows):
                if {"longlength", "speed", "crs", "usegroup"}.intersection(names := list(map(squeezed, row))):
                    return [dict(zip(names, cells, strict=False)) for cells in rows[position + 1 :] if any(cells)]
    except (InputError, csv.Error):
        pass
    file.diagnostics.guess(f"{_place(file, name)}: is not applied, since it is no table with the columns of GMNS")
    return []


def _table(file: InputFile, name: str, role: Role = "other") -> Table | None:
    if (data := file.beside(name)) is None:
        return None
    return read_delimited(InputFile(_place(file, name), data, {}, role, Diagnostics(), file.beside))


def _add_geometry(table: Table, file: InputFile) -> None:
    own = table.texts("geometry") if "geometry" in table.columns else [""] * len(table)
    try:
        if all(own) or (shared := _table(file, "geometry.csv")) is None:
            return
        lines = dict(zip(shared.ids("geometry_id"), shared.texts("geometry"), strict=True))
        keys = table.ids("geometry_id", blank="")
    except (InputError, KeyError):
        name = _place(file, "geometry.csv")
        file.diagnostics.warn(f"{name}: is not used, since it is no table of geometry_id and geometry")
        return
    table.put("geometry", [line or lines.get(key, "") for line, key in zip(own, keys, strict=True)])
