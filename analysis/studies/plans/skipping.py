"""The states of a soft buffer in which a plan does not decode."""

import numpy as np

from ....blocks.core.ports import Array
from .bands import SnrBands, loss_budgets
from .sampling import StageSamples
from .stage_model import StageModel

_MARGIN = 0.03
_TELLING_FLOOR = 0.25  # of the target
_DELIVERIES_FORGONE = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_WORTH_A_SURVEY = 0.002  # of the throughput


def decoding_threshold(decoded_states: Array) -> float:
    """A little below the weakest state that was seen to decode; further below if few were."""
    states = decoded_states[~np.isnan(decoded_states)]
    return float(states.min() * (1 - _MARGIN) * (1 - 1 / len(states))) if len(states) else 0.0


def current_decoding_threshold(samples: StageSamples) -> float:
    """For the last stage before the try. If no frame decoded, all states seen are hopeless."""
    decoded = samples.decoded_information[:, 0]
    if np.isnan(decoded).all():
        return float(np.nanmax(samples.information, initial=0))
    return decoding_threshold(decoded)


def risk_threshold(
    survey: StageModel, bands: SnrBands, target: float, later: int, messages: int
) -> float:
    """The state below which a first decode is not worth its risk, or 0 if there is none.

    A short CRC passes some failed decodes, and those frames are lost. A decode that is left out
    may cost a needless transmission, but leaves more of `target` for shorter later ones.
    """
    samples, floors = survey.samples, bands.earlier_losses(survey.samples)
    delivered_at = samples.decoded_information[:, 0]
    has_failed = samples.information >= current_decoding_threshold(samples)
    risk = samples.undetected.sum() / max(has_failed.sum(), 1)
    most_saved = risk * bands.shares(samples, has_failed).max()
    if most_saved < _TELLING_FLOOR * target or np.isnan(delivered_at).all():
        return 0.0
    problem = bands.problem(survey, later)

    def cost(level: float) -> float:
        saved = risk * bands.shares(samples, has_failed & (samples.information < level))
        bits = problem.solve(loss_budgets(target, (floors - saved).clip(0)), messages).bits
        per_failure = (bits - problem.bits) / np.maximum(problem.shares.sum(axis=1), 1e-9)
        needless = per_failure * bands.shares(samples, delivered_at < level)
        return float(np.log(bits + needless).mean())

    costs = {float(at): cost(at) for at in np.nanquantile(delivered_at, _DELIVERIES_FORGONE)}
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < cost(0) - _WORTH_A_SURVEY else 0.0
