"""The commands that make data sets, and train and test predictors."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from ....blocks.core.parameters import whole
from ....blocks.utils.text import format_columns
from ....chains import SlotController, StopAndWait
from ....predictors import CNNPredictor, Dataset, FeaturePredictor, SNRPredictor, load_predictor
from ....predictors.predictor import Predictor
from ....predictors.pretrained.model import WaterfallModel
from ...engine.chunk_size import Controller
from ...engine.progress import progress_bar
from ...studies.learning import all_mcs as all_mcs_model
from ...studies.learning import evaluation
from ...studies.learning.code_survey import TRAINING_CODES, choose_codes
from ...studies.learning.generation import make_dataset
from ..scenario import load_scenario
from .checks import check_outputs, chosen_variant, refuse_adaptation
from .options import (
    ALL_CORES,
    JsonOption,
    Parallel,
    PluginOption,
    ScenarioFile,
    SeedOption,
    VariantOption,
)

PRETRAINED = "pretrained"
_Switch = Annotated[bool, Parameter(show_default=False)]


def dataset(
    file: ScenarioFile,
    /,
    *,
    out: Path = Path("dataset.npz"),
    per_class: int = 1000,
    max_frames: float | None = None,
    seed: int | None = None,
    variant: VariantOption = None,
    parallel: Parallel = ALL_CORES,
    plugin: PluginOption = (),
) -> None:
    """Label first-round LLRs with the RVs they needed, for a scenario's link, SNRs and RV order.

    Parameters
    ----------
    out
        Where to save the data set.
    per_class
        Frames to keep of each class.
    max_frames
        The most frames to draw; by default a class rarer than 1 in 200 is not waited for.
    seed
        Replaces the scenario's seed.
    """
    check_outputs(file, out)
    scenario = load_scenario(file, plugin, with_predictor=False)
    chosen = chosen_variant(scenario, variant)
    refuse_adaptation(chosen, "A data set")
    harq = chosen.controller
    orders = _rv_orders(harq, file)
    offset_db = harq.link.esn0_db(0.0) if scenario.sweep.axis == "esn0_db" else 0.0
    made = make_dataset(
        harq.link,
        [snr - offset_db for snr in scenario.sweep.snrs],
        per_class,
        orders[0],
        scenario.seed if seed is None else seed,
        other_orders=orders[1:],
        max_frames=max_frames,
        rtt_ms=harq.round_trip_time if isinstance(harq, SlotController) else harq.rtt_ms,
        **parallel,
    )
    made.save(out)
    columns = zip(made.class_counts, made.class_shares, made.acceptance_rates, strict=True)
    rows = [
        [str(label), f"{frames:,}", *map(evaluation.percent, shares)]
        for label, (frames, *shares) in enumerate(columns, start=1)
    ]
    print(format_columns(["class", "frames", "share as drawn", "accepted"], rows))
    print(f"\n{out}")


def train(
    data: Path | None = None,
    /,
    *,
    out: Path,
    predictor: Literal["feature", "snr", "cnn"] = "feature",
    seed: SeedOption = 0,
    epochs: int | None = None,
    parity_checks: _Switch = False,
    all_mcs: _Switch = False,
    codes: int | None = None,
    parallel: Parallel = ALL_CORES,
) -> None:
    """Train a predictor on a data set, or the model for all MCSs on simulations of its own.

    Parameters
    ----------
    data
        A file from `harqflow dataset`, or your own .npz with the arrays llr and rvs_needed.
    out
        Where to save the model.
    predictor
        Statistics of the LLRs, the SNR alone, or the paper's CNN.
    epochs
        For the CNN; by default 20.
    parity_checks
        Give the feature predictor statistics of the parity checks too.
    all_mcs
        Train the model that harqflow ships. It takes no data set.
    codes
        With --all-mcs, how many codes to simulate; by default 1000.
    """
    if all_mcs == (data is not None):
        raise ValueError("Give either a data set or --all-mcs")
    _require(epochs is None or predictor == "cnn", "--epochs", "--predictor cnn")
    _require(not parity_checks or predictor == "feature", "--parity-checks", "--predictor feature")
    _require(not all_mcs or predictor == "feature", "--predictor", "a data set")
    _require(not all_mcs or not parity_checks, "--parity-checks", "a data set")
    _require(all_mcs or codes is None, "--codes", "--all-mcs")
    check_outputs(data or Path(), out)
    if data is None:
        training = choose_codes(TRAINING_CODES if codes is None else whole(20)("--codes", codes))[0]
        all_mcs_model.train_all_mcs(training, seed, **parallel).save(out)
    else:
        frames = Dataset.load(data)
        fitted = _fit(frames, predictor, seed, epochs, parity_checks)
        fitted.save(out)
        if isinstance(fitted, SNRPredictor):
            print(f"{fitted}\n")
        print(f"On the validation split:\n{evaluation.evaluate(fitted, frames, 'validation')}\n")
    print(out)


def evaluate(
    model: str,
    data: Path | None = None,
    /,
    *,
    split: Literal["test", "validation", "train", "all"] = "test",
    all_mcs: _Switch = False,
    per_class: int = 300,
    seed: int = 0,
    as_json: JsonOption = False,
    parallel: Parallel = ALL_CORES,
) -> None:
    """Show a predictor's accuracy on a data set, beside the ceiling for the SNR alone.

    Parameters
    ----------
    model
        A file from `harqflow train`, or "pretrained" for the shipped model.
    data
        A data set.
    split
        The frames to use; "all" suits a data set that the model was not trained on.
    all_mcs
        Test a model for all MCSs on the codes left out of its training. It takes no data set.
    per_class
        With --all-mcs, the frames of each class to simulate for each code.
    seed
        With --all-mcs, the seed of those frames.
    """
    if all_mcs == (data is not None):
        raise ValueError("Give either a data set or --all-mcs")
    if data is None:
        loaded = None if model == PRETRAINED else WaterfallModel.load(model)
        results = all_mcs_model.evaluate_held_out(loaded, per_class, seed, **parallel)
        entries = [found.to_dict() | {"code": code.parameters()} for code, found in results]
        document: dict[str, Any] = {"format": 1, "type": "evaluations", "codes": entries}
        text = format_columns(*all_mcs_model.held_out_table(results))
    else:
        frames = Dataset.load(data)
        predictor = _pretrained(frames, data) if model == PRETRAINED else load_predictor(model)
        found = evaluation.evaluate(predictor, frames, split)
        document, text = found.to_dict(), str(found)
    print(json.dumps(document, indent=2) if as_json else text)


def _rv_orders(controller: Controller, file: Path) -> tuple[tuple[int, ...], ...]:
    """The orders to label frames for, if the scenario sends whole RVs a round trip apart."""
    policy = controller.policies[0] if isinstance(controller, SlotController) else controller.policy
    if not (orders := policy.rv_orders()):
        raise ValueError(
            f"{file}: a data set needs a policy with an rv_order, as stop-and-wait has"
        )
    is_resized = isinstance(policy, StopAndWait) and set(policy.sizes or [1]) != {1}
    if is_resized or policy.slots_per_transmission > 1:
        raise ValueError(
            f"{file}: a data set counts whole RVs, a round trip apart, so leave out the sizes and "
            "repetitions of [harq]"
        )
    return orders


def _require(holds: bool, option: str, companion: str) -> None:
    if not holds:
        raise ValueError(f"{option} goes only with {companion}")


def _fit(frames: Dataset, kind: str, seed: int, epochs: int | None, checks: bool) -> Predictor:
    if kind == "snr":
        return SNRPredictor.fit(frames, seed)
    if kind == "feature":
        return FeaturePredictor.fit(frames, seed, parity_checks=checks)
    with progress_bar() as report:
        length = {} if epochs is None else {"epochs": epochs}
        return CNNPredictor.fit(frames, seed, report=report, **length)


def _pretrained(frames: Dataset, path: Path) -> Predictor:
    if (code := frames.scope.ldpc_code) is None:
        raise ValueError(f"The pretrained model is for LDPC codes, but {path} names none")
    return FeaturePredictor.pretrained(code, frames.rv_order)
