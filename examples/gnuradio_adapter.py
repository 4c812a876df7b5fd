"""A harqflow transmitter and receiver in a GNU Radio flowgraph, around its own noise source."""

import numpy as np
from gnuradio import analog, blocks, gr

from harqflow.blocks import LDPCCode
from harqflow.chains import standard_link, to_gnuradio

FRAMES, NOISE_VAR = 100, 0.4

link = standard_link(LDPCCode(k=1000, rate=1 / 2))
tx = to_gnuradio(link.tx)
rx = to_gnuradio(link.rx, noise_var=NOISE_VAR, tag_outputs=["crc_ok"])

bits = np.random.default_rng(1).integers(0, 2, FRAMES * link.k)
source = blocks.vector_source_b(bits.tolist(), vlen=link.k)
noise, add = analog.noise_source_c(analog.GR_GAUSSIAN, NOISE_VAR**0.5), blocks.add_cc()
sink, passed = blocks.vector_sink_b(link.k), blocks.vector_sink_b()

top = gr.top_block()
top.connect(source, tx, blocks.vector_to_stream(gr.sizeof_gr_complex, tx.output_length), add)
top.connect(noise, (add, 1))
top.connect(add, blocks.stream_to_vector(gr.sizeof_gr_complex, rx.input_length), rx, sink)
top.connect((rx, 1), passed)
top.run()

print(f"{sum(passed.data())} of {FRAMES} frames passed, with {(bits != sink.data()).sum()} errors")
