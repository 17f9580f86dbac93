"""One network and one demand in every format, each written by another library or by hand."""

import gzip
import sqlite3
import struct
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq import InputError
from mmeq.io import files
from tests.study.studies import costs, links_of, plan, refusal, saved, study, trips_of

LINKS = pd.DataFrame({"link_id": [7, 8, 9], "from": [1, 2, 1], "to": [2, 3, 3], "time": [1.234, 1500, 0.15]})
LINKS["street"] = ["Süd", "Łąka", None]
LINES = shapely.linestrings([[(0, 0), (1, 0)], [(1, 0), (1, 1)], [(0, 0), (1, 1)]])
CSV = LINKS.to_csv(index=False).encode()
MATRICES = {
    "$V": '$V;D2\n* From To\n0 24\n* Factor\n2.00\n*\n3\n 1 2\n 3\n* Obj 1\n0 8.25\n600\n0 0 0 0 0 0\n$NAMES\n1 "A"\n',
    "$VMR": "$VMR\n* mode\n4\n7.00 8.00\n1.00\n3\n3 2 1\n0 0 0\n0 0 0\n1200 16.5 0\n",
    "$O": "$OR;D3\n* Von Bis\n0.00 24.00\n* Faktor\n1.00\n1 2 16.500\n1 3 1200.000\n",
    "$E": "$E;D3\n0.00 24.00\n1.00\n-1 2 16.500 3 1200.000\n",
    "emme": "c a comment\nt matrices\nd matrix=mf01\na matrix=mf01 cars 0 'all day'\n 1 2:16.5 3:  1200\n 2 3:0\n",
    "emme by row": "t matrices init\na matrix=mf9 name=cars default=0 descr=x\n1\t2\t16.5\n1\t3\t1200\n",
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(content, name):
    return str(saved(Path(), content, name))


def layer():
    return gpd.GeoDataFrame(LINKS, geometry=LINES, crs="EPSG:25832")


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def zipped_shapefile(path):
    layer().to_file("roads.shp")
    zipped(path, {f"gis/{each}": each.read_bytes() for each in Path().glob("roads.*")})


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        LINKS.to_sql("links", connection, index=False)


WRITERS = {
    "links.csv.gz": lambda path: file(gzip.compress(CSV), path),
    "town.zip": lambda path: zipped(path, {"a/LINK.CSV": CSV, "a/demand.csv": "", "__MACOSX/a/._link.csv": "\0"}),
    "links.xlsx": lambda path: LINKS.to_excel(path, index=False, startrow=2),
    "links.parquet": LINKS.to_parquet,
    "geo.parquet": lambda path: layer().to_parquet(path),
    "links.geojson": lambda path: layer().to_file(path),
    "links.gpkg": lambda path: layer().to_file(path),
    "links.shp": lambda path: layer().to_file(path),
    "shapes.zip": zipped_shapefile,
    "links.sqlite": database,
}


def assert_is_the_network(links):
    table = mmeq.solve(study("time", links, analysis={"monotonicity": False})).mmeq.links()
    assert table[["from_node", "to_node", "time"]].reset_index().to_numpy().tolist() == [
        ["7", "1", "2", 1.234],
        ["8", "2", "3", 1500],
        ["9", "1", "3", 0.15],
    ]
    assert list(table.street) == ["Süd", "Łąka", ""]
    return table


@pytest.mark.parametrize("name", WRITERS)
def test_links_are_the_same_in_every_format(name):
    WRITERS[name](name)
    table = assert_is_the_network(name)
    if name in ("geo.parquet", "links.geojson", "links.gpkg", "links.shp", "shapes.zip"):
        assert list(shapely.from_wkt(table.geometry)) == list(LINES)
        assert plan("time", name).details.crs == "EPSG:25832"


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused_by_name(name):
    WRITERS[name](name)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) // 2])
    assert refusal("time", name).startswith(name)


def test_a_shapefile_needs_all_of_its_table():
    layer().to_file("links.shp")
    file(Path("links.dbf").read_bytes()[:-50], "links.dbf")
    assert "links.dbf is shorter than its header says" in refusal("time", "links.shp")


def test_a_geodataframe_and_a_graph_serve_as_links():
    assert list(shapely.from_wkt(assert_is_the_network(layer()).geometry)) == list(LINES)
    graph = nx.MultiDiGraph(crs="epsg:4326")  # as OSMnx makes it
    graph.add_nodes_from([(1, {"x": 0.0, "y": 0.0}), (2, {"x": 1.0, "y": 0.5})])
    graph.add_edge(1, 2, osmid=[4, 5], oneway=False, length=30.0, highway="primary", lanes=["1", "2"])
    graph.add_edge(2, 1, osmid=[4, 5], oneway=False, length=30.0, maxspeed="30 mph")
    graph.add_edge(1, 2, osmid=6, oneway=True, length=45.0, geometry=LINES[0])
    found = plan("length", graph, car={"barred": {"highway": "primary"}})
    assert [link[1:] for link in links_of(found)] == [("1", "2"), ("1", "2"), ("2", "1")] and not found.warnings
    assert found.model.classes[0].allowed.tolist() == [False, True, True]
    assert found.model.network.coordinates.tolist() == [[0, 0], [1, 0.5]] and found.details.crs == "EPSG:4326"
    assert "has lost the direction" in refusal("length", graph.to_undirected())


def test_a_project_of_aequilibrae_has_its_directions_modes_centroids_and_geometry():
    line = struct.pack("<BBi4dBii4dB", 0, 1, 4326, 0, 0, 2, 1, 0x7C, 2, 2, 0, 0, 2, 1, 0xFE)  # as SpatiaLite has it
    with closing(sqlite3.connect("project_database.sqlite")) as connection, connection:
        connection.executescript(
            """create table links (link_id, a_node, b_node, direction, modes, time_ab, time_ba, geometry);
            create table nodes (node_id, is_centroid); insert into nodes values (1, 1), (2, 1), (3, 1), (4, 0);
            create table modes (mode_name, mode_id); insert into modes values ('car', 'c'), ('walk', 'w');"""
        )
        rows = [(1, 1, 3, 1, "c", 1, None), (2, 3, 2, 1, "c", 1, None), (3, 1, 2, 1, "w", 1, None)]
        rows += [(4, 4, 1, -1, "cw", None, 5), (5, 2, 4, 0, "wc", 9, 6)]
        connection.executemany("insert into links values (?, ?, ?, ?, ?, ?, ?, ?)", [(*row, line) for row in rows])
    ds = mmeq.solve(study("time", "project_database.sqlite", car={"uses": ["car"]}))
    assert ds.mmeq.paths().to_numpy().tolist() == [["car", "1", "2", ("4", "5-reverse"), 16, 11]]
    lines = shapely.from_wkt(ds.mmeq.links().geometry[["5", "5-reverse"]])
    assert shapely.get_coordinates(lines).tolist() == [[0, 0], [2, 1], [2, 1], [0, 0]]


@pytest.mark.parametrize("form", MATRICES)
@pytest.mark.parametrize(
    "save", [str.encode, lambda text: text.upper().replace("\n", "\r\n").encode("utf-16")], ids=["plain", "windows"]
)
def test_text_matrices(form, save):
    assert trips_of(plan("time", LINKS, file(save(MATRICES[form]), "od.txt"))) == {("1", "2"): 16.5, ("1", "3"): 1200}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("$V\n0 24\n1\n2\n1 2\n0 5\n0\n", "2 zones need 4 values"),
        ("$O\n0 24\n1\n1 2\n", "line 4: expected an origin, a destination and its trips"),
        ("$T\n0 24\n1\n", "partial Visum matrix"),
        ("t matrices\na matrix=mf1 a 5\n1 2:3\n", "pairs that are not listed have 5 trips"),
        ("t matrices\na matrix=mf1 a 0\n1 all:3\n", "line 3: expected an origin and entries"),
        ("t matrices\na matrix=mf1 a 0\n1 2:3\na matrix=mf2 b 0\n1 2:4\n", 'matrix = "..."'),
        ('<?xml version="1.0"?>\n<!DOCTYPE network SYSTEM "n.dtd">\n<network><nodes/></network>', "MATSim XML, which"),
        ('<?xml version="1.0"?>\n<!-- <configuration> -->\n<net version="1.9"/>', "SUMO XML, which is not read"),
    ],
)
def test_what_is_not_read_is_named(text, words):
    assert words in refusal("time", LINKS, file(text, "od.txt"))
    assert words in refusal("time", LINKS, file(gzip.compress(text.encode()), "od.gz"))


@settings(max_examples=10)
@given(st.lists(st.floats(1e-3, 1e7).map(lambda value: round(value, 3)), min_size=3, max_size=3))
def test_typed_numbers_are_never_taken_for_text_with_thousands(values):
    square = pd.DataFrame([[0, *values[:2]], [0, 0, values[2]], [0, 0, 0]], [1, 2, 3], [1, 2, 3], dtype=float)
    square.to_excel("od.xlsx")
    square.rename(columns=str).to_parquet("od.parquet")
    for name in ("od.xlsx", "od.parquet"):
        assert list(trips_of(plan("time", LINKS, name)).values()) == values


def test_a_part_of_a_file_is_found_by_its_name_or_chosen():
    with pd.ExcelWriter("town.xlsx") as book:
        LINKS.to_excel(book, sheet_name="Links", index=False)
        for name, flow in {"am": 5, "pm": 8}.items():
            pd.DataFrame({"from": [1], "to": [2], "flow": [flow]}).to_excel(book, sheet_name=name, index=False)
    assert trips_of(plan("time", "town.xlsx", {"file": "town.xlsx", "sheet": "PM"})) == {("1", "2"): 8}
    assert "choose among 'Links', 'am', 'pm'" in refusal("time", "town.xlsx", "town.xlsx")
    assert "layer: does not apply" in refusal("time", {"file": "town.xlsx", "layer": "Links"})
    for name, factor in {"base": 1, "future": 2}.items():
        layer().assign(time=factor).to_file("town.gpkg", layer=name)
    assert costs(plan("time", {"file": "town.gpkg", "layer": "future"}), np.zeros(3)).tolist() == [[2, 2, 2]]


def test_a_sheet_of_notes_and_empty_margins_are_passed_over():
    with pd.ExcelWriter("od.xlsx") as book:
        pd.DataFrame({"About": ["Counted in May"]}).to_excel(book, sheet_name="Read me", index=False)
        pd.DataFrame([[0, 5], [0, 0]], [1, 2], [1, 2]).to_excel(book, startrow=3, startcol=2)
    assert trips_of(plan("time", LINKS, "od.xlsx")) == {("1", "2"): 5}


def test_a_formula_without_a_saved_value_is_no_empty_cell():
    book = openpyxl.Workbook()
    for row in (["from", "to", "flow"], [1, 2, 5], [1, 3, "=C2*2"]):
        book.active.append(row)
    book.save("od.xlsx")
    assert "od.xlsx, cell C3: this formula has no saved value" in refusal("time", LINKS, "od.xlsx")


@pytest.mark.parametrize("name", ["big.gz", "big.zip", "big.xlsx", "big.parquet"])
def test_the_size_limit_applies_after_unpacking(name, monkeypatch):
    table = pd.DataFrame({"from": 1, "to": 2, "street": ["a" * 100] * 1000})
    getattr(table, {"big.xlsx": "to_excel", "big.parquet": "to_parquet"}.get(name, "to_csv"))(name, index=False)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 50_000)
    assert Path(name).stat().st_size < 50_000
    with pytest.raises(InputError, match="once unpacked, it is beyond the limit"):
        study("car", name)
