"""mmeq solve"""

import math
from typing import TYPE_CHECKING, Annotated

from typer import Option

from mmeq.cli.common import StudyFile, show
from mmeq.errors import InputError
from mmeq.screen import sentences, table

if TYPE_CHECKING:
    from mmeq.store import Store

_MOST_LINKS = 12


def solve(
    study: StudyFile,
    values: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a parameter. Each swept one needs this.")
    ] = None,
) -> None:
    """Solve one point, and print the findings and a table of its equilibria."""
    parameters = _parameters(values or [])
    from mmeq.execution.driver import run_in_memory
    from mmeq.execution.workers import this_process
    from mmeq.results.findings import findings
    from mmeq.results.source import store_source
    from mmeq.store.prepared import at_point

    prepared = at_point(study, parameters)
    result = run_in_memory(prepared, this_process, quiet=True)
    result.raise_failures()
    show([*sentences(findings(store_source(result.store, prepared.plan))), *_equilibria(result.store)])


def _parameters(settings: list[str]) -> dict[str, float]:
    parameters, problems = {}, []
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            value = float(text.replace("−", "-"))
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            problems.append(f"--set {setting}: expected a name, = and a finite number, as in --set a12=2.5")
        elif name in parameters:
            problems.append(f"--set {setting}: {name} is set twice")
        parameters[name] = value
    if problems:
        raise InputError(*problems)
    return parameters


def _equilibria(store: "Store") -> list[str]:
    """One column for each stored equilibrium. Of a large network, only the links on which they differ most."""
    import numpy as np

    from mmeq.analysis import Isolation, Stability, in_words

    count = min(int(store.read("n_equilibria")), store.arrays["equilibrium"].shape[0])
    if not count:
        return []
    flow, cost, total_cost = (store.read(name)[:count] for name in ("flow", "cost", "total_cost"))
    methods = (
        [f" with {method}" for method in store.read(store.method_dim)] if store.method_dim in store.arrays else [""]
    )
    shares = store.read("basin_fraction").reshape(len(methods), -1)[:, :count]
    rows = [
        ["equilibrium", *map(str, range(count))],
        ["stability", *(in_words(Stability(code)) for code in store.read("stability")[:count])],
        ["isolated", *("yes" if code == Isolation.ISOLATED else "no" for code in store.read("isolated")[:count])],
        *(
            [f"share of starts{method}", *(f"{x:.1%}" for x in row)]
            for method, row in zip(methods, shares, strict=True)
        ),
    ]
    if "measure_value" in store.variables:
        values = zip(store.read("measure"), store.read("measure_value")[:count].T, strict=True)
        rows += [[name, *(f"{value:.8g}" for value in row)] for name, row in values]
    links = store.read("link")
    interest = (np.ptp(flow, axis=0) if count > 1 else flow[0]).sum(axis=0)
    shown = np.sort(np.argsort(-interest, kind="stable")[:_MOST_LINKS])
    for k, name in enumerate(store.read("user_class")):
        rows.append([f"{name}: total cost", *(f"{value:.8g}" for value in total_cost[:, k])])
        if "trips" in store.variables:
            rows.append([f"{name}: trips", *(f"{value:.8g}" for value in store.read("trips")[:count, k])])
        for link in shown:
            pairs = zip(flow[:, k, link], cost[:, k, link], strict=True)
            cells = ["barred" if math.isnan(t) else f"{x:.6g} ({t:.6g})" for x, t in pairs]
            rows.append([f"{name}: flow (cost) on link {links[link]}", *cells])
    lines = table(rows)
    if shown.size < links.size:
        which = "on which the equilibria differ most" if count > 1 else "with the most flow"
        lines += sentences([f"These are the {shown.size} of {links.size:,} links {which}."])
    return ["", *lines]
