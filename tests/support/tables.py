"""Tables with chosen lengths, for tests that need not simulate one."""

from harqflow.predictors.lookup.one_shot import OneShotRow, OneShotTable
from harqflow.predictors.lookup.two_shot import TwoShotRow, TwoShotTable


def two_shot(link, lengths, rv=1):
    """A table for `link` with `lengths` by Es/N0. Its measurements are placeholders."""
    rates = 0.01, (0.0, 1.0)
    rows = [TwoShotRow(snr, n, *rates, *rates, 1.5, 0.3, 0.0, 100) for snr, n in lengths.items()]
    return TwoShotTable(link.conditions, rv, 64, 0.1, 0, 1.2, None, rows)


def one_shot(links, lengths):
    """A table for `links` by MCS, with `lengths` by MCS and Es/N0."""
    rows = [OneShotRow(mcs, snr, n) for mcs in links for snr, n in lengths[mcs].items()]
    return OneShotTable(
        list(links), [link.conditions for link in links.values()], 0.1, 0.2, 0, rows
    )
