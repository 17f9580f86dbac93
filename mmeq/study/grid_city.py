"""A seeded city on a grid of two-way streets, with trips that congest it as a rush hour would."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mmeq.errors import InputError
from mmeq.io import Table
from mmeq.model import Floats, Ints
from mmeq.study.schema import GridKeys

_BLOCK_KM = 0.5
_ARTERIAL_EVERY = 4
_ARTERIAL, _STREET = 1, 2  # link types
_SPEED = {_ARTERIAL: 50.0, _STREET: 30.0}  # km/h
_CAPACITY = {_ARTERIAL: 1800.0, _STREET: 600.0}  # vehicles an hour
_LOAD = 0.55  # vehicle-kilometres on the shortest routes over the capacity-kilometres of the city
_MOST_DEFAULT_ZONES = 100


def grid_city(keys: GridKeys) -> tuple[Table, Table, Table]:
    """The links, nodes and trips. Nodes are numbered from 1, row by row."""
    # The streams of this generator are frozen, so a seed gives the same city with every version of numpy.
    random = np.random.RandomState(keys.seed)
    count = keys.rows * keys.columns
    zone_count = keys.zones or min(max(count // 4, 2), _MOST_DEFAULT_ZONES)
    if zone_count > count:
        raise InputError(f"network.grid.zones: {zone_count} zones do not fit on {count} nodes")
    row, column = np.divmod(np.arange(count), keys.columns)
    points = _BLOCK_KM * (np.column_stack([column, row]) + random.uniform(-0.2, 0.2, (count, 2)))
    east, north = np.flatnonzero(column < keys.columns - 1), np.flatnonzero(row < keys.rows - 1)
    first, second = np.concatenate([east, north]), np.concatenate([east + 1, north + keys.columns])
    arterial = np.tile(np.concatenate([row[east], column[north]]) % _ARTERIAL_EVERY == 1, 2)
    tail, head = np.concatenate([first, second]), np.concatenate([second, first])
    order = np.lexsort((head, tail))
    tail, head, arterial = tail[order], head[order], arterial[order]
    length = np.sqrt(np.square(points[head] - points[tail]).sum(axis=1)).round(3)
    speed = np.where(arterial, _SPEED[_ARTERIAL], _SPEED[_STREET])
    capacity = (
        np.where(arterial, _CAPACITY[_ARTERIAL], _CAPACITY[_STREET]) * random.uniform(0.8, 1.2, tail.size)
    ).round()
    links = {
        "from": tail + 1,
        "to": head + 1,
        "capacity": capacity,
        "length": length,
        "free_flow_time": (60 * length / speed).round(4),
        "b": np.full(tail.size, 0.15),
        "power": np.full(tail.size, 4.0),
        "speed": speed,
        "toll": np.zeros(tail.size),
        "link_type": np.where(arterial, _ARTERIAL, _STREET),
    }
    zones = np.sort(random.permutation(count)[:zone_count])
    streets = csr_array((length, (tail, head)), shape=(count, count))
    distance = np.array([dijkstra(streets, indices=zone)[zones] for zone in zones])
    trips = _gravity(zones, distance, random.uniform(0.5, 1.5, (2, zone_count)), _LOAD * (capacity * length).sum())
    nodes = {"node": np.arange(count) + 1, "x": points[:, 0].round(3), "y": points[:, 1].round(3)}
    return Table("network.grid", links), Table("network.grid", nodes), Table("network.grid", trips)


def _gravity(zones: Ints, distance: Floats, sizes: Floats, kilometres: float) -> dict[str, np.ndarray]:
    """Trips grow with the sizes of both zones and fall with distance."""
    origin, destination = np.nonzero(distance)
    apart = distance[origin, destination]
    trips = sizes[0, origin] * sizes[1, destination] / (1 + np.square(2 * apart / apart.mean()))
    trips *= kilometres / (trips * apart).sum()
    return {"from": zones[origin] + 1, "to": zones[destination] + 1, "flow": trips.round(3)}
