"""Simulation, statistics and their presentation."""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "AdaptivePlan",
    "BlerCurves",
    "FeedbackPlan",
    "IncompleteTableError",
    "Point",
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
    "plot_run",
    "rcu_bound",
    "simulate",
    "two_shot_table",
]

if TYPE_CHECKING:
    from .engine.campaign.simulation import simulate
    from .frontend.scenario import load_scenario
    from .results.bounds import normal_approximation, rcu_bound
    from .results.point import Point
    from .results.results import Results
    from .results.run_plot import plot_run
    from .studies.learning.closed_loop import compare_policies
    from .studies.learning.evaluation import evaluate
    from .studies.learning.generation import make_dataset
    from .studies.plans.adaptive.plan import AdaptivePlan
    from .studies.plans.design import design_feedback
    from .studies.plans.plan import FeedbackPlan, load_plan
    from .studies.system_level.curve_set import BlerCurves
    from .studies.system_level.study import bler_curves
    from .studies.tables import IncompleteTableError, one_shot_table, two_shot_table
else:  # each name is loaded when first used, so that `cli` can handle Ctrl-C during the imports
    _MODULES = {
        "simulate": ".engine.campaign.simulation",
        "load_scenario": ".frontend.scenario",
        "normal_approximation": ".results.bounds",
        "rcu_bound": ".results.bounds",
        "Point": ".results.point",
        "Results": ".results.results",
        "plot_run": ".results.run_plot",
        "compare_policies": ".studies.learning.closed_loop",
        "evaluate": ".studies.learning.evaluation",
        "make_dataset": ".studies.learning.generation",
        "design_feedback": ".studies.plans.design",
        "FeedbackPlan": ".studies.plans.plan",
        "AdaptivePlan": ".studies.plans.adaptive.plan",
        "load_plan": ".studies.plans.plan",
        "BlerCurves": ".studies.system_level.curve_set",
        "bler_curves": ".studies.system_level.study",
        "IncompleteTableError": ".studies.tables",
        "one_shot_table": ".studies.tables",
        "two_shot_table": ".studies.tables",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
