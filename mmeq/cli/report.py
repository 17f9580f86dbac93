"""mmeq report"""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmeq.cli.common import StorePath, show

_OUTPUT = "The page to write. [default: STORE's name with .html]"
Page = Annotated[Path | None, Option("-o", "--output", metavar="FILE.html", help=_OUTPUT)]


def report(store: StorePath, output: Page = None) -> None:
    """Write a store's findings and pictures to one page that works offline."""
    from mmeq.io.output import checked_output, replacing
    from mmeq.store import Store

    opened = Store.open(store, any_kind=True)
    name = Path(opened.folder.location).name.removesuffix(".zarr")
    path = checked_output(output or Path(f"{name}.html"), (".html", ".htm"))
    import matplotlib

    matplotlib.use("agg")  # no window, and no need of a display
    from mmeq.results.report.optimisation import optimisation_page
    from mmeq.results.report.page import report_page

    with replacing(path) as draft:
        draft.write_text((optimisation_page if opened.is_optimisation else report_page)(opened), encoding="utf-8")
    show([f"The report is in {path}"])
