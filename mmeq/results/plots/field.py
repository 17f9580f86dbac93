"""The flow field of the projection dynamics, with its equilibria."""

import numpy as np
from matplotlib.axes import Axes

from mmeq.analysis.curves import chart, drift, repeated, route_differences, state_in_cube
from mmeq.errors import InputError
from mmeq.model.listed.problem import ListedProblem
from mmeq.results.plots import marks, style
from mmeq.results.plots.style import Entry
from mmeq.results.selection import Selection

_ARROWS, _CONTOUR_SAMPLES, _LINE_SAMPLES = 17, 151, 801
_TITLE = "How flows move towards cheaper routes"


def plot_field(view: Selection, ax: Axes | None) -> Axes:
    flows = marks.stored_flows(view)
    if (plane := chart(view.plan.model)) is None:
        raise InputError(
            "the flow field needs a network in which one or two link flows fix all others, such as two classes on "
            "two routes; plot_network shows a larger one"
        )
    ax = style.axes_or_new(ax, 5.8 if len(plane) == 2 else 4.4)
    names = [marks.flow_name(view, *axis) for axis in plane]
    places = [flows[:, k, link] for k, link in plane]
    if len(plane) == 1:
        problem, state = _lattice(view, _LINE_SAMPLES, 1)
        ax.axhline(0, color=style.PALE)
        ax.plot(problem.link_flows(state)[plane[0]], drift(problem, state)[plane[0]], color=style.BLUE)
        entries = marks.mark_equilibria(view, ax, places[0], np.zeros(len(flows)))
        return style.finish(ax, _TITLE, [view.place], names[0], "its rate of change", entries)
    entries = [*_arrows(view, ax, plane), *_ties(view, ax, plane)]
    ax.use_sticky_edges = False
    ax.margins(0.05)
    entries += marks.mark_equilibria(view, ax, *places)
    return style.finish(ax, _TITLE, [view.place], names[0], names[1], entries)


def _lattice(view: Selection, side: int, dimensions: int) -> tuple[ListedProblem, np.ndarray]:
    cube = np.indices([side] * dimensions).reshape(dimensions, -1) / (side - 1)
    problem = repeated(view.plan.model, view.point(), cube.shape[-1])
    return problem, state_in_cube(problem, cube)


def _arrows(view: Selection, ax: Axes, plane: list[tuple[int, int]]) -> list[Entry]:
    problem, state = _lattice(view, _ARROWS, 2)
    places, rates = (
        np.array([each[axis] for axis in plane]) for each in (problem.link_flows(state), drift(problem, state))
    )
    extent = np.ptp(places, axis=1, keepdims=True) + 1e-300
    # One arrow in each square: starts crowd into a corner where a class has three routes.
    _, kept = np.unique(np.round(places / extent * (_ARROWS - 1)), axis=1, return_index=True)
    speed = np.hypot(*rates / extent)
    kept = kept[speed[kept] > 1e-7 * np.nanmax(speed, initial=0)]
    arrows = rates[:, kept] / speed[kept] * 0.7 / _ARROWS
    ax.quiver(*places[:, kept], *arrows, angles="xy", scale_units="xy", scale=1, pivot="mid", color=style.GREY)
    return [(style.line(style.GREY, marker=r"$\rightarrow$", markersize=12, linestyle=""), "direction of change")]


def _ties(view: Selection, ax: Axes, plane: list[tuple[int, int]]) -> list[Entry]:
    """The curves on which two routes cost a class the same."""
    problem, state = _lattice(view, _CONTOUR_SAMPLES, 2)
    x, y = (problem.link_flows(state)[axis].reshape(_CONTOUR_SAMPLES, -1) for axis in plane)
    entries: list[Entry] = []
    groups = [(g, own) for g, own in enumerate(view.plan.model.groups) if any(k in own.classes for k, _ in plane)]
    for (g, group), colour, dashes in zip(groups, style.SERIES, ("solid", "dashed"), strict=False):
        crossing = [each for each in route_differences(problem, g, state) if (each < 0).any() and (each > 0).any()]
        for difference in crossing:
            ax.contour(x, y, difference.reshape(x.shape), [0], colors=colour, linestyles=dashes, linewidths=2)
        label = f"equal route costs for {group.name}"
        entries += [(style.line(colour, linestyle=dashes, linewidth=2), label)] if crossing else []
    return entries
