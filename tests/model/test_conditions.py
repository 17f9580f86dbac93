"""A behaviour is one class behind the seam for equilibrium conditions. Solvers and analysis need not know it."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from mmeq.model.build import compile_model
from mmeq.model.conditions.wardrop import Wardrop
from mmeq.model.formulas.derivative import differentiate
from mmeq.model.formulas.expression import Node
from reference.models import analysed, parallel


class MarginalCost(Wardrop):
    """Each class takes the delay that it causes to all into account."""

    def operator(self, graph, costs, k):
        slopes = [differentiate(graph, cost, Node("flow", value=k)) for cost in costs]
        caused = [graph.node("mul", graph.node("flow", value=j), s) for j, s in enumerate(slopes) if s is not None]
        return reduce(lambda left, right: graph.node("add", left, right), caused, costs[k])


@pytest.mark.parametrize("paths", ["listed", "generated"])
@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "extragradient"])
def test_marginal_costs_bring_about_the_optimum_of_pigous_example(paths, method):
    selfish = parallel(2, {"car": (1, ["1", "car"])}, paths=paths).definition
    model = compile_model(replace(selfish, classes=(replace(selfish.classes[0], condition=MarginalCost()),)))
    found = analysed(model, starts=("random", 4), solver={"method": method})
    assert found["n_equilibria"] == 1 and found["stability"][0] == 1
    np.testing.assert_allclose(found["flow"][0, 0], [0.5, 0.5])
    np.testing.assert_allclose(found["cost"][0, 0], [1, 0.5])  # what is paid, and not what is equalised
    assert found["system_cost_max"] == pytest.approx(0.75)
