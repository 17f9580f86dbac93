"""Chooses the pictures that fit a study, and the point to look at closely."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

from mmeq.analysis import Isolation, Verdict
from mmeq.analysis.curves import chart, optional_links
from mmeq.results.accessor import Results
from mmeq.results.counts import Counts
from mmeq.results.influence.axes import FOR_REGIONS, for_range, ranked
from mmeq.results.selection import Selection, as_keyword
from mmeq.results.source import Source
from mmeq.results.subset import swept_parameters
from mmeq.solvers import Status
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


def telling_point(source: Source, plan: Plan, counts: Counts) -> dict[str, int] | None:
    """Its positions: where the equilibria differ most, or else well inside the points that have the most."""
    if (widest := counts.spreads.headline) is not None:
        matches = {dim: np.ones(size, bool) for dim, size in zip(plan.space.dims, plan.space.shape, strict=True)}
        for name, (dim, values) in plan.space.coords.items():
            matches[dim] &= values == widest.place[name]
        return {dim: int(each.argmax()) for dim, each in matches.items()}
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
    return dict(zip(dims, candidates[len(candidates) // 2], strict=True)) if candidates else None


def values_at(plan: Plan, positions: Mapping[str, int]) -> Point:
    return {dim: i if dim == SAMPLE else float(plan.space.coords[dim][1][i]) for dim, i in positions.items()}


def plane(source: Source, variables: Sequence[str]) -> list[str]:
    """The one or two parameters that bear most on the variables, in the study's order."""
    names = list(swept_parameters(source))
    return names if len(names) <= 2 else [name for name in names if name in ranked(source, variables)[:2]]


def main_plane(source: Source, counts: Counts) -> list[str]:
    """That of the number of equilibria if it varies, and otherwise of the first range or measure."""
    first = counts.spreads.headline if counts.spreads.varying else None
    widths = for_range(first.key)[:1] if first else ()
    return plane(source, [FOR_REGIONS[0], *widths, *FOR_REGIONS[1:], "total_cost"])


def maps(source: Source, counts: Counts, point: Point) -> Iterator[Picture]:
    """Of each quantity that differs between equilibria, and of the regions if there are several."""
    dims, spreads = swept_parameters(source), counts.spreads
    if not dims:
        return
    for each in sorted(spreads.varying, key=lambda each: each is not spreads.headline)[:_MOST_MAPS]:
        names = plane(source, for_range(each.key))
        name = each.name + (", tolls included," if each is spreads.total and spreads.has_tolls else "")
        caption = f"How far {name} differs between the equilibria of each point."
        yield Picture("plot_ranges", _without(point, *map(dims.__getitem__, names)), caption, (each.key, *names))
    verdicts = ({min(code, 1) for code in each if code >= 0} for each in (counts.monotone, counts.nested))
    if any(len(each) > 1 for each in (counts.equilibria, *verdicts)) or 0 < counts.continua.points < counts.run.points:
        names = plane(source, FOR_REGIONS)
        caption = "Where the costs are monotone or nested monotone, and how many equilibria were found."
        yield Picture("plot_regions", _without(point, *map(dims.__getitem__, names)), caption, tuple(names))


def lines(source: Source, plan: Plan, counts: Counts, point: Point) -> Iterator[Picture]:
    """Through the point, along a parameter of the main map if one is on a grid."""
    gridded, mapped = [n for n, dim in swept_parameters(source).items() if dim != SAMPLE], main_plane(source, counts)
    if not gridded:
        return
    # Of several with enough values the last is taken, because a line along it crosses the fewest chunks.
    along = max(reversed(gridded), key=lambda n: (n in mapped, min(plan.space.coords[n][1].size, _ENOUGH_VALUES)))
    where = _without(point, along)
    if counts.several.points and plan.model.free_dimensions <= _MOST_FREE_FLOWS_TO_FOLLOW:
        caption = "Each line is one equilibrium. One that exists only between two swept values is not drawn."
        yield Picture("plot_bifurcation", where, caption, (along,))
    if counts.spreads.quantities and (len(mapped) > 1 or not counts.spreads.total.points):  # or its range is drawn
        tolls = ", tolls included," if counts.spreads.has_tolls else ""
        caption = f"The least and the greatest total cost{tolls} over the equilibria found, stable or not."
        yield Picture("plot_costs", where, caption, (along,))


def close_ups(view: Selection, point: Point) -> Iterator[Picture]:
    """The network; and where the point has several outcomes or is not monotone, the pictures that show why."""
    plan, model, count = view.plan, view.plan.model, view.count()
    if count:
        yield Picture("plot_network", point, "Width is flow, and colour is its range if the equilibria disagree.")
    is_charted = model.is_batched and chart(model) is not None
    has_failed = (view.read("status", "method", "start") != Status.CONVERGED).any(axis=1)
    for settings, failed in zip(plan.methods, has_failed, strict=True):
        method = {plan.method_dim: settings.method} if plan.method_dimension else {}
        if failed or (count > 1 and is_charted):
            yield Picture("plot_basins", point | method, "Where the starts end, with their number for each outcome.")
    if not model.is_batched:  # the rest would solve a city again
        return
    if count > 1 and is_charted:
        caption = "The projection dynamics, in which traffic moves to cheaper routes. Stable equilibria attract it."
        yield Picture("plot_field", point, caption)
    classes, orders = [each.name for each in model.groups], view.labels("order")
    outermost = {order.split(",")[-1]: order for order in reversed(orders)}
    if len(classes) > 1 and view.read("monotone") == Verdict.REFUTED:
        for name, order in sorted(outermost.items(), key=lambda item: orders.index(item[1]))[:_MOST_ORDERS]:
            if optional_links(model, classes.index(name)).size:
                caption = f"If this curve falls anywhere, the costs are not nested monotone in the order {order}."
                yield Picture("plot_nested", point | {"order": order}, caption)
    if (has_failed.any() or len(plan.methods) > 1) and plan.methods[0].max_iterations <= _MOST_ITERATIONS_TO_RERUN:
        yield Picture("plot_convergence", point, "The relative gap at each iteration. It is zero only at equilibrium.")


def methods(counts: Counts) -> Iterator[Picture]:
    """If there are several to compare, or if solves failed."""
    if len(counts.statuses) > 1 or max(max(each) for each in counts.statuses.values()) > Status.CONVERGED:
        yield Picture("plot_methods", {}, "How the solves at all points end. Only the relative gap declares success.")


def _without(point: Point, *dims: str) -> Point:
    return {dim: value for dim, value in point.items() if dim not in dims}
