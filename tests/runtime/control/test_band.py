"""One θ for a band, and a W for each of its subbands."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import MODELS, assert_truthful, band, bands, cell, gaussian, searched_rate, seeds, unit_controller
from risbeam import Channel, Controller, InputError
from risbeam.control.calls import SlotCall
from risbeam.control.choice import _ceiling

DUALNETS = "dualnet", "dualnet-deep"
DIRECT, CASCADED, WEIGHTS = band(elements=40, direct_gain=0.1, power_dbm=25, spacing=5e5)
CHANNEL = Channel(DIRECT, CASCADED, wideband=True)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("subbands", [1, 7, 131])
def test_a_bands_slot_is_each_subbands_own(model, subbands):
    rng, controller = np.random.default_rng(0), unit_controller(model)
    combined = 10 ** rng.uniform(-2, 2, (subbands, 1, 1)) * gaussian(rng, subbands, 3, 4)
    weights = rng.random((subbands, 3)) * 10 ** rng.uniform(-9, 0, (subbands, 1))
    slot = controller.update_slot(combined, weights)
    assert_truthful(slot, combined, weights)
    alone = [controller.update_slot(*subband).wsr for subband in zip(combined, weights, strict=True)]
    np.testing.assert_allclose((weights * slot.rates).sum(1), alone, rtol=2e-3)


@pytest.mark.parametrize("model", DUALNETS)
def test_a_flat_band_gives_the_narrowband_design(model):
    direct, cascaded, weights = cell(direct_gain=0.3)
    narrow = unit_controller(model).update_frame(Channel(direct, cascaded), weights)
    one = unit_controller(model).update_frame(Channel(direct[None], cascaded[None], wideband=True), weights)
    np.testing.assert_array_equal(one.precoder, narrow.precoder[None])
    many = unit_controller(model).update_frame(Channel([direct] * 20, [cascaded] * 20, wideband=True), weights)
    assert many.wsr > 0.997 * narrow.wsr


@pytest.mark.parametrize("scenario", [{"direct_gain": 0.1}, {"direct_gain": 0, "rician": 1}], ids=str)
def test_rates_on_a_band_are_near_the_best_that_a_search_finds(scenario):
    samples = list(zip(*bands(4, 7, subbands=12, elements=48, power_dbm=27, spacing=4e5, **scenario), strict=True))
    best = sum(searched_rate(*sample, starts=2) for sample in samples)
    for model, share in (("dualnet", 0.97), ("dualnet-deep", 0.993)):
        frames = (unit_controller(model).update_frame(Channel(d, c, wideband=True), w) for d, c, w in samples)
        assert sum(frame.wsr for frame in frames) > share * best, model


@pytest.mark.parametrize("model", DUALNETS)
def test_an_idle_subband_is_silent_and_has_no_say(model):
    weights, other = WEIGHTS.copy(), CASCADED.copy()
    weights[::2], other[::2] = 0, 1e3 * CASCADED[::2].conj()
    frames = [
        unit_controller(model).update_frame(Channel(DIRECT, x, wideband=True), weights) for x in (CASCADED, other)
    ]
    np.testing.assert_array_equal(frames[0].theta, frames[1].theta)
    assert not frames[0].precoder[::2].any() and not frames[0].rates[::2].any() and frames[0].rates[1::2].any(1).all()
    assert not unit_controller(model).update_slot(DIRECT, 0 * WEIGHTS).precoder.any()


def test_a_user_with_one_subband_of_many_is_not_overlooked():
    direct, cascaded, _ = band(subbands=100, users=2, elements=64, direct_gain=0, power_dbm=25, max_angle=np.pi)
    weights = np.zeros((100, 2))
    weights[:, 0], weights[41] = 1e-3, [0, 1]
    channel = Channel(direct, cascaded, wideband=True)
    alone = unit_controller().update_frame(Channel(direct[41], cascaded[41]), [0, 1]).wsr
    assert unit_controller().update_frame(channel, weights).rates[41, 1] > 0.95 * alone


def few_rays(rng, users=4, subbands=20, rays=3, elements=160, antennas=8):
    """Links with no scattering, on which a surface that is aimed at one user leaves the others nothing."""
    frequencies = np.linspace(-0.5, 0.5, subbands)

    def steered(size, *shape):
        return np.exp(1j * np.pi * rng.uniform(-1, 1, (*shape, 1)) * np.arange(size))

    def gains(*shape):
        turns = rng.random(shape) + np.multiply.outer(frequencies, rng.uniform(0, 6, shape))
        return np.exp(2j * np.pi * turns) * 0.35 ** np.arange(rays)

    ap_ris = np.einsum("fl,ln,lm->fnm", gains(rays), steered(elements, rays), steered(antennas, rays))
    ris_user = np.einsum("fkl,kln->fkn", gains(users, rays), steered(elements, users, rays))
    return ap_ris, 0.1 * ris_user


@pytest.mark.parametrize("seed", range(3))
def test_users_share_the_surface_where_that_beats_any_one_alone(seed):
    channel = Channel.from_links(None, *few_rays(np.random.default_rng(seed)), wideband=True)
    controller = unit_controller()
    aimed_at_one = [controller.update_frame(channel, weights).theta for weights in np.eye(4)]
    best_of_those = max(controller.update_slot(channel.combined(theta)).wsr for theta in aimed_at_one)
    assert controller.update_frame(channel).wsr > 1.1 * best_of_those


@pytest.mark.parametrize("seed", range(3))
def test_the_best_pair_is_found_among_users_who_share_two_directions(seed):
    ap_ris, ris_user = few_rays(np.random.default_rng(seed), rays=2)
    channel = Channel.from_links(None, ap_ris, 3 * ris_user, wideband=True)
    controller = unit_controller()
    pairs = [np.isin(range(4), pair) for pair in combinations(range(4), 2)]
    best = max(controller.update_frame(channel, pair.astype(float)).wsr for pair in pairs)
    assert controller.update_frame(channel).wsr > 0.99 * best


@given(seeds, st.integers(1, 3), st.booleans(), st.integers(-60, 60))
def test_no_slot_passes_the_ceiling_by_which_finalists_are_dropped(seed, user_antennas, per_antenna, snr_db):
    rng = np.random.default_rng(seed)
    combined = 10 ** (snr_db / 20 + rng.uniform(-1, 1, (5, 1, 1))) * gaussian(rng, 5, 2 * user_antennas, 4)
    weights = rng.random((5, 2)) * (rng.random((5, 2)) < 0.8) + np.eye(5, 2)
    controller = Controller(30, [30, 20], user_antennas=user_antennas, per_antenna=per_antenna)
    call = SlotCall.checked(combined, weights, controller._terms, None)
    assert controller.update_slot(combined, weights).wsr <= _ceiling(call)


def test_the_ceiling_is_the_rate_of_users_who_do_not_disturb_each_other():
    controller = unit_controller()
    combined = np.array([np.diag([3.0, 2, 0.1])] * 2)
    call = SlotCall.checked(combined, [1, 2, 1], controller._terms, None)
    assert _ceiling(call) == pytest.approx(controller.update_slot(combined, [1, 2, 1]).wsr, rel=2e-3)


def test_states_groups_history_and_noise_work_on_a_band():
    noise_dbm, levels = np.array([30, 27, 33, 30]), np.array([1, 0.6j])
    controller = Controller(30, noise_dbm, levels=levels, groups=np.arange(40) // 2, history=2)
    error = abs(CASCADED).mean() * gaussian(np.random.default_rng(0), *CASCADED.shape) / 2
    first, frame = (
        controller.update_frame(Channel(DIRECT, CASCADED + x, wideband=True), WEIGHTS) for x in (error, -error)
    )
    whitened = 10 ** ((30 - noise_dbm[:, None]) / 20) * (DIRECT + levels[frame.states] @ (CASCADED - error))
    assert_truthful(frame, whitened, WEIGHTS)
    np.testing.assert_array_equal(frame.states[::2], frame.states[1::2])
    controller.reset()
    thetas = first.theta, frame.theta, controller.update_frame(CHANNEL, WEIGHTS).theta
    of_one, of_mean, of_truth = (controller.update_slot(CHANNEL.combined(theta), WEIGHTS).wsr for theta in thetas)
    assert of_mean > max(0.99 * of_truth, of_one)


def test_the_widest_band_is_served():
    rng = np.random.default_rng(0)
    channel = Channel.from_links(None, gaussian(rng, 8192, 8, 2), gaussian(rng, 8192, 2, 8), wideband=True)
    frame = unit_controller().update_frame(channel)
    assert_truthful(frame, channel.combined(frame.theta), np.ones(2))


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("for the channel's 12 subbands", lambda c: c.update_frame(CHANNEL, WEIGHTS[:5])),
        ("weights are all zero", lambda c: c.update_frame(CHANNEL, 0 * WEIGHTS)),
        ("on subband 0, weights must not be negative", lambda c: c.update_slot(DIRECT, -WEIGHTS)),
        (r"weights must have shape \[4\]", lambda c: c.update_slot(DIRECT[0], WEIGHTS[:1])),
        ("needs a DualNet: use model dualnet", lambda _: unit_controller("pinet-plus-3").update_frame(CHANNEL)),
    ],
)
def test_bad_input_on_a_band_is_named(message, call):
    with pytest.raises(InputError, match=message):
        call(unit_controller())
