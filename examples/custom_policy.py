"""A HARQ policy of your own: far below the waterfall, send all remaining RVs at once."""

import attrs

from harqflow.analysis import simulate
from harqflow.blocks import LDPCCode
from harqflow.chains import Feedback, HarqController, Policy, Request, StopAndWait, standard_link


@attrs.frozen
class AllAtOnce(Policy):
    """After a failure below `threshold_db`, saves round trips at the cost of symbols."""

    threshold_db: float
    rv_order: tuple[int, ...] = (0, 2, 3, 1)

    def request(self, feedback: Feedback) -> Request | list[Request] | None:
        sent = sum(len(request.parts) for request in feedback.history)
        remaining = self.rv_order[sent:]
        if not remaining:
            return None
        one, everything = Request(remaining[:1]), Request(remaining)
        if feedback.round == 0:
            return one
        return [everything if snr < self.threshold_db else one for snr in feedback.esn0_db]


link = standard_link(LDPCCode(k=1000, rate=1 / 2))
for policy in (StopAndWait(), AllAtOnce(threshold_db=-2.5)):
    print(policy)
    results = simulate(HarqController(link, policy), esn0_db=[-4, -1], max_frames=300, seed=1)
    for point in results.points:
        print(
            f"  {point.esn0_db:3.0f} dB: {point.mean_transmissions:.2f} transmissions, "
            f"throughput {point.throughput:.3f}, BLER {point.bler:.3f}"
        )
