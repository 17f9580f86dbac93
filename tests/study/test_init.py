"""mmeq init writes a study that gives the flows which its files mean."""

import zipfile
from pathlib import Path

import pytest

import mmeq
from mmeq.cli import exit_code
from tests.study.studies import saved

# The second link costs 10 (1 + flow / 100), and the first twice that, so 400 trips split into 100 and 300.
GMNS = {
    "link.csv": "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity,VDF_alpha1,VDF_beta1,allowed_uses\n"
    "a,5,6,20,60,2,50,1,1,auto\nb,5,6,10,60,1,100,1,1,auto;bus\nc,5,6,1,60,1,100,1,1,bus\n",
    "node.csv": "node_id,zone_id,x_coord,y_coord\n5,1,0,0\n6,2,1,1\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,400\n",
    "link_performance.csv": "from_node_id,to_node_id,volume\n5,6,1\n",
}
TNTP = {
    "x_net.tntp": "<TOLL FACTOR> 0.5\n<END OF METADATA>\n"
    "1 2 100 1 10 1 1 0 40 1 ;\n1 2 100 1 10 1 1 0 0 1 ;\n1 2 0 1 1 1 1 0 0 1 ;\n",
    "x_trips.tntp": "<DEMAND MULTIPLIER> 2\n<END OF METADATA>\nOrigin 1\n2 : 200;\n",
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flows(*arguments, study="study.toml"):
    assert exit_code(["init", *arguments]) == 0
    return mmeq.solve(study).flow.values[0].ravel()


@pytest.mark.parametrize("files", [GMNS, TNTP], ids=["gmns", "tntp"])
def test_a_folder_its_files_and_its_archive_give_the_same_working_study(files):
    with zipfile.ZipFile("town.zip", "w") as archive:
        for name, text in files.items():
            archive.write(saved(Path("my town"), text, name))
    Path("studies").mkdir()
    named = [f"my town/{name}" for name in files if "performance" not in name]
    for number, paths in enumerate([["my town"], named, ["town.zip"]]):
        study = f"studies/{number}.toml"
        assert flows(*paths, "-o", study, study=study) == pytest.approx([100, 300, 0])


def test_each_column_of_trips_is_a_class_and_each_guess_is_marked(capsys):
    saved(Path(), "from,to,time\n1,2,5\n", "roads.csv")
    saved(Path(), "origin,destination,cars,trucks\n1,2,30,4\n", "trips.csv")
    assert flows(".") == pytest.approx([30, 4])
    assert "Check: the links have no capacity" in capsys.readouterr().out
    assert "# Check: the links have no capacity" in Path("study.toml").read_text()


def test_nothing_is_overwritten_or_chosen_by_chance(capsys):
    assert exit_code(["init", "."]) == 2 and "found no table of links" in capsys.readouterr().err
    for name in ("old_links.csv", "new_links.csv"):
        saved(Path(), "from,to,time\n1,2,5\n", name)
    assert exit_code(["init", "."]) == 2 and "could each be the links" in capsys.readouterr().err
    saved(Path(), "mine", "study.toml")
    assert exit_code(["init", "new_links.csv"]) == 2 and Path("study.toml").read_text() == "mine"
