"""The cut into blocks and parts."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmeq.analysis.variables import VARIABLES
from mmeq.model.generated.model import GeneratedModel
from mmeq.model.listed.model import ListedModel
from mmeq.store.blocks import BLOCK_SOLVES, LONGEST, choose_layout
from mmeq.store.folders import MemoryFolder
from mmeq.store.prepared import PreparedStudy
from tests.sweep.studies import two_arc


def layout_of(shape, starts, effort=1.0, warm_axis=None, city=False, links=2):
    dims = tuple(f"p{i}" for i in range(len(shape)))
    plan = SimpleNamespace(
        space=SimpleNamespace(dims=dims, shape=tuple(shape), size=math.prod(shape)),
        methods=[None],
        warm_start=None if warm_axis is None else dims[warm_axis],
        model=SimpleNamespace(longest_chain=(GeneratedModel if city else ListedModel).longest_chain),
    )
    sizes = {"method": 1, "equilibrium": 8, "user_class": 2, "link": links}
    variables = {name: VARIABLES[name] for name in ("status", "gap", "flow", "cost")}
    analyser = SimpleNamespace(
        start_count=starts, solve_effort=effort, point_effort=0, sizes=sizes, variables=variables
    )
    return choose_layout(plan, analyser)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.integers(1, 9), max_size=3), st.integers(1, 40), st.floats(0, 7), st.integers(-1, 2), st.booleans())
def test_every_solve_is_in_exactly_one_task(shape, starts, log_effort, axis, city):
    layout = layout_of(shape, starts, 10**log_effort, axis if 0 <= axis < len(shape) else None, city)
    grid = np.arange(layout.points).reshape(shape)
    seen = np.concatenate([layout.flat_indices(block) for block in range(layout.blocks)])
    assert sorted(seen) == list(range(layout.points))
    assert [start for part in range(layout.parts) for start in layout.starts_in(part)] == list(range(starts))
    for block in range(layout.blocks):
        assert np.array_equal(layout.to_box(block, layout.flat_indices(block)), grid[layout.region(block)])


@pytest.mark.parametrize(
    ("shape", "starts"), [((10**6,), 9), ((1000, 1000), 9), ((), 10**7), ((3, 3), 10**7), ((2875, 2875), 121)]
)
def test_either_axis_may_be_the_big_one(shape, starts):
    layout = layout_of(shape, starts)
    assert layout.points_in(0) * layout.part_starts <= BLOCK_SOLVES
    assert 30 <= layout.blocks * layout.parts <= 4 * max(128, layout.solves / BLOCK_SOLVES)


@pytest.mark.parametrize("seconds", [0.05, 2, 60])
@pytest.mark.parametrize("shape", [(), (6, 5), (1000,)])
def test_city_tasks_are_short_and_many(shape, seconds):
    layout = layout_of(shape, 32, seconds * 1e6, city=True, links=3000)
    assert layout.points_in(0) * layout.part_starts * seconds <= max(1.1 * LONGEST, seconds)
    assert layout.blocks * layout.parts >= 8


def test_a_block_holds_whole_lines_of_warm_starts():
    layout = layout_of((300, 40, 50), 121, warm_axis=0)
    assert layout.blocks > 1
    lines = layout.flat_indices(1).reshape(-1, layout.chain(1))
    assert lines.shape[1] == 300
    assert (np.diff(lines) == 40 * 50).all()


def test_a_city_warm_starts_in_stretches_of_25_whatever_its_effort():
    for effort in (5e4, 6e7):
        layout = layout_of((60,), 4, effort, warm_axis=0, city=True)
        assert [layout.chain(block) for block in range(layout.blocks)] == [25, 25, 10]


@pytest.mark.parametrize(("points", "side"), [((910, 910), 11), ((3334, 3334), 3), ((2, 413224), 11), ((), 10**4)])
def test_a_hundred_million_solves_make_under_5000_files(points, side):
    swept = {name: {"start": 1, "stop": 2, "num": num} for name, num in zip(("a12", "a21"), points, strict=False)}
    store = PreparedStudy(two_arc(swept, starts={"kind": "grid", "num": side})).store(MemoryFolder())
    assert store.layout.solves >= 10**8
    chunks = sum(len(list(spec.indices())) for name, spec in store.arrays.items() if not name.endswith("failures"))
    assert chunks + len(store.arrays) + len(store.groups) < 5000
