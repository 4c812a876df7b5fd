"""Links, the HARQ controller and its policies."""

from ..blocks.core.junction import Junction
from ..blocks.core.slips import LinkWarning
from .adapters.gnuradio import to_gnuradio
from .adapters.sionna import SionnaChannel, to_sionna
from .controller import HarqController
from .feedback_errors import FeedbackErrors
from .flowgraph.branches import Concatenate, FirstPassed, MaxRatioCombiner, Split
from .flowgraph.graph import Flowgraph
from .flowgraph.probe import Probe
from .link import Link
from .ofdm import ofdm_link
from .policies.early_feedback import EarlyFeedback
from .policies.lookup import OneShot, TwoShot
from .policies.planned import PlannedFeedback
from .policies.policy import Feedback, Policy, Request
from .policies.stop_and_wait import StopAndWait, failed_groups
from .standard import decoding_chain, encoding_chain, standard_link

__all__ = [
    "Concatenate",
    "EarlyFeedback",
    "Feedback",
    "FeedbackErrors",
    "FirstPassed",
    "Flowgraph",
    "HarqController",
    "Junction",
    "Link",
    "LinkWarning",
    "MaxRatioCombiner",
    "OneShot",
    "PlannedFeedback",
    "Policy",
    "Probe",
    "Request",
    "SionnaChannel",
    "Split",
    "StopAndWait",
    "TwoShot",
    "decoding_chain",
    "encoding_chain",
    "failed_groups",
    "ofdm_link",
    "standard_link",
    "to_gnuradio",
    "to_sionna",
]
