"""Differences between stores, against the closed form: three equilibria where a12 a21 > 3.9, and one below."""

import itertools
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.cli import exit_code
from mmeq.results.diff import LISTED, compare, sentences
from mmeq.results.shared_points import Matching, Points
from mmeq.store import blocks
from mmeq.store.folders import folder_at
from mmeq.store.lifecycle import claim, set_up
from mmeq.store.prepared import PreparedStudy
from mmeq.study.record import keys_of
from mmeq.study.space import ParameterSpace
from mmeq.study.study import plan_of
from tests.sweep.studies import run_here, two_arc

A12, A21 = [1, 2, 3, 4, 5, 6, 7], [0.5, 0.9, 1.4]


def study(parameters, factor=1, **tables):
    """`factor` multiplies a12, so that the same point has other costs."""
    classes = {
        "car": {"demand": [{"from": 1, "to": 2, "flow": 16}], "cost": "1.5*car + cars*a12*bus + 30"},
        "bus": {"demand": [{"from": 1, "to": 2, "flow": 4}], "cost": "a21*car + 2.6*bus + 28"},
    }
    return two_arc(parameters | {"cars": factor}, classes=classes, **tables)


@pytest.fixture
def store(tmp_path, small_blocks):
    small_blocks(36)  # four points
    numbers = itertools.count()
    return lambda study: run_here(study, tmp_path / f"{next(numbers)}.zarr").store


def places(differences, kind):
    change = differences["changes"][kind]
    assert change["points"] == len(change["listed"])
    return sorted((each["parameters"]["a12"], each["parameters"]["a21"]) for each in change["listed"])


def crossing(a12s, a21s):
    return sorted((a12, a21) for a12 in a12s for a21 in a21s if a12 * a21 < 3.9 < 2 * a12 * a21)


def test_gains_and_losses_are_those_of_the_closed_form(store):
    old, new = (store(study({"a12": A12, "a21": A21}, factor)) for factor in (1, 2))
    forwards, backwards, expected = compare(old, new), compare(new, old), crossing(A12, A21)
    assert places(forwards, "gained_equilibria") == places(backwards, "lost_equilibria") == expected
    assert places(forwards, "lost_nested_monotonicity") == places(backwards, "gained_nested_monotonicity") == expected
    assert sum(change["points"] for change in forwards["changes"].values()) == 2 * len(expected) == 14
    assert forwards["alert"] and forwards["points"]["compared"] == 21
    lines = sentences(forwards)
    assert lines[0].startswith("The range of total cost widened most, at a12 = 7, a21 = 0.9")
    assert lines[lines.index("cars went from 1 to 2.") :][:4] == [
        "cars went from 1 to 2.",
        "Compared: 21 points.",
        "More equilibria were found at 7 points, with a12 from 2 to 7 and a21 from 0.5 to 1.4.",
        "  a12 = 2, a21 = 1.4: from 1 to 3",
    ]
    assert not compare(old, old)["alert"]


def test_different_grids_meet_at_their_shared_points(store):
    old = store(study({"a12": A12, "a21": [0.3, 0.7, 0.9, 1.4]}))
    rounded = np.linspace(0.1, 0.9, 5)
    assert 0.3 not in rounded and 0.7 not in rounded
    differences = compare(old, store(study({"a21": rounded, "a12": [9, 7, 5, 3]}, 2)))
    np.testing.assert_allclose(places(differences, "gained_equilibria"), crossing([3, 5, 7], [0.3, 0.7, 0.9]))
    assert [differences["points"][key] for key in ("compared", "only_in_old", "only_in_new")] == [9, 19, 11]


def test_samples_lines_and_single_points_meet_a_grid(store, tmp_path):
    grid = store(study({"a12": A12, "a21": A21}))
    line = store(study({"a12": A12, "a21": 0.9}, 2))
    assert [each["parameters"] for each in compare(grid, line)["changes"]["gained_equilibria"]["listed"]] == [
        {"a12": 3},
        {"a12": 4},
    ]
    assert places(compare(line, grid), "lost_equilibria") == [(3, 0.9), (4, 0.9)]
    point = store(study({"a12": 3, "a21": 0.9}, 2))
    assert places(compare(point, grid), "lost_equilibria") == [(3, 0.9)]
    assert "  from 1 to 3" in sentences(compare(store(study({"a12": 3, "a21": 0.9})), point))

    rows = {"a21": [0.9, 0.5, 0.9, 1.4], "a12": [4, 1, 3.5, 2]}
    sample = store(mmeq.Study(**keys_without(study({}, 2), rows), sample={"rows": rows}))
    assert places(compare(grid, sample), "gained_equilibria") == [(2, 1.4), (4, 0.9)]
    assert places(compare(sample, grid), "lost_equilibria") == [(2, 1.4), (4, 0.9)]
    assert compare(sample, grid)["points"]["only_in_old"] == 1


def keys_without(study, names):
    keys = keys_of(plan_of(study))
    return keys | {"parameters": {name: value for name, value in keys["parameters"].items() if name not in names}}


def test_a_continuum_is_a_change_though_it_counts_as_one(store):
    old, new = (store(study({"a12": [1.5, 3], "a21": [1.3]}, factor)) for factor in (1, 2))
    differences = compare(old, new)
    assert places(differences, "gained_continuum") == [(1.5, 1.3)]
    assert places(differences, "lost_continuum") == [(3, 1.3)]


def test_what_is_not_computed_is_neither_gained_nor_lost(store):
    old, new = (store(study({"a12": A12, "a21": A21}, factor)) for factor in (1, 2))
    old.discard(1)
    new.discard(2)
    differences = compare(old, new)
    assert places(differences, "gained_equilibria") == crossing([1, 4, 5, 6, 7], A21)
    assert not places(differences, "lost_equilibria") and differences["points"]["unfinished"] == 6

    unjudged = compare(store(study({"a12": A12, "a21": A21}, analysis={"monotonicity": False})), old)
    assert not unjudged["alert"] and unjudged["points"]["nested_not_compared"] == 18
    assert "None changed in the number of equilibria found." in sentences(unjudged)


def test_nothing_to_compare_is_not_taken_for_no_change(store):
    old = store(study({"a12": [1, 2]}))
    for parameters, cause in (({"a12": [3, 4]}, "none is computed in both"), ({"x": [1, 2]}, "only one study has x")):
        differences = compare(old, store(study(parameters)))
        assert differences["alert"] and cause in " ".join(sentences(differences))


def test_the_command(store, capsys, tmp_path):
    old, new = (store(study({"a12": [1, 2]}, factor)).folder.location for factor in (1, 2))
    assert exit_code(["diff", old, new]) == exit_code(["diff", old, old, "--alert"]) == 0
    assert "More equilibria were found at 1 point, with a12 = 2." in capsys.readouterr().out
    assert exit_code(["diff", old, new, "--alert", "--json"]) == 3
    (point,) = json.loads(capsys.readouterr().out)["changes"]["gained_equilibria"]["listed"]
    assert (point["old"]["n_equilibria"], point["new"]["n_equilibria"]) == (1, 3)
    assert exit_code(["diff", old, str(tmp_path / "none")]) == 2


def points_of(coords):
    points = Points.__new__(Points)
    points.space, points.fixed = ParameterSpace({name: (dim, np.array(v)) for name, (dim, v) in coords.items()}), {}
    return points


VALUES = st.sampled_from([-1.0, 0.0, 1e-30, 1e-20, 0.3, 0.3000001, 2.0, 1e9])
GRIDS = st.permutations("abc").flatmap(
    lambda names: st.tuples(*[st.lists(VALUES, min_size=2, max_size=6, unique=True)] * 3, st.booleans()).map(
        lambda drawn: {
            name: ("sample", values[:2]) if drawn[3] and name != names[0] else (name, values)
            for name, values in zip(names, drawn, strict=False)
        }
    )
)


@settings(max_examples=40)
@given(GRIDS, GRIDS)
def test_matching_finds_what_a_search_of_all_points_finds(source, target):
    def listed(points):
        columns = dict(zip(points.space.coords, points.space.values(range(points.space.size)), strict=True))
        return np.stack([columns[name] for name in "abc"], axis=1)

    source, target = points_of(source), points_of(target)
    found, wanted, known = Matching(source, target).find(np.arange(source.space.size)), listed(source), listed(target)
    assert ((wanted[:, None] == known).all(axis=2).any(axis=1) <= (found >= 0)).all()
    np.testing.assert_allclose(known[found[found >= 0]], wanted[found >= 0], rtol=0, atol=1e-15)


def test_tiny_values_of_a_logarithmic_range_stay_apart():
    tiny, coarse = points_of({"a": ("a", np.logspace(-30, 0, 31))}), points_of({"a": ("a", [0.0, 1e-20, 1.0])})
    assert np.flatnonzero(Matching(tiny, coarse).find(np.arange(31)) >= 0).tolist() == [10, 30]


def test_a_range_that_just_misses_zero_still_meets_it():
    values = np.linspace(-0.3, 0.7, 11)
    assert 0 not in values
    matching = Matching(points_of({"a": ("a", values)}), points_of({"a": ("a", [0.0, 0.1])}))
    assert matching.find(np.arange(11)).tolist() == [-1] * 3 + [0, 1] + [-1] * 6


def test_memory_does_not_grow_with_the_stores(tmp_path, monkeypatch):
    """The counts are written by hand, since so many points would take long to solve."""
    monkeypatch.setattr(blocks, "SHORTEST", 1e9)
    monkeypatch.setattr(blocks, "LONGEST", 1e9)
    monkeypatch.setattr(blocks, "BLOCK_SOLVES", 9 * 10_000)

    def made_up(rows, count):
        prepared = PreparedStudy(study({"a12": np.arange(rows), "a21": np.arange(1000)}))
        store = set_up(prepared, claim(prepared, folder_at(tmp_path / f"{rows}-{count}")))
        for block in range(store.layout.blocks):
            chunks = [(name, store.chunk_index(name, block), None) for name in store.variables]
            written = store.write_chunks(chunks)
            counts = np.full(store.layout.block_shape, count)
            written |= store.write_chunks([("n_equilibria", store.layout.index(block), counts)])
            store.mark_finished(block, written, ["made up"])
        return store

    peaks = []
    for rows in (200, 1000):
        old, new = made_up(rows, 1), made_up(rows, 3)
        tracemalloc.start()
        gained = compare(old, new)["changes"]["gained_equilibria"]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (gained["points"], len(gained["listed"])) == (rows * 1000, LISTED)
    assert peaks[1] < 1.2 * peaks[0]
