"""Each way of searching on its own, and the index sum."""

import numpy as np
import pytest

from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.listed.search import Search
from reference.analysing import analyse
from reference.models import build, equations_3, parallel

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
# On link 1 the equilibria are a, b and 8.
CUBIC = parallel(2, {"x": (10, ["900 + (x - a) * (x - b) * (x - 8)", "900"])}, swept=("a", "b"))
FIRST = np.array([0])


def search(parameters, point, flows):
    known = Equilibria(np.array(point), np.array([flows, 10 - np.array(flows)]), np.zeros(len(point)))
    return Search(CUBIC.problem(np.array(parameters)), known)


def new_flows(found):
    return np.unique(found.state[0].round(5)).tolist()


def test_a_close_twin_is_found():
    assert 2.001 in new_flows(search([[2.0], [2.001]], [0, 0], [2.0, 8.0]).around_known(FIRST, 96))


def test_a_pair_is_carried_over_from_the_next_point():
    beside = search([[2.1, 2.0], [2.9, 3.0]], [0, 1, 1, 1], [8.0, 2.0, 3.0, 8.0])
    assert new_flows(beside.from_neighbours(FIRST)) == [2.1, 2.9]


def test_deflation_leads_the_same_seeds_somewhere_new():
    known = search([[4.0], [6.0]], [0, 0], [4.0, 8.0])
    assert new_flows(known.from_design(FIRST, 2)) == []
    assert new_flows(known.from_design(FIRST, 2, deflated=True)) == [6.0]


def test_the_index_sum_shows_that_one_is_missing_and_the_search_finds_it():
    without, with_search = (analyse(equations_3(), starts=16, exact=False, search=on) for on in (False, True))
    assert (without["n_equilibria"], without["count_evidence"]) == (2, 0)
    assert (with_search["n_equilibria"], with_search["count_evidence"]) == (3, 1)


def test_a_count_that_no_search_can_complete_is_known_to_be_incomplete():
    """The unstable equilibrium has a negative cost, so it cannot be reported."""
    results = analyse(parallel(2, {"x": (10, "(x - 5)^2 - 2 + 0.2 * (5 - x)")}), starts=16)
    assert results["count_evidence"] == 0


def test_the_equilibria_of_separate_places_combine():
    """Each of four pairs of arcs has the three equilibria of equations (3), whatever happens on the others."""
    links = [(node, node + 1) for node in (0, 2, 4, 6) for _ in range(2)]
    cars, buses = (dict.fromkeys(links, trips) for trips in (16, 4))
    model = build(links, {"car": (cars, "1.5*car + 5*bus + 30"), "bus": (buses, "1.3*car + 2.6*bus + 28")})
    results = analyse(model, starts=8, exact=False, monotonicity=False)
    assert (results["n_equilibria"], results["count_evidence"]) == (3**4, 1)
