"""The per-link certificate, on listed and on city networks."""

import numpy as np
import pytest

from mmeq.analysis.proofs.certificate import certify
from mmeq.analysis.proofs.structure import is_homogeneous
from reference.analysing import NO_PARAMETERS, analyse
from reference.models import build, parallel

# A zone's connector of constant cost, then two stages of two links.
LINKS = [(0, 1), (1, 2), (1, 2), (2, 3), (2, 3)]
ROADS = {
    "free_flow_time": [1, 2, 3, 2, 1],
    "capacity": [1, 4, 6, 5, 3],
    "b": [0, 0.15, 0.15, 1, 1],
    "power": [0, 4, 4, 2, 0.5],
}


def network(paths="listed", swept=(), attributes=ROADS, **costs):
    classes = {name: ({(0, 3): 12 / (k + 1)}, cost) for k, (name, cost) in enumerate(costs.items())}
    return build(LINKS, classes, attributes, paths=paths, swept=swept)


def certificate(model, parameters=NO_PARAMETERS):
    return certify(model, np.array(parameters, dtype=float), np.ones(np.shape(parameters)[-1], dtype=bool), 20_000)


@pytest.mark.parametrize("paths", ["listed", "generated"])
@pytest.mark.parametrize("cost", ["bpr(car)", "conical(car)", "akcelik(car)", "1 + max(car - 3, 0)"])
def test_one_class_with_rising_costs_is_proven_monotone(paths, cost):
    results = analyse(network(paths, car=cost), prove=paths == "listed")
    assert results["monotone"] == 2 and results["nested_monotone"] == 2 and results["class_weight"] == 1
    assert results["n_equilibria"] == 1 and results["count_evidence"] == 2


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_weights_prove_uniqueness_and_every_order_where_monotonicity_fails(paths):
    results = analyse(network(paths, car="bpr(car + 1.5*bus)", bus="40 * bpr(car + 2.5*bus)"), prove=paths == "listed")
    assert results["monotone"] == 0 and (results["nested_monotone"] == 2).all() and results["count_evidence"] == 2
    assert (results["link_margin"][0, 1:] > 0).all() and results["link_margin"][0, 0] == 0


def test_whatever_is_certified_is_positive_at_dense_samples_and_the_closed_form_is_nearly_reached():
    """For BPR of power 4 and weights e < f of a bus, some class weights work if r^2 >= (f / e)^3, with r as below."""
    e, f = points = np.array([np.ones(40), np.geomspace(0.3, 40, 40)])
    classes = {"car": (9, "1 + (car + e*bus)^4"), "bus": (3, "2 + (car + f*bus)^4")}
    found = certificate(parallel(2, classes, swept=("e", "f")), points)
    root = np.sqrt(np.maximum(1 - e / f, 0))
    room = ((1 + root) / (1 - root)) ** 2 / (f / e) ** 3
    assert not found.holds[(f < e) | (room < 1)].any() and found.holds[(f > 1.05) & (room > 1.05)].all()
    assert found.holds.sum() > 10 and (found.link_margin[:, f < e] < 0).all()
    car, bus = np.linspace([0, 1], [1, 0], 2001).T[..., None]
    first, second = found.weights[0] * (car + e * bus) ** 3, found.weights[1] * (car + f * bus) ** 3
    assert ((e * first + second) ** 2 < 4 * f * first * second)[:, found.holds].all()


def test_three_classes_in_different_units():
    model = network(
        car="bpr(car + bus + van)", bus="1e3 * bpr(car + 1.3*bus + van)", van="1e-3 * bpr(car + bus + 1.3*van)"
    )
    assert certificate(model).holds


def test_the_links_to_blame_are_named():
    model = network(
        "generated", attributes=ROADS | {"e": [1, 1, 1, 4, 1]}, car="bpr(car + e*bus)", bus="bpr(car + 2*bus)"
    )
    results = analyse(model)
    assert np.flatnonzero(results["link_margin"][0] < 0).tolist() == [3]
    assert np.isnan(results["class_weight"]).all() and results["count_evidence"] < 2


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_a_shared_weighted_flow_is_one_proven_continuum(paths):
    model = network(paths, car="bpr(car + 2.1*bus)", bus="1.3 * bpr(car + 2.1*bus) + 1")
    results = analyse(model, prove=paths == "listed")
    assert results["n_equilibria"] == 1 and results["isolated"][0, 0] == 0 and results["count_evidence"] == 2
    assert results["class_weight"][0] == pytest.approx([1, 2.1 / 1.3])


@pytest.mark.parametrize(
    "costs",
    [
        {"car": "bpr(car + 2.000000001*bus)", "bus": "bpr(car + 2*bus)"},
        {"car": "99 - (car + 2*bus)", "bus": "99 - (car + 2*bus)"},
        {"car": "999 - (car + 2*bus)^2", "bus": "999 - (car + 2*bus)^2"},
        {"car": "bpr(car + 2*bus)", "bus": "capacity * bpr(car + 2*bus)"},  # each link wants other weights
        {"car": "1 + car + bus", "bus": "1"},
        {"car": "9 + car - exp(-((car - 7.31) / 1e-4)^2)"},
        {"car": "9 + car - (car > 7)"},
        {"car": "9 + car - 1 / (car - 7.31)"},
        {"car": '9 + car + 3 * car["3"]'},
        {"car": "9 + car^3 - 1e-9 * car"},
    ],
)
def test_nothing_false_is_certified(costs):
    assert not certificate(network(**costs)).holds


def test_it_is_stored_only_where_it_is_sought():
    assert "class_weight" not in analyse(network(car="bpr(car)"))
    assert "class_weight" not in analyse(network("generated", car="bpr(car)"), monotonicity=False)
    assert "flow_radius" not in analyse(network("generated", car="bpr(car)"), prove=True)


@pytest.mark.parametrize(
    ("car", "bus", "expected"),
    [
        ("bpr(car + 2*bus)", "3 * bpr(car + bus) + 1", True),
        ("sqrt(car * bus + car^2)", "max(car, bus)", True),
        ("bpr(car + 2*bus + 1)", "bpr(car + bus)", False),
        ("car^2", "bus^3", False),
        ("max(car, 1)", "bus", False),
        ("car^power", "bus^capacity", False),
    ],
)
def test_homogeneous_slopes_are_recognised(car, bus, expected):
    costs = network(car=car, bus=bus).costs
    assert is_homogeneous(costs.graph, [root for key, root in costs.nodes[0].items() if len(key) == 3]) == expected
