"""The one list of metrics, which tables, figures and exports go by."""

from typing import NamedTuple

from ...blocks.core.parameters import one_of
from .counts import Count, Ratio

AXIS_LABELS = {"esn0_db": "Es/N0 (dB)", "ebn0_db": "Eb/N0 (dB)"}
DELIVERY_QUANTILES = {"delivery_p50": 0.5, "delivery_p90": 0.9, "delivery_p99": 0.99}
time_unit = one_of(("", "ms"))


class Metric(NamedTuple):
    """How tables, figures and exports show a property of Point.

    `label` names it in figures, and `heading` in a narrow column. `form` formats a value, and is
    empty if that is no single number. For a share, `events` counts those of the `trials`. `ratio`
    gives the two totals of a mean that has an interval from a SlotController's runs. Only those
    runs have a metric that `needs_slots`.
    """

    label: str
    form: str = ""
    heading: str = ""
    events: Count | None = None
    trials: Count = lambda counts: counts.frames
    ratio: Ratio | None = None
    needs_slots: bool = False


METRICS = {
    **{axis: Metric(label, "{:g}", label) for axis, label in AXIS_LABELS.items()},
    "frames": Metric("Frames", "{:,}", "frames"),
    "block_errors": Metric("Block errors", "{:,}", "errors"),
    "bler": Metric("BLER", "{:.4f}", "BLER", lambda counts: counts.block_errors),
    "bler_interval": Metric("95 % interval", heading="95 % interval"),
    "ber": Metric("BER", "{:.2e}", "BER"),
    "undetected_errors": Metric("Undetected errors", "{:,}", "undetected"),
    "mean_transmissions": Metric(
        *("Transmissions per frame", "{:.3f}", "transmissions"),
        ratio=lambda c: (c.useful_transmissions + c.needless_transmissions, c.frames),
    ),
    "latency": Metric(
        *("Latency (unit of rtt)", "{:#.4g}", "latency (ms)"),
        ratio=lambda c: (c.slots.latency_ms, c.slots.packets),
    ),
    "throughput": Metric(
        *("Throughput (bit per coded bit)", "{:.4f}", "throughput"),
        ratio=lambda c: (c.slots.delivered_bits, c.coded_bits),
    ),
    "spectral_efficiency": Metric(
        *("Spectral efficiency (bit/symbol)", "{:.3f}", "bit/symbol"),
        ratio=lambda c: (c.slots.delivered_bits, c.symbols),
    ),
    "decoder_runs": Metric("Decoder runs", "{:,}", "decoder runs"),
    "stop_reason": Metric("Ended by", heading="ended by"),
    "decoder_runs_per_frame": Metric("Decoder runs per frame", "{:.3f}"),
    "given_up": Metric("Given up", "{:,}"),
    "false_acks": Metric("Lost to a false ACK", "{:,}", "false ACKs"),
    "needless_transmissions": Metric("Needless transmissions", "{:,}", "needless"),
    "first_round_bler": Metric(
        "BLER after the first round", "{:.2e}", "round 1 BLER", lambda c: c.errors_after(1)
    ),
    "payload_errors": Metric("Wrong payloads", "{:,}"),
    "payload_error_rate": Metric(
        "Rate of wrong payloads (FER)", "{:.2e}", "payload FER", lambda c: c.payload_errors or 0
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
    "mbps": Metric(
        *("Data rate (Mbit/s)", "{:#.4g}", "Mbit/s"),
        ratio=lambda c: (c.slots.delivered_bits / 1000, c.slots.slots * c.slots.slot_ms),
        needs_slots=True,
    ),
    "stalled_share": Metric(
        *("Share of stalled slots", "{:.3f}", "stalled"),
        ratio=lambda c: (c.slots.stalled_slots, c.slots.slots),
        needs_slots=True,
    ),
    "packets": Metric("Packets", "{:,}", "packets", needs_slots=True),
    "packet_loss_rate": Metric(
        *("Share of packets lost", "{:.2e}", "packets lost"),
        events=lambda c: c.slots.packets - c.slots.delivered_packets,
        trials=lambda c: c.slots.packets,
        needs_slots=True,
    ),
    "mcs_shares": Metric("MCS (index in the links)", needs_slots=True),
}
"""In the order of the exports' columns, which programs may rely on: add new ones at the end."""
WITH_INTERVALS = (
    *(name for name, metric in METRICS.items() if metric.events or metric.ratio),
    *DELIVERY_QUANTILES,
)
