import builtins

import pytest

import mmeq
from benchmarks.reading import EXCESSES
from mmeq.study.study import from_record, to_record
from tests.study.studies import TRIPS, refusal, saved, study


@pytest.mark.parametrize(("text", "message"), EXCESSES.values(), ids=EXCESSES)
def test_what_is_beyond_a_limit_is_refused(tmp_path, text, message):
    with pytest.raises(mmeq.InputError, match=message):
        mmeq.load_study(saved(tmp_path, text, "study.toml"))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "links.csv").open("wb") as file:
        file.truncate(10**10)
    assert "beyond the limit of 250 MB" in refusal(links=tmp_path / "links.csv")


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()",
        "car.__class__",
        "(lambda: 1)()",
        "[x for x in car]",
        "eval('1')",
        "car; 1",
        "f'{1}'",
    ],
)
def test_python_is_not_a_formula(formula):
    for keys in ({"cost": formula}, {"terms": {"t": formula}}, {"car": {"barred": formula}}):
        assert "column" in refusal(**keys)


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_names_that_are_code_stay_names(monkeypatch, paths):
    calls = []
    monkeypatch.setattr(builtins, "mark", lambda: calls.append(1) or 1, raising=False)
    name, column, link = "mark()", "\"+str(mark())+'", "');mark();('"
    links = [{"id": link, "from": 1, "to": 2, column: 3}, {"from": 1, "to": 2, column: 1}]
    classes = {name: {"demand": TRIPS, "cost": f"`{name}` * `{column}`"}}
    original = mmeq.Study(network={"links": links, "paths": paths}, classes=classes, analysis={"monotonicity": False})
    result = mmeq.solve(from_record(*to_record(original)))
    assert float(result.flow.sel(user_class=name, link=link)[0]) == pytest.approx(4)
    assert not calls


def test_a_function_is_not_kept():
    record, _ = to_record(study(lambda car, base: base + 2 * car))
    assert dict(record["study"]["classes"])["car"]["cost"] == {"default": "base + 2 * car"}


def test_a_vast_range_is_refused_without_being_listed():
    for keys in ({"car": {"barred": range(10**30)}}, {"parameters": {"p": range(10**30)}}):
        assert "beyond the limit of 10,000,000 values" in refusal(**keys)


def test_a_long_corridor_still_has_its_paths_listed():
    chain = [{"from": node, "to": node + 1} for node in range(1, 3000)]
    car = {"demand": [{"from": 1, "to": 3000, "flow": 1}], "cost": "car"}
    corridor = mmeq.Study(network={"links": [*chain, {"from": 1, "to": 3000}]}, classes={"car": car})
    assert "2 paths" in repr(corridor)
