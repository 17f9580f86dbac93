"""One run of a refinement: check what is asked, halve the cells, bisect the edges, and store the boundaries."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from mmeq.analysis import Analyser
from mmeq.errors import InputError, suggestion
from mmeq.execution.workers import WorkerSource
from mmeq.model import Arrays, Floats
from mmeq.progress import Progress
from mmeq.store import Lock, Store
from mmeq.store.blocks import estimated_seconds
from mmeq.store.boundary import write_group
from mmeq.store.lifecycle import check_memory, check_same_program
from mmeq.store.prepared import PreparedStudy
from mmeq.study import ParameterSpace
from mmeq.workflows.refine.cells import Cells
from mmeq.workflows.refine.crossings import Bisection
from mmeq.workflows.refine.lattice import Lattice
from mmeq.workflows.refine.readings import Threshold, quantities, readings_of, take_readings, variables_of
from mmeq.workflows.refine.rounds import Rounds
from mmeq.workflows.refine.segments import join

MOST_LEVELS, MOST_DIMENSIONS, MOST_CELLS = 20, 3, 5_000_000
_POINTS_FOR_A_CELL = 15  # roughly, on all levels and in the bisection, for each cell of the last level


@dataclass
class Refinement:
    """The group as it was stored."""

    attrs: dict[str, Any]
    arrays: Arrays
    computed_tasks: int  # in this run


def run_refinement(
    prepared: PreparedStudy,
    store: Store,
    source: WorkerSource,
    levels: int,
    along: Sequence[str] | None = None,
    tolerance: float | None = None,
    threshold: Threshold | None = None,
) -> Refinement:
    plan, analyser = prepared.plan, replace(prepared.analyser, keep_flows=False)
    lattice = _lattice(plan.space, along, levels)
    bisections = {
        dim: Bisection(
            analyser, threshold, list(plan.space.coords).index(dim), scale, scale.tolerance(dim, values, tolerance)
        )
        for (dim, values), scale in zip(lattice.values.items(), lattice.scales.values(), strict=True)
    }
    orders = analyser.coords["order"][1]
    names = np.array(quantities(orders.tolist(), threshold), dtype=object)
    _check_store(prepared, store, names.size)
    with Lock(store.folder) as lock, ExitStack() as stack:
        cells = Cells(lattice, lattice.ascending(readings_of(store.read, threshold)))
        point_seconds = estimated_seconds(plan, analyser) / plan.space.size
        rounds = Rounds(lock, source, stack, point_seconds, _POINTS_FOR_A_CELL * _cells_to_come(cells))
        for level in range(1, lattice.levels + 1):
            _cells_to_come(cells)
            with Progress(0, unit=f"points of level {level}") as progress:
                cells.halve(partial(_solve, rounds, analyser, threshold, progress))
        found = [_bisect(rounds, cells, dim, bisection) for dim, bisection in bisections.items()]
        crossings = {name: np.concatenate([part[name] for part in found]) for name in found[0]}
        arrays = crossings | variables_of(cells.readings, orders.size)
        arrays |= {
            "parameter": np.array(list(plan.space.coords), dtype=object),
            "order": orders,
            "quantity": names[crossings["quantity"]],
            "along": np.array(plan.space.dims, dtype=object)[crossings["axis"]],
            "segment_ends": join(lattice, crossings),
            "point_position": lattice.parameters(cells.keys).T,
        }
        solves_a_point = store.layout.starts * store.layout.methods
        attrs = {
            "levels": lattice.levels,
            # By refined parameter, and as text, like the nested attributes of the grid.
            "resolution": json.dumps({dim: lattice.shape[plan.space.dims.index(dim)] for dim in lattice.along}),
            "tolerance": json.dumps({dim: bisection.tolerance for dim, bisection in bisections.items()}),
            "scale": json.dumps({dim: scale.name for dim, scale in lattice.scales.items()}),
            "solves": (plan.space.size + cells.keys.size + int(crossings["probes"].sum())) * solves_a_point,
            "full_grid_solves": float(lattice.size * solves_a_point),
        }
        write_group(Store.open(store.folder), attrs, arrays)
    return Refinement(attrs, arrays, rounds.computed_tasks)


def _solve(
    rounds: Rounds, analyser: Analyser, threshold: Threshold | None, progress: Progress, parameters: Floats
) -> np.ndarray:
    work = partial(_read_points, analyser, threshold)
    answers = rounds.run(_named("points", threshold), work, {"parameters": parameters.T}, progress)
    return np.concatenate([answer["readings"] for _, answer in answers])


def _named(work: str, threshold: Threshold | None) -> str:
    return work if threshold is None else f"{work} {threshold.name}"


def _read_points(analyser: Analyser, threshold: Threshold | None, points: Arrays) -> Arrays:
    return {"readings": take_readings(analyser, threshold, points["parameters"].T)}


def _bisect(rounds: Rounds, cells: Cells, dim: str, bisection: Bisection) -> Arrays:
    """The crossings along one dimension, with the `axis` and the key of their `edge`."""
    lattice = cells.lattice
    axis = lattice.space.dims.index(dim)
    lower, upper = cells.crossed_edges(axis)
    parameters, high = lattice.parameters(lower), lattice.parameters(upper)[bisection.row]
    edges = {"parameters": parameters.T, "high": high, "readings": cells.at(np.stack([lower, upper], axis=1))}
    if halvings := int(bisection.halvings(parameters[bisection.row], high).max(initial=0)):
        with Progress(0, unit=f"edges along {dim}") as progress:
            answers = rounds.run(
                _named(f"edges {dim} {bisection.tolerance!r}", bisection.threshold),
                bisection,
                edges,
                progress,
                halvings,
            )
    else:
        answers = [(0, bisection(edges))]  # which solves nothing
    parts = [answer | {"edge": lower[first + answer["edge"]]} for first, answer in answers]
    crossings = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return crossings | {"axis": np.full(crossings["edge"].size, axis)}


def _cells_to_come(cells: Cells) -> int:
    """How many the last level will have if the boundaries are smooth. Refuses too many."""
    lattice = cells.lattice
    count = cells.mixed.size * cells.size ** (len(lattice.axes) - 1)
    if count > MOST_CELLS:
        raise InputError(
            f"levels: {lattice.levels} would make about {count:,} cells on the boundaries, beyond the limit of "
            f"{MOST_CELLS:,}; use fewer levels or dimensions. The tolerance of the crossings does not need more levels"
        )
    return count


def _check_store(prepared: PreparedStudy, store: Store, quantity_count: int) -> None:
    finished, blocks = len(store.finished_blocks()), store.layout.blocks
    if finished < blocks:
        raise InputError(
            f"{store.folder.location}: only {finished:,} of its {blocks:,} blocks are finished; "
            "finish the sweep with `mmeq run` before refining it"
        )
    check_same_program(prepared, store)
    check_memory(prepared, 30 * quantity_count * store.layout.points, "refine a coarser sweep by more levels")


def _lattice(space: ParameterSpace, along: Sequence[str] | None, levels: int) -> Lattice:
    if not isinstance(levels, Integral) or not 0 <= levels <= MOST_LEVELS:
        raise InputError(f"levels: {levels!r} is not a whole number from 0 to {MOST_LEVELS}")
    sizes = {name: values.size for name, (dim, values) in space.coords.items() if name == dim and values.size > 1}
    if not sizes:
        raise InputError("there is nothing to refine: no parameter of this study is swept over a list or a range")
    along = [along] if isinstance(along, str) else along or sorted(sizes, key=lambda name: -sizes[name])[:2]
    if unknown := [name for name in along if name not in sizes]:
        known = f"those swept over a list or a range are {', '.join(sizes)}"
        raise InputError(*(f"along: cannot refine {name!r}{suggestion(str(name), sizes)}; {known}" for name in unknown))
    if len(set(along)) > MOST_DIMENSIONS:
        raise InputError(f"along: at most {MOST_DIMENSIONS} parameters can be refined together")
    lattice = Lattice(space, tuple(name for name in sizes if name in along), int(levels))
    if lattice.size >= 2**62:
        raise InputError(f"levels: {levels} make a grid of {lattice.size:.1e} points, too many to number; use fewer")
    return lattice
