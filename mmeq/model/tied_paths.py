"""The link flows that one class can have while it keeps to its cheapest paths: a polytope."""

from typing import Any, NamedTuple

from mmeq.model.arrays import Floats


class TiedPaths(NamedTuple):
    """The flows are `fixed + links @ z`, for any z >= 0 with `balance @ z = demand`.

    An entry of z is the flow on a listed path or, where paths are generated, one origin's flow on a stretch of road
    that ends where cheapest paths meet.
    """

    fixed: Floats  # per link
    links: Any  # sparse, (link, entry)
    balance: Any  # sparse, (equation, entry)
    demand: Floats
    rows: Any  # sparse, (row, entry): with `fixed_rows`, the same for the class's rows of a state
    fixed_rows: Floats
    is_whole: bool = True  # False if links that cost nothing gave too many paths, and some were left out
