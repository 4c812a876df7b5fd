"""What a retransmission does for a failed block, as one regression over all MCSs.

A block's *level* x is the mutual information in its soft buffer, per bit of its payload and CRC.
A retransmission of n bits raises the information by q · n, and the block may then decode:

    log q = m(f) + s(f) · e,     P(decodes at the new level y) = 1 / (1 + exp(-a(f) - b · log y))

The features f are the MCS, the RV, the size, the level, the information per distinct bit so far,
and the share of the new bits that are repeats. e has the distribution of the fit's residuals. m,
log s and a are linear in f. Each MCS and RV also has terms of its own, which a Gaussian prior
shrinks to zero, so that a rare MCS follows its neighbours.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from .....blocks.core.ports import Array
from .....chains import Link
from .options import Options
from .sampling import BlockSamples

EDGES = np.concatenate(
    [
        np.arange(2, 11) / 20,
        np.arange(21, 32) / 40,
        np.arange(40, 70) / 50,
        [1.4, 1.5, 1.6, 1.8, 2.2, 3],
    ]
)
"""Between the bins of the level. They are narrowest where codes begin to decode."""
LEVELS = np.concatenate([[0.06], (EDGES[1:] + EDGES[:-1]) / 2, [3.5]])
"""The middle of each bin."""
_RESIDUALS = np.linspace(-12, 6, 721)
_SIZE_KNOTS = np.log([0.1, 0.35, 1.0])
_NEWTON_STEPS = 30
_LEAST_GAIN = 0.005  # q can come out below 0, where repeats contradict what was received
# The priors: what holds without samples, and the standard deviations of the shared terms and of an
# MCS's own, the first pair as multiples of the noise in log q.
_USUAL_GAIN, _USUAL_SPREAD, _USUAL_LEVEL, _USUAL_SLOPE = 0.4, 0.25, 1.2, 20.0
_GAIN_PRIOR, _SPREAD_PRIOR, _ODDS_PRIOR = (5.0, 0.2), (0.5, 0.05), (10.0, 0.7)


class LinkFacts(NamedTuple):
    """For each link: the bits of its payload, and with the CRC; those sent first; their QAM."""

    k: Array
    checked_bits: Array
    first_bits: Array
    bits_per_symbol: Array

    @classmethod
    def of(cls, links: Sequence[Link]) -> Self:
        """Those of `links`."""
        checked = [link.code.checked_length if link.code else link.k for link in links]
        first = [link.sizes().coded_bits for link in links]
        orders = [link.conditions.bits_per_symbol for link in links]
        return cls(*map(np.array, ([link.k for link in links], checked, first, orders)))


class Buffers(NamedTuple):
    """What some blocks have been sent: the `coverage` of each piece, and the `distinct` bits."""

    coverage: Array
    distinct: Array

    @classmethod
    def empty(cls, options: Options, shape: tuple[int, ...]) -> Self:
        """Those of blocks in `shape` that have been sent nothing."""
        return cls(np.zeros((*shape, options.coverage.shape[2]), np.float32), np.zeros(shape))

    def after(self, options: Options, mcs: Array, option: Array) -> Self:
        """These buffers once each has had its `option`."""
        added = options.coverage[mcs, option]
        repeats = (options.piece_bits[mcs, option] * self.coverage).sum(axis=-1)
        distinct = self.distinct + options.bits[mcs, option] - repeats
        return type(self)(self.coverage + added - self.coverage * added, distinct)


class Retransmissions(NamedTuple):
    """Flat arrays that describe retransmissions, after `sent` transmissions, for the features."""

    mcs: Array
    sent: Array
    level: Array
    distinct: Array
    bits: Array
    rv_index: Array
    repeats: Array

    def features(self, facts: LinkFacts) -> Any:
        """A sparse matrix with a row for each. The shared terms come first."""
        from scipy import sparse  # slow to import

        mcs, links, rows = self.mcs, len(facts.k), np.arange(len(self.mcs))
        size = np.log(self.bits / facts.first_bits[mcs])
        # Each MCS has a constant of its own, and for each RV a linear spline in the size.
        place = np.interp(size, _SIZE_KNOTS, np.arange(len(_SIZE_KNOTS)))
        knot = np.minimum(place.astype(int), len(_SIZE_KNOTS) - 2)
        first = links + (mcs * 4 + self.rv_index % 4) * len(_SIZE_KNOTS) + knot
        weights = np.concatenate([np.ones(len(mcs)), knot + 1 - place, place - knot])
        entries = np.tile(rows, 3), np.concatenate([mcs, first, first + 1])
        own = sparse.csr_matrix((weights, entries), (len(mcs), links * (1 + 4 * len(_SIZE_KNOTS))))
        return self._shared_terms(facts, size), own

    def _shared_terms(self, facts: LinkFacts, size: Array) -> Array:
        checked, order = facts.checked_bits[self.mcs], facts.bits_per_symbol[self.mcs]
        rate, repeated = checked / facts.first_bits[self.mcs] - 0.5, self.repeats / self.bits
        quality = np.clip(self.level * checked / self.distinct, 0.02, 1)
        log_quality, size, later = np.log(2 * quality), size + 1, self.sent > 1
        level = np.log(np.maximum(self.level, 0.05))
        by_modulation = [np.ones(len(size)), log_quality, repeated, size, rate, rate * repeated]
        terms = [
            *by_modulation,
            *(size**2, repeated**2, rate**2, quality, repeated * quality, size * log_quality),
            *(level, np.maximum(level, 0), np.maximum(level + 0.2, 0) * size, self.sent > 2),
            *(later * term for term in (1, level, log_quality, repeated, size)),
            *(
                (order == m) * t
                for m in np.unique(facts.bits_per_symbol)[1:]
                for t in by_modulation
            ),
        ]
        return np.array(terms, np.float32).T


@attrs.frozen(eq=False)
class RetransmissionModel:
    """The coefficients of m, log s and the odds, and the distribution function of e."""

    facts: LinkFacts
    mean: Array
    log_spread: Array
    odds: Array
    residual_cdf: Array

    @classmethod
    def fit(cls, facts: LinkFacts, rounds: Sequence[Options], samples: BlockSamples) -> Self:
        """Fit to `samples`, which had the options of `rounds`, from the first transmission on."""
        from scipy import sparse  # slow to import
        from scipy.special import ndtri

        sent, after, decoded = _retransmissions(facts, rounds, samples)
        shared, own = sent.features(facts)
        matrix, counts = sparse.hstack([shared, own], "csr", float), (shared.shape[1], own.shape[1])
        gains = (after - sent.level) * facts.checked_bits[sent.mcs] / sent.bits
        logs = np.log(np.maximum(gains, _LEAST_GAIN) / _USUAL_GAIN)
        mean, weights = np.zeros(sum(counts)), np.ones(len(logs))
        for _ in range(2):  # the second time, each sample is weighted by its precision
            mean = _regression(matrix, logs, weights, np.repeat(_GAIN_PRIOR, counts))
            sizes = np.log(np.abs(logs - matrix @ mean) / _USUAL_SPREAD + 0.02)
            log_spread = _regression(matrix, sizes, 1.0, np.repeat(_SPREAD_PRIOR, counts))
            weights = np.exp(-2 * (matrix @ log_spread))
            weights = np.minimum(weights / (weights.mean() if len(weights) else 1), 10)
        residuals = (logs - matrix @ mean) / (_USUAL_SPREAD * np.exp(matrix @ log_spread))
        residuals = np.sort(np.append(residuals, ndtri(np.linspace(0.02, 0.98, 25))))
        cdf = np.searchsorted(residuals, _RESIDUALS) / len(residuals)
        slopes = (
            _slope_terms(facts, sent.mcs) * np.log(np.maximum(after, 0.05) / _USUAL_LEVEL)[:, None]
        )
        prior = np.append(np.repeat(_ODDS_PRIOR, counts), [100.0, 30.0])
        odds = _logistic(
            sparse.hstack([matrix, slopes], "csr"), decoded, _USUAL_SLOPE * slopes[:, 0], prior
        )
        return cls(facts, mean, log_spread, odds, np.append(cdf[:-1], 1).astype(np.float32))

    def failures(self, options: Options, sent: int, buffers: Buffers) -> Array:
        """The probability of failing again and being in each bin: (links, bins, options, bins).

        `buffers`, (links, bins), are those of the blocks in each bin after `sent` transmissions.
        """
        facts, repeats = self.facts, buffers.coverage @ options.piece_bits.swapaxes(1, 2)
        columns = np.broadcast_arrays(
            *(np.arange(len(facts.k))[:, None, None], sent, LEVELS[:, None]),
            *(
                buffers.distinct[..., None],
                options.bits[:, None],
                options.rv_index[:, None],
                repeats,
            ),
        )
        shared, own = Retransmissions(*(each.ravel() for each in columns)).features(facts)
        mean, log_spread, odds = (
            (shared @ each[: shared.shape[1]] + own @ each[shared.shape[1] :]).reshape(
                repeats.shape
            )
            for each in (self.mean, self.log_spread, self.odds[:-2])
        )
        slopes = _slope_terms(facts, np.arange(len(facts.k))) @ self.odds[-2:] + _USUAL_SLOPE
        found = np.empty((*repeats.shape, len(LEVELS)), np.float32)
        for mcs, slope in enumerate(np.maximum(slopes, 1)):
            per_bit = facts.checked_bits[mcs] / options.bits[mcs]
            reached = self._reached(per_bit, mean[mcs], _USUAL_SPREAD * np.exp(log_spread[mcs]))
            by_level = np.exp(
                np.clip(slope * np.log(LEVELS / _USUAL_LEVEL), -40, 40), dtype=np.float32
            )
            by_option = np.exp(np.clip(odds[mcs, ..., None], -40, 40), dtype=np.float32)
            found[mcs] = reached / (1 + by_option * by_level)
        found[found < 1e-12] = 0  # subnormal numbers would make the solver slow
        return found

    def _reached(self, per_bit: Array, mean: Array, spread: Array) -> Array:
        """The probability of each new bin, as (bins, options, bins), for one link."""
        steps = np.log(np.maximum(EDGES - LEVELS[:, None], 1e-30), dtype=np.float32)
        needed = steps[:, None] + np.log(per_bit / _USUAL_GAIN, dtype=np.float32)[:, None]
        scale = (1 / (_RESIDUALS[1] - _RESIDUALS[0]) / spread).astype(np.float32)[..., None]
        zero = float(np.abs(_RESIDUALS).argmin()) + 1
        places = (needed - mean.astype(np.float32)[..., None]) * scale + zero
        cdf = np.append(np.float32(0), self.residual_cdf).take(
            places.clip(0, len(_RESIDUALS)).astype(np.intp)
        )
        cdf[needed > -np.log(_USUAL_GAIN)] = 1  # a bit carries one bit at most
        chances: Array = np.diff(cdf, prepend=np.float32(0), append=np.float32(1))
        return chances


def _retransmissions(
    facts: LinkFacts, rounds: Sequence[Options], samples: BlockSamples
) -> tuple[Retransmissions, Array, Array]:
    """All that were sampled, the level after each, and whether the block then decoded."""
    levels = samples.information / facts.checked_bits[samples.mcs, None]
    rows, found = np.flatnonzero(samples.option[:, 1] >= 0), []
    buffers = Buffers.empty(rounds[0], rows.shape).after(rounds[0], samples.mcs[rows], 0 * rows)
    for sent, options in enumerate(rounds[1:], start=1):
        goes_on = samples.option[rows, sent] >= 0
        rows, before = rows[goes_on], Buffers(*(each[goes_on] for each in buffers))
        mcs, option = samples.mcs[rows], samples.option[rows, sent]
        buffers, bits = before.after(options, mcs, option), options.bits[mcs, option]
        repeats = bits - (buffers.distinct - before.distinct)
        state = mcs, np.full(len(rows), sent), levels[rows, sent - 1], before.distinct
        outcome = levels[rows, sent], samples.is_accepted[rows, sent]
        found.append((*state, bits, options.rv_index[mcs, option], repeats, *outcome))
    *columns, after, decoded = map(np.concatenate, zip(*found, strict=True))
    return Retransmissions(*columns), after, decoded


def _slope_terms(facts: LinkFacts, mcs: Array) -> Array:
    """A longer code has a steeper waterfall."""
    sizes = np.log(facts.k) - np.log(facts.k).mean()
    return np.column_stack([np.ones(len(mcs)), sizes[mcs]])


def _regression(matrix: Any, values: Array, weights: Any, prior: Array) -> Array:
    """Ridge regression: the likeliest coefficients, given their standard deviations `prior`."""
    weighted = matrix.multiply(np.broadcast_to(weights, len(values))[:, None]).T.tocsr()
    normal = (weighted @ matrix).toarray() + np.diag(prior**-2)
    return np.linalg.solve(normal, weighted @ values)


def _logistic(matrix: Any, outcomes: Array, offsets: Array, prior: Array) -> Array:
    """The same for logistic regression, by Newton's method with a line search."""
    from scipy.special import expit  # slow to import

    def cost(coefficients: Array) -> float:
        odds = matrix @ coefficients + offsets
        misfit = np.logaddexp(0, np.where(outcomes, -odds, odds)).sum()
        return float(misfit + ((coefficients / prior) ** 2).sum() / 2)

    coefficients = np.zeros(matrix.shape[1])
    for _ in range(_NEWTON_STEPS):
        linear, before = matrix @ coefficients, cost(coefficients)
        chance = expit(linear + offsets)
        weights = chance * (1 - chance) + 1e-6
        aim = _regression(matrix, linear + (outcomes - chance) / weights, weights, prior)
        # A waterfall is so steep that a whole step can overshoot without end.
        coefficients = min((coefficients + (aim - coefficients) / 3**n for n in range(6)), key=cost)
        if before - cost(coefficients) < 0.1:
            break
    return coefficients
