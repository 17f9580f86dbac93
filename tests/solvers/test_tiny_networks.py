"""Newton trials on equations that are written out link by link, against those on tables of links and paths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmeq.model.listed.unrolled_trials import UnrolledProblem
from mmeq.model.starts import StartSettings
from mmeq.solvers import SolverSettings, Status, solve
from reference.models import build, diamond, equations_3, parallel, section_4

_FORK = [(1, 2), (2, 3), (2, 3), (3, 4)]  # two of its pairs have one path
_SWEPT = {"swept": ("p",)}
MODELS = {
    "section 4": section_4(("p",)),
    "saddles": equations_3(("a12",)),
    "flat at zero": parallel(2, {"car": (1, ["1", "p*car^4"])}, **_SWEPT),
    "constant": parallel(2, {"car": (1, ["1", "p"])}, **_SWEPT),
    "infinite slope": parallel(2, {"car": (4, ["1 + sqrt(car)", "car^(p/4)"])}, **_SWEPT),
    "invalid in part": parallel(2, {"car": (3, ["1/(p - car)", "log(car + 0.5)"])}, **_SWEPT),
    "swept demand": parallel(2, {"car": ("p - 1", "1 + car + 3*bus"), "bus": (2, "1 + bus^2 + car")}, **_SWEPT),
    "three classes": parallel(
        2, {name: (2, f"t + {name}^2 + p*{other}") for name, other in ("ab", "bc", "ca")}, {"t": [1, 2]}, **_SWEPT
    ),
    "shared links": build(
        _FORK,
        {
            "car": ({(1, 4): 3, (1, 2): 1, (2, 3): 2}, "t + (car + p*bus)^2"),
            "bus": ({(3, 4): 1, (1, 3): 2}, "t*t + bus*car + bus"),
        },
        {"t": [1, 2, 3, 4]},
        **_SWEPT,
    ),
    "infinite without a choice": build(
        _FORK, {"car": ({(1, 2): 1, (2, 3): 2}, ["1/max(p - 2, 0)", "car", "2*car", "1/max(3 - p, 0)"])}, **_SWEPT
    ),
}


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=8, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**16), kind=st.sampled_from(["random", "grid"]), data=st.data())
def test_gaps_and_trials_are_those_of_the_tables(name, seed, kind, data):
    values = np.random.default_rng(seed).uniform(0.5, 4, 81)
    problem = MODELS[name].problem(np.append(values[4:], [0.5, 1, 2, 4])[None])
    classes = tuple(data.draw(st.permutations(problem.classes)))[data.draw(st.integers(0, len(problem.rows) - 1)) :]
    quick = problem.for_newton_trials(classes)
    assert isinstance(quick, UnrolledProblem)
    state = problem.starts(StartSettings(kind, 3, seed), np.arange(81)).state
    with np.errstate(all="ignore"):
        for _ in range(3):
            expected, found = problem.evaluate(state, classes, slopes=True), quick.evaluate(state, classes)
            np.testing.assert_allclose(found.gap, expected.gap, rtol=1e-9, atol=1e-14)
            valid = np.flatnonzero(~np.isnan(expected.gap))
            problem, quick = problem.take(valid), quick.take(valid)
            state = problem.newton_trial(expected.take(valid), classes, "downhill")
            trial = quick.newton_trial(found.take(valid), classes, "downhill")
            np.testing.assert_allclose(problem.link_flows(trial), problem.link_flows(state), atol=1e-9)


def test_pigou_reaches_its_closed_form_for_every_power():
    powers = np.repeat([0.25, 0.5, 1, 2, 4.5], 5)
    problem = parallel(2, {"car": (3, ["2", "2*(car/1.5)^p"])}, **_SWEPT).problem(powers[None])
    solution = solve(problem, problem.starts(StartSettings("grid", 5), np.arange(25) % 5), SolverSettings())
    assert (solution.status == Status.CONVERGED).all()
    np.testing.assert_allclose(solution.state, 1.5, rtol=1e-8)


def test_pairs_with_more_paths_and_extra_costs_keep_the_tables():
    wide = diamond({"car": (3, 2, "1 + car")}).problem(np.zeros((0, 2)))
    pushed = section_4().problem(np.zeros((0, 2))).with_extra_costs(np.ones((2, 2, 2)))
    assert wide.for_newton_trials((0,)) is wide
    assert pushed.for_newton_trials((0, 1)) is pushed
