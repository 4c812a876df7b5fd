"""Signal-processing blocks, and the framework that connects them."""

from .channel.awgn import AWGN
from .channel.fading import RayleighFading, RicianFading
from .coding.code import Code
from .coding.crc import CRCAttach, CRCCheck
from .coding.decoder import Decoded, Decoder
from .coding.polynomial import CRC
from .coding.rate_matching import RateMatcher, RateRecover
from .coding.segmentation import Desegmenter, Segmenter
from .core.binding import trusted
from .core.block import Block, Chain
from .core.map import Map
from .core.ports import Port
from .core.profile import Profile
from .core.signal import Signal
from .core.tag_rules import Tag
from .core.tags import as_column
from .core.walk import walk
from .drawing.dot import to_dot
from .drawing.svg import to_svg
from .harq.combiner import HarqCombiner
from .harq.gate import DecodeGate
from .ldpc.code import LDPCCode
from .ldpc.custom.code import CustomLDPCCode
from .ldpc.decoders import MinSumDecoder, SPADecoder
from .ldpc.encoder import LDPCEncoder
from .modem.combining import AntennaCombiner
from .modem.constellation import PSK, Constellation
from .modem.demapper import Demapper
from .modem.estimation import PilotInserter, SNRError, SNREstimator
from .modem.iterative import IterativeDemapper
from .modem.qam import BPSK, QAM, QPSK
from .modem.scrambling import Descrambler, Scrambler
from .ofdm.channel import TDLChannel
from .ofdm.estimator import DMRSEstimator
from .ofdm.grid import ResourceGrid
from .ofdm.slot import SlotDemapper, SlotMapper
from .polar.decoder import SCLDecoder
from .polar.encoder import PolarEncoder
from .polar.incremental import PolarCode
from .polar.nr import NRPolarCode

__all__ = [
    "AWGN",
    "BPSK",
    "CRC",
    "PSK",
    "QAM",
    "QPSK",
    "AntennaCombiner",
    "Block",
    "CRCAttach",
    "CRCCheck",
    "Chain",
    "Code",
    "Constellation",
    "CustomLDPCCode",
    "DMRSEstimator",
    "DecodeGate",
    "Decoded",
    "Decoder",
    "Demapper",
    "Descrambler",
    "Desegmenter",
    "HarqCombiner",
    "IterativeDemapper",
    "LDPCCode",
    "LDPCEncoder",
    "Map",
    "MinSumDecoder",
    "NRPolarCode",
    "PilotInserter",
    "PolarCode",
    "PolarEncoder",
    "Port",
    "Profile",
    "RateMatcher",
    "RateRecover",
    "RayleighFading",
    "ResourceGrid",
    "RicianFading",
    "SCLDecoder",
    "SNRError",
    "SNREstimator",
    "SPADecoder",
    "Scrambler",
    "Segmenter",
    "Signal",
    "SlotDemapper",
    "SlotMapper",
    "TDLChannel",
    "Tag",
    "as_column",
    "to_dot",
    "to_svg",
    "trusted",
    "walk",
]
