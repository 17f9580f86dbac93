"""All the numerical work of a study, for any batch of parameter points: solve, sort out, search, analyse."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations
from pkgutil import resolve_name

import numpy as np

from mmeq.analysis.backend import Backend
from mmeq.analysis.best_response import best_responses
from mmeq.analysis.equilibria import Equilibria, Order
from mmeq.analysis.equilibrium_set import EquilibriumSet
from mmeq.analysis.multistart import Endpoints, cases_of, explore
from mmeq.analysis.ranges.finder import find_ranges
from mmeq.analysis.ranges.objectives import Objectives
from mmeq.analysis.settings import AnalysisSettings
from mmeq.analysis.system_optimum import SystemOptimum
from mmeq.analysis.tabulate import tabulate
from mmeq.analysis.uniqueness import ListedUniquenessCheck, UniquenessCheck
from mmeq.analysis.variables import VARIABLES, Variable, asked_for
from mmeq.model import Arrays, Floats, Ints, Model, StartSettings
from mmeq.model.build import for_the_system
from mmeq.solvers import SolverSettings, solve

_MOST_CLASSES_IN_EVERY_ORDER = 3
# By the kind of model. A backend is imported when it is needed, since one of them takes LLVM along.
_BACKENDS = {
    "listed": "mmeq.analysis.listed.choices:listed_backend",
    "generated": "mmeq.analysis.generated.backend_for:generated_backend",
}
_CHECKS: dict[str, type[UniquenessCheck]] = {"listed": ListedUniquenessCheck, "generated": UniquenessCheck}


@dataclass(frozen=True, eq=False)
class Analyser:
    """Arrays of results have the points first, then the dimensions of their variable."""

    model: Model
    starts: StartSettings
    methods: tuple[SolverSettings, ...]
    analysis: AnalysisSettings
    keep_flows: bool = False
    finds_ranges: bool = True  # if the study asks for any
    counts_work: bool = False

    @cached_property
    def backend(self) -> Backend:
        return resolve_name(_BACKENDS[self.model.kind])(self.model)

    @cached_property
    def uniqueness(self) -> UniquenessCheck:
        wanted = self.finds_ranges and (self.model.measures is not None or self.analysis.flow_ranges)
        ranges = partial(find_ranges, self.model, self.analysis, self.starts.seed) if wanted else None
        return _CHECKS[self.model.kind](self.model, self.analysis, self.orders, ranges)

    @cached_property
    def optimum(self) -> SystemOptimum | None:
        if not (self.analysis.system_optimum and self.finds_ranges):
            return None
        model = for_the_system(self.model)
        return SystemOptimum(model, resolve_name(_BACKENDS[model.kind])(model), _CHECKS[model.kind], self.analysis)

    @cached_property
    def start_count(self) -> int:
        return self.model.count_starts(self.starts)

    @cached_property
    def orders(self) -> tuple[Order, ...]:
        classes = tuple(range(len(self.model.groups)))
        if self.analysis.orders is None and len(classes) <= _MOST_CLASSES_IN_EVERY_ORDER:
            return tuple(permutations(classes))
        return self.analysis.orders or (self.methods[0].order or classes,)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        wanted = {None: True, "keep_flows": self.keep_flows, "monotonicity": self.analysis.monotonicity}
        wanted |= {
            "certifies": self.uniqueness.certifies,
            "proves": self.uniqueness.proves,
            "compare": self.counts_work,
        }
        wanted |= asked_for(self.model.definition, self.analysis)
        return {name: variable for name, variable in VARIABLES.items() if wanted[variable.needs]}

    @cached_property
    def coords(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        names = [group.name for group in self.model.groups]
        labels = {
            "method": [settings.method for settings in self.methods],
            "user_class": [user_class.name for user_class in self.model.classes],
            "link": self.model.network.link_ids,
            "order": [",".join(names[k] for k in order) for order in self.orders],
        }
        if self.model.measures is not None:
            labels["measure"] = self.model.measures.names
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
        cube = self.model.start_coordinates(self.starts, np.asarray(numbers))
        return {f"start_share_{axis + 1}": shares for axis, shares in enumerate(cube)}

    @property
    def solve_effort(self) -> float:
        """Rough microseconds per solve."""
        return self.backend.solve_effort * self.backend.slowness(self.methods)

    @property
    def point_effort(self) -> float:
        """Rough microseconds for the analysis of one point."""
        share = 0.05 + 0.2 * self.analysis.search + 0.75 * self.analysis.monotonicity
        objectives = Objectives(self.model, self.analysis.flow_ranges)
        pushes = objectives.of_measures.size * self.backend.range_pushes + min(objectives.of_flows.size, 768)
        proofs = self.uniqueness.effort + (self.optimum.effort if self.optimum else 0)
        return self.backend.point_effort * share + proofs + 0.5 * pushes * self.backend.solve_effort

    def run(self, parameters: Floats, chain: int = 1) -> Arrays:
        """Every variable. With `chain`, that many consecutive points follow on from one another."""
        size = max(self.backend.cases_at_once // (self.start_count * len(self.methods) * chain), 1) * chain
        sections = -(-parameters.shape[-1] // size)
        lines = np.array_split(np.arange(parameters.shape[-1]).reshape(-1, chain), sections)
        parts = [self._run_part(parameters[:, some.ravel()], chain) for some in lines]
        if sections == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _run_part(self, parameters: Floats, chain: int) -> Arrays:
        endpoints = self.explore(parameters, range(self.start_count), chain)
        results, (relabel,) = self.conclude(parameters, [endpoints.found])
        reached = np.append(relabel, relabel.dtype.type(-1)).take(endpoints.per_start["reached"])
        return endpoints.per_start | results | {"reached": reached}

    def explore(self, parameters: Floats, numbers: range, chain: int = 1) -> Endpoints:
        with np.errstate(all="ignore"):
            points = self.model.problem(parameters)
            return explore(
                self.backend, points, self.starts, numbers, self.methods, chain, self.keep_flows, self.counts_work
            )

    def conclude(self, parameters: Floats, found: Sequence[Arrays]) -> tuple[Arrays, list[Ints]]:
        """The variables of the points, and for each of `found` the final `reached` of each of its labels."""
        points = parameters.shape[-1]
        pooled, position = Equilibria.pooled([Equilibria(part["point"], part["state"], part["gap"]) for part in found])
        with np.errstate(all="ignore"):
            known = EquilibriumSet(self.backend, self.model.problem(parameters), pooled)
            results = self.uniqueness.run(known)
            known.ranges.include(known.equilibria)
            for part in found:
                known.ranges.merge(part)
            labels = known.labels[position]
            hits = np.concatenate([part["hits"] for part in found], axis=-1)
            count = known.equilibria.point.size
            hits = np.stack([np.bincount(labels + 1, weights=row, minlength=count + 1)[1:] for row in hits])
            columns = known.columns | {"basin_fraction": hits / self.start_count}
            if self.model.definition.minimises:
                own = known.problem.take(known.equilibria.point).at_fixed_trips(known.equilibria.state)
                columns["best_response"] = best_responses(self.model, *own)
            tables, place = tabulate(known, self.analysis.max_equilibria, columns)
            if self.optimum:
                results |= self.optimum.variables(parameters, known.ranges.bounds)
        results |= tables | known.ranges.bounds
        results |= {
            "n_equilibria": known.counts,
            "count_evidence": known.evidence,
            "new_equilibrium_chance": _chance_of_new(known, hits),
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
            problem, start = cases_of(points, np.arange(points.cases), self.starts, range(self.start_count))
            history = solve(problem, start, settings, history=True).history
            assert history is not None
            gaps.append(history.gap.T)
            flows.append(np.moveaxis(history.flow, -1, 0))
        length = 1 + np.flatnonzero(~np.isnan(flows).all(axis=(0, 1, 3, 4))).max(initial=0)
        return {
            name: np.stack(
                [part[:, :length].reshape(points.cases, -1, length, *part.shape[2:]) for part in parts], axis=1
            )
            for name, parts in (("gap_history", gaps), ("flow_history", flows))
        }


def _chance_of_new(known: EquilibriumSet, hits: Floats) -> Floats:
    """Good and Turing's estimate, the share of starts that found something no other did, with one such start added."""
    chances = [(known.per_point(row == 1) + 1) / (known.per_point(row) + 1) for row in hits]
    return np.where(known.proven, 0.0, np.max(chances, axis=0))
