"""TOLL FACTOR and DISTANCE FACTOR of TNTP files. A trips file may give its class other ones than the net file's."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from mmeq.io import Diagnostics, Table
from mmeq.model import UserClass
from mmeq.study.formulas import Formulas

WEIGHED = {"toll_factor": ("TOLL FACTOR", "toll"), "distance_factor": ("DISTANCE FACTOR", "length")}


class Factor(NamedTuple):
    value: float
    source: str


def class_factors(links: Table, trips: Table | None) -> dict[str, Factor]:
    """Nothing if neither file is TNTP."""
    factors: dict[str, Factor] = {}
    for table in (links, trips):
        if table is not None and table.factors is not None:
            factors = factors or dict.fromkeys(WEIGHED, Factor(0.0, table.source))
            factors |= {name: Factor(value, table.source) for name, value in table.factors.items()}
    return factors


def free_factors(by_class: Collection[Mapping[str, Factor]], taken: Collection[str]) -> dict[str, float | None]:
    """The factors whose names the study leaves free: the value that all classes share, or None if they differ."""
    names = [name for name in WEIGHED if name not in taken and any(name in own for own in by_class)]
    values = {name: {own[name].value if name in own else 0.0 for own in by_class} for name in names}
    return {name: found.pop() if len(found) == 1 else None for name, found in values.items()}


def warn_of_left_out(
    user_class: UserClass,
    factors: Mapping[str, Factor],
    formulas: Formulas,
    free: Collection[str],
    diagnostics: Diagnostics,
) -> None:
    """A cost may have the factor by name, as a number, as its inverse (a value of time), or in a swept parameter."""
    graph = formulas.reader.graph
    roots = formulas.roots_of(user_class)
    is_swept = bool(graph.leaves(roots, "parameter"))
    for name, (value, source) in factors.items():
        tag, attribute = WEIGHED[name]
        has_weight = (
            is_swept
            or value == 1
            or any(
                math.isclose(number, value, rel_tol=1e-3) or math.isclose(number * value, 1, rel_tol=1e-3)
                for number in graph.leaves(roots, "constant")
            )
        )
        if value and not (has_weight and attribute in graph.leaves(roots, "attribute")):
            by_name = f", or {name} * {attribute}" if name in free else ""
            diagnostics.warn(
                f"{source}: the cost of {user_class.name} leaves out <{tag}>; to have it, it must add {value:g} * "
                f"{attribute}{by_name}"
            )
