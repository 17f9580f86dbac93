"""Chooses the parameters along which a picture is drawn, where the caller has left the choice open."""

from collections.abc import Sequence

import numpy as np

from mmeq.results.influence.ranking import RANGE_OF, Influence, influence, reader
from mmeq.results.selection import Selection
from mmeq.results.source import Source
from mmeq.results.subset import Subset, swept_parameters, swept_sizes

FOR_REGIONS = ("n_equilibria", "nested_monotone", "monotone")

_FEW_VALUES, _MANY_VALUES = 3, 10  # a parameter with few makes a poor axis, and yields to leading ones with many
_POINTS_TO_CHOOSE_BY = 2**16


def for_range(quantity: str) -> tuple[str, str]:
    return RANGE_OF + quantity, quantity


def ranked(source: Source, variables: Sequence[str]) -> list[str]:
    """Those that lead for the first variable, then for the next, until there are two; and then the others."""
    results: list[Influence] = []
    for variable in variables:
        if len({name for each in results for name in each.leading}) < 2:
            results.append(influence(source, variable))
    names = [name for each in results for name in each.leading]
    sizes, dims = swept_sizes(source), swept_parameters(source)
    if len({name for name in names if sizes[dims[name]] >= _MANY_VALUES}) >= 2:
        names = [name for name in names if sizes[dims[name]] > _FEW_VALUES] + names
    names += [name for each in results for name, share in each.total.items() if share]
    return list(dict.fromkeys([*names, *dims]))


def telling_axes(view: Selection, asked: Sequence[str | None], variables: Sequence[str]) -> list[str]:
    """As `view.axes`, but of more than two parameters those that decide the variables come first.

    If no axis of a map is named, the grid's other parameters are held where the map shows most.
    """
    if len(view.free) <= 2 or None not in asked:
        return view.axes(asked)
    source = view.source()
    best = [name for name in ranked(source, variables) if name not in asked][: asked.count(None)]
    chosen = iter(name for name in view.free if name in best)
    names = [name or next(chosen) for name in asked]
    if list(asked) == [None, None] and (held := [dim for dim in view.dims if dim in view.free and dim not in names]):
        view.dataset = view.dataset.isel(_most_varied(source, held, variables))
    return view.axes(names)


def _most_varied(source: Source, held: list[str], variables: Sequence[str]) -> dict[str, int]:
    """The positions along `held` at which the first variable that varies at all varies most."""
    subset = Subset.of(source, _POINTS_TO_CHOOSE_BY)
    free = tuple(axis for axis, dim in enumerate(subset.kept) if dim not in held)
    for variable in variables:
        values = np.ma.masked_invalid(reader(source, variable)(subset).reshape(subset.shape))
        if (variance := values.var(axis=free).filled(0)).any():
            break
    index = np.unravel_index(variance.argmax(), variance.shape)
    return {dim: int(subset.kept[dim][i]) for dim, i in zip((d for d in subset.kept if d in held), index, strict=True)}
