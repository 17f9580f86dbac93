"""mmeq export"""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmeq.cli.common import StorePath, show

_TABLES = (
    "What a row is: points, orders, levels, equilibria, basins, costs, flows, classes, links, ranges, witnesses, "
    "measures, measure-values, measure-flows, starts, final-flows or boundary. "
    "[default: points; for NetCDF, the whole dataset]"
)


def export(
    store: StorePath,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="Ending in .csv, .parquet or .nc.")],
    table: Annotated[str | None, Option("--table", metavar="NAME", help=_TABLES)] = None,
) -> None:
    """Write a store as a tidy table in CSV or Parquet, or as NetCDF."""
    from mmeq.results.export import caveats
    from mmeq.results.export import export as write
    from mmeq.store import Store

    opened = Store.open(store)
    show([f"Wrote {write(opened, output, table)}", *caveats(opened)])
