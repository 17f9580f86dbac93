"""Every interval operation contains what mpmath computes, and is not much wider than it must be."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmeq.analysis.proofs.enclosures import CostBounds
from mmeq.analysis.proofs.intervals import OPERATIONS, Interval, linear
from mmeq.analysis.proofs.matrices import is_positive, product, schur_complement
from mmeq.model.formulas import program
from reference.models import parallel

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TRUE = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "pow", "lt", "le", "eq", "ne")},
    "div": operator.truediv,
    "exp": mpmath.exp,
    "log": mpmath.log,
    "sqrt": mpmath.sqrt,
    "min": min,
    "max": max,
    "softplus": lambda x: mpmath.log1p(mpmath.exp(x)),
    "sigmoid": lambda x: 1 / (1 + mpmath.exp(-x)),
    "where": lambda condition, first, second: first if condition else second,
    "power_slope": lambda x, p, _: p and p * x ** (p - 1),
}
ARITY = {"where": 3, "power_slope": 3} | dict.fromkeys(("neg", "abs", "exp", "log", "sqrt", "softplus", "sigmoid"), 1)
AWKWARD = [0.0, -0.0, 1.0, -1.0, 2.0, 3.0, -2.0, 0.5, 0.3, 1e-170, -1e-170, 5e-324, 1e170, 709.9, -745.2, 1 + 2.0**-52]
numbers = st.sampled_from(AWKWARD) | st.floats(-20, 20) | st.floats(allow_nan=False, allow_infinity=False)
ranges = st.tuples(numbers) | st.tuples(numbers, numbers).map(sorted)


def assert_encloses(name, result, arguments):
    """A defined value lies within the ends that are known; an undefined one leaves an end unknown or infinite."""
    if name in ("pow", "power_slope", "exp", "softplus", "sigmoid") and abs(arguments[name[0] == "p"]) > 1e6:
        return  # too slow in mpmath
    with mpmath.workprec(2200 if name in ("add", "sub") else 120):
        try:
            value = mpmath.mpmathify(TRUE[name](*map(mpmath.mpf, arguments)))
        except ZeroDivisionError:
            value = mpmath.nan
        if isinstance(value, mpmath.mpc) or not mpmath.isfinite(value):
            assert not result.finite, (arguments, result.ends)
        else:
            assert not value < float(result.lo) and not value > float(result.hi), (arguments, value, result.ends)


def test_every_operation_of_a_formula_is_covered():
    assert set(OPERATIONS) == set(TRUE) == set(program.OPERATIONS)


@pytest.mark.parametrize("name", TRUE)
@settings(derandomize=True, max_examples=80, deadline=None)
@given(ends=st.lists(ranges, min_size=3, max_size=3), share=st.floats(0, 1))
def test_operations_contain_the_true_values(name, ends, share):
    ends = ends[: ARITY.get(name, 2)]
    result = OPERATIONS[name](*(Interval(*map(np.float64, own)) for own in ends))
    inside = [[*own, *np.clip([0.0, (1 - share) * own[0] + share * own[-1]], own[0], own[-1])] for own in ends]
    for at in np.ndindex(*map(len, inside)):
        assert_encloses(name, result, [float(own[i]) for own, i in zip(inside, at, strict=True)])


@pytest.mark.parametrize("name", TRUE)
def test_operations_on_long_arrays_are_right_and_tight(name):
    """Long arrays go through numpy's vectorised exp, log and pow, which round in their own way."""
    arguments = np.random.default_rng(1).uniform(0.01, 30, (ARITY.get(name, 2), 400))
    result = OPERATIONS[name](*map(Interval, arguments))
    for case, values in enumerate(arguments.T.tolist()):
        assert_encloses(name, result[case], values)
    assert (result.hi - result.lo <= 1e-13 * result.magnitude).all()


def test_zero_stays_exact_and_underflow_is_not_mistaken_for_it():
    assert (Interval(np.float64(0)) * Interval(np.float64(-3), np.float64(7))).zero
    tiny = Interval(np.array([1e-200, 0.0]))
    square = tiny * tiny
    assert square.lo.tolist() == [0, 0] and square.hi[0] > 0 and square.hi[1] == 0


def test_sums_of_products_contain_the_exact_ones():
    random, exact = np.random.default_rng(2), np.frompyfunc(Fraction, 1, 1)
    values = random.normal(size=(7, 60)) * 10.0 ** random.integers(-3, 4, (7, 60))
    whole, real = random.integers(-2, 3, (3, 7, 60)) * 1.0, random.normal(size=(3, 7, 60))
    cases = [(whole, linear(whole, Interval(values))), (whole[..., :1], linear(whole[..., :1], Interval(values)))]
    for matrix, result in [*cases, (real, product(real, Interval(values[:, None]))[:, 0])]:
        true = (exact(matrix) * exact(values)).sum(axis=1)
        assert (exact(result.lo) <= true).all() and (true <= exact(result.hi)).all()


def test_a_zero_coefficient_ignores_an_unknown_value():
    result = linear(np.array([[1.0, 0], [1, 1]])[..., None], Interval(np.array([[2.0], [np.nan]])))
    assert result.finite.ravel().tolist() == [True, False]


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_matrix_tests_hold_for_every_matrix_within_the_bounds(size):
    random = np.random.default_rng(size)
    middle = random.normal(size=(size + 2, size + 2, 300)) + 2 * size**0.5 * np.eye(size + 2)[..., None]
    radius = 10 ** random.uniform(-9, -0.5, 300)
    reduced = schur_complement(Interval(middle - radius, middle + radius), 2)
    positive = is_positive(reduced, strictly=True)
    assert 30 < positive.sum() < 300
    for _ in range(20):
        member = (middle + radius * random.choice([-0.999, 0.999], middle.shape)).transpose(2, 0, 1)
        true = member[:, 2:, 2:] - member[:, 2:, :2] @ np.linalg.solve(member[:, :2, :2], member[:, :2, 2:])
        assert not ((true.transpose(1, 2, 0) < reduced.lo) | (true.transpose(1, 2, 0) > reduced.hi)).any()
        assert (np.linalg.eigvalsh(true + true.transpose(0, 2, 1))[positive, 0] > 0).all()


@pytest.mark.parametrize(
    "formula",
    [
        "abs(x - 2) + max(x, 3 - x, 1.7) * min(x^2, 5)",
        "sqrt(x) + x^0.3 + 2^x + (x - 2)^3",
        "conical(x, 1, 2) + akcelik(x, 1, 2) + softplus(3 - x) * log(1 + x)",
        "where(x < 2, x, 3 * x) + (x > 3)",
    ],
)
def test_bounds_on_slopes_contain_every_secant(formula):
    costs = parallel(1, {"x": (4, formula)}).costs
    lo, hi = np.sort(np.clip(np.random.default_rng(3).uniform(-0.3, 4, (2, 1, 500)), 0, 4), axis=0)
    hi, parameters = hi + 0.01, np.zeros((0, 500))
    parts = CostBounds(costs, [Interval(lo, hi)], parameters).jacobian([0], [0])[0, 0]
    slopes = sum((values for _, _, values in parts[1:]), parts[0][2])
    before, after = (costs.evaluate([flow], parameters, (0,))[0][0] for flow in (lo, hi))
    secant = (after - before) / (hi - lo)
    assert slopes.finite.mean() > 0.25
    assert not ((secant < slopes.lo - 1e-9) | (secant > slopes.hi + 1e-9)).any()
