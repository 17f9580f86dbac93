"""Counts on parallel links whose costs depend on one load each, against brute force and the proof that cuts flows."""

import numpy as np
import pytest

from mmeq.analysis.proofs import parallel_links
from mmeq.analysis.proofs.count import enclose_equilibria
from mmeq.analysis.proofs.loads import has_loads
from mmeq.analysis.proofs.regions import FeasibleSet
from mmeq.study.study import Study, plan_of
from reference.affine_problems import AffineProblems
from reference.analysing import NO_PARAMETERS, agreement, analyse
from reference.models import parallel
from reference.parallel_bpr import ParallelBPR


def roots(model, parameters=NO_PARAMETERS, budget=20_000):
    problem = model.problem(np.array(parameters, dtype=float))
    with np.errstate(all="ignore"):
        return enclose_equilibria(FeasibleSet(problem), np.ones(problem.cases, dtype=bool), budget)


@pytest.mark.parametrize(("links", "count", "same_times"), [(3, 6, False), (3, 6, True)])
def test_counts_are_proven_and_are_those_of_brute_force(links, count, same_times):
    problems = ParallelBPR(count, links=links, seed=77, same_times=same_times)
    results = analyse(
        problems.model, problems.parameters, prove=True, monotonicity=False, search=False, max_equilibria=40
    )
    expected = [problems.equilibria(number, starts=3) for number in range(count)]
    assert (results["count_evidence"] == 2).all()
    assert agreement(results, expected, 1e-3).all()
    assert max(map(len, expected)) > 1


def test_a_rising_function_of_affine_costs_has_their_equilibria():
    problems = AffineProblems("four links", 3, 4, form="sqrt({})")
    problems.spill[:] = 0
    cost = "sqrt(" + " + ".join(f"a{{0}}{j} * x{j}" for j in range(3)) + " + b{0})"
    for number, expected in enumerate(problems.equilibria()):
        attributes = {f"a{k}{j}": problems.slopes[k, j, :, number] for k, j in np.ndindex(3, 3)}
        attributes |= {f"b{k}": problems.constants[k, :, number] for k in range(3)}
        model = parallel(4, {f"x{k}": (problems.demand[k, 0, number], cost.format(k)) for k in range(3)}, attributes)
        found = roots(model)
        assert found.exhaustive.all() and found.certain.all() and found.point.size == len(expected)
        for flows in expected:
            assert np.abs(found.flows.middle - flows[..., None]).max(axis=(0, 1)).min() < 1e-8


AWKWARD = {
    "a falling stretch": {"a": (9, "t + (a + 0.5*b - 3)^2"), "b": (4, "t + (0.7*a + b)^2 / 9")},
    "a narrow notch": {"a": (9, "t + (a + b) - 2*exp(-((a + b - 4.9) / 0.01)^2)"), "b": (4, "2*t + (a + 3*b)^1.5")},
    "a negative weight": {"a": (9, "t + exp((a - 2*b) / 4)"), "b": (4, "t + (1 + a + b)^2")},
    "a constant cost": {"a": (9, ["t + (a + 2*b)^2", "31.3", "t + a^3"]), "b": (4, "t + (2*a + b)^2")},
    "a kink": {"a": (9, "t + max(a + 3*b, 2.1)^2"), "b": (4, "t^2 + (2*a + b)^2")},
    "no demand": {"a": (9, "t + (a + 3*b + c)^2"), "b": (4, "t + (2*a + b)^2"), "c": (0, "t + (a + c)^2")},
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_it_encloses_the_same_equilibria_as_cutting_the_flows(kind, monkeypatch):
    model, found = parallel(3, AWKWARD[kind], {"t": [1.1, 2.3, 3.7]}), []
    for least, is_used in ((100, False), (0, True)):
        monkeypatch.setattr(parallel_links, "_LEAST_DIMENSIONS", least)
        assert parallel_links.suits(model.routes, model.costs) == is_used
        own = roots(model, budget=200_000)
        assert own.exhaustive.all() and own.certain.all()
        found.append(sorted(own.flows.middle.reshape(-1, own.point.size).T.round(6).tolist()))
    np.testing.assert_allclose(*found, atol=1e-5)


def test_classes_that_are_barred_from_links():
    links = [{"from": 1, "to": 2, "free_flow_time": 5 + i, "capacity": 900 + 70 * i} for i in range(4)]
    costs = {"a": "bpr(a + 3*b + c)", "b": "bpr(2*a + b + 1.5*c)", "c": "bpr(a + 2.2*b + 0.7*c)"}
    classes = {name: {"demand": [{"from": 1, "to": 2, "flow": 900}], "cost": cost} for name, cost in costs.items()}
    classes["b"]["barred"], classes["c"]["barred"] = ["1"], ["2", "4"]
    model = plan_of(Study(network={"links": links}, classes=classes)).model
    proven, searched = (analyse(model, starts=256, monotonicity=False, prove=prove) for prove in (True, False))
    assert parallel_links.suits(model.routes, model.costs)
    assert proven["count_evidence"] == 2 and proven["n_equilibria"] == searched["n_equilibria"]


def test_a_continuum_and_a_spent_budget_prove_nothing():
    shared = parallel(4, dict.fromkeys("abc", (5, "t * (1 + ((a + b + c) / 4)^4)")), {"t": [1, 2, 3, 4]})
    assert not roots(shared, budget=600).exhaustive.any()
    problems = ParallelBPR(1)
    assert not roots(problems.model, problems.parameters, budget=30).exhaustive.any()


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        ("(a + 2*b)^2 / (9 + a + 2*b)", False),
        ("(a + 2*b)^2 / (9 + (a + 2*b))", True),
        ("a^2 + b", False),
        ("a*b", False),
        ('(a + b["1"])^2', False),
        ("3 + sqrt(a)", True),
    ],
)
def test_which_formulas_have_a_load(cost, expected):
    assert has_loads(parallel(2, {"a": (1, cost), "b": (1, "b")}).costs) == expected


def test_more_faces_than_boxes():
    problems = ParallelBPR(1, links=5, seed=78)
    results = analyse(problems.model, problems.parameters, prove=True, monotonicity=False, search=False)
    assert results["count_evidence"] == 2
