"""Differences between schemes against all pairs of enumerated equilibria."""

import numpy as np
import pytest

import mmeq
from reference.design import enumerated_outcomes, worst_case_toll
from tests.ranges.studies import shared_flow

TOLLS, CARS = [0, 0.5, 2, 40], [5, 15, 17]


@pytest.fixture(scope="module")
def ds():
    return mmeq.sweep(worst_case_toll().with_parameters(toll=TOLLS, cars=CARS))


@pytest.mark.parametrize(("column", "measure"), [(0, "travel_cost"), (1, "toll_revenue")])
def test_a_map_equals_all_pairs(ds, column, measure):
    found = ds.mmeq.compare(measure, a={"toll": 0}, b={})
    for toll in TOLLS:
        for cars in CARS:
            pairs = enumerated_outcomes(toll, cars)[:, [column]] - enumerated_outcomes(0, cars)[:, column]
            own = found.sel(toll=toll, cars=cars)
            np.testing.assert_allclose([own.difference_min, own.difference_max], [pairs.min(), pairs.max()], atol=1e-8)
            assert own.settled == (len(set(np.sign(pairs.round(8)).ravel())) == 1)
    assert found.settled.any() == column and (found.range_evidence == 2).all()


def test_the_words_follow_the_sign_and_the_evidence(ds):
    def finding(dataset, measure):
        return dataset.mmeq.compare(measure, {"toll": 0}, {"toll": 2}).attrs["finding"]

    assert "Its sign is not settled" in finding(ds.sel(cars=15), "travel_cost")
    assert finding(ds.sel(cars=15), "toll_revenue").endswith(
        "higher under b for every pair of equilibria. The ranges are exact."
    )
    sampled = mmeq.sweep(worst_case_toll(analysis={"search": False}).with_parameters(toll=[0, 2]))
    assert "an equilibrium that was missed could overturn it" in finding(sampled, "toll_revenue")
    assert ", at least" in finding(sampled, "total_cost")


def test_every_member_of_a_continuum_counts():
    study = shared_flow("generated", measures={"km": "truck * length + extra"}, parameters={"extra": [0, 300, 500]})
    found = mmeq.sweep(study).mmeq.compare("km", a={"extra": 0}, b={})
    np.testing.assert_allclose(found.difference_min, [-800, -200, 200])
    assert found.sign.values.tolist() == [0, 0, 1]


def test_mistakes_are_named(ds):
    for measure, b, words in (
        ("cost", {"toll": 2}, "no measure 'cost'"),
        ("travel_cost", {"tol": 2}, "cannot select by 'tol'"),
        ("travel_cost", 2, "b: expected the values"),
    ):
        with pytest.raises(mmeq.InputError, match=words):
            ds.mmeq.compare(measure, {"toll": 0}, b)
