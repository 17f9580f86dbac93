"""The other programs that solve city networks: tap-b and AequilibraE."""

import os
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.commands import Usage, measure
from reference.published import CHICAGO_FACTORS, files


def tap_b(binary, folder, name, gap, iterations=10_000, seconds=3600) -> Usage:
    network, trips = files(folder, name)
    factors = "<TOLL FACTOR> {}\n<DISTANCE FACTOR> {}\n".format(*CHICAGO_FACTORS) if name == "Chicago-Sketch" else ""
    keys = {"NETWORK FILE": "net", "TRIPS FILE": "trips", "FILE PATH": "./", "NUMBER OF THREADS": 1}
    keys |= {"CONVERGENCE GAP": gap, "MAX ITERATIONS": iterations, "MAX RUN TIME": seconds}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "net").write_text(factors + network.read_text())
        Path(scratch, "trips").write_text(trips.read_text())
        Path(scratch, "settings").write_text("".join(f"<{key}> {value}\n" for key, value in keys.items()))
        return measure([binary.resolve(), "settings"], scratch)


def tap_b_answer(run: Usage) -> tuple[float, float]:
    """Its last gap, and the total cost."""
    return float(re.findall(r"gap ([\d.]+), obj", run.output)[-1]), float(re.findall(r"TSTT: ([\d.]+)", run.output)[-1])


def aequilibrae_seconds(model, gap):
    """Its bi-conjugate Frank-Wolfe on a network whose zones are the first nodes and may be crossed."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    network, (cars,) = model.network, model.classes
    zones = np.arange(1, max(cars.origins.max(), cars.destinations.max()) + 2)
    ends = {"link_id": np.arange(network.tail.size) + 1, "a_node": network.tail + 1, "b_node": network.head + 1}
    graph = Graph()
    graph.network = pd.DataFrame(ends | {"direction": 1} | dict(network.attributes))
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(False)
    trips = AequilibraeMatrix()
    trips.create_empty(zones=zones.size, matrix_names=["car"], memory_only=True)
    trips.index[:] = zones
    trips.matrix["car"][:] = 0
    trips.matrix["car"][cars.origins, cars.destinations] = cars.trips
    trips.computational_view(["car"])
    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("car", graph, trips)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = 10_000, gap
    begun = time.process_time()
    assignment.execute()
    assert assignment.assignment.rgap <= gap
    return time.process_time() - begun
