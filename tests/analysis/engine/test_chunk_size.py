"""A chunk fits in memory, and is otherwise of the size that decides what a seed draws."""

import json
import tracemalloc

import attrs
import numpy as np
import pytest

from harqflow.analysis import simulate
from harqflow.analysis.engine import chunk_size
from harqflow.analysis.engine.chunks import Chunk, chunk_frames
from harqflow.blocks import AWGN, Block, LDPCCode, Port, ResourceGrid, Signal, TDLChannel
from harqflow.chains import HarqController, ofdm_link, standard_link

from support.campaigns import small_harq

MANY_TAPS = [(4 * index, 0) for index in range(256)]


@attrs.frozen
class Oversampler(Block):
    factor: int
    input = output = Port("symbols")
    writes = ("values_per_use",)

    def work(self, symbols):
        return Signal(np.repeat(symbols, self.factor, axis=1), {"values_per_use": self.factor})


@attrs.frozen
class Decimator(Block):
    factor: int
    input = output = Port("symbols")

    def work(self, samples):
        return samples[:, :: self.factor]


@pytest.mark.parametrize("doppler_hz", [0, 100])
def test_a_chunk_with_256_taps_and_8_antennas_takes_about_256_mb(doppler_hz):
    fading = TDLChannel(ResourceGrid(), MANY_TAPS, doppler_hz, antennas=8)
    link = ofdm_link(LDPCCode.from_mcs(0, 1, 144), fading)
    harq, frames = HarqController(link, rtt_ms=4), 16
    Chunk(harq, 0, -20.0, 0, 1)()  # loads the kernels
    tracemalloc.start()
    try:
        Chunk(harq, 0, -20.0, 0, frames)()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 128e6 < peak / frames * chunk_frames(link) < 400e6


@pytest.mark.parametrize("profile", ["TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E"])
@pytest.mark.parametrize(("prbs", "frames"), [(1, 2048), (2, 1497), (25, 145)])
def test_the_standards_profiles_keep_the_size_of_release_0_2(profile, prbs, frames):
    fading = TDLChannel(ResourceGrid(), profile, 100, antennas=8, delay_spread_ns=30)
    assert chunk_frames(ofdm_link(LDPCCode.from_mcs(0, prbs, 144), fading)) == frames


@pytest.mark.parametrize(("factor", "frames"), [(8, 748), (1024, 2**24 // (200 * 1024))])
def test_only_a_very_wide_waveform_gets_fewer_frames(factor, frames):
    plain = standard_link(LDPCCode(k=200, rate=1 / 2))
    channel = AWGN() >> Decimator(factor)
    link = attrs.evolve(plain, tx=plain.tx >> Oversampler(factor), channel=channel)
    assert link.sizes().symbols == 200
    assert chunk_frames(link) == frames


def test_a_folder_keeps_the_size_that_it_began_with(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **options: None)
    unbroken = simulate(small_harq(), ebn0_db=[0], max_frames=60)
    simulate(small_harq(), ebn0_db=[0], max_frames=30, out=tmp_path)
    monkeypatch.setattr(chunk_size, "_MAX_CHUNK_BYTES", 2**16)
    assert simulate(small_harq(), ebn0_db=[0], max_frames=60, out=tmp_path) == unbroken
    assert (
        json.loads((tmp_path / "campaign.json").read_text())["variants"][0]["chunk_frames"] == 748
    )
