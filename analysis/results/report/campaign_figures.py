"""The sections of a campaign's report that hold its figures, and the text that explains them."""

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure

from ...engine.campaign.tally import UNFINISHED
from ..bound_curves import BOUNDS
from ..curve import has_slots, most_rounds, user_columns
from ..distribution_panels import MAX_SNRS_DRAWN
from ..figures import figure_of, is_known
from ..results import Results
from ..styles import MAX_CURVES
from .page import Section

Labelled = Mapping[str, Results]

_BLER_TEXT = (
    "The block error rate after all rounds, with Clopper-Pearson 95 % intervals. An open triangle "
    "is the upper bound of a point with no errors. The floor, dashed where it was seen, is the "
    "first round's rate of undetected errors: no retransmission can bring the BLER below it. "
    "Frames lost to a NACK that was heard as an ACK set a second floor, drawn with dashes and dots."
)
_ROUNDS_TEXT = (
    "The share of all frames that were not delivered within each number of transmissions. The "
    "first round's is the figure to compare with a code's published BLER, "
    "unless the policy skips decodes, as plans and early feedback do."
)
_BOUNDS_TEXT = (
    "The broad lines show what the best code can do in the first transmission alone, on AWGN with "
    "one antenna, whatever the link's own channel is. The normal approximation estimates its BLER, "
    "and some code is at least as good as the RCU bound. Any pilots count as symbols for the code."
)
_DELIVERY_TEXT = (
    "A frame is delivered when it is accepted with the right bits. Its time runs from the start of "
    "its first transmission, at one round trip for each. A lost frame is never delivered, so a "
    "quantile is never reached where too many are lost. Vertical lines and shaded bands are 95 % "
    f"intervals. A distribution shows up to {MAX_SNRS_DRAWN} of the SNRs."
)
_PAYLOAD_TEXT = (
    "A payload is wrong if the last decoder output for it is wrong or missing, whatever the CRC "
    "says. Coding papers call this rate the FER. The BER is the share of wrong bits in those "
    "outputs. It has no interval, since wrong bits come together, and a BER of 0 is not drawn."
)
_COST_TEXT = (
    "Throughput is the payload bits delivered per coded bit sent, and spectral efficiency is those "
    "per symbol. Latency is the mean number of transmissions until a frame is accepted or lost, "
    "times the round-trip time. It falls when frames are given up early, so read it beside the "
    "delivery time."
)
_SLOTS_TEXT = (
    "The data rate is the delivered data, without padding, over the elapsed time. A slot is "
    "stalled if data waited in it because every HARQ process did. Each disc's area is the share of "
    "blocks that were sent with that MCS. A packet is lost if any of its blocks is."
)
_RUNS_TEXT = (
    "Slots of one run depend on each other, so the intervals of a SlotController come from "
    "independent runs. For error rates they are Clopper-Pearson's at an effective number of "
    "frames, which allows for bursts."
)
_PACKETS_TEXT = (
    "Under a SlotController, the times are those of packets and run from their arrival, so they "
    "include any wait in the queue."
)


def figure_sections(curves: Labelled) -> Iterator[Section]:
    """The sections for results by their labels. What no result has is left out."""
    with_rounds = {label: results for label, results in curves.items() if most_rounds(results) > 1}
    iterating = {label: results for label, results in curves.items() if _iterates(results)}
    in_slots = {label: results for label, results in curves.items() if has_slots(results)}
    runs_note, packets_note = ([_RUNS_TEXT], [_PACKETS_TEXT]) if in_slots else ([], [])
    if in_slots:
        figures = _shared_figures(in_slots, "mbps", "stalled_share", "packet_loss_rate")
        adapting = {label: results for label, results in in_slots.items() if _adapts(results)}
        figures |= _separate_figures(adapting, "mcs_shares", curves)
        text = [_SLOTS_TEXT, *runs_note, *_left_out_note(adapting)]
        yield Section("Data rate, stalls and MCS", "\n\n".join(text), figures=figures)
    text = [
        _BLER_TEXT,
        *runs_note,
        *_bounds_note(curves, of_rounds=False),
        *_progress_notes(curves),
    ]
    yield Section("BLER", "\n\n".join(text), figures=_shared_figures(curves, "bler"))
    if with_rounds:
        figures = _separate_figures(with_rounds, "bler_by_round", curves)
        if len(curves) > 1:
            figures = _shared_figures(curves, "first_round_bler") | figures
        text = [
            _ROUNDS_TEXT,
            *_bounds_note(with_rounds, of_rounds=True),
            *_left_out_note(with_rounds),
        ]
        yield Section("BLER after each round", "\n\n".join(text), figures=figures)
    figures = _shared_figures(curves, "delivery_p50", "delivery_p99")
    figures |= _separate_figures(with_rounds | in_slots, "delivery_time", curves)
    yield Section("Delivery time", "\n\n".join([_DELIVERY_TEXT, *packets_note]), figures=figures)
    figures = _shared_figures(curves, "payload_error_rate", "ber")
    text = [_PAYLOAD_TEXT, *_unknown_payloads_note(curves)]
    yield Section("Wrong payloads and bits", "\n\n".join(text), figures=figures)
    figures = _shared_figures(curves, "throughput", "spectral_efficiency", "latency")
    figures |= _shared_figures(curves, "decoder_runs_per_frame", stem="decoder_runs")
    figures |= _separate_figures(iterating, "iteration_histogram", curves)
    text = [_COST_TEXT, *packets_note, *_left_out_note(iterating)]
    yield Section("Throughput, latency and decoding effort", "\n\n".join(text), figures=figures)
    if figures := _users_figures(curves):
        yield Section("Your metrics", "Each is the mean over all frames.", figures=figures)


def _shared_figures(curves: Labelled, *metrics: str, stem: str = "") -> dict[str, Figure]:
    """A figure of each metric for every MAX_CURVES curves, by its file's name without suffix."""
    labels, figures = list(curves), {}
    for start in range(0, len(labels), MAX_CURVES):
        group = {label: curves[label] for label in labels[start : start + MAX_CURVES]}
        suffix = f"-{start // MAX_CURVES + 1}" if start else ""
        for metric in (metric for metric in metrics if is_known(group, metric)):
            figures[(stem or metric) + suffix] = figure_of(group, metric)
    return figures


def _separate_figures(chosen: Labelled, metric: str, curves: Labelled) -> dict[str, Figure]:
    """A figure for each of up to MAX_CURVES `chosen`, numbered by its place in all `curves`."""
    figures = {}
    for label in list(chosen)[:MAX_CURVES]:
        number = list(curves).index(label) + 1
        suffix = f"-{number}" if number > 1 else ""
        figures[metric + suffix] = figure_of({label: chosen[label]}, metric)
    return figures


def _users_figures(curves: Labelled) -> dict[str, Figure]:
    """Their files are numbered, since a metric's name may not be a valid file name."""
    names = dict.fromkeys(name for r in curves.values() for name in user_columns(r.points[0]))
    figures: dict[str, Figure] = {}
    for number, name in enumerate(names, start=1):
        figures |= _shared_figures(curves, name, stem=f"metric_{number}")
    return figures


def _adapts(results: Results) -> bool:
    return len(results.points[0].mcs_shares or ()) > 1


def _iterates(results: Results) -> bool:
    """Whether the decoder is iterative, so that a histogram of iterations tells something."""
    return any(
        point.iteration_histogram and point.counts.iterations > point.decoder_runs
        for point in results.points
    )


def _left_out_note(chosen: Labelled) -> Iterator[str]:
    if len(chosen) > MAX_CURVES:
        yield f"Only the first {MAX_CURVES} variants have figures of their own."


def _unknown_payloads_note(curves: Labelled) -> Iterator[str]:
    if any(point.payload_errors is None for r in curves.values() for point in r.points):
        yield "Wrong payloads are unknown for points with frames from release 0.1."


def _bounds_note(curves: Labelled, of_rounds: bool) -> Iterator[str]:
    """The text on the bounds of curves with several rounds if `of_rounds`, else with one."""
    sizes = dict.fromkeys(
        f"{' and '.join(BOUNDS[name].label for name in bounds.names)} for {bounds.k:,} bits in "
        f"{bounds.symbols:,} symbols"
        for results in curves.values()
        if (bounds := results.bounds) and (most_rounds(results) > 1) == of_rounds
    )
    if sizes:
        yield f"{_BOUNDS_TEXT} Drawn here: {'; '.join(sizes)}."


def _progress_notes(curves: Labelled) -> Iterator[str]:
    for label, results in curves.items():
        start = f"{label}: " if label else ""
        if any(point.stop_reason == UNFINISHED for point in results.points):
            yield f"{start}The run is unfinished. Its table shows which points need more frames."
        if summary := results.search_summary():
            yield f"{start}{summary}."
