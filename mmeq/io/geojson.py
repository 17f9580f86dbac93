"""GeoJSON. It is decoded like any other text, and no address that it names is followed, as GDAL would."""

import json
import re
from pathlib import Path
from typing import Any

from mmeq.errors import InputError
from mmeq.io import wkt
from mmeq.io.columns import matching
from mmeq.io.files import Features, InputFile
from mmeq.io.ogr import write_layer
from mmeq.io.table import Table
from mmeq.io.typed import typed_table

_START = re.compile(r'\s*\{\s*"')
_EPSG = re.compile(r"EPSG:(?:[\d.]*:)?(\d+)$", re.IGNORECASE)


def is_geojson(file: InputFile) -> bool:
    return file.path.suffix.lower() == ".geojson" or bool(_START.match(file.text))


def read_geojson(file: InputFile) -> Table:
    try:
        collection = json.loads(file.text)
        features = collection["features"]
        rows = [feature.get("properties") or {} for feature in features]
        names = dict.fromkeys(name for row in rows for name in row if name.lower() != "geometry")
        file.check_size(len(names) * len(rows))
        columns = [(name, [row.get(name) for row in rows]) for name in names]
        columns.append(("geometry", [_wkt(feature.get("geometry")) for feature in features]))
        ids = [feature.get("id") for feature in features]
        crs = _crs(collection.get("crs"))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{file.name}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{file.name}: expected a GeoJSON FeatureCollection of points or lines") from None
    only_count = list(map(str, ids)) == list(map(str, range(len(ids))))
    if None not in ids and not only_count and not matching("node" if file.role == "nodes" else "id", list(names)):
        columns.append(("id", ids))
    table = typed_table(file, columns)
    table.crs = crs
    return table


def _wkt(geometry: dict[str, Any] | None) -> str:
    kind, points = (geometry["type"].upper(), geometry.get("coordinates")) if geometry else ("", None)
    if not points or kind not in ("POINT", "LINESTRING", "MULTILINESTRING"):
        return ""
    if kind == "MULTILINESTRING":
        return f"{kind} ({', '.join(map(wkt.listed, points))})"
    return f"{kind} {wkt.listed([points] if kind == 'POINT' else points)}"


def _crs(stated: dict[str, Any] | None) -> str | None:
    name = stated["properties"].get("name", "") if stated else "CRS84"
    if name.endswith("CRS84"):
        return "EPSG:4326"
    return f"EPSG:{found[1]}" if (found := _EPSG.search(name)) else None


def write_geojson(features: Features, path: Path) -> None:
    write_layer(features, path, "GeoJSON")
    with path.open("rb") as file:
        has_crs = b'"crs"' in file.read(1000).partition(b'"features"')[0]
    if features.crs not in (None, "EPSG:4326") and not has_crs:
        raise InputError("GeoJSON cannot name the network's reference system, which has no EPSG code; write a .gpkg")
