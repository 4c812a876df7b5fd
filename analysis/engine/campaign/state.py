"""Everything that a campaign's folder remembers, and when one run may continue another."""

from typing import Any, Self

import attrs

from ....blocks.core.parameters import instance, one_of, parameter, whole
from ....blocks.utils.files import FilePath, read_document
from ....blocks.utils.stored import Stored
from ...results.metrics import AXIS_LABELS
from ...results.results import Results, refuse_repeated_labels
from .fingerprint import METRIC_PREFIX, differing_components
from .stopping import Stopping
from .tally import VariantState

CAMPAIGN_FORMAT = 2
"""A file has format 1 unless it has a SlotController's variant, which that would misread."""


@attrs.define
class CampaignState(Stored):
    """A campaign's settings and its progress so far, as campaign.json holds them.

    `scenario` is the text of its scenario file, if any. `versions` has the software versions of
    each run that added to it, and `worker_versions` those of a cluster's workers.
    """

    title: str = parameter(instance(str))
    scenario: str = parameter(instance(str))
    seed: int = parameter(whole(0))
    axis: str = parameter(one_of(AXIS_LABELS))
    stopping: Stopping = parameter(instance(Stopping))
    versions: list[dict[str, str]] = attrs.field(factory=list)
    variants: list[VariantState] = attrs.field(factory=list)
    worker_versions: list[dict[str, str]] = attrs.field(factory=list, kw_only=True)

    def results(self) -> list[Results]:
        """All the points of each variant, finished or not, in order of SNR."""
        axis, stopping = self.axis, self.stopping
        return [
            variant.results(
                [variant.point(axis, snr, stopping) for snr in sorted(variant.tallies)],
                *(axis, self.seed, stopping),
            )
            for variant in self.variants
        ]

    def conflict(self, stored: "CampaignState") -> str | None:
        """Why resuming `stored` would not give the counts of a fresh run; None if it would."""
        if stored.seed != self.seed:
            return f"its seed is {stored.seed}, not {self.seed}"
        if stored.axis != self.axis:
            return f"it sweeps {stored.axis}, not {self.axis}"
        by_label = {variant.label: variant for variant in self.variants}
        for old in stored.variants:
            if old.label not in by_label:
                return f"it has the variant {old.label!r}" if old.label else "it has no variants"
            if cause := self._variant_conflict(old, by_label[old.label], stored.stopping):
                return f"{cause} in the variant {old.label!r}" if old.label else cause
        return None

    def take_over(self, stored: "CampaignState") -> None:
        """Start from the tallies of `stored`, with which there is no conflict."""
        by_label = {variant.label: variant for variant in stored.variants}
        for variant in self.variants:
            if old := by_label.get(variant.label):
                # The chunks decide which frames a seed draws, so a folder keeps its own size.
                variant.tallies, variant.chunk_frames = old.tallies, old.chunk_frames
                # The stored text also names the feedback plan that was designed for these frames.
                variant.policy = old.policy if old.tallies else variant.policy
                variant.warnings += [text for text in old.warnings if text not in variant.warnings]
        self.worker_versions = stored.worker_versions
        self.versions = stored.versions + [v for v in self.versions if v not in stored.versions]

    def to_dict(self) -> dict[str, Any]:
        """The contents of campaign.json."""
        version = CAMPAIGN_FORMAT if any(variant.has_slots for variant in self.variants) else 1
        return {"format": version, "type": "campaign", **super().to_dict()}

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a campaign.json."""
        with read_document(path, "campaign", CAMPAIGN_FORMAT) as stored:
            state = cls.from_dict(stored)
            refuse_repeated_labels([variant.label for variant in state.variants])
            return state

    def rounded_components(self, stored: Self) -> list[str]:
        """Given no `conflict`, the components that are like those `stored` only up to rounding."""
        digests = {variant.label: variant.fingerprint for variant in stored.variants}
        known = (variant for variant in self.variants if variant.label in digests)
        differing = (differing_components(digests[each.label], each.fingerprint) for each in known)
        return sorted({name for names in differing for name in names})

    def _variant_conflict(
        self, old: VariantState, new: VariantState, earlier: Stopping
    ) -> str | None:
        if old.has_slots != new.has_slots:
            return f"it was run by a {'SlotController' if old.has_slots else 'HarqController'}"
        changed = [
            name
            for name in differing_components(old.fingerprint, new.fingerprint)
            if not (name in old.sketches and old.sketches[name].matches(new.sketches.get(name)))
        ]
        for metric in (name for name in changed if name.startswith(METRIC_PREFIX)):
            if metric not in old.fingerprint:
                return f"its frames were run without {metric}"
            if metric not in new.fingerprint:
                return f"it has {metric}, which this run lacks"
        if changed:
            only_reals = all(_has_same_outline(old, new, name) for name in changed)
            hint = ", in real numbers that are further apart than rounding" if only_reals else ""
            return f"it differs in {', '.join(changed)}{hint}"
        for snr, tally in old.tallies.items():
            if rule := self.stopping.overrun(earlier, tally.counts):
                before, now = (
                    getattr(rules, rule) or "unset" for rules in (earlier, self.stopping)
                )
                return f"with {rule} {before} it has gone further at {snr:g} dB than {now} allows"
        return None


def _has_same_outline(old: VariantState, new: VariantState, component: str) -> bool:
    before, now = old.sketches.get(component), new.sketches.get(component)
    return before is not None and now is not None and before.outline == now.outline
