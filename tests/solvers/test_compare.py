"""[solver] compare: its dimension, and the cost evaluations that it counts."""

import numpy as np
import pandas as pd
import pytest

import mmeq
from mmeq.cli import exit_code
from mmeq.model.costs import CostModel
from mmeq.model.generated import link_costs
from mmeq.model.listed.unrolled import Unrolled
from mmeq.model.tally import counting
from mmeq.solvers import METHODS, solve, solve_counting
from mmeq.store import Store, blocks
from mmeq.study import plan_of
from tests.results.studies import TWO_LINKS, section_4, title, trips, two_arc

BOTH = ["jacobi", "newton"]


def city(**keys):
    classes = {
        "car": {"demand": "grid", "demand_scale": 0.8, "cost": "bpr(car + 1.5*truck)"},
        "truck": {"demand": "grid", "demand_scale": 0.2, "cost": "bpr(car + 2*truck)"},
    }
    network = {"grid": {"rows": 3, "columns": 3}, "paths": "generated"}
    return mmeq.Study(network=network, classes=classes, starts={"num": 2}, analysis={"monotonicity": False}, **keys)


def test_compare_gives_what_a_list_of_methods_gives_and_the_work():
    old, new = (mmeq.solve(two_arc(starts=11, solver={key: BOTH}), history=True) for key in ("method", "compare"))
    assert set(new.data_vars) - set(old.data_vars) == {"cost_evaluations"}
    assert "solver" not in old.dims and "method" not in new.dims
    assert old.attrs["fingerprint"] != new.attrs["fingerprint"]
    assert (new.sel(solver="jacobi").status == 3).sum() == 70
    for name in ("status", "iterations", "basin_fraction", "gap_history"):
        np.testing.assert_allclose(new[name], old[name], atol=1e-12)
    assert "solver" in mmeq.solve(new.mmeq.study()).dims


@pytest.mark.parametrize("method", METHODS)
def test_each_case_of_a_batch_is_charged_what_it_takes_alone(method, monkeypatch):
    plan = plan_of(section_4({"compare": method, "max_iterations": 12}))
    problem = plan.model.problem(np.empty((0, 5)))
    start = problem.starts(plan.starts, np.arange(5))
    counted = solve_counting(problem, start, plan.methods[0]).cost_evaluations
    run, equations, classes = CostModel._run, Unrolled.equations, []

    def spy(self, outputs, flows, *rest):
        classes[-1] += sum(output[0] == "cost" for output in outputs) * flows[0].shape[-1]
        return run(self, outputs, flows, *rest)

    def unrolled_spy(self, state, *rest):
        found = equations(self, state, *rest)
        classes[-1] += len(found.total) * state.shape[-1]
        return found

    monkeypatch.setattr(CostModel, "_run", spy)
    monkeypatch.setattr(Unrolled, "equations", unrolled_spy)
    for case in np.arange(5)[:, None]:
        classes.append(0)
        solve(problem.take(case), start.take(case), plan.methods[0])
    assert counted.tolist() == [each / 2 for each in classes]


def test_compiled_costs_count_each_link_as_its_share():
    model = plan_of(city()).model
    with counting(np.empty((0, 2))) as tally:
        problem, flows = model.problem(tally.parameters), np.ones((2 * model.costs.link_count, 1))
        problem.take(np.array([1])).evaluate(flows, (0, 1))
        problem.row_costs(0, flows.repeat(2, axis=1))
        functions = link_costs.CostCompiler(model.costs, 0).at(tally.parameters[:, :1], np.empty((0, len(flows), 1)))
        link_costs.price_links(functions, np.ones((model.costs.link_count, 2)))
        del functions
    assert tally.counts == pytest.approx([1, 1.5])


def test_on_a_city_counting_changes_no_result():
    keys = {"max_iterations": 10}
    old, new = (mmeq.solve(city(solver={key: ["auto", "msa"]} | keys)) for key in ("method", "compare"))
    np.testing.assert_array_equal(new.gap, old.gap)
    assert new.cost_evaluations.sel(solver="msa").values == pytest.approx([11, 11])  # the start, and one for each step
    assert (new.cost_evaluations.sel(solver="auto") > new.iterations.sel(solver="auto") + 1).all()


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_elastic_demand_is_counted_too(paths):
    classes = {"car": {"demand": trips(100), "cost": "10 + car", "elastic": {"linear": 2}}}
    study = mmeq.Study(
        network=TWO_LINKS | {"paths": paths}, classes=classes, starts={"num": 2}, solver={"compare": ["auto"]}
    )
    ds = mmeq.solve(study)
    assert float(ds.trips[0, 0]) == pytest.approx(40)  # 100 - 2 * (10 + 40 / 2)
    assert (ds.cost_evaluations > ds.iterations).all()


def test_a_store_in_parts_is_exported_drawn_and_reported(tmp_path, monkeypatch):
    study = two_arc(starts=3, a12=[1, 5], solver={"compare": BOTH})
    whole = mmeq.sweep(study)
    monkeypatch.setattr(blocks, "BLOCK_SOLVES", 8)
    monkeypatch.setattr(blocks, "BATCH_SOLVES", 8)
    monkeypatch.chdir(tmp_path)
    ds = mmeq.sweep(study, "a.zarr")
    assert Store.open("a.zarr").layout.parts > 1
    np.testing.assert_array_equal(ds.cost_evaluations, whole.cost_evaluations)
    assert exit_code(["export", "a.zarr", "--table", "starts", "-o", "a.csv"]) == 0
    sums = pd.read_csv("a.csv").groupby("solver").cost_evaluations.sum()
    assert sums.tolist() == ds.cost_evaluations.sum(["a12", "start"]).values.tolist()
    mean = float(whole.cost_evaluations.where(whole.status == 0).sel(solver="jacobi").mean())
    assert f"and {mean:,.1f} cost evaluations on average" in ds.mmeq.findings(solver="jacobi")
    assert "newton" not in ds.sel(solver="jacobi").mmeq.findings()
    assert [ax.get_xlabel() for ax in ds.mmeq.plot_methods().figure.axes[1:]] == ["iterations", "cost evaluations"]
    for key in ("solver", "method"):
        assert "newton" in title(ds.mmeq.plot_basins(a12=5, **{key: "newton"}))
    assert ds.mmeq.hysteresis(solver="newton").attrs["method"] == "newton"
    with pytest.raises(mmeq.InputError, match="as in solver='jacobi'"):
        ds.mmeq.plot_basins(a12=5)
    assert exit_code(["report", "a.zarr"]) == exit_code(["diff", "a.zarr", "a.zarr"]) == 0
    assert "cannot be drawn" not in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["solver", "cost_evaluations"])
def test_the_new_names_are_taken_only_with_compare(name):
    keys = {
        "network": TWO_LINKS,
        "classes": {"x": {"demand": trips(1), "cost": f"x + {name}"}},
        "parameters": {name: [1, 2]},
    }
    ds = mmeq.sweep(mmeq.Study(**keys, solver={"method": BOTH}))
    assert "With newton, all" in ds.mmeq.findings(**{name: 2})
    with pytest.raises(mmeq.InputError, match=f"parameters.{name}: in this study"):
        mmeq.Study(**keys, solver={"compare": BOTH})


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"compare": ["msa"], "method": "auto"}, "solver.compare: give either"),
        ({"compare": ["msa", "msa"]}, "solver.compare: a method is named twice"),
        ({"compare": ["newton"]}, "solver.compare: .newton. needs listed paths"),
        ({"compare": ["jacoby"]}, "solver.compare.*jacobi"),
        ({"compare": []}, "solver.compare"),
    ],
)
def test_mistakes(solver, message):
    with pytest.raises(mmeq.InputError, match=message):
        city(solver=solver)
