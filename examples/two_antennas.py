"""A flowgraph as a channel: two fading antennas and maximum-ratio combining, against one."""

from pathlib import Path

from harqflow.analysis import simulate
from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, RayleighFading, to_svg
from harqflow.chains import Flowgraph, HarqController, MaxRatioCombiner, standard_link

antenna = RayleighFading(correlation=0.9) >> AWGN()
both = Flowgraph(left=antenna, right=antenna, combine=MaxRatioCombiner())
both.connect("input", "left", "combine.in0", "output")
both.connect("input", "right", "combine.in1")

code = LDPCCode(k=500, rate=1 / 2)
for name, channel in (("One antenna", antenna), ("Two antennas", both)):
    link = standard_link(code, MinSumDecoder(code), channel=channel)
    point = simulate(HarqController(link), esn0_db=[0], max_frames=2000, seed=1).points[0]
    print(f"{name}: BLER {point.bler:.4f}, {point.mean_transmissions:.2f} transmissions")

Path("two_antennas.svg").write_text(to_svg(link.chain, link.k), encoding="utf-8")
print("The link is drawn in two_antennas.svg")
