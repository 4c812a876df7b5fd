"""How many more bits a failed frame needs, as a distribution for each state of its soft buffer.

log(size + offset) is taken as logistic, given that the frame has failed at size 0. With a large
offset that is near the normal distribution seen on AWGN, and with a small one it has the long tail
of fading. Its centre, slope and offset are piecewise linear in the logarithm of the state.
"""

from typing import NamedTuple, Self

import attrs
import numpy as np

from ....blocks.core.ports import Array

_MAX_KNOTS, _SAMPLES_PER_KNOT = 14, 150
# The prior, for the centre, the log slope and the log offset: their usual values, how far they
# stray from those, and how far from one knot to the next.
_USUAL = np.array([0.5, 1.5, 0.0])
_STRAY = np.array([10.0, 6.0, 4.0])
_STEP = np.array([0.5, 0.25, 0.15])
_ODD_OUTCOME = 1e-4  # the chance of an outcome that no such model explains


class Retransmissions(NamedTuple):
    """Failed frames in a `state` that were sent `size` bits, and whether they `failed` again."""

    state: Array
    size: Array
    failed: Array


@attrs.frozen(eq=False)
class FailureCurve:
    """`values` has the centre, log slope and log offset at `knots`, for sizes in `unit`."""

    knots: Array
    values: Array
    unit: float

    @classmethod
    def fit(cls, tries: Retransmissions, unit: float) -> Self:
        """The likeliest smooth model. `unit` is a typical size, such as the first length."""
        from scipy.optimize import minimize  # slow to import
        from threadpoolctl import threadpool_limits

        states = _log(tries.state) if len(tries.state) else np.zeros(1)
        count = int(np.clip(len(states) // _SAMPLES_PER_KNOT, 2, _MAX_KNOTS))
        knots = np.unique(np.quantile(states, np.linspace(0.002, 0.998, count)))
        posterior = _Posterior(_basis(knots, tries.state), tries.size / unit, tries.failed)
        with threadpool_limits(1):  # so that the result does not depend on the cores
            # The centre is known far better than the rest, which only a Newton method copes with.
            found = minimize(
                posterior.loss,
                np.repeat(_USUAL, len(knots)),
                method="trust-exact",
                jac=True,
                hess=posterior.curvature,
                options={"maxiter": 100, "gtol": 0.1, "max_trust_radius": 3.0},
            )
        return cls(knots, found.x.reshape(3, -1), unit)

    def failure(self, states: Array, sizes: Array) -> Array:
        """The chance of failing again, as (states, sizes)."""
        local = np.array([np.interp(_log(states), self.knots, row) for row in self.values])
        before, after = (_log_odds(local[:, :, None], n / self.unit) for n in (0.0, sizes))
        failure: Array = np.exp(np.logaddexp(0, before) - np.logaddexp(0, after))
        return failure


def _log(states: Array) -> Array:
    logs: Array = np.log(states + 1e-4)
    return logs


def _basis(knots: Array, states: Array) -> Array:
    return np.array([np.interp(_log(states), knots, row) for row in np.eye(len(knots))])


def _log_odds(local: Array, size: Array | float) -> Array:
    centre, log_slope, log_offset = local
    log_odds: Array = np.exp(log_slope) * (np.log(size + np.exp(log_offset)) - centre)
    return log_odds


@attrs.frozen(eq=False)
class _Posterior:
    """How well flat (centre, log slope, log offset) values fit some tries and the prior."""

    basis: Array
    size: Array
    failed: Array

    def loss(self, flat: Array) -> tuple[float, Array]:
        """The negative logarithm of the posterior, and its gradient."""
        failure, derivatives = self._failure(flat)
        chance = np.where(self.failed, failure, 1 - failure) + _ODD_OUTCOME
        pull = derivatives * np.where(self.failed, -1, 1) / chance @ self.basis.T
        stray = flat - np.repeat(_USUAL, len(self.basis))
        prior = self._precision() @ stray
        return float(stray @ prior / 2 - np.log(chance).sum()), prior + pull.ravel()

    def curvature(self, flat: Array) -> Array:
        """The Fisher information, which stands in for the Hessian and is never indefinite."""
        failure, derivatives = self._failure(flat)
        scaled = derivatives / np.sqrt(failure * (1 - failure) + _ODD_OUTCOME)
        rows = (scaled[:, None] * self.basis).reshape(len(flat), len(failure))
        curvature: Array = rows @ rows.T + self._precision()
        return curvature

    def _failure(self, flat: Array) -> tuple[Array, Array]:
        """Each try's chance of failing, and its derivatives by the three local values."""
        from scipy.special import expit

        local = flat.reshape(3, -1) @ self.basis
        slope, offset = np.exp(local[1:])
        log_failure, derivatives = np.zeros(len(self.size)), np.zeros_like(local)
        for sign, n in (1, 0.0), (-1, self.size):
            log_odds = _log_odds(local, n)
            log_failure += sign * np.logaddexp(0, log_odds)
            by_value = np.array([-slope, log_odds, slope * offset / (n + offset)])
            derivatives += sign * expit(log_odds) * by_value
        failure = np.exp(log_failure)
        return failure, failure * derivatives

    def _precision(self) -> Array:
        same = np.eye(len(self.basis))
        steps = np.diff(same, axis=0)
        return np.kron(np.diag(_STRAY**-2), same) + np.kron(np.diag(_STEP**-2), steps.T @ steps)
