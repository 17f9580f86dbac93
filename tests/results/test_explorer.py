"""The interactive part of the report, used with a mouse in Chromium."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import image

import mmeq
from mmeq.results.report import gallery, payload
from tests.results.pages import click_on_the_map, numbers, opened, pixel_of, report_of, rows, tooltip_at
from tests.results.studies import A12, A21, BUS, CAR, HOSTILE, LINKS, title, two_arc, winding_road


@pytest.fixture
def few_figures(monkeypatch):
    """Static figures take most of the time, and test_report.py covers them."""
    for name in ("maps", "lines", "methods"):
        monkeypatch.setattr(gallery, name, lambda *_: [])
    monkeypatch.setattr(gallery, "close_ups", lambda _, point: [gallery.Picture("plot_network", point, "")])


def colour_at(page, x, y):
    page.mouse.move(0, 0)
    shot = page.screenshot(clip={"x": x, "y": y, "width": 1, "height": 1})
    return "#" + bytes((255 * image.imread(io.BytesIO(shot))[0, 0, :3]).round().astype(np.uint8)).hex()


def test_hovering_and_clicking_on_a_grid(browser, tmp_path, few_figures):
    ds = mmeq.sweep(two_arc(a12=[8, 1, 5, 3.5], a21=[0.5, 1.3, 4]), tmp_path / "a.zarr")
    page = opened(browser, report_of(tmp_path / "a.zarr", tmp_path))
    assert page.locator("#point-title").text_content() == "3 equilibria found at a12 = 8, a21 = 4"
    assert tooltip_at(page, *pixel_of(page, "map", 5, 1.3))[:3] == [
        "a12 = 5, a21 = 1.3",
        "3 equilibria found",
        "total cost: 992.53 to 1,006.4 (1.4%; exact)",
    ]
    assert colour_at(page, *pixel_of(page, "map", 1, 0.5)) == "#e6e6e6"
    click_on_the_map(page, 5, 1.3)
    table = {name: cells for name, *cells in rows(page, "equilibria")}
    assert table["stability"] == ["stable", "stable", "unstable"]
    assert sorted(numbers(table["flow of car on link 1"])) == pytest.approx([4 / 3, 8, 44 / 3], rel=1e-4)
    page.locator("#equilibria button").nth(2).click()
    assert numbers(rows(page, "links")[0][3:]) == pytest.approx([8, 4 / 3, 44 / 3, 40 / 3], rel=1e-4)

    page.get_by_label("Class").select_option("bus")
    assert tooltip_at(page, *pixel_of(page, "map", 5, 1.3))[2].startswith("total cost of bus: 160.53 to 174.4 ")
    assert {row[2] for row in rows(page, "links")} == {"bus"}
    static = {name: eval(page.locator(f"#{name}-call").text_content(), {"ds": ds}) for name in ("map", "network")}
    assert title(static["map"]).startswith("Range of total cost of bus")
    assert "a12 = 5, a21 = 1.3; width: flow of bus at equilibrium 2" in title(static["network"])

    page.get_by_label("Show").select_option("equilibria and monotonicity")
    assert colour_at(page, *pixel_of(page, "map", 8, 0.6)) == "#d55e00"
    click_on_the_map(page, 1, 0.5)
    assert page.locator("#network-title").text_content() == "Flow of bus"
    page.get_by_label("Show").select_option("the range along one parameter")
    assert tooltip_at(page, *pixel_of(page, "map", 1, 4 * (0.5 * 8 + 2.6 * 2 + 28)))[2] == "total cost of bus: 148.8"
    assert page.locator("#map > .bk-Figure").count() == 1
    assert not page.events


def test_a_sample_opens_on_the_pair_that_decides_the_count(browser, sample_store, tmp_path, few_figures):
    ds, page = mmeq.open_results(sample_store), opened(browser, report_of(sample_store, tmp_path))
    assert [page.get_by_label(axis, exact=True).input_value() for axis in ("Across", "Up")] == ["a12", "a21"]
    assert "The number of equilibria depends most on a" in page.locator(".cards").text_content()
    page.get_by_label("Measure").select_option("first")
    page.get_by_label("Across").select_option("cars")
    point = ds.isel(sample=int(np.flatnonzero(ds.a12 * ds.a21 > 6)[3])).compute()
    shown = re.match(r"first: (\S+) to (\S+)", tooltip_at(page, *pixel_of(page, "map", point.cars, point.a21))[2])
    flows = point.flow.sel(user_class="car", link="1")
    assert numbers(shown.groups()) == pytest.approx([float(flows.min()), float(flows.max())], rel=1e-4)
    click_on_the_map(page, point.cars, point.a21)
    assert f"wait = {float(point.wait):.6g}" in page.locator("#point-title").text_content()
    assert not page.events


def test_each_direction_follows_its_geometry_at_any_zoom(browser, tmp_path, few_figures):
    mmeq.sweep(winding_road(), tmp_path / "a.zarr")
    page = opened(browser, report_of(tmp_path / "a.zarr", tmp_path))
    assert not page.locator("#map-panel").is_visible()
    x, y = pixel_of(page, "network", 0.2, 0.5)  # the detour is half as far north as it is long
    for _ in range(2):
        assert tooltip_at(page, x, y + 5) == ["link out: 1 → 2", "car: 7"]
        assert tooltip_at(page, x, y - 4) == ["link back: 2 → 1", "car: 3.5"]
        assert [colour_at(page, x, y + step) for step in (-12, -5, 12)] == ["#ffffff", "#0072b2", "#0072b2"]
        before = pixel_of(page, "network", 1, 0)[0]
        page.mouse.move(x, y)
        page.mouse.wheel(0, -300)
        page.wait_for_timeout(100)
        assert pixel_of(page, "network", 1, 0)[0] > before + 20
        x, y = pixel_of(page, "network", 0.2, 0.5)
    assert not page.events


def test_the_table_of_links_is_sorted_by_a_click(browser, city_store, tmp_path, few_figures):
    point = mmeq.open_results(city_store).sel(weight=3, user_class="truck")
    page = opened(browser, report_of(city_store, tmp_path))
    page.get_by_label("Class").select_option("truck")
    widths = (point.flow_max - point.flow_min).to_series()
    table = rows(page, "links")
    assert numbers(row[-1] for row in table) == pytest.approx(widths.nlargest(len(table)).tolist(), rel=1e-3)
    assert numbers(row[-1] for row in table) == pytest.approx(widths[[row[0] for row in table]].tolist(), rel=1e-3)
    for is_falling in (False, True):
        page.locator("#links thead").get_by_role("button", name="link").click()
        assert numbers(row[0] for row in rows(page, "links")) == sorted(
            numbers(r[0] for r in table), reverse=is_falling
        )
    page.locator("#links tbody button").first.click()
    assert not page.events


def test_a_page_says_what_it_thinned(browser, map_store, tmp_path, few_figures, monkeypatch):
    monkeypatch.setattr(payload, "_MOST_POINTS", 30)
    monkeypatch.setattr(
        payload.Payload, "_flows", lambda self, start, _, own=payload.Payload._flows: own(self, start, 50)
    )
    page = opened(browser, report_of(map_store, tmp_path))
    assert page.locator("#thinned").text_content() == (
        "The map shows 30 of the 99 points: 5 of 11 values of a12, 6 of 9 values of a21. "
        "Link flows are included for 1 point, which the map marks with a dot."
    )
    assert page.locator("#network").is_visible()
    click_on_the_map(page, A12[-1], A21[0])
    assert "no link flows for this point" in page.locator("#point-note").text_content()
    assert not page.locator("#network").is_visible()
    assert len(rows(page, "equilibria")[0]) == 2
    assert not page.events


def test_of_many_equilibria_the_cheapest_and_the_dearest_are_shown(browser, tmp_path, few_figures, monkeypatch):
    monkeypatch.setattr(payload, "_MOST_EQUILIBRIA", 2)
    mmeq.sweep(two_arc(), tmp_path / "a.zarr")
    page = opened(browser, report_of(tmp_path / "a.zarr", tmp_path))
    assert page.locator("#equilibria button").all_text_contents() == ["0", "2"]
    assert ["total cost", "992.53", "1,006.4"] in rows(page, "equilibria")


def test_names_stay_text_everywhere(browser, hostile_store, tmp_path):
    path = report_of(hostile_store, tmp_path)
    page = opened(browser, path)
    assert page.locator("h1").text_content() == HOSTILE
    lines = tooltip_at(page, *pixel_of(page, "network", 0.25, 0.028))
    assert lines[0] in [f"link {link}: $a_$ → <i>" for link in LINKS]
    assert [line.partition(": ")[0] for line in lines[1:]] == [CAR, BUS]
    page.get_by_label("Class").select_option(BUS)
    page.get_by_label("Up", exact=True).select_option("along é")
    assert tooltip_at(page, *pixel_of(page, "map", 5, 2.6))[2].startswith(f"total cost of {BUS}: ")
    assert page.locator("b:not(caption b), body i:not(.legend i), img:not(figure img)").count() == 0
    assert page.locator("script").count() == 4
    assert "<" not in page.locator("#data").text_content()
    for name in ("map", "network"):
        eval(page.locator(f"#{name}-call").text_content(), {"ds": mmeq.open_results(hostile_store)})
    images = re.findall(r"svg\+xml;base64,([^\"]+)\"><figcaption", path.read_text(encoding="utf-8"))
    texts = [text for each in images for text in ElementTree.fromstring(base64.b64decode(each)).itertext()]
    assert f"flow of {CAR} on link @SUM(A1);=2" in texts
    page.set_viewport_size({"width": 400, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 400")
    assert not page.events
