"""Links, the HARQ controller and its policies."""

from ..blocks.core.errors import KindError, LengthError, TagError
from ..blocks.core.junction import Junction
from ..blocks.core.link_warning import LinkWarning
from .adapters.gnuradio import to_gnuradio
from .adapters.sionna import SionnaChannel, to_sionna
from .flowgraph.branches import Concatenate, FirstPassed, MaxRatioCombiner, Split
from .flowgraph.graph import Flowgraph
from .flowgraph.probe import Probe
from .harq.controller import HarqController
from .harq.feedback_errors import FeedbackErrors
from .harq.policies.early_feedback import EarlyFeedback
from .harq.policies.lookup import OneShot, TwoShot
from .harq.policies.planned import PlannedFeedback
from .harq.policies.policy import Feedback, Policy
from .harq.policies.stop_and_wait import StopAndWait, failed_groups
from .harq.record import Record
from .harq.slots.adaptation import CqiReport, LinkAdaptation, OuterLoop
from .harq.slots.controller import SlotController
from .harq.slots.records import Packets, SlotRecord, SlotRuns
from .harq.slots.traffic import Arrivals
from .link.link import Link
from .link.ofdm import mcs_links, ofdm_link
from .link.request import Request
from .link.round import HarqState, Outcome, Round
from .link.standard import decoding_chain, encoding_chain, standard_link

__all__ = [
    "Arrivals",
    "Concatenate",
    "CqiReport",
    "EarlyFeedback",
    "Feedback",
    "FeedbackErrors",
    "FirstPassed",
    "Flowgraph",
    "HarqController",
    "HarqState",
    "Junction",
    "KindError",
    "LengthError",
    "Link",
    "LinkAdaptation",
    "LinkWarning",
    "MaxRatioCombiner",
    "OneShot",
    "Outcome",
    "OuterLoop",
    "Packets",
    "PlannedFeedback",
    "Policy",
    "Probe",
    "Record",
    "Request",
    "Round",
    "SionnaChannel",
    "SlotController",
    "SlotRecord",
    "SlotRuns",
    "Split",
    "StopAndWait",
    "TagError",
    "TwoShot",
    "decoding_chain",
    "encoding_chain",
    "failed_groups",
    "mcs_links",
    "ofdm_link",
    "standard_link",
    "to_gnuradio",
    "to_sionna",
]
