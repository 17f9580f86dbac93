"""Lets the pages be plain Markdown that reads well in the repository, by adapting them as Sphinx reads them."""

import re
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

_NAMED_BLOCK = re.compile(r'^```(\w+) title="([^"]+)"$', re.MULTILINE)
_NOTEBOOK = re.compile(r"\]\((?:\.\./)?pipelines/(notebooks/[^)]+)\)")
_PAGE = re.compile(r"\]\((?!https?:)([^)#]+\.(?:md|ipynb))\)")


def _front_page(readme: str) -> str:
    """The README as seen from docs/, with a menu made of the pages that it lists under "Documentation"."""
    page = _NOTEBOOK.sub(r"](docs/\1)", readme)
    page = re.sub(r"\]\((?!https?:|#)(docs/)?", lambda link: "](" if link[1] else "](../", page)
    for part in page.split("\n## Documentation\n")[1].split("\n### ")[1:]:
        caption, text = part.split("\n", 1)
        entries = "\n".join(dict.fromkeys(_PAGE.findall(text)))
        page += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{entries}\n```\n"
    return page


def _adapt(app: Sphinx, name: str, source: list[str]) -> None:
    if name.startswith("notebooks/"):
        return
    if name == "index":
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(readme)
        source[0] = _front_page(readme.read_text(encoding="utf-8"))
    page = _NOTEBOOK.sub(r"](\1)", source[0]).replace("](../README.md", "](index.md")
    source[0] = _NAMED_BLOCK.sub(r"```{code-block} \1\n:caption: \2\n", page)


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _adapt)
