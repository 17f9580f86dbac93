"""The building blocks of a page that needs no other file. Each returns HTML, in which whatever it was given is text."""

import base64
import hashlib
import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes

from mmeq.errors import InputError
from mmeq.wording import plain

_POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'"
# Text stays text, so that the browser's fonts show any script; and the same store gives the same page.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "mmeq"}


def frame(name: str, sections: Mapping[str, Sequence[str]], scripts: Sequence[str] = ()) -> str:
    """The whole page. Sections without parts are left out, and the browser runs no script but those given here."""
    sections = {heading: parts for heading, parts in sections.items() if any(parts)}
    links = (f'<a href="#section-{i}">{text(heading)}</a>' for i, heading in enumerate(sections))
    body = (
        "\n".join([f'<section id="section-{i}">', tag("h2", heading), *parts, "</section>"])
        for i, (heading, parts) in enumerate(sections.items())
    )
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}; script-src {allowed}">
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
{tag("title", f"{name}: mmeq report")}<style>{resource("page.css")}</style></head>
<body>{tag("h1", name)}<nav>{" ".join(links)}</nav>{"".join(body)}
{"".join(f"<script>{script}</script>" for script in scripts)}</body></html>
"""


def resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def text(value: object) -> str:
    return escape(plain(str(value)))


def tag(name: str, content: object) -> str:
    return f"<{name}>{text(content)}</{name}>"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(tag('li', item) for item in items)}</ul>"


def cards(answers: Mapping[str, Sequence[str]]) -> str:
    """Side by side: questions, each with a short answer in large type and then any further sentences."""
    boxes = (
        f"<div>{tag('h3', question)}{tag('strong', first)}{''.join(tag('p', line) for line in rest)}</div>"
        for question, (first, *rest) in answers.items()
    )
    return f'<div class="cards">{"".join(boxes)}</div>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "words") -> str:
    """The first cell of a row names it. The kind "numbers" aligns the others on the right."""
    head = f"<thead><tr>{''.join(tag('th', cell) for cell in header)}</tr></thead>" if header else ""
    body = (f"<tr>{tag('th', first)}{''.join(tag('td', cell) for cell in rest)}</tr>" for first, *rest in rows)
    return f'<div class="{kind}"><table>{head}<tbody>{"".join(body)}</tbody></table></div>'


def folded(summary: str, *parts: str) -> str:
    """Blocks that a click unfolds."""
    return f"<details>{tag('summary', summary)}{''.join(parts)}</details>" if any(parts) else ""


def figure(draw: Callable[[], Axes], caption: str, call: str) -> str:
    """A matplotlib picture, with the Python call that draws it."""
    try:
        image = _drawn(draw)
    except InputError as error:  # the rest of the page is still worth having
        return tag("p", f"{call} cannot be drawn: {error}")
    return (
        f'<figure><img alt="{text(caption)}" src="data:image/svg+xml;base64,{image}">'
        f"<figcaption>{text(caption)} {tag('code', call)}</figcaption></figure>"
    )


def figures(parts: Iterable[str]) -> str:
    """Figures side by side, as far as the window allows."""
    return f'<div class="figures">{joined}</div>' if (joined := "\n".join(parts)) else ""


def _drawn(draw: Callable[[], Axes]) -> str:
    image = io.BytesIO()
    with pyplot.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser has more fonts
        drawn = draw().get_figure(root=True)
        assert drawn is not None
        drawn.savefig(image, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
        pyplot.close(drawn)
    return base64.b64encode(image.getvalue()).decode()
