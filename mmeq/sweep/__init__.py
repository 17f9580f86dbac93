"""mmeq.sweep(study, store=None, client=None) solves a study at all its points and returns an xarray.Dataset.

`store` is a folder or an s3:// URL. An unfinished one is resumed, and the dataset reads from it lazily. Without a
store the results are held in memory. `client` is a Dask client; without one, this machine's cores do the work.

This is also the package of blocks, tasks, the store and Dask clients. Python binds `mmeq.sweep` to the package
whenever one of its modules is imported, so the package itself is made callable.
"""

import sys
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client
    from xarray import Dataset

    from mmeq.study import Study


class _CallablePackage(ModuleType):
    def __call__(
        self,
        study: "Study | str | PathLike[str]",
        store: str | PathLike[str] | None = None,
        client: "Client | None" = None,
    ) -> "Dataset":
        from mmeq.sweep.api import sweep

        return sweep(study, store, client)


sys.modules[__name__].__class__ = _CallablePackage
