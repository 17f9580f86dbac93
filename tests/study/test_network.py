import os
from pathlib import Path

import numpy as np
import pytest

import mmeq
from mmeq.study.study import plan_of
from tests.study.studies import LINKS, costs, links_of, plan, refusal, saved, study, trips_of

TYPED = [{**link, "kind": kind, "toll": 6} for link, kind in zip(LINKS, ("motorway", "street"), strict=True)]


def published(folder):
    if not (root := os.environ.get("MMEQ_TNTP_DIR")):
        pytest.skip("MMEQ_TNTP_DIR is not set, so the published networks are not here")
    return {path.stem.rpartition("_")[2]: path for path in Path(root, folder).glob("*.tntp")}


@pytest.mark.parametrize("barred", [[1], ["01"], "size < 3", {"kind": "motorway"}, lambda size: size == 2])
def test_ways_to_bar_a_link(barred):
    assert plan(links=TYPED, car={"barred": barred}).model.classes[0].allowed.tolist() == [False, True]


@pytest.mark.parametrize(
    ("keys", "added"),
    [({"value_of_time": 3}, [2, 2]), ({"toll": 5}, [5, 5]), ({"toll": "toll + size", "value_of_time": "1+1"}, [4, 5])],
)
def test_tolls_are_added_in_units_of_time(keys, added):
    assert costs(plan("car > 1", links=TYPED, car=keys), [0, 2])[0].tolist() == [added[0], 1 + added[1]]


def test_parameters_act_on_chosen_links():
    overrides = [{"links": "size > 3", "set": {"base": "base * p", "size": 1}}, {"links": [1], "set": {"toll": "p"}}]
    found = plan(
        "base + toll + car/size", network={"overrides": overrides, "defaults": {"toll": 0}}, parameters={"p": [3]}
    )
    assert costs(found, [8, 8], parameters=[3])[0].tolist() == [30 + 3 + 4, 60 + 0 + 8]


def test_an_inline_attribute_may_be_a_formula_and_unused_text_is_not_one():
    links = [{"from": 1, "to": 2, "base": "p * size", "size": 3, "name": "High St."}, LINKS[1]]
    assert costs(plan(links=links, parameters={"p": 2}), [1, 1])[0].tolist() == [7, 21]


def test_defaults_fill_empty_cells_but_hide_no_typing_error(tmp_path):
    network = {"defaults": {"base": 9}}
    found = plan(links=saved(tmp_path, "from,to,base\n1,2,\n1,2,20\n"), network=network)
    assert found.model.network.attributes["base"].tolist() == [9, 20]
    assert "line 3: base '2o'" in refusal(links=saved(tmp_path, "from,to,base\n1,2,\n1,2,2o\n"), network=network)


def test_a_delay_function_finds_its_attributes_in_any_case():
    links = [{"id": "NA", "from": 1, "to": 2, "Capacity": 2, "B": 1, "Power": 2}]
    found = plan("bpr(car, 10)", links)
    assert (costs(found, [4])[0], links_of(found)) == (50, [("NA", "1", "2")])


def test_an_effects_table_weighs_other_links(tmp_path):
    effects = {"near": saved(tmp_path, "Link,Other link,Weight\n1,2,0.5\n1,1,2\n2,1,-1\n")}
    assert costs(plan("near(car / size)", effects=effects), [6, 8])[0].tolist() == [0.5 * 2 + 2 * 3, -3]


def test_intrazonal_and_zero_trips_are_dropped():
    demand = [{"from": o, "to": d, "flow": flow} for o, d, flow in [(1, 1, 5), (2, 1, 0), (1, 2, 3), (9, 1, 0)]]
    assert trips_of(plan(demand=demand)) == {("1", "2"): 3}
    assert trips_of(plan(demand=np.zeros((2, 2)))) == {("1", "2"): 0}


def test_paths_do_not_cross_zones():
    links = [{"from": tail, "to": head} for tail, head in [(1, 3), (3, 2), (1, 2)]]
    assert plan("car", links=links).model.paths[0].pair.size == 2
    assert plan("car", links=links, network={"zones": [3]}).model.paths[0].incidence.T.tolist() == [[0, 0, 1]]


def test_gmns_tables(tmp_path):
    links = "link_id,name,from_node_id,to_node_id,directed,lanes,capacity,geometry\n"
    links += '7,Main,10,20,FALSE,2,900,"LINESTRING (0 0, 1 1)"\n8,,20,30,TRUE,1,800,\n'
    nodes = "node_id,zone_id,node_type,x_coord,y_coord\n10,2,centroid,0,0\n20,2,,1,1\n30,1,,2,0.5\n"
    found = plan(
        "car / capacity",
        links=saved(tmp_path, links, "link.csv"),
        network={"nodes": saved(tmp_path, nodes, "node.csv")},
        demand=saved(tmp_path, "o_zone_id,d_zone_id,volume\n2,1,50\n", "demand.csv"),
    )
    assert links_of(found) == [("7", "10", "20"), ("8", "20", "30"), ("7-reverse", "20", "10")]
    assert found.model.network.attributes["capacity"].tolist() == [900, 800, 900]
    assert found.model.network.coordinates.tolist() == [[0, 0], [1, 1], [2, 0.5]]
    assert trips_of(found) == {("10", "30"): 50}
    assert "capacity is per lane" in found.warnings[0]


def test_a_flow_file_is_matched_by_ends_and_parallel_links_in_order(tmp_path):
    flows = saved(tmp_path, "From \tTo \tVolume \tCost\n2 3 7 1\n1 2 5 1\n1 2 6 1\n", "flow.tntp")
    found = plan("car + volume", links=[*LINKS, {"from": 2, "to": 3}], network={"flows": flows})
    assert found.model.network.attributes["volume"].tolist() == [5, 6, 7]
    assert "line 2: the network has no (further) link 2 to 3" in refusal(network={"flows": flows})


def grid(**keys):
    return study("bpr(car)", links=None, demand="grid", network={"grid": {"rows": 6, "columns": 8, **keys}})


def test_the_grid_city_is_seeded_and_congested():
    city = plan_of(grid())
    assert city.fingerprint == plan_of(grid(seed=0)).fingerprint != plan_of(grid(seed=1)).fingerprint
    network = city.model.network
    assert (len(network.link_ids), network.coordinates.shape) == (2 * (6 * 7 + 5 * 8), (48, 2))
    result = mmeq.solve(grid()).isel(equilibrium=0, user_class=0)
    delay = float(result.total_cost) / (result.flow.values @ network.attributes["free_flow_time"])
    assert 1.1 < delay < 2.5


@pytest.mark.parametrize(
    ("folder", "links", "zones", "trips"),
    [
        ("Anaheim", 914, 38, 104694.4),
        ("Berlin-Friedrichshain", 523, 23, 11205.1),
        ("Braess-Example", 5, 0, 6),
        ("Eastern-Massachusetts", 258, 0, 65576.375431),
        ("SiouxFalls", 76, 0, 360600),
    ],
)
def test_published_networks(folder, links, zones, trips):
    files = published(folder)
    model = plan("bpr(car)", files["net"], files["trips"], network={"nodes": files.get("node")}).model
    assert (len(model.network.link_ids), (~model.network.through).sum()) == (links, zones)
    assert model.classes[0].trips.sum() == pytest.approx(trips)
    assert (model.network.coordinates is None) == ("node" not in files)


@pytest.mark.parametrize(
    ("folder", "extra"), [("SiouxFalls", 0), ("Winnipeg", 0), ("Chicago-Sketch", "0.02*toll + 0.04*length")]
)
def test_published_flows_give_the_published_costs(folder, extra):
    files = published(folder)
    found = plan("bpr(car)", files["net"], files["trips"], network={"flows": files["flow"]}, car={"toll": extra})
    attributes = found.model.network.attributes
    np.testing.assert_allclose(costs(found, attributes["volume"])[0], attributes["cost"], rtol=1e-9)


def test_priority_junctions_of_winnipeg_against_a_loop():
    files = published("Winnipeg-Asymmetric")
    found = plan(
        "where(link_type == 1, 0.75 * (1 + 0.1 * load^1.5),"
        " free_flow_time + 5 * softplus(0.8 * (car / (H * 400) + major(load) - 1)))",
        files["net"],
        files["trips"],
        parameters={"H": 7},
        terms={"load": "car / (H * capacity)"},
        effects={"major": {"priority": "link_type == 1"}},
    )
    _, head, capacity, _, time, *_, kind = np.loadtxt(files["net"], comments=["<", "~", ";"]).T
    flow = np.random.default_rng(0).uniform(0, 9000, head.size)
    load = flow / (7 * capacity)
    share = flow / (7 * 400) + [load[(head == node) & (kind == 1)].sum() for node in head]
    expected = np.where(kind == 1, 0.75 * (1 + 0.1 * load**1.5), time + 5 * np.log(1 + np.exp(0.8 * (share - 1))))
    np.testing.assert_allclose(costs(found, flow)[0], expected, rtol=1e-12)
