"""Where does a multiclass traffic model have several equilibria, and where is it nested monotone?

mmeq solves the multiclass traffic assignment problem, Wardrop's equilibrium written as a variational inequality, from
many starts and over many values of its parameters.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmeq._import_hook import when_imported
from mmeq._version import __version__
from mmeq.errors import InputError

if TYPE_CHECKING:
    from mmeq.api import open_results, optimise, optimize, refine, solve, sweep
    from mmeq.study.study import Study, load_study

__all__ = [
    "InputError",
    "Study",
    "__version__",
    "load_study",
    "open_results",
    "optimise",
    "optimize",
    "refine",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `import mmeq` and `mmeq --help` answer at once."""
    if name not in __all__:
        raise AttributeError(f"module 'mmeq' has no attribute {name!r}")
    return getattr(import_module("mmeq.study.study" if name in ("Study", "load_study") else "mmeq.api"), name)


def __dir__() -> list[str]:
    return __all__


def _register_accessor(xarray: Any) -> None:
    xarray.register_dataset_accessor("mmeq")(import_module("mmeq.results.accessor").Results)


when_imported("xarray", _register_accessor)
