"""The sentences at the end of a run, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import mmeq
from mmeq.results.counts import count_results
from mmeq.results.findings import findings
from mmeq.results.source import dataset_source, store_source
from mmeq.store.store import Store
from mmeq.study import plan_of
from tests.sweep.studies import run_here, two_arc


def source_of(ds):
    return dataset_source(ds, plan_of(ds.mmeq.study()))


def told(ds):
    return " ".join(findings(source_of(ds)))


def test_the_counts_of_the_region_map_equal_the_closed_form(undisturbed):
    a12, a21 = np.meshgrid(np.linspace(0.5, 8, 100), np.linspace(0.11, 2, 80))
    several, monotone = a12 * a21 > 3.9, (a12 + a21) ** 2 < 4 * 3.9
    counts = count_results(store_source(Store.open(undisturbed)))
    assert counts == replace(count_results(source_of(mmeq.open_results(undisturbed))), spreads=counts.spreads)
    assert counts.equilibria == {1: (~several).sum(), 3: several.sum()}
    assert counts.several.bounds == {"a12": (a12[several].min(), 8), "a21": (a21[several].min(), 2)}
    assert counts.several.example["a12"] * counts.several.example["a21"] > 3.9
    assert counts.monotone_area.points == monotone.sum()
    assert counts.nested_only == (~several & ~monotone).sum()
    assert counts.statuses[""].total() == 8000 * 121
    text = told(mmeq.open_results(undisturbed))
    assert f"Several equilibria (3) were found at {several.sum():,} of 8,000 points" in text
    assert f"nested monotone in some order at {(~several).sum():,} of 8,000 points" in text


def test_only_a_chunk_is_read_at_a_time(undisturbed):
    store, sizes = Store.open(undisturbed), []
    read = store.read
    store.read = lambda name, spans: sizes.append((values := read(name, spans)).size) or values
    count_results(store_source(store))
    assert max(sizes) == np.prod(store.arrays["status"].chunks)


def test_proof_is_claimed_only_where_the_codes_say_so():
    ds = mmeq.sweep(two_arc({"a12": [0.5, 1, 1.5]}))
    ds["count_evidence"][:], ds["monotone"][:], ds["nested_monotone"][:] = 1, 1, 1
    assert "is proven" not in told(ds)
    assert "held at every sample, which is no proof" in told(ds)
    assert "may have been missed" in told(ds)
    ds["count_evidence"][:], ds["monotone"][:] = [2, 0, 2], [2, 1, 0]
    assert "proven complete at 2 of 3 points and is known to be incomplete at 1 of 3 points" in told(ds)
    assert "proven at 1, and held at every sample, which is no proof, at 1. It is refuted at 1 point." in told(ds)


def test_invalid_costs_are_counted_and_placed():
    classes = {"car": {"demand": [{"from": 1, "to": 2, "flow": "cars"}], "cost": "car + sqrt(a12)"}}
    text = told(mmeq.sweep(two_arc({"a12": [-2, -1, 1, 2, 3]}, classes=classes)))
    assert "9 of 15 solves converged and 6 met a cost that is negative, infinite or undefined." in text
    assert "Invalid costs were met at 2 of 5 points, all with a12 from -2 to -1." in text
    assert "None was found at 2 points." in text


def test_each_method_has_its_own_sentence():
    study = two_arc(starts={"kind": "grid", "num": 11}, solver={"method": ["gauss-seidel", "jacobi"]})
    ds = mmeq.solve(study)
    cycling = int((ds.status.sel({"method": "jacobi"}) == 3).sum())
    assert cycling >= 50
    assert "With gauss-seidel, all 121 solves converged." in told(ds)
    assert f"{cycling} went round in a cycle" in told(ds.sel({"method": "jacobi"}))


def test_a_continuum_is_not_several_equilibria():
    text = told(mmeq.sweep(two_arc({"a12": [1, 3]})))
    assert "several at none" in text
    assert "A continuum of equilibria, which counts as one, was found at 1 of 2 points, with a12 = 3." in text
    assert "One equilibrium was found. It is a continuum" in told(mmeq.solve(two_arc({"a12": 3})))


def test_what_was_not_done_is_said(tmp_path, small_blocks):
    small_blocks(9)
    store = run_here(
        two_arc({"a12": [1, 5]}, analysis={"monotonicity": False, "max_equilibria": 2}), tmp_path / "s"
    ).store
    store.discard(0)
    text = " ".join(findings(store_source(store)))
    assert "Not computed: 1 of 2 points." in text
    assert "Monotonicity was not tested." in text
    assert "Only 2 equilibria are stored" in text
    store.discard(1)
    assert findings(store_source(store)) == ["Not computed: all 2 points."]


@pytest.mark.parametrize("selection", [{"a12": 1}, {"a12": [1]}, {"a12": 1, "start": 0, "order": 0, "equilibrium": 0}])
def test_a_selection_is_told_of_alone(selection):
    assert ". 3 equilibria were found." in told(mmeq.sweep(two_arc({"a12": [1, 5]})).isel(selection))
