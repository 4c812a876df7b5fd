"""Choose a polar code's CRC and list size by the floor and the throughput that they give.

Each path of a failed decode has a chance of passing the CRC, so a short CRC or a long list raises
the floor. But a long CRC takes up rate, and a short list fails more often. For each pair, this
sizes the second transmission to come within 1.2 times the floor, and plots what is left.

The default is a rough sweep of a small code. `--full` sweeps the code with 128 payload bits.
"""

import argparse
import itertools
from pathlib import Path

from matplotlib.figure import Figure

from harqflow.analysis import two_shot_table
from harqflow.blocks import CRC, PolarCode, SCLDecoder
from harqflow.predictors import TwoShotTable

CRCS: dict[int, str | CRC] = {6: "6", 8: CRC(0x19B), 11: "11"}  # by length; 0x19B is LTE's CRC8


def sweep(
    k: int, first: int, esn0_db: float, list_sizes: list[int], precision: float
) -> dict[tuple[int, int], TwoShotTable]:
    """A table of one row for each CRC length and list size."""
    tables = {}
    print("CRC bits  paths     floor  second length  throughput")
    for (bits, crc), paths in itertools.product(CRCS.items(), list_sizes):
        code = PolarCode(k, (first,), crc=crc)
        table = two_shot_table(code, esn0_db, decoder=SCLDecoder(code, paths), precision=precision)
        (row,) = table.rows
        print(f"{bits:8}  {paths:5}  {row.floor:8.2e}  {row.length:13}  {row.throughput:10.4f}")
        tables[bits, paths] = table
    return tables


def plot(tables: dict[tuple[int, int], TwoShotTable], title: str) -> Figure:
    """A line for each CRC, with a labelled point for each list size."""
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    panel = figure.subplots()
    for bits in CRCS:
        rows = {paths: table.rows[0] for (crc, paths), table in tables.items() if crc == bits}
        throughputs = [row.throughput for row in rows.values()]
        floors = [row.floor for row in rows.values()]
        (line,) = panel.plot(throughputs, floors, "o-", label=f"CRC of {bits} bits")
        for paths, row in rows.items():
            panel.vlines(row.throughput, *row.floor_interval, color=line.get_color())
            place = row.throughput, row.floor
            panel.annotate(
                str(paths), place, (-12, 4), textcoords="offset points", color=line.get_color()
            )
    panel.set(title=title, xlabel="Throughput (payload bits per coded bit)", yscale="log")
    panel.set_ylabel("Floor (undetected errors in the first round)")
    panel.margins(x=0.08)
    panel.grid(alpha=0.3)
    panel.legend(title="Numbers are list sizes")
    return figure


def main() -> None:
    """Sweep, print and plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the larger code, more precisely")
    parser.add_argument("--esn0-db", type=float, default=1.0)
    parser.add_argument("--out", type=Path, default=Path("floor_against_throughput.png"))
    options = parser.parse_args()
    k, first = (128, 256) if options.full else (32, 64)
    list_sizes, precision = ([1, 2, 4, 8, 16, 32], 0.15) if options.full else ([1, 4, 16], 0.5)
    tables = sweep(k, first, options.esn0_db, list_sizes, precision)
    title = f"{k} payload bits, first sent as {first}, at Es/N0 = {options.esn0_db:g} dB"
    plot(tables, title).savefig(options.out, dpi=150)
    print(f"Wrote {options.out}")


if __name__ == "__main__":
    main()
