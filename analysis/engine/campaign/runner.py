"""A scenario: the variants that a campaign compares, and the sweep that it runs for each."""

from contextlib import ExitStack
from typing import Any

import attrs

from ....blocks import Code, to_svg
from ....blocks.core.parameters import decibels, instance, parameter, whole
from ....blocks.utils.files import FilePath
from ....chains import HarqController, SlotController
from ...results.bound_curves import BoundCurves
from ...results.results import Results
from ...results.user_metrics import UserMetrics, user_metrics
from ..chunk_size import Controller, chunk_frames, is_long_run
from ..runtime import versions
from ..workers.pool import Workers
from .descriptions import chain_text, only_link, policy_text
from .fingerprint import fingerprint, sketches
from .folder import open_folder
from .schedule import CampaignRun
from .state import CampaignState
from .sweep import Sweep
from .tally import VariantState


@attrs.frozen
class Variant:
    """One of the set-ups that a campaign compares. The only one may have an empty `label`.

    `code` is the one that its link was built for. `compared` has the values that set it apart, and
    `bounds` the curves to draw beside it; both go into its Results.
    """

    label: str = parameter(instance(str))
    controller: Controller = parameter(instance(HarqController, SlotController))
    code: Code | None = None
    compared: dict[str, Any] = attrs.field(factory=dict, kw_only=True, hash=False)
    bounds: BoundCurves | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if "esn0_db" not in self.controller.link.chain.reads:
            raise ValueError(
                "Nothing in the link reads 'esn0_db', so every point would be the same; "
                "put AWGN() in its channel, without a fixed SNR"
            )


@attrs.frozen
class Scenario:
    """`variants` to run over one `sweep`, and the `text` of the file that described them."""

    variants: tuple[Variant, ...]
    sweep: Sweep
    seed: int = parameter(whole(0), default=0)
    title: str = ""
    text: str = attrs.field(default="", repr=False)

    def __attrs_post_init__(self) -> None:
        for variant in self.variants:
            if self.sweep.axis == "ebn0_db" and only_link(variant.controller) is None:
                raise ValueError(
                    "Eb/N0 depends on the code rate, so it has no one meaning for several links: "
                    "sweep esn0_db"
                )
            for esn0_db in self.sweep.esn0_db(variant.controller.link):
                decibels("Es/N0", esn0_db)

    def run(
        self,
        *,
        workers: int | None = None,
        client: Any = None,
        out: FilePath | None = None,
        progress: bool | None = None,
        metrics: UserMetrics | None = None,
    ) -> list[Results]:
        """The results of each variant. The keywords are those of `simulate`."""
        metrics = user_metrics("metrics", metrics)
        pool, state, folder = Workers(workers, client, progress), self._blank_state(), None
        with ExitStack() as stack:
            stack.enter_context(pool)
            if out is not None:
                for stored, variant in zip(state.variants, self.variants, strict=True):
                    stored.fingerprint = fingerprint(variant.controller, metrics)
                    stored.sketches = sketches(variant.controller, metrics)
                by_label = {variant.label: variant.controller for variant in self.variants}
                folder = stack.enter_context(open_folder(out, state, by_label, self._diagrams()))
            controllers = [variant.controller for variant in self.variants]
            if self._is_surely_long(state):
                pool.expect_long_run()
            return CampaignRun(controllers, self.sweep, metrics, state, folder, pool).results()

    def _is_surely_long(self, state: CampaignState) -> bool:
        """Whether there are enough long chunks to make up for the trial chunk of processes."""
        frames, points = self.sweep.stopping.max_frames, len(self.sweep.snrs)
        chunks = points * sum(-(-frames // each.chunk_frames) for each in state.variants)
        blocks = frames * points * len(self.variants)
        return chunks >= 4 and any(is_long_run(each.controller, blocks) for each in self.variants)

    def _blank_state(self) -> CampaignState:
        variants = [_blank_variant_state(variant) for variant in self.variants]
        sweep = self.sweep
        return CampaignState(
            self.title, self.text, self.seed, sweep.axis, sweep.stopping, [versions()], variants
        )

    def _diagrams(self) -> list[str]:
        links = (variant.controller.link for variant in self.variants)
        return [to_svg(link.chain, link.k) for link in links]


def _blank_variant_state(variant: Variant) -> VariantState:
    controller, link = variant.controller, only_link(variant.controller)
    is_in_ms = isinstance(controller, SlotController) or controller.rtt_ms is not None
    return VariantState(
        label=variant.label,
        chain=chain_text(controller),
        policy=policy_text(controller),
        k=link.k if link else None,
        rtt=controller.round_trip_time,
        offset_db=link.esn0_db(0.0) if link else None,
        chunk_frames=chunk_frames(controller),
        warnings=list(controller.warnings),
        n=link.sizes().coded_bits if link else None,
        time_unit="ms" if is_in_ms else "",
        has_slots=isinstance(controller, SlotController),
        compared=variant.compared,
        bounds=variant.bounds,
    )
