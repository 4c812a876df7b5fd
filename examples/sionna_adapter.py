"""A harqflow decoder in a Sionna link, and a Sionna channel in a harqflow HARQ run."""

from sionna import phy

from harqflow.analysis import simulate
from harqflow.blocks import LDPCCode, MinSumDecoder, RateRecover
from harqflow.chains import HarqController, SionnaChannel, standard_link, to_sionna

phy.config.seed = 1

# Sionna's k counts the CRC, and harqflow's does not.
encoder = phy.fec.ldpc.LDPC5GEncoder(k=1016, n=2000, num_bits_per_symbol=2)
code = LDPCCode(k=1000, n=2000)
decoder = to_sionna(RateRecover(code) >> MinSumDecoder(code))

bits, no = phy.mapping.BinarySource()([200, 1016]), 0.5
y = phy.channel.AWGN()(phy.mapping.Mapper("qam", 2)(encoder(bits)), no)
decoded = decoder(phy.mapping.Demapper("app", "qam", 2)(y, no))
print(f"In Sionna's link, {int((decoded == bits).all(-1).sum())} of 200 blocks are right")

fading = SionnaChannel(phy.channel.FlatFadingChannel(1, 1, return_channel=True))
harq = HarqController(standard_link(code, channel=fading))
print(simulate(harq, esn0_db=[-4, 0, 4], max_frames=300, seed=1))
