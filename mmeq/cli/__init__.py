"""The `mmeq` command. Each subcommand is a function in a module of its name, with its heavy imports inside."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import Annotated, Any

import typer

from mmeq._import_hook import when_imported
from mmeq._version import __version__
from mmeq.cli.common import BAD_INPUT, FAILURE
from mmeq.errors import DamagedChunkError, InputError, RunError, describe, redact
from mmeq.execution.threads import ONE_THREAD
from mmeq.progress import say

COMMANDS = (
    "run",
    "check",
    "solve",
    "status",
    "report",
    "export",
    "refine",
    "optimise",
    "submit",
    "update",
    "diff",
    "init",
    "examples",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mmeq {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Map where a multiclass traffic model has several equilibria, and where it is nested monotone."""


def _program(commands: Iterable[str]) -> typer.Typer:
    program = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    program.callback()(_options)
    for name in commands:
        program.command()(getattr(import_module(f"mmeq.cli.{name}"), name))
        if name == "optimise":
            program.command("optimize", hidden=True)(import_module("mmeq.cli.optimise").optimise)
    return program


def main() -> None:
    os.environ.update(ONE_THREAD)  # before numpy loads: without its threads, this process can fork the workers
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them reads every installed package
    gc.set_threshold(200_000)  # the imports make many objects and no garbage
    when_imported("numpy", _put_off_tools)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop is as orderly as Ctrl-C
    logging.disable(logging.ERROR)  # Dask logs tracebacks for lost connections, of which the run tells in its own words
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = exit_code()
    gc.freeze()  # and so skips a last collection over all modules
    sys.exit(code)


def _put_off_tools(numpy: ModuleType) -> None:
    """scipy asks numpy for all its names, which would import its Fortran wrapper and test tools: a tenth of a solve."""
    for name in ("f2py", "testing", "polynomial", "fft"):
        if name not in vars(numpy):
            setattr(numpy, name, _OnFirstUse(f"numpy.{name}"))


class _OnFirstUse(ModuleType):
    """Importing the real module puts it in this one's place."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


def exit_code(arguments: list[str] | None = None) -> int:
    """Run a command, and tell the user of any error that is not a bug."""
    first = (sys.argv[1:] if arguments is None else arguments)[:1]
    try:
        _program([name for name in first if name in COMMANDS] or COMMANDS)(arguments, prog_name="mmeq")
    except SystemExit as end:
        if end.code == 128 + signal.SIGINT:  # typer's word for a KeyboardInterrupt
            say("Interrupted. What was finished is kept, and the same command carries on from there.")
            return FAILURE
        return int(end.code or 0)
    except InputError as error:
        for problem in error.problems:
            say(f"Error: {redact(problem)}")
        return BAD_INPUT
    except RunError as error:
        say(f"Error: {error}\nWhat was finished is kept, and the same command carries on from there.")
        return FAILURE
    except DamagedChunkError as error:
        say(f"Error: {error}")
        return FAILURE
    except (OSError, MemoryError) as error:
        say(f"Error: {describe(error)}")
        return FAILURE
    return 0
