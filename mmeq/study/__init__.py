"""Studies: their keys, their input files, and the plan that a sweep carries out."""

from mmeq.study.plan import Plan
from mmeq.study.space import ParameterSpace
from mmeq.study.study import Study, from_record, load_study, plan_of, to_record

__all__ = ["ParameterSpace", "Plan", "Study", "from_record", "load_study", "plan_of", "to_record"]
