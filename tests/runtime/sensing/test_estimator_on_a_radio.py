import warnings

import numpy as np
import pytest

from helpers import gaussian
from radios import ANTENNAS, SUBBANDS, echoes, heard, squared_errors
from risbeam import Controller, Estimator, InputError

SHAPE, N = (6, 8), 48
LEVELS = 1j ** np.arange(4)
PLACES = np.column_stack(np.divmod(np.arange(N), SHAPE[1]))


def waves(rng, *shape):
    """[..., N], of unit norm."""
    return np.exp(1j * np.pi * rng.uniform(-1, 1, (*shape, 2)) @ PLACES.T) / N**0.5


def band(seed, users=3):
    """The paths [F, K, N, M] of three rays for each user. Under a random pattern, an entry's mean power is 1."""
    rng = np.random.default_rng(seed)
    return np.einsum("krfm,krn->fknm", echoes(rng, users, 3), waves(rng, users, 3)) / 3**0.5


def tone(seed, users=3):
    return band(seed, users)[:1]


def burst(estimator, paths, count, hear):
    states = estimator.ask(count)
    estimator.tell(states, [hear(LEVELS[x] @ paths) for x in states])
    return estimator


def plain_radio(turn=lambda rng, users: 1, noise=0.1):
    rng = np.random.default_rng(0)
    return lambda combined: turn(rng, combined.shape[1]) * combined + noise * gaussian(rng, *combined.shape)


def at_random(rng, users):
    return np.exp(2j * np.pi * rng.random((users, 1)))


def misses(estimator, paths):
    """Each user's share of the paths' power that the estimate gets wrong, with each subband's phase left free."""
    found, truth = (x.reshape(*x.shape[:2], -1) for x in (estimator.channel().cascaded[:, : paths.shape[1]], paths))
    return squared_errors(found, truth) / np.mean(abs(truth) ** 2, (0, 2))


FLAWS = {
    "timing": {"timing": 0.05},
    "gain steps": {"gain_db": 8},
    "lost pilots": {"lost": 0.15},
    "a spur": {"spur": 10},
}


@pytest.mark.parametrize("flaws", FLAWS.values(), ids=FLAWS)
def test_a_radios_flaw_costs_little(flaws):
    """The noise alone, at 10 dB in 384 columns, leaves far less than a tenth."""
    rng, paths, estimator = np.random.default_rng(0), band(0), Estimator(SHAPE, bits=2)
    for _ in range(2):
        burst(estimator, paths, 28, lambda combined: heard(rng, combined, **flaws))
    levels = np.linalg.norm(estimator.channel().cascaded, axis=(2, 3)).sum(0) / np.linalg.norm(paths, axis=(2, 3)).sum(
        0
    )
    assert misses(estimator, levels[:, None, None] * paths).max() < 0.1
    # A posterior mean that misses a tenth shrinks by as much. Of the radio's gain, only the mean can be known.
    assert abs(20 * np.log10(levels)).max() < -20 * np.log10(0.9) + flaws.get("gain_db", 0) / 2


def test_guard_tones_stay_zeros():
    rng, paths = np.random.default_rng(0), band(0, users=1)
    paths[:4] = paths[-4:] = 0
    estimator = burst(Estimator(SHAPE, bits=2), paths, 56, lambda combined: heard(rng, combined, timing=0.05, guard=4))
    assert misses(estimator, paths).max() < 0.1
    assert not estimator.channel().cascaded[:4].any() and estimator.channel().direct.shape == (SUBBANDS, 1, ANTENNAS)


@pytest.mark.parametrize("factor", [0, 12], ids=["lost", "a spike"])
def test_a_wild_pilot_on_one_tone_is_set_aside(factor):
    paths, estimator, hear = tone(1), Estimator(SHAPE, bits=2, coherent=True), plain_radio(noise=0.03)
    states = estimator.ask(44)
    factors = np.where(np.isin(np.arange(44), [7, 30]), factor, 1)
    estimator.tell(states, [hear(x * LEVELS[pattern] @ paths) for x, pattern in zip(factors, states, strict=True)])
    assert misses(estimator, paths).max() < 0.03


@pytest.mark.parametrize("is_recorded", [False, True])
@pytest.mark.parametrize("phases", ["shared", "random", "drifting"])
def test_it_finds_out_whether_the_pilots_share_a_phase(phases, is_recorded):
    rng, paths, estimator = np.random.default_rng(0), tone(2), Estimator(SHAPE, bits=2)
    states = rng.integers(4, size=(44, N)) if is_recorded else estimator.ask(44)
    angles = {"shared": np.zeros(44), "random": 7 * rng.random(44), "drifting": np.linspace(0, 2, 44)}[phases]
    soundings = np.einsum("t,tn,fknm->tfkm", np.exp(1j * angles), LEVELS[states], paths)
    estimator.tell(states, soundings + 0.05 * gaussian(rng, *soundings.shape))
    assert misses(estimator, paths).max() < 0.1
    if phases == "shared":  # and then the phase is the true one
        assert np.sum(abs(estimator.channel().cascaded - paths) ** 2) < 0.1 * np.sum(abs(paths) ** 2)


@pytest.mark.parametrize("turn", [lambda *_: 1, at_random], ids=["shared", "random"])
@pytest.mark.parametrize("before", [42, 140])
def test_it_notices_that_one_user_has_taken_anothers_place(before, turn):
    first, hear, estimator = tone(3), plain_radio(turn, 0.05), Estimator(SHAPE, bits=2)
    second = np.concatenate([first[:, :2], tone(4, users=1)], 1)
    for paths in [first] * (before // 14) + [second] * 4:
        burst(estimator, paths, 14, hear)
    assert misses(estimator, second).max() < 0.1


def test_its_patterns_aim_at_every_user():
    rng = np.random.default_rng(0)
    paths = waves(rng, 7)[None, :, :, None] * gaussian(rng, 1, 7, 1, 2)
    aimed = burst(Estimator(SHAPE, bits=2), paths, 16, plain_radio(noise=0.01)).ask(70)
    gains = np.mean(abs(np.einsum("tn,fknm->tkm", LEVELS[aimed], paths)) ** 2, (0, 2)) / np.sum(
        abs(paths) ** 2, (0, 2, 3)
    )
    # A random pattern gives 1/M. One that is shared by four users gives each about N/4 as much, on 4 of 7 turns.
    assert (2 * gains).min() > 0.4 * N / 7


def test_a_weak_second_path_to_the_surface_is_learned_too():
    rng, beams = np.random.default_rng(1), np.eye(ANTENNAS)[:2] * [[1], [0.15]]
    paths = np.einsum("fkr,krn,rm->fknm", gaussian(rng, 4, 3, 2), waves(rng, 3, 2), beams)
    found = burst(Estimator(SHAPE, bits=2, coherent=True), paths, 20, plain_radio(noise=0.02)).channel().cascaded
    assert np.sum(abs(found - paths)[..., 1] ** 2) < 0.25 * np.sum(abs(paths[..., 1]) ** 2)


def test_weak_paths_are_not_shrunk_against_their_soundings():
    """What an unshrunk fit leaves is orthogonal to it. On a shrunk one the controller would serve too few users."""
    rng = np.random.default_rng(0)
    paths = gaussian(rng, 1, N, 2) * [1, 0.1]
    states, soundings = recording(paths, N + 8, noise=0.1 * N**0.5)
    estimator = Estimator(SHAPE, coherent=True)
    estimator.tell(states, soundings)
    found = estimator.channel()
    weak_beam = np.linalg.svd(soundings[:, 0])[2][1].conj()
    fitted = np.array([found.combined(1 - 2 * pattern)[0] for pattern in states]) @ weak_beam
    assert np.vdot(fitted, soundings[:, 0] @ weak_beam).real == pytest.approx(np.vdot(fitted, fitted).real, rel=1e-3)


def recording(paths, count, noise, seed=0):
    rng = np.random.default_rng(seed)
    states = rng.integers(2, size=(count, N))
    return states, np.einsum("tn,knm->tkm", 1 - 2 * states, paths) + noise * gaussian(rng, count, len(paths), 2)


@pytest.mark.parametrize("pieces", [1, 30])
def test_a_long_recording_of_rich_scattering_gives_least_squares(pieces):
    states, soundings = recording(gaussian(np.random.default_rng(1), 3, N, 2), 1500, noise=15)
    estimator = Estimator(SHAPE)
    for piece in zip(np.split(states, pieces), np.split(soundings, pieces), strict=True):
        estimator.tell(*piece)
    expected = np.linalg.pinv(np.column_stack([np.ones(1500), 1 - 2 * states])) @ soundings.reshape(1500, -1)
    np.testing.assert_allclose(estimator.channel().cascaded.swapaxes(0, 1).reshape(N, -1), expected[1:], atol=1e-4)


def test_a_long_recording_of_a_few_rays_beats_least_squares_and_stops_where_the_channel_changed():
    old, new = (tone(seed, users=1)[0, ..., :2] for seed in (5, 6))
    estimator = Estimator(SHAPE, coherent=True)
    estimator.tell(*recording(old, 1000, noise=2, seed=1))
    estimator.tell(*recording(new, 1024, noise=2))
    of_least_squares = 2**2 / 1024  # in one entry, from the new pilots alone
    assert np.mean(abs(estimator.channel().cascaded - new) ** 2) < 0.7 * of_least_squares


@pytest.mark.parametrize("coherent", [None, False])
def test_with_no_shape_and_no_phase_reference_it_says_how_many_pilots_it_needs(coherent):
    paths, radio = tone(0), plain_radio(at_random, 0.03)

    def hear(combined):
        return np.pad(radio(combined), [(0, 0), (0, 1), (0, 0)])  # with a user who is silent

    estimator = burst(Estimator(N, bits=2, coherent=coherent), paths, N + 20, hear)
    with pytest.raises(InputError, match="rows and columns as its shape, or take 98 pilots"):
        estimator.channel()
    rng = np.random.default_rng(0)
    estimator.tell(states := rng.integers(4, size=(30, N)), [hear(LEVELS[x] @ paths) for x in states])
    assert misses(estimator, paths).max() < 0.1 and not estimator.channel().cascaded[:, 3].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("antennas", "is_recorded"), [(1, False), (1, True), (3, True)])
def test_from_magnitudes_alone_theta_is_no_worse_than_the_best_pilot(antennas, is_recorded, seed):
    rng, hear = np.random.default_rng(seed), plain_radio(at_random, 0.03)
    paths = (gaussian(rng, 9) @ waves(rng, 9) / 3)[None, None, :, None] * np.ones(antennas)
    estimator, loudest = Estimator(SHAPE, bits=2), 0
    for _ in range(2):
        states = rng.integers(4, size=(28, N)) if is_recorded else estimator.ask(28)
        estimator.tell(states, [hear(LEVELS[x] @ paths) for x in states])
        loudest = max(loudest, abs(LEVELS[states] @ paths[0, 0, :, 0]).max())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the estimate does not predict")
        theta = Controller(30, 30, bits=2).update_frame(estimator.channel()).theta
    assert abs(theta @ paths[0, 0, :, 0]) > 0.9 * loudest


def test_magnitudes_that_are_pure_noise_give_a_warning():
    rng, estimator = np.random.default_rng(0), Estimator((4, 4), coherent=False)
    estimator.tell(rng.integers(2, size=(200, 16)), gaussian(rng, 200, 1, 1))
    with pytest.warns(UserWarning, match="does not predict the pilots"):
        estimator.channel()


def test_a_burst_holds_the_patterns_that_would_come_one_by_one_and_a_reset_starts_again():
    estimator = Estimator(SHAPE, bits=2)
    singly = [estimator.ask() for _ in range(12)]
    estimator.tell(singly[0], np.ones((2, 3)))
    estimator.reset()
    np.testing.assert_array_equal(estimator.ask(12), singly)
    with pytest.raises(InputError, match="before the first pilot"):
        estimator.channel()
    with pytest.raises(InputError, match="count must be a whole number from 1"):
        estimator.ask(0)
