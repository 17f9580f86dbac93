"""`ds.mmeq`: the pictures and tables of a dataset. Each imports its own module, so that opening results stays quick."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from mmeq.results.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from mmeq.study import Study


@xr.register_dataset_accessor("mmeq")
class Results:
    """Pictures and tables of what `mmeq.solve`, `mmeq.sweep` and `mmeq.open_results` return, or of a selection from it.

    Keywords select: a swept parameter by its value (the nearest swept one, with a warning if that differs), and
    `sample` by its number. Options such as `x` take text, so a number given to one selects the parameter of that name;
    where both are needed, use `ds.sel(...)` first. Pictures are drawn on `ax`, or in a new figure, and return
    the Axes.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def findings(self, **where: Any) -> str:
        """What was found, in sentences that say how sure each finding is. Also selects by `method` and `order`."""
        from mmeq.results.findings import findings

        return "\n".join(findings(View(self._dataset, where, ("method", "order")).source()))

    def summary(self, **where: Any) -> DataFrame:
        """Counts of points and solves by what was found. Also selects by `method` and `order`."""
        from mmeq.results.tables import summary
        from mmeq.results.tally import tally

        return summary(tally(View(self._dataset, where, ("method", "order")).source()))

    def equilibria(self, **where: Any) -> DataFrame:
        """The equilibria at one point, a row each. Also selects by `method`, `user_class` and `link`.

        Columns have three levels, as in `table["flow", "car", "1"]`; `table["stability"]` needs only the first.
        """
        from mmeq.results.tables import equilibria

        return equilibria(View(self._dataset, where, ("method", "user_class", "link")))

    def study(self, **where: Any) -> Study:
        """The study with the selected parameters fixed: at one point, it is ready for `mmeq.solve`."""
        view = View(self._dataset, where)
        return view.study.with_parameters(**view.fixed)

    def branches(self, along: str | None = None, *, tolerance: float | None = None, **where: Any) -> xr.Dataset:
        """The equilibria along one parameter as branches, with folds and other changes located to `tolerance`."""
        from mmeq.results.continuation import branches

        along = _option(where, "along", along)
        if tolerance is not None and "tolerance" in self._dataset.dims:
            where["tolerance"], tolerance = tolerance, None
        return branches(View(self._dataset, where).dataset, along, tolerance)

    def hysteresis(self, along: str | None = None, *, start: int = 0, **where: Any) -> xr.Dataset:
        """One `start`, solved by one `method` through a parameter's values, up and down, each from the last."""
        from mmeq.results.continuation import hysteresis

        along = _option(where, "along", along)
        return hysteresis(View(self._dataset, where, ("method",)).dataset, along, start)

    def plot_regions(self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None, **where: Any) -> Axes:
        """The map, over one or two parameters, of where costs are monotone and of how many equilibria were found.

        Nested monotone means in some order, unless `order` selects one.
        """
        from mmeq.results.plots.regions import plot_regions

        x, y = _option(where, "x", x), _option(where, "y", y)
        return plot_regions(View(self._dataset, where, ("order",)), ax, x, y)

    def plot_bifurcation(
        self,
        along: str | None = None,
        show: str | None = None,
        *,
        user_class: str | None = None,
        link: str | None = None,
        ax: Axes | None = None,
        **where: Any,
    ) -> Axes:
        """The branches along one parameter: stable solid, unstable dashed, with their folds.

        `show` is "flow" (the default) or "cost", on the class and link that vary most unless they are given, or
        "total_cost", of all classes or of one.
        """
        from mmeq.results.plots.bifurcation import Quantity, plot_bifurcation

        along, show = _option(where, "along", along), _option(where, "show", show) or "flow"
        view = View(self._dataset, where)
        return plot_bifurcation(view, ax, along, Quantity(view, show, user_class, link))

    def plot_hysteresis(
        self,
        along: str | None = None,
        show: str | None = None,
        *,
        start: int = 0,
        user_class: str | None = None,
        link: str | None = None,
        ax: Axes | None = None,
        **where: Any,
    ) -> Axes:
        """One `start` followed up and down a parameter by one `method`. The options are those of `plot_bifurcation`."""
        from mmeq.results.plots.bifurcation import Quantity, plot_hysteresis

        along, show = _option(where, "along", along), _option(where, "show", show) or "flow"
        view = View(self._dataset, where, ("method",))
        return plot_hysteresis(view, ax, along, Quantity(view, show, user_class, link), start)

    def plot_costs(self, along: str | None = None, *, ax: Axes | None = None, **where: Any) -> Axes:
        """The least and greatest total cost over the equilibria along a parameter, of all or of one `user_class`."""
        from mmeq.results.plots.costs import plot_costs

        along = _option(where, "along", along)
        return plot_costs(View(self._dataset, where, ("user_class",)), ax, along)

    def plot_basins(self, *, ax: Axes | None = None, **where: Any) -> Axes:
        """Where each start of one point ends under one `method`; bars if more than two flows are free."""
        from mmeq.results.plots.basins import plot_basins

        return plot_basins(View(self._dataset, where, ("method",)), ax)

    def plot_field(self, *, ax: Axes | None = None, **where: Any) -> Axes:
        """The projection dynamics at one point, with its equilibria. One or two flows may be free."""
        from mmeq.results.plots.field import plot_field

        return plot_field(View(self._dataset, where), ax)

    def plot_nested(
        self, show: str | None = None, *, link: str | None = None, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """The outermost class of an `order` (by default the first) at one point, with the inner ones at equilibrium.

        Its flow moves from avoiding `link` to using it. `show` is "operator" (the default), which rises where costs
        are nested monotone, or "arcs", for the cost of each link against its flow, as Wynter (2001) draws them.
        """
        from mmeq.results.plots.nested import plot_nested

        show = _option(where, "show", show) or "operator"
        return plot_nested(View(self._dataset, where, ("order",)), ax, show, link)

    def plot_convergence(
        self, show: str | None = None, *, start: int | None = None, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """Iteration histories at one point: of some starts under one `method`, or of one `start` under each.

        `show` is "gap" (the default), "step" for the norm of the change in flows, or "change" for that change link by
        link. `user_class` narrows the last two.
        """
        from mmeq.results.plots.convergence import plot_convergence

        show = _option(where, "show", show) or "gap"
        return plot_convergence(View(self._dataset, where, ("method", "user_class")), ax, show, start)

    def plot_methods(self, *, ax: Axes | None = None, **where: Any) -> Axes:
        """How each `method`'s solves end, and the iterations that they take, over all the points that are left."""
        from mmeq.results.plots.methods import plot_methods

        return plot_methods(View(self._dataset, where, ("method",)), ax)

    def plot_network(self, *, ax: Axes | None = None, **where: Any) -> Axes:
        """The links on which the equilibria of one point disagree, for any or one `user_class`; else their flows."""
        from mmeq.results.plots.network import plot_network

        return plot_network(View(self._dataset, where, ("user_class",)), ax)


def _option(where: dict[str, Any], name: str, value: Any) -> str | None:
    """An option's text. Anything else is meant for a parameter of the same name, and joins the selection."""
    if value is None or isinstance(value, str):
        return value
    where[name] = value
    return None
