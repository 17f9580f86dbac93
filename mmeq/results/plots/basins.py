"""Where each start ends: the basin map, as in figure 3 of Wynter (2001)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from mmeq.analysis.curves import chart, repeated, state_in_cube
from mmeq.results.plots import marks, style
from mmeq.results.plots.style import Entry, Look
from mmeq.results.selection import Selection
from mmeq.results.subset import spread
from mmeq.solvers import Status
from mmeq.wording import counted

_MOST_MARKERS, _MOST_SIDE, _MOST_STARTS, _MOST_BARS = 900, 400, 20_000, 12
_FAILURES = {
    Status.ITERATION_LIMIT: ("#999999", "^"),
    Status.STALLED_OFF_EQUILIBRIUM: ("#000000", "X"),
    Status.CYCLING: ("#5A5A5A", "P"),
    Status.INVALID_COST: ("#C8C8C8", "v"),
    Status.ERROR: ("#661141", "*"),
}


@dataclass(frozen=True)
class _Outcome:
    where: np.ndarray
    colour: str
    marker: str
    name: str

    @property
    def label(self) -> str:
        return f"{self.name}: {np.count_nonzero(self.where):,}"


def plot_basins(view: Selection, ax: Axes | None) -> Axes:
    view.require_whole("start")
    flows, method = marks.stored_flows(view), view.one("method")
    plane, total, starts = chart(view.plan.model), view.dataset.sizes["start"], view.plan.starts
    is_lattice = plane is not None and len(plane) == 2 and starts.kind == "grid" and total > _MOST_MARKERS
    if is_lattice:
        side = spread(starts.num, _MOST_SIDE)
        numbers = (side[:, None] * starts.num + side).ravel()
    else:
        numbers = spread(total, _MOST_STARTS) if starts.kind == "grid" else np.arange(min(total, _MOST_STARTS))
    view.dataset = view.dataset.isel(start=numbers) if numbers.size < total else view.dataset
    outcomes = _outcomes(view, style.SERIES if plane else [style.BLUE] * _MOST_BARS)
    title = f"Where {method} ends from {'each of ' if plane else ''}{counted(total, 'start')}"
    notes = [view.place, f"{numbers.size:,} of them shown" if numbers.size < total else ""]
    notes += [f"each was first carried along {view.plan.warm_start}"] if view.plan.warm_start else []
    if plane is None:
        ax = style.axes_or_new(ax, 1.5 + 0.35 * len(outcomes))
        _bars(ax, outcomes)
        return style.finish(ax, title, notes, "starts", "")
    ax = style.axes_or_new(ax, 5.8 if len(plane) == 2 else 2.8)
    if is_lattice:
        entries = _cells(view, ax, plane, outcomes, side / (starts.num - 1))
    else:
        problem = repeated(view.plan.model, view.point(), numbers.size)
        entries = _markers(ax, _places(problem.link_flows(problem.starts(starts, numbers).state), plane), outcomes)
    entries += marks.mark_equilibria(view, ax, *_places(np.moveaxis(flows, 0, -1), plane))
    if len(plane) == 1:
        ax.set_yticks([])
    x, y = [*(marks.flow_name(view, *axis) for axis in plane), ""][:2]
    return style.finish(ax, title, notes, x, y, entries)


def _outcomes(view: Selection, colours: Sequence[str]) -> list[_Outcome]:
    status, reached = (view.read(name, "method", "start")[0] for name in ("status", "reached"))
    kinds = marks.kinds(view)
    # `reached` may lie beyond the stored equilibria, and there are only so many colours.
    popular = np.argsort(-np.bincount(reached[reached >= 0], minlength=len(kinds))[: len(kinds)], kind="stable")
    named = sorted(popular[: len(colours)].tolist(), key=lambda number: (kinds[number] != "stable", number))
    outcomes = [
        _Outcome(reached == number, colour, "s", f"equilibrium {number} ({kinds[number]})")
        for number, colour in zip(named, colours, strict=False)
    ]
    outcomes.append(_Outcome((reached >= 0) & ~np.isin(reached, named), "#B8A88A", "D", "other equilibria"))
    outcomes.append(_Outcome((reached < 0) & (status == Status.CONVERGED), "#E4DCCB", "d", "converged, not confirmed"))
    outcomes += [
        _Outcome((reached < 0) & (status == code), *look, style.STATUS_WORDS[code]) for code, look in _FAILURES.items()
    ]
    return [outcome for outcome in outcomes if outcome.where.any()]


def _places(flows: np.ndarray, plane: list[tuple[int, int]]) -> np.ndarray:
    """(2, case) from link flows (class, link, case)."""
    return np.array([*(flows[axis] for axis in plane), np.zeros(flows.shape[-1])][:2])


def _markers(ax: Axes, places: np.ndarray, outcomes: list[_Outcome]) -> list[Entry]:
    count = places.shape[-1]
    entries: list[Entry] = []
    for outcome in outcomes:
        look: Look = {"marker": outcome.marker, "linestyle": "", "markeredgewidth": 0}
        size = float(np.clip(170 / np.sqrt(count), 2, 13)) * (1 if outcome.marker == "s" else 0.8)
        ax.plot(*places[:, outcome.where], color=outcome.colour, markersize=size, rasterized=count > 2000, **look)
        entries.append((style.line(outcome.colour, markersize=8, **look), outcome.label))
    return entries


def _cells(
    view: Selection, ax: Axes, plane: list[tuple[int, int]], outcomes: list[_Outcome], side: np.ndarray
) -> list[Entry]:
    corners = np.array(np.meshgrid(*[style.edges(side).clip(0, 1)] * 2, indexing="ij"))
    problem = repeated(view.plan.model, view.point(), corners[0].size)
    x, y = _places(problem.link_flows(state_in_cube(problem, corners.reshape(2, -1))), plane).reshape(corners.shape)
    codes = np.argmax([outcome.where for outcome in outcomes], axis=0).reshape(side.size, -1)
    colours = ListedColormap([outcome.colour for outcome in outcomes])
    ax.pcolormesh(x, y, codes, cmap=colours, vmin=-0.5, vmax=len(outcomes) - 0.5, rasterized=True)
    return [(Patch(color=outcome.colour), outcome.label) for outcome in outcomes]


def _bars(ax: Axes, outcomes: list[_Outcome]) -> None:
    """Starts with more than two free flows lie in no plane, so they are counted."""
    counts, colours = zip(*((np.count_nonzero(each.where), each.colour) for each in outcomes), strict=True)
    ax.bar_label(ax.barh([each.name for each in outcomes], counts, color=colours), fmt="{:,.0f}", padding=3)
    ax.invert_yaxis()
    ax.locator_params(axis="x", integer=True)
    ax.spines[["top", "right"]].set_visible(False)
