"""Taking points from an older store whose study differs in nothing but its swept values."""

import numpy as np

from mmeq.errors import InputError
from mmeq.store.lifecycle import check_same_program
from mmeq.store.prepared import PreparedStudy
from mmeq.store.store import Store


class Reuse:
    """Raises an InputError if `old` cannot serve this study. The old store is only ever read."""

    def __init__(self, prepared: PreparedStudy, old: Store) -> None:
        if old.attrs["point_fingerprint"] != prepared.plan.point_fingerprint:
            raise InputError(
                f"{old.folder.location}: its points cannot be reused, "
                "because its study differs in more than the values of the swept parameters"
            )
        check_same_program(prepared, old)
        self.old = old
        self._is_sound: dict[int, bool] = {}
        # For each old dimension: which parameters lie along it, their values in sorted order, and where each was.
        self._axes = []
        swept = prepared.plan.model.definition.swept
        for dim in old.layout.dims:
            rows = [row for row, name in enumerate(swept) if old.arrays[name].dims == (dim,)]
            keys = _keys(np.stack([old.read(swept[row]) for row in rows]))
            order = np.argsort(keys, kind="stable")
            self._axes.append((rows, keys[order], order))

    def sources(self, parameters: np.ndarray, chain: int) -> np.ndarray:
        """For each point its flat index in the old store, or -1 if that store has no sound result for it."""
        layout = self.old.layout
        found, places = np.ones(parameters.shape[-1], bool), []
        for rows, keys, order in self._axes:
            wanted = _keys(parameters[rows])
            nearest = np.minimum(np.searchsorted(keys, wanted), keys.size - 1)
            found &= keys[nearest] == wanted
            places.append(order[nearest])
        if layout.warm_axis is not None:
            # A warm start depends on every point before it, so a chain must be the beginning of an old one.
            along = places[layout.warm_axis].reshape(-1, chain)
            found &= (along == along[:, :1] + np.arange(chain)).ravel()
            found &= (along % layout.block_shape[layout.warm_axis] == np.arange(chain)).ravel()
        flat = np.ravel_multi_index(places, layout.shape) if places else np.zeros(found.size, int)
        blocks, _ = layout.locate(flat)
        for block in np.unique(blocks[found]).tolist():
            if block not in self._is_sound:
                self._is_sound[block] = self.old.is_sound(block)
            found &= (blocks != block) | self._is_sound[block]
        return np.where(found.reshape(-1, chain).all(axis=1).repeat(chain), flat, -1)

    def software(self, sources: np.ndarray) -> set[str]:
        """What computed these old points."""
        blocks = np.unique(self.old.layout.locate(sources)[0]).tolist()
        return {software for each in self.old.software_of(blocks) for software in each}

    def read(self, name: str, sources: np.ndarray, starts: range) -> np.ndarray:
        """One row of a variable for each of these old points."""
        layout, spec = self.old.layout, self.old.arrays[name]
        own = list(zip(spec.dims, spec.shape, strict=True))[len(layout.dims) :]
        rows = spec.empty((sources.size, *(len(starts) if dim == "start" else size for dim, size in own)))
        blocks, within = layout.locate(sources)
        for block in np.unique(blocks).tolist():
            region, here = layout.region(block), blocks == block
            spans = dict(zip(layout.dims, region, strict=True)) | {"start": slice(starts.start, starts.stop)}
            rows[here] = self.old.read(name, spans)[tuple(within[:, here])]
        return rows


def _keys(values: np.ndarray) -> np.ndarray:
    """The columns of (parameter, point) as single items that sort, and are equal where all their values are."""
    columns = np.ascontiguousarray(values.T, float) + 0.0  # makes -0.0 the same as 0.0
    return columns.view(f"S{columns.itemsize * len(values)}").ravel()
