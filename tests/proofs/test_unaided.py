"""The provers alone, on random congested networks, against what the solvers and the sampler find.

In a analyser a proof is tried only where no counterexample is known, which would hide its mistakes.
"""

import numpy as np
import pytest

from mmeq.analysis.equilibria import Equilibria, Margin
from mmeq.analysis.listed.margins import least_margin
from mmeq.analysis.proofs.count import enclose_equilibria
from mmeq.analysis.proofs.levels import settle_level
from mmeq.analysis.proofs.regions import FeasibleSet
from reference.affine_problems import AffineProblems
from reference.analysing import analyse

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
CASES = [("two links", 3), ("three links", 2), ("braess", 2), ("in series", 2), ("two origins", 2)]


def congested(network, classes, cross, count=12):
    return AffineProblems(network, classes, count, cross, form="1 + (({}) / 8)^2.5")


@pytest.mark.parametrize(("network", "classes"), CASES)
def test_whatever_the_solvers_find_is_enclosed(network, classes):
    problems = congested(network, classes, cross=2.5)
    found = analyse(problems.model, problems.parameters, starts=8, monotonicity=False, max_equilibria=32)
    feasible = FeasibleSet(problems.model.problem(problems.parameters))
    roots = enclose_equilibria(feasible, np.ones(problems.count, dtype=bool), 20_000)
    assert roots.exhaustive.all() and roots.certain.all() and found["n_equilibria"].max() > 1
    for point, count in enumerate(found["n_equilibria"]):
        enclosed = roots.flows.middle[..., roots.point == point]
        assert (np.abs(found["flow"][point, :count, ..., None] - enclosed).max(axis=(1, 2)).min(axis=1) < 1e-8).all()


@pytest.mark.parametrize(("network", "classes"), CASES)
@pytest.mark.parametrize("nested", [False, True])
def test_no_level_is_proven_that_a_sample_refutes(network, classes, nested):
    problems = congested(network, classes, cross=1.3 if nested else 0.9)
    problem, none = problems.model.problem(problems.parameters), np.zeros(0, dtype=int)
    level = (frozenset(range(1, classes)), (0,)) if nested else (frozenset(), problem.classes)
    sampled = least_margin(problem, level, Equilibria(none, np.zeros((problem.rows[-1].stop, 0)), none))
    margin = Margin(np.ones(problems.count), np.zeros_like(sampled.witness), np.zeros(problems.count, dtype=bool))
    settle_level(FeasibleSet(problem), level, margin, np.ones(problems.count, dtype=bool), 4000)
    assert not (margin.proven & (sampled.value < 0)).any()
    assert margin.proven.any() and (margin.value < 0).any()
