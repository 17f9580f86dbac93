"""A study whose costs come from a file. With `bus_effect` e, a point has three equilibria where e a21 > 3.9."""

import json
import os
import time

STUDY = """
[network]
links = "{name}.csv"
[parameters]
a21 = {values}
[classes.car]
demand = [{{ from = 1, to = 2, flow = 16 }}]
cost = "1.5*car + bus_effect*bus + 30"
[classes.bus]
demand = [{{ from = 1, to = 2, flow = 4 }}]
cost = "a21*car + 2.6*bus + 28"
[starts]
kind = "grid"
num = 3
"""


def write_town(folder, bus_effect=1, values=(0.5, 1, 1.5, 2), name="city"):
    (folder / f"{name}.csv").write_text("from,to,bus_effect\n" + f"1,2,{bus_effect}\n" * 2)
    (folder / f"{name}.toml").write_text(STUDY.format(name=name, values=list(values)))
    leave_alone(folder / f"{name}.csv", folder / f"{name}.toml")


def leave_alone(*paths):
    """Date files a minute back, so that an update does not wait for them."""
    for path in paths:
        os.utime(path, (time.time() - 60,) * 2)


def latest(folder):
    return folder / (folder / "latest.txt").read_text().strip()


def summary(store):
    return json.loads(store.with_suffix(".changes.json").read_text())


def stores(folder):
    return sorted(folder.glob("*.zarr"))
