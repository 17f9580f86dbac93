"""What `mmeq check` tells of how the input was understood."""

from collections.abc import Mapping

import numpy as np

from mmeq.model import Model, UserClass
from mmeq.study.demand import TripsRead
from mmeq.study.links import Links
from mmeq.study.zones import Zones
from mmeq.wording import counted


def notes_of(model: Model, links: Links, zones: Zones, trips: Mapping[str, TripsRead]) -> list[tuple[str, str]]:
    closed = int((~model.network.through).sum())
    notes = [
        (
            "zones",
            f"{counted(closed, 'node')} that no path may cross ({zones.basis})"
            if closed
            else "paths may cross every node",
        )
    ]
    if units := [f"{kind} in {unit}" for kind, unit in links.table.units.items() if unit]:
        notes.append(("units", f"{', '.join(units)} (by config.csv)"))
    for k, each in enumerate(model.classes):
        notes.append((f"trips of {each.name}", _trips(each, trips[each.name], model, k)))
        if any(group.choice and k in group.classes for group in model.groups):
            notes[-1] = (notes[-1][0], f"{notes[-1][1]}, of which the costs decide how many it makes")
        if barred := int((~each.allowed).sum()):
            notes.append((f"links of {each.name}", f"{barred:,} of {len(links):,} are closed to it"))
    return notes


def _trips(user_class: UserClass, read: TripsRead, model: Model, k: int) -> str:
    with np.errstate(all="ignore"):
        listed = float(user_class.trips.sum())
        total = float(model.demand(k, np.full((len(model.definition.swept), 1), np.nan)).sum())
    multiplied = "" if read.scale == 1 else f" (with the file's multiplier, {read.scale:g})"
    words = f"{_amount(read.total)} read{multiplied}, {_amount(read.within_zones)} dropped within zones, "
    changes = ["demand_scale"] if user_class.demand_scale not in ("1", "1.0") else []
    changes += [counted(len(user_class.trip_formulas), "formula")] if user_class.trip_formulas else []
    if not changes:
        return f"{words}{_amount(listed)} assigned"
    when = f"{_amount(listed)} assigned before" if np.isnan(total) else f"{_amount(total)} assigned with"
    return f"{words}{when} {' and '.join(changes)}"


def _amount(trips: float) -> str:
    return f"{trips:,.2f}".rstrip("0").rstrip(".") if trips >= 1 else f"{trips:.3g}"
