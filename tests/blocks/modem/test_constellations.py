"""Any constellation, and demapping with priors, against the defining sums."""

import attrs
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate

from support.campaigns import load
from support.signals import assert_rate
from support.tables import two_shot

RNG = np.random.default_rng
LISTED = 'link.tx = ["CRCAttach", "LDPCEncoder", "RateMatcher", "{}"]'


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


def labels_of(bits):
    return np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1


def reference_llrs(mapper, symbols, noise_var, gain, priors, method):
    bits, labels = mapper.bits_per_symbol, labels_of(mapper.bits_per_symbol)
    faded = gain[..., None] * mapper.constellation.astype(complex)
    channel = -(abs(symbols[..., None] - faded) ** 2) / noise_var[..., None]
    priors = priors.reshape(*symbols.shape, 1, bits)
    log_priors = -np.logaddexp(0, np.where(labels, priors, -priors))
    add, llrs = logsumexp if method == "exact" else np.max, []
    for bit in range(bits):
        total = channel + np.delete(log_priors, bit, axis=-1).sum(axis=-1)
        llrs.append(np.subtract(*(add(total[..., labels[:, bit] == v], axis=-1) for v in (0, 1))))
    return np.stack(llrs, axis=-1).reshape(len(symbols), -1)


MAPPERS = [
    *(b.PSK(bits) for bits in (1, 2, 3)),
    *(b.Constellation(gaussian(RNG(bits), 2**bits)) for bits in (1, 5, 12)),
    *(b.QAM(bits) for bits in (1, 2, 4, 8)),
]


@pytest.mark.parametrize("prior_size", [None, 3, np.inf])
@pytest.mark.parametrize("method", ["exact", "maxlog"])
@pytest.mark.parametrize("mapper", MAPPERS, ids=repr)
def test_llrs_are_those_of_the_definition(mapper, method, prior_size):
    rng, shape = RNG(0), (3, 7)
    noise_var, gain = 10 ** rng.uniform(-3, 1, shape), gaussian(rng, *shape)
    sent = mapper(rng.integers(0, 2, (3, 7 * mapper.bits_per_symbol)))
    symbols = (gain * sent + gaussian(rng, *shape) * np.sqrt(noise_var / 2)).astype(np.complex64)
    priors = rng.normal(size=(3, 7 * mapper.bits_per_symbol)) * (prior_size or 0)
    given = {"priors": priors} if prior_size else {}
    found = b.Demapper(mapper, method)(symbols, noise_var=noise_var, gain=gain, **given)
    expected = reference_llrs(mapper, symbols, noise_var, gain, priors, method)
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=2e-3)


def test_extreme_inputs_give_no_nan():
    symbols, demapper = np.array([1e30, -1e30j, 0, 1e-30]), b.Demapper(b.PSK(3))
    for noise_var in 1e-40, 1e30:
        for priors in None, np.tile([np.inf, -np.inf, 0], 4):
            assert not np.isnan(demapper(symbols, noise_var=noise_var, priors=priors)).any()
    assert np.abs(demapper(symbols, noise_var=1, gain=0)).max() < 1e-6


@pytest.mark.parametrize("bits", [1, 2, 3, 12])
def test_psk_neighbours_differ_in_one_bit(bits):
    points = b.PSK(bits)(labels_of(bits).ravel())
    around = labels_of(bits)[np.argsort(np.angle(points))]
    assert ((around != np.roll(around, 1, axis=0)).sum(axis=1) == 1).all()
    np.testing.assert_allclose(abs(points), 1, rtol=1e-6)


def test_a_points_index_is_its_label_at_a_mean_energy_of_one():
    points = gaussian(RNG(0), 8) * 1e200
    expected = points / 1e200 / np.sqrt(np.mean(abs(points / 1e200) ** 2))
    np.testing.assert_allclose(b.Constellation(points)(labels_of(3).ravel()), expected, rtol=1e-6)
    assert b.Constellation(points.view(float).reshape(8, 2)) == b.Constellation(points)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([1, 2, 3], "2, 4, 8"),
        (np.arange(8192), "4096"),
        ([1, np.nan], "finite"),
        ([0, 0], "same"),
        (["a", "b"], "numbers"),
    ],
)
def test_bad_points_are_named(points, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        b.Constellation(points)


def test_priors_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"priors of its output's shape \(1, 6\)"):
        b.Demapper(b.PSK(3))(np.ones(2), noise_var=1, priors=np.zeros(3))


def test_8psk_has_the_textbook_symbol_error_rate():
    rng, mapper = RNG(0), b.PSK(3)
    bits = rng.integers(0, 2, (50_000, 3))
    llrs = (mapper >> b.AWGN(12) >> b.Demapper(mapper, "maxlog"))(bits, rng=rng)
    expected = 2 * norm.sf(np.sqrt(2 * 10**1.2) * np.sin(np.pi / 8))
    assert_rate(((llrs < 0) != bits).any(axis=1).sum(), 50_000, expected)


def test_the_standards_points_as_a_constellation_give_the_standards_counts():
    code, fading = b.LDPCCode(k=200, rate=1 / 2, bits_per_symbol=4), b.RayleighFading(9) >> b.AWGN()
    links = [
        c.standard_link(code, channel=fading, modulation=m)
        for m in (None, b.Constellation(b.QAM(4).constellation))
    ]
    plain, own = (
        simulate(c.HarqController(link), esn0_db=8, max_frames=100).points[0] for link in links
    )
    assert own.rounds == plain.rounds
    assert 0 < own.rounds[0].delivered < 100


def test_a_table_refuses_another_constellation_of_the_same_size():
    code = b.LDPCCode(k=200, rate=1 / 2, bits_per_symbol=4)
    policy = c.TwoShot(two_shot(c.standard_link(code), {0: 100}, rv=2))
    with pytest.raises(ValueError, match=r"constellation = 'QAM', but the link has .*PSK"):
        c.HarqController(c.standard_link(code, modulation=b.PSK(4)), policy)


def test_a_code_and_a_mapper_that_do_not_fit_say_what_to_give():
    code = b.LDPCCode(k=200, rate=1 / 2)
    with pytest.raises(ValueError, match="give the code bits_per_symbol=3"):
        c.standard_link(code, modulation=b.PSK(3))
    with pytest.raises(ValueError, match=r"modulation=PSK\(3\)"):
        c.standard_link(attrs.evolve(code, bits_per_symbol=3))


@pytest.mark.parametrize(
    ("text", "mapper"),
    [
        ('modulation = "PSK"', b.PSK(3)),
        (LISTED.format("PSK"), b.PSK(3)),
        (
            'modulation = "psk"\n' + LISTED.format("modulation"),
            b.PSK(3),
        ),
        (
            f'modulation = {{ type = "Constellation", points = {[[x, 1] for x in range(8)]} }}',
            b.Constellation(np.arange(8) + 1j),
        ),
    ],
)
def test_a_scenario_names_its_mapper(text, mapper, tmp_path):
    text += '\ncode = { type = "ldpc", k = 60, rate = 0.5, bits_per_symbol = 3 }'
    (variant,) = load(tmp_path, text + "\nsweep = { esn0_db = 0, max_frames = 1 }").variants
    assert variant.controller.link == c.standard_link(variant.code, modulation=mapper)


@pytest.mark.parametrize("points", [[-3, -1, 3, 1], [1, 2j, -3, 4 - 1j]])
@pytest.mark.parametrize("shape", [(4, 1), (1, 4)])
def test_points_may_be_a_column_or_a_row(points, shape):
    assert b.Constellation(np.reshape(points, shape)) == b.Constellation(points)


def test_a_repeated_point_is_warned_of():
    with pytest.warns(UserWarning, match="points 0 and 7"):
        circle = b.Constellation(np.exp(2j * np.pi * np.linspace(0, 1, 8)))
    assert len(circle.link_warnings()) == 1
