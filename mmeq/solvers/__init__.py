"""Equilibrium methods behind one interface: arrays in, a Solution with a status per case out."""

from mmeq.solvers.methods import METHODS, check_method, solve, solve_counting
from mmeq.solvers.settings import SolverSettings
from mmeq.solvers.solution import Solution, Status
