"""Is the equilibrium unique? Once the starts have been run: margins, proofs, and a search for what they missed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic

import numpy as np

from mmeq.analysis.backend import Kind
from mmeq.analysis.equilibria import Equilibria, Order
from mmeq.analysis.equilibrium_set import EquilibriumSet
from mmeq.analysis.listed.choices import listed_backend
from mmeq.analysis.listed.search_rounds import search
from mmeq.analysis.monotonicity import Monotonicity
from mmeq.analysis.proofs.certificate import certify
from mmeq.analysis.proofs.count import enclose_equilibria
from mmeq.analysis.proofs.matching import Matching
from mmeq.analysis.proofs.parallel_links import suits
from mmeq.analysis.proofs.regions import MOST_FACES, FeasibleSet, face_count
from mmeq.analysis.proofs.verdicts import settle_verdicts
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model import Arrays, Bools, Floats, Model
from mmeq.model.listed.excess_demand import enclosable
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.problem import ListedProblem

Orders = tuple[Order, ...]
Ranges = Callable[[EquilibriumSet, Floats | None], Arrays]  # as `find_ranges`


class UniquenessCheck(Generic[Kind]):
    """What can be done on any network: sampled margins, and the certificate on every link."""

    proves = False

    def __init__(self, model: Model, settings: AnalysisSettings, orders: Orders, ranges: Ranges | None = None) -> None:
        self._model, self._settings, self._orders, self._ranges = model, settings, orders, ranges
        self.certifies = settings.monotonicity and not model.costs.couplings

    @property
    def effort(self) -> float:
        """Rough microseconds a point for the proofs."""
        return self.certifies * self._model.costs.link_count * len(self._model.classes) ** 3 * 4.0

    def run(self, known: EquilibriumSet[Kind]) -> Arrays:
        """Completes `known`, and returns the variables of the points."""
        results: Arrays = {}
        monotonicity = self._margins(known, results) if self._settings.monotonicity else None
        likely_unique = known.at_most_one if monotonicity is None else monotonicity.unique(proven=False)
        self._complete(known, likely_unique)
        if self._ranges is not None:
            before = known.equilibria
            results |= self._ranges(known, results.get("class_weight"))
            if not np.array_equal(known.equilibria.state, before.state):
                self._complete(known, likely_unique)
        if monotonicity is not None:
            monotonicity.revisit(known.backend, known.problem, likely_unique & (known.counts > 1), known.equilibria)
            monotonicity.confront(known.problem, known.equilibria)
            results |= monotonicity.variables()
        return results

    def _margins(self, known: EquilibriumSet[Kind], results: Arrays) -> Monotonicity:
        weighted, unweighted = np.zeros((2, known.problem.cases), dtype=bool)
        if self.certifies:
            everywhere = np.ones(known.problem.cases, dtype=bool)
            certificate = certify(self._model, known.problem.parameters, everywhere, self._settings.proof_budget)
            weighted, unweighted = certificate.holds, certificate.unweighted
            results |= {"class_weight": certificate.weights.T, "link_margin": certificate.link_margin.T}
        monotonicity = Monotonicity.measure(known.backend, known.problem, self._orders, known.equilibria, weighted)
        monotonicity.accept_certificate(weighted, unweighted)
        self._prove_margins(known.problem, monotonicity)
        known.at_most_one = monotonicity.unique(proven=True)
        return monotonicity

    def _prove_margins(self, problem: Kind, monotonicity: Monotonicity) -> None:
        pass

    def _complete(self, known: EquilibriumSet[Kind], likely_unique: Bools) -> None:
        if self._settings.search and not known.proven.all() and (listed := self._model.with_listed_paths) is not None:
            known.extend(self._found_with_listed_paths(listed, known, likely_unique))
        known.join_continua()

    def _found_with_listed_paths(self, model: Model, known: EquilibriumSet[Kind], likely_unique: Bools) -> Equilibria:
        """Paths are generated although they are few, so the search by Newton's method can be had all the same."""
        assert isinstance(model, ListedModel)
        backend, problem, own = listed_backend(model), model.problem(known.problem.parameters), known.equilibria
        flows = known.problem.link_flows(own.state).transpose(2, 0, 1)
        states = Equilibria(own.point, *backend.state_with(problem.take(own.point), flows, own.gap))
        listed = EquilibriumSet(backend, problem, states.take(np.flatnonzero(states.gap < 1e-9)))
        listed.at_most_one = known.at_most_one
        ListedUniquenessCheck(model, replace(self._settings, prove=False), self._orders)._complete(
            listed, likely_unique
        )
        found = listed.equilibria
        flows = problem.link_flows(found.state).transpose(2, 0, 1)
        return Equilibria(found.point, *known.backend.state_with(known.problem.take(found.point), flows, found.gap))


class ListedUniquenessCheck(UniquenessCheck[ListedProblem]):
    """Listed paths also allow proofs face by face, and a search by Newton's method."""

    _model: ListedModel

    def __init__(
        self, model: ListedModel, settings: AnalysisSettings, orders: Orders, ranges: Ranges | None = None
    ) -> None:
        super().__init__(model, settings, orders, ranges)
        self.certifies, self.proves = self.certifies and (settings.prove or model.is_extended), settings.prove
        self._enclosed = enclosable(model)
        self._is_affine = self._enclosed is not None and self._enclosed.costs.affine
        counts = settings.prove or (settings.search and settings.exact and self._is_affine)
        faces = face_count(model.routes) if counts and self._enclosed else 0
        shares_boxes = self._enclosed is not None and suits(model.routes, self._enclosed.costs)
        most = settings.proof_budget * (3 if shares_boxes else 1) if settings.prove else MOST_FACES
        self._faces = int(faces) if faces <= most else 0

    @property
    def effort(self) -> float:
        model, settings, boxes = self._model, self._settings, float(self._faces)
        classes, dimensions = len(model.classes), model.free_dimensions
        if settings.prove and self._enclosed and not self._is_affine:
            boxes += (1 + settings.monotonicity * classes) * min(4.0 ** min(dimensions, 20), settings.proof_budget)
        return super().effort + boxes * (3 + 0.05 * model.costs.link_count * (classes + dimensions) ** 2 / classes)

    def _prove_margins(self, problem: ListedProblem, monotonicity: Monotonicity) -> None:
        if self._enclosed and (self.proves or self._is_affine):
            links, margins = self._model.costs.link_count, monotonicity.levels.values()
            for margin in margins:  # with room for any excess-demand links
                margin.witness = np.pad(margin.witness, ((0, 0), (0, self._enclosed.costs.link_count - links), (0, 0)))
            settle_verdicts(FeasibleSet(self._for_proofs(problem)), monotonicity, self._settings.proof_budget)
            for margin in margins:
                margin.witness = margin.witness[:, :links]

    def _for_proofs(self, problem: ListedProblem) -> ListedProblem:
        assert self._enclosed
        if self._enclosed is self._model:
            return problem
        return ListedProblem.build(self._enclosed, problem.routes, problem.parameters)

    def _complete(self, known: EquilibriumSet[ListedProblem], likely_unique: Bools) -> None:
        matching = self._enclose(known) if self._faces else None
        if self._settings.search:
            if matching is not None:
                matching = matching.against(known.equilibria)
                known.enumerated = matching.complete
            search(known, likely_unique)
        known.join_continua()
        if matching is not None:
            matching = matching.against(known.equilibria)
            known.enumerated, known.columns["flow_radius"] = matching.complete, matching.radius

    def _enclose(self, known: EquilibriumSet[ListedProblem]) -> Matching:
        problem, budget = self._for_proofs(known.problem), self._settings.proof_budget
        if self.proves:
            roots = enclose_equilibria(FeasibleSet(problem), np.ones(problem.cases, dtype=bool), budget)
        else:  # a box a face, unless it is singular
            wanted = ~known.proven
            roots = enclose_equilibria(FeasibleSet(problem), wanted, 2 * self._faces + 16)
            continua = certify(self._model, problem.parameters, wanted & ~roots.exhaustive, budget)
            known.at_most_one = known.at_most_one | continua.holds
        matching = Matching(problem, roots, known.equilibria)
        known.extend(matching.missing())
        return matching
