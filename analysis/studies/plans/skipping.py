"""A stage's `skip_below`: the information per payload bit below which it does not decode.

There are two reasons to skip a decode. Below the *decoding threshold* it would fail anyway. Below
the *risk threshold* it could succeed, but a short CRC would pass too many of the failures.
"""

import numpy as np

from ....blocks.core.ports import Array
from .bands import SnrBands, loss_budgets
from .sampling import StageSamples
from .stage_model import StageModel

_MARGIN = 0.03
_NEGLIGIBLE_UNDETECTED = 0.25  # as a share of the target BLER
_SKIPPED_SUCCESSES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)  # the shares below each candidate threshold
_LEAST_GAIN = 0.002  # of the throughput, since a risk threshold means sampling the stage again


def decoding_threshold(decoded_information: Array) -> float:
    """A little below the least information at which a frame decoded; further if few did.

    `decoded_information` is NaN for the other frames. If all are, the threshold is 0.
    """
    decoded = decoded_information[~np.isnan(decoded_information)]
    return float(decoded.min() * (1 - _MARGIN) * (1 - 1 / len(decoded))) if len(decoded) else 0.0


def current_decoding_threshold(samples: StageSamples) -> float:
    """That of the stage being designed. If no frame decoded there, it is the most that any had."""
    decoded = samples.decoded_information[:, 0]
    if np.isnan(decoded).all():
        return float(np.nanmax(samples.information, initial=0))
    return decoding_threshold(decoded)


def risk_threshold(
    model: StageModel, bands: SnrBands, target: float, later: int, messages: int
) -> float:
    """The first stage's risk threshold with the most throughput, or 0 if none gains enough.

    A failed decode that passes the CRC loses its frame. Skipping decodes avoids some such losses,
    which leaves more of the `target` BLER for shorter retransmissions. But a frame that would have
    decoded then costs a needless one. So each candidate is judged by solving the stage again, with
    `messages` messages and `later` transmissions after the next.
    """
    samples, earlier = model.samples, bands.earlier_losses(model.samples)
    decoded_at = samples.decoded_information[:, 0]
    failed_decode = samples.information >= current_decoding_threshold(samples)
    risk = samples.weight[samples.undetected].sum() / max(samples.weight[failed_decode].sum(), 1)
    most_saved = risk * bands.shares(samples, failed_decode).max()
    if most_saved < _NEGLIGIBLE_UNDETECTED * target or np.isnan(decoded_at).all():
        return 0.0
    problem = bands.problem(model, later)

    def mean_log_bits(threshold: float) -> float:
        saved = risk * bands.shares(samples, failed_decode & (samples.information < threshold))
        bits = problem.solve(loss_budgets(target, (earlier - saved).clip(0)), messages).bits
        per_failure = (bits - problem.bits) / np.maximum(problem.shares.sum(axis=1), 1e-9)
        needless = per_failure * bands.shares(samples, decoded_at < threshold)
        return float(np.log(bits + needless).mean())

    costs = {float(at): mean_log_bits(at) for at in np.nanquantile(decoded_at, _SKIPPED_SUCCESSES)}
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < mean_log_bits(0) - _LEAST_GAIN else 0.0
