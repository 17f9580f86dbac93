"""The solver core on one core, against scipy, hand-written numpy and JAX."""

import importlib.util
from collections.abc import Iterator

import numpy as np

from benchmarks import peers
from benchmarks.harness import Options, Row
from benchmarks.turns import median_times
from mmeq.execution.worker_setup import keep_freed_memory
from mmeq.model.starts import StartSettings
from mmeq.solvers.methods import solve
from mmeq.solvers.settings import SolverSettings
from reference.models import section_4

_STARTS = StartSettings("grid", 11)


def _family(cases):
    """Each case's (p, cross), and the number of its start: a map's points in turn, with 121 starts each."""
    side = int(np.sqrt(cases / 121)) + 1
    grid = np.stack(np.meshgrid(np.linspace(1, 2, side), np.linspace(0.5, 1.5, side), indexing="ij")).reshape(2, -1)
    return np.repeat(grid, 121, axis=1)[:, :cases], np.arange(cases) % 121


def mixed_descent(cases, **settings):
    parameters, numbers = _family(cases)
    model, method = section_4(("p", "on_car")), SolverSettings(**{"method": "mixed-descent"} | settings)

    def solver():
        problem = model.problem(parameters)
        return solve(problem, problem.starts(_STARTS, numbers), method).state[::2]

    return solver, parameters


def brentq_loop(points):
    parameters = _family(points * 121)[0][:, ::121]
    return lambda: np.array([peers.nested_brentq(*point) for point in parameters.T.tolist()]).T, parameters


def _on_arrays(function, cases):
    parameters, numbers = _family(cases)
    return lambda: function(numbers // 11 * 1.0, numbers % 11 * 2.0, *parameters), parameters


def _converged(solver, parameters):
    """Which answers meet the tolerance, by a gap of the benchmark's own."""
    return peers.gap(np, *solver(), *parameters) <= 1.01 * peers.TOLERANCE


def _rates(*contestants, repeats=7):
    """Converged solves per second. They take turns, so that a slow spell of the machine falls on all alike."""
    solved = [_converged(*contestant).sum() for contestant in contestants]
    return solved / median_times([solver for solver, _ in contestants], repeats)


def core_rate(cases=2**18, **settings):
    contestant = mixed_descent(cases, **settings)
    assert _converged(*contestant).all()
    return _rates(contestant, repeats=5)[0]


def run(options: Options) -> Iterator[Row]:
    cases = 2**13 if options.quick else 2**18
    keep_freed_memory()  # as in a worker, and for the peers too
    ours, loop, hand = _rates(mixed_descent(cases), brentq_loop(cases // 256), _on_arrays(peers.by_hand, cases))
    yield Row("mixed descent / nested brentq loop", f"{ours:,.0f}/s; {loop:,.0f}/s", ours / loop, at_least=100)
    yield Row("hand-written numpy / mixed descent", f"{hand:,.0f}/s; {ours:,.0f}/s", hand / ours, at_most=2.5)
    if importlib.util.find_spec("optimistix"):
        generic, by_hand = _on_arrays(peers.optimistix_newton(), cases // 4), _on_arrays(peers.jax_by_hand(), cases)
        ours, *jitted = _rates(mixed_descent(cases), generic, by_hand)
        names = (f"Optimistix's Newton method ({_converged(*generic).mean():.0%} converged)", "hand-written JAX")
        for name, rate in zip(names, jitted, strict=True):
            yield Row(f"mixed descent / {name}", f"{ours:,.0f}/s; {rate:,.0f}/s", ours / rate, at_least=1)
    else:
        yield Row("mixed descent / JAX", "skipped: the extra [benchmark] is not installed")
    plain = core_rate(cases // 4, newton_trials=False)
    yield Row("mixed descent without Newton trials / nested brentq loop", f"{plain:,.0f}/s", plain / loop)
