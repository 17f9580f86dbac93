"""Widens the ranges from what the starts met to what all equilibria give, and says how sure each is."""

import numpy as np

from mmeq.analysis.codes import RangeEvidence
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.equilibrium_set import EquilibriumSet
from mmeq.analysis.proofs.certificate import certify
from mmeq.analysis.ranges.continuum import Continuum
from mmeq.analysis.ranges.objectives import Objectives
from mmeq.analysis.ranges.programmes import ends_on
from mmeq.analysis.ranges.search import GAP, RangeSearch
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model import Arrays, Bools, Floats, Ints, Model

_ENDS_AT_ONCE = 512


def find_ranges(
    model: Model, settings: AnalysisSettings, seed: int, known: EquilibriumSet, class_weights: Floats | None
) -> Arrays:
    """Adds to the known equilibria and their ranges. The weights, (point, class), are the certificate's, if it ran."""
    return _Finder(model, settings, seed, known).run(class_weights)


class _Finder:
    def __init__(self, model: Model, settings: AnalysisSettings, seed: int, known: EquilibriumSet) -> None:
        self._model, self._settings, self._seed, self._known = model, settings, seed, known
        self._objectives = Objectives(model, settings.flow_ranges)

    def run(self, class_weights: Floats | None) -> Arrays:
        known, count = self._known, self._objectives.count
        isolated = known.classification.isolated
        on_continuum = known.per_point(~isolated) > 0
        wanted = (known.counts == 1) & (on_continuum | ~known.proven)
        if class_weights is None:
            boxes = self._settings.proof_budget // (1 if self._settings.prove else 20)  # a failure uses them all
            certificate = certify(self._model, known.problem.parameters, wanted, boxes)
            class_weights = certificate.weights.T
        is_certified = wanted & ~np.isnan(class_weights[:, 0])
        known.at_most_one = known.at_most_one | is_certified
        is_covered = known.proven & ~on_continuum  # there is nothing that a push could find
        is_exact, members = np.repeat(is_covered[:, None], count, axis=1), [known.equilibria]
        for number in np.flatnonzero(~isolated):
            own = known.equilibria.take(np.array([number]))
            point, continuum = own.point[0], Continuum(known.problem.take(own.point), own.state)
            ends, is_least, all_passed = self._ends_on(continuum, point, np.arange(count))
            if is_certified[point] and continuum.holds_all_equilibria(class_weights[point]):
                is_exact[point], is_covered[point] = is_least, all_passed
            members.append(ends)
        points = np.flatnonzero((known.counts > 0) & ~is_covered)
        if self._settings.search and points.size and count:
            self._search(points, Equilibria.pooled(members)[0], on_continuum[points])
        return self._evidence(is_exact, is_covered)

    def _ends_on(self, continuum: Continuum, point: int, wanted: Ints) -> tuple[Equilibria, Bools, bool]:
        """Those for measures that pass the gap; per objective, whether it is exact; and whether all passed."""
        known, kept, is_least, passed = self._known, [], [], []
        for some in np.array_split(wanted, wanted.size // _ENDS_AT_ONCE + 1):
            states, least = ends_on(continuum, self._objectives, some)
            _, first, inverse = np.unique(np.cos(np.arange(len(states))) @ states, True, True)
            problem = known.problem.take(np.full(first.size, point))
            gap = problem.evaluate(states[:, first], problem.classes).gap[inverse] if some.size else np.zeros(0)
            ends, good = Equilibria(np.full(some.size, point), states, gap), gap <= GAP
            known.ranges.include(ends.take(first[good[first]]))
            kept.append(ends.take(np.flatnonzero(good & (some < self._objectives.of_measures.size))))
            is_least.append(least & good)
            passed.append(good.all())
        return Equilibria.pooled(kept)[0], np.concatenate(is_least), all(passed) and continuum.is_solved

    def _search(self, points: Ints, members: Equilibria, on_continuum: Bools) -> None:
        known, objectives = self._known, self._objectives
        members = members.take(np.flatnonzero(np.isin(members.point, points)))
        members.point = np.searchsorted(points, members.point)
        search = RangeSearch(known.backend, known.problem.take(points), objectives, self._seed)
        found, holder = search.run(members, on_continuum)
        # Former records on a continuum are mostly further members of it, and are slow to tell from the others.
        is_counted = ~on_continuum[found.point] | np.isin(np.arange(found.point.size), holder)
        is_new = np.arange(found.point.size) >= members.point.size
        found.point = points[found.point]
        known.ranges.include(Equilibria.pooled([found])[0])
        known.extend(found.take(np.flatnonzero(is_new & is_counted)))
        for number in np.unique(holder[on_continuum]):
            if is_new[number]:
                own = found.take(np.array([number]))
                held = np.flatnonzero(holder[np.searchsorted(points, own.point[0])] == number)
                self._ends_on(Continuum(known.problem.take(own.point), own.state), own.point[0], held)

    def _evidence(self, is_exact: Bools, is_covered: Bools) -> Arrays:
        known, objectives, model = self._known, self._objectives, self._model
        sought = np.where(is_covered | self._settings.search, RangeEvidence.SEARCHED, RangeEvidence.SAMPLED)
        evidence = np.where(is_exact[:, ::2] & is_exact[:, 1::2], RangeEvidence.EXACT, sought[:, None])
        results, measures = {}, objectives.measures
        if model.measures is not None:  # one that depends on no flow is the same at every equilibrium
            results["range_evidence"] = np.full((len(evidence), len(model.measures.names)), RangeEvidence.EXACT)
            results["range_evidence"][:, measures] = evidence[:, : measures.size]
        if links := list(self._settings.flow_ranges):
            by_link = np.full((len(evidence), model.costs.link_count), RangeEvidence.SAMPLED)
            by_link[:, links] = RangeEvidence.EXACT
            np.minimum.at(by_link.T, objectives.link, evidence[:, measures.size :].T)
            by_link[known.proven & (known.per_point(~known.classification.isolated) == 0)] = RangeEvidence.EXACT
            results["flow_range_evidence"] = by_link
        return {name: np.where(known.counts[:, None] > 0, own, RangeEvidence.NOT_RUN) for name, own in results.items()}
