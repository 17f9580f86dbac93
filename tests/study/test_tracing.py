import math

import numpy as np
import pytest
from scipy.special import expit

from tests.study.studies import costs, plan, refusal

FUNCTIONS = [
    lambda car, base: base - (car - 1) - -(car**2) / (base / 2) / 3,
    lambda car, base: (-car) ** 2 + 2**-car + (car**2) ** 0.25 + (-2) ** (car > 1) - +base,
    lambda car, base, scale=2.5: np.float64(scale) * np.exp(-car / base) + np.sqrt(abs(car - 3)) + np.log1p(car),
    lambda car, /, *, base: np.where((car > 1) & ~(base < 25) | (car == 0), car, base),
    lambda car, base: np.clip(car, 1, 4) + car.clip(max=2) + np.clip(car, 2, np.inf) + np.minimum(car, base / 9),
    lambda car, base: np.interp(car, [1, 2, 4.5], np.array([10, 30, 20])) + np.polyval([2, -1, 3], car),
    lambda car, base: np.select([car < 1, car < 4], [base, 2 * car], 7) + np.ones_like(car) + np.sign(car - 2),
    lambda car, base: np.logaddexp(0, car) + np.logaddexp(car, 2) + np.tanh(car - 2) + expit(car) + np.hypot(car, base),
    lambda car, base: np.log10(base) + np.log2(base) + np.expm1(car) + np.square(car) + np.cosh(car) - np.sinh(car),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_traced_function_has_the_values_of_the_function(function):
    traced = plan(function)
    for flow in ([0, 5], [0.5, 1.5], [3, 2]):
        expected = function(np.array(flow, dtype=float), base=np.array([30.0, 20.0]))
        np.testing.assert_allclose(costs(traced, flow)[0], expected, rtol=1e-13)


def test_arguments_stand_for_whatever_has_their_name():
    found = plan(
        lambda car, load, near, bpr, p: car["2"] + near(load) + bpr(car, p, 2),
        terms={"load": lambda car, size: car / size},
        effects={"near": [{"link": 1, "other": 2}]},
        parameters={"p": 10},
    )
    np.testing.assert_allclose(costs(found, [2, 4])[0], [4 + 1 + 11.5, 4 + 0 + 34])


def doubling(car):
    for _ in range(100):
        car = car + car
    return car


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda car: car if car > 1 else 0, "use np.where"),
        (lambda car: max(car, 1), "np.maximum"),
        (lambda car: math.exp(car), "use those of numpy"),
        (lambda car: np.sin(car), "nothing like np.sin"),
        (lambda car: car * np.array([1, 2]), "belong in link attributes"),
        (lambda car: np.asarray(car), "cannot be made into arrays"),
        (lambda car: car[0], "by its id in quotes"),
        (lambda car: None, "returns a NoneType"),
        (lambda car: 1 / 0, "ZeroDivisionError"),
        (lambda *flows: 1, "arguments need names"),
        (lambda cars: cars, "unknown name 'cars' (did you mean 'car'?)"),
        (doubling, "move repeated parts into terms"),
    ],
)
def test_a_function_that_is_no_formula_is_refused(function, message):
    found = refusal(function)
    assert found.startswith("classes.car.cost: ") and message in found
