import json
import pickle
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from mmeq import InputError, Study, load_study
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model.starts import StartSettings
from mmeq.solvers.settings import SolverSettings
from mmeq.study import schema
from mmeq.study.study import from_record, plan_of, to_record
from tests.study.studies import LINKS, TRIPS, TWO_ARCS, costs, links_of, plan, saved, study, trips_of

BUS = {"bus": {"demand": TRIPS, "cost": "bus + car"}}


@pytest.fixture
def two_arcs(tmp_path):
    return load_study(saved(tmp_path, TWO_ARCS, "study.toml"))


def test_a_study_file_becomes_a_plan(two_arcs):
    found = pickle.loads(pickle.dumps(plan_of(two_arcs)))
    assert (two_arcs.name, found.space.dims, found.space.shape) == ("two-arc", ("a12", "a21"), (5, 2))
    assert found.space.values([0, 1, 9]).tolist() == [[0, 0, 8], [-1, 1.3, 1.3]]
    assert found.model.demand(0, found.space.values([0])).tolist() == [[16]]
    np.testing.assert_allclose(costs(found, [10, 6], [1, 3], parameters=[2, 1]), [[47, 45], [40.6, 42.8]])
    assert (found.starts, found.methods, found.warnings) == (StartSettings("grid", 11), (SolverSettings(),), ())


def test_loading_a_small_study_imports_nothing_heavy(tmp_path):
    path = saved(tmp_path, TWO_ARCS, "study.toml")
    code = "import sys, mmeq; mmeq.load_study(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True).stdout
    assert "pydantic" in modules.split()
    assert not {"pandas", "scipy.stats", "xarray", "numba", "dask"} & set(modules.split())


def test_a_space_is_addressed_without_making_its_grid():
    axis = {"start": 1, "stop": 10_000, "num": 10_000}
    space = plan("car + p + q + r", parameters=dict.fromkeys("pqr", axis)).space
    assert space.size == 10**12
    assert space.values([1234_5678_9012]).ravel().tolist() == [1235, 5679, 9013]
    assert (plan().space.size, plan().space.values([0]).shape) == (1, (0, 1))


def test_forms_of_a_parameter():
    given = {"p": {"start": 1, "stop": 100, "num": 3, "scale": "log"}, "q": np.arange(2), "r": range(3, 5), "s": [7]}
    found = plan("car + p + q + r + s + t", parameters=given | {"t": np.float32(2)})
    values = {name: values.tolist() for name, (_, values) in found.space.coords.items()}
    assert values == {"p": [1, 10, 100], "q": [0, 1], "r": [3, 4], "s": [7]}
    assert found.model.definition.fixed == {"t": 2}


@pytest.mark.parametrize("kind", ["sobol", "latin-hypercube"])
def test_a_joint_sample_has_one_point_in_each_stratum(kind):
    intervals = {"p": {"start": 2, "stop": 18}, "q": {"start": 1, "stop": 2**16, "scale": "log"}}

    def space(seed):
        sample = {"kind": kind, "num": 16, "seed": seed, "parameters": intervals}
        return plan("car + p + q + r", sample=sample, parameters={"r": [1, 2]}).space

    assert (space(0).dims, space(0).shape) == (("r", "sample"), (2, 16))
    _, p, q = space(0).values(range(16))
    assert sorted(np.floor(p - 2)) == sorted(np.floor(np.log2(q))) == list(range(16))
    assert np.array_equal(space(0).values(range(16, 32))[1], p)
    assert not np.array_equal(space(1).values(range(16))[1], p)


def test_a_sample_from_the_rows_of_a_file(tmp_path):
    rows = saved(tmp_path, "Runs\n\nH;q;remark\n1,5;2;low\n1,5;3;high\n")
    found = plan("car + H + q", sample={"rows": rows})
    assert found.space.values([0, 1]).tolist() == [[1.5, 1.5], [2, 3]]
    assert "'remark' holds no numbers" in found.warnings[0]
    assert plan("car + q", sample={"rows": saved(tmp_path, "q\n1\n2.5\n")}).space.values([1]) == 2.5


def test_with_parameters_fixes_and_sweeps(two_arcs):
    changed = plan_of(two_arcs.with_parameters(a12=5, cars=[8, 16]))
    assert (changed.space.dims, changed.model.definition.fixed) == (("a21", "cars"), {"a12": 5})
    assert changed.model.demand(0, changed.space.values([0, 1])).tolist() == [[8, 16]]
    assert plan_of(two_arcs).space.dims == ("a12", "a21")
    with pytest.raises(InputError, match=r"no parameter 'car' \(did you mean 'cars'"):
        two_arcs.with_parameters(car=1)
    with pytest.raises(InputError, match="is -1, but demand must be"):
        two_arcs.with_parameters(cars=-1)


def test_fixing_a_parameter_ends_its_sample_and_its_warm_start():
    sampled = study("car + p + q", sample={"rows": {"p": [1, 2], "q": [3, 4]}}, solver={"warm_start": "sample"})
    half, whole = plan_of(sampled.with_parameters(p=1)), plan_of(sampled.with_parameters(p=1, q=3))
    assert (list(half.space.coords), half.warm_start) == (["q"], "sample")
    assert (whole.space.dims, whole.warm_start) == ((), None)


def test_settings_reach_the_core():
    found = plan(
        classes=BUS,
        starts={"kind": "sobol", "num": 7, "seed": 3},
        solver={"method": ["jacobi"], "order": ["bus", "car"], "metric": 2, "max_iterations": 1e3},
        analysis={"orders": [["bus", "car"]], "prove": True},
        output={"keep_flows": True},
    )
    assert found.starts == StartSettings("sobol", 7, 3)
    assert found.methods == (SolverSettings("jacobi", order=(1, 0), metric=2.0, max_iterations=1000),)
    assert found.analysis == AnalysisSettings(orders=((1, 0),), prove=True)
    assert found.method_dimension and found.keep_flows and not plan(solver={"method": "jacobi"}).method_dimension


def test_every_setting_is_a_key():
    tables = {StartSettings: schema.StartKeys, SolverSettings: schema.SolverKeys, AnalysisSettings: schema.AnalysisKeys}
    for settings, keys in tables.items():
        assert {field.name for field in fields(settings)} <= keys.model_fields.keys()


def test_default_starts_suit_the_network():
    many = [{"from": 1, "to": 2, "base": 1}] * 9
    assert plan(links=many).starts == StartSettings("sobol", 128)
    assert plan(network={"paths": "generated"}).starts == StartSettings("random", 8)
    assert plan(starts={"num": 50}).starts == StartSettings("sobol", 50)


def test_tables_from_pandas_and_numpy():
    frame = pd.DataFrame({"from": [1.0, 1.0], "to": [2, 2], "base": [30, 20]}, index=pd.Index([1, 2], name="id"))
    square = pd.DataFrame([[0, 0], [16, 0]], index=[2, 1], columns=["2", "1"])
    records = np.array([(1, 2, 30.0), (1, 2, 20.0)], dtype=[("from", int), ("to", int), ("base", float)])
    for links, demand in [(frame, pd.DataFrame(TRIPS)), (records, square), (LINKS, np.array([[0, 16], [0, 0]]))]:
        assert plan(links=links, demand=demand).fingerprint == plan().fingerprint
    assert links_of(plan("car", links=np.array([[1, 3], [3, 2]]))) == [("1", "1", "3"), ("2", "3", "2")]
    assert trips_of(plan(demand=pd.DataFrame(TRIPS).set_index(["from", "to"]))) == {("1", "2"): 16}


def test_a_study_keeps_its_own_copy_of_arrays():
    values, base = np.array([1.0, 2.0]), np.array([30.0, 20.0])
    found = plan("car + base + p", links={"from": [1, 1], "to": [2, 2], "base": base}, parameters={"p": values})
    values[0] = base[0] = 99
    assert (found.space.values([0]), found.model.network.attributes["base"][0]) == (1, 30)


def everything():
    return study(
        {"default": lambda car, load, near: load + near(car) + car["b"], "a": "p * q + r + `heavy truck`"},
        links=[
            {"id": "a", "from": "Zürich", "to": 2, "size": 2},
            {"id": "b", "from": "Zürich", "to": 3, "size": "2 * p"},
            {"id": "007", "from": 3, "to": 2, "size": 5, "unused": 1},
        ],
        demand=[{"from": "Zürich", "to": 2, "flow": "r"}, {"from": 3, "to": 2, "flow": 1.5}],
        network={"zones": [2], "nodes": {"node": ["Zürich", 2, 3], "x": [0, 1, 2], "y": [3, 4, 5]}},
        car={"toll": "size", "value_of_time": 2, "demand_scale": "p"},
        classes={"heavy truck": {"demand": [{"from": 3, "to": 2, "flow": 0}], "cost": 1, "barred": ["a"]}},
        parameters={"r": 3, "p": [2, 1]},
        sample={"num": 3, "parameters": {"q": {"start": 0, "stop": 1}}},
        terms={"load": "car / size"},
        effects={"near": [{"link": "b", "other": 7, "weight": 0.5}], "none": []},
        solver={"method": ["msa", "auto"], "order": ["heavy truck", "car"], "warm_start": "p"},
        analysis={"orders": [["car", "heavy truck"]]},
    )


def test_a_record_is_plain_data_and_gives_the_study_back():
    original = everything()
    record, arrays = to_record(original)
    assert all(array.ndim == 1 and array.dtype.kind in "fU" for array in arrays.values())
    before, after = plan_of(original), plan_of(from_record(json.loads(json.dumps(record, sort_keys=True)), arrays))
    assert (after.fingerprint, after.methods, links_of(after)) == (before.fingerprint, before.methods, links_of(before))
    assert after.model.network.coordinates.tolist() == [[1, 4], [2, 5], [0, 3]]
    flows = [1, 2, 3], [0, 5, 6]
    np.testing.assert_allclose(costs(after, *flows, parameters=[2, 0.5])[0], [5, 6, 5.1])


def test_a_record_needs_no_file_and_may_name_none(tmp_path):
    path = saved(tmp_path, "from,to,base\n1,2,30\n1,2,20\n")
    record, arrays = to_record(study(links=path))
    path.unlink()
    restored = plan_of(from_record(record, arrays))
    assert (restored.fingerprint, list(restored.inputs)) == (plan().fingerprint, [str(path)])
    record["study"]["network"]["links"] = str(path)
    with pytest.raises(InputError, match="cannot name a file"):
        from_record(record, arrays)
    with pytest.raises(InputError, match="damaged"):
        from_record(record, {})


def test_the_fingerprint_ignores_how_a_study_is_written():
    first = plan("car*2 + base^2", parameters={"p": {"start": 0, "stop": 2, "num": 3}})
    second = plan(
        " (car × 2.0)+base**2", name="other", parameters={"p": [0, 1, 2], "unused": 1}, solver={"tolerance": 1e-10}
    )
    assert first.fingerprint == second.fingerprint


def test_the_fingerprint_sees_all_that_affects_results():
    near = [{"link": 1, "other": 2, "weight": 1}]
    base = {"cost": "t + base + f + p + near(car)", "terms": {"t": "car"}, "effects": {"near": near}}
    base["parameters"] = {"f": 1, "p": [1, 2]}
    changes = [
        {},
        {"cost": base["cost"] + " + 1"},
        {"cost": {"default": base["cost"], "2": "car"}},
        {"terms": {"t": "2*car"}},
        {"effects": {"near": [{"link": 1, "other": 2, "weight": 2}]}},
        {"effects": {"near": [{"link": 2, "other": 1, "weight": 1}]}},
        {"parameters": {"f": 2, "p": [1, 2]}},
        {"links": LINKS[::-1]},
        {"demand": [{"from": 1, "to": 2, "flow": 17}]},
        {"demand": [{"from": 1, "to": 2, "flow": "f"}]},
        *({"car": car} for car in ({"demand_scale": 2}, {"barred": [1]}, {"toll": 3})),
        *({"network": network} for network in ({"paths": "generated"}, {"zones": [1]})),
        {"network": {"overrides": [{"links": [1], "set": {"base": "p"}}]}},
        {"starts": {"kind": "random"}},
        *({"solver": solver} for solver in ({"tolerance": 1e-6}, {"method": ["auto"]}, {"warm_start": "p"})),
        {"analysis": {"search": False}},
        {"output": {"keep_flows": True}},
    ]
    plans = [plan(**base | change) for change in changes]
    assert len({each.fingerprint for each in plans}) == len({each.point_fingerprint for each in plans}) == len(changes)
    wider = plan(**base | {"parameters": {"f": 1, "p": [1, 2, 3]}})
    assert wider.point_fingerprint == plans[0].point_fingerprint and wider.fingerprint != plans[0].fingerprint


def test_a_study_describes_itself_and_escapes_what_users_wrote(two_arcs):
    assert "swept a12  5 values from 0 to 8" in repr(two_arcs)
    assert "10 points, each from 121 grid starts, by auto" in repr(two_arcs)
    odd = Study(name="<script>", network={"links": LINKS}, classes={"<i>": {"demand": TRIPS, "cost": "`<i>` < 1"}})
    page = odd._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page and "<i>" not in page
