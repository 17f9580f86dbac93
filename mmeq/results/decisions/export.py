"""An optimisation as one table, or as its arrays."""

from collections.abc import Iterator

import pandas as pd

from mmeq.errors import InputError
from mmeq.results.decisions.trials import Optimised
from mmeq.store import Store
from mmeq.store.dataset import dataset_of


class TrialRows:
    def __init__(self, store: Store, table: str | None) -> None:
        if table not in (None, "trials"):
            raise InputError(f"--table: this store holds an optimisation, whose only table is trials, not {table!r}")
        self._table = Optimised(dataset_of(store)).table()
        self.texts = list(self._table.columns)

    def frames(self) -> Iterator[pd.DataFrame]:
        yield self._table
