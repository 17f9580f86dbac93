"""All the numerical work of a study, for any batch of parameter points: solve, sort out, search, analyse."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from mmeq.analysis.algebra import Algebra, Equilibria, Order, algebra_for
from mmeq.analysis.census import Census
from mmeq.analysis.exploration import Exploration, explore, lanes_of
from mmeq.analysis.inquiry import Inquiry, certifies, proof_effort
from mmeq.analysis.settings import AnalysisSettings
from mmeq.analysis.tabulate import tabulate
from mmeq.analysis.variables import VARIABLES, Variable
from mmeq.model.arrays import Floats, Ints
from mmeq.model.listed.starts import unit_points
from mmeq.model.model import Model
from mmeq.model.starts import StartSettings, count_starts, free_dimensions
from mmeq.solvers.settings import SolverSettings
from mmeq.solvers.solve import solve

_MOST_CLASSES_IN_EVERY_ORDER = 3
_MOST_START_COORDINATES = 4
# How many times longer than a Newton-like solve, roughly.
_SLOWNESS = {"gauss-seidel": 20, "jacobi": 40, "projection": 30, "extragradient": 40, "msa": 20}

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays of results have the points first, then the dimensions of their variable."""

    model: Model
    starts: StartSettings
    methods: tuple[SolverSettings, ...]
    analysis: AnalysisSettings
    keep_flows: bool = False

    @cached_property
    def algebra(self) -> Algebra:
        return algebra_for(self.model)

    @cached_property
    def start_count(self) -> int:
        return count_starts(self.model, self.starts)

    @cached_property
    def orders(self) -> tuple[Order, ...]:
        classes = tuple(range(len(self.model.classes)))
        if self.analysis.orders is None and len(classes) <= _MOST_CLASSES_IN_EVERY_ORDER:
            return tuple(permutations(classes))
        return self.analysis.orders or (self.methods[0].order or classes,)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        wanted = {
            None: True,
            "keep_flows": self.keep_flows,
            "monotonicity": self.analysis.monotonicity,
            "certifies": certifies(self.model, self.analysis),
            "proves": self.analysis.prove and self.model.paths is not None,
        }
        return {name: variable for name, variable in VARIABLES.items() if wanted[variable.needs]}

    @cached_property
    def coords(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        names = [user_class.name for user_class in self.model.classes]
        labels = {
            "method": [settings.method for settings in self.methods],
            "user_class": names,
            "link": self.model.network.link_ids,
            "order": [",".join(names[k] for k in order) for order in self.orders],
        }
        coords = {name: ((name,), np.array(values, dtype=object)) for name, values in labels.items()}
        coords["equilibrium"] = (("equilibrium",), np.arange(self.analysis.max_equilibria))
        if self.analysis.monotonicity:
            coords["level"] = (("level",), np.arange(1, len(names) + 1))
        return dict(coords)

    @property
    def sizes(self) -> dict[str, int]:
        return {"start": self.start_count} | {name: values.size for name, (_, values) in self.coords.items()}

    def start_coords(self, numbers: Ints) -> Arrays:
        """Where there are few free dimensions, the starts' places in the unit cube, as `start_share_1` and so on."""
        dimensions = free_dimensions(self.model)
        if self.starts.kind == "segregated" or dimensions > _MOST_START_COORDINATES:
            return {}
        cube = unit_points(self.starts, dimensions, np.asarray(numbers))
        return {f"start_share_{axis + 1}": shares for axis, shares in enumerate(cube)}

    @property
    def solve_effort(self) -> float:
        """Rough microseconds per solve."""
        if self.model.paths is None:
            return self.algebra.solve_effort
        slowness = [_SLOWNESS.get(each.method, 1 if each.newton_trials else 20) for each in self.methods]
        return self.algebra.solve_effort * float(np.mean(slowness))

    @property
    def point_effort(self) -> float:
        """Rough microseconds for the analysis of one point."""
        share = 0.05 + 0.2 * self.analysis.search + 0.75 * self.analysis.monotonicity
        return self.algebra.point_effort * share + proof_effort(self.model, self.analysis)

    def run(self, parameters: Floats, chain: int = 1) -> Arrays:
        """Every variable. With `chain`, that many consecutive points follow on from one another."""
        size = max(self.algebra.lanes_at_once // (self.start_count * len(self.methods) * chain), 1) * chain
        sections = -(-parameters.shape[-1] // size)
        lines = np.array_split(np.arange(parameters.shape[-1]).reshape(-1, chain), sections)
        parts = [self._run_part(parameters[:, some.ravel()], chain) for some in lines]
        return (
            parts[0] if sections == 1 else {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )

    def _run_part(self, parameters: Floats, chain: int) -> Arrays:
        exploration = self.explore(parameters, range(self.start_count), chain)
        results, (relabel,) = self.conclude(parameters, [exploration.found])
        reached = np.append(relabel, relabel.dtype.type(-1)).take(exploration.per_start["reached"])
        return exploration.per_start | results | {"reached": reached}

    def explore(self, parameters: Floats, numbers: range, chain: int = 1) -> Exploration:
        with np.errstate(all="ignore"):
            points = self.model.problem(parameters)
            return explore(self.algebra, points, self.starts, numbers, self.methods, chain, self.keep_flows)

    def conclude(self, parameters: Floats, found: Sequence[Arrays]) -> tuple[Arrays, list[Ints]]:
        """The variables of the points, and for each exploration the final `reached` of each of its labels."""
        points = parameters.shape[-1]
        pooled, position = Equilibria.pooled([Equilibria(part["point"], part["state"], part["gap"]) for part in found])
        with np.errstate(all="ignore"):
            census = Census(self.algebra, self.model.problem(parameters), pooled)
            inquiry = Inquiry(census, self.analysis, self.orders)
            inquiry.run()
            census.ranges.include(census.equilibria)
            for part in found:
                census.ranges.merge(part)
            labels = census.labels[position]
            hits = np.concatenate([part["hits"] for part in found], axis=-1)
            count = census.equilibria.point.size
            hits = np.stack([np.bincount(labels + 1, weights=row, minlength=count + 1)[1:] for row in hits])
            columns = inquiry.columns | {"basin_fraction": hits / self.start_count}
            tables, place = tabulate(census, self.analysis.max_equilibria, columns)
        results = inquiry.results | tables | census.ranges.bounds
        results |= {
            "n_equilibria": census.counts,
            "count_evidence": census.evidence,
            "new_equilibrium_chance": _chance_of_new(census, hits),
        }
        arrays = {
            name: np.asarray(results[name], dtype=variable.dtype)
            if name in results
            else np.full((points, *(self.sizes[dim] for dim in variable.dims)), variable.fill, variable.dtype)
            for name, variable in self.variables.items()
            if "start" not in variable.dims
        }
        relabel = np.append(place, -1).astype(np.int32)[labels]
        return arrays, np.split(relabel, np.cumsum([part["point"].size for part in found])[:-1])

    def history(self, parameters: Floats) -> Arrays:
        """The gap and the flows at every iteration of every start."""
        points = self.model.problem(parameters)
        gaps, flows = [], []
        for settings in self.methods:
            problem, state = lanes_of(points, np.arange(points.lanes), self.starts, range(self.start_count))
            history = solve(problem, state, settings, history=True).history
            assert history is not None
            gaps.append(history.gap.T)
            flows.append(np.moveaxis(history.flow, -1, 0))
        length = 1 + np.flatnonzero(~np.isnan(flows).all(axis=(0, 1, 3, 4))).max(initial=0)
        return {
            name: np.stack(
                [part[:, :length].reshape(points.lanes, -1, length, *part.shape[2:]) for part in parts], axis=1
            )
            for name, parts in (("gap_history", gaps), ("flow_history", flows))
        }


def _chance_of_new(census: Census, hits: Floats) -> Floats:
    """Good and Turing's estimate, the share of starts that found something no other did, with one such start added."""
    chances = [(census.per_point(row == 1) + 1) / (census.per_point(row) + 1) for row in hits]
    return np.where(census.proven, 0.0, np.max(chances, axis=0))
