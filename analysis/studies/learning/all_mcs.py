"""Training the model for all MCSs and sizes, and testing it on codes that it has not seen."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....blocks import LDPCCode
from ....blocks.core.parameters import whole
from ....blocks.core.ports import Array
from ....chains import standard_link
from ....predictors import FeaturePredictor
from ....predictors.network import Network
from ....predictors.pretrained.information import BufferModel
from ....predictors.pretrained.model import WaterfallModel
from ....predictors.pretrained.waterfalls import SWEEP_MARGINS_DB
from ...engine.measurement import Measurement
from ...engine.workers.pool import Workers
from .closed_loop import RV_ORDER
from .code_survey import Waterfall, WaterfallJob, choose_codes
from .evaluation import Evaluation, evaluate, percent
from .generation import make_dataset

FOLDS = 5
_HIDDEN_UNITS = 24
_PENALTY = 2.0


def train_all_mcs(codes: Sequence[LDPCCode], seed: int = 0, **parallel: Any) -> WaterfallModel:
    """Simulate the waterfalls of `codes`, and fit the model to them.

    `parallel` is `workers` or `client`, as for `simulate`.
    """
    seed = whole(0)("seed", seed)
    jobs = [WaterfallJob(code, seed, index) for index, code in enumerate(codes)]

    def report(measured: list[list[Waterfall]]) -> None:
        pool.report(len(measured) / len(codes), f"{len(measured)} of {len(codes)} codes")

    per_code: list[list[Waterfall]] = []
    survey = Measurement(jobs, per_code, add=lambda so_far, new: [*so_far, new], report=report)
    with Workers(**parallel, progress=None) as pool:
        per_code = survey.run(pool)
    return fit_waterfalls(per_code, seed)


def fit_waterfalls(per_code: Sequence[Sequence[Waterfall]], seed: int) -> WaterfallModel:
    """Fit the middle and the slope of a logistic curve of decoding against the offset.

    The middle comes from an ensemble of networks, one for each fold of a cross-validation over the
    codes. The slope is fitted around their out-of-fold predictions, so it allows for their errors.
    """
    from sklearn.neural_network import MLPRegressor  # slow to import

    waterfalls = [waterfall for group in per_code for waterfall in group]
    folds = np.repeat(np.arange(len(per_code)) % FOLDS, [len(group) for group in per_code])
    inputs, middles = (np.array([getattr(w, n) for w in waterfalls]) for n in ("inputs", "middle"))
    networks, unseen_shifts = [], np.zeros(len(waterfalls))
    for fold in range(FOLDS):
        model = MLPRegressor(hidden_layer_sizes=(_HIDDEN_UNITS,), activation="tanh", solver="lbfgs")
        model.set_params(alpha=_PENALTY, max_iter=1000, random_state=(seed + fold) % 2**32)
        networks.append(Network.fit(model, inputs[folds != fold], middles[folds != fold]))
        unseen_shifts[folds == fold] = networks[-1](inputs[folds == fold])[:, 0]
    return WaterfallModel(tuple(networks), _fit_steepness(waterfalls, inputs, unseen_shifts))


def _fit_steepness(waterfalls: Sequence[Waterfall], inputs: Array, shifts: Array) -> Network:
    """The slope's logarithm, linear in the inputs, by maximum likelihood with an L2 penalty."""
    from scipy.optimize import minimize
    from scipy.special import expit

    waterfall_of = np.repeat(np.arange(len(waterfalls)), [len(w.offsets) for w in waterfalls])
    signs = np.where(np.concatenate([w.delivered for w in waterfalls]), 1, -1)
    margins = signs * (np.concatenate([w.offsets for w in waterfalls]) - shifts[waterfall_of])
    mean, spread = inputs.mean(axis=0), np.maximum(inputs.std(axis=0), 1e-3)
    design = np.column_stack([(inputs - mean) / spread, np.ones(len(inputs))])

    def loss(weights: Array) -> tuple[float, Array]:
        log_odds = margins * np.exp(design @ weights)[waterfall_of]
        gradient = np.bincount(waterfall_of, -expit(-log_odds) * log_odds) @ design
        return np.logaddexp(0, -log_odds).sum() + weights @ weights, gradient + 2 * weights

    weights = minimize(loss, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B").x
    slopes = (weights[:-1] / spread)[:, None]
    return Network(inputs.min(0), inputs.max(0), (slopes,), (weights[-1] - mean @ slopes,))


def study_grid(code: LDPCCode) -> range:
    """Whole decibels of Eb/N0 around the code's computed waterfalls: -9 to 9 for the study's."""
    offset_db = standard_link(code).esn0_db(0.0)
    thresholds = (BufferModel.of(code, RV_ORDER[:count]).threshold_db for count in (1, 2, 3, 4))
    finite = [threshold - offset_db for threshold in thresholds if math.isfinite(threshold)]
    below, above = SWEEP_MARGINS_DB
    return range(round(min(finite) - below), round(max(finite) + above) + 1)


def evaluate_on_code(
    code: LDPCCode, model: WaterfallModel | None, per_class: int, seed: int, **parallel: Any
) -> Evaluation:
    """`model`, or the shipped one, against fresh HARQ runs on the code's `study_grid`."""
    grid, most = list(study_grid(code)), 40 * per_class
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "make_dataset stopped short")  # the weights allow for it
        dataset = make_dataset(
            standard_link(code), grid, per_class, RV_ORDER, seed, max_frames=most, **parallel
        )
    return evaluate(FeaturePredictor.pretrained(code, RV_ORDER, model=model), dataset, "all")


def evaluate_held_out(
    model: WaterfallModel | None, per_class: int, seed: int, **parallel: Any
) -> list[tuple[LDPCCode, Evaluation]]:
    """`evaluate_on_code` for each code whose MCS and size are left out of training."""
    codes = choose_codes(training=0)[1]
    return [(code, evaluate_on_code(code, model, per_class, seed, **parallel)) for code in codes]


def held_out_table(results: Sequence[tuple[LDPCCode, Evaluation]]) -> tuple[list[str], list[Any]]:
    """A row for each code, then the mean and the worst shortfall from the ceiling."""
    header = ["bits/symbol", "rate x 1024", "k"]
    header += ["balanced", "ceiling", "short by", "as drawn", "ceiling", "short by"]
    scores = np.array(
        [[(a.value, a.ceiling or np.nan) for a in (e.balanced, e.as_drawn)] for _, e in results]
    )

    def cells(pairs: Array) -> list[str]:
        triples = ([percent(v), percent(c), f"{100 * (c - v):.1f}"] for v, c in pairs)
        return [cell for triple in triples for cell in triple]

    rows = [
        [str(code.bits_per_symbol), f"{1024 * code.rate:g}", str(code.k), *cells(pairs)]
        for (code, _), pairs in zip(results, scores, strict=True)
    ]
    worst = scores[(scores[..., 1] - scores[..., 0]).argmax(axis=0), [0, 1]]
    return header, [
        *rows,
        ["", "", "mean", *cells(scores.mean(0))],
        ["", "", "worst", *cells(worst)],
    ]
