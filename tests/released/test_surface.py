"""What a release made public stays. Each JSON file here is the output of surface.py on the release that it names."""

import inspect
import json
from pathlib import Path

import pytest

import mmeq
from tests.released.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
pytestmark = pytest.mark.xdist_group("surface")


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


@pytest.mark.parametrize("topic", ["names", "commands", "keys", "attributes"])
def test_nothing_is_taken_away(released, now, topic):
    assert released[topic]
    for name, entries in released[topic].items():
        assert set(entries) <= set(now[topic][name]), name


def test_calls_keep_their_arguments_and_add_only_optional_ones(released, now):
    for name, before in released["calls"].items():
        after = now["calls"][name]
        positional = [each for each in before if each[1].startswith("POSITIONAL")]
        assert after[: len(positional)] == positional, name
        assert all(each in after for each in before), name
        assert all(each[2] != "required" or each[1].startswith("VAR") for each in after if each not in before), name


def test_variables_keep_their_dimensions_types_and_codes(released, now):
    assert {name: now["variables"].get(name) for name in released["variables"]} == released["variables"]


def test_a_study_shows_its_keys_as_keywords(now):
    assert set(inspect.signature(mmeq.Study).parameters) == set(now["keys"]["StudyKeys"])
    with pytest.raises(mmeq.InputError, match="did you mean 'network'"):
        mmeq.Study(netwrk={}, classes={})
