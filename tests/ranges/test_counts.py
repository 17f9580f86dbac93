"""Counts that must not depend on how a model is written down."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.analysis import Evidence, Isolation, Stability
from reference import published
from reference.grids import crossed_grid
from tests.boundaries.studies import two_arc
from tests.ranges.studies import ends, study

FOR_CARS, FOR_TRUCKS = "bpr(car + van + 2.5*truck)", "bpr(car + van + 1.5*truck)"


def three_classes(paths, elsewhere=1000, **keys):
    links = [
        (a, a + 1, {"capacity": size}) for a, size in ((1, 1000), (1, 1000), (3, 3000), (3, 3000), (5, 4 * elsewhere))
    ]
    cars = ([(1, 2, 1000), (3, 4, 3000)], FOR_CARS)
    classes = {"car": cars, "van": cars, "truck": ([(1, 2, 20), (5, 6, elsewhere)], FOR_TRUCKS)}
    return study(links, classes, paths, starts={"kind": "random", "num": 16}, **keys)


@pytest.mark.parametrize("elsewhere", [1000, 1e6])
@pytest.mark.parametrize(("search", "trucks"), [(True, [0, 10, 20]), (False, [0, 20])])
def test_classes_that_share_a_cost_do_not_merge_equilibria(paths, elsewhere, search, trucks):
    ds = mmeq.solve(three_classes(paths, elsewhere, analysis={"search": search, "monotonicity": False}))
    found = ds.flow.sel(user_class="truck", link="1").dropna("equilibrium")
    assert set(trucks) <= set(found.values.round(3)) <= {0, 10, 20}
    assert ds.n_equilibria == len(set(found.values.round(3)))


def test_on_sioux_falls_each_set_of_costs_is_counted(tntp):
    classes = {"car": (0.4, FOR_CARS), "van": (0.3, FOR_CARS), "truck": (0.1, FOR_TRUCKS)}
    keys = {"starts": {"num": 16}, "analysis": {"monotonicity": False}, "output": {"keep_flows": True}}
    ds = mmeq.solve(published.mixed(tntp, "SiouxFalls", classes, **keys))
    trucks = ds.final_flow.sel(user_class="truck").values
    alike = np.abs(trucks[:, None] - trucks).max(axis=2) < 1
    assert ds.n_equilibria == len(np.unique(alike, axis=0)) > 12


@pytest.mark.parametrize("times", [(5, 6, 6, 5), (5, 5, 5, 5), (6, 5, 5, 7)])
def test_a_loop_of_free_links_makes_a_continuum(paths, times):
    ends_and_times = zip([(1, 3), (1, 4), (3, 2), (4, 2), (3, 4), (4, 3)], [*times, 0, 0], strict=True)
    links = [(a, b, {"capacity": 1000, "free_flow_time": time}) for (a, b), time in ends_and_times]
    keys = {"analysis": {"flow_ranges": True}, "starts": {"kind": "random", "num": 1}}
    ds = mmeq.solve(study(links, {"car": ([(1, 2, 3000)], "bpr(car)")}, paths, **keys))
    assert (ds.n_equilibria, ds.isolated[0]) == (1, Isolation.PART_OF_A_CONTINUUM)
    assert ds.stability[0] == Stability.NEUTRAL_OR_UNDECIDED
    into, _, out_of, other = ds.flow.values[0, 0, :4]  # no path goes round the loop
    bounds = [ds.flow_min.values[0, 4], ds.flow_max.values[0, 4]]
    assert bounds == pytest.approx([max(into - out_of, 0), min(into, other)], abs=1e-5)


def falling_share(paths):
    links = [(1, 2, {"capacity": 2000}), (1, 2, {"capacity": 1800, "free_flow_time": 11})]
    classes = {
        "car": ([(1, 2, "3000*(1 - share)")], "bpr(car + 2.5*truck)"),
        "truck": ([(1, 2, "3000*share")], "bpr(car + 1.5*truck)"),
    }
    return study(links, classes, paths, parameters={"share": {"start": 0, "stop": 1, "num": 11}})


def test_branches_change_only_at_the_onset_and_the_fold(paths):
    found = mmeq.sweep(falling_share(paths)).mmeq.branches("share")
    assert found.change_at.values == pytest.approx([0, 0.8357638], abs=1e-6)
    assert (found.count_below.values.tolist(), found.count_above.values.tolist()) == ([1, 3], [3, 1])
    assert found.change_kind[1] == "fold"


@pytest.mark.usefixtures("too_many_paths")
def test_where_paths_are_too_many_to_list_an_end_is_a_jump_or_is_called_lost():
    found = mmeq.sweep(falling_share("generated")).mmeq.branches("share")
    real = found.change_at.values[(found.change_kind != "lost").values & (found.change_at.values > 1e-3)]
    assert real == pytest.approx([0.8357638], abs=1e-3)


def test_the_best_and_the_worst_are_stored():
    whole, cut = (mmeq.solve(two_arc({"analysis": {"max_equilibria": slots}}, a12=8, a21=4)) for slots in (8, 2))
    totals = whole.total_cost.sum("user_class").values[:3]
    assert totals[2] > totals[1]
    assert cut.total_cost.sum("user_class").values.tolist() == [totals[0], totals[2]]
    assert cut.reached.values.tolist() == [[0, 2, 1][each] for each in whole.reached.values]
    assert cut.basin_fraction.values.tolist() == whole.basin_fraction.values[[0, 2]].tolist()


@pytest.mark.parametrize("seed", [2, 6, 7])
def test_the_indices_add_up_on_grids_with_crossed_weights(seed):
    ds = mmeq.solve(mmeq.Study(**crossed_grid(seed), analysis={"monotonicity": False, "max_equilibria": 64}))
    assert ds.count_evidence == Evidence.SEARCHED
    assert ds.n_equilibria > 1 and ds.n_equilibria % 2 == 1 and (ds.stability == Stability.UNSTABLE).any()


def bridge(seed, paths="listed", unit=1.0, split=False, shuffled=False, elsewhere=None):
    """Two or three routes, of which two share a link. One seed in three has a shared weighted flow."""
    random = np.random.default_rng(seed)
    pairs = [(1, 2), (1, 3), (3, 2), (3, 2)][: 3 + seed % 2]
    links = [
        (
            a,
            b,
            {
                "capacity": unit * random.uniform(600, 1200),
                "free_flow_time": random.uniform(4, 6) * (1 + (i == 0)),
                "length": i + 1,
            },
        )
        for i, (a, b) in enumerate(pairs)
    ]
    cars, trucks = unit * random.uniform(1200, 2000), unit * random.uniform(100, 400)
    weights = (2, 2) if seed % 3 == 0 else random.uniform(1.2, 3, 2).round(2)
    costs = [f"bpr({'car + van' if split else 'car'} + {weight}*truck)" for weight in weights]
    classes = {"car": ([(1, 2, cars * (0.3 if split else 1))], costs[0]), "truck": ([(1, 2, trucks)], costs[1])}
    classes |= {"van": ([(1, 2, 0.7 * cars)], costs[0])} if split else {}
    if elsewhere:
        links.append((8, 9, {"capacity": elsewhere, "length": 0}))
        for rows, _ in classes.values():
            rows.append((8, 9, elsewhere / 4))
    keys = {"starts": {"kind": "random", "num": 8}, "analysis": {"monotonicity": False}}
    ds = mmeq.solve(
        study(links[::-1] if shuffled else links, classes, paths, measures={"km": "truck * length"}, **keys)
    )
    return ds.n_equilibria.item(), *(end / unit for end in ends(ds, "km"))


REWRITES = [{}, {"split": True}, {"shuffled": True}, {"unit": 1e-3}, {"unit": 1e4}, {"elsewhere": 1e7}]


@pytest.mark.parametrize("rewrite", REWRITES, ids=str)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_counts_and_ranges_survive_rewriting(rewrite, seed):
    expected = bridge(seed)
    for paths in ("listed", "generated"):
        assert bridge(seed, paths, **rewrite) == pytest.approx(expected, rel=1e-6)
