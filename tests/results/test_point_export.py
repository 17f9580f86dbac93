"""The link table, and skims, paths and maps as files, read back by other libraries."""

import geopandas as gpd
import h5py
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import mmeq
from mmeq.cli import exit_code

BENT = shapely.linestrings([(500000, 5500000), (500100.125, 5500400), (501000, 5500000)])
POINT = ["--set", "a12=5"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """The paper's two links, which have three equilibria at a12 = 5, and a link that leads on to zone 30."""
    table = {"from": [10, 10, 20], "to": [20, 20, 30], "km": [2, 6, 1], "street": ["Süd", "Nord", ""]}
    links = gpd.GeoDataFrame(table, geometry=[BENT, BENT, BENT.reverse()], crs="EPSG:25832")
    classes = {
        "car": {"demand": [{"from": 10, "to": 20, "flow": 16}], "cost": "1.5*car + a12*bus + 30 + fee"},
        "bus": {"demand": [{"from": 10, "to": 20, "flow": 4}], "cost": "1.3*car + 2.6*bus + 28"},
    }
    overrides = [{"links": {"from": 20, "to": 30}, "set": {"fee": "2 * a12"}}]
    network = {"links": links, "zones": [30], "defaults": {"fee": 0}, "overrides": overrides}
    path = tmp_path_factory.mktemp("point") / "town.zarr"
    mmeq.sweep(mmeq.Study(network=network, classes=classes, parameters={"a12": [1, 5]}), path)
    return path


def exported(store, path, *options):
    assert exit_code(["export", str(store), "-o", str(path), *options]) == 0
    return path


def test_end_nodes_are_coordinates_also_without_mmeq(store, tmp_path):
    for ds in (mmeq.open_results(store), xr.open_zarr(store), xr.load_dataset(exported(store, tmp_path / "all.nc"))):
        assert ds.flow.from_node.values.tolist() == ["10", "10", "20"]
        assert ds.flow.to_node.values.tolist() == ["20", "20", "30"]


def test_a_parameter_keeps_the_name_of_an_end_node():
    classes = {"car": {"demand": [{"from": 1, "to": 2, "flow": 1}], "cost": "from_node"}}
    ds = mmeq.sweep(
        mmeq.Study(network={"links": [{"from": 1, "to": 2}]}, classes=classes, parameters={"from_node": [3, 4]})
    )
    assert ds.from_node.values.tolist() == [3, 4] and list(ds.mmeq.links().from_node) == ["1"]


def test_the_link_table_has_text_and_overrides(store):
    ds = mmeq.open_results(store)
    assert list(ds.mmeq.links().street) == ["Süd", "Nord", ""]
    assert list(ds.mmeq.links(a12=5).fee) == [0, 0, 10] and np.isnan(ds.mmeq.links().fee["3"])


def test_skims_are_matrices_between_all_zones(store, tmp_path):
    with h5py.File(exported(store, tmp_path / "skims.omx", *POINT, "--equilibrium", "2", "--skim", "km")) as file:
        assert file["lookup/zone"][:].tolist() == [10, 20, 30] and file.attrs["SHAPE"].tolist() == [3, 3]
        found = {name: matrix[:] for name, matrix in file["data"].items()}
    np.testing.assert_allclose(found["car_cost"], [[0, 52, 92], [np.nan, 0, 40], [np.nan, np.nan, 0]])
    assert (found["bus_cost"][0, 1], found["car_km"][0, 1]) == pytest.approx((43.6, 4))
    assert found["bus_flow"].tolist() == [[0, 4, 0], [0, 0, 0], [0, 0, 0]]


def test_skims_and_paths_are_tables(store, tmp_path):
    skims = pd.read_parquet(exported(store, tmp_path / "skims.parquet", *POINT, "--table", "skims"))
    assert list(skims.cost) == pytest.approx([52, 40.1333], abs=1e-4)
    paths = pd.read_csv(exported(store, tmp_path / "paths.csv", *POINT, "--table", "paths"))
    assert list(paths.flow) == pytest.approx([44 / 3, 4 / 3, 4]) and list(paths.links) == [2, 1, 1]


@pytest.mark.parametrize("name", ["map.geojson", "map.gpkg"])
def test_a_map_has_flows_and_ranges_in_the_geometry_of_the_input(store, tmp_path, name, capsys):
    found = gpd.read_file(exported(store, tmp_path / name, *POINT, "--equilibrium", "2"))
    assert found.crs == "EPSG:25832" and list(found.geometry) == [BENT, BENT, BENT.reverse()]
    expected = [[8, 8, 0], [4 / 3, 4 / 3, 0], [44 / 3, 44 / 3, 0], [43.6, 43.6, 28]]
    assert found[["car_flow", "car_flow_min", "car_flow_max", "bus_cost"]].T.to_numpy() == pytest.approx(
        np.array(expected)
    )
    assert list(found.street[:2]) == ["Süd", "Nord"] and list(found.to_node) == ["20", "20", "30"]
    assert "equilibrium 2 of the 3" in capsys.readouterr().out


def test_without_geometry_links_are_straight_and_without_nodes_there_is_no_map(tmp_path, capsys):
    classes = {"car": {"demand": [{"from": 1, "to": 2, "flow": 1}], "cost": "car"}}
    network = {"links": [{"from": 1, "to": 2}]}
    mmeq.sweep(mmeq.Study(network=network, classes=classes), tmp_path / "bare.zarr")
    assert exit_code(["export", str(tmp_path / "bare.zarr"), "-o", str(tmp_path / "map.gpkg")]) == 2
    assert "network.nodes" in capsys.readouterr().err
    network |= {"nodes": {"node": [2, 1], "x": [5, 3], "y": [6, 4]}, "crs": 27700}
    mmeq.sweep(mmeq.Study(network=network, classes=classes), tmp_path / "placed.zarr")
    found = gpd.read_file(exported(tmp_path / "placed.zarr", tmp_path / "map.gpkg"))
    assert found.crs == "EPSG:27700" and found.geometry[0].wkt == "LINESTRING (3 4, 5 6)"


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.omx", [], "--set a12=VALUE"),
        ("a.omx", [*POINT, "--table", "flows"], "cannot be written to a .omx file"),
        ("a.gpkg", [*POINT, "--skim", "km"], "applies only to skims"),
        ("a.csv", POINT, "a table has all points"),
        ("a.gpkg", [*POINT, "--equilibrium", "3"], "no equilibrium 3"),
    ],
)
def test_options_that_do_not_apply_are_refused(store, tmp_path, name, options, words, capsys):
    assert exit_code(["export", str(store), "-o", str(tmp_path / name), *options]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / name).exists()
