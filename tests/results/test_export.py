"""mmeq export, read back by other libraries and compared with what xarray reads from the store."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mmeq
from mmeq.cli import exit_code
from mmeq.results import export, tidy
from tests.results.studies import A12, A21, BUS, CAR, LINKS, trips, two_arc


def exported(store, path, table=None):
    assert exit_code(["export", str(store), "-o", str(path), *(["--table", table] if table else [])]) == 0
    return path


def read(path):
    if path.suffix == ".csv":
        return pd.read_csv(path, dtype={"link": str})
    return pd.read_parquet(path)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_flows_have_a_row_for_each_equilibrium_class_and_link(half_store, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(tidy, "_ROWS_AT_ONCE", 100)
    table = read(exported(half_store, tmp_path / f"flows{suffix}", "flows"))
    expected = xr.open_zarr(half_store)[["flow", "cost"]].reset_coords(drop=True).to_dataframe().dropna().reset_index()
    assert list(table) == ["a12", "a21", "equilibrium", "user_class", "link", "flow", "cost"]
    pd.testing.assert_frame_equal(table.astype(expected.dtypes), expected[list(table)], rtol=1e-14)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_points_have_codes_in_words_and_gaps_where_nothing_ran(half_store, tmp_path, suffix):
    table = read(exported(half_store, tmp_path / f"points{suffix}"))
    assert len(table) == A12.size * A21.size
    assert list(table.n_equilibria.isna()) == list(table.a12 > A12[-5] + 0.1)
    done = table[table.n_equilibria.notna()]
    several = done.a12 * done.a21 > 3.9
    assert list(done.n_equilibria) == list(np.where(several, 3, 1))
    assert list(done.nested_monotone_any_order) == list(np.where(several, "refuted", "proven"))


def test_every_variable_is_in_some_table(tmp_path):
    study = two_arc(starts=11, solver={"method": ["gauss-seidel", "jacobi"]}, analysis={"prove": True})
    ds = mmeq.sweep(study, store := tmp_path / "point.zarr")
    usual = [name for name in tidy.TABLES if name != "final-flows" and not name.startswith("measure")]
    tables = {name: read(exported(store, tmp_path / "t.csv", name)) for name in usual}
    assert set(ds.data_vars) <= {column for table in tables.values() for column in table}
    assert len(tables["points"]) == 1
    jacobi = tables["starts"].query("method == 'jacobi'")
    assert dict(jacobi.status.value_counts()) == {"cycling": 70, "converged": 51}
    assert list(jacobi.reached.isna()) == list(jacobi.status == "cycling")
    assert list(tables["basins"].basin_fraction * 121) == pytest.approx([55, 55, 11, 25, 25, 1])


def test_sampled_parameters_are_columns(tmp_path):
    rows = {"a12": [1.0, 5.0], "a21": [0.5, 1.3]}
    mmeq.sweep(two_arc(a12=None, a21=None, sample={"rows": rows}), store := tmp_path / "sampled.zarr")
    table = read(exported(store, tmp_path / "t.csv"))
    assert table[["sample", "a12", "a21", "n_equilibria"]].to_numpy().tolist() == [[0, 1, 0.5, 1], [1, 5, 1.3, 3]]
    with xr.open_dataset(exported(store, tmp_path / "t.nc", "points")) as points:
        assert list(points.n_equilibria.a21) == rows["a21"]
        assert "flow" not in points


def test_netcdf_holds_the_whole_dataset(hostile_store, half_store, tmp_path):
    for store in (hostile_store, half_store):
        stored = xr.open_zarr(store)
        with xr.open_dataset(exported(store, tmp_path / "all.nc")) as copy:
            xr.testing.assert_equal(copy, stored)
            assert copy.status.dtype == np.int8
            assert copy.status.flag_meanings == stored.status.flag_meanings
            assert copy.attrs["fingerprint"] == stored.attrs["fingerprint"]


def test_refined_boundaries(refined_store, tmp_path):
    table = read(exported(refined_store, tmp_path / "boundary.csv", "boundary")).query("quantity == 'count'")
    assert len(table) > 5
    assert list(table.position_a12 * table.position_a21) == pytest.approx([3.9] * len(table), abs=0.01)
    with xr.open_dataset(exported(refined_store, tmp_path / "boundary.nc", "boundary")) as copy:
        assert np.array_equal(copy.position, xr.open_zarr(refined_store, group="boundary").position)


def test_a_spreadsheet_finds_no_formula_in_names(hostile_store, tmp_path):
    path = exported(hostile_store, tmp_path / "ranges.csv", "final-flows")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["user_class"] for row in rows} == {f"'{CAR}", BUS}
    assert {row["link"] for row in rows} == {f"'{LINKS[0]}", "-7"}
    assert f'"\'{LINKS[0]}"' in path.read_text(encoding="utf-8")
    exact = read(exported(hostile_store, tmp_path / "ranges.parquet", "ranges"))
    assert set(exact.user_class) == {CAR, BUS}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "study.toml"], "must end in .csv or .parquet or .nc"),
        (["-o", "nowhere/t.csv"], "there is no folder nowhere"),
        (["-o", "t.csv", "--table", "flow"], "did you mean 'flows'"),
        (["-o", "t.csv", "--table", "final-flows"], "this store has no 'final-flows'"),
        (["-o", "t.csv", "--table", "boundary"], "this store has no 'boundary'"),
    ],
)
def test_bad_input_writes_nothing(map_store, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert exit_code(["export", str(map_store), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_missing_library_is_named(map_store, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(export, "find_spec", lambda name: None)
    assert exit_code(["export", str(map_store), "-o", str(tmp_path / "t.parquet")]) == 2
    assert "needs pyarrow; install mmeq with its extra [export]" in capsys.readouterr().err


def test_a_table_that_the_study_reads_is_not_overwritten(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (links := tmp_path / "data" / "links.csv").write_text("from,to\n1,2\n")
    classes = {"x": {"demand": trips(3), "cost": "x"}}
    mmeq.sweep(mmeq.Study(network={"links": "data/links.csv"}, classes=classes), "a.zarr")
    assert exit_code(["export", "a.zarr", "--table", "ranges", "-o", str(links)]) == 2
    assert "the study reads a file of this name" in capsys.readouterr().err
    assert links.read_text() == "from,to\n1,2\n"


def test_what_an_export_lacks_is_said(map_store, half_store, tmp_path, capsys):
    mmeq.sweep(two_arc(a12=[1, 5, 6], analysis={"max_equilibria": 2}), crowded := tmp_path / "crowded.zarr")
    for store, notes in [
        (map_store, []),
        (half_store, ["Points that are not computed yet: 36."]),
        (crowded, ["Points with more equilibria than the 2 that are stored: 2."]),
    ]:
        exported(store, tmp_path / "t.csv", "equilibria")
        assert capsys.readouterr().out.splitlines()[1:] == notes
