"""mmeq examples"""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from mmeq.cli.common import show
from mmeq.errors import InputError, suggestion
from mmeq.screen import table


def examples(name: Annotated[str | None, Argument(metavar="[NAME]", help="The study to copy.")] = None) -> None:
    """List the bundled studies, or copy one into this folder to edit."""
    studies = {path.stem: path for path in sorted(bundled_folder().glob("*.toml"))}
    if name is None:
        show(table([(stem, _description(path)) for stem, path in studies.items()]))
        return
    if (study := studies.get(name.removesuffix(".toml"))) is None:
        raise InputError(f"there is no example {name!r}{suggestion(name, studies)}; `mmeq examples` lists them")
    copies = {source.relative_to(study.parent): source.read_bytes() for source in (study, *_referred_files(study))}
    if taken := [
        path for path, data in copies.items() if path.exists() and (path.is_dir() or path.read_bytes() != data)
    ]:
        raise InputError(
            *(f"{path}: this file exists and differs from the example, so nothing was copied" for path in taken)
        )
    for path, data in copies.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    command = "optimise" if "optimise" in tomllib.loads(study.read_text(encoding="utf-8")) else "run"
    show([f"Wrote {', '.join(map(str, copies))}. Next: mmeq {command} {study.name}"])


def bundled_folder() -> Path:
    """pipelines/ lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "pipelines" if (package / "pipelines").is_dir() else package.parent / "pipelines"


def _description(study: Path) -> str:
    comments = (line for line in study.read_text(encoding="utf-8").splitlines() if line.startswith("#"))
    return next(comments, "").lstrip("# ")


def _referred_files(study: Path) -> list[Path]:
    """The bundled files that some value in the study names."""
    named = set(_texts(tomllib.loads(study.read_text(encoding="utf-8"))))
    files = (path for path in sorted(study.parent.rglob("*")) if path.is_file())
    return [path for path in files if path.relative_to(study.parent).as_posix() in named]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value.removeprefix("./")
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
