"""mmeq report, opened in a real browser."""

import base64
import os
import re
import shutil
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

import mmeq
from mmeq.cli import exit_code
from mmeq.results.report import gallery
from mmeq.store.store import Store
from mmeq.study.study import plan_of
from tests.results.studies import BUS, CAR, HOSTILE, TWO_LINKS, title, trips, two_arc


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def report_of(store, folder):
    page = folder / "report.html"
    assert exit_code(["report", str(store), "-o", str(page)]) == 0
    return page


def calls(page):
    return [unescape(call) for call in re.findall(r"<code>(ds\..*?)</code>", page.read_text(encoding="utf-8"))]


def pictures(page):
    return [re.search(r"mmeq\.plot_(\w+)", call)[1] for call in calls(page)]


def opened(browser, path):
    """The page, once it is known to load with no message, no request and no broken picture."""
    page, events = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("request", lambda request: events.append(request.url))
    page.goto(path.as_uri(), wait_until="load")
    assert [event for event in events if not event.startswith("data:")] == [path.as_uri()]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(calls(path))
    assert min(widths) > 300
    return page


def test_names_stay_text_in_a_report_over_three_parameters(browser, hostile_store, tmp_path):
    path = report_of(hostile_store, tmp_path)
    page = opened(browser, path)
    assert page.locator("h1").text_content() == HOSTILE
    assert page.locator("script, h1 *, th *, td *, li *").count() == 0
    assert f"total cost of {BUS}" in page.locator("body").text_content()
    assert pictures(path)[:5] == ["ranges", "regions", "regions", "bifurcation", "costs"]
    images = re.findall(r"svg\+xml;base64,([^\"]+)", path.read_text(encoding="utf-8"))
    texts = [text for image in images for text in ElementTree.fromstring(base64.b64decode(image)).itertext()]
    assert f"flow of {CAR} on link @SUM(A1);=2" in texts
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_half_finished_store(browser, half_store, tmp_path):
    path = report_of(half_store, tmp_path)
    text = opened(browser, path).locator("body").text_content()
    ds = mmeq.open_results(half_store)
    for expected in (*ds.mmeq.findings().splitlines(), f"MemoryError: {HOSTILE}", ds.attrs["fingerprint"]):
        assert expected in text
    assert "Not computed: 36 of 99 points" in text
    assert len(set(pictures(path))) == 10
    (basins,) = (call for call in calls(path) if "basins" in call)
    assert "unstable equilibrium" in [each.get_text() for each in eval(basins, {"ds": ds}).get_legend().get_texts()]


def test_a_city(city_store, tmp_path):
    assert pictures(report_of(city_store, tmp_path)) == ["ranges", "regions", "costs", "network", "basins", "methods"]


def test_one_class_with_one_route_and_no_parameter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text("from,to\n1,2\n")
    classes = {"x": {"demand": trips(3), "cost": {"1": "7*x"}}}
    mmeq.sweep(mmeq.Study(network={"links": "links.csv"}, classes=classes), "a.zarr")
    assert exit_code(["report", "a.zarr"]) == 0
    assert capsys.readouterr().out == "The report is in a.html\n"
    first = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert pictures(tmp_path / "a.html") == ["network", "basins", "convergence", "methods"]
    assert "<th>cost of x on link 1</th><td>7*x</td>" in first
    assert "SHA-256 of links.csv" in first
    assert report_of("a.zarr", tmp_path).read_text(encoding="utf-8") == first


def test_a_sample_in_which_every_cost_is_invalid(tmp_path):
    classes = {"x": {"demand": trips(3), "cost": "x - a - c"}}
    sample = {"rows": {"a": [10, 20, 30], "c": [3, 1, 2]}}
    mmeq.sweep(mmeq.Study(network=TWO_LINKS, classes=classes, sample=sample), tmp_path / "a.zarr")
    page = report_of(tmp_path / "a.zarr", tmp_path)
    assert calls(page)[0] == "ds.mmeq.plot_regions('a', 'c')"
    assert "met a cost that is negative" in page.read_text(encoding="utf-8")


def test_parameters_named_like_options_python_keywords_and_variables(tmp_path):
    parameters = {"change": [1, 2, 3, 4], "lambda": [1, 2, 3], "y": [0.1 + 0.2, 1]}
    classes = {"v": {"demand": trips(3), "cost": "v + change + `lambda` + y"}}
    study = mmeq.Study(network=TWO_LINKS, classes=classes, parameters=parameters, starts={"num": 2})
    ds = mmeq.sweep(study, tmp_path / "a.zarr")
    page = report_of(tmp_path / "a.zarr", tmp_path)
    assert pictures(page)[:3] == ["regions", "regions", "costs"]
    assert "y = 0.3" in title(eval(calls(page)[0], {"ds": ds}))
    assert "lambda = " in title(eval(calls(page)[2], {"ds": ds}))
    assert re.search("plot_bifurcation.* cannot be drawn: .*another name", page.read_text(encoding="utf-8"))


def test_the_line_through_a_large_map_runs_along_its_chunks():
    plan = plan_of(two_arc(a12=np.linspace(0, 8, 2000), a21=np.linspace(0, 4, 1000)))
    assert {picture.axes for picture in gallery.lines(plan, {"a12": 0.0, "a21": 0.0})} == {("a21",)}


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
