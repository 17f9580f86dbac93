"""Where does a multiclass traffic model have several equilibria, and where is it nested monotone?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmeq._version import __version__
from mmeq.errors import InputError

if TYPE_CHECKING:
    from mmeq.study import Study, load_study
    from mmeq.sweep.api import open_results, solve, sweep
    from mmeq.sweep.refine.api import refine
else:
    from mmeq import sweep  # the package, which can be called

__all__ = ["InputError", "Study", "__version__", "load_study", "open_results", "refine", "solve", "sweep"]

# Imported on first use, so that `import mmeq` and `mmeq --help` answer at once.
_HOMES = {
    "Study": "mmeq.study",
    "load_study": "mmeq.study",
    "solve": "mmeq.sweep.api",
    "open_results": "mmeq.sweep.api",
    "refine": "mmeq.sweep.refine.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mmeq' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
