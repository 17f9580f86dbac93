"""Models made to draw a false "proven", and awkward ones that must still be proven."""

import numpy as np
import pytest

from reference.analysing import agreement, analyse
from reference.models import build, equations_3, parallel, section_4

SERIES = [(1, 2), (1, 2), (2, 3), (2, 3)]


def one_class(first, second="x + 10", **settings):
    return analyse(parallel(2, {"x": (10, [first, second])}), prove=True, **settings)


def outcome(results):
    return [int(results[name][0]) for name in ("n_equilibria", "count_evidence", "monotone")]


@pytest.mark.parametrize("notch", ["exp(-((x - 7.31) / 1e-4)^2)", "max(0, 1 - abs(x - 7.31) / 1e-4)"])
def test_a_notch_that_no_sample_hits_is_found(notch):
    model = parallel(2, {"x": (10, [f"x + 10 - 6 * {notch}", "x + 10"])})
    assert outcome(analyse(model)) == [1, 1, 1]
    results = analyse(model, prove=True)
    assert outcome(results) == [3, 2, 0] and abs(results["monotone_witness"][0, 0, 0] - 7.31) < 1e-3


def test_a_dip_in_a_thin_strip_of_the_response_refutes_nested_monotonicity():
    """Cars all change link while buses move by 1e-5, and buses follow them for a small part of that way."""
    classes = {
        "car": (1, ["1e-5*car + bus", "1e-5*car + 0.6173"]),
        "bus": (1, ["bus + 2 + 1e-3 * exp(-((car - 0.3)/1e-3)^2)", "bus + 1"]),
    }
    results = analyse(parallel(2, classes), prove=True, orders=((0, 1),))
    assert results["nested_monotone"] == 0 and abs(results["nested_witness"][0, 0, 0, 0] - 0.3) < 0.01


def test_a_double_root_is_not_proven():
    assert outcome(one_class("20 + (x - 3)^2 * (x - 8) / 100", "20"))[1] < 2


def test_a_flat_stretch_beside_an_isolated_equilibrium_is_not_proven():
    results = one_class("20 + min(x - 2, 0) + max(x - 3, 0) - 3 * max(x - 6, 0)", "20", starts=16)
    assert outcome(results) == [3, 1, 0]


def test_jumps():
    assert outcome(one_class("x + 10 - 8 * (x > 7)", starts=16)) in ([2, 1, 1], [2, 1, 0])
    assert outcome(one_class("x + 10 + 8 * (x > 7)")) == [1, 2, 1]  # the jump is far from any equilibrium
    count, evidence, monotone = outcome(one_class("x + where(x < 5.5, 7, 12)"))  # and here it leaves none
    assert count == 0 and monotone != 2 and evidence in (1, 2)


@pytest.mark.parametrize(
    "cost",
    [
        "x + 10 + 0 * sqrt(x - 1)",
        "x + 10 + 0 * log(abs(x - 7.31) - 1e-6)",
        "x + 10 - 1e-6 / (x - 7.31)",  # it rises on both sides of the pole, and crosses again beside it
        "x + 10 + sqrt(-1) * 0",
    ],
)
def test_costs_that_are_undefined_somewhere_prove_nothing(cost):
    _, evidence, monotone = outcome(one_class(cost, proof_budget=2000))
    assert evidence < 2 and monotone != 2


def test_an_equilibrium_with_negative_costs_is_neither_reported_nor_forgotten():
    count, evidence, _ = outcome(one_class("x^2 - 30", "x^2 - 30"))
    assert count == 0 and evidence < 2


def test_an_inner_response_that_is_not_unique_proves_nothing():
    """Cars do not care which link they take, but buses care about cars, and every split is an equilibrium."""
    results = analyse(parallel(2, {"car": (4, "1 + 0*car^2"), "bus": (4, "bus^2 + car")}), prove=True, starts=16)
    assert results["count_evidence"] < 2 and results["nested_monotone"][0, 0] != 2 and results["monotone"] != 2


def test_a_spent_budget_leaves_the_verdicts_as_they_were():
    searched, starved = analyse(section_4(p=2, on_car=1.4)), analyse(section_4(p=1.5), prove=True, proof_budget=2)
    assert outcome(searched) == outcome(starved) == [1, 1, 1] and np.isnan(starved["flow_radius"]).all()


def test_infinite_slopes_on_an_unused_link():
    results = analyse(parallel(3, {"x": (5, ["sqrt(x) + 1", "x^0.5", "sqrt(x) + 9"])}), prove=True)
    assert agreement(results, [[[[1, 4, 0]]]]).all() and outcome(results) == [1, 2, 2]
    assert results["flow_radius"][0, 0] < 1e-9


@pytest.mark.parametrize("lead", [-1e-7, 1e-7])
def test_an_equilibrium_just_on_or_off_a_face(lead):
    results = one_class(f"x^2 + x + 100 - {lead}", "x^2", monotonicity=False)
    assert outcome(results)[:2] == [1, 2]
    assert abs(results["flow"][0, 0, 0, 0] - max(lead / 21, 0)) <= results["flow_radius"][0, 0] < 1e-9


def test_path_flows_that_are_not_unique_count_once():
    """Each of two stages has three equilibria, and the one in the middle of both has many path flows."""
    results = analyse(build(SERIES, {"x": ({(1, 3): 4}, "30 - x^2")}), prove=True, search=False, max_equilibria=9)
    expected = [[[first, 4 - first, second, 4 - second]] for first in (0, 2, 4) for second in (0, 2, 4)]
    assert agreement(results, [expected]).all() and results["count_evidence"] == 2


def test_demand_formulas_zero_demand_and_a_single_route():
    classes = {
        "car": ({(1, 3): "6 * (1 - share)"}, "sqrt(car) + bus"),
        "bus": ({(1, 3): "6 * share"}, "bus^2 + 0.1*car"),
        "van": ({(3, 4): 1}, "van^2"),
    }
    results = analyse(build([*SERIES, (3, 4)], classes, swept=("share",)), [[0, 1, 1.5]], prove=True)
    assert results["count_evidence"].tolist()[:2] == [2, 2] and results["count_evidence"][2] < 2
    assert np.allclose(results["flow"][0, 0, 0, :4], 3) and np.allclose(results["flow"][1, 0, 1, :4], 3)
    assert (results["flow_radius"][:2, 0] < 1e-9).all() and (results["monotone"][2] != 2)


@pytest.mark.parametrize(("flow", "cost"), [(1e6, 1e-6), (1e-6, 1e6)])
def test_units_do_not_matter(flow, cost):
    classes = {
        "car": (16 * flow, f"{cost} * (1.5*car/{flow} + 5*bus + 30)^2"),
        "bus": (4, f"(1.3*car/{flow} + 2.6*bus + 28)^2"),
    }
    assert outcome(analyse(parallel(2, classes), prove=True, search=False)) == [3, 2, 0]


def test_a_falling_cost_beside_a_far_steeper_one_is_not_proven_monotone():
    """The margin is -1, which is lost in the rounding of 1e13."""
    results = analyse(parallel(3, {"x": (10, ["1e13 * x + 1", "30 - x", "30 - x"])}))
    assert results["monotone"] != 2 and results["nested_monotone"] != 2


def test_a_zero_margin_is_proven_on_the_boundary_and_not_just_beyond_it():
    """The boundary is at a12 = 3, since 2.6 is exactly twice 1.3."""
    results = analyse(equations_3(("a12",)), [[3, 3 + 1e-13, 3 - 1e-13, 3]])
    assert (results["nested_margin"] == 0).all()
    assert results["nested_monotone"].tolist() == [[2, 2], [1, 1], [2, 2], [2, 2]]


def test_a_zero_margin_with_effects_between_links_and_demand_that_comes_and_goes():
    """The difference of the cars' costs has the slope 2 - spill, and that of the buses' falls a little."""
    classes = {"car": (4, ['car + spill * car["2"]', "car + 1"]), "bus": ("buses", "1 - 1e-40 * bus")}
    points = [[2, np.nextafter(2, 3), 2], [0, 0, 1]]
    verdicts = analyse(parallel(2, classes, swept=("spill", "buses")), points)["monotone"]
    assert (verdicts == 2).tolist() == [True, False, False]


def test_a_weight_that_only_rounds_to_one_does_not_prove_monotonicity():
    """As stored, 0.1 times 10 is not 1."""
    results = analyse(parallel(2, {"car": (16, "0.1 * (car + 10*bus)"), "bus": (4, "car + 10*bus")}), prove=True)
    assert results["monotone"] == 1 and (results["nested_monotone"] == 2).all()


def test_an_affine_slope_that_intervals_cannot_bound_is_left_unproven():
    assert outcome(analyse(parallel(2, {"x": (10, "(1e16 + 2 - 1e16) * x + 1")})))[2] == 1


def test_an_affine_count_is_proven_a_millionth_away_from_a_continuum():
    results = analyse(equations_3(("a12",)), [[3 - 1e-6, 3 + 1e-6]], starts=16)
    assert results["n_equilibria"].tolist() == [1, 3] and (results["count_evidence"] == 2).all()
