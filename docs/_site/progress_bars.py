"""Takes progress bars out of the notebooks' outputs, where each of their states would stand on a line of its own."""

import re

from docutils import nodes
from sphinx.application import Sphinx

_BAR = re.compile(r"^\w+: +\d.* \[\d\d:\d\d.*\] *$\n?", re.MULTILINE)


def _remove_bars(app: Sphinx, page: nodes.document) -> None:
    for block in list(page.findall(lambda node: isinstance(node, nodes.literal_block) and "stream" in node["classes"])):
        block.rawsource = _BAR.sub("", block.astext()).strip("\n")
        block[:] = [nodes.Text(block.rawsource)]
        if not block.rawsource.strip():
            block.parent.remove(block)


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _remove_bars)
