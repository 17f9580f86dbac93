"""Shows autodoc the accessor as a module `ds.mmeq`, so that its methods are listed by the names that users type."""

import sys
from types import ModuleType

from sphinx.application import Sphinx
from xarray import Dataset

import mmeq  # noqa: F401 (it registers the accessor)


def setup(app: Sphinx) -> None:
    accessor, module = Dataset().mmeq, ModuleType("ds.mmeq")
    module.__all__ = [name for name in vars(type(accessor)) if not name.startswith("_")]
    for name in module.__all__:
        setattr(module, name, getattr(accessor, name))
    sys.modules.update({"ds": ModuleType("ds"), "ds.mmeq": module})
