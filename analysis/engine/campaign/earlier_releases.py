"""Lets a folder of release 0.1 or 0.2 resume on another CPU, although it has no sketches.

Two computed things reached its digests from within harqflow: the numbers of a pretrained
predictor, and the SNR range of a plan that is designed for a sweep of Eb/N0.
"""

import math
import re
from collections.abc import Mapping
from pathlib import PureWindowsPath

from ....blocks.core.walk import find
from ....chains import HarqController, Link, Policy
from ....predictors import FeaturePredictor
from ....predictors.pretrained.waterfalls import Waterfalls
from ..chunk_size import Controller
from .deferred import DeferredPolicy
from .fingerprint import differing_components, digest
from .state import CampaignState
from .tally import VariantState

UNVERIFIED = (
    "was begun by harqflow 0.1 or 0.2 with a predictor of another digest, as the pretrained one "
    "has on another CPU. It is taken to be the same. If it was not, or if the receiver has been "
    "edited since, start again in another folder"
)


def allow_for_another_cpu(
    stored: CampaignState, state: CampaignState, controllers: Mapping[str, Controller]
) -> list[VariantState]:
    """Give `stored` the digests of `state` where another CPU would explain the difference.

    Returns the variants of `state` for which that is only assumed, since a predictor's digest does
    not say how far it differs.
    """
    by_label, unverified = {variant.label: variant for variant in state.variants}, []
    # A file that the scenario no longer names may have held the predictor.
    has_all_files = _named_files(stored.scenario) <= _named_files(state.scenario)
    for old in stored.variants:
        if old.sketches or old.label not in by_label:
            continue
        new, controller = by_label[old.label], controllers[old.label]
        if not isinstance(controller, HarqController):  # those releases had no other
            continue
        if _has_same_deferred_policy(old, new, controller.policy):
            old.fingerprint["policy"] = new.fingerprint["policy"]
        if has_all_files and (names := _with_other_predictor_digests(old, new, controller)):
            old.fingerprint |= {name: new.fingerprint[name] for name in names}
            unverified += [new] if old.tallies else []
    return unverified


def _named_files(scenario: str) -> set[str]:
    """The values of a scenario's `file` keys, without their folders."""
    paths = re.findall(r"""\bfile["']?\s*=[\s[]*["']([^"'\n]+)""", scenario)
    return {PureWindowsPath(path).name for path in paths}


def _has_same_deferred_policy(old: VariantState, new: VariantState, policy: Policy) -> bool:
    """Whether `policy` has the stored digest, once its SNRs are computed as they were then."""
    before, now = old.offset_db or 0.0, new.offset_db or 0.0
    if not (math.isclose(before, now, abs_tol=1e-12) and isinstance(policy, DeferredPolicy)):
        return False
    return digest(policy.for_offset(now, before)) == old.fingerprint.get("policy")


def _with_other_predictor_digests(
    old: VariantState, new: VariantState, controller: HarqController
) -> list[str]:
    """The changed components whose stored text differs only in pretrained predictors' digests."""
    texts = {
        "rx": (old.chain, new.chain, [controller.link]),
        "policy": (old.policy, new.policy, list(controller.policy.other_links())),
    }
    changed = differing_components(old.fingerprint, new.fingerprint)
    return [name for name in changed if name in texts and _only_predictors_differ(*texts[name])]


def _only_predictors_differ(stored: str, text: str, links: list[Link]) -> bool:
    """Whether two texts differ, and only in the digests of the pretrained predictors of `links`."""
    pattern = re.escape(text)
    for predictor in (each for link in links for each in find(link.rx, FeaturePredictor)):
        if isinstance(predictor.model, Waterfalls):
            pattern = pattern.replace(predictor.digest, "[0-9a-f]+")
    return stored != text and re.fullmatch(pattern, stored) is not None
