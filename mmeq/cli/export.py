"""mmeq export"""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmeq.cli.common import StorePath, show
from mmeq.cli.solve import _parameters

_TABLES = (
    "What a row is: points, orders, levels, equilibria, basins, costs, flows, classes, links, ranges, witnesses, "
    "measures, measure-values, measure-flows, starts, final-flows or boundary; or, at one point, skims or paths. "
    "An optimisation has trials. [default: points; for NetCDF, the whole dataset]"
)
_OUTPUT = "Ending in .csv, .parquet or .nc; in .omx for skims; in .geojson or .gpkg for a map of the links."
_SET = "The point for skims, paths or a map. Each swept parameter needs this."
_EQUILIBRIUM = "Which equilibrium of that point. [default: 0]"
_SKIM = "A link attribute or a measure to skim, beside the cost."


def export(
    store: StorePath,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help=_OUTPUT)],
    table: Annotated[str | None, Option("--table", metavar="NAME", help=_TABLES)] = None,
    values: Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help=_SET)] = None,
    equilibrium: Annotated[int | None, Option("--equilibrium", metavar="N", min=0, help=_EQUILIBRIUM)] = None,
    skims: Annotated[list[str] | None, Option("--skim", metavar="NAME", help=_SKIM)] = None,
) -> None:
    """Write a store as a table in CSV or Parquet, as NetCDF, as skims in OMX, or as a map for a GIS."""
    parameters = _parameters(values or [])
    from mmeq.results.export import export as write
    from mmeq.results.point_export import Point
    from mmeq.store import Store

    path, notes = write(
        Store.open(store, any_kind=True), output, table, Point(parameters, equilibrium, tuple(skims or ()))
    )
    show([f"Wrote {path}", *notes])
