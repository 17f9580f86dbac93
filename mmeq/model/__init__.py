"""Network, demand and formulas, turned into a Problem: batched costs, Jacobians, feasible set and gap."""

from mmeq.model.arrays import Arrays, Bools, Floats, Ints, consecutive, dot, take_cases
from mmeq.model.costs import CostModel, Output, Slopes
from mmeq.model.definition import Definition, Measure, Network, UserClass
from mmeq.model.formulation import Formulation
from mmeq.model.model import Model
from mmeq.model.problem import Evaluation, Flows, Paths, Problem
from mmeq.model.starts import StartSettings
from mmeq.model.tied_paths import TiedPaths
