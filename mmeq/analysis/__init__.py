"""Distinct equilibria, their stability, monotonicity, and proofs."""

from mmeq.analysis.analyser import Analyser
from mmeq.analysis.codes import Evidence, Isolation, RangeEvidence, Stability, Verdict, in_words
from mmeq.analysis.settings import AnalysisSettings
from mmeq.analysis.variables import VARIABLES, Variable
