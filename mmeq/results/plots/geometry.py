"""Where to draw the nodes and links of a network."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from mmeq.model import Network

_PIVOTS, _MOST_NODES_TO_RELAX, _RELAXATIONS = 50, 400, 200
_POINTS_ON_A_LINK = 21


def node_places(network: Network) -> np.ndarray:
    """(node, 2): the study's coordinates, or else places whose distances follow the number of links between nodes."""
    if network.coordinates is not None:
        return network.coordinates
    count = len(network.node_ids)
    graph = csr_array((np.ones(network.tail.size), (network.tail, network.head)), shape=(count, count))
    is_small = count <= _MOST_NODES_TO_RELAX
    pivots = np.arange(count) if is_small else np.random.default_rng(0).choice(count, _PIVOTS, replace=False)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical multidimensional scaling, from the distances to the pivots alone.
    centred = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    places = vectors[:, :2] * np.sqrt(sizes[:2])
    places = _relaxed(places, hops) if is_small and count > 2 else places
    return places * [1 if places[network.tail[0], 0] <= 0 else -1, 1]  # the first link starts on the left


def _relaxed(places: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Stress majorisation, which parts the nodes that the scaling puts in one place."""
    places = places + np.random.default_rng(0).normal(0, 0.01, places.shape)
    weights = np.divide(1, hops**2, out=np.zeros(hops.shape), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_RELAXATIONS):
        apart = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pull = weights * hops / (apart + 1e-12)
        places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places


def link_curves(network: Network, places: np.ndarray) -> np.ndarray:
    """(link, point, 2). Parallel links bow apart, and each direction of a two-way road keeps to its right."""
    between: dict[tuple[int, int], list[int]] = {}
    for link, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        between.setdefault(ends, []).append(link)
    bows, two_way = np.zeros((2, network.tail.size, 1, 1))
    for ends, links in between.items():
        rank = np.arange(len(links))
        two_way[links] = ends[::-1] in between
        bows[links, 0, 0] = 0.14 * rank if ends[::-1] in between else 0.6 * (rank - rank.mean()) / max(len(links), 2)
    tail, span = places[network.tail, None], (places[network.head] - places[network.tail])[:, None]
    share = np.linspace(0, 1, _POINTS_ON_A_LINK)[:, None]
    length = np.linalg.norm(span, axis=-1, keepdims=True)
    aside = 4 * share * (1 - share) * bows + two_way * 0.06 * np.minimum(np.median(length) / (length + 1e-300), 2)
    return tail + share * span + aside * span[..., ::-1] * [1, -1]
