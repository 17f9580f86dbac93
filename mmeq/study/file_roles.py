"""Finds out which of some files are the links, the nodes and the demands."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.files import InputFile, role_by_name
from mmeq.io.formats import parts_of
from mmeq.io.text import locate
from mmeq.study.demand import trip_columns
from mmeq.study.sources import Sources
from mmeq.wording import listing

_SUFFIXES = ".csv .tsv .txt .dat .tntp .xlsx .parquet .geojson .gpkg .shp .sqlite .omx .mtx .fma .in .311 .xml .gz .zip"
_PLAINEST = ("link", "links", "node", "nodes", "demand", "trips")
_DEMAND = re.compile(r"demand|trips|(^|[\W_])od([\W_]|$)", re.IGNORECASE)
_RESULTS = re.compile(r"skim|performance|accessib|assignment|[\W_]flows?$", re.IGNORECASE)  # of other programs


class Found(NamedTuple):
    source: dict[str, str]  # `file`, and the keys beside it
    title: str  # its name without folder and suffix, or that of its part
    role: str
    rank: int  # 0 for the plainest name, 1 for a name that tells the role, 2 if only the content does


class FileRoles(NamedTuple):
    links: Found
    nodes: Found | None
    demands: list[Found]
    left_out: list[str]  # files that could have served, or could not be read, each with the reason


def find_roles(paths: Sequence[Path]) -> FileRoles:
    """Each path is a file, or a folder to look through."""
    paths = [locate(str(path), Path()) for path in paths]
    named, sources = {str(path) for path in paths}, Sources(Path(), Diagnostics())
    found: list[Found] = []
    faults: list[str] = []
    for name in dict.fromkeys(str(file) for path in paths for file in _files(path)):
        try:
            found += _found_in(sources.input_file(name, {}, "other"), name in named, sources)
        except InputError as error:
            if name in named:
                raise
            faults.append(error.problems[0])
    links, nodes = (_best([each for each in found if each.role == role]) for role in ("links", "nodes"))
    if not links:
        raise InputError(
            f"{', '.join(map(str, paths))}: found no table of links, with the columns from and to", *faults
        )
    for role, own in (("links", links), ("nodes", nodes)):
        if len(own) > 1:
            raise InputError(f"{listing([*map(_name, own)])} could each be the {role}; name the files to use")
    demands = [each for each in found if each.role == "demand"]
    demands = [each for each in demands if each.source["file"] in named and each.rank < 2] + [
        each for each in _best(demands) if each.source["file"] not in named or each.rank == 2
    ]
    unused = [each for each in found if each not in (*links, *nodes, *demands) and each.rank < 2]
    left_out = [f"{_name(each)}: could also be the {each.role}" for each in unused]
    classes = [part for each in demands for part in _by_column(each, sources)]
    return FileRoles(links[0], nodes[0] if nodes else None, classes, left_out + faults)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted([*path.glob("*"), *path.glob("matrices/*")])  # where an AequilibraE project keeps them
    return [file for file in files if file.suffix.lower() in _SUFFIXES.split() and file.name[0] not in ".~"]


def _found_in(file: InputFile, is_named: bool, sources: Sources) -> Iterator[Found]:
    """A part that cannot be read is a mistake only if its name promised a role, or if it is all that was asked for."""
    parts, is_empty = parts_of(file), True
    for options in parts:
        names = [PurePosixPath(name).name.split(".")[0] for name in (file.path.name, *options.values())]
        source, title = {"file": file.name, **options}, names[-1]
        role = next((each for name in names[::-1] if (each := _role_by_name(name)) != "other"), "other")
        rank = 2 if role == "other" else 0 if any(name.lower() in _PLAINEST for name in names) else 1
        if any(map(_RESULTS.search, names)) and not (is_named and len(parts) == 1):
            continue
        faults = []
        for attempt in dict.fromkeys((role, "links", "demand")):
            if attempt != "other":
                try:
                    table = sources.table(source, file.name, attempt)  # type: ignore[arg-type]
                    if shown := _role_of(table, attempt, attempt == role):
                        is_empty = False
                        # The layers of a database yield to files of their own.
                        yield Found(source, title, shown, max(rank, int("layer" in options)) if shown == role else 2)
                        break
                except InputError as error:
                    faults.append(error)
        else:
            if faults and (role != "other" or file.path.suffix.lower() == ".xml" or (is_named and len(parts) == 1)):
                raise faults[0]
    if is_empty and is_named:
        raise InputError(f"{file.name}: holds no links, nodes or trips that are known by their columns")


def _role_by_name(name: str) -> str:
    role = role_by_name(name)
    return "demand" if role == "other" and _DEMAND.search(name) else role


def _role_of(table: Table, attempt: str, is_promised: bool) -> str | None:
    if not (table.find("from") and table.find("to")):
        is_placed = (table.find("x") and table.find("y")) or (is_promised and attempt == "nodes")
        return "nodes" if table.find("node") and is_placed else None
    if is_promised and attempt != "nodes":
        return attempt
    with suppress(InputError):
        if len(trip_columns(table)) == len(table.columns):
            return "demand"
    return "links" if attempt == "links" else None


def _best(found: list[Found]) -> list[Found]:
    return [each for each in found if each.rank == min(each.rank for each in found)]


def _name(found: Found) -> str:
    return ": ".join(found.source.values())


def _by_column(found: Found, sources: Sources) -> list[Found]:
    """A long table without a column of flows has one for each class."""
    table = sources.table(found.source, found.source["file"], "demand")
    with suppress(InputError):
        trip_columns(table)
        return [found]
    others = [name for name in table.columns if name not in table.require("from", "to") and name != "total"]
    names = [name for name in others if np.isfinite(table.numbers(name)[0]).any()]
    return [found._replace(source=found.source | {"column": name}, title=name) for name in names] or [found]
