"""Makes reports, and uses them in a browser as a person would."""

from mmeq.cli import exit_code


def report_of(store, folder):
    page = folder / "report.html"
    assert exit_code(["report", str(store), "-o", str(page)]) == 0
    return page


def opened(browser, path):
    """The page, once it has loaded with no message, no request and no broken picture. `events` gets any later ones."""
    page, events = browser.new_context(offline=True, viewport={"width": 1280, "height": 900}).new_page(), []
    page.on("console", lambda message: "Canvas2D" in message.text or events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    page.goto(path.as_uri(), wait_until="load")
    page.wait_for_selector("#explorer[data-ready]")
    assert events == [path.as_uri()]
    assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 300
    events.clear()
    page.events = events
    return page


def pixel_of(page, panel, x, y):
    """Where Bokeh has drawn a place, once the panel is in view."""
    page.wait_for_selector(f"#{panel}:not([aria-busy=true])").scroll_into_view_if_needed()
    return page.evaluate(
        """([panel, x, y]) => {
            const view = [...Bokeh.index].find((each) => each.frame && each.el.parentElement?.id === panel);
            const {left, top} = view.el.getBoundingClientRect();
            return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)];
        }""",
        [panel, float(x), float(y)],
    )


def tooltip_at(page, x, y):
    page.mouse.move(0, 0)
    page.mouse.move(x, y, steps=2)
    return page.wait_for_selector("#tooltip").inner_text().splitlines()


def click_on_the_map(page, x, y):
    before = page.locator("#point-title").text_content()
    page.mouse.click(*pixel_of(page, "map", x, y))
    page.wait_for_function("text => document.getElementById('point-title').textContent !== text", arg=before)


def rows(page, name):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"#{name} tbody tr").evaluate_all(cells)


def numbers(cells):
    return [float(cell.replace(",", "")) for cell in cells]
