"""The metrics of one point: the one list of them, and how each follows from the counts."""

from typing import Any, NamedTuple, Self

import attrs

from ...blocks.core.parameters import whole
from .counts import Counts, Round
from .statistics import binomial_interval

AXIS_LABELS = {"esn0_db": "Es/N0 (dB)", "ebn0_db": "Eb/N0 (dB)"}


class Metric(NamedTuple):
    """How figures and summaries name a property of Point, and the format of its values."""

    label: str
    form: str = "{}"


METRICS = {
    **{axis: Metric(label, "{:g}") for axis, label in AXIS_LABELS.items()},
    "frames": Metric("Frames", "{:,}"),
    "block_errors": Metric("Block errors", "{:,}"),
    "bler": Metric("BLER", "{:.4f}"),
    "bler_interval": Metric("95 % interval"),
    "ber": Metric("BER", "{:.2e}"),
    "undetected_errors": Metric("Undetected errors", "{:,}"),
    "mean_transmissions": Metric("Transmissions per frame", "{:.3f}"),
    "latency": Metric("Latency (unit of rtt)", "{:#.4g}"),
    "throughput": Metric("Throughput (bit per coded bit)", "{:.4f}"),
    "spectral_efficiency": Metric("Spectral efficiency (bit/symbol)", "{:.3f}"),
    "decoder_runs": Metric("Decoder runs", "{:,}"),
    "stop_reason": Metric("Ended by"),
    "decoder_runs_per_frame": Metric("Decoder runs per frame", "{:.3f}"),
    "given_up": Metric("Given up", "{:,}"),
    "false_acks": Metric("Lost to a false ACK", "{:,}"),
    "needless_transmissions": Metric("Needless transmissions", "{:,}"),
}


@attrs.frozen
class Point:
    """The metrics at one SNR, all derived from its `counts` for frames of `k` payload bits."""

    esn0_db: float
    ebn0_db: float
    stop_reason: str
    counts: Counts
    k: int
    rtt: float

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
        """The exact 95 % interval of `bler`."""
        return binomial_interval(self.block_errors, self.frames)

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
    def rounds(self) -> tuple[Round, ...]:
        """The outcomes of each round that any frame reached."""
        return self.counts.rounds

    def text(self, metric: str) -> str:
        """The value of one of METRICS, for reading."""
        return METRICS[metric].form.format(getattr(self, metric))

    def to_dict(self) -> dict[str, Any]:
        """The metrics and the counts behind them, as JSON values."""
        metrics = {name: getattr(self, name) for name in METRICS}
        return {**metrics, **attrs.asdict(self.counts), "k": self.k, "rtt": self.rtt}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        counts = Counts.from_dict(stored)
        whole(1)("frames", counts.frames)
        return cls(**{**{name: stored[name] for name in _STORED}, "counts": counts})


_STORED = ("esn0_db", "ebn0_db", "stop_reason", "k", "rtt")
