"""Studies: their keys, the checks on them, and the plan that a sweep carries out."""

from mmeq.study.plan import Plan
from mmeq.study.space import SAMPLE, ParameterSpace
from mmeq.study.study import Study, from_record, load_study, plan_of, to_record
