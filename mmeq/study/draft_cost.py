"""The travel time of a first study: which columns of a link table it reads, and how."""

import re
from dataclasses import dataclass, field

import numpy as np

from mmeq.io.columns import squeezed
from mmeq.io.gmns import is_gmns
from mmeq.model import Bools
from mmeq.study.columns import MEANT
from mmeq.study.implied import columns_for
from mmeq.study.links import Links

_FILLED = 0.25  # a column serves if it is positive on this share of the links
_LONGEST_KILOMETRES = 20  # links that are longer on average are taken to be in metres
_BPR_DEFAULTS = {"b": "0.15", "power": "4"}


@dataclass
class TravelTime:
    free_flow: str = "1"
    capacity: str | None = None
    shape: list[str] = field(default_factory=list)  # b and power, if they have to be passed
    columns: list[str] = field(default_factory=list)  # all the attributes that it reads
    speeds: list[str] = field(default_factory=list)  # those of them by which the free-flow time divides
    capacities: list[str] = field(default_factory=list)  # those that make up the capacity
    doubts: list[str] = field(default_factory=list)


def travel_time(links: Links, is_open: Bools) -> TravelTime:
    def first(*names: str) -> str | None:
        known = (name for name in names if name in links.attributes)
        return next((name for name in known if np.mean(links.with_infinities(name)[is_open] > 0) > _FILLED), None)

    found = TravelTime()
    length, speed = first("length", "distance"), first("free_speed", "speed", "speed_kph")
    if time := first("free_flow_time", *columns_for("free_flow_time", links), "travel_time", "time", "t"):
        found.free_flow, found.columns = spelt(time), [time]
    elif length and speed:
        in_metres = np.nanmean(links.attributes[length]) > _LONGEST_KILOMETRES
        found.free_flow = f"{0.06 if in_metres else 60} * {length} / {speed}"
        found.columns, found.speeds = [length, speed], [speed]
        units = f"metres and {speed} in km/h" if in_metres else f"km and {speed} in km/h, or in miles and mph"
        found.doubts.append(f"the time is in minutes if {length} is in {units}.")
    else:
        found.columns = [name] if (name := first("cost", "length", "distance")) else []
        found.free_flow = name or "1"
        found.doubts.append(f"the links have no time and no speed, so {found.free_flow} stands for the time.")
    if capacity := first(*(name for name in columns_for("capacity", links) if name.startswith("vdf")), "capacity"):
        is_per_lane = capacity == "capacity" and is_gmns(links.table) and first("lanes")
        found.capacities = [capacity, "lanes"] if is_per_lane else [capacity]
        found.capacity = " * ".join(map(spelt, found.capacities))
        shape = {name: _column_for(name, links) for name in _BPR_DEFAULTS}
        found.columns += [*found.capacities, *filter(None, shape.values())]
        if any(column not in (name, None) for name, column in shape.items()):
            found.shape = [spelt(column or _BPR_DEFAULTS[name]) for name, column in shape.items()]
    else:
        found.doubts.append("the links have no capacity, so the time does not rise with the flow.")
    return found


def spelt(name: str) -> str:
    """As a formula has it."""
    return name if name.isidentifier() or re.fullmatch(r"[\d.]+", name) else f"`{name}`"


def _column_for(argument: str, links: Links) -> str | None:
    names = [name for name, values in links.attributes.items() if np.isfinite(values).any()]
    if argument in names:
        return argument
    meant = [name for name in names if MEANT[argument].fullmatch(squeezed(name))]
    return min(meant, key=len, default=None)  # alpha before alpha_ab
