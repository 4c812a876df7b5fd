"""The tags of the built-in blocks. The table in docs/tags.md is made from these declarations."""

from . import tag_checks as checks
from .parameters import number, whole
from .tag_rules import RECORDINGS, Tag, TagRules

_DECLARATIONS = (
    # Of the run
    Tag(
        "esn0_db",
        "The true Es/N0, for channels",
        convert=checks.snr_db,
        given_by="caller",
        reaches="channel",
    ),
    Tag("rng", "The source of all randomness", convert=checks.generator, given_by="caller"),
    # Of the transmission
    Tag(
        "rv",
        "Redundancy version, or index of a polar increment, for rate matching; default 0",
        convert=whole(0),
        shared=True,
        given_by="round",
        sets_sizes=True,
    ),
    Tag(
        "n",
        "Bits to send, for rate matching; default the code's",
        convert=whole(1),
        shared=True,
        given_by="round",
        sets_sizes=True,
    ),
    Tag(
        "code_block_mask",
        "A tuple with a boolean for each code block, for rate matching: whether to send it",
        given_by="request",
        sets_sizes=True,
    ),
    Tag(
        "round",
        "Transmissions before this one, since the HARQ state was last dropped; for predictors",
        convert=whole(0),
        shared=True,
        given_by="round",
    ),
    Tag(
        "part",
        "Index from 0 of the part within a request; fading draws only at 0",
        convert=whole(0),
        shared=True,
        given_by="round",
    ),
    Tag(
        "time_ms",
        "When the transmission starts, for channels with Doppler. A HarqController needs `rtt_ms`; "
        "a SlotController gives the start of the slot",
        convert=checks.finite_time,
        given_by="round",
    ),
    # Of the sender
    Tag(
        "coded_bits",
        "Bits that were modulated. Any block from bits to symbols sets it",
        merge="sum",
    ),
    Tag(
        "values_per_use",
        "Values in the frame for each use of the channel, as after oversampling; default 1",
        convert=number(1e-9, 1e9),
        shared=True,
        reaches="channel",
        merge="equal on all",
    ),
    Tag(
        "data_symbols",
        "Data symbols in a slot, from the SlotMapper for the SlotDemapper",
        convert=whole(1),
        shared=True,
    ),
    # Of the channel
    Tag(
        "noise_var",
        "N0, for the batch, per frame or per symbol. Channels and estimators set it",
        convert=checks.variance,
        merge="equal on all",
    ),
    Tag(
        "gain",
        "The complex channel gain, in the same shapes and from the same blocks",
        convert=checks.gain,
        merge="equal on all",
    ),
    # Of the receiver
    Tag("priors", "LLRs from a decoder, for the Demapper", convert=checks.llr_rows),
    Tag(
        "soft_buffer",
        "The combined LLRs of all rounds so far, which the HarqCombiner carries",
        convert=checks.llr_rows,
    ),
    Tag("class_probabilities", "A predictor's probability for each number of RVs, for policies"),
    Tag("rvs_needed", "A predictor's likeliest number of RVs, for policies"),
    Tag(
        "information",
        "Mutual information in the soft buffer, in bits per frame, from the InformationMeter. A "
        "feedback plan divides it by `k`",
    ),
    Tag(
        "decode_rule",
        "The policy's choice of frames to decode, as a function of the tags at the DecodeGate",
        given_by="round",
        reaches="receiver",
    ),
    Tag(
        "decode",
        "False for frames that decoders skip. The DecodeGate narrows it",
        convert=checks.flags,
        given_by="round",
        merge="any",
    ),
    Tag(
        "valid",
        "False if the frame was skipped, is all zeros without evidence, or failed an inner check "
        "or `require_convergence`. From decoders and the Desegmenter, for CRCCheck",
        convert=checks.flags,
        merge="all",
    ),
    Tag(
        "failed_inner_check",
        "True if only a code block's CRC, or the checks of an LDPC code without a CRC, cleared "
        "`valid`. The CRC behind an outer code then decides",
        convert=checks.flags,
        merge="any",
    ),
    Tag(
        "converged",
        "Whether an LDPC decoder ended with the parity checks of all code blocks satisfied",
        merge="all",
    ),
    Tag("blocks_valid", "`valid` for each code block, from decoders for the Desegmenter"),
    Tag(
        "iterations",
        "Those of all decoders so far in this round, each for the frame's slowest code block",
        merge="work",
    ),
    Tag("block_iterations", "`iterations` for each code block", merge="work"),
    Tag("decoder_state", "Where an LDPC decoder stopped, for the next to go on from"),
    Tag(
        "blocks_passed", "Code blocks whose CRC has held. The Desegmenter carries it, for decoders"
    ),
    Tag("passed_bits", "The bits of those code blocks, which the Desegmenter carries"),
    Tag("crc_ok", "Whether the CRC passed and `valid` allows it, from CRCCheck", merge="all"),
    # Of probes
    Tag(
        RECORDINGS,
        "What a Probe recorded. A policy sees only the probes in the receiver",
        reaches="channel",
    ),
)

STANDARD_TAGS = TagRules(_DECLARATIONS)
check_tag = STANDARD_TAGS.check
