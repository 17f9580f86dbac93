"""An update neither reads half a file, nor lets a large change pass in silence, nor deletes the last good store."""

import json
import sys
import threading
from pathlib import Path

import pytest

import mmeq
from mmeq.execution.task import BlockSolver
from mmeq.workflows.scheduled import inputs
from tests.scheduled.test_update import CITY, update  # noqa: F401
from tests.scheduled.towns import latest, leave_alone, stores, summary

# ruff: noqa: F811
STUDY = """
[network]
links = [{ from = 1, to = 2 }, { from = 3, to = 4 }]
[classes.car]
demand = "od.csv"
cost = "10 + car"
"""
DEMAND, WHOLE, CUT = Path("od.csv"), "from,to,flow\n1,2,1600\n3,4,900\n", "from,to,flow\n1,2,16"


def write_demand(text):
    DEMAND.write_text(text)
    leave_alone(DEMAND)


def flows():
    return mmeq.open_results(latest(CITY)).flow.values[0, 0].tolist()


@pytest.fixture(autouse=True)
def city(update):
    Path("city.toml").write_text(STUDY)
    leave_alone("city.toml")
    write_demand(WHOLE)
    update()


@pytest.mark.parametrize("cut", [len(CUT), len("from,t")], ids=["a valid half", "an invalid half"])
def test_a_file_that_has_just_changed_is_waited_for(update, monkeypatch, cut):
    new, sleep = WHOLE.replace("900", "901"), inputs.time.sleep
    DEMAND.write_text(new[:cut])
    writes = [new]

    def sleep_while_the_rest_arrives(seconds):
        if writes and threading.current_thread() is threading.main_thread():
            DEMAND.write_text(writes.pop())
        sleep(seconds)

    monkeypatch.setattr(inputs.time, "sleep", sleep_while_the_rest_arrives)
    assert "od.csv is still changing" in update("--settle", "2", "--alert").err
    assert flows() == [1600, 901] and len(stores(CITY)) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells how a file was opened")
def test_a_file_that_is_open_for_writing_is_not_read(update, monkeypatch):
    monkeypatch.setattr(inputs, "LONGEST_WAIT", 0)
    with DEMAND.open("w") as file:
        print(CUT, end="", file=file, flush=True)
        leave_alone(DEMAND)
        assert "od.csv is open for writing in process" in update("--settle", "1", "--keep", "1", code=1).err
    assert flows() == [1600, 900] and len(stores(CITY)) == 1


def test_results_of_a_file_that_grows_meanwhile_are_not_published(update, monkeypatch):
    write_demand(CUT)
    work = BlockSolver.__call__
    monkeypatch.setattr(BlockSolver, "__call__", lambda *given: write_demand(WHOLE) or work(*given))
    printed = update("--alert", "--keep", "1")
    assert "od.csv has grown since it was read" in printed.err and not printed.out
    assert flows() == [1600, 900]


def test_a_file_that_stays_cut_is_an_alert_and_the_good_store_stays(update):
    good = latest(CITY)
    write_demand(CUT)
    printed = update("--alert", "--keep", "1", code=3).out
    assert "OD pairs went from 2 to 1 (-50.0%); total trips went from 2,500 to 16 (-99.4%)" in printed
    change = {"od_pairs": [2, 1], "trips": [2500, 16], "trips_changed": 2484, "formula_pairs": 0, "large": True}
    assert summary(latest(CITY))["inputs"] == [{"table": "classes.car.demand", **change}]
    update("--keep", "1")
    assert stores(CITY) == [good, latest(CITY)]
    write_demand(CUT + ".1")
    update("--alert", "--keep", "1")
    assert stores(CITY) == [latest(CITY)]


def test_moved_trips_and_lost_links_are_alerts_too(update):
    write_demand("from,to,flow\n1,2,900\n3,4,1600\n")
    (outcome,) = json.loads(update("--alert", "--json", code=3).out)
    assert outcome["summaries"][0]["inputs"][0]["large"]
    Path("city.toml").write_text(STUDY.replace("}]", "}, { from = 2, to = 3 }]"))
    assert "network.links: rows went from 2 to 3" in update("--alert", "--settle", "0", code=3).out


def test_link_attributes_are_matched_by_end_nodes_and_formulas_are_not_counted_as_no_trips(update):
    def study(links, flow):
        rows = ", ".join(f"{{ from = {tail}, to = {tail + 1}, capacity = {size} }}" for tail, size in links)
        demand = f"[{{ from = 1, to = 2, flow = 1600 }}, {{ from = 3, to = 4, flow = {flow} }}]"
        text = f"[network]\nlinks = [{rows}]\n[classes.car]\ndemand = {demand}\ncost = 'car/capacity'"
        Path("city.toml").write_text(text)
        return update("--settle", "0").out

    study([(1, 500), (3, 700)], 900)
    printed = study([(3, 700), (1, 501)], "'2*450'")
    assert "network.links: rows stayed at 2; capacity changed on 1 link." in printed
    assert "total trips stayed at 1,600; the trips leave out 1 pair given by a formula." in printed
    assert [change["large"] for change in summary(latest(CITY))["inputs"]] == [False, False]


def test_a_damaged_latest_store_is_repaired_in_place(update):
    (latest(CITY) / "flow/c.0.0.0").unlink()
    assert "1 points computed" in update("--alert").err
    assert flows() == [1600, 900] and len(stores(CITY)) == 1
