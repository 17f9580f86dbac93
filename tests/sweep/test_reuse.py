"""A new store takes the points that an older one has."""

import pytest
import xarray as xr

import mmeq
from mmeq.analysis.analyser import Analyser
from mmeq.store.store import Store
from tests.sweep.studies import run_here, stamps, two_arc

OLD = {"a12": [1, 5, 7], "a21": [0.5, 1.3]}
NEW = {"a12": [7, 0.5, 1, 2, 5], "a21": [0.5, 1.3, 2]}


def reuse(tmp_path, study):
    """The result of a run with reuse, after checking it against one without."""
    before = stamps(tmp_path / "old")
    result = run_here(study, tmp_path / "new", reuse=tmp_path / "old")
    xr.testing.assert_identical(mmeq.open_results(tmp_path / "new").load(), mmeq.sweep(study))
    assert stamps(tmp_path / "old") == before
    return result.reused_points, result.computed_points


@pytest.mark.parametrize(("old_blocks", "new_blocks"), [(1000, 1000), (18, 60), (4, 1000), (1000, 6)])
def test_widening_reuses_the_old_points(tmp_path, small_blocks, old_blocks, new_blocks):
    small_blocks(old_blocks)
    run_here(two_arc(OLD), tmp_path / "old")
    small_blocks(new_blocks)
    assert reuse(tmp_path, two_arc(NEW)) == (6, 9)


def test_reused_points_are_not_solved(tmp_path, monkeypatch):
    run_here(two_arc(OLD), tmp_path / "old")
    solved, run = [], Analyser.run
    monkeypatch.setattr(Analyser, "run", lambda *given: solved.extend(given[1].T.tolist()) or run(*given))
    run_here(two_arc(OLD | {"a12": [1, 5, 6, 7]}), tmp_path / "new", reuse=tmp_path / "old")
    assert solved == [[6, 0.5], [6, 1.3]]


def test_unfinished_and_damaged_old_blocks_are_computed_afresh(tmp_path, small_blocks):
    small_blocks(18)
    run_here(two_arc(OLD), tmp_path / "old")
    Store.open(tmp_path / "old").discard(0)
    (tmp_path / "old" / "flow" / "c.1.0.0.0.0").unlink()
    assert reuse(tmp_path, two_arc(NEW)) == (2, 13)


def test_a_study_of_one_point(tmp_path):
    run_here(two_arc(), tmp_path / "old")
    assert reuse(tmp_path, two_arc()) == (1, 0)


@pytest.mark.parametrize(("line", "reused"), [([1, 5, 7], 6), ([1, 5], 4), ([5, 7], 0), ([1, 7], 0), ([1, 5, 7, 8], 0)])
def test_a_chain_of_warm_starts_is_reused_only_if_it_began_the_same(tmp_path, line, reused):
    solver = {"warm_start": "a12"}
    run_here(two_arc(OLD, solver=solver), tmp_path / "old")
    assert reuse(tmp_path, two_arc(NEW | {"a12": line}, solver=solver))[0] == reused


def test_a_store_of_other_costs_is_refused_before_the_new_one_is_made(tmp_path):
    run_here(two_arc(OLD), tmp_path / "old")
    with pytest.raises(mmeq.InputError, match="cannot be reused"):
        run_here(two_arc(NEW | {"cars": 17}), tmp_path / "new", reuse=tmp_path / "old")
    assert not (tmp_path / "new").exists()
