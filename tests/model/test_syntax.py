import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmeq.errors import InputError
from mmeq.model.formulas.syntax import MAX_DEPTH, MAX_LENGTH, FormulaError, parse, plain_id
from reference.models import parallel

ATTRIBUTES = {"free_flow_time": [2, 2], "capacity": [6, 6], "it’s–odd": [5, 5]}


def value(formula, **options):
    """The cost of the first of two links, with flows 3 and 4."""
    model = parallel(2, {"x": (7, formula)}, ATTRIBUTES, **options)
    with np.errstate(all="ignore"):
        return model.costs.evaluate([np.array([[3.0], [4.0]])], np.empty((0, 1)), (0,))[0][0][0, 0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 + 2*x^2", 19),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-x * 8", 1),
        ("12/x/2 - 1 - 1", 0),
        ("1 + 2 >= x", 1),
        ("(x > 3) + 2*(x != 4) + 4*(x == 3) + 8*(x < 3)", 6),
        ("min(9, x, 5) + max(1, 2) + abs(-x) + where(x <= 2, 100, .5e1)", 13),
        ("log(exp(x)) + sqrt(4.) + softplus(0)", 5 + math.log(2)),
        ('x["2"] + x[\'02\'] + x["1.0"]', 11),
        ("2 × x² − 6 ÷ x + 10⁻¹ · (x ≤ 3)\n+ x[“2”]", 20.1),
        ("`it’s–odd` + Capacity", 11),
        ("bpr(x)", 2 * (1 + 0.15 * 0.5**4)),
        ("bpr(x, 10, 2, 1, 2)", 32.5),
        ("conical(0*x) + conical(2*x)", 2 + 4),
        ("akcelik(0*x) + akcelik(2*x, 0, 6, 3, 2)", 2 + 0.5 * math.sqrt(8 * 3 / 12)),
    ],
)
def test_values(formula, expected):
    assert value(formula) == pytest.approx(expected)


chains = st.recursive(
    st.sampled_from(["x", "2.0", "0.5", "7.0"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " - ", "*", "/", "**"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(chains)
def test_precedence_is_that_of_python(formula):
    try:
        expected, found = eval(formula, {"x": 3.0}), value(formula)
    except (ArithmeticError, InputError):
        return
    if isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "expected a number, a name or '(' at column 1, found the end"),
        ("2x", "expected an operator such as '*' at column 2"),
        ("1,5*x", "decimals in a formula take a point"),
        ("(x + 1", "expected ')' at column 7"),
        ("x[2]", 'a link id in quotes, as in x["4"]'),
        ("x % 2", "'%' at column 3 is not allowed"),
        ("0 < x < 1", "cannot be chained"),
        ("1e999", "too large"),
        ("x" + "+x" * MAX_LENGTH, "the limit is 10,000"),
        ("(" * (MAX_DEPTH + 1) + "x" + ")" * (MAX_DEPTH + 1), "nested more than 64 deep"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_syntax(formula, message):
    with pytest.raises(FormulaError) as error:
        parse(formula)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("capacty + y", "unknown name 'capacty' (did you mean 'capacity'?); unknown name 'y'"),
        ("sqr(x)", "unknown function 'sqr' (did you mean 'sqrt'?)"),
        ("where(x, 1)", "where takes 3 arguments, not 2"),
        ("min(x)", "two or more"),
        ("bpr(x, 1, 2, 3, 4, 5)", "was given 6 arguments"),
        ('x["3"]', "there is no link '3'"),
        ('capacity["1"]', "is not a class"),
        ("9**9**9", "beyond the limit of 100"),
        ("x^-big", "beyond the limit of 100"),
    ],
)
def test_bad_meaning(formula, message):
    with pytest.raises(InputError) as error:
        value(formula, fixed={"big": 101})
    assert message in str(error.value)


def test_the_longest_and_the_deepest_formula_work():
    assert value("x" + "+x" * (MAX_LENGTH // 2 - 1)) == 3 * MAX_LENGTH // 2
    assert value("abs(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH) == 3


def test_ids_lose_only_what_a_spreadsheet_would_change():
    written = ["007", "7.00", "0", " a  b ", "1.10", "07a", "e\u0301"]
    assert [plain_id(text) for text in written] == ["7", "7", "0", "a b", "1.10", "07a", "é"]
