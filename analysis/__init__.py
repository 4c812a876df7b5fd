"""Simulation, statistics and their presentation."""

from .engine.campaign.simulation import simulate
from .frontend.scenario import load_scenario
from .results.bounds import normal_approximation, rcu_bound
from .results.results import Results
from .studies.learning.closed_loop import compare_policies
from .studies.learning.evaluation import evaluate
from .studies.learning.generation import make_dataset
from .studies.plans.design import design_feedback
from .studies.plans.plan import FeedbackPlan, load_plan
from .studies.system_level.curve_set import BlerCurves
from .studies.system_level.study import bler_curves
from .studies.tables import IncompleteTableError, one_shot_table, two_shot_table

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
