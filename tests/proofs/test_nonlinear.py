"""Nonlinear costs: the default search, and proofs, against dense scans, brute force and the paper."""

import mpmath
import numpy as np
import pytest

from reference.affine_problems import AffineProblems
from reference.analysing import agreement, analyse, grid
from reference.models import equations_3, section_4
from tests.proofs import two_link_problems as two_links


@pytest.fixture(scope="module")
def problems():
    parameters = two_links.draw(500, seed=0)
    return parameters, [two_links.equilibria(values) for values in parameters.T]


@pytest.fixture(scope="module")
def proofs(problems):
    return analyse(two_links.MODEL, problems[0], prove=True, search=False)


def test_the_500_problems_include_the_hard_cases(problems):
    apart = np.array([np.diff([flows[1, 0] for flows in found]).min(initial=9) for found in problems[1]])
    assert sum(len(found) >= 5 for found in problems[1]) >= 10
    assert (apart < 1e-2).sum() >= 50 and apart.min() < 1e-4


def test_the_default_search_finds_what_a_dense_scan_finds(problems):
    results = analyse(two_links.MODEL, problems[0])
    assert agreement(results, problems[1]).all() and (results["count_evidence"] == 1).all()
    assert (results["nested_monotone"][results["n_equilibria"] > 1] == 0).all()


def test_proofs_find_what_a_dense_scan_finds(problems, proofs):
    assert agreement(proofs, problems[1]).all() and (proofs["count_evidence"] == 2).mean() >= 0.99
    for expected, flows, radii in zip(problems[1], proofs["flow"], proofs["flow_radius"], strict=True):
        errors = np.abs(flows[:, None] - expected).max(axis=(2, 3)).min(axis=1)
        assert not (errors > radii + 1e-10).any()
    assert np.nanmax(proofs["flow_radius"]) < 1e-6


def test_nested_verdicts_agree_with_the_scanned_operator(problems, proofs):
    verdicts, edge = proofs["nested_monotone"][:, 0], np.geomspace(1e-7, 1e-4, 4)
    buses = two_links.BUSES * np.concatenate([edge, np.linspace(2e-4, 1 - 2e-4, 6001), 1 - edge[::-1]])
    rises = np.array([(np.diff(two_links.bus_difference(buses, values)) > 0).all() for values in problems[0].T])
    assert rises[verdicts == 2].all() and not rises[verdicts == 0].any()
    assert (verdicts != 1).mean() >= 0.99 and 100 < rises.sum() < 400


def test_monotone_verdicts_agree_with_differences_of_the_costs(problems, proofs):
    cars, buses = grid(np.linspace(1e-3, two_links.CARS - 1e-3, 40), np.linspace(1e-3, two_links.BUSES - 1e-3, 40))
    proven = np.flatnonzero(proofs["monotone"] == 2)
    parameters = np.repeat(problems[0][:, proven], cars.size, axis=1)

    def operator(cars, buses):
        flows = np.tile([[cars, two_links.CARS - cars], [buses, two_links.BUSES - buses]], proven.size)
        return -np.diff(two_links.MODEL.costs.evaluate(flows, parameters, (0, 1))[0], axis=1)[:, 0]

    (a, c), (b, d) = (
        operator(cars + 1e-6, buses) - operator(cars, buses),
        operator(cars, buses + 1e-6) - operator(cars, buses),
    )
    assert proven.size > 50 and (a > 0).all() and ((b + c) ** 2 < 4 * a * d).all()


@pytest.mark.parametrize(
    ("network", "classes", "form"),
    [
        ("two links", 3, "({})^1.5"),
        ("three links", 2, "sqrt({})"),
        ("braess", 2, "abs({})"),
        ("in series", 2, "max({}, 0.5)"),
        ("two origins", 2, "abs({})"),
    ],
)
def test_networks_are_proven_to_have_the_equilibria_of_a_brute_force(network, classes, form):
    """The form makes the costs nonlinear to the program, and changes no choice of path."""
    problems = AffineProblems(network, classes, 12, form=form)
    results = analyse(problems.model, problems.parameters, prove=True, search=False, monotonicity=False)
    assert not problems.model.costs.affine
    assert agreement(results, problems.equilibria()).all() and (results["count_evidence"] == 2).all()


def test_equations_3_are_proven():
    results = analyse(equations_3(), prove=True)
    assert agreement(results, [[[[4 / 3, 44 / 3], [4, 0]], [[8, 8], [2, 2]], [[44 / 3, 4 / 3], [0, 4]]]]).all()
    assert results["count_evidence"] == 2 and results["monotone"] == 0 and (results["nested_monotone"] == 0).all()


@pytest.mark.parametrize(("power", "monotone"), [(1.2, 0), (1.0, 0), (2.0, 2)])
def test_the_models_of_section_4_are_proven_and_enclosed(power, monotone):
    results = analyse(section_4(p=power), prove=True)
    assert results["n_equilibria"] == 1 and results["count_evidence"] == 2
    assert results["monotone"] == monotone and (results["nested_monotone"] == 2).all()

    def differences(car, bus):
        return (
            2 * (car / 6) ** 3 + 1.5 * bus - ((10 - car) / 8) ** 3 - 3 - 1.3 * (20 - bus),
            2 * (car / 6) ** 2 + 2.3 * bus**power - ((10 - car) / 8) ** 2 - 3 - 2.2 * (20 - bus) ** power,
        )

    with mpmath.workdps(40):
        true = mpmath.findroot(differences, (5, 10))
        assert max(abs(true[k] - results["flow"][0, 0, k, 0]) for k in (0, 1)) <= results["flow_radius"][0, 0] < 1e-9


def test_99_percent_of_the_section_4_map_is_settled():
    points = grid(np.linspace(1, 2, 11), np.linspace(0.1, 6, 30), [0.5, 1, 2])  # the ranges of the bundled study
    results = analyse(section_4(("p", "on_car", "on_bus")), points, prove=True)
    verdicts = np.column_stack([results["monotone"], results["nested_monotone"]])
    assert ((results["count_evidence"] == 2) & np.isin(verdicts, (0, 2)).all(axis=1)).mean() >= 0.99
    assert (verdicts == 0).any(axis=0).all() and (verdicts == 2).any(axis=0).all()
    assert set(results["n_equilibria"]) == {1, 3}


def test_a_proof_does_not_depend_on_the_other_points(problems, proofs):
    some = analyse(two_links.MODEL, problems[0][:, ::25], prove=True, search=False)
    for name in ("n_equilibria", "count_evidence", "monotone", "nested_monotone"):
        assert np.array_equal(some[name], proofs[name][::25])
