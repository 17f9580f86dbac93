import pytest

from mmeq import InputError, Study, load_study
from tests.study.studies import LINKS, TRIPS, plan, refusal, saved

MANY_MISTAKES = """\
[network]
links = "links.csv"
[parameters]
start = [1, 2]
p = [1, 2, 1]
q = { start = 1, stop = 1, num = 5 }
[classes.car]
demand = [{ from = 1, to = 2, flow = -3 }]
cost = "carr + p + q"
tol = 2
[classes.bus]
demand = [{ from = 2, to = 1, flow = 3 }]
cost = "bus / capacity + q"
[solver]
method = "gauss-siedel"
tolerence = 1e-6
"""


def test_all_mistakes_are_reported_at_once(tmp_path):
    saved(tmp_path, "id,from,to,capacity\n1,1,2,10\n1,1,2,20\n3,1,2,\n", "links.csv")
    path = saved(tmp_path, MANY_MISTAKES, "study.toml")
    with pytest.raises(InputError) as error:
        load_study(path)
    expected = [
        "parameters.q: the range is empty",
        "parameters.p: duplicate values: 1.0",
        "links.csv, line 3: duplicate link id '1', which is also in line 2",
        "parameters.start: the name 'start' is reserved",
        "classes.car.tol: unknown key (did you mean 'toll'?)",
        "classes.car.demand, row 1: flow -3 is negative",
        "classes.car.cost: unknown name 'carr' (did you mean 'car'?)",
        "classes.bus.cost: 'capacity' is missing on link '3' (links.csv, line 4)",
        "classes.bus.demand: no path open to this class leads from node 2 to node 1",
        "solver.method: must be 'mixed-descent'",
        "solver.tolerence: unknown key (did you mean 'tolerance'?)",
    ]
    for problem, start in zip(error.value.problems, expected, strict=True):
        assert problem.startswith(f"{path}: {start}")
    assert "(did you mean 'gauss-seidel'?)" in str(error.value)


def test_a_missing_network_does_not_hide_other_mistakes():
    message = refusal("car +", links="nowhere.csv", demand="none.csv", starts={"num": 0})
    assert [line.split(":")[0] for line in message.splitlines()] == [
        "nowhere.csv",
        "none.csv",
        "classes.car.cost",
        "starts.num",
    ]
    with pytest.raises(InputError, match=r"classes: this key is required\nclass_: unknown key"):
        Study(network={}, class_={})


def flow(value):
    return {"demand": [{"from": 1, "to": 2, "flow": value}]}


def override(**keys):
    return {"network": {"overrides": [{"links": [1], "set": {"base": 1}}, keys]}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"p": []}}, "parameters.p: the list of values is empty"),
        ({"parameters": {"p": {"start": 0, "stop": 1, "num": 0}}}, "parameters.p.num: must be greater than or equal"),
        ({"parameters": {"p": {"start": 0, "stop": 1, "num": 1}}}, "num = 1 cannot include both ends"),
        ({"parameters": {"p": {"start": 0, "stop": 1, "num": 3, "scale": "log"}}}, "must be positive"),
        ({"parameters": {"p": {"start": 0, "end": 1, "num": 3}}}, "parameters.p.stop: this key is required"),
        *(
            ({"parameters": {"p": bad}}, "is not a finite number")
            for bad in (float("nan"), True, "1,5", [1, [2]], 10**400)
        ),
        ({"parameters": {"p": 1}, "sample": {"rows": {"p": [1]}}}, "'p' is also in [sample]"),
        (flow(float("inf")), "classes.car.demand, row 1: flow inf is not a finite number"),
        (flow(float("nan")), "row 1: flow has no value"),
        (flow("car"), "row 1: flow: a flow cannot be used here"),
        (flow("2 - p") | {"parameters": {"p": [1, 3]}}, "demand from 1 to 2: is -1 at p = 3"),
        ({"car": {"demand_scale": "1/p"}, "parameters": {"p": range(10**5)}}, "demand_scale: is inf at p = 0"),
        ({"demand": [{"from": 1, "to": 1, "flow": 1}]}, "has no trips from one node to another"),
        ({"demand": "grid"}, "network.grid, which this study does not have"),
        ({"car": {"barred": [1, 2]}}, "no path open to this class leads from node 1 to node 2"),
        ({"car": {"barred": [3]}}, "classes.car.barred, row 1: the network has no link '3'"),
        ({"car": {"barred": "2"}}, "names no link attribute; ids go in a list"),
        ({"car": {"barred": "size > p"}, "parameters": {"p": 1}}, "a condition names link attributes only"),
        ({"car": {"value_of_time": 0, "toll": 1}}, "value_of_time: must be positive"),
        ({"car": {"toll": "1) + (2"}}, "classes.car.toll: expected an operator"),
        ({"cost": "bpr(car, 1, 2)", "parameters": {"power": 2}}, "pass power as an argument"),
        ({"cost": {"1": "car"}}, "no formula for link '2', and no default"),
        ({"cost": {"default": "car", "3": "car"}}, "the network has no link '3'"),
        ({"cost": {"default": "car", "1": "car", "01": "1"}}, "duplicate formula for link '1'"),
        ({"terms": {"unused": "bse"}}, "terms.unused: unknown name 'bse' (did you mean 'base'?)"),
        ({"terms": {"s": "t", "t": "s"}}, "is defined through itself"),
        ({"effects": {"near": [{"link": 1, "other": 2, "wieght": 3}]}}, "no column 'weight' among 'wieght'"),
        ({"effects": {"near": [{"link": 1, "other": 2}] * 2}}, "row 2: duplicate effect of '2' on '1'"),
        (override(links=[1, 2], set={"base": 2}), "overrides[2].set.base: 'base' is already set on the links '1'"),
        (override(links=[2], set={"bas": 2}), "no attribute 'bas' (did you mean 'base'?)"),
        (override(links=[2], set={"base": "car"}), "a flow cannot be used here"),
        ({"cost": "car / size", **override(links=[2], set={"size": 0})}, "row 2: size is 0 on link '2', and a cost"),
        ({"solver": {"order": ["cars"]}}, "must name each of 'car' once (did you mean 'car'?)"),
        ({"solver": {"method": ["msa", "msa"]}}, "a method is named twice"),
        ({"solver": {"warm_start": "p"}, "parameters": {"p": 1}}, "'p' is not a swept dimension"),
        ({"solver": {"tolerance": 0}}, "solver.tolerance: must be greater than 0"),
        ({"solver": {"method": "newton"}, "network": {"paths": "generated"}}, '"newton" needs listed paths'),
        ({"starts": {"kind": "grid"}, "network": {"paths": "generated"}}, '"grid" needs listed paths'),
        ({"network": {"grid": {"rows": 2, "columns": 2}}}, "give either links or grid"),
    ],
)
def test_a_mistake_is_named(keys, message):
    assert message in refusal(**keys)


@pytest.mark.parametrize(
    "name",
    [
        *("start", "sample", "direction", "branch", "level", "iteration", "node", "flow", "method", "start_share_1"),
        *("history", "exp", "bpr", "car", "base", "Flow", "a/b", "..", "zarr.json", "__p", "1st", "p=1", "nul", ""),
    ],
)
def test_a_bad_parameter_name_is_refused_by_name(name):
    assert repr(name) in refusal(parameters={name: [1, 2]})


def test_names_clash_across_tables_and_by_case_in_the_store():
    bus = {"demand": TRIPS, "cost": "1"}
    assert "'t' is already the name of a term" in refusal(terms={"t": "1"}, effects={"t": []})
    assert "'size' is already the name of a link attribute" in refusal(classes={"size": bus})
    assert "cannot hold a comma" in refusal(classes={"a,b": bus})
    assert "differs only in case" in refusal(parameters={"p": [1], "P": [2]})


def test_names_may_have_accents_and_spaces():
    found = plan("car + pe\u0301age * `bus share`", parameters={"péage": [1], "bus share": [2]})
    assert (found.space.dims, found.warnings) == (("péage", "bus share"), ())


def test_zero_capacity_is_refused_only_where_a_cost_divides_by_it(tmp_path):
    links = saved(tmp_path, "from,to,capacity,free_flow_time\n1,2,10,1\n1,2,0,1\n")
    assert "line 3: capacity is 0 on link '2', and a cost divides by it" in refusal("bpr(car)", links)
    near = {"near": [{"link": 1, "other": 2}]}
    assert "capacity is 0 on link '2'" in refusal({"1": "near(car / capacity)", "2": "1"}, links, effects=near)
    assert plan("where(capacity > 0, bpr(car), 1)", links).warnings == ()
    assert plan("bpr(car)", links, car={"barred": "capacity == 0"}).warnings == ()
    assert plan("car / p", parameters={"p": [0, 1]}).warnings == ()


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"parameters": {"p": [1, 2]}, "terms": {"t": "p"}}, "parameters.p: is swept, but no formula uses it"),
        ({"cost": {"default": "car", "2": "50 - car"}}, "falls as the class's own flow grows on link '2'"),
        ({"cost": "50 + p*car", "parameters": {"p": range(-1, 1000)}}, "falls as the class's own flow grows"),
        ({"demand": [{**TRIPS[0], "scale": 2}]}, "only from, to and flow are read, not 'scale'"),
        ({"cost": "bpr(car, 1, 2)", "network": {"defaults": {"vdf_alpha": 1}}}, "does not read 'vdf_alpha'"),
        ({"cost": "sqrt(-base)"}, "is not a finite number at any of the flows tried"),
        ({"car": {"barred": "size > 9"}}, "no link meets this condition"),
        ({"links": [*LINKS, {"from": 2, "to": 2, "base": 1}]}, "links that end where they begin: '3'"),
        (override(links=[1], set={"size": "2 * base"}), "has no effect, since no cost uses 'size'"),
    ],
)
def test_warnings(keys, warning):
    (found,) = plan(**keys).warnings
    assert warning in found
