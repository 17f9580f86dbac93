"""Runs every command and snippet of the README and the docs, page by page, in an empty folder.

Lines of `console` blocks that start with "$ " are run by the shell, and a page's `python` blocks share one process.
A `toml` block that begins "# name.toml", or any block with title="name", is written to that file. The `sh` blocks
install and test the project itself, and are run by .ci/run.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import mmeq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_page_runs(page, tmp_path):
    prelude = "import subprocess as _subprocess\nfrom pathlib import Path as _Path\nimport mmeq as _mmeq\n"
    (tmp_path / "_page.py").write_text(prelude + "".join(as_python(*block) for block in blocks(page)), encoding="utf-8")
    environment = os.environ | {
        "MPLBACKEND": "Agg",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    done = subprocess.run([sys.executable, "_page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


def test_no_block_escapes_the_tests():
    assert {language for page in PAGES for language, _, _ in blocks(page)} <= {
        "console",
        "python",
        "toml",
        "csv",
        "sh",
        "text",
    }
    commands = {
        line.split("#")[0].strip()
        for page in PAGES
        for kind, _, text in blocks(page)
        if kind == "sh"
        for line in text.splitlines()
    }
    ci = (ROOT / ".ci" / "run").read_text()
    assert not [command for command in commands if command not in ci]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_readme_lists_every_page_and_the_docs_name_everything_public():
    readme, docs = (ROOT / "README.md").read_text(), "".join(page.read_text() for page in PAGES[1:])
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme]
    assert not [name for name in mmeq.__all__ if f"mmeq.{name}" not in docs]
