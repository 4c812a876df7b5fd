"""One point of a sweep, and how each of its metrics follows from the counts."""

import math
from functools import cached_property
from typing import Any, Self

import attrs

from ...blocks.core.errors import suggestion
from ...blocks.core.parameters import whole
from ...blocks.utils.stored import Stored
from ...blocks.utils.text import interval_text, rate_text
from .counts import Counts, RoundCounts
from .delivery import Deliveries
from .metrics import DELIVERY_QUANTILES, METRICS, WITH_INTERVALS, time_unit
from .statistics import Interval


@attrs.frozen
class Point(Stored):
    """The metrics at one SNR, all derived from its `counts` for frames of `k` payload bits.

    `stop_reason` names the stopping rule that ended the point. Times are in the unit of the
    round-trip time `rtt`, which `time_unit` names if it is "ms". `n` is the coded bits of the
    link's default first transmission. What a file of release 0.1 did not store is None.

    A SlotController's frames are transport blocks, and its times are those of packets, from their
    arrival. If it has several links, `ebn0_db`, `k` and `n` are None. Its own metrics, such as
    `mbps`, are None for a HarqController.

    >>> from harqflow.analysis import simulate
    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import SlotController, standard_link
    >>> link = standard_link(LDPCCode(k=200, rate=1 / 2))
    >>> slots = SlotController(link, processes=2, rtt_slots=8, slot_ms=1)
    >>> (point,) = simulate(slots, esn0_db=10, max_frames=320).points
    >>> point.mbps, point.stalled_share, point.latency
    (0.05, 0.75, 8.0)
    """

    esn0_db: float
    ebn0_db: float | None
    stop_reason: str
    counts: Counts
    k: int | None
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
        """The 95 % interval of `bler`: Clopper-Pearson's, or a wider one for errors in bursts."""
        return self.counts.bler_interval()

    def errors_after(self, transmissions: int) -> int:
        """Frames that were not delivered within that many `transmissions`."""
        return self.counts.errors_after(whole(0)("The number of transmissions", transmissions))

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
        """The 95 % interval of `bler_after(transmissions)`."""
        checked = whole(0)("The number of transmissions", transmissions)
        return self.counts.interval(lambda counts: counts.errors_after(checked))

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
        return self.counts.bit_errors / self._payload_bits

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
        return (self.counts.useful_transmissions + self.needless_transmissions) / self.frames

    @property
    def latency(self) -> float:
        """The mean time until a frame is accepted or lost, at one round trip per transmission.

        Under a SlotController, it is that from a packet's arrival until it is delivered or lost.
        """
        if self.has_slots:
            return self._ratio("latency")
        return self.counts.useful_transmissions / self.frames * self.rtt

    def delivery_latency(self, quantile: float) -> float:
        """The time by which the share `quantile` of all frames has been delivered.

        It runs from the start of the first transmission, at one `rtt` for each, and is infinite
        if too many frames are lost. `quantile` is above 0 and at most 1. Under a SlotController,
        it is the time for that share of all packets, from their arrival.

        >>> counts = Counts(10, rounds=(RoundCounts(10, 6, 4), RoundCounts(4, 3, 1)))
        >>> point = Point(0, 0, "max_frames", counts, k=100, rtt=4.0)
        >>> [point.delivery_latency(quantile) for quantile in (0.5, 0.9, 0.99)]
        [4.0, 8.0, inf]
        """
        return self.deliveries.quantile(quantile)

    def delivery_interval(self, quantile: float) -> tuple[float, float]:
        """A 95 % interval of `delivery_latency(quantile)`, for any distribution of the time.

        It inverts the intervals of the shares delivered by each time.
        Its upper end is infinite unless the frames show that this share does get delivered.
        """
        return self.deliveries.quantile_interval(quantile)

    def delivered_within(self, deadline: float) -> float:
        """The share of all frames, or of all packets, that were delivered within `deadline`.

        >>> counts = Counts(10, rounds=(RoundCounts(10, 6, 4), RoundCounts(4, 3, 1)))
        >>> point = Point(0, 0, "max_frames", counts, k=100, rtt=4.0)
        >>> [point.delivered_within(deadline) for deadline in (3, 4, 10)]
        [0.0, 0.6, 0.9]
        """
        return _quotient(self.deliveries.within(deadline), self.deliveries.total)

    def delivered_within_interval(self, deadline: float) -> tuple[float, float]:
        """The 95 % interval of `delivered_within(deadline)`."""
        return self.deliveries.interval(self.deliveries.within(deadline))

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

    @cached_property
    def deliveries(self) -> Deliveries:
        """The distribution that the delivery times are read from."""
        return Deliveries.of(self.counts, self.rtt)

    @property
    def throughput(self) -> float:
        """Delivered payload bits, less any padding, per coded bit sent."""
        return self._delivered_bits / max(self.counts.coded_bits, 1)

    @property
    def spectral_efficiency(self) -> float:
        """Delivered payload bits, less any padding, per symbol sent."""
        return self._delivered_bits / max(self.counts.symbols, 1)

    @property
    def has_slots(self) -> bool:
        """Whether a SlotController ran the frames."""
        return self.counts.slot_counts is not None

    @property
    def mbps(self) -> float | None:
        """Delivered data over the elapsed time, in Mbit/s."""
        return self._ratio("mbps") if self.has_slots else None

    @property
    def stalled_share(self) -> float | None:
        """The share of slots in which data waited, since every HARQ process did."""
        return self._ratio("stalled_share") if self.has_slots else None

    @property
    def mcs_shares(self) -> tuple[float, ...] | None:
        """For each of the controller's links, the share of the blocks that were sent on it."""
        if not self.has_slots:
            return None
        return tuple(blocks / self.frames for blocks in self.counts.slots.mcs_blocks)

    @property
    def packets(self) -> int | None:
        """Packets simulated. With a full buffer, each block is one."""
        return self.counts.slots.packets if self.has_slots else None

    @property
    def packet_loss_rate(self) -> float | None:
        """The share of packets of which some block did not arrive right."""
        if self.packets is None:
            return None
        return _quotient(self.packets - self.counts.slots.delivered_packets, self.packets)

    @property
    def _payload_bits(self) -> int:
        return self.counts.slots.payload_bits if self.has_slots else self.frames * (self.k or 0)

    @property
    def _delivered_bits(self) -> int:
        counts = self.counts
        return counts.slots.delivered_bits if self.has_slots else counts.delivered * (self.k or 0)

    def _ratio(self, metric: str) -> float:
        totals = METRICS[metric].ratio
        assert totals is not None
        return _quotient(*totals(self.counts))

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
        """The frames or packets behind a metric that is a share of them."""
        if (count := METRICS[metric].events) is None:
            raise KeyError(f"{metric} is no share of the frames")
        return None if getattr(self, metric) is None else count(self.counts)

    def interval(self, metric: str) -> Interval | None:
        """The 95 % interval of a `metric` such as "bler", "mbps" or "delivery_p99".

        A mean has one only from two or more runs of a SlotController. Otherwise it is None.
        """
        if metric not in WITH_INTERVALS:
            hint = suggestion(str(metric), WITH_INTERVALS)
            raise ValueError(f"There is no interval for {metric!r}; {hint}")
        if metric in DELIVERY_QUANTILES:
            return self.delivery_interval(DELIVERY_QUANTILES[metric])
        if getattr(self, metric) is None:
            return None
        if (entry := METRICS[metric]).events:
            return self.counts.interval(entry.events, entry.trials)
        return self.counts.mean_interval(entry.ratio) if entry.ratio else None

    def text(self, metric: str) -> str:
        """The value of one of METRICS, for reading. A rate of 0 becomes its upper bound."""
        value = getattr(self, metric)
        if value is None:
            return "unknown"
        if metric == "bler_interval":
            return interval_text(value)
        if METRICS[metric].events and (bounds := self.interval(metric)):
            return rate_text(value, bounds)
        return (METRICS[metric].form or "{}").format(value)

    def to_dict(self) -> dict[str, Any]:
        """The metrics and the counts behind them, as JSON values. What is not finite is null."""
        names = (name for name in METRICS if self.has_slots or not METRICS[name].needs_slots)
        values = {name: _finite_or_none(getattr(self, name)) for name in names}
        if self.has_slots:
            with_bounds = (name for name in WITH_INTERVALS if name not in DELIVERY_QUANTILES)
            values["intervals"] = {name: self.interval(name) for name in with_bounds}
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
        if point.has_slots != bool(point.counts.run_groups):
            raise ValueError("it has slot_counts, but lacks run_groups")
        if not point.has_slots and None in (point.k, point.ebn0_db):
            raise ValueError("k and ebn0_db must be numbers, as it has no slot_counts")
        if point.counts.bit_errors > point._payload_bits:
            raise ValueError("it has more bit_errors than payload bits")
        time_unit("time_unit", point.time_unit)
        return point


def _quotient(top: float, bottom: float) -> float:
    """NaN for a mean over nothing, as when a few blocks have not completed one long packet."""
    return top / bottom if bottom else math.nan


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
