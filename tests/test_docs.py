"""Runs every command and snippet of the README and the docs, page by page, in an empty folder.

Lines of `console` blocks that start with "$ " are run by the shell, and a page's `python` blocks share one process.
A `toml` block that begins "# name.toml", or any block with title="name", is written to that file. The `sh` blocks
install and test the project itself, and are run by .ci/run.

A `text` block straight after a `console` or `python` block must be what that prints. Spacing is free, and "..." stands
for anything. Each picture on a page must be saved by the page's code; MMEQ_REDRAW=1 copies them into the docs.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

import mmeq
from mmeq.results.accessor import Results

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(page for page in DOCS.glob("*.md") if page.name != "index.md")]
BLOCK = re.compile(r"^```(\S*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
END_OF_BLOCK = "<end of block>"


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return BLOCK.findall(read(page))


def prose(page):
    return BLOCK.sub("", read(page))


def pictures(page):
    return [page.parent / target for target in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", prose(page))]


def as_python(language, header, text):
    """What a block does, as lines of the page's script."""
    named = re.search(r'title="([^"]+)"', header) or (language == "toml" and re.match(r"# (\S+\.toml)\b", text))
    script = f"_Path({named[1]!r}).write_text({text!r}, encoding='utf-8')\n" if named else ""
    if language == "toml" and {"network", "classes"} <= tomllib.loads(text).keys():
        name = named[1] if named else "unnamed.toml"
        return f"_Path({name!r}).write_text({text!r}, encoding='utf-8')\n_mmeq.load_study({name!r})\n"
    if language == "console":
        commands = re.findall(r"^\$ (.*)$", text.replace("\\\n", ""), re.MULTILINE)
        return "".join(f"_subprocess.run({command!r}, shell=True, check=True)\n" for command in commands)
    return script or (text if language == "python" else "")


def shown_outputs(text):
    """The output that a page shows for a block, by the block's position."""
    found = list(BLOCK.finditer(text))
    return {
        position: output[3]
        for position, (code, output) in enumerate(pairwise(found))
        if code[1] in ("console", "python") and output[1] == "text" and not text[code.end() : output.start()].strip()
    }


def agrees(shown, printed):
    pieces = (re.escape(" ".join(piece.split())) for piece in shown.split("..."))
    return re.fullmatch(".*?".join(pieces), " ".join(printed.split())) is not None


def run(page, folder):
    """What each block prints."""
    prelude = "import subprocess as _subprocess\nfrom pathlib import Path as _Path\nimport mmeq as _mmeq\n"
    script = prelude + "".join(f"{as_python(*block)}print({END_OF_BLOCK!r})\n" for block in blocks(page))
    (folder / "_page.py").write_text(script, encoding="utf-8")
    environment = os.environ | {
        "COLUMNS": "100",
        "MPLBACKEND": "Agg",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    command = [sys.executable, "-u", "_page.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout.split(END_OF_BLOCK)


RUNNABLE = [page for page in PAGES if any(as_python(*block) for block in blocks(page))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_page_runs_and_shows_what_it_prints_and_draws(page, tmp_path):
    printed = run(page, tmp_path)
    for picture in pictures(page) if page.parent == DOCS else ():  # the README borrows its picture
        assert (tmp_path / picture.name).exists(), f"the page does not draw {picture.name}"
        if os.environ.get("MMEQ_REDRAW"):
            shutil.copy(tmp_path / picture.name, picture)
    wrong = [printed[at] for at, shown in shown_outputs(read(page)).items() if not agrees(shown, printed[at])]
    assert not wrong, "the page shows something else than:\n" + "\n".join(wrong)


def test_a_wrong_output_is_noticed():
    page = "```python\nprint(1)\n```\n\n```text\n1\n```\n\n```console\n$ ls\n```\n\nAn aside:\n\n```text\n2\n```\n"
    assert shown_outputs(page) == {0: "1\n"}
    assert agrees("from 1 to\n2. ... Done.", "from 1   to 2. And more. Done.\n")
    assert not agrees("from 1 to 2", "from 1 to 25")
    assert not agrees("b ... a", "a b")


def test_no_block_escapes_the_tests():
    languages = {"console", "python", "toml", "csv", "sh", "text", "{eval-rst}"}
    assert {language for page in PAGES for language, _, _ in blocks(page)} <= languages
    commands = {
        line.split("#")[0].strip()
        for page in PAGES
        for kind, _, text in blocks(page)
        if kind == "sh"
        for line in text.splitlines()
    }
    ci = read(ROOT / ".ci" / "run")
    assert not [command for command in commands if command not in ci]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose(page))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_readme_lists_every_page_and_the_docs_name_everything_public():
    readme, docs = read(ROOT / "README.md"), "".join(read(page) for page in PAGES[1:])
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme]
    assert not [name for name in mmeq.__all__ if f"mmeq.{name}" not in docs]


def test_the_gallery_has_every_plot():
    gallery = "".join(text for _, _, text in blocks(DOCS / "gallery.md"))
    assert not [name for name in vars(Results) if name.startswith("plot_") and f".{name}(" not in gallery]


def test_each_picture_is_drawn_by_one_page():
    drawn = [picture for page in RUNNABLE if page.parent == DOCS for picture in pictures(page)]
    assert sorted(drawn) == sorted(DOCS.rglob("*.png"))


def test_the_tutorial_builds_the_bundled_study():
    written = next(text for _, _, text in blocks(DOCS / "tutorial.md") if text.startswith("# bypass.toml"))
    assert tomllib.loads(written) == tomllib.loads(read(ROOT / "pipelines" / "bypass.toml"))
