"""The interactive part of the report. BokehJS draws it, from the numbers in the page and the files in scripts/."""

import json
from importlib.util import find_spec
from pathlib import Path

from mmeq.results.report.blocks import resource, tag
from mmeq.results.report.payload import Payload

_LIBRARY = ("bokeh.min.js", "bokeh-api.min.js")
_OWN = ("data.js", "widgets.js", "parameter_map.js", "network.js", "tables.js", "main.js")


def explorer(payload: Payload) -> list[str]:
    data = json.dumps(payload.data, separators=(",", ":")).replace("<", r"\u003c")  # so no name can end the element
    return [
        f'<script type="application/json" id="data">{data}</script>',
        f'<div id="thinned">{tag("p", " ".join(payload.notes))}</div>' if payload.notes else "",
        resource("explorer.html"),
    ]


def scripts() -> list[str]:
    """Only Bokeh's files are needed, so its Python is not imported."""
    if (bokeh := find_spec("bokeh")) is None or bokeh.origin is None:
        raise RuntimeError("the report needs the package bokeh, which mmeq depends on; install mmeq again")
    folder = Path(bokeh.origin).parent / "server" / "static" / "js"
    own = "\n".join(resource(f"scripts/{name}") for name in _OWN)
    return [*((folder / name).read_text("utf-8") for name in _LIBRARY), f'"use strict";\n{{\n{own}}}']
