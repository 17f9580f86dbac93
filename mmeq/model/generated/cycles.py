"""Directions in which a class's link flows can move: differences between two paths of one OD pair."""

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.generated.cycle_steps import cycle_steps
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.ties import outward_links, tied_links
from mmeq.model.tied_paths import TiedPaths


def cycles(star: ForwardStar, demand: Floats, costs: Floats, slack: float) -> csr_array:
    """(cycle, link), with entries 1 and -1. They span the moves among the paths that tie with the cheapest.

    A link ties if it arrives at most `slack` later than the cheapest path does. Only OD pairs with demand count.
    """
    found, is_tangled = _cycles_among(star, star.origins, *tied_links(star, demand, costs, slack))
    if not is_tangled.any():
        return found
    from mmeq.model.generated.tied_paths import tied_paths  # slow to import

    demand = demand * np.repeat(is_tangled, np.diff(star.first_pair))
    return distinct([found, _cycles_of(tied_paths(star, demand, costs, 0.0, slack))])


def outward_cycles(star: ForwardStar, demand: Floats, costs: Floats, numbers: Ints) -> csr_array:
    """The moves among paths that lead ever further from some of `star.origins`, each with its own row of `costs`."""
    links = [outward_links(star, demand, own, number) for own, number in zip(costs, numbers.tolist(), strict=True)]
    counts = np.array([own.size for own in links])
    return _cycles_among(star, star.origins[numbers], counts, np.concatenate(links))[0]


def _cycles_among(star: ForwardStar, origins: Ints, counts: Ints, links: Ints) -> tuple[csr_array, Bools]:
    (steps, is_tangled), size = cycle_steps(star, origins, counts, links), star.tail.size
    ends, steps = np.flatnonzero(steps == 0), steps[steps != 0].astype(np.int64)
    first = np.append(0, ends - np.arange(ends.size))
    return distinct([csr_array((1.0 * np.sign(steps), abs(steps) - 1, first), shape=(ends.size, size))]), is_tangled


def distinct(parts: list[csr_array]) -> csr_array:
    """The cycles of all parts, without repeats in either direction."""
    joined = csr_array(vstack(parts)) if len(parts) > 1 else parts[0]
    keys = np.random.default_rng(0).integers(2**40, size=joined.shape[1]).astype(float)  # their sums are exact
    return joined[np.sort(np.unique(np.abs(joined @ keys), return_index=True)[1])]


def _cycles_of(tied: TiedPaths) -> csr_array:
    """As `cycles`: each node keeps one way in, and every other way in closes a cycle with those."""
    from scipy.sparse.linalg import splu

    balance = csc_array(tied.balance)
    if not balance.shape[0]:
        return csr_array((0, tied.fixed.size))
    tree = np.asarray(csr_array(balance > 0).argmax(axis=1)).ravel()
    others = np.setdiff1d(np.arange(balance.shape[1]), tree)
    factors, moves = splu(balance[:, tree]), []
    for some in np.array_split(others, others.size // 256 + 1):
        ways = csc_array(factors.solve(balance[:, some].toarray()).round())
        moves.append(csr_array((tied.links[:, some] - tied.links[:, tree] @ ways).T))
    found = distinct(moves)
    found.eliminate_zeros()
    return found[np.diff(found.indptr) > 0]
