"""The metrics of one point: the one list of them, and how each follows from the counts."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import attrs

from ...blocks.core.parameters import number, one_of, whole
from ...blocks.utils.stored import Stored
from ...blocks.utils.text import interval_text, rate_text
from .counts import Counts, RoundCounts
from .statistics import binomial_interval

AXIS_LABELS = {"esn0_db": "Es/N0 (dB)", "ebn0_db": "Eb/N0 (dB)"}
DELIVERY_QUANTILES = {"delivery_p50": 0.5, "delivery_p90": 0.9, "delivery_p99": 0.99}
time_unit = one_of(("", "ms"))


class Metric(NamedTuple):
    """How tables, figures and exports show a property of Point.

    `label` names it in figures, and `heading` in a narrow column. `form` formats a value, and is
    empty if that is no single number. For a share of the frames, `events` counts those frames.
    """

    label: str
    form: str = ""
    heading: str = ""
    events: "Callable[[Point], int | None] | None" = None


METRICS = {
    **{axis: Metric(label, "{:g}", label) for axis, label in AXIS_LABELS.items()},
    "frames": Metric("Frames", "{:,}", "frames"),
    "block_errors": Metric("Block errors", "{:,}", "errors"),
    "bler": Metric("BLER", "{:.4f}", "BLER", lambda point: point.block_errors),
    "bler_interval": Metric("95 % interval", heading="95 % interval"),
    "ber": Metric("BER", "{:.2e}", "BER"),
    "undetected_errors": Metric("Undetected errors", "{:,}", "undetected"),
    "mean_transmissions": Metric("Transmissions per frame", "{:.3f}", "transmissions"),
    "latency": Metric("Latency (unit of rtt)", "{:#.4g}"),
    "throughput": Metric("Throughput (bit per coded bit)", "{:.4f}", "throughput"),
    "spectral_efficiency": Metric("Spectral efficiency (bit/symbol)", "{:.3f}"),
    "decoder_runs": Metric("Decoder runs", "{:,}", "decoder runs"),
    "stop_reason": Metric("Ended by", heading="ended by"),
    "decoder_runs_per_frame": Metric("Decoder runs per frame", "{:.3f}"),
    "given_up": Metric("Given up", "{:,}"),
    "false_acks": Metric("Lost to a false ACK", "{:,}", "false ACKs"),
    "needless_transmissions": Metric("Needless transmissions", "{:,}", "needless"),
    "first_round_bler": Metric(
        "BLER after the first round", "{:.2e}", "round 1 BLER", lambda point: point.errors_after(1)
    ),
    "payload_errors": Metric("Wrong payloads", "{:,}"),
    "payload_error_rate": Metric(
        "Rate of wrong payloads (FER)", "{:.2e}", "payload FER", lambda point: point.payload_errors
    ),
    "iterations_per_frame": Metric(
        "Iterations per frame (slowest code block)", "{:.2f}", "iterations, slowest block"
    ),
    **{
        name: Metric(f"Time to deliver {100 * share:g} % (unit of rtt)", "{:g}")
        for name, share in DELIVERY_QUANTILES.items()
    },
    "block_iterations_per_frame": Metric(
        "Iterations per frame (all code blocks)", "{:.2f}", "iterations, all blocks"
    ),
}
"""In the order of the exports' columns, which programs may rely on: add new ones at the end."""


@attrs.frozen
class Point(Stored):
    """The metrics at one SNR, all derived from its `counts` for frames of `k` payload bits.

    `stop_reason` names the stopping rule that ended the point. Times are in the unit of the
    round-trip time `rtt`, which `time_unit` names if it is "ms". `n` is the coded bits of the
    link's default first transmission. What a file of release 0.1 did not store is None.
    """

    esn0_db: float
    ebn0_db: float
    stop_reason: str
    counts: Counts
    k: int
    rtt: float
    n: int | None = attrs.field(default=None, kw_only=True)
    time_unit: str = attrs.field(default="", kw_only=True)

    @property
    def frames(self) -> int:
        """Frames simulated."""
        return self.counts.frames

    @property
    def block_errors(self) -> int:
        """Frames that were given up, lost to a false ACK, or accepted with wrong bits."""
        return self.counts.block_errors

    @property
    def bler(self) -> float:
        """The block error rate after all rounds."""
        return self.block_errors / self.frames

    @property
    def bler_interval(self) -> tuple[float, float]:
        """The Clopper-Pearson 95 % interval of `bler`."""
        return binomial_interval(self.block_errors, self.frames)

    def errors_after(self, transmissions: int) -> int:
        """Frames that were not delivered within that many `transmissions`."""
        rounds = self.rounds[: whole(0)("The number of transmissions", transmissions)]
        return self.frames - sum(entry.delivered for entry in rounds)

    def bler_after(self, transmissions: int) -> float:
        """The share of all frames that were not delivered within that many `transmissions`.

        A request of several parts is one transmission. A frame that was lost stays an error.

        >>> counts = Counts(10, rounds=(RoundCounts(10, 6, 4), RoundCounts(4, 3, 1)))
        >>> point = Point(0, 0, "max_frames", counts, k=100, rtt=4)
        >>> [point.bler_after(transmissions) for transmissions in (1, 2, 3)]
        [0.4, 0.1, 0.1]
        """
        return self.errors_after(transmissions) / self.frames

    def bler_interval_after(self, transmissions: int) -> tuple[float, float]:
        """The Clopper-Pearson 95 % interval of `bler_after(transmissions)`."""
        return binomial_interval(self.errors_after(transmissions), self.frames)

    @property
    def first_round_bler(self) -> float:
        """The block error rate after one transmission, as it would be without HARQ."""
        return self.bler_after(1)

    @property
    def payload_errors(self) -> int | None:
        """Frames whose last decoder output is wrong or missing, whatever the CRC says."""
        return self.counts.payload_errors

    @property
    def payload_error_rate(self) -> float | None:
        """The share of `payload_errors`, which coding papers call the FER."""
        return None if self.payload_errors is None else self.payload_errors / self.frames

    @property
    def ber(self) -> float:
        """The share of wrong payload bits in each frame's last decoder output."""
        return self.counts.bit_errors / (self.frames * self.k)

    @property
    def undetected_errors(self) -> int:
        """Frames accepted with wrong bits, in any round."""
        return self.counts.undetected_errors

    @property
    def false_acks(self) -> int:
        """Frames that the policy would have sent again, had their NACK not been heard as an ACK."""
        return self.counts.false_acks

    @property
    def given_up(self) -> int:
        """Frames that the policy gave up."""
        return self.block_errors - self.undetected_errors - self.false_acks

    @property
    def needless_transmissions(self) -> int:
        """Transmissions of frames that had been accepted, after an ACK was heard as a NACK."""
        return self.counts.needless_transmissions

    @property
    def mean_transmissions(self) -> float:
        """Transmissions per frame, needless ones included."""
        return (self._useful_transmissions + self.needless_transmissions) / self.frames

    @property
    def latency(self) -> float:
        """The mean time until a frame is accepted or lost, at one round trip per transmission."""
        return self._useful_transmissions / self.frames * self.rtt

    def delivery_latency(self, quantile: float) -> float:
        """The time by which the share `quantile` of all frames has been delivered.

        It runs from the start of the first transmission, at one `rtt` for each, and is infinite
        if too many frames are lost. `quantile` is above 0 and at most 1.

        >>> counts = Counts(10, rounds=(RoundCounts(10, 6, 4), RoundCounts(4, 3, 1)))
        >>> point = Point(0, 0, "max_frames", counts, k=100, rtt=4.0)
        >>> [point.delivery_latency(quantile) for quantile in (0.5, 0.9, 0.99)]
        [4.0, 8.0, inf]
        """
        return self._time_to_reach(quantile, (n / self.frames for n in self._delivered_so_far))

    def delivery_interval(self, quantile: float) -> tuple[float, float]:
        """A 95 % interval of `delivery_latency(quantile)`, for any distribution of the time.

        It inverts the Clopper-Pearson intervals of the shares delivered by each round.
        Its upper end is infinite unless the frames show that this share does get delivered.
        """
        shares = [binomial_interval(n, self.frames) for n in self._delivered_so_far]
        least, most = zip(*shares, strict=True)
        return self._time_to_reach(quantile, most), self._time_to_reach(quantile, least)

    @property
    def delivery_p50(self) -> float:
        """The median delivery time."""
        return self.delivery_latency(0.5)

    @property
    def delivery_p90(self) -> float:
        """The time by which 90 % of all frames have been delivered."""
        return self.delivery_latency(0.9)

    @property
    def delivery_p99(self) -> float:
        """The time by which 99 % of all frames have been delivered."""
        return self.delivery_latency(0.99)

    @property
    def _delivered_so_far(self) -> list[int]:
        return list(itertools.accumulate(entry.delivered for entry in self.rounds)) or [0]

    def _time_to_reach(self, quantile: float, shares_by_round: Iterable[float]) -> float:
        if not 0 < number(-math.inf, math.inf)("The quantile", quantile) <= 1:
            raise ValueError(f"The quantile must be above 0 and at most 1, as 0.99; got {quantile}")
        reached = (n for n, share in enumerate(shares_by_round, start=1) if share >= quantile)
        return next(reached, math.inf) * self.rtt

    @property
    def _useful_transmissions(self) -> int:
        return sum(entry.frames for entry in self.rounds)

    @property
    def throughput(self) -> float:
        """Delivered payload bits per coded bit sent."""
        return self.counts.delivered * self.k / max(self.counts.coded_bits, 1)

    @property
    def spectral_efficiency(self) -> float:
        """Delivered payload bits per symbol sent."""
        return self.counts.delivered * self.k / max(self.counts.symbols, 1)

    @property
    def decoder_runs(self) -> int:
        """Decoder runs over all frames and rounds."""
        return self.counts.decoder_runs

    @property
    def decoder_runs_per_frame(self) -> float:
        """Decoder runs over all rounds of a frame."""
        return self.decoder_runs / self.frames

    @property
    def iterations_per_frame(self) -> float:
        """The iterations of a frame's slowest code block in each round, summed over the rounds."""
        return self.counts.iterations / self.frames

    @property
    def block_iterations_per_frame(self) -> float | None:
        """The decoder's work: the iterations of all code blocks of a frame, over all its rounds."""
        total = self.counts.block_iterations
        return None if total is None else total / self.frames

    @property
    def iteration_histogram(self) -> dict[int, int] | None:
        """How many frames took each number of iterations, summed over their rounds."""
        pairs = self.counts.iteration_histogram
        return None if pairs is None else dict(pairs)

    @property
    def metrics(self) -> dict[str, float]:
        """The mean over all frames of each of the user's own metrics."""
        return {name: total / self.frames for name, total in self.counts.metric_sums.items()}

    @property
    def rounds(self) -> tuple[RoundCounts, ...]:
        """The outcomes of each round that any frame reached."""
        return self.counts.rounds

    def events(self, metric: str) -> int | None:
        """The frames behind a metric that is a share of them, from which its interval follows."""
        if (count := METRICS[metric].events) is None:
            raise KeyError(f"{metric} is no share of the frames")
        return count(self)

    def text(self, metric: str) -> str:
        """The value of one of METRICS, for reading. A rate of 0 becomes its upper bound."""
        value = getattr(self, metric)
        if value is None:
            return "unknown"
        if metric == "bler_interval":
            return interval_text(value)
        if METRICS[metric].events:
            return rate_text(value, binomial_interval(self.events(metric) or 0, self.frames))
        return (METRICS[metric].form or "{}").format(value)

    def to_dict(self) -> dict[str, Any]:
        """The metrics and the counts behind them, as JSON values. An infinite time is null."""
        values = {name: getattr(self, name) for name in METRICS}
        values |= {name: None for name in DELIVERY_QUANTILES if values[name] == math.inf}
        fields = super().to_dict()
        counts = fields.pop("counts")
        return {**values, **counts, **fields, "metrics": self.metrics}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`. It reads the counts, and derives the metrics anew."""
        point = super().from_dict(stored | {"counts": stored})
        if 0 in (point.frames, point.k, point.n) or point.rtt <= 0:
            raise ValueError("frames, k, n and rtt must be above 0")
        if stored.get("block_errors", point.block_errors) != point.block_errors:
            raise ValueError("its block_errors do not agree with its frames and rounds")
        if point.counts.bit_errors > point.frames * point.k:
            raise ValueError("it has more bit_errors than payload bits")
        time_unit("time_unit", point.time_unit)
        return point
