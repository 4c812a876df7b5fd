"""The blocks of a slot over multipath, for the contract suite."""

from harqflow import blocks as b

GRID = b.ResourceGrid(30, symbols=4, dmrs_symbols=(0, 3))
SHARED = b.ResourceGrid(15, symbols=2, dmrs_symbols=(1,), data_between_pilots=True)
SEGMENTED = b.LDPCCode(k=3901, rate=1 / 4)


def examples():
    yield from (b.SlotMapper(GRID), b.SlotMapper(SHARED, min_prbs=2), b.AntennaCombiner(3))
    yield b.SlotDemapper(SHARED, 2)
    yield b.SlotDemapper(GRID, 1), {"tags": {"data_symbols": 5}}
    yield from (b.DMRSEstimator(GRID, 2, 100), b.DMRSEstimator(SHARED, 1, 0, bundle_prbs=2))
    yield b.TDLChannel(GRID, "TDLA30", 300, 2)
    yield b.TDLChannel(SHARED, "TDL-D", delay_spread_ns=30), {"tags": {"part": 1}}
    yield from (b.RayleighFading(doppler_hz=50), b.RicianFading(3, coherence=4, doppler_hz=0))
    for block in b.RateMatcher, b.RateRecover:
        yield block(SEGMENTED), {"tags": {"code_block_mask": (False, True)}}
