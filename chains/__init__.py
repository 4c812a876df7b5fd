"""Links, the HARQ controller and its policies."""

from .controller import HarqController
from .link import Link
from .policy import Feedback, Policy, Request, StopAndWait
from .standard import decoding_chain, encoding_chain, standard_link

__all__ = [
    "Feedback",
    "HarqController",
    "Link",
    "Policy",
    "Request",
    "StopAndWait",
    "decoding_chain",
    "encoding_chain",
    "standard_link",
]
