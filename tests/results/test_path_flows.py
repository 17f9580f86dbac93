"""Skims, paths and select-link flows, against closed forms and a direct convex solve over all paths."""

import os
import shutil
from collections import defaultdict
from itertools import combinations, pairwise, product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import linprog

import mmeq
from reference import published

QUICK = {"analysis": {"monotonicity": False, "search": False}, "starts": {"kind": "random", "num": 1}}
TNTP = os.environ.get("MMEQ_TNTP_DIR")
needs_tntp = pytest.mark.skipif(not TNTP, reason="MMEQ_TNTP_DIR is not set")


def solved(links, trips, cost="t + slope * car", network=None, **keys):
    """Links are (from, to, t, slope), and trips are by pair."""
    table = pd.DataFrame(links, columns=["from", "to", "t", "slope"])
    demand = [{"from": origin, "to": to, "flow": flow} for (origin, to), flow in trips.items()]
    classes = {"car": {"demand": demand, "cost": cost}}
    return mmeq.solve(mmeq.Study(network={"links": table, **(network or {})}, classes=classes, **QUICK | keys))


def flows_by_path(ds, **keys):
    paths = ds.mmeq.paths(**keys)
    return dict(zip(paths.links, paths.flow, strict=True))


def by_convex_solve(links, trips, flows, zones=()):
    """Maximise the entropy over all paths without loops, cheap or not, by Newton's method in the path flows."""
    graph = nx.MultiDiGraph((tail, head, row) for row, (tail, head, *_) in enumerate(links))
    paths = [
        (pair, [row for *_, row in path])
        for pair in trips
        for path in nx.all_simple_edge_paths(graph, *pair)
        if not any(tail in zones for tail, *_ in path[1:])
    ]
    matrix = [[row in path for _, path in paths] for row in range(len(links))]
    matrix = np.array(matrix + [[own == pair for own, _ in paths] for pair in trips], dtype=float)
    sums = np.array([*flows, *trips.values()])
    corners = np.array([linprog(-unit, A_eq=matrix, b_eq=sums).x for unit in np.eye(len(paths))])
    used = corners.diagonal() > 1e-6
    h, moves = corners.mean(axis=0)[used], null_space(matrix[:, used])
    for _ in range(100 if moves.size else 0):
        step = -moves @ np.linalg.solve(moves.T @ (moves / h[:, None]), moves.T @ np.log(h))
        h += step / max(1, 1.5 * (-step / h).max())
    names = [tuple(str(row + 1) for row in path) for (_, path), is_used in zip(paths, used, strict=True) if is_used]
    return dict(zip(names, h, strict=True))


def assert_same(found, expected, tolerance):
    keys = [*found.keys() | expected.keys()]
    assert [found.get(key, 0) for key in keys] == pytest.approx([expected.get(key, 0) for key in keys], abs=tolerance)


# Two origins feed one choice, of which the first link takes a quarter, and then another, of which it takes 3/5.
CHOICES = [(1, 3, 1, 0), (2, 3, 2, 0), (3, 4, 0, 3), (3, 4, 0, 1), (4, 5, 0, 2), (4, 5, 0, 3)]
TRIPS = {(1, 5): 30, (2, 5): 10}


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_choices_in_a_row_are_made_independently_and_alike_by_all_origins(paths):
    ds = solved(CHOICES, TRIPS, network={"paths": paths}, measures={"late": {"formula": "car", "links": ["6"]}})
    parts = [{"1": 30, "2": 10}, {"3": 1 / 4, "4": 3 / 4}, {"5": 3 / 5, "6": 2 / 5}]
    expected = {path: np.prod([own[link] for own, link in zip(parts, path, strict=True)]) for path in product(*parts)}
    assert_same(flows_by_path(ds), expected, 1e-7)
    assert list(ds.mmeq.paths()) == ["user_class", "origin", "destination", "links", "flow", "cost"]
    skims = ds.mmeq.skims(["slope", "late", "travel_cost"])
    assert list(skims) == ["user_class", "origin", "destination", "flow", "cost", "slope", "late", "travel_cost"]
    assert skims.iloc[:, :3].to_numpy().tolist() == [["car", "1", "5"], ["car", "2", "5"]]
    assert skims.iloc[:, 3:].to_numpy() == pytest.approx(np.array([[30, 79, 3.9, 0.4, 79], [10, 80, 3.9, 0.4, 80]]))
    assert list(ds.mmeq.select_link("3")) == ["user_class", "origin", "destination", "flow"]
    assert list(ds.mmeq.select_link(3).flow) == pytest.approx([7.5, 2.5])
    assert list(ds.mmeq.select_link(["3", "5"]).flow) == pytest.approx([30 * 0.7, 10 * 0.7])  # each trip counts once
    assert ds.mmeq.select_link({"from": 2, "to": 3}).to_numpy().tolist() == [["car", "2", "5", 10]]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["listed", "generated"]))
def test_path_flows_are_those_of_a_direct_convex_solve(seed, paths):
    random = np.random.default_rng(seed)
    ends = [*pairwise(range(1, 7)), (6, 1), *(random.choice(6, 2, replace=False) + 1 for _ in range(7))]
    # Small whole numbers make many ties.
    links = [(int(tail), int(head), random.integers(3), random.choice([0, 1, 1, 2])) for tail, head in ends]
    links = [(*link[:2], link[2] + (link[3] == 0), link[3]) for link in links]
    trips = {tuple(map(int, random.choice(6, 2, replace=False) + 1)): random.uniform(1, 9) for _ in range(4)}
    ds = solved(links, trips, network={"paths": paths})
    assert_same(flows_by_path(ds), by_convex_solve(links, trips, ds.flow.values[0, 0]), 1e-5)


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_no_path_loops_over_links_that_cost_nothing_or_crosses_a_zone(paths):
    links = [(1, 2, 0, 1), (1, 3, 0, 3), (2, 3, 0, 0), (3, 2, 0, 0), (2, 4, 0, 2), (3, 4, 0, 1), (1, 5, 0, 0)]
    links += [(5, 4, 0, 0)]
    trips = {(1, 4): 12, (5, 4): 1, (3, 2): 2}
    ds = solved(links, trips, network={"paths": paths, "zones": [5]})
    assert_same(flows_by_path(ds), by_convex_solve(links, trips, ds.flow.values[0, 0], zones=[5]), 1e-6)


def test_a_pair_without_trips_has_the_skims_of_its_cheapest_path():
    ds = solved(CHOICES, {(1, 5): 40, (2, 5): "none"}, parameters={"none": 0})
    assert ds.mmeq.skims("t").iloc[1, 3:].tolist() == pytest.approx([0, 80, 2])
    assert set(ds.mmeq.paths().origin) == {"1"}


def test_each_class_has_its_own_paths_tolls_and_part_of_a_measure():
    links = [{"from": 1, "to": 2, "km": 3, "toll": 4}, {"from": 1, "to": 2, "km": 7, "toll": 0}]
    classes = {
        "car": {"demand": [{"from": 1, "to": 2, "flow": 10}], "cost": "car + truck", "value_of_time": 2},
        "truck": {"demand": [{"from": 1, "to": 2, "flow": 2}], "cost": "5 + car", "barred": ["1"]},
    }
    study = mmeq.Study(network={"links": links}, classes=classes, measures={"fuel": "km * (car + 3*truck)"}, **QUICK)
    ds = mmeq.solve(study)  # 5 cars on each link
    skims = ds.mmeq.skims(["km", "fuel", "toll_revenue"]).set_index("user_class").iloc[:, 2:]
    assert skims.to_numpy() == pytest.approx(np.array([[10, 7, 5, 5, 2], [2, 10, 7, 21, 0]]))
    assert flows_by_path(ds, user_class="truck") == {("2",): 2}
    assert list(ds.mmeq.select_link("1").user_class) == ["car"]


def test_mistakes_are_named():
    ds = solved(CHOICES, TRIPS)
    for call, words in [
        (lambda: ds.mmeq.skims("slop"), "did you mean 'slope'"),
        (lambda: ds.mmeq.skims(equilibrium=1), "no equilibrium 1"),
        (lambda: ds.mmeq.paths(user_class="bus"), "no user_class 'bus'"),
        (lambda: ds.mmeq.select_link("9"), "no link '9'"),
        (lambda: ds.mmeq.select_link({"from": 5, "to": 1}), "no link meets"),
        (lambda: ds.isel(link=[0, 1]).mmeq.paths(), "whole dimension 'link'"),
    ]:
        with pytest.raises(mmeq.InputError, match=words):
            call()


def test_a_store_of_the_first_release_has_end_nodes_links_skims_and_paths(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "format" / "format-1.zip", tmp_path / "old.zarr")
    ds = mmeq.open_results(tmp_path / "old.zarr")
    assert (ds.from_node.dims, list(ds.from_node.values), list(ds.to_node.values)) == (("link",), ["1"] * 2, ["2"] * 2)
    assert list(ds.mmeq.links().to_node) == ["2", "2"]
    point = {"a12": 5, "a21": 1.3, "equilibrium": 2}  # the paper's unstable equilibrium
    assert list(ds.mmeq.skims(**point).cost) == pytest.approx([52, 43.6])
    assert list(ds.mmeq.paths(**point).flow) == pytest.approx([8, 8, 2, 2])
    assert list(ds.mmeq.select_link("süd", **point).flow) == pytest.approx([8, 2])
    with pytest.raises(mmeq.InputError, match="give a value to a12"):
        ds.mmeq.skims(a21=1.3)


@needs_tntp
def test_on_anaheim_all_pairs_split_alike_between_alternative_segments():
    ds = mmeq.solve(published.one_class(Path(TNTP), "Anaheim", **QUICK))
    paths, flows = ds.mmeq.paths(), ds.flow.isel(equilibrium=0, user_class=0).to_series()
    loads = paths.explode("links").groupby("links").flow.sum().reindex(flows.index, fill_value=0)
    assert loads.to_numpy() == pytest.approx(flows.to_numpy(), abs=1e-5)
    skims = ds.mmeq.skims("length").set_index(["origin", "destination"])
    assert paths.cost.to_numpy() == pytest.approx(paths.join(skims.cost.rename("least"), skims.index.names).least)
    assert skims.flow @ skims.length == pytest.approx(flows @ ds.mmeq.links().length)
    assert ds.mmeq.select_link(flows.idxmax()).flow.sum() == pytest.approx(flows.max())
    ratios = defaultdict(list)
    for _, own in paths[paths.flow > 1e-3].groupby(["origin", "destination"]):
        for (first, one), (second, other) in combinations(sorted(zip(own.links, own.flow, strict=True)), 2):
            only_first, only_second = frozenset(first) - set(second), frozenset(second) - set(first)
            ratios[only_first, only_second].append(one / other)
    shared = [own for own in ratios.values() if len(own) > 1]
    assert len(shared) > 20
    assert max(max(own) / min(own) for own in shared) < 1 + 1e-6
