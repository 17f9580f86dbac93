"""Affine costs: exact counts and exact nested verdicts, by default."""

import numpy as np
import pytest

from mmeq.analysis.proofs.polytope import all_faces
from reference.affine_problems import NETWORKS, AffineProblems, outer_margins
from reference.analysing import agreement, analyse, grid
from reference.models import build, equations_3, parallel


@pytest.mark.parametrize(
    ("links", "pairs", "counts"),
    [
        ([(1, 2)] * 4, [(1, 2)], [4, 6, 4, 1]),  # a tetrahedron
        ([(1, 2), (2, 3), (3, 4)] * 2, [(1, 4)], [8, 12, 6, 1]),  # a cube
        ([(1, 2), (2, 3), (2, 3)], [(1, 3), (2, 3)], [2, 1]),  # two pairs with the same choice
        ([(1, 5), (1, 6), (2, 6), (2, 7), (5, 9), (6, 9), (7, 9)], [(1, 9), (2, 9)], [4, 4, 1]),
    ],
)
def test_faces_are_those_of_known_polytopes(links, pairs, counts):
    (routes,) = build(links, {"x": (dict.fromkeys(pairs, 1), "x")}).problem(np.zeros((0, 1))).routes
    assert [faces.count for faces in all_faces(routes, (True,) * len(pairs))] == counts


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(("classes", "count"), [(2, 72), (3, 12)])
def test_504_random_problems_have_the_equilibria_of_a_brute_force(network, classes, count):
    problems = AffineProblems(network, classes, count)
    results = analyse(problems.model, problems.parameters, monotonicity=False, max_equilibria=64)
    assert agreement(results, problems.equilibria(), 1e-8).all()
    assert (results["count_evidence"] == 2).all() and results["n_equilibria"].max() >= 3


@pytest.mark.parametrize("network", ["three links", "braess", "in series"])
def test_the_search_alone_finds_them_too(network):
    problems = AffineProblems(network, 2, 60)
    results = analyse(problems.model, problems.parameters, monotonicity=False, exact=False, max_equilibria=16)
    assert agreement(results, problems.equilibria()).all() and (results["count_evidence"] == 1).all()


def test_the_region_map_is_proven_and_equals_the_closed_form():
    """At a12 = 6 an empty link ties with the used one."""
    a12, a21 = points = grid(np.arange(0.5, 8.1, 0.5), np.linspace(0.11, 2, 14))
    results = analyse(equations_3(("a12", "a21")), points)
    several = a12 * a21 > 1.5 * 2.6
    assert (results["n_equilibria"] == np.where(several, 3, 1)).all() and (results["count_evidence"] == 2).all()
    assert (results["nested_monotone"] == np.where(several, 0, 2)[:, None]).all()
    assert (results["monotone"] == np.where((a12 + a21) ** 2 < 4 * 1.5 * 2.6, 2, 0)).all()


def test_an_exact_continuum_is_proven_to_be_one_and_a_near_one_is_not():
    results = analyse(equations_3(("a12",)), [[3.0, np.nextafter(3, 4)]], starts=16)
    assert results["n_equilibria"][0] == 1 and results["isolated"][0, 0] == 0
    assert results["count_evidence"][0] == 2
    assert results["n_equilibria"][1] == 3 or results["count_evidence"][1] < 2  # in exact arithmetic there are three


def test_a_continuum_beside_another_equilibrium_is_only_searched():
    """The first two links are interchangeable, and all flow on either them or the third is an equilibrium."""
    results = analyse(parallel(3, {"x": (6, ['1 + x["3"]', '1 + x["3"]', "7 - x"])}), starts=16)
    assert results["n_equilibria"][0] == 3 and results["count_evidence"][0] == 1


def test_singular_faces_without_a_solution_are_ruled_out():
    """Both classes react to one weighted flow, but a toll sorts them."""
    model = parallel(2, {"car": (10, ["car + 2*bus + 1", "car + 2*bus"]), "bus": (3, "car + 2*bus")})
    results = analyse(model, monotonicity=False)
    assert agreement(results, [[[[1.5, 8.5], [3, 0]]]]).all() and results["count_evidence"][0] == 2


def test_pairs_without_demand_are_left_out():
    problems = AffineProblems("two origins", 2, 30)
    problems.demand[0, 0, ::2] = problems.demand[1, :, ::3] = 0
    results = analyse(problems.model, problems.parameters)
    assert agreement(results, problems.equilibria()).all() and (results["count_evidence"] == 2).all()


@pytest.mark.parametrize("network", ["two links", "three links", "braess", "in series"])
def test_nested_verdicts_are_those_of_a_brute_force(network):
    problems = AffineProblems(network, 2, 25, cross=1.6)
    problems.constants **= 1.7  # so that some paths are never used
    results, unattained = analyse(problems.model, problems.parameters), 0
    for number, inner in np.ndindex(problems.count, 2):
        rooms = [room() for margin, room in outer_margins(problems, number, inner) if margin < 0]
        refuted = max(rooms, default=-1) > 1e-9
        unattained += bool(rooms) and not refuted
        assert results["nested_monotone"][number, inner] == (0 if refuted else 2), (number, inner)
    assert unattained


def test_a_negative_face_that_is_barely_attained_is_found_and_one_barely_missed_is_not():
    """Cars use link 1, and buses then gain from company, only if nearly all buses are on link 2."""
    model = parallel(
        3,
        {
            "car": (1, ['car + 4*bus + 200 + gap - 10*bus["2"] + 9*bus["3"]', "car + 189", "car + 900"]),
            "bus": (1, ["bus + 4*car + 1", "bus + 1", "bus + 1"]),
        },
        swept=("gap",),
    )
    results = analyse(model, [[-1e-4, 1e-4]], orders=((0, 1),))
    assert results["nested_monotone"][:, 0].tolist() == [0, 2]
    assert results["nested_witness"][0, 0, 0, 0] > 0
