"""Seeded problems with BPR costs on parallel links."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from reference.models import parallel


@dataclass
class ParallelBPR:
    """Every number is a swept parameter. Classes differ in weights and free-flow times, unless they share these."""

    count: int
    classes: int = 3
    links: int = 4
    seed: int = 0
    same_times: bool = False
    same_weights: bool = False

    def __post_init__(self):
        random, classes, links = np.random.default_rng(self.seed), self.classes, self.links
        self.weights = random.uniform(0.5, 3, (self.count, classes, classes))
        if self.same_weights:
            self.weights[:] = self.weights[:, :1]
        self.times = random.uniform(3, 10, (self.count, 1 if self.same_times else classes, links))
        self.times = np.broadcast_to(self.times, (self.count, classes, links))
        self.capacity = random.uniform(800, 2000, (self.count, links))
        # From nearly free flow to twice the capacity.
        level = random.uniform(0.3, 2, (self.count, 1)) * self.capacity.sum(axis=1, keepdims=True) / 1.75
        self.demand = level * random.dirichlet(np.full(classes, 3.0), self.count)

    @property
    def _tables(self):
        return {"w": self.weights, "t": self.times, "c": self.capacity, "d": self.demand}

    @property
    def parameters(self):
        return np.hstack([table.reshape(self.count, -1) for table in self._tables.values()]).T

    @cached_property
    def model(self):
        def cost(k, link):
            load = " + ".join(f"w{k}{j} * x{j}" for j in range(self.classes))
            return f"t{k}{link} * (1 + 0.15 * (({load}) / c{link})^4)"

        names = [
            name + "".join(map(str, at)) for name, table in self._tables.items() for at in np.ndindex(table.shape[1:])
        ]
        classes = {f"x{k}": (f"d{k}", [cost(k, link) for link in range(self.links)]) for k in range(self.classes)}
        return parallel(self.links, classes, swept=tuple(names))

    def equilibria(self, number, starts=6):
        """By Newton's method from random starts on every choice of used links. It shares nothing with the program."""
        weights, times, capacity, demand = (table[number] for table in self._tables.values())
        classes, links, size = self.classes, self.links, self.classes * self.links
        subsets = [own for own in product((False, True), repeat=links) if any(own)]
        used = np.repeat(list(product(subsets, repeat=classes)), starts, axis=0)
        shares = np.random.default_rng(0).exponential(size=used.shape) * used
        flows, least = shares / shares.sum(axis=2, keepdims=True) * demand[:, None], np.zeros(used.shape[:2])
        of_class, on = np.kron(np.eye(classes), np.ones(links)), used.reshape(-1, size, 1)
        for _ in range(30):
            ratio = weights @ flows / capacity
            excess = times * (1 + 0.15 * ratio**4) - least[..., None]
            slopes = np.einsum("nkl,kj,lm->nkljm", 0.6 * times * ratio**3 / capacity, weights, np.eye(links))
            system = np.zeros((len(used), size + classes, size + classes))
            system[:, :size, :size] = np.where(on, slopes.reshape(-1, size, size), 0) + np.eye(size) * (~on + 1e-14)
            system[:, :size, size:], system[:, size:, :size] = -of_class.T * on, of_class
            sides = np.hstack([-(excess * used).reshape(-1, size), demand - flows.sum(axis=2)])
            step = np.linalg.solve(system, sides[..., None])[..., 0]
            step /= np.maximum(np.abs(step[:, :size]).max(axis=1, keepdims=True) / (0.3 * demand.max()), 1)
            flows, least = flows + step[:, :size].reshape(flows.shape), least + step[:, size:]
        found = []
        for own in flows[((flows > -1e-7) & (excess > -1e-9) & (~used | (excess < 1e-9))).all(axis=(1, 2))]:
            if not any(np.abs(own - other).max() < 1e-3 for other in found):
                found.append(own)
        return found
