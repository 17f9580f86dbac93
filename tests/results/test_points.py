"""Pictures of one point, compared with the paper's values and with independent solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy.optimize import brentq

import mmeq
from mmeq.analysis.curves import chart, drift, nested_curves, repeated
from mmeq.results.plots.geometry import layout_of
from mmeq.study.study import plan_of
from reference import models
from tests.results.studies import BUS, CAR, labels_under, legend, section_4, title, trips, two_arc


def one_class(costs, **keys):
    network = {"links": [{"from": 1, "to": 2}] * len(costs)}
    cost = {str(i + 1): text for i, text in enumerate(costs)}
    return mmeq.solve(mmeq.Study(network=network, classes={"x": {"demand": trips(6), "cost": cost}}, **keys))


def test_the_basin_map_has_the_reference_counts(paper):
    assert legend(paper.mmeq.plot_basins(method="jacobi"))[:4] == [
        "equilibrium 0 (stable): 25",
        "equilibrium 1 (stable): 25",
        "equilibrium 2 (unstable): 1",
        "cycling: 70",
    ]
    ax = paper.mmeq.plot_basins(method="gauss-seidel")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("flow of car on link 1", "flow of bus on link 1")
    assert labels_under(ax, [(16, 3.2), (0, 0.8), (3.2, 2)]) == legend(ax)[:3]
    assert [label.split(": ")[1] for label in legend(ax)[:3]] == ["55", "55", "11"]


def test_many_grid_starts_are_cells():
    ax = mmeq.solve(two_arc(starts=32, solver={"method": "gauss-seidel"})).mmeq.plot_basins()
    assert labels_under(ax, [(12, 2.1), (4, 1.9)]) == ["equilibrium 0 (stable): 512", "equilibrium 1 (stable): 512"]


def test_starts_may_reach_equilibria_that_are_not_stored():
    ds = mmeq.solve(two_arc(starts=11, solver={"method": "gauss-seidel"}, analysis={"max_equilibria": 1}))
    assert legend(ds.mmeq.plot_basins())[:2] == ["equilibrium 0 (stable): 55", "other equilibria: 66"]
    with pytest.warns(UserWarning, match="3 equilibria were found here, and 1 stored"):
        assert len(ds.mmeq.equilibria()) == 1


def test_a_point_without_an_equilibrium_is_still_drawn():
    ds = mmeq.solve(two_arc(a12=-1000, a21=-1000, starts=3))
    assert ds.n_equilibria == 0
    assert legend(ds.mmeq.plot_basins()) == ["invalid cost: 9"]
    assert title(ds.mmeq.plot_network()).startswith("No equilibrium was found")
    assert ds.mmeq.equilibria().empty
    for name in ("plot_field", "plot_nested", "plot_convergence", "plot_methods"):
        getattr(ds.mmeq, name)().figure.canvas.draw()


@settings(max_examples=30)
@given(st.sampled_from([0, 1.5, 8, 13, 16]), st.sampled_from([0, 0.7, 2, 4]), st.floats(0, 8))
def test_the_drift_is_half_the_cost_difference_unless_it_points_outwards(car, bus, a12):
    problem = repeated(models.equations_3(a12=a12), models.NO_PARAMETERS, 1)
    rates = drift(problem, np.array([[car], [16 - car], [bus], [4 - bus]], dtype=float))[:, 0, 0]
    expected = -np.array([[1.5, a12], [1.3, 2.6]]) @ [car - 8, bus - 2]
    outwards = np.where(expected < 0, [car == 0, bus == 0], [car == 16, bus == 4])
    assert rates == pytest.approx(np.where(outwards, 0, expected), abs=1e-6)


def test_the_field_marks_the_equilibria_and_the_curves_of_equal_cost(paper):
    ax = paper.mmeq.plot_field()
    marks = {line.get_markerfacecolor() == "white": tuple(line.get_xydata()[0]) for line in ax.lines[1:]}
    assert marks == {False: pytest.approx((44 / 3, 0)), True: pytest.approx((8, 2))}
    arrows, cars, buses = ax.collections
    for curve, slopes in ((cars, [1.5, 5]), (buses, [1.3, 2.6])):
        assert (curve.get_paths()[0].vertices - [8, 2]) @ slopes == pytest.approx(0, abs=1e-6)
    inside = (arrows.X % 16 > 0) & (arrows.Y % 4 > 0)
    pull = -(1.5 * (arrows.X - 8) + 5 * (arrows.Y - 2))
    assert np.array_equal(np.sign(arrows.U[inside]), np.sign(pull[inside]))


def test_one_free_flow_gives_a_phase_line():
    ds = one_class(['x + 2*x["2"]', 'x + 2*x["1"]'], starts={"kind": "grid", "num": 7})
    flow, rate = ds.mmeq.plot_field().lines[1].get_data()
    assert rate[1:-1] == pytest.approx(flow[1:-1] - 3, abs=1e-6)
    assert len(legend(ds.mmeq.plot_basins())) == 5


def test_three_routes_give_a_triangle_and_four_give_bars():
    three = one_class(["x + 1", "2*x + 1", "2*x + 1"], starts={"kind": "sobol", "num": 16})
    assert three.mmeq.plot_field().lines[0].get_xydata()[0] == pytest.approx([1.5, 1.5])
    assert three.mmeq.plot_basins().lines[0].get_xydata().sum(axis=1).max() <= 6
    four = one_class(["x + 1"] * 4, starts={"num": 5})
    assert [bar.get_width() for bar in four.mmeq.plot_basins().patches] == [5]
    with pytest.raises(mmeq.InputError, match="one or two link flows"):
        four.mmeq.plot_field()


def test_two_pairs_with_the_same_choice_have_no_chart():
    classes = {"x": ({(1, 3): 1, (2, 3): 1}, "x + 1")}
    assert chart(models.build([(1, 2), (2, 3), (2, 3)], classes)) is None


@pytest.mark.parametrize(("power", "least_slope"), [(1.2, 2.4031), (1, 0.8100), (2, 43.612)])
def test_the_nested_operator_is_that_of_an_independent_solution(nonlinear, power, least_slope):
    def operator(bus):
        def cars_prefer_2(car):
            return 2 * (car / 6) ** 3 + 2 + 1.5 * bus - ((10 - car) / 8) ** 3 - 5 - 1.3 * (20 - bus)

        car = 0 if cars_prefer_2(0) > 0 else 10 if cars_prefer_2(10) < 0 else brentq(cars_prefer_2, 0, 10)
        return 2 * (car / 6) ** 2 + 2 + 2.3 * bus**power - ((10 - car) / 8) ** 2 - 5 - 2.2 * (20 - bus) ** power

    ax = nonlinear.mmeq.plot_nested(power=power)
    bus, values = ax.lines[1].get_data()
    assert values[::20] == pytest.approx([operator(each) for each in bus[::20]], abs=1e-7)
    slopes = np.diff(values) / np.diff(bus) / 2
    if power == 1.2:  # the least slope is at bus = 0, where that of bus^1.2 changes too fast for any chord
        assert slopes.min() > least_slope
    else:
        assert slopes.min() == pytest.approx(least_slope, rel=0.01)
    assert "falling" not in legend(ax) + legend(nonlinear.mmeq.plot_nested("arcs", power=power))


def test_the_dip_of_figure_7_needs_swapped_demands():
    swapped = mmeq.solve(section_4(power=2, cars=20, buses=10))
    flow, cost = swapped.mmeq.plot_nested("arcs").lines[1].get_data()
    assert flow[np.isfinite(cost)].max() == pytest.approx(0.184, abs=0.005)
    assert "falling" not in legend(swapped.mmeq.plot_nested())


@pytest.mark.parametrize(("order", "margin"), [("car,bus", -1.73333), ("bus,car", -1)])
def test_the_operator_of_equations_3_falls(paper, order, margin):
    ax = paper.mmeq.plot_nested(order=order)
    flow, values = ax.lines[1].get_data()
    assert (np.diff(values) / np.diff(flow)).min() / 2 == pytest.approx(margin, rel=1e-5)
    assert "falling" in legend(ax)


def test_on_a_larger_network_the_operator_is_a_difference_of_route_costs():
    model = models.build([(1, 2), (2, 3), (1, 3)], {"x": ({(1, 3): 6}, ["x + 1", "2*x", "4*x + 3"])})
    curves = nested_curves(model, models.NO_PARAMETERS, (0,), 1, 7)
    flow = np.arange(7)
    assert curves.flow[1] == pytest.approx(flow)
    assert curves.operator == pytest.approx(3 * flow + 1 - (4 * (6 - flow) + 3))


def test_convergence_shows_the_history_of_the_solve():
    ds = mmeq.solve(section_4({"method": "mixed-descent", "newton_trials": False}), history=True)
    steps = int(ds.iterations[2])
    gaps = ds.mmeq.plot_convergence(start=2).lines[0].get_ydata()
    assert gaps == pytest.approx(ds.gap_history[2, : steps + 1].values)
    change = ds.flow_history[2, : steps + 1].sel(user_class="bus").diff("iteration").values
    norms = ds.mmeq.plot_convergence("step", start=2, user_class="bus").lines[0].get_ydata()
    assert norms == pytest.approx(np.hypot(*change.T))
    ax = ds.mmeq.plot_convergence("change", start=2, user_class="bus")
    assert legend(ax) == ["bus on link 1", "bus on link 2"]
    assert np.transpose([line.get_ydata() for line in ax.lines[1:]]) == pytest.approx(change)


def test_a_long_history_has_a_marker_where_it_ends(paper):
    for ax in (paper.mmeq.plot_convergence(), paper.mmeq.plot_convergence(method="projection", start=36)):
        longest = max(ax.lines, key=lambda line: len(line.get_xdata()))
        assert longest.get_markevery()[-1] == paper.iterations.loc["projection"][36] > 30


def test_methods_are_compared(paper):
    assert legend(paper.mmeq.plot_convergence()) == ["gauss-seidel", "jacobi (cycling)", "projection", "tolerance"]
    ax = paper.mmeq.plot_methods()
    converged, cycling = ([bar.get_width() for bar in bars] for bars in ax.containers)
    assert (converged, cycling) == (pytest.approx([100, 5100 / 121, 100]), pytest.approx([0, 7000 / 121, 0]))
    expected = np.quantile(paper.iterations.loc["projection"], [0.05, 0.5, 0.95], method="inverted_cdf")
    assert list(ax.figure.axes[1].lines[2].get_xdata()) == list(expected)


def test_the_network_shows_where_equilibria_disagree(paper, nonlinear):
    assert list(paper.mmeq.plot_network().collections[1].get_array()) == pytest.approx([40 / 3] * 2)
    assert list(paper.mmeq.plot_network(user_class="bus").collections[1].get_array()) == pytest.approx([4, 4])
    ax = nonlinear.mmeq.plot_network(power=1.2, user_class="car")
    assert title(ax).startswith("Flows at the one equilibrium found")
    widths = np.array(ax.collections[1].get_linewidths())
    assert 10 * widths / widths.sum() == pytest.approx([4.917285627592, 10 - 4.917285627592])


def test_a_city(city_store):
    ds = mmeq.open_results(city_store)
    point = ds.sel(weight=3)
    assert point.n_equilibria > 1
    apart = (point.flow.max("equilibrium") - point.flow.min("equilibrium")).sel(user_class="truck").values
    drawn = point.mmeq.plot_network(user_class="truck").collections[1].get_array()
    assert list(drawn[drawn > 1]) == pytest.approx(np.sort(apart[apart > 1]), rel=1e-3)
    assert sum(bar.get_width() for bar in point.mmeq.plot_basins().patches) == 4
    assert ds.mmeq.plot_convergence(weight=1.5, start=0).lines[0].get_ydata()[-1] <= 1e-10
    with pytest.raises(mmeq.InputError, match="paths are listed"):
        point.mmeq.plot_nested()


@pytest.mark.parametrize("nodes", [5, 500])
def test_without_coordinates_no_two_nodes_or_links_coincide(nodes):
    ring = [{"from": a, "to": b} for i in range(nodes) for a, b in ((i, (i + 1) % nodes), ((i + 1) % nodes, i))]
    keys = {"links": [*ring, ring[0]], "paths": "generated"}
    study = mmeq.Study(network=keys, classes={"x": {"demand": trips(1), "cost": "x + 1"}})
    network, layout = plan_of(study).model.network, layout_of(plan_of(study))
    places, middles = (
        layout.places,
        np.array([layout.along(link, 0.5) for link in (*range(0, len(ring), 2), len(ring))]),
    )
    assert layout.two_way.all()
    step = np.median(np.hypot(*(places[network.tail] - places[network.head]).T))
    for points in (places, middles):
        assert np.sort(np.hypot(*(points[:, None] - points).T), axis=0)[1].min() > 0.05 * step


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_never_set_as_mathematics(hostile_store):
    ds = mmeq.open_results(hostile_store).sel({"along é": 2.6})
    line, point = ds.mmeq, {"x": 5, "show": 1.3}
    pictures = [line.plot_regions(), line.plot_costs(show=2, user_class=CAR), line.plot_bifurcation(show=2)]
    pictures += [line.plot_basins(**point), line.plot_field(**point), line.plot_nested(**point)]
    pictures += [line.plot_network(user_class=BUS, **point), line.plot_hysteresis(show=2)]
    pictures += [ds.sel(point).mmeq.plot_convergence("change")]
    for ax in pictures:
        ax.figure.canvas.draw()  # each name is bad mathematics, and would raise
        assert any(r"\$" in text.get_text() for text in ax.figure.findobj(Text))
