"""The tables of results, for printing and for reports."""

from collections.abc import Sequence

from ...blocks.utils.text import interval_text, rate_text
from .curve import Curve, has_slots, most_rounds, user_columns
from .metrics import AXIS_LABELS, DELIVERY_QUANTILES, METRICS
from .point import Point

TextTable = tuple[list[str], list[list[str]]]

_MAIN_METRICS = (
    *("frames", "block_errors", "bler", "bler_interval", "undetected_errors"),
    *("mean_transmissions", "throughput", "first_round_bler", "payload_error_rate", "ber"),
)
_SLOT_METRICS = (
    *("frames", "block_errors", "bler", "bler_interval", "undetected_errors", "first_round_bler"),
    *("mean_transmissions", "mbps", "spectral_efficiency", "latency", "stalled_share"),
)
_WITH_MARGIN = ("mbps", "spectral_efficiency", "latency")
_FEEDBACK_METRICS = ("false_acks", "needless_transmissions")
_CODE_BLOCK_METRICS = ("iterations_per_frame", "block_iterations_per_frame")


def main_table(results: Curve, more: Sequence[str] = ()) -> TextTable:
    """The main metrics, those of feedback errors and of several code blocks, `more`, the user's."""
    misheard = any(getattr(point, name) for point in results.points for name in _FEEDBACK_METRICS)
    counts = [point.counts for point in results.points]
    is_segmented = any((each.block_iterations or 0) > each.iterations for each in counts)
    columns = list(_SLOT_METRICS if has_slots(results) else _MAIN_METRICS)
    if any(point.packets not in (None, point.frames) for point in results.points):
        columns += ["packets", "packet_loss_rate"]
    columns += _FEEDBACK_METRICS if misheard else ()
    columns += [*(_CODE_BLOCK_METRICS if is_segmented else ()), *more]
    own = dict.fromkeys(name for point in results.points for name in user_columns(point))
    rows = [
        [_cell(point, name) for name in columns]
        + [f"{mean:.4g}" for mean in user_columns(point).values()]
        for point in results.points
    ]
    return _by_snr(results, [*(METRICS[name].heading for name in columns), *own], rows)


def rounds_table(results: Curve) -> TextTable:
    """The BLER after each round, with its interval."""
    counts = range(1, most_rounds(results) + 1)
    rows = [[_bler_cell(point, count) for count in counts] for point in results.points]
    return _by_snr(results, [f"after round {count}" for count in counts], rows)


def delivery_table(results: Curve) -> TextTable:
    """The quantiles of the delivery time with their intervals, and then the mean latency."""
    shares = DELIVERY_QUANTILES.values()
    rows = [
        [*(_delivery_cell(point, share) for share in shares), _cell(point, "latency")]
        for point in results.points
    ]
    return _by_snr(results, [*(f"{100 * s:g} % delivered" for s in shares), "latency"], rows)


def time_unit_text(point: Point) -> str:
    """The unit of a point's times, for a label."""
    return point.time_unit or ("round trips" if point.rtt == 1 else "unit of rtt")


def _by_snr(results: Curve, header: list[str], rows: list[list[str]]) -> TextTable:
    snrs = [point.text(results.axis) for point in results.points]
    rows = [[snr, *row] for snr, row in zip(snrs, rows, strict=True)]
    return [AXIS_LABELS[results.axis], *header], rows


def _cell(point: Point, metric: str) -> str:
    """A metric's value. The main means of a SlotController get the margin of their interval."""
    if metric in _WITH_MARGIN and (bounds := point.interval(metric)):
        value = point.text(metric)
        decimals = len(value.partition(".")[2])
        return f"{value} +- {bounds[1] - getattr(point, metric):.{decimals}f}"
    return point.text(metric)


def _bler_cell(point: Point, transmissions: int) -> str:
    bler, bounds = point.bler_after(transmissions), point.bler_interval_after(transmissions)
    return rate_text(bler, bounds) + (f" ({interval_text(bounds)})" if bler else "")


def _delivery_cell(point: Point, quantile: float) -> str:
    times = point.delivery_latency(quantile), *point.delivery_interval(quantile)
    time, low, high = (f"{each:g}".replace("inf", "never") for each in times)
    return time if low == high else f"{time} ({low} .. {high})"
