"""What mmeq report puts on the page. test_explorer.py clicks on it."""

import re
import shutil
from html import unescape

import numpy as np

import mmeq
from mmeq.cli import exit_code
from mmeq.results.counts import count_results
from mmeq.results.report import gallery
from mmeq.results.report.answer import answer as cards
from mmeq.results.source import store_source
from mmeq.store.store import Store
from mmeq.study.study import plan_of
from tests.results.pages import opened, report_of
from tests.results.studies import HOSTILE, TWO_LINKS, title, trips, two_arc


def calls(page):
    return [unescape(call) for call in re.findall(r"<code>(ds\..*?)</code>", page.read_text(encoding="utf-8"))]


def answer(page):
    cards = re.search(r'<div class="cards">.*?</section>', page.read_text(encoding="utf-8"), re.DOTALL)[0]
    return " ".join(unescape(re.sub("<.*?>", " ", cards)).split())


def pictures(page):
    return [re.search(r"mmeq\.plot_(\w+)", call)[1] for call in calls(page)]


def test_a_half_finished_store(browser, half_store, tmp_path):
    path = report_of(half_store, tmp_path)
    text = opened(browser, path).locator("body").text_content()
    ds = mmeq.open_results(half_store)
    for expected in (*ds.mmeq.findings().splitlines(), f"MemoryError: {HOSTILE}", ds.attrs["fingerprint"]):
        assert expected in text
    assert "Not computed: 36 of 99 points" in text
    assert set(pictures(path)) == {"ranges", "regions", "bifurcation", "costs", "network", "basins", "field", "nested"}
    assert "Not computed yet: 36 of 99 points." in answer(path)
    (basins,) = (call for call in calls(path) if "basins" in call)
    assert "unstable equilibrium" in [each.get_text() for each in eval(basins, {"ds": ds}).get_legend().get_texts()]


def test_a_city(city_store, tmp_path):
    assert pictures(report_of(city_store, tmp_path)) == ["ranges", "regions", "network"]


def test_one_class_with_one_route_and_no_parameter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text("from,to\n1,2\n")
    classes = {"x": {"demand": trips(3), "cost": {"1": "7*x"}}}
    mmeq.sweep(mmeq.Study(network={"links": "links.csv"}, classes=classes), "a.zarr")
    assert exit_code(["report", "a.zarr"]) == 0
    assert capsys.readouterr().out == "The report is in a.html\n"
    first = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert pictures(tmp_path / "a.html") == ["network"]
    assert "<th>cost of x on link 1</th><td>7*x</td>" in first
    assert "SHA-256 of links.csv" in first
    assert report_of("a.zarr", tmp_path).read_text(encoding="utf-8") == first


def test_a_sample_in_which_every_cost_is_invalid(tmp_path):
    classes = {"x": {"demand": trips(3), "cost": "x - a - c"}}
    sample = {"rows": {"a": [10, 20, 30], "c": [3, 1, 2]}}
    mmeq.sweep(mmeq.Study(network=TWO_LINKS, classes=classes, sample=sample), tmp_path / "a.zarr")
    page = report_of(tmp_path / "a.zarr", tmp_path)
    assert pictures(page) == ["basins", "convergence", "methods"]
    assert "Not known No equilibrium was found." in answer(page)
    assert "<script" not in page.read_text(encoding="utf-8")
    assert "met a cost that is negative" in page.read_text(encoding="utf-8")


def test_parameters_named_like_options_python_keywords_and_variables(tmp_path):
    parameters = {"change": [1, 2, 3, 4], "lambda": [1, 2, 3], "y": [0.1 + 0.2, 1]}
    classes = {
        "v": {"demand": trips(3), "cost": "v + change*w + y"},
        "w": {"demand": trips(3), "cost": "2.5*w + `lambda`*v"},
    }
    study = mmeq.Study(network=TWO_LINKS, classes=classes, parameters=parameters, starts={"num": 2})
    ds = mmeq.sweep(study, tmp_path / "a.zarr")
    page = report_of(tmp_path / "a.zarr", tmp_path)
    assert pictures(page)[:3] == ["ranges", "regions", "costs"]
    assert "y = 0.3" in title(eval(calls(page)[1], {"ds": ds}))
    assert "lambda = " in title(eval(calls(page)[2], {"ds": ds}))
    assert re.search("plot_bifurcation.* cannot be drawn: .*another name", page.read_text(encoding="utf-8"))


def test_the_line_through_a_large_map_runs_along_its_chunks(map_store):
    source = store_source(Store.open(map_store))
    plan = plan_of(two_arc(a12=np.linspace(0, 8, 2000), a21=np.linspace(0, 4, 1000)))
    lines = gallery.lines(source, plan, count_results(source), {"a12": 0.0, "a21": 0.0})
    assert {picture.axes for picture in lines} == {("a21",)}


def short_answer(study):
    source = mmeq.sweep(study).mmeq._select({}).source()
    return {question.split()[0]: lines for question, lines in cards(count_results(source), source).items()}


def test_the_answer_has_the_figures_of_equations_3():
    # Total costs of 832 + 4 * 40.1333 and 832 + 4 * 43.6: 1.4% apart.
    found = short_answer(two_arc(a12=[1, 5]))
    assert [lines[0] for lines in found.values()] == ["Yes", "1.4% of total cost", "At 1 of 2 points", "Exact"]
    assert "The total cost ranges from 992.53 to 1,006.4." in found["By"]


def test_the_answer_says_no_only_with_a_proof():
    assert [lines[0] for lines in short_answer(two_arc(a12=[1, 2])).values()] == ["No", "Proven"]
    classes = {"x": {"demand": trips(3), "cost": "1 + x^2"}}
    unproven = mmeq.Study(network=TWO_LINKS, classes=classes, analysis={"monotonicity": False, "search": False})
    assert [lines[0] for lines in short_answer(unproven).values()] == ["Not as far as was found", "Found, not proven"]


def test_the_answer_tells_flows_that_differ_from_costs_that_hardly_do():
    assert short_answer(two_arc(a12=3.1))["Does"][0] == "Mostly for link flows"
    continuum = short_answer(two_arc(a12=3))
    assert continuum["Does"][:2] == ["For link flows", "The study found a continuum of equilibria."]
    assert continuum["How"][0] == "A lower bound"
    assert short_answer(two_arc(a12=3, starts=1, analysis={"search": False}))["Does"][0] == "At least for link flows"


def test_a_store_with_nothing_computed(tmp_path):
    mmeq.sweep(two_arc(a12=[1, 5]), store := tmp_path / "a.zarr")
    Store.open(store).discard(0)
    page = report_of(store, tmp_path)
    assert "Not computed: all 2 points" in page.read_text(encoding="utf-8")
    assert not pictures(page)


def test_a_failure_leaves_the_old_page(map_store, tmp_path, capsys):
    (page := tmp_path / "report.html").write_text("old")
    assert exit_code(["report", str(tmp_path / "missing.zarr"), "-o", str(page)]) == 2
    assert exit_code(["report", str(map_store), "-o", str(tmp_path / "study.toml")]) == 2
    for variable in ("status", "flow"):
        store = shutil.copytree(map_store, tmp_path / f"{variable}.zarr")
        for chunk in store.glob(f"{variable}/c.*"):
            chunk.write_bytes(b"damaged")
        assert exit_code(["report", str(store), "-o", str(page)]) == 1
        assert "--verify" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir() if path.is_file()] == ["old"]
