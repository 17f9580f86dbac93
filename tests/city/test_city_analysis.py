"""The sparse analysis against closed forms, and against the dense one on networks whose paths can be listed."""

import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mmeq.analysis.analyser import Analyser
from mmeq.analysis.codes import Evidence, Isolation, Stability, Verdict
from mmeq.analysis.generated import margins, stability
from mmeq.analysis.generated.backend import GeneratedBackend
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model.starts import StartSettings
from mmeq.solvers.settings import SolverSettings
from reference import models
from reference.networks import NO_PARAMETERS, cars_and_trucks, changed, grid, solved

pytestmark = pytest.mark.usefixtures("too_many_paths")


def analysed(model, paths="generated", starts=8, **solver):
    work = Analyser(
        changed(model, paths=paths), StartSettings(num=starts), (SolverSettings(**solver),), AnalysisSettings()
    )
    return {name: values[0] for name, values in work.run(NO_PARAMETERS).items()}


def classify(model, *states):
    model = changed(model, paths="generated")
    return GeneratedBackend(model).classify(model.problem(np.zeros((0, len(states)))), np.array(states, dtype=float).T)


def test_the_papers_equations_3():
    found = analysed(models.equations_3(), starts=16)
    np.testing.assert_allclose(found["flow"][:2, :, 0], [[4 / 3, 4], [44 / 3, 0]], atol=1e-10)
    assert found["n_equilibria"] == 2
    assert found["count_evidence"] == Evidence.KNOWN_INCOMPLETE  # the unstable one is missing, and the indices say so
    assert found["monotone_margin"] == pytest.approx(-1.14766, abs=1e-5)
    np.testing.assert_allclose(found["nested_margin"], [-1.73333, -1], atol=1e-5)


def test_stability_and_index_come_from_link_flows_alone():
    found = classify(models.equations_3(), [4 / 3, 44 / 3, 4, 0], [8, 8, 2, 2])
    assert found.stability.tolist() == [Stability.STABLE, Stability.UNSTABLE]
    assert found.index.tolist() == [1, -1]
    assert found.isolated.all()


def test_stability_with_effects_between_links():
    model = models.parallel(2, {"x": (6, ['x + 2*x["2"]', '2*x["1"] + x'])})
    assert classify(model, [6, 0], [3, 3]).stability.tolist() == [Stability.STABLE, Stability.UNSTABLE]
    assert analysed(model)["monotone_margin"] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("classes", "isolated", "expected"),
    [
        ({"x": (4, ["2", "2", "1 + x"])}, False, Stability.NEUTRAL_OR_UNDECIDED),
        ({"x": (4, ["0", "0", "1"])}, False, Stability.NEUTRAL_OR_UNDECIDED),
        ({"x": (4, ["1 + x", "5 + x", "9"])}, True, Stability.STABLE),
        ({"x": (4, "1 + sqrt(x)"), "y": (0, "1 + x + y")}, True, Stability.STABLE),
        ({"x": (4, "1 + x + 2*y"), "y": (1, "3 + 2*x + 4*y")}, False, Stability.NEUTRAL_OR_UNDECIDED),
        ({"x": (4, "1 + x + y^2"), "y": (3, "1 + x + y^2")}, False, Stability.NEUTRAL_OR_UNDECIDED),
        ({"x": (4e6, "1 + x/1e6 + y*1e6"), "y": (1e-6, "1e-6 + x/1e12 + 2*y")}, True, Stability.STABLE),
    ],
    ids=["constant", "free", "unused tie", "no demand", "shared flow", "curved", "units"],
)
def test_one_equilibrium_is_counted_once_and_described(classes, isolated, expected):
    found = analysed(models.parallel(3, classes))
    assert found["n_equilibria"] == 1
    assert (found["isolated"][0], found["stability"][0]) == (isolated, expected)


def test_a_singular_equilibrium_at_a_corner_is_isolated():
    costs = ["1 + x + y", "6 + x + y"]
    found = classify(models.parallel(2, {"x": (4, costs), "y": (1, costs)}), [4, 0, 1, 0])
    assert found.isolated.all()


def test_a_curved_continuum_on_a_grid_counts_once():
    cost = "time * (1 + 0.15 * ((car + truck + truck^2 / 4) / capacity)^4)"
    found = analysed(grid({"car": cost, "truck": cost}, rows=3, columns=3, pairs=6), starts=4)
    assert (found["n_equilibria"], found["isolated"][0]) == (1, Isolation.PART_OF_A_CONTINUUM)


def test_a_loop_that_no_path_can_take_does_not_refute_monotonicity():
    # The falling costs lie on a dead end, and on links whose flows the demand fixes.
    links = [(1, 2), (1, 2), (2, 3), (3, 2), (4, 6), (4, 7), (5, 6), (5, 7)]
    demand = dict.fromkeys([(1, 2), (4, 6), (4, 7), (5, 6), (5, 7)], 1)
    found = analysed(models.build(links, {"x": (demand, ["1 + x", "1 + 3*x", *["9 - x"] * 6])}))
    assert found["monotone_margin"] == pytest.approx(2)


@settings(max_examples=12, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.floats(0, 4), st.sampled_from([1, 2]))
def test_it_agrees_with_the_analysis_of_listed_paths(seed, weight, power):
    costs = {"car": f"time + ((car + {weight}*truck) / capacity)^{power}", "truck": "time + (car + 2*truck) / capacity"}
    model = grid(costs, rows=2, columns=3, pairs=3, seed=seed)
    listed, generated = analysed(model, "listed", starts=32), analysed(model, starts=4)
    assert (generated["status"] == 0).all()
    assert 1 <= generated["n_equilibria"] <= listed["n_equilibria"]
    for number in range(generated["n_equilibria"]):
        apart = np.abs(listed["flow"] - generated["flow"][number]).max(axis=(1, 2))
        if np.nanmin(apart) > 1e-6:
            assert not generated["isolated"][number] or listed["n_equilibria"] > len(apart)
            continue
        for name in ("stability", "isolated", "diagonalisation_norm"):
            assert generated[name][number] == pytest.approx(listed[name][np.nanargmin(apart)], rel=1e-6)
    # Of two sampled margins that both refute, either may be the lower.
    assert ((generated["level_margin"] >= listed["level_margin"] - 1e-3) | (listed["level_margin"] < 0)).all()
    if power == 1:
        assert generated["monotone_margin"] == pytest.approx(listed["monotone_margin"], abs=1e-10)
        np.testing.assert_allclose(generated["level_margin"][:, 0], listed["level_margin"][:, 0], atol=1e-10)


def test_a_witness_refutes_by_the_dense_jacobian_too():
    model = cars_and_trucks(3, rows=2, columns=3, pairs=3)
    found, listed = analysed(model), changed(model, paths="listed")
    assert found["monotone"] == Verdict.REFUTED
    cars, trucks = found["monotone_witness"]
    time, capacity = model.network.attributes["time"], model.network.attributes["capacity"]
    on_car, on_truck = (np.diag(0.6 * time * (cars + e * trucks) ** 3 / capacity**4) for e in (3, 2))
    paths = listed.paths[0]
    moves = paths.incidence - paths.incidence[:, [list(paths.pair).index(pair) for pair in paths.pair]]
    basis = np.kron(np.eye(2), np.linalg.svd(moves)[0][:, : np.linalg.matrix_rank(moves)])
    jacobian = basis.T @ np.block([[on_car, 3 * on_car], [on_truck, 2 * on_truck]]) @ basis
    assert found["monotone_margin"] == pytest.approx(np.linalg.eigvalsh(jacobian + jacobian.T)[0] / 2)


def test_with_fewer_directions_margins_rise_but_still_refute(monkeypatch):
    whole = analysed(cars_and_trucks(3))
    monkeypatch.setattr(margins, "MOST_DIRECTIONS", 10)
    part = analysed(cars_and_trucks(3))
    assert whole["monotone_margin"] < part["monotone_margin"] < 0.3 * whole["monotone_margin"] < 0
    assert (whole["nested_margin"] <= part["nested_margin"]).all()
    assert (part["nested_margin"] < 0).all()


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        (1.5, (Stability.STABLE, 1, True)),
        (2, (Stability.NEUTRAL_OR_UNDECIDED, 0, False)),
        (3, (Stability.NEUTRAL_OR_UNDECIDED, 0, True)),
    ],
)
def test_beyond_its_size_limit_stability_is_decided_link_by_link_or_not_at_all(monkeypatch, weight, expected):
    model = cars_and_trucks(weight)
    state = solved(model, tolerance=1e-14)[1].state[:, 0]
    monkeypatch.setattr(stability, "MOST_DIMENSIONS", 1)
    found = classify(model, state)
    assert (found.stability, found.index, found.isolated) == expected


def test_a_saddle_that_is_not_polished_is_still_unstable():
    found = classify(models.equations_3(), [8 + 1e-7, 8 - 1e-7, 2, 2])
    assert (found.stability, found.index) == (Stability.UNSTABLE, -1)


def test_an_equilibrium_from_which_responses_spiral_away_is_polished_and_counted():
    cars = ["50 + car + car^2/50 + 3*bus", "52 + car + 3*bus", "51 + car + 3*bus"]
    model = models.parallel(3, {"car": (10, cars), "bus": (10, "50 + bus + bus^2/30 - 2*car")})
    found = analysed(model, starts=2, method="mixed-descent", tolerance=1e-5)
    assert found["n_equilibria"] == 1
    np.testing.assert_allclose(found["flow"][0], analysed(model, "listed")["flow"][0], atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "mixed-descent", "msa"])
def test_loose_solutions_are_polished_to_one_equilibrium(method):
    model = cars_and_trucks(1)
    found = analysed(model, starts=3, method=method, tolerance=3e-2, max_iterations=500)
    assert (found["gap"] > 1e-9).any()
    assert (found["reached"] == 0).all()
    assert found["equilibrium_gap"][0] < 1e-13


@pytest.mark.parametrize("chain", [1, 2], ids=["cold", "warm"])
def test_a_block_gives_the_same_bits_whatever_its_worker_did_before(chain):
    model = cars_and_trucks("weight", swept=("weight",), rows=3, columns=3, pairs=6)
    veteran = Analyser(model, StartSettings(num=2), (SolverSettings(),), AnalysisSettings())
    newcomer, block = pickle.loads(pickle.dumps(veteran)), np.array([[2.0, 3.0]])
    veteran.run(block[:, ::-1], chain)
    np.testing.assert_equal(veteran.run(block, chain), newcomer.run(block, chain))
