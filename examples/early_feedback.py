"""Early feedback beside stop-and-wait, with the shipped predictor and a step to a lower MCS."""

from harqflow.analysis import simulate
from harqflow.blocks import LDPCCode
from harqflow.chains import EarlyFeedback, HarqController, Link, StopAndWait, standard_link
from harqflow.predictors import FeaturePredictor


def predicting_link(code: LDPCCode) -> Link:
    """The usual link, with a predictor that needs no training."""
    return standard_link(code, predictor=FeaturePredictor.pretrained(code))


code = LDPCCode(k=1000, rate=1 / 2)
link = predicting_link(code)
lower_mcs = predicting_link(LDPCCode(k=code.k, rate=1 / 8))
policies = {
    "stop-and-wait": StopAndWait(),
    "early feedback": EarlyFeedback(risk=0.01),
    "with an MCS step": EarlyFeedback(step_down=lower_mcs),
}

print(" Eb/N0            policy   BLER  transmissions  decodes  bits/symbol")
for ebn0_db in (-8, -3.5, 0, 4):
    for name, policy in policies.items():
        (point,) = simulate(HarqController(link, policy), ebn0_db=ebn0_db, max_frames=200).points
        print(
            f"{ebn0_db:6g} {name:>17} {point.bler:6.3f} {point.mean_transmissions:14.2f} "
            f"{point.decoder_runs / point.frames:8.2f} {point.spectral_efficiency:12.3f}"
        )
