"""Monte Carlo sweeps over the SNR."""

from typing import Any

from ....blocks.core.parameters import instance, whole
from ....blocks.utils.files import FilePath
from ....chains import HarqController, SlotController
from ...results.results import Results
from ...results.user_metrics import UserMetrics
from .runner import Scenario, Variant
from .sweep import Sweep


def simulate(
    controller: HarqController | SlotController,
    *,
    esn0_db: Any = None,
    ebn0_db: Any = None,
    max_frames: int,
    min_errors: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    min_undetected: int | None = None,
    relative_width: float | None = None,
    max_seconds: float | None = None,
    stop_below_bler: float | None = None,
    search_bler: float | None = None,
    resolution_db: float | None = None,
    client: Any = None,
    out: FilePath | None = None,
    progress: bool | None = None,
    metrics: UserMetrics | None = None,
) -> Results:
    """Run random payloads through `controller` at each of `esn0_db` or `ebn0_db`.

    Parameters
    ----------
    controller
        A HarqController, or a SlotController, whose frames are transport blocks. These are sent in
        many independent runs, whose spread gives the intervals.
    esn0_db, ebn0_db
        One SNR or several, in dB. Give exactly one of the two, and Es/N0 for several links.
    max_frames, max_seconds
        Limits: a point ends at either. Its clock starts when the points before it have ended.
    min_errors, min_undetected, relative_width
        Goals: a point ends with the chunk that meets all those that are set. They are its block
        errors, its undetected errors, and the width of its 95 % interval over its BLER.
    stop_below_bler
        SNRs above one whose BLER is below this are left out.
    search_bler, resolution_db
        The SNRs bracket a search for the one that gives this BLER, to within `resolution_db` (by
        default 0.05). `results.snr_at(search_bler)` has the answer.
    seed
        A point's counts depend on it, but not on the other points, `workers` or `client`.
    workers, client
        The number of local workers, by default one per core; or a Dask client or a scheduler's
        address.
    out
        A folder in which progress is saved about once a second. The same call resumes it.
    progress
        Whether to show a bar; by default, in a terminal or a notebook.
    metrics
        Functions by name. Each takes a Record of some frames and gives a finite number for each of
        them, and `point.metrics[name]` is the mean. A folder resumes only with the same metrics.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import StopAndWait, standard_link
    >>> harq = HarqController(standard_link(LDPCCode(k=200, rate=1 / 2)), StopAndWait((0, 2)))
    >>> [point.bler for point in simulate(harq, ebn0_db=[-10, 10], max_frames=100).points]
    [1.0, 0.0]
    >>> resent = {"resent": lambda record: record.transmissions > 1}
    >>> simulate(harq, ebn0_db=-10, max_frames=100, metrics=resent).points[0].metrics
    {'resent': 1.0}
    """
    check = instance(HarqController, SlotController)
    variant = Variant("", check("simulate: controller", controller))
    sweep = Sweep.of(
        esn0_db=esn0_db,
        ebn0_db=ebn0_db,
        max_frames=max_frames,
        min_errors=min_errors,
        min_undetected=min_undetected,
        relative_width=relative_width,
        max_seconds=max_seconds,
        stop_below_bler=stop_below_bler,
        search_bler=search_bler,
        resolution_db=resolution_db,
    )
    scenario = Scenario((variant,), sweep, whole(0)("simulate: seed", seed))
    (results,) = scenario.run(
        workers=workers, client=client, out=out, progress=progress, metrics=metrics
    )
    return results
