"""Tables and findings in notebooks and terminals, and the static network."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from IPython.core.formatters import DisplayFormatter

import mmeq
from mmeq import screen
from mmeq.cli import exit_code
from tests.results.studies import BUS, TWO_LINKS, legend, trips, winding_road


def shown(value):
    return DisplayFormatter().format(value)[0]


def test_the_long_form_holds_what_the_dataset_does(city_store, paper):
    point = mmeq.open_results(city_store).sel(weight=3).compute()
    table = point.mmeq.equilibria("long")
    expected = point[["flow", "cost"]].to_dataframe().dropna().reset_index()
    columns = ["equilibrium", "user_class", "link", "from_node", "to_node", "flow", "cost"]
    assert table[columns].to_numpy().tolist() == expected[columns].to_numpy().tolist()
    table = paper.mmeq.equilibria(form="long", user_class="bus", link="1")
    assert sorted(table.flow) == pytest.approx([0, 2, 4])
    assert (table.flow_max - table.flow_min).tolist() == pytest.approx([4] * 3)
    assert table.stability.tolist() == ["stable", "stable", "unstable"]
    with pytest.raises(mmeq.InputError, match="'wide' or 'long'"):
        paper.mmeq.equilibria("tall")


def test_a_parameter_may_be_called_form():
    classes = {"x": {"demand": trips(2), "cost": "x + form"}}
    ds = mmeq.sweep(mmeq.Study(network=TWO_LINKS, classes=classes, parameters={"form": [1, 2]}))
    assert ds.mmeq.equilibria(form=2)["cost", "x", "1"].tolist() == [3]


def test_the_wide_table_of_a_city_is_shown_on_its_side(city_store):
    table = mmeq.open_results(city_store).mmeq.equilibria(weight=3)
    html = shown(table)["text/html"]
    assert html.count("flow (cost) on link") == 16
    assert f"8 of {len(table['flow', 'car'].columns)} links" in html
    widest = (table["flow"].max() - table["flow"].min()).idxmax()
    assert "{}: flow (cost) on link {}<".format(*widest) in html
    assert type(table.head(1)) is pd.DataFrame
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)


def test_names_stay_text_in_a_notebook(hostile_store):
    ds = mmeq.open_results(hostile_store)
    for value in (ds.mmeq.findings(), ds.isel({"x": 2, "show": 0, "along é": 0}).mmeq.equilibria()):
        html = shown(value)["text/html"]
        assert "<b>" not in html
        assert BUS.replace("<b>", "&lt;b&gt;") in html
        assert "mathjax_ignore" in html
    assert shown(ds.mmeq.findings())["text/plain"] == ds.mmeq.findings()


WORDS = st.text("ab1", min_size=1, max_size=9)


@settings(max_examples=60)
@given(
    st.integers(2, 12).flatmap(lambda n: st.lists(st.lists(WORDS, min_size=n, max_size=n), min_size=1)),
    st.integers(30, 90),
)
def test_a_table_fits_any_screen_and_loses_no_cell(rows, width):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLUMNS", str(width))
        lines = screen.table(rows)
    assert max(map(len, lines)) <= width
    panels = [[line.split() for line in panel.splitlines()] for panel in "\n".join(lines).split("\n\n")]
    assert [
        [parts[0][0], *(cell for part in parts for cell in part[1:])] for parts in zip(*panels, strict=True)
    ] == rows


def test_solve_fits_the_terminal(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(
        "network.links = [{from = 1, to = 2}, {from = 1, to = 2}, {from = 1, to = 2}]\n"
        'classes.private_cars = {demand = [{from = 1, to = 2, flow = 7}], cost = "1 + 300/(7 + private_cars)"}\n'
    )
    assert exit_code(["solve", "a.toml"]) == 0
    piped = capsys.readouterr().out
    monkeypatch.setenv("COLUMNS", "60")
    assert exit_code(["solve", "a.toml"]) == 0
    narrow = capsys.readouterr().out
    assert max(map(len, narrow.splitlines())) <= 60 < max(map(len, piped.splitlines()))
    assert narrow.split("\n\n")[0].split() == piped.split("\n\n")[0].split()
    assert narrow.count("stable") == piped.count("stable") == 7


def test_the_static_network_has_widths_by_flow_in_real_geometry():
    ax = mmeq.solve(winding_road()).mmeq.plot_network()
    ax.figure.canvas.draw()
    roads = ax.collections[1]
    widths, (out, back, direct) = np.array(roads.get_linewidths()), map(ax.transData.transform, roads.get_segments())
    assert widths / widths[0] == pytest.approx([1, 3.5 / 7, 3 / 7])
    assert legend(ax) == ["flow 5", "flow 1"]
    assert ax.get_legend().legend_handles[0].get_linewidth() == pytest.approx(5 / 7 * widths[0])
    # At 60 degrees north, 0.4 degrees east are twice as far as 0.1 north.
    assert (direct[1, 0] - direct[0, 0]) / ((out[1, 1] + back[1, 1]) / 2 - direct[0, 1]) == pytest.approx(2, rel=0.03)
    assert back[1, 1] > out[1, 1] + widths[:2].mean() * ax.figure.dpi / 72


def test_names_that_would_overlap_are_left_out():
    nodes = [{"id": 1, "x": 0, "y": 0}, {"id": 2, "x": 1000, "y": 0}, {"id": 3, "x": 1001, "y": 1}]
    network = {"links": [{"from": 1, "to": 2}, {"from": 2, "to": 3}], "nodes": nodes}
    ax = mmeq.solve(mmeq.Study(network=network, classes={"x": {"demand": trips(1), "cost": "x"}})).mmeq.plot_network()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts if text.get_visible()] == ["1", "2", "1 →"]
