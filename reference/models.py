"""Models for the tests of the numerical core, built without the study layer."""

import numpy as np

from mmeq.model.build import compile_model
from mmeq.model.definition import Definition, Network, UserClass


def build(links, classes, attributes=None, **options):
    """`links` is [(tail, head)], and `classes` maps a name to ({(origin, destination): trips}, formula or formulas)."""
    nodes = sorted({node for link in links for node in link})
    tail, head = (np.array([nodes.index(link[end]) for link in links]) for end in (0, 1))
    network = Network(
        tuple(str(number + 1) for number in range(len(links))),
        tuple(map(str, nodes)),
        tail,
        head,
        np.ones(len(nodes), dtype=bool),
        {name: np.array(values, dtype=float) for name, values in (attributes or {}).items()},
    )
    user_classes = tuple(
        UserClass(
            name,
            np.array([nodes.index(origin) for origin, _ in demand]),
            np.array([nodes.index(destination) for _, destination in demand]),
            np.array([0.0 if isinstance(trips, str) else trips for trips in demand.values()], dtype=float),
            np.ones(len(links), dtype=bool),
            cost if isinstance(cost, str) else None,
            {} if isinstance(cost, str) else dict(enumerate(cost)),
            {pair: trips for pair, trips in enumerate(demand.values()) if isinstance(trips, str)},
        )
        for name, (demand, cost) in classes.items()
    )
    return compile_model(Definition(network, user_classes, **options))


def parallel(count, classes, attributes=None, **options):
    """Parallel links; `classes` maps a name to (trips, formula or formulas)."""
    demands = {name: ({(1, 2): trips}, cost) for name, (trips, cost) in classes.items()}
    return build([(1, 2)] * count, demands, attributes, **options)


def _parameters(defaults, swept, fixed):
    return {"swept": swept, "fixed": {name: v for name, v in (defaults | fixed).items() if name not in swept}}


def equations_3(swept=(), **fixed):
    classes = {"car": (16, "a11*car + a12*bus + 30"), "bus": (4, "a21*car + a22*bus + 28")}
    return parallel(2, classes, **_parameters({"a11": 1.5, "a12": 5, "a21": 1.3, "a22": 2.6}, swept, fixed))


def section_4(swept=(), **fixed):
    """Equations (16)-(19); p = 1 gives (20)-(23) and p = 2 gives (24)-(27)."""
    classes = {
        "car": (10, "a*(car/size)^3 + base + on_car*cross*bus"),
        "bus": (20, "on_bus*a*(car/size)^2 + base + own*bus^p"),
    }
    attributes = {"a": [2, 1], "size": [6, 8], "base": [2, 5], "cross": [1.5, 1.3], "own": [2.3, 2.2]}
    return parallel(2, classes, attributes, **_parameters({"p": 1.2, "on_car": 1, "on_bus": 1}, swept, fixed))


def diamond(classes, attributes=None, **options):
    """Six links shared by the OD pairs (1, 4), with five paths, and (2, 4), with three."""
    links = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (3, 4)]
    demands = {name: ({(1, 4): far, (2, 4): near}, cost) for name, (far, near, cost) in classes.items()}
    return build(links, demands, attributes, **options)


NO_PARAMETERS = np.zeros((0, 1))


def analysed(model, parameters=NO_PARAMETERS, starts=("grid", 11), solver=None, keep_flows=False, **analysis):
    """The results at each column of `parameters`, or those of the one point if there are none."""
    from mmeq.analysis.analyser import Analyser
    from mmeq.analysis.settings import AnalysisSettings
    from mmeq.model.starts import StartSettings
    from mmeq.solvers.settings import SolverSettings

    methods = (SolverSettings(**(solver or {})),)
    work = Analyser(model, StartSettings(*starts), methods, AnalysisSettings(**analysis), keep_flows)
    results = work.run(np.asarray(parameters, dtype=float))
    return {name: values[0] for name, values in results.items()} if parameters is NO_PARAMETERS else results
