"""The units that a GMNS config.csv states, and lengths and times that no road has."""

import re
from collections.abc import Mapping

import numpy as np

from mmeq.io import Diagnostics
from mmeq.io.columns import squeezed
from mmeq.model import Floats
from mmeq.study.links import Links

_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"mi|miles?": 1609.344,
    r"ft|f(oo|ee)t|us(survey)?f(oo|ee)?t": 0.3048,
}
_METRES_AN_HOUR = {
    r"mph|(mi|miles?)(per)?(h|hr|hour)": 1609.344,
    r"kph|kmph|(km|kilomet(er|re)s?)(per)?(h|hr|hour)": 1000.0,
    r"mps|(m|met(er|re)s?)(per)?(s|sec|second)": 3600.0,
    r"fps|(ft|feet)(per)?(s|sec|second)": 0.3048 * 3600,
}
_DEGREE = 111_200.0  # metres
_LONGEST_LINK = 200_000.0  # metres, for the median link
_DETOURS = (1 / 30, 30)  # length over the straight line
# Of the median link. The unit is not known: in GMNS it is minutes by custom, and elsewhere it may be seconds or hours.
_SHORTEST_TIME, _LONGEST_MINUTES, _LONGEST_TIME = 1e-4, 200.0, 5000.0


def minutes_factor(units: Mapping[str, str]) -> float | None:
    """What turns length / speed into minutes, if both units are known."""
    length, speed = _size(units.get("length", ""), _METRES), _size(units.get("speed", ""), _METRES_AN_HOUR)
    return 60 * length / speed if length and speed else None


def typical(values: Floats) -> float:
    """The median of the positive values; NaN if there are none."""
    positive = values[np.isfinite(values) & (values > 0)]
    return float(np.median(positive)) if positive.size else np.nan


def check_lengths(links: Links, diagnostics: Diagnostics) -> None:
    units, source = links.table.units, links.table.source
    for kind, known in (("length", _METRES), ("speed", _METRES_AN_HOUR)):
        if units.get(kind) and not _size(units[kind], known):
            diagnostics.guess(f"{source}: config.csv gives the {kind} in {units[kind]!r}, which is not understood")
    metres, lengths = _size(units.get("length", ""), _METRES), links.attributes.get("length")
    if metres is None or lengths is None:
        return
    stated = f"{source}: by config.csv the median link is {typical(lengths):.4g} {units['length']} long"
    if typical(lengths) * metres > _LONGEST_LINK or typical(lengths) * metres < 0.5:
        diagnostics.warn(f"{stated}, which is implausible; is the length in another unit?")
    elif links.crs == "EPSG:4326" and (points := links.network.coordinates) is not None and np.abs(points).max() <= 180:
        tails, heads = points[links.network.tail], points[links.network.head]
        straight = _DEGREE * np.hypot((heads - tails)[:, 0] * np.cos(np.radians(tails[:, 1])), (heads - tails)[:, 1])
        with np.errstate(all="ignore"):
            detour = typical(lengths * metres / straight)
        if detour < _DETOURS[0] or detour > _DETOURS[1]:
            diagnostics.warn(f"{stated}, {detour:.3g} times the distance between its nodes; is it in another unit?")


def check_times(links: Links, times: Mapping[str, Floats], used: set[str], diagnostics: Diagnostics) -> None:
    """`times` has the free-flow times that delay functions are given, each under its description."""
    source, has_speed = links.table.source, used >= {"length", "free_speed"}
    longest = _LONGEST_MINUTES if has_speed or "free_speed" in links.attributes else _LONGEST_TIME
    for what, values in times.items():
        if (time := typical(values)) > longest or time < _SHORTEST_TIME:
            diagnostics.warn(
                f"{source}: the free-flow time of the median link is {time:.4g} ({what}), which is implausible; "
                "are the units right?"
            )
    if not has_speed:
        return
    with np.errstate(all="ignore"):
        hours = links.attributes["length"] / links.attributes["free_speed"]
        taken = [typical(values / hours) for values in times.values()]
    if (factor := minutes_factor(links.table.units)) is None:
        if not times and typical(hours) > _LONGEST_MINUTES / 60:
            diagnostics.warn(
                f"{source}: length / free_speed is {typical(hours):.4g} on the median link, which is implausible in "
                "hours; do the two have the same unit of length?"
            )
    elif factor != 60 and not any(np.isclose(each, factor * np.array([1 / 60, 1, 60]), 0.01).any() for each in taken):
        units = links.table.units
        diagnostics.warn(
            f"{source}: by config.csv, length is in {units['length']} and free_speed in {units['speed']}, so the "
            f"free-flow time in minutes is {factor:.6g} * length / free_speed"
        )


def _size(unit: str, known: Mapping[str, float]) -> float | None:
    return next((size for names, size in known.items() if re.fullmatch(names, squeezed(unit))), None)
