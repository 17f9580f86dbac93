"""Chooses the pictures that fit a study, and the point to look at closely."""

from collections.abc import Iterator
from dataclasses import dataclass
from inspect import signature
from itertools import combinations, islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

from mmeq.analysis import Isolation
from mmeq.analysis.curves import chart, optional_links
from mmeq.results.accessor import Results
from mmeq.results.selection import as_keyword, spread
from mmeq.results.source import Source
from mmeq.results.spreads import TOTAL_COST
from mmeq.study import SAMPLE, Plan

_MOST_MAPS, _MOST_ORDERS, _ENOUGH_VALUES = 3, 2, 200
# Beyond these, a picture would take minutes of solving.
_MOST_ITERATIONS_TO_RERUN, _MOST_FREE_FLOWS_TO_FOLLOW = 2000, 4

Point = dict[str, float]  # a value along each swept dimension; along `sample`, a number


@dataclass(frozen=True)
class Picture:
    method: str  # of ds.mmeq
    keywords: dict[str, Any]
    caption: str
    axes: tuple[str, ...] = ()

    @property
    def call(self) -> str:
        """The Python that draws it."""
        first, keywords = self._selections
        shown = {key: f"{v:.10g}" if isinstance(v, float) else repr(v) for key, v in keywords.items()}
        parts = [as_keyword(key, text) for key, text in shown.items()]
        dataset = f"ds.sel({first!r})" if first else "ds"
        return f"{dataset}.mmeq.{self.method}({', '.join([*map(repr, self.axes), *parts])})"

    def draw(self, dataset: Dataset) -> Axes:
        first, keywords = self._selections
        return getattr(Results(dataset.sel(first)), self.method)(*self.axes, **keywords)

    @property
    def _selections(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Parameters named like an option, such as x, have to be selected first. The others are keywords."""
        options = signature(getattr(Results, self.method)).parameters.keys() - {"where"}
        first = {key: value for key, value in self.keywords.items() if key in options}
        return first, _without(self.keywords, *first)


def telling_point(source: Source, plan: Plan) -> Point | None:
    """A point well inside those with the most equilibria; None if no point is computed."""
    dims, best = plan.space.dims, 0
    candidates: list[list[int]] = []
    for spans in source.pieces(dims):
        count = source.read("n_equilibria", spans)
        score = 2 * count + (source.read("isolated", spans) == Isolation.PART_OF_A_CONTINUUM).any(axis=-1)
        if (top := score.max()) > best:
            best, candidates = top, []
        if top == best:
            places = np.argwhere(score == top)
            middle = places[((places - places.mean(axis=0)) ** 2).sum(axis=1).argmin()]
            candidates.append([int(i) + span.start for i, span in zip(middle, spans.values(), strict=True)])
    if not candidates:
        return None
    index = zip(dims, candidates[len(candidates) // 2], strict=True)
    return {dim: i if dim == SAMPLE else float(plan.space.coords[dim][1][i]) for dim, i in index}


def ranges(plan: Plan, point: Point, quantities: list[str]) -> Iterator[Picture]:
    """Of those that differ between equilibria anywhere, over the one or two parameters with the most values."""
    coords = plan.space.coords
    names = sorted((name for name in coords if coords[name][1].size > 1), key=lambda name: -coords[name][1].size)[:2]
    others = _without(point, *(coords[name][0] for name in names))
    for quantity in quantities[:_MOST_MAPS] if names else ():
        axes = ("total_cost" if quantity == TOTAL_COST else quantity, *(name for name in coords if name in names))
        yield Picture("plot_ranges", others, "How far it differs between the equilibria of each point.", axes)


def maps(plan: Plan, point: Point) -> Iterator[Picture]:
    """Over the two parameters with the most values, and at some values of the next."""
    coords = plan.space.coords
    names = sorted((name for name in coords if coords[name][1].size > 1), key=lambda name: -coords[name][1].size)
    if not names:
        return
    caption = "Where the costs are monotone or nested monotone, and how many equilibria were found."
    sampled = [name for name in names if coords[name][0] == SAMPLE]
    planes: list[tuple[str, ...]] = [*islice(combinations(sampled, 2), _MOST_MAPS)]
    planes = planes or [tuple(name for name in coords if name in names[:2])]
    for plane in planes:
        others = _without(point, *(coords[name][0] for name in plane))
        slices = [others]
        if len(planes) == 1 and (third := next((name for name in names if name in others), None)):
            values = np.sort(coords[third][1])
            some = values[spread(values.size, _MOST_MAPS)]
            some[np.abs(some - others[third]).argmin()] = others[third]
            slices = [others | {third: float(value)} for value in some]
        for where in slices:
            yield Picture("plot_regions", where, caption, plane)


def lines(plan: Plan, point: Point) -> Iterator[Picture]:
    """Along the parameter with the most values, through the point."""
    sizes = {name: values.size for name, (dim, values) in plan.space.coords.items() if dim != SAMPLE}
    if max(sizes.values(), default=1) == 1:
        return
    # Of several with enough values the last is taken, because a line along it crosses the fewest chunks.
    along = max(reversed(sizes), key=lambda name: min(sizes[name], _ENOUGH_VALUES))
    where = _without(point, along)
    if plan.model.free_dimensions <= _MOST_FREE_FLOWS_TO_FOLLOW:
        caption = "Each line is one equilibrium. One that exists only between two swept values is not drawn."
        yield Picture("plot_bifurcation", where, caption, (along,))
    caption = (
        "The least and the greatest total cost, with any tolls, over the equilibria found, unstable ones included."
    )
    yield Picture("plot_costs", where, caption, (along,))


def close_ups(plan: Plan, point: Point, orders: list[str]) -> Iterator[Picture]:
    model = plan.model
    yield Picture("plot_network", point, "The links on which the equilibria disagree or, if they agree, their flows.")
    for settings in plan.methods:
        method = {"method": settings.method} if plan.method_dimension else {}
        yield Picture("plot_basins", point | method, "Where the starts end, with their number for each outcome.")
    if not model.is_batched:  # the rest would solve a city again
        return
    if chart(model) is not None:
        caption = "The projection dynamics, in which traffic moves to cheaper routes. Stable equilibria attract it."
        yield Picture("plot_field", point, caption)
    classes = [each.name for each in model.groups]
    outermost = {order.split(",")[-1]: order for order in reversed(orders)}
    for name, order in sorted(outermost.items(), key=lambda item: orders.index(item[1]))[:_MOST_ORDERS]:
        if len(classes) > 1 and optional_links(model, classes.index(name)).size:
            caption = f"If this curve falls anywhere, the costs are not nested monotone in the order {order}."
            yield Picture("plot_nested", point | {"order": order}, caption)
    if plan.methods[0].max_iterations <= _MOST_ITERATIONS_TO_RERUN:
        yield Picture("plot_convergence", point, "The relative gap at each iteration. It is zero only at equilibrium.")


def _without(point: Point, *dims: str) -> Point:
    return {dim: value for dim, value in point.items() if dim not in dims}
