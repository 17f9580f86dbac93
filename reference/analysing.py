"""Runs the analysis on a model, and compares lists of equilibria."""

import numpy as np

from mmeq.analysis.analyser import Analyser
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model.starts import StartSettings
from mmeq.solvers.settings import SolverSettings

NO_PARAMETERS = np.zeros((0, 1))


def analyse(model, parameters=NO_PARAMETERS, starts=4, **settings):
    """So few starts leave most equilibria to the analysis."""
    analyser = Analyser(model, StartSettings("random", starts), (SolverSettings(),), AnalysisSettings(**settings))
    return analyser.run(np.array(parameters, dtype=float))


def grid(*axes):
    return np.array([values.ravel() for values in np.meshgrid(*axes, indexing="ij")])


def agreement(results, expected, tolerance=1e-6):
    """Per point, whether the flows found are those expected, which are a list of (class, link) arrays for each."""
    agrees = []
    for count, found, wanted in zip(results["n_equilibria"], results["flow"], expected, strict=True):
        apart = np.abs(found[:count, None] - np.reshape(wanted, (-1, *found.shape[1:]))).max(axis=(2, 3))
        close = apart < tolerance
        agrees.append(count == len(wanted) and close.any(axis=0).all() and close.any(axis=1).all())
    return np.array(agrees)
