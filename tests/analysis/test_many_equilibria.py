"""Networks in series have every combination of the equilibria of their parts."""

from itertools import product

import numpy as np

from mmeq.analysis.distinct import sort_out
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.listed.backend import ListedBackend
from reference.analysing import agreement, analyse
from reference.models import NO_PARAMETERS, build, parallel

ON_FIRST_LINK = [(4 / 3, 4), (8, 2), (44 / 3, 0)]  # cars and buses in equations (3)
COSTS = {"car": (16, "1.5*car + 5*bus + 30"), "bus": (4, "1.3*car + 2.6*bus + 28")}


def in_series(parts):
    links = [(part, part + 1) for part in range(parts) for _ in range(2)]
    model = build(links, {name: ({(0, parts): trips}, f"abs({cost})") for name, (trips, cost) in COSTS.items()})
    ways = [np.array([[car, 16 - car], [bus, 4 - bus]]) for car, bus in ON_FIRST_LINK]
    return model, [np.hstack(choice) for choice in product(ways, repeat=parts)]


def test_the_search_finds_all_81_in_30_dimensions():
    model, expected = in_series(4)
    results = analyse(model, monotonicity=False, max_equilibria=100)
    assert model.free_dimensions == 30
    assert agreement(results, [expected]).all()
    assert results["count_evidence"] == 1


def test_many_repeated_equilibria_are_told_apart():
    model, expected = in_series(3)
    problem, which = model.problem(NO_PARAMETERS), np.random.default_rng(0).permutation(81) % 27
    backend, point = ListedBackend(model), np.zeros(81, dtype=int)
    with np.errstate(all="ignore"):
        states = backend.state_with(problem.take(point), np.array(expected)[which], np.zeros(81))
        result = sort_out(backend, problem, Equilibria(point, *states))
    flows = problem.link_flows(result.equilibria.state).transpose(2, 0, 1)
    assert len(flows) == 27
    np.testing.assert_allclose(flows[result.labels], np.array(expected)[which], atol=1e-9)


def test_a_level_beyond_a_refuted_one_has_a_margin_only_where_that_one_holds():
    classes = {"a": (4, "20 + own*a + 0.1*b"), "b": (4, "1 + 2*b")}
    results = analyse(parallel(2, classes, swept=("own",)), [[-1, 1]], orders=((0, 1),))
    np.testing.assert_allclose(results["level_margin"][:, 0], [[-1, np.nan], [1, 2]])
