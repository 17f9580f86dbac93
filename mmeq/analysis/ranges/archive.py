"""The equilibria that a search keeps in order to go on from them, and the best one for each objective."""

import numpy as np

from mmeq.analysis.distance import link_shares
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.ranges.objectives import Objectives
from mmeq.model import Bools, Floats, Flows, Ints, Problem

_ALIKE = 2e-4  # of a class's demand, on every link
_DIFFERENT = 5e-3  # likewise
_RIDGE = 0.03
_LEADERS = 8


class Archive:
    """Each point has `size` places. Members are only roughly solved; the records have passed the gap."""

    def __init__(self, problem: Problem, objectives: Objectives, size: int) -> None:
        self._problem, self._objectives = problem, objectives
        points, rows, links = problem.cases, problem.rows[-1].stop, problem.model.costs.link_count
        self._state = np.zeros((points, size, rows))
        self._shares = np.zeros((points, size, problem.model.costs.class_count * links), dtype=np.float32)
        self._values = np.full((points, size, objectives.count), np.inf)
        self._chosen = np.zeros(self._values.shape, dtype=np.int16)
        self._paths: dict[tuple[int, int], object] = {}
        self.records = np.full((points, objectives.count), np.inf)
        self.holder = np.zeros(self.records.shape, dtype=int)  # of each record: its position in `verified`
        self._verified: list[Equilibria] = []

    @property
    def verified(self) -> Equilibria:
        """In the order in which they came, and not by point."""
        if len(self._verified) > 1:
            fields = zip(*(vars(part).values() for part in self._verified), strict=True)
            self._verified = [Equilibria(*(np.concatenate(arrays, axis=-1) for arrays in fields))]
        return self._verified[0]

    @property
    def widths(self) -> Floats:
        """(point, objective): of the range so far."""
        return np.repeat(-(self.records[:, ::2] + self.records[:, 1::2]), 2, axis=1)

    def leaders(self, point: Ints, objective: Ints) -> Floats:
        """The mean of the best few members. It goes on falling for as long as good equilibria are new."""
        best = np.sort(self._values[point, :, objective], axis=1)[:, :_LEADERS]
        return np.where(best < np.inf, best, -self.records[point, objective ^ 1, None]).mean(axis=1)

    def beats_a_record(self, point: Ints, values: Floats) -> Bools:
        margin = 1e-5 * self.widths[point] + 1e-10 * np.abs(self.records[point])
        return np.any(self.records[point] - margin > values.T, axis=1)

    def set_records(self, found: Equilibria, values: Floats) -> None:
        first = sum(part.point.size for part in self._verified)
        self._verified.append(found)
        np.fmin.at(self.records, found.point, values.T)
        case, objective = np.nonzero(self.records[found.point] >= values.T)
        self.holder[found.point[case], objective] = first + case

    def add(self, point: Ints, flows: Flows, values: Floats) -> None:
        """One for each of some points. It takes the place of its like or else of the member that ranks last."""
        shares = self._shares_of(point, flows)
        apart = np.abs(self._shares[point] - shares[:, None]).max(axis=2)
        is_new = apart.min(axis=1) > _ALIKE
        behind = (self._values[point] - self.records[point, None]) / (self.widths[point, None] + 1e-300)
        place = np.where(is_new, np.nan_to_num(behind.min(axis=2), nan=0).argmax(axis=1), apart.argmin(axis=1))
        self._state[point, place], self._shares[point, place] = flows.state.T, shares
        self._values[point, place] = np.where(np.isfinite(values.T), values.T, np.inf)
        self._chosen[point[is_new], place[is_new]] = 0
        self._paths.update(zip(zip(point.tolist(), place.tolist(), strict=True), flows.paths or (), strict=False))

    def choose(self, point: Ints, objective: Ints, fatigue: float) -> Flows:
        """The member to go on from: the best, but each use sets it back by `fatigue` times the range."""
        tired = fatigue * self.widths[point, objective][:, None] * self._chosen[point, :, objective]
        place = (self._values[point, :, objective] + tired).argmin(axis=1)
        self._chosen[point, place, objective] += 1
        paths = [self._paths[key] for key in zip(point.tolist(), place.tolist(), strict=True)] if self._paths else None
        return Flows(self._state[point, place].T.copy(), paths)

    def way_to_another(self, point: Ints, objective: Ints, flows: Flows, rank: float) -> Floats:
        """(class, link, case): to a member that differs from these flows. Its `rank` runs from 0, the best, to 1."""
        ways, values = self._shares[point] - self._shares_of(point, flows)[:, None], self._values[point, :, objective]
        is_other = (values < np.inf) & (np.abs(ways).max(axis=2) > _DIFFERENT)
        order, cases = np.argsort(np.where(is_other, values, np.inf), axis=1, kind="stable"), np.arange(point.size)
        place = order[cases, (rank * is_other.sum(axis=1)).astype(int)]
        way = np.where(is_other[cases, place, None], ways[cases, place], 0.0)
        return way.T.astype(float).reshape(self._problem.model.costs.class_count, -1, point.size)

    def trend(self, point: Ints, objective: Ints) -> Floats:
        """(class, link, case): how the objective goes with the flows among the members, by ridge regression."""
        values = self._values[point, :, objective]
        is_kept = (values < np.inf)[..., None]
        table = np.where(is_kept, np.concatenate([self._shares[point], values[..., None]], axis=2), 0.0)
        table = is_kept * (table - table.sum(axis=1, keepdims=True) / is_kept.sum(axis=1, keepdims=True).clip(1))
        shares, values = table[..., :-1], table[..., -1:]
        products = shares @ shares.swapaxes(1, 2)
        ridge = _RIDGE * np.trace(products, axis1=1, axis2=2) / is_kept.sum(axis=(1, 2)).clip(1) + 1e-12
        slopes = shares.swapaxes(1, 2) @ np.linalg.solve(
            products + ridge[:, None, None] * np.eye(len(values[0])), values
        )
        return slopes[..., 0].T.reshape(self._problem.model.costs.class_count, -1, point.size)

    def _shares_of(self, point: Ints, flows: Flows) -> Floats:
        """(case, class and link), as the members are kept."""
        return link_shares(self._problem.take(point), flows.state).reshape(-1, point.size).T.astype(np.float32)
