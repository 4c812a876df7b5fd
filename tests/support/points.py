"""Points and results with chosen counts, for which every metric can be worked out by hand."""

from harqflow.analysis import Results
from harqflow.analysis.results.counts import Counts, RoundCounts
from harqflow.analysis.results.point import Point


def point_of(frames, *failed, esn0_db=0.0):
    """Of `frames`, so many have still `failed` after each round. Eb/N0 is 3 dB above Es/N0."""
    sent = (frames, *failed[:-1])
    rounds = tuple(RoundCounts(n, n - left, left) for n, left in zip(sent, failed, strict=True))
    return Point(esn0_db, esn0_db + 3, "max_frames", Counts(frames, rounds=rounds), k=100, rtt=4)


def results_of(points, axis="esn0_db"):
    return Results(tuple(points), axis, seed=0, chain="", policy="")
