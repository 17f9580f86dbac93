"""The small-network values of the paper, as recomputed independently with scipy, and closed forms."""

import numpy as np
import pytest

from mmeq.analysis.codes import Isolation, Stability, Verdict
from reference.models import analysed, equations_3, parallel, section_4


def test_equations_3():
    results = analysed(equations_3())
    assert results["n_equilibria"] == 3
    np.testing.assert_allclose(results["flow"][:3, :, 0], [[4 / 3, 4], [44 / 3, 0], [8, 2]], atol=1e-12)
    np.testing.assert_allclose(results["cost"][:3, 0], 52)
    np.testing.assert_allclose(
        results["cost"][:3, 1], [[40.1333, 47.0667], [47.0667, 40.1333], [43.6, 43.6]], atol=5e-5
    )
    np.testing.assert_allclose(results["total_cost"][2], [16 * 52, 4 * 43.6])
    assert np.isnan(results["flow"][3:]).all()
    assert results["stability"][:4].tolist() == [
        Stability.STABLE,
        Stability.STABLE,
        Stability.UNSTABLE,
        Stability.UNUSED,
    ]
    assert (results["isolated"][:3] == Isolation.ISOLATED).all()
    assert results["monotone_margin"] == pytest.approx(-1.14766, abs=5e-6)
    np.testing.assert_allclose(results["nested_margin"], [-1.73333, -1], atol=5e-6)
    assert results["monotone"] == Verdict.REFUTED
    assert (results["nested_monotone"] == Verdict.REFUTED).all()
    np.testing.assert_allclose(results["diagonalisation_norm"][:3], 5 / np.sqrt(1.5 * 2.6))
    assert not results["diagonally_dominant"][:3].any()
    np.testing.assert_allclose(results["flow_min"][:, 0], [4 / 3, 0], atol=1e-12)
    np.testing.assert_allclose(results["flow_max"][:, 0], [44 / 3, 4])


def test_basins_of_equations_3():
    results = analysed(equations_3(), solver={"method": "jacobi"}, keep_flows=True)
    np.testing.assert_allclose(results["basin_fraction"][0, :3] * 121, [25, 25, 1])
    reached = results["reached"][0]
    assert ((reached == -1) == (results["status"][0] != 0)).all()
    np.testing.assert_allclose(
        results["final_flow"][0][reached >= 0], results["flow"][reached[reached >= 0]], atol=1e-7
    )


def test_the_region_map_equals_the_closed_form():
    a12, a21 = parameters = np.reshape(np.meshgrid(np.linspace(0.05, 8, 70), np.linspace(0.05, 8, 70)), (2, -1))
    results = analysed(equations_3(("a12", "a21")), parameters, ("grid", 3))
    several = a12 * a21 > 1.5 * 2.6
    np.testing.assert_array_equal(results["n_equilibria"], np.where(several, 3, 1))
    assert (np.where(several, Verdict.REFUTED, Verdict.PROVEN) == results["nested_monotone"].T).all()
    np.testing.assert_array_equal(results["monotone"], np.where((a12 + a21) ** 2 < 4 * 1.5 * 2.6, 2, 0))
    np.testing.assert_allclose(results["level_margin"][:, 0, 1], np.minimum(2.6, 2.6 - a12 * a21 / 1.5))


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("offset", [-1e-3, -1e-6, 0, 1e-6, 1e-3])
def test_across_the_boundary(offset, exact):
    results = analysed(equations_3(a12=3 * (1 + offset)), exact=exact)
    assert results["n_equilibria"] == (3 if offset > 0 else 1)
    assert results["isolated"][0] == (offset != 0)
    np.testing.assert_array_equal(np.sign(results["nested_margin"]), -np.sign(offset))


@pytest.mark.parametrize(
    ("power", "flows", "monotone", "buses_outer", "cars_outer"),
    [
        (1.2, (4.917285627592, 10.055552382200), -0.0321, 2.4031, 0.1655),
        (1, (3.052430200698, 10.497015420865), -0.0486, 0.8100, 0.0923),
        (2, (5.389035196118, 9.907976982762), 0.2268, 43.612, 0.2349),
    ],
)
def test_section_4(power, flows, monotone, buses_outer, cars_outer):
    results = analysed(section_4(p=power))
    assert results["n_equilibria"] == 1
    np.testing.assert_allclose(results["flow"][0, :, 0], flows, atol=1e-11, rtol=0)
    assert results["monotone_margin"] == pytest.approx(monotone, abs=6e-5)
    assert results["monotone"] == (Verdict.REFUTED if monotone < 0 else Verdict.HELD_AT_EVERY_SAMPLE)
    np.testing.assert_allclose(results["level_margin"][:, 1], [buses_outer, cars_outer], atol=6e-5, rtol=1e-5)
    np.testing.assert_allclose(results["nested_margin"], [0.2419, cars_outer], atol=6e-5)
    assert (results["nested_monotone"] == Verdict.HELD_AT_EVERY_SAMPLE).all()
    assert np.isnan(results["nested_witness"]).all()


def test_one_class_on_two_links():
    results = analysed(parallel(2, {"x": (6, ['x + 2*x["2"]', '2*x["1"] + x'])}))
    np.testing.assert_allclose(results["flow"][:3, 0], [[0, 6], [6, 0], [3, 3]], atol=1e-12)
    assert results["stability"][:4].tolist() == [1, 1, 0, -1]
    assert results["diagonalisation_norm"][0] == pytest.approx(2)
