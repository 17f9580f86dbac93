"""Scheduled studies on S3, against moto on loopback."""

import mmeq
from mmeq.cli import exit_code
from tests.scheduled.towns import write_town
from tests.sweep.test_s3 import bucket  # noqa: F401


def test_update_compare_and_remove(bucket, tmp_path, capsys):  # noqa: F811
    into = "s3://results/nightly"
    command = ["update", str(tmp_path / "city.toml"), "--into", into, "--alert", "--keep", "1"]
    write_town(tmp_path)
    assert exit_code(command) == exit_code(command) == 0
    assert capsys.readouterr().out.count("is the first store") == 1
    write_town(tmp_path, bus_effect=3)
    assert exit_code(command) == 3
    assert "More equilibria were found at 2 points" in capsys.readouterr().out
    assert len(bucket.glob("results/nightly/city/*.zarr")) == 2  # the one before an alert stays
    write_town(tmp_path, bus_effect=3.01)
    assert exit_code(command) == 0
    name = bucket.cat_file("results/nightly/city/latest.txt").decode().strip()
    assert {path.split("/")[3] for path in bucket.find("results") if ".zarr" in path} == {name}
    assert mmeq.open_results(f"{into}/city/{name}").n_equilibria.values.tolist() == [1, 1, 3, 3]
