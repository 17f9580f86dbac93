"""mmeq init"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmeq.cli.common import show
from mmeq.errors import InputError
from mmeq.progress import say

_PATHS = "A folder, or the files of the links, the nodes and the trips."


def init(
    paths: Annotated[list[Path], Argument(metavar="FOLDER_OR_FILES", help=_PATHS, readable=False)],
    output: Annotated[Path, Option("-o", "--output", metavar="STUDY", help="The study to write.")] = Path("study.toml"),
) -> None:
    """Write a first study for the files of a network and its demand."""
    from mmeq.io.output import checked_output
    from mmeq.study.draft import CHECK, draft
    from mmeq.study.file_roles import find_roles

    output = checked_output(output, [".toml"])
    if output.exists():
        raise InputError(f"{output}: this file exists, and is not overwritten; choose another name with -o")
    written = draft(find_roles(paths), output.parent)
    with output.open("x", encoding="utf-8") as file:
        file.write(written.text)
    if written.mistakes:
        raise InputError(f"{output} was written, but does not load yet", *written.mistakes)
    for warning in written.warnings:
        say(f"Warning: {warning}")
    doubts = [line.removeprefix("# ") for line in written.text.splitlines() if line.startswith(CHECK)]
    show([*doubts, f"Wrote {output}. Next: mmeq check {output}"])
