"""The public names, signatures and flags of whichever harqflow is installed, as JSON values."""

import contextlib
import functools
import importlib
import inspect
import io
import re

import attrs
import numpy as np

from harqflow import analysis, blocks, chains, predictors
from harqflow.analysis.cli import main

from support.released_programs_0_2 import DATA

PACKAGES = ("blocks", "blocks.testing", "predictors", "chains", "analysis")
PATHS_IN_USE = (
    "blocks.coding.code.Code",
    "blocks.coding.decoder.Decoder",
    "predictors.predictor.Predictor",
    "predictors.pretrained.model.WaterfallModel",
)
COMMANDS = (
    *("simulate", "report", "init", "check", "blocks", "graph", "dataset", "train", "evaluate"),
    *("table two-shot", "table one-shot", "table show", "reproduce polar", "reproduce ldpc"),
    *("plan design", "plan show", "bler-curves", "reproduce feedback", "reproduce conformance"),
)


@functools.cache
def public_api():
    """For each public name, its parameters if it can be called, and otherwise None."""
    found = {}
    for path in _public_paths():
        module, _, name = f"harqflow.{path}".rpartition(".")
        value = getattr(importlib.import_module(module), name)
        found[path] = _parameters(value)
        if inspect.isclass(value):
            found |= _members(path, value)
    for origin, value in _returned_objects().items():
        found |= _members(origin, type(value))
    return found


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*command.split(), "--help"])
    text = printed.getvalue()
    return sorted(set(re.findall(r"(?m)^│[ *]{1,4}(?:[A-Z0-9-]+ +)?(--[a-z0-9-]+)", text)))


def _public_paths():
    for package in PACKAGES:
        yield from (
            f"{package}.{n}" for n in importlib.import_module(f"harqflow.{package}").__all__
        )
    yield from PATHS_IN_USE


def _returned_objects():
    """Objects that users get from public functions, though no package exports their classes."""
    code = blocks.LDPCCode(k=40, rate=1 / 2)
    harq = chains.HarqController(chains.standard_link(code))
    results = analysis.simulate(harq, esn0_db=[-9, 9], max_frames=4)
    data = predictors.Dataset(np.ones((20, 4)), [1, 2] * 10, noise_var=[1, 2] * 10, rv_order=(0,))
    model = predictors.SNRPredictor.fit(data)
    table = analysis.one_shot_table(code, [9], precision=1)
    scenario = analysis.load_scenario("starter")
    comparison = analysis.compare_policies(1, code=code, ebn0_db=[0])
    plan = analysis.load_plan(DATA / "plan.json")
    curves = analysis.bler_curves(1, 40, mcs=0, rv_order=[0], min_bler=0.1, min_errors=10)
    return {
        "a record": harq.run(np.ones((1, 40)), esn0_db=0, rng=np.random.default_rng(0)),
        "a point": results.points[0],
        "a point's counts": results.points[0].counts,
        "a round": results.points[0].rounds[0],
        "a threshold": results.snr_at(0.5),
        "an evaluation": analysis.evaluate(model, data),
        "a model's scope": model.scope,
        "a table's row": table.rows[0],
        "a table's conditions": table.conditions[0],
        "a scenario": scenario,
        "a variant": scenario.variants[0],
        "a sweep": scenario.sweep,
        "a comparison": comparison,
        "a policy's totals": comparison.outcomes["genie"][0],
        "a two-shot table's row": predictors.load_table(DATA / "two-shot.json").rows[0],
        "a plan's stage": plan.policy.stages[0],
        "a request's part": chains.Request([0]).parts[0],
        "a link's sizes": harq.link.sizes(),
        "a BLER curve": curves.curves[0],
        "a sweep's stopping rule": scenario.sweep.stopping,
    }


def _members(path, cls):
    inherited = {name for base in (object, BaseException, tuple) for name in dir(base)}
    names = {*dir(cls), *(attrs.fields_dict(cls) if attrs.has(cls) else ())} - inherited
    return {
        f"{path}.{name}": _parameters(getattr(cls, name, None))
        for name in sorted(names)
        if not name.startswith("_")
    }


def _parameters(value):
    """Each parameter's name and kind, and its default: "required", a repr, or "some default"."""
    is_error = inspect.isclass(value) and issubclass(value, BaseException)
    if is_error or not (inspect.isroutine(value) or inspect.isclass(value)) or not callable(value):
        return None
    return [
        [name, parameter.kind.name, _default(parameter.default)]
        for name, parameter in inspect.signature(value).parameters.items()
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    is_plain = value is None or type(value) in (bool, int, float, str, tuple)
    return repr(value) if is_plain else "some default"
