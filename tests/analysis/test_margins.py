"""Margins and witnesses, against brute force on the closed-form Jacobian of the section 4 family."""

import numpy as np
import pytest

from mmeq.analysis.codes import Verdict
from reference.models import analysed, diamond, parallel, section_4


def slopes(car, bus, p, on_car, on_bus):
    """The Jacobian along the two unit feasible directions."""
    return (
        (car**2 / 36 + 3 * (10 - car) ** 2 / 512) / 2,
        1.4 * on_car + 0 * car,
        on_bus * (car / 9 + (10 - car) / 32) / 2,
        p * (2.3 * bus ** (p - 1) + 2.2 * (20 - bus) ** (p - 1)) / 2,
    )


def monotone_margin(car, bus, *parameters):
    a, b, c, d = slopes(car, bus, *parameters)
    return (a + d - np.hypot(a - d, b + c)) / 2


def buses_outer_margin(p, on_car, on_bus):
    car = np.linspace(0, 10, 20_001)
    bus = (26 + (3 + ((10 - car) / 8) ** 3 - 2 * (car / 6) ** 3) / on_car) / 2.8  # where this car flow is the response
    inside = (bus >= 0) & (bus <= 20)
    a, b, c, d = slopes(car[inside], bus[inside], p, on_car, on_bus)
    ends = [
        slopes(0, end, p, on_car, on_bus)[3] for end, free in ((0, bus.min() < 0), (20, bus.max() > 20)) if not free
    ]
    return min([(d - b * c / a).min(), *ends])


def test_margins_equal_a_dense_scan_and_witnesses_refute():
    parameters = np.random.default_rng(0).uniform([[1], [0.3], [0.3]], [[2], [30], [3]], (3, 120))
    results = analysed(section_4(("p", "on_car", "on_bus")), parameters, ("grid", 3))
    car, bus = np.meshgrid(np.linspace(0, 10, 401), np.linspace(0, 20, 101))
    scanned = [monotone_margin(car, bus, *point).min() for point in parameters.T]
    np.testing.assert_allclose(results["monotone_margin"], scanned, atol=1e-4, rtol=1e-3)
    nested = [buses_outer_margin(*point) for point in parameters.T]
    np.testing.assert_allclose(results["level_margin"][:, 0, 1], nested, atol=1e-2, rtol=1e-2)
    assert 10 < (np.array(nested) < 0).sum() < 110

    refuted = results["monotone"] == Verdict.REFUTED
    witness = results["monotone_witness"][refuted]
    np.testing.assert_allclose(witness.sum(axis=-1), [[10, 20]] * refuted.sum())
    assert (monotone_margin(*witness[..., 0].T, *parameters[:, refuted]) < 0).all()
    refuted = results["nested_monotone"][:, 0] == Verdict.REFUTED
    a, b, c, d = slopes(*results["nested_witness"][refuted, 0, :, 0].T, *parameters[:, refuted])
    np.testing.assert_allclose(d - b * c / a, results["nested_margin"][refuted, 0])


def test_three_classes_have_the_schur_complements_as_levels():
    matrix = np.array([[2, 3, 0.5], [0.4, 1.5, 1], [0.2, 0.6, 3]])
    classes = {name: (5, f"{row[0]}*a + {row[1]}*b + {row[2]}*c + 1") for name, row in zip("abc", matrix, strict=True)}
    results = analysed(parallel(3, classes), starts=("random", 8), orders=((0, 1, 2), (2, 0, 1)))
    for order, levels in zip(([0, 1, 2], [2, 0, 1]), results["level_margin"], strict=True):
        minors = [np.linalg.det(matrix[np.ix_(order[:size], order[:size])]) for size in range(4)]
        assert levels[:2] == pytest.approx(np.divide(minors[1:3], minors[:2]))
        assert levels[2] <= minors[3] / minors[2] + 1e-9
    assert results["monotone_margin"] == pytest.approx(np.linalg.eigvalsh(matrix + matrix.T)[0] / 2)


def test_a_margin_of_zero_does_not_refute():
    results = analysed(diamond(dict.fromkeys("ab", (4, 2, "1 + (a + b)^2"))), starts=("random", 4), search=False)
    assert results["monotone_margin"] == 0
    assert (results["nested_margin"] == 0).all()
    assert results["monotone"] > 0
    assert (results["nested_monotone"] > 0).all()


def test_diagonalisation_conditions_hold_for_weak_interactions():
    results = analysed(parallel(2, {"a": (4, "4*a + b"), "b": (4, '2*b + 0.5*a + 0.25*b["1"]')}))
    jacobian = np.array([[4, 0, 1, 0], [0, 4, 0, 1], [0.5, 0, 2.25, 0], [0, 0.5, 0.25, 2]])
    own = np.diag(jacobian)
    assert results["diagonalisation_norm"][0] == pytest.approx(
        np.linalg.norm((jacobian - np.diag(own)) / np.sqrt(np.outer(own, own)), 2)
    )
    assert results["diagonally_dominant"][0] == 1


@pytest.mark.parametrize("costs", [["1 + x", "9 - x"], ['1 + 2*x + x["2"]', '1 + x + 2*x["1"]']])
def test_slopes_that_cancel_refute_nothing(costs):
    results = analysed(parallel(2, {"x": (4, costs)}))
    assert results["monotone_margin"] == 0 and results["monotone"] == 2


@pytest.mark.parametrize("capacity", [10, 1, 1e-3])
def test_a_closed_road_does_not_drown_the_margins_of_the_others(capacity):
    classes = {
        "car": (1600, "base * (1 + 0.15 * (car/capacity)^4) + 0.015*car + 0.05*bus"),
        "bus": (400, "base * (1 + 0.15 * (bus/capacity)^4) + 0.013*car + 0.026*bus"),
    }
    model = parallel(3, classes, {"base": [30, 30, 35], "capacity": [1000, 1000, capacity]})
    results = analysed(model, starts=("random", 16))
    assert results["n_equilibria"] == 3 and results["monotone"] == 0 and not results["nested_monotone"].any()


def test_two_equilibria_refute_what_no_slope_does():
    """The cost of link 1 jumps down. At 0 and 4 trips on it, the links cost (10, 9) and (5, 5)."""
    results = analysed(parallel(2, {"x": (4, ["where(x > 2, 1, 10) + x", "5 + x"])}))
    assert results["n_equilibria"] == 2 and results["monotone"] == results["nested_monotone"] == 0
    assert results["monotone_margin"] == pytest.approx((5 - 10) * 4 / 32 + (5 - 9) * -4 / 32)


def test_a_jump_refutes_the_level_of_its_class():
    results = analysed(parallel(2, {"x": (4, ["where(x > 2, 1, 10) + x", "5 + x"]), "y": (2, "y + 1")}))
    assert (results["level_margin"][0, 0], results["level_margin"][1, 1]) == pytest.approx((-1 / 8, -1 / 8))
    assert results["level_margin"][1, 0] == pytest.approx(1)
