"""Errors on the way back from the receiver."""

import attrs

from ...blocks.core.parameters import number, parameter


@attrs.frozen
class FeedbackErrors:
    """The probabilities that the sender hears the wrong answer, for each answer on its own.

    A NACK heard as an ACK, `nack_to_ack`, loses the frame. An ACK heard as a NACK, `ack_to_nack`,
    costs the transmission that the policy would send after a failure, and is answered again. What
    else a policy's request holds arrives intact. TS 38.104 8.3 asks for 0.001 and 0.01.

    >>> FeedbackErrors(nack_to_ack=1e-3, ack_to_nack=1e-2)
    FeedbackErrors(nack_to_ack=0.001, ack_to_nack=0.01)
    """

    nack_to_ack: float = parameter(number(0, 1), default=0)
    ack_to_nack: float = parameter(number(0, 1), default=0)
