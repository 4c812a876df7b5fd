"""The mutual information that RVs leave in the soft buffer, and the SNR at which it suffices.

Nothing here is simulated or learnt. LLRs count as Gaussian, so a bit sent twice has the sum of
both variances. Decoding is followed on the base graph by protograph EXIT analysis (Liva and
Chiani, 2007), with the approximation of the J function by Brännström, Rasmussen and Grant (2005).
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from ...blocks import QAM, Demapper, LDPCCode
from ...blocks.core.ports import Array
from ...blocks.ldpc.graph import LiftedGraph
from ...blocks.modem.qam import axis_levels
from ..llr_statistics import bit_information

ESN0_GRID_DB = np.linspace(-40, 45, 681)
ITERATIONS = 12
# J(variance) = (1 - 2^(-H1 variance^H2))^H3, and these are H1 ln 2, H2 and H3.
_SCALE, _INNER_POWER, _OUTER_POWER = 0.3073 * math.log(2), 0.8935, 1.1064
_TINY = 1e-14
_CERTAIN = 1e3  # the LLR variance of a filler


def information_of(variance: Array) -> Array:
    """The mutual information of Gaussian LLRs with this variance: the J function."""
    information: Array = (-np.expm1(-_SCALE * variance**_INNER_POWER)) ** _OUTER_POWER
    return information


def variance_of(information: Array) -> Array:
    """The inverse of `information_of`."""
    root = np.clip(information, _TINY, 1 - _TINY) ** (1 / _OUTER_POWER)
    variance: Array = (-np.log1p(-root) / _SCALE) ** (1 / _INNER_POWER)
    return variance


@functools.cache
def level_information(bits_per_symbol: int) -> Array:
    """The mutual information per bit at each bit level of QAM: (ESN0_GRID_DB, levels).

    A level is a pair of a symbol's bits, one on each axis, which are equally well protected.
    """
    noise_var = 10 ** (-ESN0_GRID_DB / 10)
    if bits_per_symbol == 1:  # BPSK is one axis of QPSK with twice the energy
        bits_per_symbol, noise_var = 2, noise_var / 2
    noise = np.linspace(-6, 6, 97)
    weights = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()
    amplitudes = axis_levels(bits_per_symbol // 2)
    received = amplitudes[:, None] + np.sqrt(noise_var / 2)[:, None, None] * noise
    llrs = Demapper(QAM(bits_per_symbol))(received[..., None], noise_var=noise_var[:, None, None])
    information: Array = weights @ bit_information(llrs[..., ::2]).mean(axis=1)
    return information


@attrs.frozen(eq=False)
class BufferModel:
    """A Gaussian model of the first code block's soft buffer, once some RVs have arrived.

    Bits that arrived equally often at each bit level of QAM are of one kind. `copies[kind, level]`
    is how often, and `counts[kind, column]` is how many such bits a column of the base graph has.
    """

    code: LDPCCode
    copies: Array
    counts: Array

    @classmethod
    def of(cls, code: LDPCCode, rvs: Sequence[int]) -> "BufferModel":
        """The buffer after one transmission of each of `rvs`."""
        graph, levels = code.graph, max(code.bits_per_symbol // 2, 1)
        copies = np.zeros((graph.column_count * graph.lifting_size, levels), np.int64)
        for rv in rvs:
            positions = code.sent_positions(rv, code.n)
            positions = positions[positions < code.codeword_length] + graph.punctured
            np.add.at(copies, (positions, np.arange(len(positions)) // 2 % levels), 1)
        keys = np.ravel_multi_index(tuple(copies.T), copies.max(axis=0) + 1)
        _, examples, kind = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.zeros((len(examples), graph.column_count))
        np.add.at(counts, (kind, np.arange(len(kind)) // graph.lifting_size), 1)
        return cls(code, copies[examples], counts)

    @property
    def distinct_bits(self) -> int:
        """Bits that have arrived at least once."""
        return int(self.counts[self.copies.any(axis=1)].sum())

    @functools.cached_property
    def kind_information(self) -> Array:
        """The information in a bit of each kind, with a row for each of ESN0_GRID_DB."""
        variances = variance_of(level_information(self.code.bits_per_symbol)) @ self.copies.T
        return information_of(variances)

    @functools.cached_property
    def column_information(self) -> Array:
        """The mean information per bit of each column, with a row for each of ESN0_GRID_DB."""
        information: Array = self.kind_information @ self.counts / self.code.lifting_size
        return information

    @property
    def unevenness(self) -> float:
        """The standard deviation of the received bits' information, at `threshold_db`."""
        bits = self.counts.sum(axis=1) * self.copies.any(axis=1)
        information = self.kind_information[np.abs(ESN0_GRID_DB - self.threshold_db).argmin()]
        return math.sqrt(np.cov(information, aweights=bits, bias=True))

    @property
    def information(self) -> Array:
        """The bits of information in the buffer at each of ESN0_GRID_DB."""
        total: Array = self.column_information.sum(axis=1) * self.code.lifting_size
        return total

    @property
    def capacity_db(self) -> float:
        """The Shannon limit: the Es/N0 where the buffer has as much information as the message."""
        return float(np.interp(self.code.message_length, self.information, ESN0_GRID_DB))

    @functools.cached_property
    def threshold_db(self) -> float:
        """The decoding threshold: the Es/N0 that leaves one wrong bit a frame; inf if none does."""
        coarse = np.arange(0, len(ESN0_GRID_DB), 20)
        good = np.flatnonzero(self._log_errors(coarse) < 0)
        if not len(good):
            return math.inf
        fine = np.arange(coarse[max(good[0] - 1, 0)], coarse[good[0]] + 1)
        return float(np.interp(0, -self._log_errors(fine), ESN0_GRID_DB[fine]))

    def _log_errors(self, rows: Array) -> Array:
        """The log of the expected wrong message bits of a frame, at these `rows` of the grid."""
        from scipy.special import erfc  # slow to import

        graph, size = self.code.graph, self.code.lifting_size
        starts = np.arange(graph.column_count) * size
        message = np.clip(graph.message_length - starts, 0, size)
        fillers = np.clip(graph.message_length + graph.fillers - starts, 0, size) - message
        channel = variance_of(self.column_information[rows] + fillers / size)
        channel[:, fillers == size] = _CERTAIN
        error_rates = erfc(np.sqrt(_posterior_variances(graph, channel) / 8)) / 2
        errors: Array = np.log(error_rates @ message * self.code.code_blocks + _TINY)
        return errors


def _posterior_variances(graph: LiftedGraph, channel: Array) -> Array:
    """Each column's LLR variance after ITERATIONS of flooding, from the `channel` variances.

    At a variable node the variances add up. At a check node their duals do.
    """
    rows = np.repeat(np.arange(len(graph.row_starts) - 1), np.diff(graph.row_starts))
    incidence = np.eye(graph.column_count)[graph.columns]
    posterior, from_checks = channel, np.zeros((len(channel), len(rows)))
    for _ in range(ITERATIONS):
        duals = _dual(posterior[:, graph.columns] - from_checks)
        row_sums = np.add.reduceat(duals, graph.row_starts[:-1], axis=1)
        from_checks = _dual(row_sums[:, rows] - duals)
        posterior = channel + from_checks @ incidence
    return posterior


def _dual(variance: Array) -> Array:
    """The variance whose mutual information is 1 less that of `variance`."""
    return variance_of(1 - information_of(np.maximum(variance, 0)))
