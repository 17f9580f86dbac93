"""Costs and their derivatives, against sympy, finite differences and published formulas."""

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from mmeq.errors import InputError
from mmeq.model.listed.jacobian import jacobian_along
from reference.models import NO_PARAMETERS, parallel, section_4

CAR, BUS = sympy.symbols("car bus", positive=True)


def evaluate(model, flows, parameters=NO_PARAMETERS):
    """Costs as (class, link), and the Jacobian in all link flows."""
    flows = np.array(flows, dtype=float)[..., None]
    classes = tuple(range(len(flows)))
    with np.errstate(all="ignore"):
        costs, slopes = model.costs.evaluate(flows, parameters, classes, slopes=True)
        jacobian = jacobian_along(model.costs, slopes, {k: np.eye(flows.shape[1]) for k in classes}, 1)
    return np.array(costs)[..., 0], jacobian[..., 0]


def _combine(parts):
    unary = st.sampled_from(
        [
            ("exp(-{})", lambda a: sympy.exp(-a)),
            ("log(1 + {})", lambda a: sympy.log(1 + a)),
            ("sqrt({})", sympy.sqrt),
            ("softplus(1 - {})", lambda a: sympy.log(1 + sympy.exp(1 - a))),
            ("{}^3", lambda a: a**3),
            ("{}**1.5", lambda a: a ** sympy.Rational(3, 2)),
            ("{}^-2", lambda a: a**-2),
        ]
    )
    binary = st.sampled_from(
        [
            ("{} + {}", lambda a, b: a + b),
            ("{} * {}", lambda a, b: a * b),
            ("{} / {}", lambda a, b: a / b),
            ("(1 + 1/(1 + {}))^{}", lambda a, b: (1 + 1 / (1 + a)) ** b),
        ]
    )

    def apply(rule, *args):
        return "(" + rule[0].format(*(text for text, _ in args)) + ")", rule[1](*(value for _, value in args))

    return st.builds(apply, unary, parts) | st.builds(apply, binary, parts, parts)


LEAVES = st.sampled_from([("car", CAR), ("bus", BUS), ("2", sympy.Integer(2)), ("0.75", sympy.Rational(3, 4))])


@settings(max_examples=60)
@given(st.recursive(LEAVES, _combine, max_leaves=5), st.floats(0.3, 2), st.floats(0.3, 2))
def test_values_and_derivatives_equal_those_of_sympy(formula, car, bus):
    text, expression = formula
    expected = [
        complex(f.evalf(30, subs={CAR: car, BUS: bus})).real for f in (expression, *map(expression.diff, (CAR, BUS)))
    ]
    assume(1e-9 < expected[0] < 1e9)
    costs, jacobian = evaluate(parallel(1, {"car": (1, text), "bus": (1, "1")}), [[car], [bus]])
    np.testing.assert_allclose([costs[0, 0], *jacobian[0]], expected, rtol=1e-9, atol=1e-12 * expected[0])


@pytest.mark.parametrize(
    ("formula", "flow", "cost", "slope"),
    [
        ("abs(x - 3)", 1, 2, -1),
        ("min(2*x, 5, x + 9)", 1, 2, 2),
        ("max(2*x, 5)", 1, 5, 0),
        ("where(x > 2, sqrt(x - 2), 3*x)", 1, 3, 3),
        ("(x >= 1) * x + (x != 1) + (x == 1)", 1, 2, 1),
        ("x^1.5", 0, 0, 0),
        ("x^0", 0, 1, 0),
        ("10 - x^2", 2, 6, -4),
        ("2^3^2 + x", 0, 512, 1),
        ("bpr(x, 10, 2)", 4, 10 * (1 + 0.15 * 16), 10 * 0.15 * 4 * 8 / 2),
        ("conical(x, 10, 2, 4)", 2, 20, 20),  # Spiess: twice the free-flow time at capacity, with slope alpha
        ("akcelik(x, 1, 800, 0.4, 1)", 0, 1, 0.4 / 800**2),
    ],
)
def test_functions_by_hand(formula, flow, cost, slope):
    costs, jacobian = evaluate(parallel(1, {"x": (1, formula)}), [[flow]])
    np.testing.assert_allclose([costs.item(), jacobian.item()], [cost, slope], rtol=1e-9)


def test_effects_between_classes_and_links_match_finite_differences():
    weights = csr_array(np.array([[0.5, 0, 2], [1, 0, 0], [0, 3, 0]]))
    classes = {
        "car": (1, ['car^2 * bus["3"] + junction(car * bus / size)', "junction(car)^2", 'car["3"] * car["1"]']),
        "bus": (1, "size * exp(junction(car + bus) / 10) + bus"),
    }
    model = parallel(3, classes, {"size": [1, 2, 3]}, effects={"junction": weights})
    flows = np.array([[1.0, 2, 3], [0.5, 0.7, 0.2]])
    costs, jacobian = evaluate(model, flows)
    np.testing.assert_allclose(costs[0], [0.2 + 0.5 * 0.5 + 2 * 0.2, 1, 3])
    steps = 1e-6 * np.eye(6).reshape(6, 2, 3)
    differences = [
        (evaluate(model, flows + step)[0] - evaluate(model, flows - step)[0]).ravel() / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(jacobian, np.transpose(differences), atol=1e-7)


@pytest.mark.parametrize(
    ("power", "car", "bus", "determinant"),
    [
        (1.2, 9.9, 19.9, -0.04764),
        (1.2, 9.9, 0.1, -0.01168),
        (1, 9.9, 19.9, -0.01814),
        (1, 0.1, 19.9, -0.01380),
        (2, 9.9, 19.9, -0.99936),  # the paper gives -0.161054
        (2, 0.1, 19.9, -0.00131),  # and -0.004224
    ],
)
def test_determinants_of_section_4(power, car, bus, determinant):
    _, jacobian = evaluate(section_4(p=power), [[car, 10 - car], [bus, 20 - bus]])
    assert np.linalg.det(jacobian) == pytest.approx(determinant, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "affine"),
    [("2*x + x/3 - 1", True), ("x^1", True), ("x*x", False), ("1/x", False), ("where(x > 1, 2, 3)", False)],
)
def test_affine_costs_are_recognised(formula, affine):
    assert parallel(2, {"x": (1, formula)}).costs.affine == affine


def test_overrides_act_on_their_links_only():
    model = parallel(3, {"x": (1, "x / size")}, {"size": [1, 2, 4]}, swept=("a",), overrides={"size": {1: "a * size"}})
    np.testing.assert_allclose(evaluate(model, [[8, 8, 8]], np.array([[4.0]]))[0], [[8, 1, 2]])


def test_all_mistakes_are_reported_together():
    with pytest.raises(InputError) as caught:
        parallel(2, {"car": (1, "car + buss"), "bus": (1, "bus / size")}, {"size": [1, np.nan]})
    assert "classes.car.cost: unknown name 'buss' (did you mean 'bus'?)" in str(caught.value)
    assert "classes.bus.cost: 'size' is missing on link '2'" in str(caught.value)
