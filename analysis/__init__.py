"""Simulation, statistics and their presentation."""

from .campaign.simulation import simulate
from .learning.closed_loop import compare_policies
from .learning.evaluation import evaluate
from .learning.generation import make_dataset
from .planning.design import design_feedback
from .planning.plan import FeedbackPlan, load_plan
from .results.bounds import normal_approximation, rcu_bound
from .results.results import Results
from .scenario import load_scenario
from .system_level.curve_set import BlerCurves
from .system_level.study import bler_curves
from .table_search import IncompleteTableError, one_shot_table, two_shot_table

__all__ = [
    "BlerCurves",
    "FeedbackPlan",
    "IncompleteTableError",
    "Results",
    "bler_curves",
    "compare_policies",
    "design_feedback",
    "evaluate",
    "load_plan",
    "load_scenario",
    "make_dataset",
    "normal_approximation",
    "one_shot_table",
    "rcu_bound",
    "simulate",
    "two_shot_table",
]
