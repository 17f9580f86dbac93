import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mmeq.model.definition import Network, UserClass
from mmeq.model.reachable import unreachable_pairs


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 25))
def test_pairs_are_cut_where_networkx_finds_no_path_between_the_zones(seed, nodes, links):
    random = np.random.default_rng(seed)
    tail, head = random.integers(nodes, size=(2, links))
    through, allowed = random.random(nodes) < 0.7, random.random(links) < 0.9
    network = Network(tuple(map(str, range(links))), tuple(map(str, range(nodes))), tail, head, through)
    origins, destinations = np.nonzero(~np.eye(nodes, dtype=bool))
    graph = nx.DiGraph(list(zip(tail[allowed], head[allowed], strict=True)))
    graph.add_nodes_from(range(nodes))
    pairs = zip(origins, destinations, strict=True)
    cut = [not nx.has_path(graph.subgraph([*np.flatnonzero(through), *pair]), *pair) for pair in pairs]
    cars = UserClass("car", origins, destinations, np.ones(origins.size), allowed, "1")
    assert unreachable_pairs(network, cars).tolist() == np.flatnonzero(cut).tolist()
