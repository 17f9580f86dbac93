"""Nothing but an InputError escapes from a damaged input. For a longer run, raise MMEQ_FUZZ_ROUNDS."""

import copy
import os
import random
import re
import tomllib

import pytest

from mmeq import InputError, Study, load_study
from mmeq.study.study import from_record, plan_of, to_record
from tests.study.studies import TWO_ARCS, saved, study
from tests.study.test_files import CSV, NET, OD_TABLES, TRIANGLE, TRIPS

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("MMEQ_FUZZ_ROUNDS", "300"))
PIECES = [
    *"()[]{}<>,;:.~\"'`\\^*/+-=#_ \t\n\r\0−×²⁻é\u00a0\ufeff\u2028٣",
    *("0", "1", "-1", "1e308", "1e-320", "1e999", "9" * 400, "9" * 5000, "nan", "inf", "1,000", "1.000", "007", "**"),
    *(
        "car",
        "car['1']",
        "near(",
        "bpr(",
        "where(",
        "min(",
        "t",
        "p",
        "Origin",
        "from",
        "to",
        "id",
        "Total",
        "directed",
    ),
    *("<NUMBER OF LINKS>", "<TOTAL OD FLOW>", "<FIRST THRU NODE>", "sep=", "true", "[[", "1979-05-27"),
]
FORMULA = 'bpr(car, base, size) + where(car["2"] >= p, -t^2, min(near(car / size), 1.5e0)) * softplus(log(p))'
ALL_KEYS = tomllib.loads("""
name = "all"
terms = { t = "car / size" }
effects = { near = [{ link = 1, other = 2, weight = 1 }], major = { priority = [1] } }
parameters = { p = { start = 1, stop = 2, num = 3, scale = "log" }, q = [1, 2], r = 1 }
sample = { kind = "sobol", num = 2, seed = 1, parameters = { s = { start = 0, stop = 1 } } }
starts = { kind = "grid", num = 2 }
solver = { method = ["auto"], order = ["car"], metric = 1, warm_start = "p" }
analysis = { orders = [["car"]], search = true }
output = { keep_flows = true }
[network]
links = [{ id = 1, from = 1, to = 2, size = 1, directed = true }, { from = 1, to = 2, size = "r" }]
nodes = { node = [1, 2], x = [0, 1], y = [0, 1], zone_id = [1, 2] }
flows = [{ id = 1, volume = 1 }]
zones = [1]
defaults = { toll = 0 }
overrides = [{ links = { size = 1 }, set = { toll = "q" } }]
[classes.car]
demand = [{ from = 1, to = 2, flow = "r" }]
demand_scale = "p"
cost = { default = "t + near(car) + major(car)", 1 = "s" }
toll = "toll"
value_of_time = 2
barred = []
""")
VALUES = [None, True, 0, -1, 2, 1.5, 1e308, 10**400, float("nan"), "", " ", "x", "car", "grid", "size", b"x", [], [[]]]
VALUES += [[1], [1, [2]], ["car"], [None], [{}], [{"from": []}], {}, {1: 1}, {"x": {}}, {"file": ""}, {"rows": 1}]
VALUES += [range(10**30)]


def damaged(text, chance):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(chance.randint(1, 3)):
        at, other = (chance.randrange(len(parts) + 1) for _ in range(2))
        new = chance.choice([[], [chance.choice(PIECES)], [chance.choice(PIECES)], parts[other : other + 6]])
        parts[at : at + chance.choice([0, 1, 1, 1, 2, 8])] = new
    return "".join(parts)


def damaged_bytes(text, chance):
    data = bytearray(damaged(text, chance).encode(chance.choice(["utf-8"] * 5 + ["utf-16"])))
    if data and chance.random() < 0.1:
        data[chance.randrange(len(data))] = chance.randrange(256)
    return bytes(data)


def damaged_keys(keys, chance):
    keys = copy.deepcopy(keys)
    table = keys
    while True:
        key = chance.choice(list(table) if isinstance(table, dict) else range(len(table)))
        if not (isinstance(table[key], dict | list) and table[key] and chance.random() < 0.8):
            break
        table = table[key]
    if chance.random() < 0.15:
        del table[key]
    else:
        table[key] = chance.choice(VALUES)
    return keys


def read_formula(folder, chance):
    near = [{"link": 1, "other": 2}]
    return study(damaged(FORMULA, chance), parameters={"p": [1, 2]}, terms={"t": "car"}, effects={"near": near})


def read_tntp_net(folder, chance):
    return study("bpr(car)", saved(folder, damaged_bytes(NET, chance), "net.tntp"))


def read_tntp_trips(folder, chance):
    return study("car", TRIANGLE, saved(folder, damaged_bytes(TRIPS, chance), "trips.tntp"))


def read_csv_links(folder, chance):
    return study("bpr(car)", saved(folder, damaged_bytes(CSV.replace("São Paulo", "2"), chance)))


def read_csv_trips(folder, chance):
    return study("car", TRIANGLE, saved(folder, damaged_bytes(chance.choice([*OD_TABLES.values()][:5]), chance)))


def read_study_file(folder, chance):
    return load_study(saved(folder, damaged_bytes(TWO_ARCS, chance), "study.toml"))


def read_keys(folder, chance):
    return Study(**damaged_keys(ALL_KEYS, chance))


READERS = [read_formula, read_tntp_net, read_tntp_trips, read_csv_links, read_csv_trips, read_study_file, read_keys]


@pytest.mark.parametrize("read", READERS)
def test_only_an_input_error_escapes(tmp_path, read):
    accepted = 0
    for seed in range(ROUNDS):
        try:
            found = read(tmp_path, random.Random(seed))
        except InputError as error:
            assert error.problems, seed
            continue
        accepted += 1
        assert plan_of(from_record(*to_record(found))).fingerprint == plan_of(found).fingerprint, seed
    assert 0 < accepted < ROUNDS
