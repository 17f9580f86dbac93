"""Is one scheme better than another, whichever equilibrium the traffic settles in under each?"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mmeq.analysis import VARIABLES, Variable, in_words
from mmeq.analysis.codes import RangeEvidence
from mmeq.analysis.ranges.quantity import Quantity
from mmeq.errors import InputError
from mmeq.results.selection import Selection
from mmeq.results.spreads import ROUNDING
from mmeq.wording import amount, counted, named_values, quoted

_LAYOUT = {
    "difference_min": Variable((), "", "least of b less a, over all pairs of equilibria"),
    "difference_max": Variable((), "", "greatest of b less a, over all pairs of equilibria"),
    "settled": Variable((), "", "whether the difference has one sign for all pairs, or is zero for all"),
    "sign": Variable((), "", "1 if b is greater for all pairs, -1 if it is less, and otherwise 0"),
    "range_evidence": Variable((), "", "the weaker evidence of the two ranges", RangeEvidence),
    **{
        f"{side}_{end}": Variable((), "", f"{word} value under {side}")
        for side in "ab"
        for end, word in (("min", "least"), ("max", "greatest"))
    },
}


def compare(view: Selection, measure: str, a: Mapping[str, Any], b: Mapping[str, Any]) -> xr.Dataset:
    if clashes := [name for name in view.plan.space.coords if name in _LAYOUT]:
        raise InputError(f"the comparison has a {clashes[0]!r} of its own; give this parameter another name")
    sides = {}
    for side, given in (("a", a), ("b", b)):
        if not isinstance(given, Mapping):
            raise InputError(f'{side}: expected the values of parameters, as in {{"toll": 0}}, not {quoted(given)}')
        sides[side] = Selection(view.dataset, given)
    if not a and not b:
        raise InputError('give the parameters that tell the schemes apart, as in a={"toll": 0}, b={"toll": 2}')
    (a_min, a_max, a_evidence), (b_min, b_max, b_evidence) = (_range(each, measure) for each in sides.values())
    rounding = ROUNDING * (abs(a_min) + abs(a_max) + abs(b_min) + abs(b_max)) / 4
    low, high = (each.where(~(abs(each) <= rounding), 0.0) for each in (b_min - a_max, b_max - a_min))
    sign = (low > 0).astype(np.int8) - (high < 0).astype(np.int8)
    variables = {
        "difference_min": low,
        "difference_max": high,
        "settled": (sign != 0) | ((low == 0) & (high == 0)),
        "sign": sign,
        "range_evidence": a_evidence.where(a_evidence < b_evidence, b_evidence)
        .where(low.notnull(), -1)
        .astype(np.int8),
        **{"a_min": a_min, "a_max": a_max, "b_min": b_min, "b_max": b_max},
    }
    result = xr.Dataset({name: own.assign_attrs(_LAYOUT[name].attrs) for name, own in variables.items()})
    left = {name: view.dataset[name].variable for name, dim in view.free.items() if dim in result.dims}
    result = result.assign_coords(left).transpose(*(dim for dim in view.dims if dim in result.dims))
    names = [named_values({k: v for k, v in each.fixed.items() if k not in view.fixed}) for each in sides.values()]
    return result.assign_attrs(measure=measure, a=names[0], b=names[1], finding=_in_words(result, measure))


def _range(view: Selection, measure: str) -> list[xr.DataArray]:
    quantity = Quantity.of(view.plan.model, measure)
    if quantity.position is not None:
        if measure not in (labels := view.labels("measure")):
            raise InputError(f"this selection has no measure {measure!r}")
        quantity = Quantity(measure, labels.index(measure))
    else:
        view.require_whole("equilibrium")
    ends = quantity.range_in(lambda name: view.read(name, *view.dims, *VARIABLES[name].dims))
    return [xr.DataArray(own, dims=view.dims) for own in ends]


def _in_words(result: xr.Dataset, measure: str) -> str:
    low, high, settled, sign, evidence = (result[name].values.ravel() for name in list(_LAYOUT)[:5])
    if np.isnan(low).all():
        return "Nothing can be compared: a scheme is not computed yet, or no equilibrium of it was found."
    weakest = RangeEvidence(evidence[settled].min(initial=RangeEvidence.EXACT))
    doubt = f"That rests on {in_words(weakest)} ranges, and an equilibrium that was missed could overturn it."
    sure = "The ranges are exact." if weakest == RangeEvidence.EXACT else doubt
    if low.size > 1:
        counts = {
            "lower under b": sign < 0,
            "higher under b": sign > 0,
            "the same": settled & (sign == 0),
            "of no settled sign": ~settled & ~np.isnan(low),
            "not known": np.isnan(low),
        }
        parts = [f"{words} at {counted(int(where.sum()), 'point')}" for words, where in counts.items() if where.any()]
        return f"{measure} is {'; '.join(parts)}." + f" Where the sign is settled: {sure[0].lower()}{sure[1:]}" * bool(
            settled.any()
        )
    width = high[0] - low[0]
    least = "" if evidence[0] == RangeEvidence.EXACT or not width else ", at least"
    size = (
        f"ranges from {amount(low[0], width)} to {amount(high[0], width)}{least}" if width else f"is {amount(low[0])}"
    )
    verdict = {-1: "lower under b", 0: "the same", 1: "higher under b"}[int(sign[0])]
    if not settled[0]:
        return f"{measure}: b less a {size}. Its sign is not settled: it depends on which equilibria occur."
    return f"{measure}: b less a {size}. Its sign is settled: it is {verdict} for every pair of equilibria. {sure}"
