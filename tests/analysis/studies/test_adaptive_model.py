"""The options, the model and the solver behind a SlotController's plans, each alone."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from harqflow.analysis.studies.plans.adaptive.model import (
    EDGES,
    LEVELS,
    Buffers,
    LinkFacts,
    RetransmissionModel,
    _logistic,
)
from harqflow.analysis.studies.plans.adaptive.options import Options
from harqflow.analysis.studies.plans.adaptive.sampling import BlockSamples
from harqflow.analysis.studies.plans.adaptive.solver import GIVE_UP, FirstRounds, Solver
from harqflow.blocks import ResourceGrid, TDLChannel
from harqflow.chains import mcs_links

LINKS = mcs_links(TDLChannel(ResourceGrid(), "TDLA30"), prbs=6)[4::10]
FIRST = Options.first(LINKS)
SECOND = FIRST.next_round(LINKS, 1, None)


def test_the_options_are_each_rv_on_each_whole_number_of_prbs_up_to_the_first():
    for link, parts, symbols in zip(LINKS, SECOND.parts, SECOND.symbols, strict=True):
        per_prb = 144 * link.code.bits_per_symbol
        assert set(parts) == {(rv, per_prb * prbs) for rv in range(4) for prbs in range(1, 7)}
        assert symbols.tolist() == [part.n // per_prb * 168 for part in parts]


def test_max_length_cuts_the_options_or_is_refused():
    assert FIRST.next_round(LINKS, 1, 1800).bits.max() <= 1800
    with pytest.raises(ValueError, match="max_length must be at least 864"):
        FIRST.next_round(LINKS, 1, 600)


def test_buffers_count_the_distinct_bits_as_the_codes_positions_do():
    for mcs, link in enumerate(LINKS):
        code, mine = link.code, np.array([mcs])
        sent = set(code.sent_positions(0, code.n).tolist())
        buffers = Buffers.empty(FIRST, (1,)).after(FIRST, mine, 0 * mine)
        for option in 8, 15, 23:
            sent |= set(code.sent_positions(*SECOND.parts[mcs][option]).tolist())
            buffers = buffers.after(SECOND, mine, np.array([option]))
            # A piece at each end of a transmission, and those with fillers, are only partly sent.
            assert buffers.distinct[0] == pytest.approx(len(sent), abs=code.codeword_length / 32)


def drawn(rng, mcs, level, option):
    """A law of our own: the new level and whether it decodes."""
    facts = LinkFacts.of(LINKS)
    gain = np.where(SECOND.rv_index[mcs, option] == 1, 0.4, 0.25) * (1 + 0.1 * mcs)
    gain = gain * np.exp(0.2 * rng.normal(size=len(mcs)))
    after = level + gain * SECOND.bits[mcs, option] / facts.checked_bits[mcs]
    return after, rng.random(len(mcs)) < expit(30 * np.log(after / (1.1 + 0.05 * mcs)))


def test_the_model_finds_the_law_that_its_samples_were_drawn_from():
    rng, blocks, facts = np.random.default_rng(0), 40_000, LinkFacts.of(LINKS)
    mcs, option = rng.integers(3, size=blocks), rng.integers(24, size=blocks)
    level = rng.uniform(0.5, 1.05, blocks)
    after, decoded = drawn(rng, mcs, level, option)
    samples = BlockSamples(
        *(mcs, np.ones(blocks, bool), np.column_stack([0 * option, option])),
        np.column_stack([level, after]) * facts.checked_bits[mcs, None],
        np.column_stack([np.zeros(blocks, bool), decoded]),
    )
    model, shape = RetransmissionModel.fit(facts, [FIRST, SECOND], samples), (3, len(LEVELS))
    buffers = Buffers.empty(FIRST, shape).after(FIRST, np.arange(3)[:, None], np.zeros(shape, int))
    failures, errors = model.failures(SECOND, 1, buffers), []
    for link, start, chosen in itertools.product(range(3), (0.7, 0.95), range(24)):
        place, many = np.searchsorted(EDGES, start, "right"), np.ones(4000, int)
        levels, passed = drawn(rng, link * many, LEVELS[place], chosen * many)
        found = failures[link, place, chosen]
        errors.append([found.sum() - (~passed).mean(), found @ LEVELS - (levels * ~passed).mean()])
    # Each option has 550 samples, for a standard error of 0.02, and each truth one of 0.008.
    assert np.sqrt(np.mean(np.square(errors))) < 0.022
    assert np.abs(errors).max() < 0.09


def test_the_logistic_fit_reaches_the_optimum_from_a_bad_start():
    rng = np.random.default_rng(0)
    matrix = sparse.csr_matrix(np.column_stack([np.ones(5000), rng.uniform(-1, 1, 5000)]))
    outcomes = rng.random(5000) < expit(matrix @ [1, 8])
    found = _logistic(matrix, outcomes, matrix @ [-6, 30], np.array([10.0, 100])) + np.array(
        [-6, 30]
    )
    assert found == pytest.approx([1, 8], rel=0.25)  # four standard errors of the first


def test_without_any_failed_block_the_model_still_gives_probabilities():
    samples = BlockSamples(
        np.zeros(5, int), np.ones(5, bool), np.tile([0, -1], (5, 1)), *np.ones((2, 5, 2), bool)
    )
    model = RetransmissionModel.fit(LinkFacts.of(LINKS), [FIRST, SECOND], samples)
    shape = 3, len(LEVELS)
    buffers = Buffers.empty(FIRST, shape).after(FIRST, np.arange(3)[:, None], np.zeros(shape, int))
    chances = model.failures(SECOND, 1, buffers).sum(axis=3)
    assert ((chances >= 0) & (chances <= 1 + 1e-5)).all()
    assert (chances[:, 25, 5] < chances[:, 25, 0]).all()


SIZES, STARTS = np.array([20, 50, 100]), {10: 0.1, 12: 0.2, 14: 0.3}


def toy(rounds, messages):
    """One link of 100 bits in 100 symbols. A block in bin b lacks 15 - b steps of 20 symbols."""
    bins = len(LEVELS)
    failures = np.zeros((1, bins, len(SIZES), bins), np.float32)
    for start, (option, size) in itertools.product(range(15), enumerate(SIZES)):
        for steps, chance in (size // 20, 0.9), (size // 40, 0.1):
            failures[0, start, option, min(start + steps, 14)] += chance * (start + steps < 15)

    def options(sizes):
        nothing = np.zeros((1, len(sizes), 4), np.float32)
        return Options([], sizes[None], sizes[None], 0 * sizes[None], nothing, nothing)

    model = SimpleNamespace(facts=SimpleNamespace(k=np.array([100])), failures=lambda *_: failures)
    first = FirstRounds(np.ones((1, 1)), np.zeros((1, 1, bins)))
    first.fail[0, 0, list(STARTS)] = list(STARTS.values())
    return (
        Solver(model, [options(SIZES[2:]), *[options(SIZES)] * rounds], messages),
        first,
        failures,
    )


def by_hand(failures, policy):
    """The spectral efficiency, losses and transmissions of `policy`, a dict for each round."""
    blocks, symbols, transmissions, lost = dict(STARTS), 100, 1, 0
    for choices in policy:
        after = dict.fromkeys(range(10, 15), 0)
        for start, share in blocks.items():
            if (option := choices[start]) == GIVE_UP:
                lost += share
                continue
            symbols, transmissions = symbols + share * SIZES[option], transmissions + share
            for end in after:
                after[end] += share * failures[0, start, option, end]
        blocks = after
    lost += sum(blocks.values())
    return 100 * (1 - lost) / symbols, lost, transmissions


@pytest.mark.parametrize(
    ("messages", "most_lost", "most_retransmissions"),
    [(7, 1, 9), (7, 0.002, 9), (7, 0.02, 0.64), (1, 1, 9), (1, 0.005, 9)],
)
def test_the_solver_finds_the_best_of_all_policies(messages, most_lost, most_retransmissions):
    solver, first, failures = toy(rounds=2, messages=messages)
    solution = solver.solve(first, np.array([[most_lost], [most_retransmissions]]))
    found = by_hand(failures, solution.choices[:, 0])
    claimed = solution.bits / solution.symbols, solution.losses, solution.transmissions
    assert np.ravel(claimed) == pytest.approx(found, abs=1e-6)

    def menus(starts):
        every = itertools.product(range(3), repeat=len(starts))
        return [dict(zip(starts, c, strict=True)) for c in every if len(set(c)) <= messages]

    policies = itertools.product(menus(STARTS), menus(range(10, 15)))
    results = [by_hand(failures, policy) for policy in policies]
    allowed = [r for r in results if r[1] <= most_lost and r[2] <= 1 + most_retransmissions]
    assert found[1] <= most_lost
    assert found[2] <= 1 + most_retransmissions
    # Delay has a price of 0.4 % for a whole transmission, and these differ by less than one.
    assert found[0] >= 0.996 * max(allowed)[0]
    assert all(len(set(choices)) <= messages for choices in solution.choices[:, 0].tolist())
