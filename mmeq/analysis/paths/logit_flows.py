"""The path flows of a class with logit routing. They are unique, and its paths are listed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmeq.model import Bools, Floats, Ints, Network
from mmeq.model.listed.choices import ChoiceProblem


@dataclass(frozen=True, eq=False)
class LogitFlows:
    """It offers what `PathFlows` does."""

    network: Network
    incidence: Floats  # (link, path), of the paths that have a share
    pair: Ints  # per path, a position in `trips`
    shares: Floats
    trips: Floats
    origins: Ints

    @classmethod
    def of(cls, problem: ChoiceProblem, k: int, pairs: Ints, trips: Floats, costs: Floats) -> "LogitFlows":
        """In a problem of one case, for the ascending `pairs` that have `trips`, at the class's link costs."""
        model, shares = problem.model, problem.logit_shares(k, costs[:, None])[:, 0]
        paths = model.paths[k]
        kept = np.isin(paths.pair, pairs) & (shares > 0)
        pair = np.searchsorted(pairs, paths.pair[kept])
        return cls(model.network, paths.incidence[:, kept], pair, shares[kept], trips, model.classes[k].origins[pairs])

    def means(self, values: Floats) -> Floats:
        is_used, sums = self.incidence.any(axis=1), np.zeros((self.trips.size, values.shape[1]))
        np.add.at(sums, self.pair, self.shares[:, None] * (self.incidence[is_used].T @ values[is_used]))
        return sums

    def shares_using(self, chosen: Bools) -> Floats:
        return np.bincount(self.pair, self.shares * self.incidence[chosen].any(axis=0), self.trips.size).astype(float)

    def listed(self, ids: Sequence[str], costs: Floats) -> tuple[Ints, list[tuple[str, ...]], Floats, Floats]:
        flows = self.shares * self.trips[self.pair]
        order = np.lexsort((-flows, self.pair))
        links = [tuple(ids[link] for link in self._in_order(path)) for path in order]
        return self.pair[order], links, flows[order], (costs @ self.incidence)[order]

    def _in_order(self, path: int) -> list[int]:
        leaving = {self.network.tail[link]: link for link in np.flatnonzero(self.incidence[:, path]).tolist()}
        links, node = [], self.origins[self.pair[path]]
        while node in leaving:
            links.append(leaving[node])
            node = self.network.head[links[-1]]
        return links
