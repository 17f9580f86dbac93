"""`ds.mmeq`: the pictures and tables of a dataset. All imports are late, since `import xarray` loads this module."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mmeq.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    import xarray as xr
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from mmeq.results.decisions.trials import Optimised
    from mmeq.results.selection import Selection
    from mmeq.study import Study


class Results:
    """Pictures and tables of the results of `mmeq.solve` or `mmeq.sweep`, or of a selection from them.

    Keywords select: a swept parameter by its value (the nearest swept one, with a warning if that differs), and
    `sample` by its number. `method` does what `solver` does, also in a study without `compare`.
    Options such as `x` take text, so a number given to one selects the parameter of that name;
    where both are needed, use `ds.sel(...)` first.

    Parameters
    ----------
    dataset : xarray.Dataset
        xarray passes it, when `ds.mmeq` is first used.

    Examples
    --------
    The examples of all methods use the store that `mmeq examples two-arc` and `mmeq run two-arc.toml` leave.

    >>> import mmeq, xarray
    >>> len(xarray.open_zarr("two-arc.zarr").mmeq.equilibria(a12=8, a21=4))
    3
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _select(self, where: dict[str, Any], by: tuple[str, ...] = ()) -> Selection:
        from mmeq.results.selection import Selection

        return Selection(self._dataset, where, by)

    def _optimised(self, where: dict[str, Any]) -> Optimised | None:
        from mmeq.store.dataset import holds_optimisation

        if not holds_optimisation(self._dataset):
            return None
        from mmeq.results.decisions.trials import Optimised

        return Optimised(self._dataset, where)

    def findings(self, **where: Any) -> str:
        """Say what was found, and how sure each finding is.

        Parameters
        ----------
        **where
            Values of swept parameters, and `solver` or `order`.

        Returns
        -------
        str
            Plain sentences, a topic a line.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> "3 equilibria were found." in ds.mmeq.findings(a12=8, a21=4)
        True
        """
        from mmeq.results.display import Findings
        from mmeq.results.findings import findings

        if found := self._optimised(where):
            return Findings("\n".join(found.findings()))
        return Findings("\n".join(findings(self._select(where, ("method", "order")).source())))

    def summary(self, **where: Any) -> DataFrame:
        """Count the points and solves by what was found.

        Parameters
        ----------
        **where
            Values of swept parameters, and `solver` or `order`.

        Returns
        -------
        pandas.DataFrame
            Indexed by topic and finding, with the columns `count`, `of` and `share`.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> float(ds.mmeq.summary().loc[("points", "computed"), "share"])
        1.0
        """
        from mmeq.results.counts import count_results
        from mmeq.results.tables import summary

        return summary(count_results(self._select(where, ("method", "order")).source()))

    def influence(self, variable: str | xr.DataArray, **where: Any) -> DataFrame:
        """Rank the swept parameters by how much of the variance of a result they account for.

        The shares are Sobol's indices. The total index of a parameter x is E[Var(y | all parameters but x)] / Var(y),
        so it includes what x does only together with others. Over a grid this is computed, and over a sample it is
        estimated from nearest neighbours.

        Parameters
        ----------
        variable : str or xarray.DataArray
            A variable such as "n_equilibria"; a verdict such as "monotone", for whether it holds; a measure or
            "total_cost", for the middle of its range; the same after "range of ", for the width of that range; or
            values of your own, one for each point.
        **where
            Values of swept parameters, and `measure`, `user_class`, `link` or `order` if the variable has those.

        Returns
        -------
        pandas.DataFrame
            Indexed by parameter, the most influential first, with the columns `total`, `alone` (the first-order
            index) and `evidence` ("computed" or "estimated").

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.influence("n_equilibria").total.round(1).to_dict()
        {'a12': 0.6, 'a21': 0.6}
        """
        from mmeq.results.influence.ranking import LABELLED
        from mmeq.results.influence.table import influence_table

        by = tuple(dim for dim in LABELLED if dim in self._dataset.coords and self._dataset[dim].dtype.kind != "f")
        return influence_table(self._select(where, by), variable)

    def equilibria(self, form: str | None = None, **where: Any) -> DataFrame:
        """Tabulate the equilibria at one point.

        Parameters
        ----------
        form : {"wide", "long"}, default "wide"
            The long form suits a network with many links.
        **where
            A value for each swept parameter, and optionally `solver`, `user_class` or `link`.

        Returns
        -------
        pandas.DataFrame
            Wide, it has a row for each. Columns have three levels, as in `table["flow", "car", "1"]`;
            `table["stability"]` needs only the first. Long, it has a row for each `equilibrium`, `user_class` and
            `link`, with `from_node`, `to_node`, `flow`, `cost`, `flow_min`, `flow_max`, `stability` and `isolated`.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.equilibria(a12=8, a21=4)["stability"].tolist()
        ['stable', 'stable', 'unstable']
        >>> ds.mmeq.equilibria("long", a12=8, a21=4).shape
        (12, 11)
        """
        from mmeq.results.tables import equilibria, long_equilibria

        form = _option(where, "form", form) or "wide"
        if form not in ("wide", "long"):
            raise InputError(f"form={form!r}: expected 'wide' or 'long'")
        view = self._select(where, ("method", "user_class", "link"))
        return equilibria(view) if form == "wide" else long_equilibria(view)

    def study(self, **where: Any) -> Study:
        """Get the study back, with the selected parameters fixed.

        Parameters
        ----------
        **where
            Values of swept parameters.

        Returns
        -------
        Study
            At one point, it is ready for `mmeq.solve`. Of an optimisation, it has the choices of the selected trial,
            or else of the best.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> int(mmeq.solve(ds.mmeq.study(a12=8, a21=4)).n_equilibria)
        3
        """
        if found := self._optimised(where):
            return found.study()
        view = self._select(where)
        return view.study.with_parameters(**view.fixed)

    def links(self, **where: Any) -> DataFrame:
        """Get the link table, with its end nodes and attributes.

        Parameters
        ----------
        **where
            Values of swept parameters. An attribute that depends on one that is given no value is NaN.

        Returns
        -------
        pandas.DataFrame
            Indexed by link, with `from_node`, `to_node` and the other columns of the input, text included. A geometry
            is well-known text (WKT).

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.links().loc["1", ["from_node", "to_node"]].tolist()
        ['1', '2']
        """
        from mmeq.results.link_table import link_table

        return link_table(self._select(where))

    def skims(
        self,
        measures: str | Sequence[str] = (),
        *,
        equilibrium: int = 0,
        user_class: str | Sequence[str] | None = None,
        **where: Any,
    ) -> DataFrame:
        """Tabulate the trips and the cost of each OD pair at one equilibrium, and other sums along its paths.

        Sums are averaged over the paths by the flows that `paths` gives.

        Parameters
        ----------
        measures : str or sequence of str, optional
            Link attributes or measures to sum. Of a measure that is a flow times something, such as `truck * length`,
            a trip gets its own part, so that flow times skim adds up to the measure.
        equilibrium : int, default 0
            Its number, as in `equilibria`.
        user_class : str or sequence of str, optional
            By default all classes.
        **where
            A value for each swept parameter.

        Returns
        -------
        pandas.DataFrame
            With the columns `user_class`, `origin`, `destination`, `flow`, `cost`, and one for each of `measures`.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.skims(a12=8, a21=4).flow.tolist()
        [16.0, 4.0]
        """
        from numbers import Real

        from mmeq.results.skims import Assignment

        if isinstance(measures, Real):  # it is meant for a parameter of this name
            where["measures"], measures = measures, ()
        names = [measures] if isinstance(measures, str) else list(measures)
        return Assignment(self._select(where), equilibrium, user_class).skims(names)

    def paths(self, *, equilibrium: int = 0, user_class: str | Sequence[str] | None = None, **where: Any) -> DataFrame:
        """List the paths that carry flow at one equilibrium.

        Many path flows give the same link flows. These are the most likely: of all that give each class's link flows,
        they have the greatest entropy, -sum(h log h) over the path flows h.

        Parameters
        ----------
        equilibrium : int, default 0
            Its number, as in `equilibria`.
        user_class : str or sequence of str, optional
            By default all classes.
        **where
            A value for each swept parameter.

        Returns
        -------
        pandas.DataFrame
            With the columns `user_class`, `origin`, `destination`, `links` (a tuple of ids in the order of travel),
            `flow` and `cost`.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> sorted(ds.mmeq.paths(a12=8, a21=4, equilibrium=2, user_class="car").links)
        [('1',), ('2',)]
        """
        from mmeq.results.skims import Assignment

        return Assignment(self._select(where), equilibrium, user_class).paths()

    def select_link(
        self, link: Any, *, equilibrium: int = 0, user_class: str | Sequence[str] | None = None, **where: Any
    ) -> DataFrame:
        """Find whose trips use a link at one equilibrium, by the flows that `paths` gives.

        Parameters
        ----------
        link : str, mapping or list
            A link's id, or its end nodes as in `{"from": 1, "to": 2}`. With several links, a trip counts once if it
            uses any of them.
        equilibrium : int, default 0
            Its number, as in `equilibria`.
        user_class : str or sequence of str, optional
            By default all classes.
        **where
            A value for each swept parameter.

        Returns
        -------
        pandas.DataFrame
            With the columns `user_class`, `origin`, `destination` and `flow`, for the OD pairs that use the link.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.select_link("1", a12=8, a21=4, equilibrium=2).flow.round(6).tolist()
        [8.0, 2.0]
        """
        from mmeq.results.skims import Assignment

        return Assignment(self._select(where), equilibrium, user_class).select_link(link)

    def compare(self, measure: str, a: Mapping[str, Any], b: Mapping[str, Any]) -> xr.Dataset:
        """Compare two schemes over all pairs of their equilibria.

        Parameters
        ----------
        measure : str
            A measure, or "total_cost", which includes tolls.
        a, b : mapping
            The values of swept parameters that make each scheme. Parameters that are left give a map.

        Returns
        -------
        xarray.Dataset
            `difference_min` and `difference_max` bound b less a. `settled` says whether its `sign` is the same for all
            pairs, and `range_evidence` how sure that is. The attribute `finding` says it in words.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> found = ds.mmeq.compare("total_cost", a={"a12": 0}, b={"a12": 8})
        >>> found.difference_min.dims, int(found.sign.sel(a21=4))
        (('a21',), 1)
        """
        from mmeq.results.decisions.comparison import compare

        return compare(self._select({}), measure, a, b)

    def sensitivity(self, *, equilibrium: int | None = None, **where: Any) -> xr.Dataset:
        """Differentiate the measures and flows of each equilibrium at one point by every parameter, fixed or swept.

        The derivatives are exact, by the implicit function theorem on the paths that are used.

        Parameters
        ----------
        equilibrium : int, optional
            Its number, as in `equilibria`; by default all that are stored.
        **where
            A value for each swept parameter.

        Returns
        -------
        xarray.Dataset
            `measure_derivative` and `flow_derivative`, along `equilibrium` and `parameter`. Where there is none they
            are NaN, and `measure_obstacle` and `flow_obstacle` say why. The attribute `finding` says it in words.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> found = ds.mmeq.sensitivity(a12=8, a21=4).sel(parameter="a12", measure="travel_cost")
        >>> float(found.measure_derivative[2].round(6))  # all flows stay, and the 16 cars each meet 2 buses
        32.0
        """
        from mmeq.results.decisions.sensitivity import sensitivity

        return sensitivity(self._select(where), equilibrium)

    def branches(self, along: str | None = None, *, tolerance: float | None = None, **where: Any) -> xr.Dataset:
        """Follow the equilibria along one parameter, and locate the folds and other changes.

        Parameters
        ----------
        along : str, optional
            The parameter to follow; by default the one that is left.
        tolerance : float, optional
            How closely to bracket a change, in the parameter's units (relative on a log scale).
        **where
            A value for each other swept parameter.

        Returns
        -------
        xarray.Dataset
            Flows, costs and stability along `branch`, and the places at which branches end along `change`.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.branches("a12", a21=4).change_at.values.round(3).tolist()
        [0.975]
        """
        from mmeq.results.continuation import branches

        along = _option(where, "along", along)
        if tolerance is not None and "tolerance" in self._dataset.dims:
            where["tolerance"], tolerance = tolerance, None
        return branches(self._select(where).dataset, along, tolerance)

    def hysteresis(self, along: str | None = None, *, start: int = 0, **where: Any) -> xr.Dataset:
        """Solve through a parameter's values, up and then down, each time from the last answer.

        Parameters
        ----------
        along : str, optional
            The parameter to follow; by default the one that is left.
        start : int, default 0
            The number of the start that is solved at the least value.
        **where
            A value for each other swept parameter, and `solver` if there are several.

        Returns
        -------
        xarray.Dataset
            Flows, costs and stability along `direction` and the parameter.

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.hysteresis("a12", a21=4).direction.values.tolist()
        ['up', 'down']
        """
        from mmeq.results.continuation import hysteresis

        along = _option(where, "along", along)
        return hysteresis(self._select(where, ("method",)).dataset, along, start)

    def plot_regions(self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None, **where: Any) -> Axes:
        """Map where the costs are monotone, and how many equilibria were found.

        Parameters
        ----------
        x, y : str, optional
            The parameters on the axes; by default the two that are left or, of more, the most influential.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each other swept parameter. Nested monotone means in some order, unless `order` selects one.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_regions().get_xlabel()
        'a12'
        """
        from mmeq.results.plots.regions import plot_regions

        x, y = _option(where, "x", x), _option(where, "y", y)
        return plot_regions(self._select(where, ("order",)), ax, x, y)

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
        """Draw the branches along one parameter: stable solid, unstable dashed, with their folds.

        Parameters
        ----------
        along : str, optional
            The parameter to follow; by default the one that is left.
        show : {"flow", "cost", "total_cost"}, default "flow"
            The vertical axis. A total cost is that of all classes, or of `user_class`.
        user_class, link : str, optional
            Whose flow or cost, and where; by default those that vary most.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each other swept parameter.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_bifurcation("a12", "total_cost", a21=4).get_ylabel()
        'total cost of all classes'
        """
        from mmeq.results.plots.bifurcation import Quantity, plot_bifurcation

        along, show = _option(where, "along", along), _option(where, "show", show) or "flow"
        view = self._select(where)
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
        """Draw one start, followed up and down a parameter.

        Parameters
        ----------
        along : str, optional
            The parameter to follow; by default the one that is left.
        show : {"flow", "cost", "total_cost"}, default "flow"
            The vertical axis. A total cost is that of all classes, or of `user_class`.
        start : int, default 0
            The number of the start that is solved at the least value.
        user_class, link : str, optional
            Whose flow or cost, and where; by default those that vary most.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each other swept parameter, and `solver` if there are several.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_hysteresis("a12", user_class="bus", link="1", a21=4).get_ylabel()
        'flow of bus on link 1'
        """
        from mmeq.results.plots.bifurcation import Quantity, plot_hysteresis

        along, show = _option(where, "along", along), _option(where, "show", show) or "flow"
        view = self._select(where, ("method",))
        return plot_hysteresis(view, ax, along, Quantity(view, show, user_class, link), start)

    def plot_costs(self, along: str | None = None, *, ax: Axes | None = None, **where: Any) -> Axes:
        """Draw the least and greatest total cost over the equilibria, tolls included, along a parameter.

        Parameters
        ----------
        along : str, optional
            The parameter to follow; by default the one that is left.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each other swept parameter, and optionally `user_class`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_costs("a12", a21=4, user_class="car").get_ylabel()
        'total cost of car'
        """
        from mmeq.results.plots.costs import plot_costs

        along = _option(where, "along", along)
        return plot_costs(self._select(where, ("user_class",)), ax, along)

    def plot_ranges(
        self,
        measure: str | None = None,
        x: str | None = None,
        y: str | None = None,
        *,
        ax: Axes | None = None,
        **where: Any,
    ) -> Axes:
        """Draw how far a measure ranges over the equilibria: a band along one parameter, or a map over two.

        Parameters
        ----------
        measure : str, optional
            By default `travel_cost` or, in a study without measures, "total_cost", which includes tolls.
        x, y : str, optional
            The parameters on the axes; by default the two that are left or, of more, the most influential.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each other swept parameter and, for the total cost, optionally `user_class`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_ranges(a21=4).get_ylabel()
        'total cost'
        """
        from mmeq.results.plots.ranges import plot_ranges

        measure, x, y = _option(where, "measure", measure), _option(where, "x", x), _option(where, "y", y)
        return plot_ranges(self._select(where, ("user_class",)), ax, measure, x, y)

    def plot_trials(self, along: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the trials of an optimisation, each with the range of its objective.

        Parameters
        ----------
        along : str, optional
            A chosen parameter, or "trial" for their order. By default the parameter if there is only one.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        After `mmeq examples worst-case-toll`:

        >>> import mmeq
        >>> mmeq.optimise("worst-case-toll.toml").mmeq.plot_trials().get_xlabel()
        'toll'
        """
        from mmeq.results.decisions.picture import plot_trials

        if not (found := self._optimised({})):
            raise InputError("this draws the trials of mmeq.optimise, and the dataset holds a sweep")
        return plot_trials(found, ax, along)

    def plot_basins(self, *, ax: Axes | None = None, **where: Any) -> Axes:
        """Draw where each start of one point ends; as bars if more than two flows are free.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each swept parameter, and `solver` if there are several.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_basins(a12=8, a21=4).get_xlabel()
        'flow of car on link 1'
        """
        from mmeq.results.plots.basins import plot_basins

        return plot_basins(self._select(where, ("method",)), ax)

    def plot_field(self, *, ax: Axes | None = None, **where: Any) -> Axes:
        """Draw the projection dynamics at one point, with its equilibria. One or two flows may be free.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each swept parameter.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_field(a12=8, a21=4).get_ylabel()
        'flow of bus on link 1'
        """
        from mmeq.results.plots.field import plot_field

        return plot_field(self._select(where), ax)

    def plot_nested(
        self, show: str | None = None, *, link: str | None = None, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """Draw the costs of the outermost class at one point, with the inner classes at equilibrium.

        Parameters
        ----------
        show : {"operator", "arcs"}, default "operator"
            The nested operator, which rises where costs are nested monotone; or the cost of each link against its flow,
            as Wynter (2001) draws them.
        link : str, optional
            The class's flow moves from avoiding this link to using it.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each swept parameter, and optionally `order`; by default the first.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_nested(a12=8, a21=4, order="car,bus").get_xlabel()
        'flow of bus on link 1'
        """
        from mmeq.results.plots.nested import plot_nested

        show = _option(where, "show", show) or "operator"
        return plot_nested(self._select(where, ("order",)), ax, show, link)

    def plot_convergence(
        self, show: str | None = None, *, start: int | None = None, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """Draw iteration histories at one point: of some starts under one method, or of one start under each.

        Parameters
        ----------
        show : {"gap", "step", "change"}, default "gap"
            The relative gap, the norm of the change in flows, or that change link by link.
        start : int, optional
            The number of the one start to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each swept parameter, and optionally `solver`. `user_class` narrows "step" and "change".

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_convergence(a12=8, a21=4).get_ylabel()
        'relative gap'
        """
        from mmeq.results.plots.convergence import plot_convergence

        show = _option(where, "show", show) or "gap"
        return plot_convergence(self._select(where, ("method", "user_class")), ax, show, start)

    def plot_methods(self, *, ax: Axes | None = None, **where: Any) -> Axes:
        """Draw how each method's solves end, and the iterations and cost evaluations that they take.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            Values of swept parameters, and `solver`. All points that are left are counted.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_methods().get_xlabel()
        'share of the solves (%)'
        """
        from mmeq.results.plots.methods import plot_methods

        return plot_methods(self._select(where, ("method",)), ax)

    def plot_network(self, *, equilibrium: int = 0, ax: Axes | None = None, **where: Any) -> Axes:
        """Draw the network at one point: width is flow, and colour is the range of flow over the equilibria.

        Parameters
        ----------
        equilibrium : int, default 0
            The one whose flows give the widths, by its number in `equilibria`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **where
            A value for each swept parameter, and optionally `user_class`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mmeq
        >>> ds = mmeq.open_results("two-arc.zarr")
        >>> ds.mmeq.plot_network(a12=8, a21=4).get_title("left").splitlines()[0]
        'The 3 equilibria found disagree on 2 of 2 links'
        """
        from mmeq.results.plots.network import plot_network

        return plot_network(self._select(where, ("user_class",)), ax, equilibrium)


def _option(where: dict[str, Any], name: str, value: Any) -> str | None:
    """An option's text. Anything else is meant for a parameter of the same name, and joins the selection."""
    if value is None or isinstance(value, str):
        return value
    where[name] = value
    return None
