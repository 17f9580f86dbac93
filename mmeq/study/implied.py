"""Attributes that a link table has under another name, or from which it follows."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from mmeq.io import Diagnostics
from mmeq.io.columns import squeezed
from mmeq.model import Floats
from mmeq.study.directions import column_pairs, direction_column
from mmeq.study.formulas import formula_text
from mmeq.study.links import Implied, Links
from mmeq.study.units import minutes_factor

# Without case, spaces or underscores. A shapefile cuts free_flow_time to free_flow_.
OTHER_NAMES = {
    "free_flow_time": re.compile(r"fft|ff?time|freetime|freeflow|t0|(vdf|bpr)(fftt?|freeflowtime)\d*"),
    "capacity": re.compile(r"cap|(vdf|bpr)cap(acity)?\d*"),
}
_OF_EVERY_LINK = ("id", "from", "to")


def add_implied(links: Links, taken: Collection[str], defaults: dict[str, float]) -> None:
    """A name that the study has `taken` for something else stays the study's."""

    def is_free(name: str) -> bool:
        return name not in (*taken, *_OF_EVERY_LINK) and name not in map(str.lower, links.attributes)

    for name, (ahead, behind) in column_pairs(links.attributes).items() if direction_column(links.table) else ():
        if is_free(name):
            _alias(links, name, ahead, f"the columns {links.header(ahead)} and {links.header(behind)}", defaults)
    for name in filter(is_free, OTHER_NAMES):
        if len(found := columns_for(name, links)) == 1:
            _alias(links, name, found[0], f"the column {links.header(found[0])}", defaults)
    factor = minutes_factor(links.table.units)
    if factor and is_free("free_flow_time") and links.attributes.keys() >= {"length", "free_speed"}:
        links.implied["free_flow_time"] = Implied(("length", "free_speed"), factor)
        times = _values(links, "free_flow_time")
        links.attributes["free_flow_time"] = np.where(np.isnan(times), defaults.get("free_flow_time", np.nan), times)
        links.origins["free_flow_time"] = f"{factor:.6g} * length / free_speed, which is minutes by config.csv"


def follow_overrides(links: Links, changed: Mapping[str, set[int]], diagnostics: Diagnostics) -> None:
    """Where a column was `changed`, so is what follows from it, unless that has an override of its own."""
    for name, (columns, factor) in links.implied.items():
        chosen = sorted(set().union(*(changed.get(each, ()) for each in columns)) - changed.get(name, set()))
        links.attributes[name][chosen] = _values(links, name)[chosen]
        for link in chosen:
            given = {each: links.overrides[each][link] for each in columns if link in links.overrides.get(each, ())}
            texts = {each: f"({formula_text(*entry, diagnostics)})" for each, entry in given.items()}
            if given:
                formula = f"{factor!r} * " + " / ".join(texts.get(each, f"`{each}`") for each in columns)
                links.overrides.setdefault(name, {})[link] = formula, next(iter(given.values()))[1]
            if name in links.unreadable:
                links.unreadable[name].causes.pop(link, None)


def _values(links: Links, name: str) -> Floats:
    columns, factor = links.implied[name]
    first, *divisors = (links.attributes[each] for each in columns)
    with np.errstate(all="ignore"):
        values = factor * first / np.prod(divisors, axis=0)
    return np.where(np.isfinite(values), values, np.nan)


def columns_for(name: str, links: Links) -> list[str]:
    """The columns with numbers that have another name for this attribute."""
    alike = [each for each in links.attributes if OTHER_NAMES[name].fullmatch(squeezed(each))]
    return [each for each in alike if not np.isnan(links.attributes[each]).all()]


def _alias(links: Links, name: str, column: str, origin: str, defaults: dict[str, float]) -> None:
    # One array under both names, so that an override of either changes it.
    values = links.attributes[name] = links.attributes[column]
    links.origins[name], links.implied[name] = origin, Implied((column,))
    blank = np.isnan(values)
    if column in links.unreadable:
        links.unreadable[name] = links.unreadable[column]
        blank[list(links.unreadable[column].causes)] = False
    values[blank] = defaults.get(name, np.nan)
