"""Gives a link table one row for each direction of travel, by the conventions of GMNS and of AequilibraE."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from mmeq.io import Diagnostics, Table
from mmeq.io.columns import squeezed
from mmeq.io.typed import cell_text
from mmeq.io.wkt import reversed_line
from mmeq.model import Bools, Ints

_DIRECTED = {"": 1, "1": 1, "true": 1, "yes": 1, "0": 0, "false": 0, "no": 0}
_DIRECTIONS = {"1": 1, "0": 0, "-1": -1}
# The name of a column from a to b, and that of the one from b to a. A shapefile keeps ten letters of a name.
_PAIRS = {r"(.+)_ab": "{}_ba", r"(.{8})_a": "{}_b", r"ab_(.+)": "ba_{}"}


def directions_of(table: Table, diagnostics: Diagnostics) -> Ints:
    """By row: 1 for a link from the first end to the second, -1 for one the other way, and 0 for both."""
    if name := table.find("directed"):
        words, meanings, fault = _words(table, name), _DIRECTED, "is neither true nor false"
    elif name := direction_column(table):
        words, meanings, fault = _words(table, name), _DIRECTIONS, "is not 1, 0 (both ways) or -1 (from b to a)"
    else:
        return np.ones(len(table), dtype=np.int64)
    diagnostics.refuse_some(table.fault(name, row, fault) for row, word in enumerate(words) if word not in meanings)
    return np.array([meanings.get(word, 1) for word in words])


def direction_column(table: Table) -> str | None:
    """That of AequilibraE, which is known by its a_node or its pairs of columns. Others hold a bearing there."""
    name = _named(table, "direction")
    if name is None or table.find("directed"):
        return None
    words, is_paired = set(_words(table, name)), bool(column_pairs(table.columns))
    has_a_node = squeezed(table.find("from") or "") == "anode"
    is_meant = (is_paired and words & _DIRECTIONS.keys()) or (has_a_node and words <= {"", *_DIRECTIONS})
    return name if is_meant and any(words) else None


def column_pairs(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """As in capacity: (capacity_ab, capacity_ba)."""
    written = {name.lower(): name for name in names}
    return {
        found[1]: (written[name], written[behind.format(found[1])])
        for name in written
        for ahead, behind in _PAIRS.items()
        if (found := re.fullmatch(ahead, name)) and behind.format(found[1]) in written
    }


def by_direction(table: Table, directions: Ints) -> tuple[Table, Ints]:
    """The table with a second row for each link that goes both ways, and the rows that those repeat.

    A row that runs backwards is turned round: its ends change places, and so do its columns _ab and _ba.
    """
    both = np.flatnonzero(directions == 0)
    rows = np.concatenate([np.arange(len(table)), both])
    backwards = np.concatenate([directions < 0, np.ones(both.size, dtype=bool)])
    if not backwards.any() and not _named(table, "dirflag"):
        return table, both
    links = table.take(rows)
    first, second = table.require("from", "to")
    pairs = [(first, second)]
    if name := direction_column(table):
        pairs += column_pairs(table.columns).values()
        links.put(name, np.abs(directions[rows]))
    for ahead, behind in pairs:
        cells = links.columns[ahead], links.columns[behind]
        links.put(ahead, _merged(*cells, backwards, table))
        links.put(behind, _merged(*cells, ~backwards, table))
    if geometry := table.find("geometry"):
        if flag := _named(table, "dirflag"):  # in GMNS, -1 says that the points run against the link
            backwards = backwards ^ (np.array(_words(links, flag)) == "-1")
        lines = zip(links.texts(geometry), backwards.tolist(), strict=True)
        links.put(geometry, [reversed_line(line) if is_turned else line for line, is_turned in lines])
    return links, both


def warn_of_other_directions(table: Table, diagnostics: Diagnostics) -> None:
    """Columns that may make links two-way in the program that wrote them."""
    if direction_column(table):
        _warn_of_cut_pairs(table, diagnostics)
    if table.find("directed") or direction_column(table):
        return
    advice = "each row is one link from its first node to its second; a column `directed` that is false gives two"
    for role in ("direction", "dir", "dirflag", "oneway"):
        name = _named(table, role)
        words = set(_words(table, name)) - {""} if name else set()
        is_flag = words <= {*_DIRECTED, "-1", "2"} and words & {"0", "-1", "2", "false", "no"}
        if name and is_flag and not (role == "oneway" and _named(table, "osmid")):  # OSMnx has a row each way
            diagnostics.warn(f"{table.source}: the column {table.headers.get(name, name)!r} is not applied: {advice}")
    if not _named(table, "direction") and (pairs := column_pairs(table.columns)):
        behind = next(iter(pairs.values()))[1]
        diagnostics.warn(f"{table.source}: has {behind!r} but no column 'direction', so no link runs from b to a")


def _warn_of_cut_pairs(table: Table, diagnostics: Diagnostics) -> None:
    """In a shapefile, travel_time_ab and travel_time_ba become travel_tim and travel_t_1."""
    for second in (name for name in table.columns if re.fullmatch(r".{8}_\d", name)):
        if first := next((name for name in table.columns if name[:8] == second[:8] and name != second), None):
            diagnostics.warn(
                f"{table.source}: {first!r} and {second!r} look like columns _ab and _ba whose names were cut short, "
                "but each is applied to both directions; rename them, or read the project's own database"
            )


def _named(table: Table, role: str) -> str | None:
    return next((name for name in table.columns if squeezed(name) == role), None)


def _words(table: Table, name: str) -> list[str]:
    cells = table.texts(name)
    words = {cell: re.sub(r"^\+|[.,]0+$", "", cell.lower().replace("−", "-")) for cell in set(cells)}
    return [words[cell] for cell in cells]


def _merged(usual: Any, other: Any, takes_other: Bools, table: Table) -> Any:
    if isinstance(usual, np.ndarray) and isinstance(other, np.ndarray):
        return np.where(takes_other, other, usual)
    if table.lines is not None:
        usual, other = ([cell_text(cell) for cell in cells] for cells in (usual, other))
    return [second if takes else first for first, second, takes in zip(usual, other, takes_other.tolist(), strict=True)]
