"""The figure of one run of a SlotController over time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...blocks.core.parameters import instance, whole
from ...blocks.core.ports import Array
from ...blocks.utils.files import FilePath, save_figure
from ...chains import Packets, SlotRecord, SlotRuns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH_INCHES, _PANEL_INCHES = 8.4, 1.9
_DOT: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 2.5}
_LOST: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 5, "color": "tab:red"}
_BY_TRANSMISSIONS = {
    "1 transmission": {**_DOT, "color": "tab:blue"},
    "2": {**_DOT, "color": "tab:orange", "marker": "^", "markersize": 3.5},
    "3 or more": {**_DOT, "color": "tab:purple", "marker": "s", "markersize": 3.5},
}


def plot_run(slot_runs: SlotRuns, path: FilePath | None = None, *, run: int = 0) -> "Figure":
    """Draw one run over time, and return the figure.

    The panels show the reported SINR and the offset of any link adaptation, each block's MCS with
    its transmissions, and each packet's latency.

    Parameters
    ----------
    slot_runs
        What a SlotController's `run` returned.
    path
        A file to save the figure in, in the format of its suffix.
    run
        Which of its runs to draw, from 0.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import SlotController, standard_link
    >>> slots = SlotController(standard_link(LDPCCode(k=200, rate=1 / 2)), slot_ms=1)
    >>> found = slots.run(slots=50, esn0_db=1, rng=np.random.default_rng(0))
    >>> plot_run(found).axes[-1].get_ylabel()
    'Latency (ms)'
    """
    from .plots import new_figure  # matplotlib is slow to import

    instance(SlotRuns)("plot_run: slot_runs", slot_runs)
    run = whole(0, len(slot_runs.slots) - 1)("plot_run: run", run)
    blocks = slot_runs.blocks
    rows = np.flatnonzero(blocks.run == run)
    times = blocks.first_slot[rows] * slot_runs.slot_ms
    has_reports = bool(np.isfinite(blocks.sinr_db[rows]).any())
    figure, panels = new_figure(rows=2 + has_reports)
    figure.set_size_inches(_WIDTH_INCHES, _PANEL_INCHES * len(panels))
    if has_reports:
        _draw_reports(panels[0], times, blocks, rows)
    _draw_blocks(panels[-2], times, blocks, rows)
    _draw_packets(panels[-1], slot_runs.packets, run)
    for panel in panels:
        if panel is not panels[-1]:
            panel.sharex(panels[-1])
            panel.tick_params(labelbottom=False)
        if panel.get_legend_handles_labels()[1]:
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    panels[-1].set_xlabel("Time at which a block is first sent, or a packet arrives (ms)")
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw_reports(panel: "Axes", times: Array, blocks: SlotRecord, rows: Array) -> None:
    lines = {"reported SINR": blocks.sinr_db}
    if blocks.adaptation_state.ndim == 1:  # a rule of one's own may keep several numbers
        lines["offset (the rule's state)"] = blocks.adaptation_state
    for label, values in lines.items():
        panel.plot(times, values[rows], ".-", markersize=2, linewidth=0.6, label=label)
    panel.set_ylabel("dB")


def _draw_blocks(panel: "Axes", times: Array, blocks: SlotRecord, rows: Array) -> None:
    from matplotlib.ticker import MaxNLocator

    mcs, delivered = blocks.mcs[rows], blocks.delivered[rows]
    needed = np.minimum((blocks.transmissions - blocks.needless)[rows], len(_BY_TRANSMISSIONS))
    for count, (label, style) in enumerate(_BY_TRANSMISSIONS.items(), start=1):
        _mark(panel, times, mcs, delivered & (needed == count), label, style)
    _mark(panel, times, mcs, ~delivered, "lost", _LOST)
    panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.set_ylabel("MCS (index in the links)")


def _draw_packets(panel: "Axes", packets: Packets, run: int) -> None:
    times, latency, of_run = packets.arrival_ms, packets.latency_ms, packets.run == run
    _mark(panel, times, latency, of_run & packets.delivered, "delivered", _DOT)
    _mark(panel, times, latency, of_run & ~packets.delivered, "lost", _LOST)
    panel.set_ylim(bottom=0)
    panel.set_ylabel("Latency (ms)")


def _mark(panel: "Axes", x: Array, y: Array, chosen: Array, label: str, style: Any) -> None:
    if chosen.any():
        panel.plot(x[chosen], y[chosen], label=label, **style)
