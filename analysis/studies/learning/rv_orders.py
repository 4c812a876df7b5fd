"""Whether another RV order needs fewer RVs, and what choosing one per frame gains."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks import LDPCCode
from ....blocks.core.ports import Array
from ....chains import EarlyFeedback, standard_link
from ....predictors import Dataset, FeaturePredictor
from .all_mcs import study_grid
from .closed_loop import RV_ORDER, Comparison, compare_policies
from .generation import make_dataset

OTHER_ORDERS = ((0, 3, 1, 2), (0, 1, 2, 3))
"""Every set of RVs that includes RV 0 is a prefix of one of these, or of RV_ORDER."""
FIXED, CHOSEN = "fixed order", "chosen order"
_STEP_DB = 0.25
_Z_95 = 1.96


class Saving(NamedTuple):
    """RVs saved per frame against RV_ORDER, and the half-width of the 95 % interval."""

    rvs: float
    margin: float

    def __str__(self) -> str:
        return f"{self.rvs:+.3f} ± {self.margin:.3f}"


@attrs.frozen(eq=False)
class OrderStudy:
    """For each of OTHER_ORDERS, its saving `overall` and at each of `ebn0_db`.

    An undecodable frame counts as five RVs. A frame's later rounds have other noise in each
    order, so only such means, and not single frames, show that an order is better. `loop` compares
    early feedback in the FIXED order with that in an order CHOSEN for each frame.
    """

    code: LDPCCode
    ebn0_db: Array
    overall: list[Saving]
    per_snr: list[list[Saving]]
    loop: Comparison


def study_orders(
    code: LDPCCode, per_class: int, frames: int, seed: int, **parallel: Any
) -> OrderStudy:
    """Label frames for all orders, train on them, and run `frames` fresh ones at each SNR.

    `per_class` is as for `make_dataset`. The SNRs cover the waterfalls in quarters of a dB,
    since orders differ by less than one.
    """
    coarse = study_grid(code)
    grid = np.arange(coarse[3], coarse[-8] + _STEP_DB / 2, _STEP_DB)
    link = standard_link(code)
    data = make_dataset(link, grid, per_class, seed=seed, other_orders=OTHER_ORDERS, **parallel)
    predictor = FeaturePredictor.fit(data, seed)
    contenders = {
        FIXED: (predictor, EarlyFeedback(RV_ORDER)),
        CHOSEN: (predictor, EarlyFeedback(RV_ORDER, other_orders=OTHER_ORDERS)),
    }
    loop = compare_policies(frames, contenders, code=code, ebn0_db=grid, seed=seed, **parallel)
    others, seen = range(1, len(OTHER_ORDERS) + 1), np.unique(np.asarray(data.ebn0_db))
    overall = [_saving(data, order, np.ones(len(data), bool)) for order in others]
    per_snr = [[_saving(data, order, data.ebn0_db == snr) for snr in seen] for order in others]
    return OrderStudy(code, seen, overall, per_snr, loop)


def _saving(data: Dataset, order: int, chosen: Array) -> Saving:
    """The mean over the `chosen` frames, weighted to undo the data set's balancing of classes."""
    weights = data.weights(data.rows("all"))[chosen]
    weights /= weights.sum()
    saved = (data.labels[:, 0] - data.labels[:, order])[chosen]
    mean = float(weights @ saved)
    return Saving(mean, _Z_95 * float(np.sqrt(weights**2 @ (saved - mean) ** 2)))
