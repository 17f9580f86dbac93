"""What the first release made public. Later ones may add to it, and take nothing away."""

import inspect

import pytest
import typer

import mmeq
from mmeq.cli import app
from mmeq.results.accessor import Results

FUNCTIONS = {
    "load_study": "path",
    "sweep": "study store client",
    "solve": "study history",
    "open_results": "store",
    "refine": "store levels client along tolerance",
}
METHODS = {
    **dict.fromkeys(["findings", "summary", "equilibria", "study"], ""),
    **dict.fromkeys(["plot_basins", "plot_field", "plot_methods", "plot_network"], "ax"),
    "branches": "along tolerance",
    "hysteresis": "along start",
    "plot_regions": "x y ax",
    "plot_bifurcation": "along show user_class link ax",
    "plot_hysteresis": "along show start user_class link ax",
    "plot_costs": "along ax",
    "plot_nested": "show link ax",
    "plot_convergence": "show start ax",
}
WORKERS = "--workers --scheduler --cluster --wait"
COMMANDS = {
    "run": f"-o --output --reuse --verify {WORKERS}",
    "check": "",
    "solve": "--set",
    "status": "--json",
    "report": "-o --output",
    "export": "-o --output --table",
    "refine": f"--levels --along --tolerance {WORKERS}",
    "submit": "--cluster -o --output --workers --wait --reuse --dry-run",
    "update": f"--into --alert --keep --json {WORKERS}",
    "diff": "--json --alert",
    "examples": "",
}


def begins_with(function, arguments):
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    return names[: len(arguments.split())] == arguments.split()


def test_functions_and_methods_keep_their_arguments():
    assert set(mmeq.__all__) == {*FUNCTIONS, "Study", "InputError", "__version__"}
    assert {name for name in vars(mmeq.Study) if name[0] != "_"} == {"name", "with_parameters"}
    assert {name for name in vars(Results) if name[0] != "_"} == set(METHODS)
    for owner, table in ((mmeq, FUNCTIONS), (Results, METHODS)):
        assert not [name for name, arguments in table.items() if not begins_with(getattr(owner, name), arguments)]


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_options(name):
    command = typer.main.get_command(app).commands[name]
    assert {option for parameter in command.params for option in parameter.opts} >= set(COMMANDS[name].split())
