"""Everything public has a numpy-style docstring, and its example runs."""

import doctest
import inspect
import shutil

import matplotlib
import pytest
import xarray as xr
from matplotlib import pyplot

import mmeq
from mmeq.cli import exit_code

CLASSES = [mmeq.Study, xr.Dataset.mmeq]
PUBLIC = {name: getattr(mmeq, name) for name in mmeq.__all__ if name[0] != "_"} | {"ds.mmeq": xr.Dataset.mmeq}
PUBLIC |= {f"{own.__name__}.{name}": each for own in CLASSES for name, each in vars(own).items() if name[0] != "_"}
pytestmark = pytest.mark.xdist_group("docstrings")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The folder that the examples assume."""
    folder = tmp_path_factory.mktemp("examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert exit_code(["examples", "two-arc"]) == exit_code(["examples", "worst-case-toll"]) == 0
        assert exit_code(["run", "two-arc.toml", "--workers", "0"]) == 0
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_it_names_its_parameters_and_what_it_returns(name):
    public = PUBLIC[name]
    text = inspect.getdoc(public)
    assert inspect.isclass(public) or "\nReturns\n-------\n" in text
    if not isinstance(public, property):
        entries = [line.split(" : ")[0] for line in text.partition("\nParameters\n----------\n")[2].splitlines()]
        described = {word.lstrip("*") for entry in entries for word in entry.split(", ")}
        assert set(inspect.signature(public).parameters) - {"self"} <= described


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, examples, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "examples"))
    text = inspect.getdoc(PUBLIC[name]).partition("\nExamples\n--------\n")[2]
    test, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    pyplot.close("all")
    assert result.attempted and not result.failed, "".join(report)
