"""The hierarchy and Dijkstra's algorithm, against every path without loops that networkx lists."""

from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mmeq.model.definition import Network, UserClass
from mmeq.model.generated import hierarchy
from mmeq.model.generated.cycles import cycles
from mmeq.model.generated.forward_star import forward_stars
from mmeq.model.generated.paths import no_routes, search, shortest_routes


def star_of(tail, head, through, allowed, pairs, most_arcs=None):
    names = tuple(map(str, range(tail.size))), tuple(map(str, range(through.size)))
    cars = UserClass("car", *np.array(pairs).T, np.ones(len(pairs)), allowed, "1")
    with patch.object(hierarchy, "_MOST_ARCS", hierarchy._MOST_ARCS if most_arcs is None else most_arcs):
        return forward_stars(Network(*names, tail, head, through), [cars])[0]


@st.composite
def towns(draw):
    """With zones, barred and parallel links, loops, ties, and costs of zero. Also each OD pair's paths."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    nodes = draw(st.integers(2, 11))
    tail, head = random.integers(nodes, size=(2, draw(st.integers(nodes, 3 * nodes))))
    through, allowed = random.random(nodes) < 0.8, random.random(tail.size) < 0.9
    costs = random.choice(draw(st.sampled_from([(0, 0, 0.1, 0.3), (0.1, 0.2, 0.3), (0, 1e-9, 1, 1e9)])), tail.size)
    graph = nx.MultiDiGraph([(tail[link], head[link], link, {}) for link in np.flatnonzero(allowed)])
    paths = {}
    for pair in ((origin, destination) for origin in graph for destination in graph if origin != destination):
        found = [[link for *_, link in path] for path in nx.all_simple_edge_paths(graph, *pair)]
        if found := [path for path in found if through[head[path[:-1]]].all()]:
            paths[pair] = found
    assume(paths)
    star = star_of(tail, head, through, allowed, list(paths), draw(st.sampled_from([None, None, 0])))
    return star, costs, [list(paths.values())[pair] for pair in star.pairs]


@settings(max_examples=150)
@given(towns())
def test_a_search_finds_a_cheapest_path_once(town):
    star, costs, paths = town
    least, found = search(star, costs, no_routes(star), True)
    np.testing.assert_allclose(least, [min(costs[path].sum() for path in own) for own in paths], rtol=1e-15)
    for own, cost, links in zip(paths, least, np.split(found.links, found.first_link[1:-1]), strict=True):
        assert links[::-1].tolist() in own
        assert costs[links].sum() == pytest.approx(cost, rel=1e-14, abs=0)
    assert not search(star, costs, shortest_routes(star, costs), True)[1].shares.size


@settings(max_examples=150)
@given(towns())
def test_cycles_span_the_differences_of_cheapest_paths(town):
    star, costs, paths = town
    assume(costs.max() < 1)
    differences = [np.zeros(costs.size)]
    for own in paths:
        least = min(costs[path].sum() for path in own)
        tied = [np.bincount(path, minlength=costs.size) for path in own if costs[path].sum() < least + 1e-12]
        differences += [path - tied[0] for path in tied]
    found = np.vstack([differences[0], cycles(star, np.ones(len(paths)), costs, 1e-12).toarray()])
    rank = np.linalg.matrix_rank
    assert rank(found) == rank(differences) == rank(np.vstack([found, differences]))


def test_a_network_that_is_far_from_planar_gets_no_hierarchy():
    tail, head = np.random.default_rng(0).integers(2000, size=(2, 8000))
    pairs = [(origin, 1999) for origin in range(20)]
    assert not star_of(tail, head, np.ones(2000, bool), np.ones(8000, bool), pairs).hierarchy.upper.size


def test_links_beyond_the_range_of_two_bytes_keep_their_numbers():
    count = 2**16 + 5
    star = star_of(np.zeros(count, int), np.ones(count, int), np.ones(2, bool), np.ones(count, bool), [(0, 1)])
    assert shortest_routes(star, np.linspace(2, 1, count)).links.tolist() == [count - 1]
