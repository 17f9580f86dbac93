"""Convergence histories, as in figures 8 and 9 of Wynter (2001). Stores hold none, so the starts are run again."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmeq.errors import InputError
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry
from mmeq.results.selection import Selection, position
from mmeq.results.subset import spread
from mmeq.solvers import Solution, Status, solve

_MOST_STARTS, _MOST_CITY_STARTS, _MOST_LINKS, _MOST_MARKS = 24, 3, 4, 16
_LEAST_GAP = 1e-16  # a gap of zero has no place on a logarithmic axis
_MARKERS = "os^vD<>ph"
_QUANTITIES = {"gap": "relative gap", "step": "norm of the change in flows", "change": "change in flow"}


def plot_convergence(view: Selection, ax: Axes | None, show: str, start: Any) -> Axes:
    style.choice("show", show, tuple(_QUANTITIES))
    view.point()
    plan, methods = view.plan, view.labels("method") if show != "change" else [view.one("method")]
    numbers = _starts(view, start, several=len(methods) == 1 and show != "change")
    solutions = {method: _rerun(view, method, numbers) for method in methods}
    classes = [each.name for each in plan.model.classes]
    shown = [classes.index(name) for name in view.labels("user_class")]
    ax = style.axes_or_new(ax, 4.5 + 0.12 * len(methods))
    entries = (
        _changes(view, ax, solutions[methods[0]], shown) if show == "change" else _sizes(ax, solutions, show, shown)
    )
    if show == "gap":
        entries.append((ax.axhline(plan.methods[0].tolerance, color=style.GREY, linestyle=":"), "tolerance"))
    style.count_along_x(ax, max(int(each.iterations.max()) for each in solutions.values()), len(methods) > 1)
    whose = f" of {methods[0]}" if len(methods) == 1 else ""
    origin = f"start {numbers[0]}" if numbers.size == 1 else f"{numbers.size} starts"
    notes = [view.place, "run cold, where the sweep started warm" if plan.warm_start else ""]
    y = _QUANTITIES[show] + (
        f" of {', '.join(classes[k] for k in shown)}" if show != "gap" and len(shown) < len(classes) else ""
    )
    return style.finish(ax, f"Convergence{whose} from {origin}", notes, "iteration", y, entries)


def _starts(view: Selection, start: Any, several: bool) -> np.ndarray:
    model = view.plan.model
    total = model.count_starts(view.plan.starts)
    if start is not None:
        return np.array([position("start", start, total)])
    if several:
        return spread(total, _MOST_STARTS if model.is_batched else _MOST_CITY_STARTS)
    return np.array([int(0.3 * total)])  # neither a corner nor the centre of a grid


def _rerun(view: Selection, method: str, numbers: np.ndarray) -> Solution:
    plan = view.plan
    (settings,) = (each for each in plan.methods if each.method == method)
    flows = (settings.max_iterations + 1) * numbers.size * len(plan.model.classes) * len(plan.model.network.link_ids)
    if flows > 2**27:
        raise InputError("this history would take over 1 GB; choose one start, or lower solver.max_iterations")
    with np.errstate(all="ignore"):
        problem = plan.model.problem(view.point()).take(np.zeros(numbers.size, dtype=int))
        return solve(problem, problem.starts(plan.starts, numbers), settings, history=True)


def _flow_changes(solution: Solution, classes: list[int]) -> np.ndarray:
    """(iteration from 1, class, link, start)."""
    assert solution.history is not None
    return np.diff(solution.history.flow[: solution.iterations.max() + 1, classes], axis=0)


def _sizes(ax: Axes, solutions: dict[str, Solution], show: str, classes: list[int]) -> list[Entry]:
    entries: dict[str, Entry] = {}
    ax.set_yscale("log")
    for i, (method, solution) in enumerate(solutions.items()):
        assert solution.history is not None
        if show == "gap":
            first, sizes = 0, solution.history.gap[: solution.iterations.max() + 1]
        else:
            first, sizes = 1, np.sqrt((_flow_changes(solution, classes) ** 2).sum(axis=(1, 2)))
        for case, code in enumerate(map(Status, solution.status)):
            label, colour = style.STATUS_WORDS[code], style.STATUS_COLOURS[code]
            if len(solutions) > 1:
                label = method + (f" ({label})" if code != Status.CONVERGED else "")
                colour = (*style.SERIES[:-1], style.INK, style.GREY, "#661141")[i]
            values = np.maximum(sizes[: solution.iterations[case] + 1 - first, case], _LEAST_GAP)
            (drawn,) = ax.plot(
                first + np.arange(values.size),
                values,
                color=style.ORANGE if colour == style.YELLOW else colour,  # a yellow line is lost on white
                marker=_MARKERS[i],
                markersize=4,
                markevery=_marked(values.size, crowded=len(solutions) > 1),
                linewidth=1.2,
                alpha=1 if solution.status.size == 1 else 0.6,
            )
            entries[label] = (drawn, label)
    return list(entries.values())


def _marked(count: int, crowded: bool) -> list[int]:
    """Which points of a history get a marker. The last always does, since it shows where the run ended."""
    if crowded and count > _MOST_MARKS:  # on a logarithmic axis
        return np.unique(np.geomspace(1, count, _MOST_MARKS).round().astype(int) - 1).tolist()
    return list(range(count - 1, -1, -max(count // _MOST_MARKS, 1)))[::-1]


def _changes(view: Selection, ax: Axes, solution: Solution, classes: list[int]) -> list[Entry]:
    model, changes = view.plan.model, _flow_changes(solution, classes)[..., 0]
    largest = np.argsort(-np.nansum(np.abs(changes), axis=0), axis=None, kind="stable")[:_MOST_LINKS]
    ax.axhline(0, color=style.PALE)
    entries: list[Entry] = []
    for i, (k, link) in enumerate(zip(*np.unravel_index(np.sort(largest), changes.shape[1:]), strict=True)):
        steps = np.arange(1, len(changes) + 1)
        (drawn,) = ax.plot(steps, changes[:, k, link], color=style.SERIES[i], marker=_MARKERS[i], markersize=4)
        entries.append((drawn, f"{model.classes[classes[k]].name} on link {model.network.link_ids[link]}"))
    return entries
