"""Links, the HARQ controller and its policies."""

from .adapters.gnuradio import to_gnuradio
from .adapters.sionna import SionnaChannel, to_sionna
from .controller import HarqController
from .early_feedback import EarlyFeedback
from .flowgraph.branches import Concatenate, FirstPassed, MaxRatioCombiner, Split
from .flowgraph.graph import Flowgraph
from .flowgraph.junction import Junction
from .flowgraph.probe import Probe
from .link import Link
from .policy import Feedback, Policy, Request, StopAndWait
from .sizing import OneShot, TwoShot
from .standard import decoding_chain, encoding_chain, standard_link

__all__ = [
    "Concatenate",
    "EarlyFeedback",
    "Feedback",
    "FirstPassed",
    "Flowgraph",
    "HarqController",
    "Junction",
    "Link",
    "MaxRatioCombiner",
    "OneShot",
    "Policy",
    "Probe",
    "Request",
    "SionnaChannel",
    "Split",
    "StopAndWait",
    "TwoShot",
    "decoding_chain",
    "encoding_chain",
    "standard_link",
    "to_gnuradio",
    "to_sionna",
]
