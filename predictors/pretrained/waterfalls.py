"""The all-MCS model once it is set up for one code: a waterfall after each RV."""

import attrs
import numpy as np

from ...blocks.core.parameters import parameter
from ...blocks.core.ports import Array
from ..llr_statistics import llr_statistics
from ..predictor import finite_array
from ..scope import Scope

NEVER_DB = 1000.0
"""The threshold of RVs that no SNR makes decodable."""
SWEEP_MARGINS_DB = (4.0, 8.0)
"""How far the SNRs that the class shares assume reach below and above the waterfalls."""


@attrs.frozen(eq=False)
class Waterfalls:
    """Decoding succeeds with log-odds `slopes` * (Es/N0 - `thresholds_db`); both (orders, RVs).

    A frame's Es/N0 is estimated from the mean mutual information of its first round's LLRs, by
    interpolating the table from `information` to `esn0_db`.
    """

    information: Array = parameter(finite_array)
    esn0_db: Array = parameter(finite_array)
    thresholds_db: Array = parameter(finite_array)
    slopes: Array = parameter(finite_array)

    def check(self, scope: Scope) -> None:
        """Raise an error unless the model fits `scope`."""
        shape = (len(scope.rv_orders), scope.classes - 1)
        if not self.thresholds_db.shape == self.slopes.shape == shape:
            raise ValueError(f"the model needs thresholds and slopes of shape {shape}")
        if self.information.ndim != 1 or self.information.shape != self.esn0_db.shape:
            raise ValueError("the model needs an Es/N0 for each value of the information")

    def scores(self, llrs: Array, class_shares: Array) -> Array:
        """As Predictor.scores."""
        esn0_db = np.interp(llr_statistics(llrs)[:, 0], self.information, self.esn0_db)
        balanced = self.probabilities(esn0_db) / np.maximum(class_shares, 1e-300)
        scores: Array = np.log(np.maximum(balanced, 1e-300))
        return scores

    def probabilities(self, esn0_db: Array) -> Array:
        """Each class's probability at each Es/N0: (SNRs, orders, classes)."""
        log_odds = (esn0_db[:, None, None] - self.thresholds_db) * self.slopes
        decoded = np.maximum.accumulate(0.5 + 0.5 * np.tanh(log_odds / 2), axis=2)
        probabilities = np.ones((*decoded.shape[:2], decoded.shape[2] + 1))
        probabilities[..., :-1] = decoded
        probabilities[..., 1:] -= decoded
        return probabilities

    def class_shares(self) -> Array:
        """The classes' shares if the Es/N0 is uniform over the waterfalls and the margins."""
        finite = self.thresholds_db[0][self.thresholds_db[0] < NEVER_DB]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        sweep = np.linspace(low - SWEEP_MARGINS_DB[0], high + SWEEP_MARGINS_DB[1], 2000)
        shares: Array = self.probabilities(sweep).mean(axis=0)
        return shares
