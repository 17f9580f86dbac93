"""Files as other assignment programs write them: each convention is applied, or a warning says that it is not."""

import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.cli import exit_code
from mmeq.study.study import from_record, plan_of, to_record
from reference import published
from tests.study.studies import TRIPS, costs, links_of, plan, refusal, saved, study, trips_of

QUICK = {"analysis": {"monotonicity": False, "search": False}, "starts": {"kind": "random", "num": 1}}
EAST_WEST = [{"id": "east", "from": 1, "to": 2}, {"id": "west", "from": 2, "to": 1}]
CROSSED = [{"node_id": 1, "zone_id": 2}, {"node_id": 2, "zone_id": 1}]
# A short way from 1 to 2 through node 3, and a long one through node 4.
TWO_WAYS = "from_node_id,to_node_id,t\n1,3,1\n3,2,1\n1,4,5\n4,2,5\n"
NET = (
    "<NUMBER OF LINKS> 1\n{}\n<END OF METADATA>\n"
    "~ init_node term_node capacity length free_flow_time b power speed toll link_type ;\n1 2 100 7 3 0 4 0 50 1 ;\n"
)
OD = "<TOTAL OD FLOW> 10\n{}\n<END OF METADATA>\nOrigin 1\n2 : 10;\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(content, name="table.csv"):
    return str(saved(Path(), content, name))


def flows(*args, **keys):
    return mmeq.solve(study(*args, **QUICK | keys)).flow.values[0, 0].tolist()


def warned(found, *words):
    return any(all(word in warning for word in words) for warning in found.warnings)


def omx(matrix, zones):
    with h5py.File("od.omx", "w") as out:
        out["data/trips"], out["lookup/zone"] = np.array(matrix, dtype=float), zones
    return "od.omx"


DEMANDS = {
    "square": lambda: file("zone,1,2\n1,0,100\n2,0,0\n"),
    "omx": lambda: omx([[0, 0], [100, 0]], [2, 1]),
    "from_zone_id": lambda: file("from_zone_id,to_zone_id,volume\n1,2,100\n"),
    "o_zone_id": lambda: file("o_zone_id,d_zone_id,volume\n1,2,100\n"),
    "taz": lambda: file("orig_taz,dest_taz,total\n1,2,100\n"),
    "origin": lambda: file("origin,destination,trips\n1,2,100\n"),
    "tntp": lambda: file("<END OF METADATA>\nOrigin 1\n2 : 100;\n", "trips.tntp"),
    "visum": lambda: file("$O\n0 24\n1\n1 2 100\n", "od.mtx"),
    "emme": lambda: file("t matrices\na matrix=mf1 cars 0\n 1 2:100\n", "od.311"),
}


@pytest.mark.parametrize("form", DEMANDS)
def test_every_form_of_demand_looks_zones_up_alike(form):
    keys, demand = {"cost": "1 + car", "links": EAST_WEST, "network": {"nodes": CROSSED}}, DEMANDS[form]()
    found = plan(demand=demand, **keys)
    assert trips_of(found) == {("2", "1"): 100}
    assert warned(found, 'labels = "nodes"') == ("zone_id" not in form and form != "taz")
    for labels, pair in {"nodes": ("1", "2"), "zones": ("2", "1")}.items():
        found = plan(demand={"file": demand, "labels": labels}, **keys)
        assert (trips_of(found), found.warnings) == ({pair: 100}, ())


def test_results_name_the_zones_of_the_demand():
    keys = {"links": EAST_WEST, "demand": np.array([[0, 100], [0, 0]]), "network": {"nodes": CROSSED}}
    ds = mmeq.sweep(study("1 + car", **keys), "crossed.zarr")
    assert ds.flow.values[0, 0].tolist() == [0, 100]
    assert mmeq.open_results("crossed.zarr").mmeq.skims().to_numpy().tolist() == [["car", "1", "2", 100, 101]]


def test_columns_that_say_nodes_are_nodes_and_an_unknown_zone_is_refused():
    keys = {"cost": "car", "links": EAST_WEST, "network": {"nodes": CROSSED}}
    assert trips_of(plan(demand=file("from_node,to_node,flow\n1,2,5\n"), **keys)) == {("1", "2"): 5}
    assert "table.csv, line 2: the network has no zone '9'" in refusal(demand=file("o_taz,d_taz,flow\n1,9,5\n"), **keys)


def test_a_zone_with_several_nodes_shares_its_trips_or_uses_the_first():
    nodes = [{"node": node, "zone_id": zone} for node, zone in [(3, "A"), (4, "A"), (2, "B")]]
    keys = {"cost": "t", "links": file(TWO_WAYS, "links.csv"), "demand": file("o_zone_id,d_zone_id,volume\nA,B,10\n")}
    shared = plan(network={"nodes": nodes}, **keys)
    assert trips_of(shared) == {("3", "2"): 5, ("4", "2"): 5} and warned(shared, 'zone_nodes = "all"')
    assert trips_of(plan(network={"nodes": nodes, "zone_nodes": "first"}, **keys)) == {("3", "2"): 10}
    ds = mmeq.solve(study(network={"nodes": nodes, "zone_nodes": "all"}, **keys))
    assert ds.mmeq.skims().to_numpy().tolist() == [["car", "A", "B", 10, 3]]


@pytest.mark.parametrize(
    "nodes",
    [
        "node_id,zone_id\n1,1\n2,2\n3,3\n4,\n",
        "node_id,zone_id\n1,1\n2,2\n3,3\n4,0\n5,0\n",
        "NODE_ID,NODE_TYPE\n1,Centroid\n2,CENTROID\n3,ｃｅｎｔｒｏｉｄ\n4,signal\n",
        "node_id,is_centroid\n1,1\n2,1\n3,1\n4,0\n",
    ],
)
def test_paths_do_not_cross_centroids_unless_the_study_says_so(nodes):
    links, network = file(TWO_WAYS, "link.csv"), {"nodes": file(nodes, "node.csv")}
    assert flows("t", links, network=network) == [0, 0, 16, 16]
    assert not plan("t", links, network=network).warnings
    assert flows("t", links, network=network | {"zones": []}) == [16, 16, 0, 0]
    assert warned(plan("t", links), "node.csv", "is not read")


def test_nodes_that_are_only_taken_for_centroids_are_named():
    network = {"nodes": file("node_id,zone_id\n1,1\n2,2\n3,7\n4,\n")}
    assert warned(plan("t", file(TWO_WAYS, "links.csv"), network=network), "taken for centroids", "zones = []")


@pytest.mark.parametrize("zones", ["height > 10", "node_id <= 3", {"kind": "park"}, lambda height: height > 10])
def test_zones_may_be_a_condition_on_the_nodes(zones):
    nodes = file("node_id,height,kind\n1,0,road\n2,,road\n3,20,park\n4,0,road\n")
    assert flows("t", file(TWO_WAYS, "links.csv"), network={"nodes": nodes, "zones": zones}) == [0, 0, 16, 16]


def test_a_link_of_aequilibrae_with_direction_0_goes_both_ways():
    links = file("link_id,a_node,b_node,direction,t\n1,1,2,1,10\n2,2,1,0,1\n")
    ds = mmeq.solve(study("t", links, [{"from": 1, "to": 2, "flow": 100}]))
    assert ds.total_cost.values[0].tolist() == [100]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([1, 0, -1]), st.integers(1, 99), st.integers(1, 99)), max_size=6))
def test_each_direction_has_its_own_column(rows):
    rows, expected = [(0, 1, 2), *rows], set()
    for node, (direction, ahead, behind) in enumerate(rows, 2):
        expected |= {("1", str(node), ahead)} if direction >= 0 else set()
        expected |= {(str(node), "1", behind)} if direction <= 0 else set()
    links = pd.DataFrame(rows, columns=["direction", "time_ab", "time_ba"]).assign(a_node=1)
    original = study("time", links.assign(b_node=links.index + 2))
    for found in (plan_of(original), plan_of(from_record(*to_record(original)))):  # a store does not turn them again
        times = costs(found, np.zeros(len(expected)))[0]
        assert {(*link[1:], time) for link, time in zip(links_of(found), times, strict=True)} == expected


@pytest.mark.parametrize("column", ["dir_flag", "Dir", "oneway", "direction"])
def test_other_marks_of_two_way_links_are_named(column):
    assert warned(plan("car", file(f"from,to,{column}\n1,2,0\n")), repr(column), "not applied")


def test_two_directions_under_one_id_are_told_apart_but_other_repeats_are_refused():
    header = "link_id,from_node_id,to_node_id\n7,1,2\n"
    assert links_of(plan("car", file(header + "7,2,1\n"))) == [("7", "1", "2"), ("7-reverse", "2", "1")]
    assert "rename the column 'link_id'" in refusal("car", file(header + "7,2,3\n"))


def test_tntp_headers_are_applied_or_named():
    net = file(NET.format("<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.5\n<SPEED FACTOR> 2"), "net.tntp")
    trips = file(OD.format("<DEMAND MULTIPLIER> 1.5"), "trips.tntp")
    whole = plan("bpr(car) + toll_factor*toll + distance_factor*length", net, trips)
    assert trips_of(whole) == {("1", "2"): 15} and costs(whole, [0]).tolist() == [[3 + 1 + 3.5]]
    assert len(whole.warnings) == 1 and warned(whole, "net.tntp, line 4", "<SPEED FACTOR>")
    partial = plan("bpr(car) + 0.02*toll", net, trips)
    assert warned(partial, "leaves out <DISTANCE FACTOR>") and not warned(partial, "<TOLL FACTOR>")


def test_a_trips_file_gives_its_class_factors_of_its_own():
    net, cost = file(NET.format("<TOLL FACTOR> 0.02"), "net.tntp"), "toll_factor * toll"
    truck = {"demand": file(OD.format("<TOLL FACTOR> 0.1"), "trucks.tntp"), "cost": cost}
    assert costs(plan(cost, net, TRIPS, classes={"truck": truck}), [0], [0]).tolist() == [[1], [5]]


def test_a_parameter_keeps_the_name_of_a_factor():
    net = file(NET.format("<TOLL FACTOR> 0.02"), "net.tntp")
    assert costs(plan("toll_factor * toll", net, parameters={"toll_factor": 2}), [0]).tolist() == [[100]]


def test_check_shows_the_arguments_of_delay_functions_and_the_trips(capsys):
    file("from,to,FFT,capacity,VDF_alpha1,VDF_beta1\n1,2,3,100,1,2\n", "links.csv")
    file("from,to,flow\n1,2,30\n1,1,12\n", "trips.csv")
    text = 'network.links = "links.csv"\nclasses.car = { demand = "trips.csv", cost = "bpr(car)", demand_scale = 2 }'
    assert exit_code(["check", file(text, "study.toml")]) == 0
    out, err = (" ".join(each.split()) for each in capsys.readouterr())
    assert "bpr: free_flow_time the column FFT" in out and "bpr: b the default, 0.15" in out
    assert "42 read, 12 dropped within zones, 60 assigned" in out
    assert "bpr(flow, free_flow_time, capacity, vdf_alpha1, vdf_beta1)" in err
    advised = plan("bpr(car, free_flow_time, capacity, vdf_alpha1, vdf_beta1)", "links.csv")
    assert costs(advised, [200]).tolist() == [[15]] and not advised.warnings


@pytest.mark.parametrize("trips", ["1,2,0", "1,1,5\n1,2,0"])
def test_a_class_without_trips_is_named(trips):
    assert warned(plan(demand=file(f"from,to,flow\n{trips}\n")), "classes.car.demand: has no trips")


def test_a_class_keeps_to_the_links_that_allow_its_uses():
    cells = ['"auto,bus"', "AUTO;bike", "bus", "", "all", "automated", "motor"]
    links = file("from_node_id,to_node_id,allowed_uses\n" + "".join(f"1,2,{cell}\n" for cell in cells), "link.csv")
    file('use_group,uses\nmotor,"auto, bus"\n', "use_group.csv")
    found = plan("car", links, car={"uses": ["auto"]})
    assert found.model.classes[0].allowed.tolist() == [1, 1, 0, 1, 1, 0, 1] and not found.warnings
    assert warned(plan("car", links), "'allowed_uses' is not applied to 'car'")
    assert warned(plan("car", links, car={"uses": ["atuo"]}), "no link names 'atuo'")
    assert "no column 'allowed_uses'" in refusal(car={"uses": ["auto"]})


def test_the_units_of_gmns_give_minutes_and_implausible_ones_are_named():
    links = file("from_node_id,to_node_id,length,free_speed,capacity\n1,2,1500,45,900\n", "link.csv")
    file("dataset_name,long_length,speed\ntown,meter,kph\n", "config.csv")
    found = plan("bpr(car)", links)
    assert costs(found, [0])[0] == pytest.approx([2]) and not found.warnings
    assert warned(plan("bpr(car, 60 * length / free_speed)", links), "0.06 * length / free_speed")
    file("dataset_name,long_length,speed\ntown,mile,mph\n", "config.csv")
    found = plan("bpr(car)", links)
    assert warned(found, "1500 mile long", "implausible") and warned(found, "free-flow time", "implausible")


@pytest.mark.parametrize(
    ("change", "time"),
    [({"free_speed": 30}, 3), ({"free_speed": "limit"}, 9), ({"length": "2 * length", "free_speed": "limit"}, 18)],
)
def test_a_time_that_follows_from_length_and_speed_follows_their_overrides(change, time):
    links = file("from_node_id,to_node_id,length,free_speed\n1,2,1500,45\n1,2,1500,45\n", "link.csv")
    file("long_length,speed\nm,km/h\n", "config.csv")
    network = {"overrides": [{"links": ["2"], "set": change}]}
    found = plan("free_flow_time", links, network=network, parameters={"limit": [10, 20]})
    assert costs(found, [0, 0], parameters=[10])[0] == pytest.approx([2, time]) and not warned(found, "no effect")


def test_an_attribute_follows_the_overrides_of_the_column_that_it_comes_from():
    links = [{"from": 1, "to": 2, "fft": time} for time in (1, 2, "3 * p", 4)]
    changes = {"1": {"fft": 7}, "2": {"fft": "p * fft"}, "4": {"free_flow_time": "p"}}
    network = {"overrides": [{"links": [link], "set": change} for link, change in changes.items()]}
    found = plan("free_flow_time", links, network=network, parameters={"p": 5})
    assert costs(found, [0] * 4).tolist() == [[7, 10, 15, 5]] and not found.warnings


def test_the_direction_may_stand_before_the_name():
    assert costs(plan("time", file("a_node,b_node,direction,AB_Time,BA_Time\n1,2,0,3,4\n")), [0, 0]).tolist() == [
        [3, 4]
    ]


def test_columns_that_look_like_zones_periods_or_modes_are_named():
    links, trips = file("from,to,TSysSet\n1,2,C\n2,1,\n", "links.csv"), file("o,d,flow,period\n1,2,5,AM\n2,1,5,PM\n")
    found = plan("car", links, trips, network={"nodes": file("node,x,y,TAZ\n1,0,0,2\n2,0,1,1\n", "nodes.csv")})
    assert all(warned(found, f"{name!r} is not applied") for name in ("TSysSet", "period", "TAZ"))


def test_an_empty_cell_of_a_matrix_is_no_trips():
    found = plan(demand=omx([[np.nan, 5], [np.nan, 0]], [1, 2]))
    assert trips_of(found) == {("1", "2"): 5} and warned(found, "od.omx, from 1 to 1", "no trips")


def test_pairs_of_columns_that_a_shapefile_has_cut_short_are_named():
    links = file("a_node,b_node,direction,travel_tim,travel_t_1\n1,2,0,3,4\n")
    assert warned(plan("travel_tim", links), "'travel_t_1'", "cut short")


def test_what_gmns_programs_apply_and_no_formula_does_is_named():
    file("mvmt_id,node_id\n1,2\n", "movement.csv")
    found = plan("car", file("from_node_id,to_node_id,toll,VDF_preload,VDF_plf\n1,2,3,100,0.5\n", "link.csv"))
    assert all(warned(found, name, "not applied") for name in ("movement.csv", "toll", "VDF_preload", "VDF_plf"))


def test_blank_volumes_and_a_repeated_column_that_nothing_uses_are_read():
    links, trips = file("from,to,ftime,note,note\n1,2,4,1,2\n2,1,4,1,2\n", "links.csv"), "o,d,volume\n1,2,7\n2,1,\n"
    found = plan("free_flow_time", links, file(trips))
    assert trips_of(found) == {("1", "2"): 7} and warned(found, "table.csv, line 3", "no trips")
    assert "more than one column is named 'note'" in refusal("note", links)


def test_closed_links_may_have_an_infinite_time_no_capacity_or_an_empty_cell():
    rows = ["100\t1\t3", "0\t1\tinf", "100\t1\tinf", "0\t1\t"]
    net = file("".join(f"\t1\t2\t{row}\t0.15\t4\t0\t0\t1\t;\n" for row in rows), "net.tntp")
    assert "give network.defaults.free_flow_time" in refusal("bpr(car)", net)
    assert 'barred = "capacity == 0"' in refusal("bpr(car)", net, network={"defaults": {"free_flow_time": 1}})
    assert flows("bpr(car)", net, car={"barred": "capacity == 0"}) == [16, 0, 0, 0]
    assert warned(plan("bpr(car)", net, car={"barred": ["4"]}), "infinite on links '2'", "closed")


def test_links_are_chosen_by_their_end_nodes():
    links = file(TWO_WAYS)
    assert flows("t", links, car={"barred": {"from": 1, "to": 3}}) == [0, 0, 16, 16]
    overrides = [{"links": [{"from": 3, "to": 2}], "set": {"t": 50}}]
    assert flows("t", links, network={"overrides": overrides}) == [0, 0, 16, 16]
    assert "has no link" in refusal("t", links, car={"barred": [{"from": 3, "to": 1}]})


@pytest.mark.skipif("MMEQ_TNTP_DIR" not in os.environ, reason="MMEQ_TNTP_DIR is not set")
def test_anaheim_as_gmns_has_the_published_flows():
    net, trips = published.files(Path(os.environ["MMEQ_TNTP_DIR"]), "Anaheim")
    columns = ["from_node_id", "to_node_id", "capacity", "length", "vdf_fftt", "vdf_alpha", "vdf_beta"]
    pd.DataFrame(np.loadtxt(net, comments=["~", "<"], usecols=range(7)), columns=columns).to_csv("link.csv")
    file("node_id,zone_id\n" + "".join(f"{n},{n if n <= 38 else ''}\n" for n in range(1, 417)), "node.csv")
    cost = "bpr(car, vdf_fftt, capacity, vdf_alpha, vdf_beta)"
    found = flows(cost, "link.csv", str(trips), network={"nodes": "node.csv"})
    assert found == pytest.approx(np.loadtxt(net.with_name("Anaheim_flow.tntp"), skiprows=1)[:, 2], abs=0.01)
