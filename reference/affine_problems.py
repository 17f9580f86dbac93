"""Random affine problems, and a brute force over sets of used paths that shares nothing with the program."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import linprog

from reference.models import build

# Links as (tail, head), and the paths of each OD pair as lists of links.
NETWORKS = {
    "two links": ([(1, 2)] * 2, {(1, 2): [[0], [1]]}),
    "three links": ([(1, 2)] * 3, {(1, 2): [[0], [1], [2]]}),
    "four links": ([(1, 2)] * 4, {(1, 2): [[0], [1], [2], [3]]}),
    "braess": ([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)], {(1, 4): [[0, 3], [1, 4], [0, 2, 4]]}),
    "in series": ([(1, 2), (1, 2), (2, 3), (2, 3)], {(1, 3): [[0, 2], [0, 3], [1, 2], [1, 3]]}),
    "two origins": ([(1, 2), (2, 3), (2, 3)], {(1, 3): [[0, 1], [0, 2]], (2, 3): [[1], [2]]}),
}


@dataclass
class AffineProblems:
    """Every coefficient and demand is a swept parameter. Link 1's flow also slows the last link."""

    network: str
    classes: int
    count: int
    cross: float = 2.5  # the greatest slope in another class's flow; those in a class's own are about 1
    form: str = "{}"  # a function of each cost

    def __post_init__(self):
        self.links, self.paths = NETWORKS[self.network]
        random = np.random.default_rng([len(self.network), self.classes, len(self.links)])
        classes, links = self.classes, len(self.links)
        self.slopes = random.uniform(0, self.cross, (classes, classes, links, self.count))
        self.slopes[range(classes), range(classes)] = random.uniform(0.3, 1.5, (classes, links, self.count))
        self.constants = random.uniform(1, 7, (classes, links, self.count))
        self.spill = random.uniform(0, 0.5, (classes, self.count))
        self.demand = random.uniform(1, 8, (classes, len(self.paths), self.count))

    @property
    def parameters(self):
        return np.vstack([table.reshape(-1, self.count) for table in self._tables.values()])

    @property
    def _tables(self):
        return {"a": self.slopes, "b": self.constants, "s": self.spill, "d": self.demand}

    @cached_property
    def model(self):
        def cost(k, link):
            terms = [f"a{k}{j}{link} * x{j}" for j in range(self.classes)] + [f"b{k}{link}"]
            terms += [f's{k} * x{k}["1"]'] * (link == len(self.links) - 1)
            return self.form.format(" + ".join(terms))

        names = [
            name + "".join(map(str, at)) for name, table in self._tables.items() for at in np.ndindex(table.shape[:-1])
        ]
        classes = {
            f"x{k}": (
                {pair: f"d{k}{w}" for w, pair in enumerate(self.paths)},
                [cost(k, link) for link in range(len(self.links))],
            )
            for k in range(self.classes)
        }
        return build(self.links, classes, swept=tuple(names))

    def jacobian(self):
        """(problem, class and link, class and link)."""
        links = len(self.links)
        matrix = np.einsum("kjlp,lm->pkljm", self.slopes, np.eye(links)).copy()
        for k in range(self.classes):
            matrix[:, k, -1, k, 0] += self.spill[k]
        return matrix.reshape(self.count, self.classes * links, -1)

    def incidences(self):
        """For all classes together: (class and link, path) and (class and pair, path)."""
        paths = [(w, path) for w, own in enumerate(self.paths.values()) for path in own]
        on_link = np.array([[link in path for _, path in paths] for link in range(len(self.links))])
        of_pair = np.array([[w == pair for pair, _ in paths] for w in range(len(self.paths))])
        return np.kron(np.eye(self.classes), on_link), np.kron(np.eye(self.classes), of_pair)

    def equilibria(self):
        """Per problem, the distinct link flows. Each equilibrium has path flows on some independent set of paths."""
        on_link, of_pair = self.incidences()
        slopes = on_link.T @ self.jacobian() @ on_link
        constants, demand = self.constants.reshape(-1, self.count).T @ on_link, self.demand.reshape(-1, self.count).T
        found = [[] for _ in range(self.count)]
        for used in supports(of_pair):
            if np.linalg.matrix_rank(np.vstack([on_link, of_pair])[:, used]) < len(used):
                continue
            size = len(used)
            system = np.zeros((self.count, size + len(of_pair), size + len(of_pair)))
            system[:, :size, :size] = slopes[:, used][:, :, used]
            system[:, :size, size:], system[:, size:, :size] = -of_pair[:, used].T, of_pair[:, used]
            solution = np.linalg.solve(system, np.hstack([-constants[:, used], demand])[..., None])[..., 0]
            flows, least = solution[:, :size], solution[:, size:]
            excess = np.einsum("pij,pj->pi", slopes[:, :, used], flows) + constants - least @ of_pair
            for problem in np.flatnonzero((flows.min(axis=1) > -1e-9) & (excess.min(axis=1) > -1e-9)):
                link_flows = (on_link[:, used] @ flows[problem]).reshape(self.classes, -1)
                if not any(np.abs(link_flows - other).max() < 1e-7 for other in found[problem]):
                    found[problem].append(link_flows)
        return found


def supports(of_pair):
    """Every way to use at least one path of each pair."""
    members = [np.flatnonzero(row) for row in of_pair]
    choices = [[some for size in range(len(own)) for some in combinations(own, size + 1)] for own in members]
    return ([path for some in choice for path in some] for choice in product(*choices))


def outer_margins(problems, number, inner):
    """With two classes, for each set of paths that the inner one may use: the outer margin, and the room there is.

    The room is the most that the used paths' flows and the others' excess costs can all be, if positive.
    """
    on_link, of_pair = problems.incidences()
    jacobian, demand = problems.jacobian()[number], problems.demand[..., number].ravel()
    slopes, constants = on_link.T @ jacobian @ on_link, problems.constants[..., number].ravel() @ on_link
    inner_pairs, outer_pairs = np.split(of_pair, 2)[:: -1 if inner else 1]
    own = np.flatnonzero(inner_pairs.any(axis=0))

    def directions(paths):
        return orth(on_link[:, paths] @ null_space(of_pair[:, paths]), rcond=1e-9)

    outer = directions(np.flatnonzero(outer_pairs.any(axis=0)))
    for used in supports(inner_pairs):
        face = directions(used)
        response = face @ np.linalg.solve(face.T @ jacobian @ face, face.T @ jacobian)
        reduced = outer.T @ jacobian @ (outer - response @ outer)

        def room(used=used):
            # The unknowns are the path flows, the inner pairs' least costs, and the room.
            paths, pairs, unused = len(slopes), len(inner_pairs), np.setdiff1d(own, used)
            excess = np.hstack([slopes, -inner_pairs.T, np.zeros((paths, 1))])
            flow, spare = np.eye(paths, paths + pairs + 1), np.eye(paths + pairs + 1)[-1]
            answer = linprog(
                -spare,
                np.vstack([spare - flow[used], spare - excess[unused]]),
                np.concatenate([np.zeros(len(used)), constants[unused]]),
                np.vstack([of_pair @ flow, excess[used], flow[unused]]),
                np.concatenate([demand, -constants[used], np.zeros(unused.size)]),
                [(0, None)] * paths + [(None, None)] * (pairs + 1),
            )
            return -answer.fun if answer.success else -np.inf

        yield np.linalg.eigvalsh(reduced + reduced.T)[0] / 2, room
