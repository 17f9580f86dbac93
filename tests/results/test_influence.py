"""Sobol's indices against closed forms, and the pictures and findings that rest on them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.results.influence.grid import grid_indices
from tests.results.studies import TWO_LINKS, title, trips, two_arc

QUICK = {"starts": {"num": 1}, "analysis": {"monotonicity": False, "search": False}}


def swept(formula, parameters=None, sampled="", num=1024, kind="sobol"):
    """A study whose measure `y` is a formula of the parameters."""
    ranges = {name: {"start": 0, "stop": 1} for name in sampled}
    keys = {"sample": {"kind": kind, "num": num, "parameters": ranges}} if sampled else {}
    classes = {"v": {"demand": trips(1), "cost": f"1 + v + 0*({'+'.join([*(parameters or ()), *sampled])})"}}
    study = mmeq.Study(
        network=TWO_LINKS,
        classes=classes,
        parameters=parameters or {},
        measures={"y": f"v*({formula})"},
        **keys,
        **QUICK,
    )
    return mmeq.sweep(study)


@settings(max_examples=30)
@given(st.tuples(*[st.floats(0.1, 3)] * 3), st.tuples(*[st.integers(2, 5)] * 3))
def test_on_a_grid_the_indices_are_those_of_the_formula(weights, sizes):
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, size) for size in sizes), indexing="ij")
    parts = [weights[0] * x, weights[1] * x * y, weights[2] * y * z]  # these are orthogonal
    values = sum(parts)
    a, b, c = (part.var() / values.var() for part in parts)
    found = [grid_indices(values / values.std(), axis) for axis in range(3)]
    assert np.ravel(found) == pytest.approx([a + b, a, b + c, 0, c, 0], abs=1e-9)


def test_parameters_that_act_only_together_come_first_on_a_grid():
    table = swept("0.5*a + c*d", dict.fromkeys("abcd", (-1, 1))).mmeq.influence("y")
    assert table.index.tolist() == ["c", "d", "a", "b"]
    assert table[["total", "alone"]].to_numpy().ravel() == pytest.approx([0.8, 0, 0.8, 0, 0.2, 0.2, 0, 0], abs=1e-6)
    assert set(table.evidence) == {"computed"}


@pytest.mark.parametrize("kind", ["sobol", "latin-hypercube"])
def test_parameters_that_act_only_together_come_first_in_a_sample(kind):
    ds = swept("0.2*a + 4*(d - 0.5)*(f - 0.5)", sampled="abcdef", num=512, kind=kind)
    table = ds.mmeq.influence("y")
    assert set(table.index[:2]) == {"d", "f"}
    assert table.total[:2].min() > 0.85
    assert table.alone[:2].max() < 0.05
    assert set(table.evidence) == {"estimated"}
    three = (ds.b > 0.47) ^ (ds.c > 0.52) ^ (ds.e > 0.55)
    assert set(ds.mmeq.influence(three).index[:3]) == {"b", "c", "e"}


def test_ishigamis_function():
    ds = swept("a", sampled="abcde", num=2048)
    x, y, z = (np.pi * (2 * ds[name] - 1) for name in "abc")
    table = ds.mmeq.influence(np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x))
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)])
    of_x, of_y, joint = parts / parts.sum()
    assert table.total[list("abcde")].tolist() == pytest.approx([of_x + joint, of_y, joint, 0, 0], abs=0.06)
    assert table.alone[list("abcde")].tolist() == pytest.approx([of_x, of_y, 0, 0, 0], abs=0.04)


def test_a_grid_with_a_sample():
    table = swept("g*(b - 0.5) + 0.5*c", {"g": [-1, 1], "h": [0, 1]}, "abc", 256).mmeq.influence("y")
    assert table.total[list("gbcha")].tolist() == pytest.approx([0.8, 0.8, 0.2, 0, 0], abs=0.08)
    assert table.evidence[["g", "b"]].tolist() == ["computed", "estimated"]


def test_counts_verdicts_and_ranges_over_six_parameters(sample_store):
    ds = mmeq.open_results(sample_store)
    for variable in ("n_equilibria", "monotone", "nested_monotone", "range of travel_cost"):
        assert set(ds.mmeq.influence(variable).index[:2]) == {"a12", "a21"}
    assert ds.mmeq.influence("vehicles").index.tolist()[:2] == ["cars", "buses"]
    assert ds.mmeq.influence("measure_max", measure="vehicles").equals(ds.mmeq.influence("vehicles"))
    assert ds.mmeq.influence("total_cost", user_class="bus").total["base"] == 0
    assert not ds.mmeq.influence("range of vehicles").total.any()
    for ax in (ds.mmeq.plot_regions(), ds.mmeq.plot_ranges()):
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("a12", "a21")
    assert ds.mmeq.plot_costs().get_xlabel() in ("a12", "a21")
    (line,) = (line for line in ds.mmeq.findings().splitlines() if line.startswith("Several"))
    assert [name for name in ds.coords if f"{name} from" in line] == ["a12", "a21"]
    assert "The number of equilibria depends most on a" in ds.mmeq.findings()


def test_a_map_of_a_grid_holds_the_other_parameters_where_it_shows_most():
    study = two_arc(starts=2, a22=[30, 2.6, 29], a12=np.linspace(0.1, 8, 10), a21=np.linspace(0.1, 4, 10))
    ax = mmeq.sweep(study).mmeq.plot_regions()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a12", "a21")
    assert "a22 = 2.6" in title(ax)


def test_points_that_are_not_computed_do_not_count(half_store, region_map):
    half = mmeq.open_results(half_store).mmeq.influence("n_equilibria")
    assert half.attrs["points"] == 63
    assert half.equals(region_map.isel(a12=slice(7)).mmeq.influence("n_equilibria"))


def test_selections_of_every_kind(sample_store, region_map):
    ds = mmeq.open_results(sample_store).compute()
    assert ds.isel(equilibrium=0).mmeq.influence("measure_value", measure="vehicles").index[0] == "cars"
    masked = ds.where(ds.a21 > 1)
    assert masked.mmeq.influence("n_equilibria").attrs["points"] == (ds.a21 > 1).sum()
    assert "depends most on a12" in masked.mmeq.findings()
    turned = region_map.transpose("a21", ...).isel(a12=slice(None, None, -1))
    assert turned.mmeq.influence("monotone").equals(region_map.mmeq.influence("monotone"))


def test_noise_is_not_passed_off_as_a_ranking():
    ds = swept("a", sampled="abc", num=128)
    with pytest.warns(UserWarning, match="too little to trust"):
        ds.mmeq.influence(ds.a.copy(data=np.random.default_rng(0).random(128)))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda ds: ds.mmeq.influence("n_equilibira"), "n_equilibria"),
        (lambda ds: ds.mmeq.influence("flow_max", link="1"), "each user_class; choose one, as in user_class='car'"),
        (lambda ds: ds.mmeq.influence("stability"), "each equilibrium"),
        (lambda ds: ds.mmeq.influence(ds.flow), "expected the dimensions 'a12', 'a21'"),
        (lambda ds: ds.mmeq.influence(3), "expected a name"),
        (lambda ds: ds.isel(a12=0, a21=0).mmeq.influence("monotone"), "no swept parameter is left"),
    ],
)
def test_mistakes(region_map, ask, message):
    with pytest.raises(mmeq.InputError, match=message):
        ask(region_map)
