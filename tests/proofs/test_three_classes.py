"""Nested verdicts for three classes on two links, against a scan of each level's operator in every order."""

from itertools import permutations, product

import numpy as np
import pytest

from reference.affine_problems import AffineProblems
from reference.analysing import analyse, grid


def respond(slopes, constants, demand, flows, inner):
    """`flows` on the first link, with the inner classes at equilibrium: each is on one link, the other, or both."""
    found = np.full(flows.shape, np.nan)
    for places in product((0, 1, None), repeat=len(inner)):
        trial, free = flows.copy(), [k for k, place in zip(inner, places, strict=True) if place is None]
        trial[inner] = (demand[inner] * [place or 0 for place in places])[:, None]
        trial[free] = np.linalg.solve(slopes[np.ix_(free, free)], -(slopes @ trial + constants)[free])
        stepped = np.clip(trial - (slopes @ trial + constants), 0, demand[:, None])
        balanced = (np.abs(stepped - trial)[inner] < 1e-9).all(axis=0)
        found[:, balanced] = trial[:, balanced]
    return found


def every_level_rises(problems, number, order):
    on_link = problems.jacobian()[number].reshape(3, 2, 3, 2)
    difference, demand = on_link[:, 0] - on_link[:, 1], problems.demand[:, 0, number]
    slopes = difference[..., 0] - difference[..., 1]
    constants = (difference[..., 1] @ demand - np.diff(problems.constants[..., number])[:, 0])[:, None]
    for depth in (1, 2):  # the first level rises by construction
        flows = np.zeros((3, 1001 * 9))
        flows[order[2]], flows[order[depth]] = grid(np.linspace(0, 1, 9), np.linspace(0, 1, 1001))
        flows = respond(slopes, constants, demand, flows * demand[:, None], list(order[:depth]))
        if not (np.diff((slopes @ flows)[order[depth]].reshape(9, -1)) > 0).all():
            return False
    return True


@pytest.mark.parametrize(("form", "count"), [("{}", 20), ("abs({})", 8)])
def test_nested_verdicts_are_those_of_a_scan(form, count):
    """With abs the costs are the same, but the proof is that for nonlinear ones."""
    problems = AffineProblems("two links", 3, count, cross=1.6, form=form)
    verdicts = analyse(problems.model, problems.parameters, prove=True)["nested_monotone"]
    rises = [
        [every_level_rises(problems, number, order) for order in permutations(range(3))] for number in range(count)
    ]
    assert (verdicts == np.where(rises, 2, 0)).all() and 0.1 < np.mean(rises) < 0.9
