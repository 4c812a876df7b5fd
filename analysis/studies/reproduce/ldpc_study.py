"""The LDPC study of Coşkun et al.: predicting from the first round how many RVs a frame needs.

That number is the frame's *class*. The study trains the predictors, tests them on fresh frames and
under impairments, and then runs each in HARQ with early feedback, which is the *closed loop*.
"""

import importlib.util
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks import AWGN, Block, LDPCCode, RayleighFading, SNRError
from ....blocks.core.parameters import whole
from ....chains import EarlyFeedback, standard_link
from ....predictors import CNNPredictor, Dataset, FeaturePredictor, SNRPredictor
from ....predictors.predictor import Predictor
from ...engine.progress import progress_bar
from ..learning.closed_loop import STUDY_CODE, STUDY_EBN0_DB, Comparison, compare_policies
from ..learning.evaluation import Evaluation, evaluate
from ..learning.generation import make_dataset
from ..learning.rv_orders import OrderStudy, study_orders

SNR, CNN, FEATURES, CHECKS, PRETRAINED = "SNR", "CNN", "features", "features + checks", "pretrained"
RETRAINED, MEAN_SNR = "features, retrained", "SNR, blind to the fading"
HIGH_RATE_CODE = LDPCCode.from_mcs(mcs=27, prbs=5, res_per_prb=144)


class Effort(NamedTuple):
    """The size of the study.

    `training`, `testing`, `stress` and `orders` are frames per class in a data set, and `loop` and
    `order_loop` frames per SNR in a closed loop. The `stress` sets have an SNR estimate with each
    of `errors_db`, or fading with each of `correlations`. `epochs` are the CNN's.
    """

    training: int
    testing: int
    epochs: int
    stress: int
    errors_db: tuple[float, ...]
    correlations: tuple[float, ...]
    loop: int
    orders: int
    order_loop: int


FULL = Effort(1000, 2000, 20, 400, (0, 0.5, 1, 2, 3), (1, 0.99, 0.9, 0.5, 0), 1000, 600, 200)
QUICK = Effort(200, 200, 8, 50, (0, 1, 3), (1, 0.9, 0), 50, 60, 12)

Scores = Mapping[str, Evaluation]


@attrs.frozen(eq=False)
class LDPCStudy:
    """Everything that the report shows. Impaired results are keyed by the impairment's size."""

    effort: Effort
    dataset: Dataset
    predictors: Mapping[str, Predictor]
    on_test_split: Scores
    on_fresh_frames: Scores
    with_snr_error: Mapping[float, Scores]
    with_mobility: Mapping[float, Scores]
    loop: Comparison
    orders: tuple[OrderStudy, ...]


def run_study(effort: Effort, seed: int = 0, **parallel: Any) -> LDPCStudy:
    """Run it all. `parallel` is `workers` or `client`, as for `make_dataset`."""
    seed = whole(0)("seed", seed)
    seeds = iter(np.random.SeedSequence(seed).generate_state(64).tolist())

    def frames(per_class: int, channel: Block | None = None) -> Dataset:
        link = standard_link(STUDY_CODE, channel=channel)
        return make_dataset(link, STUDY_EBN0_DB, per_class, seed=next(seeds), **parallel)

    dataset = frames(effort.training)
    predictors = _train(dataset, effort.epochs, seed)
    on_fresh_frames = _scores(predictors, frames(effort.testing), "all")
    main = {name: predictor for name, predictor in predictors.items() if name != CHECKS}

    def stressed(channel: Block) -> dict[str, Evaluation]:
        """The scores on an impaired `channel`, beside that of a predictor trained on it."""
        retrained = FeaturePredictor.fit(frames(effort.stress, channel), seed)
        tests = frames(effort.stress, channel)
        scores = _scores(main | {RETRAINED: retrained}, tests, "all")
        if "gain" in channel.writes:
            scores[MEAN_SNR] = evaluate(predictors[SNR], _with_mean_snr(tests), "all")
        return scores

    contenders = {name: (predictor, EarlyFeedback()) for name, predictor in main.items()}
    return LDPCStudy(
        effort,
        dataset,
        predictors,
        _scores(predictors, dataset, "test"),
        on_fresh_frames,
        {error: stressed(AWGN() >> SNRError(std_db=error)) for error in effort.errors_db},
        {rho: stressed(RayleighFading(correlation=rho) >> AWGN()) for rho in effort.correlations},
        compare_policies(effort.loop, contenders, seed=seed, **parallel),
        tuple(
            study_orders(code, effort.orders, effort.order_loop, next(seeds), **parallel)
            for code in (STUDY_CODE, HIGH_RATE_CODE)
        ),
    )


def _train(dataset: Dataset, epochs: int, seed: int) -> dict[str, Predictor]:
    predictors: dict[str, Predictor] = {SNR: SNRPredictor.fit(dataset, seed)}
    if all(map(importlib.util.find_spec, ("torch", "safetensors"))):
        with progress_bar(None) as report:
            predictors[CNN] = CNNPredictor.fit(dataset, seed, epochs=epochs, report=report)
    else:
        warnings.warn(
            'the CNN is left out: for it, run pip install ".[cnn]" in a clone of harqflow',
            stacklevel=1,
        )
    return predictors | {
        FEATURES: FeaturePredictor.fit(dataset, seed),
        CHECKS: FeaturePredictor.fit(dataset, seed, parity_checks=True),
        PRETRAINED: FeaturePredictor.pretrained(STUDY_CODE),
    }


def _scores(
    predictors: Mapping[str, Predictor], dataset: Dataset, split: str
) -> dict[str, Evaluation]:
    return {name: evaluate(predictor, dataset, split) for name, predictor in predictors.items()}


def _with_mean_snr(dataset: Dataset) -> Dataset:
    """The same frames for a receiver whose SNR estimate has not followed the fading."""
    esn0_db = standard_link(STUDY_CODE).esn0_db(dataset.ebn0_db)
    return attrs.evolve(dataset, noise_var=10 ** (-esn0_db / 10))
