"""The probability that a failed frame fails again after n more bits, given its information.

The number of bits that a frame lacks is never seen, only whether the size that it got was enough.
Survival analysis calls that current-status data. The model is a shifted log-logistic distribution,
conditioned on the failure that has already happened at n = 0:

    S(n) = 1 / (1 + exp(slope (log(n + offset) - centre))),    P(fails again) = S(n) / S(0).

With a large offset that is near the normal distribution seen on AWGN, and with a small one it has
the long tail of fading. The centre, log slope and log offset are linear splines in the logarithm
of the information. Their values at the knots are the maximum a posteriori estimate, under a
Gaussian prior that keeps neighbouring knots close (as in P-splines; Eilers and Marx, 1996).
"""

from typing import Self

import attrs
import numpy as np

from ....blocks.core.ports import Array

_MAX_KNOTS, _SAMPLES_PER_KNOT = 14, 150
# The prior of the centre, the log slope and the log offset: the mean and the standard deviation
# at each knot, and the standard deviation of the step from one knot to the next.
_PRIOR_MEAN = np.array([0.5, 1.5, 0.0])
_PRIOR_STD = np.array([10.0, 6.0, 4.0])
_PRIOR_STEP_STD = np.array([0.5, 0.25, 0.15])
_OUTLIER_PROBABILITY = 1e-4  # added to each likelihood, so that one outlier cannot decide the fit


@attrs.frozen(eq=False)
class FailureCurve:
    """`values`, (3, knots), are the centre, log slope and log offset, for sizes in `unit` bits.

    The `knots` are logarithms of the information.
    """

    knots: Array
    values: Array
    unit: float

    @classmethod
    def fit(cls, information: Array, size: Array, failed: Array, unit: float) -> Self:
        """Fit to failed frames' `information`, the `size` then sent, and which `failed` again.

        `unit` is a typical size, such as the first transmission's.
        """
        from scipy.optimize import minimize  # slow to import
        from threadpoolctl import threadpool_limits

        logs = _log(information) if len(information) else np.zeros(1)
        count = int(np.clip(len(logs) // _SAMPLES_PER_KNOT, 2, _MAX_KNOTS))
        knots = np.unique(np.quantile(logs, np.linspace(0.002, 0.998, count)))
        basis = _spline(information, knots, np.eye(len(knots)))
        posterior = _Posterior(basis, size / unit, failed)
        with threadpool_limits(1):  # so that the result does not depend on the cores
            # Fisher scoring in a trust region. The data fix the centre far better than the rest,
            # and only a Newton method copes with so ill-conditioned a problem.
            found = minimize(
                posterior.negative_log,
                np.repeat(_PRIOR_MEAN, len(knots)),
                method="trust-exact",
                jac=True,
                hess=posterior.fisher_matrix,
                options={"maxiter": 100, "gtol": 0.1, "max_trust_radius": 3.0},
            )
        return cls(knots, found.x.reshape(3, -1), unit)

    def failure(self, information: Array, sizes: Array) -> Array:
        """The probability of failing again, as (information, sizes)."""
        local = _spline(information, self.knots, self.values)
        before, after = (_log_odds(local[:, :, None], n / self.unit) for n in (0.0, sizes))
        failure: Array = np.exp(np.logaddexp(0, before) - np.logaddexp(0, after))
        return failure


def _log(information: Array) -> Array:
    logs: Array = np.log(information + 1e-4)
    return logs


def _spline(information: Array, knots: Array, values: Array) -> Array:
    """Each row of `values`, interpolated from the `knots` to each `information`."""
    return np.array([np.interp(_log(information), knots, row) for row in values])


def _log_odds(local: Array, size: Array | float) -> Array:
    """log((1 - S) / S) at `size`, for the `local` centre, log slope and log offset."""
    centre, log_slope, log_offset = local
    log_odds: Array = np.exp(log_slope) * (np.log(size + np.exp(log_offset)) - centre)
    return log_odds


@attrs.frozen(eq=False)
class _Posterior:
    """The posterior of a curve's flattened `values`. `basis`, (knots, frames), interpolates."""

    basis: Array
    size: Array
    failed: Array

    def negative_log(self, values: Array) -> tuple[float, Array]:
        """The negative logarithm of the posterior, up to a constant, and its gradient."""
        failure, derivatives = self._failure(values)
        likelihood = np.where(self.failed, failure, 1 - failure) + _OUTLIER_PROBABILITY
        data_gradient = derivatives * np.where(self.failed, -1, 1) / likelihood @ self.basis.T
        deviation = values - np.repeat(_PRIOR_MEAN, len(self.basis))
        prior_gradient = self._prior_precision() @ deviation
        negative_log = float(deviation @ prior_gradient / 2 - np.log(likelihood).sum())
        return negative_log, prior_gradient + data_gradient.ravel()

    def fisher_matrix(self, values: Array) -> Array:
        """The expected Hessian of `negative_log`. Unlike the Hessian, it is never indefinite."""
        failure, derivatives = self._failure(values)
        scaled = derivatives / np.sqrt(failure * (1 - failure) + _OUTLIER_PROBABILITY)
        rows = (scaled[:, None] * self.basis).reshape(len(values), len(failure))
        matrix: Array = rows @ rows.T + self._prior_precision()
        return matrix

    def _failure(self, values: Array) -> tuple[Array, Array]:
        """Each frame's S(n) / S(0), and its derivatives by the centre, log slope and log offset."""
        from scipy.special import expit

        local = values.reshape(3, -1) @ self.basis
        slope, offset = np.exp(local[1:])
        log_failure, derivatives = np.zeros(len(self.size)), np.zeros_like(local)
        for sign, n in (1, 0.0), (-1, self.size):
            log_odds = _log_odds(local, n)
            log_failure += sign * np.logaddexp(0, log_odds)
            odds_derivatives = np.array([-slope, log_odds, slope * offset / (n + offset)])
            derivatives += sign * expit(log_odds) * odds_derivatives
        failure = np.exp(log_failure)
        return failure, failure * derivatives

    def _prior_precision(self) -> Array:
        """The inverse of the prior's covariance."""
        identity = np.eye(len(self.basis))
        steps = np.diff(identity, axis=0)
        of_values = np.kron(np.diag(_PRIOR_STD**-2), identity)
        return of_values + np.kron(np.diag(_PRIOR_STEP_STD**-2), steps.T @ steps)
