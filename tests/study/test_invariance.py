"""How a study is written down does not change its equilibria."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mmeq

# Two routes side by side, then a shared link, and a direct link past all three.
ENDS = [(0, 1), (0, 1), (1, 2), (0, 2)]
COSTS = {"car": "base + slope * (1.5*car + cross*bus + bend*car^2)", "bus": "base + slope * (1.3*car + 2.6*bus)"}


def equilibria(seed, links=range(4), classes=("car", "bus"), nodes=(1, 2, 3), flow_unit=1.0, cost_unit=1.0):
    """The (equilibrium, class, link) flows in the original order and units, and their stability."""
    random = np.random.default_rng(seed)
    base, slope = random.uniform(28, 32, 4) * [1, 1, 0.1, 1.3], random.uniform(0.9, 1.1, 4) * [1, 1, 0.1, 1]
    rows = [
        {
            "id": f"link {link}",
            "from": nodes[ENDS[link][0]],
            "to": nodes[ENDS[link][1]],
            "base": base[link] * cost_unit,
            "slope": slope[link] * cost_unit / flow_unit,
        }
        for link in links
    ]
    trips = {"car": [(0, 2, 16), (0, 1, 2)], "bus": [(0, 2, 4)]}
    demand = {
        name: [{"from": nodes[origin], "to": nodes[to], "flow": flow * flow_unit} for origin, to, flow in pairs]
        for name, pairs in trips.items()
    }
    study = mmeq.Study(
        network={"links": rows},
        parameters={"cross": 1 + 5 * (seed % 3), "bend": 0.01 * (seed % 2) / flow_unit},
        classes={name: {"demand": demand[name], "cost": COSTS[name]} for name in classes},
        starts={"num": 32},
        analysis={"monotonicity": False, "max_equilibria": 32},
    )
    result = mmeq.solve(study).sel(user_class=["car", "bus"], link=[f"link {link}" for link in range(4)])
    count = int(result.n_equilibria)
    return result.flow.values[:count] / flow_unit, result.stability.values[:count]


def assert_same(first, second):
    assert len(first[0]) == len(second[0]) > 0
    distance = np.abs(first[0][:, None] - second[0]).max(axis=(2, 3))
    assert distance.min(axis=1).max() < 1e-6
    assert np.array_equal(first[1], second[1][distance.argmin(axis=1)])


few = settings(derandomize=True, max_examples=6, deadline=None, phases=[Phase.generate])
seeds = st.integers(0, 1000)


@few
@given(seeds, st.permutations(range(4)))
def test_reordering_links(seed, links):
    assert_same(equilibria(seed), equilibria(seed, links=links))


@pytest.mark.parametrize("seed", range(6))
def test_reordering_classes(seed):
    found = equilibria(seed)
    assert (len(found[0]) > 1) == (seed % 3 > 0)  # so the cases with several equilibria are among these
    assert_same(found, equilibria(seed, classes=("bus", "car")))


@few
@given(seeds, st.lists(st.sampled_from([7, 10, 99999, "Zürich", "a b", "Z"]), min_size=3, max_size=3, unique=True))
def test_renaming_nodes(seed, nodes):
    assert_same(equilibria(seed), equilibria(seed, nodes=nodes))


@settings(few, max_examples=12)
@given(seeds, st.sampled_from([1e-6, 1 / 60, 3600, 1e6]), st.sampled_from([1e-6, 1, 60, 1e6]))
def test_changing_units(seed, flow_unit, cost_unit):
    assert_same(equilibria(seed), equilibria(seed, flow_unit=flow_unit, cost_unit=cost_unit))
