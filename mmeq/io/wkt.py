"""Points and lines as well-known text (WKT), which is how every table holds its geometry."""

import math
import re
from collections.abc import Iterable, Sequence

_POINT = re.compile(r"(?:SRID=\d+;)?(?:MULTI)?POINT[ ZM]*[( ]+([^\s()]+) +([^\s()]+)[^,]*\)", re.IGNORECASE)
_LINE = re.compile(r"(?:SRID=\d+;)?((?:MULTI)?LINESTRING[ ZM]*)(\(.*\))", re.IGNORECASE | re.DOTALL)
_PART = re.compile(r"\(([^()]*)\)")


def listed(points: Iterable[Sequence[float]]) -> str:
    return f"({', '.join(' '.join(repr(float(value)) for value in point[:3]) for point in points)})"


def point_of(text: str) -> tuple[str, str]:
    """The x and y of a point; empty for anything else."""
    found = _POINT.fullmatch(text)
    return (found[1], found[2]) if found else ("", "")


def line_of(text: str) -> list[tuple[float, float]]:
    """The x and y along a line, its parts joined; empty for anything else."""
    if not (found := _LINE.fullmatch(text.strip())):
        return []
    try:
        points = [(float(x), float(y)) for x, y, *_ in map(str.split, ",".join(_PART.findall(found[2])).split(","))]
    except ValueError:
        return []
    return points if len(points) > 1 and all(math.isfinite(x + y) for x, y in points) else []


def reversed_line(text: str) -> str:
    if not (found := _LINE.fullmatch(text)):
        return text
    parts = [f"({', '.join(map(str.strip, part.split(',')[::-1]))})" for part in _PART.findall(found[2])[::-1]]
    return found[1] + (f"({', '.join(parts)})" if found[1][0] in "Mm" else "".join(parts))
