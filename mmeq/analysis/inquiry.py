"""What is asked of a batch of points once the starts have been run: margins, proofs, and equilibria still missing."""

from functools import cached_property
from typing import cast

import numpy as np

from mmeq.analysis.algebra import Equilibria, Order
from mmeq.analysis.census import Census
from mmeq.analysis.listed.search import Search
from mmeq.analysis.monotonicity import Monotonicity
from mmeq.analysis.proofs.certificate import certify
from mmeq.analysis.proofs.count import enclose_equilibria
from mmeq.analysis.proofs.matching import Matching
from mmeq.analysis.proofs.regions import MOST_FACES, FeasibleSet, face_count
from mmeq.analysis.proofs.verdicts import settle_verdicts
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model.arrays import Bools
from mmeq.model.listed.problem import ListedProblem, routes_of
from mmeq.model.model import Model
from mmeq.model.starts import free_dimensions

_SEARCH_ROUNDS = 6


def certifies(model: Model, settings: AnalysisSettings) -> bool:
    return settings.monotonicity and not model.costs.couplings and (model.paths is None or settings.prove)


def faces_to_count(model: Model, settings: AnalysisSettings) -> int:
    """The number of faces on which equilibria will be enclosed; 0 if they will not be."""
    exact = settings.search and settings.exact and model.costs.affine
    if model.paths is None or not (settings.prove or exact):
        return 0
    faces = face_count(routes_of(model.paths))
    return int(faces) if faces <= (settings.proof_budget if settings.prove else MOST_FACES) else 0


def proof_effort(model: Model, settings: AnalysisSettings) -> float:
    """Rough microseconds a point."""
    classes, links, dimensions = len(model.classes), model.costs.link_count, free_dimensions(model)
    effort = certifies(model, settings) * links * classes**3 * 4.0
    boxes = float(faces_to_count(model, settings))
    if settings.prove and model.paths is not None and not model.costs.affine:
        statements = 1 + settings.monotonicity * classes
        boxes += statements * min(4.0 ** min(dimensions, 20), settings.proof_budget)
    return effort + boxes * (3 + 0.05 * links * (classes + dimensions) ** 2 / classes)


class Inquiry:
    """Completes a census. `results` gets the variables of the points, and `columns` those of the equilibria."""

    def __init__(self, census: Census, settings: AnalysisSettings, orders: tuple[Order, ...]) -> None:
        self._census, self._settings, self._orders = census, settings, orders
        self._problem = cast(ListedProblem, census.problem)  # as such only where paths are listed
        self._model = census.problem.model
        self._at_most_one = np.zeros(census.problem.lanes, dtype=bool)  # proven; a continuum counts once
        self._matching: Matching | None = None
        self.results: dict[str, np.ndarray] = {}
        self.columns: dict[str, np.ndarray] = {}

    def run(self) -> None:
        census, settings = self._census, self._settings
        monotonicity = self._margins() if settings.monotonicity else None
        likely_unique = self._at_most_one if monotonicity is None else monotonicity.unique(proven=False)
        if faces := faces_to_count(self._model, settings):
            self._enclose(faces)
        if settings.search and self._model.paths is not None:
            self._conclude()
            self._search(likely_unique)
        census.join_continua()
        self._conclude()
        if monotonicity is not None:
            monotonicity.revisit(census.algebra, census.problem, likely_unique & (census.counts > 1), census.equilibria)
            monotonicity.confront(census.problem, census.equilibria)
            self.results |= monotonicity.variables()

    @cached_property
    def _feasible(self) -> FeasibleSet:
        return FeasibleSet(self._problem)

    def _add(self, *parts: Equilibria) -> None:
        if any(part.point.size for part in parts):
            self._census.add(Equilibria.pooled(list(parts))[0])

    def _conclude(self) -> None:
        """The proofs say how many equilibria there are. The count is proven where the census agrees."""
        census = self._census
        census.proven = self._at_most_one & (census.counts == 1)
        if self._matching is not None:
            self._matching = self._matching.against(census.equilibria)
            census.proven |= self._matching.complete
            self.columns["flow_radius"] = self._matching.radius

    def _margins(self) -> Monotonicity:
        census, settings, model = self._census, self._settings, self._model
        monotonicity = Monotonicity.measure(census.algebra, census.problem, self._orders, census.equilibria)
        if certifies(model, settings):
            certificate = certify(
                model, census.problem.parameters, np.ones_like(self._at_most_one), settings.proof_budget
            )
            monotonicity.accept_certificate(certificate.holds, certificate.unweighted)
            self.results |= {"class_weight": certificate.weights.T, "link_margin": certificate.link_margin.T}
        if model.paths is not None and (settings.prove or model.costs.affine):
            settle_verdicts(self._feasible, monotonicity, settings.proof_budget)
        self._at_most_one = monotonicity.unique(proven=True)
        return monotonicity

    def _enclose(self, faces: int) -> None:
        census, settings = self._census, self._settings
        if settings.prove:
            roots = enclose_equilibria(self._feasible, np.ones_like(self._at_most_one), settings.proof_budget)
        else:
            wanted = ~self._at_most_one | (census.counts != 1)
            roots = enclose_equilibria(self._feasible, wanted, 2 * faces + 16)  # a box a face, unless it is singular
            continua = certify(
                self._model, census.problem.parameters, wanted & ~roots.exhaustive, settings.proof_budget
            )
            self._at_most_one = self._at_most_one | continua.holds
        self._matching = Matching(self._problem, roots, census.equilibria)
        self._add(self._matching.missing())

    def _search(self, likely_unique: Bools) -> None:
        """A glance where one equilibrium is expected; elsewhere, rounds that go on for as long as they find more."""
        census = self._census
        (points,) = np.nonzero(~census.proven)
        search, expected = Search(self._problem, census.equilibria), likely_unique[points]
        seeds = min(16 * free_dimensions(self._model), 128)
        self._add(search.from_design(points[expected], 4), search.from_design(points[~expected], seeds))
        fresh = ~likely_unique | (census.counts != 1) | census.incomplete
        for _ in range(_SEARCH_ROUNDS):
            if not (fresh := fresh & ~census.proven).any():
                break
            before, search = census.counts, Search(self._problem, census.equilibria)
            self._add(search.from_neighbours(points), search.around_known(np.flatnonzero(fresh), 6))
            if (many := fresh & (census.counts > 3)).any():
                search = Search(self._problem, census.equilibria)
                self._add(search.from_parallelograms(np.flatnonzero(many), 512))
            search = Search(self._problem, census.equilibria)
            stuck = fresh & census.incomplete & (census.counts == before)
            self._add(search.from_design(np.flatnonzero(stuck), 256, deflated=True))
            fresh = census.counts > before
