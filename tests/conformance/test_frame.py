"""The frame: closed forms, bands, and what it remembers."""

import pickle
import threading

import numpy as np
import pytest

from helpers import CAPACITY, PAPER_CAPACITY, M, N, assert_truthful, band, gaussian, unit_controller
from risbeam import Channel, UnitsWarning


def channel_of(seed, subbands=1, **cell):
    cell = {"antennas": M, "elements": N, "direct_gain": 0, "power_dbm": 40} | cell
    return Channel(*band(seed, subbands, **cell)[:2], wideband=True)


def rate_under(controller, channel, theta, weights=None):
    return controller.update_slot(channel.combined(theta), weights).wsr


def test_one_user_heard_by_one_antenna_gets_the_closed_form(make):
    rng, controller = np.random.default_rng(0), make()
    for direct_gain in 10 ** rng.uniform(-2, 1, 40):
        direct, cascaded = direct_gain * gaussian(rng, 1, 1) * np.eye(1, M), gaussian(rng, 1, N, 1) * np.eye(1, M)
        theta = controller.update_frame(Channel(direct, cascaded)).theta
        assert abs(direct + theta @ cascaded).max() > 0.9995 * (abs(direct).sum() + abs(cascaded).sum())


@pytest.mark.parametrize("users", [2, 6])
def test_its_precoder_is_never_worse_than_a_slots(make, users):
    rng, controller = np.random.default_rng(0), make()
    for direct in [np.eye(users, M), *gaussian(rng, 20, users, M)]:
        assert (
            controller.update_frame(Channel(direct, np.zeros((users, N, M)))).wsr
            > 0.9999 * controller.update_slot(direct).wsr
        )


@pytest.mark.parametrize("turns", [5, 8, 10, 20])
def test_a_ripple_over_the_band_never_leaves_it_under_a_uniform_setting(make, turns):
    controller, ripple = make(bits=1), np.exp(2j * np.pi * turns * np.arange(40) / 40)[:, None, None, None]
    for phase in range(6):
        cascaded = 0.1 * (0.5 + ripple * np.exp(1j * phase)) * np.ones((1, N, M))
        channel = Channel(np.full((40, 1, M), 3), cascaded, wideband=True)
        uniform = max(rate_under(controller, channel, np.full(N, level)) for level in (1, -1))
        assert controller.update_frame(channel).wsr > 0.9999 * uniform


@pytest.mark.parametrize("options", [{}, {"bits": 2}, {"groups": np.arange(N) // 2}, {"history": 2}], ids=list)
@pytest.mark.parametrize("as_links", [False, True])
def test_theta_answers_to_every_subband(make, options, as_links):
    """Each subband has its own paths, and all share a weak one. At a low SNR the best θ is an eigenvector's phases."""
    rng, controller = np.random.default_rng(1), make(**options)
    shared = np.exp(2j * np.pi * rng.random(N // 2)).repeat(2)
    ris_user = 0.01 * (0.3 * shared + gaussian(rng, 40, 1, N))
    ap_ris = np.ones((40, N, M), complex)
    channel = Channel.from_links(None, ap_ris, ris_user, wideband=True)
    channel = channel if as_links else Channel(None, channel.cascaded, wideband=True)
    best = np.exp(-1j * np.angle(np.linalg.svd(ris_user[:, 0])[2][0]))
    frame = [controller.update_frame(channel) for _ in range(2)][-1]
    assert frame.wsr > (0.98 if "bits" not in options and "groups" not in options else 0.84) * rate_under(
        controller, channel, best
    )


def test_a_user_with_one_subband_of_many_is_among_the_picks(make):
    """It weighs less than a step between the picks, and only it can gain from the surface."""
    rng, controller = np.random.default_rng(0), make()
    direct, cascaded, weights = np.zeros((40, 2, M), complex), np.zeros((40, 2, N, M), complex), np.zeros((40, 2))
    direct[:, 0], weights[:, 0], weights[17] = 30 * gaussian(rng, 40, M), 1, [0, 1]
    cascaded[17, 1] = np.exp(2j * np.pi * rng.random((N, 1))) * gaussian(rng, M)
    best = np.log2(1 + np.linalg.norm(cascaded[17, 1], axis=1).sum() ** 2)
    assert controller.update_frame(Channel(direct, cascaded, wideband=True), weights).rates[17, 1] > 0.999 * best


def test_a_user_whom_no_slot_serves_until_theta_suits_it_is_among_the_picks(make):
    """It shares its one subband and its direction with a rival, so no step on the whole band would find it."""
    rng = np.random.default_rng(0)
    direct, cascaded, weights = np.zeros((40, 2, M), complex), np.zeros((40, 2, N, M), complex), np.zeros((40, 2))
    direction = gaussian(rng, M)
    direct[:, 0], weights[:, 0], weights[19, 1] = 0.6 * N * direction, 1, 1
    cascaded[19, 1] = np.exp(2j * np.pi * rng.random((N, 1))) * direction
    best = np.log2(1 + (N * np.linalg.norm(direction)) ** 2)
    assert make().update_frame(Channel(direct, cascaded, wideband=True), weights).rates[19, 1] > 0.99 * best


def test_subbands_in_a_deep_fade_take_no_picks(make):
    """Three subbands of 40 are alive, and lie between the picks that even steps would make."""
    alive, controller = [0, 15, 39], make()
    whole = channel_of(3, 40, power_dbm=50, spacing=2e4)
    gains = np.where(np.isin(range(40), alive), 1, 1e-6)[:, None, None, None]
    faded = controller.update_frame(Channel(None, gains * whole.cascaded, wideband=True)).rates[alive].sum()
    assert faded > 0.99 * controller.update_frame(Channel(None, whole.cascaded[alive], wideband=True)).rates.sum()


@pytest.mark.parametrize("subbands", [1, 12])
@pytest.mark.parametrize("options", [{}, {"bits": 1}], ids=str)
def test_theta_stays_unless_the_new_one_gains_that_much(make, options, subbands):
    first, second, free = channel_of(0, subbands), channel_of(1, subbands), make(**options)
    old, new = free.update_frame(first), free.update_frame(second)
    gain = rate_under(free, second, new.theta) / rate_under(free, second, old.theta) - 1
    for hold, expected in ((0.95 * gain, new), (1.05 * gain, old)):
        controller = make(hold=hold, **options)
        controller.update_frame(first).theta[:] = 0  # the caller's own array
        frame = pickle.loads(pickle.dumps(controller)).update_frame(second)
        np.testing.assert_array_equal(frame.theta, expected.theta)
        np.testing.assert_array_equal(frame.states, expected.states)
        assert_truthful(frame, second.combined(frame.theta), np.ones(4))


@pytest.mark.parametrize(
    ("model", "sizes"), [("dualnet", CAPACITY), ("pinet-10", PAPER_CAPACITY)], ids=["dualnet", "pinet"]
)
@pytest.mark.parametrize("forget", ["reset", "users", "subbands"])
def test_reset_and_a_new_size_forget_the_last_theta(make, model, sizes, forget):
    controller, free = (make(model=model, sizes=sizes, bits=1, hold=hold) for hold in (1e3, 0))
    held = controller.update_frame(channel_of(0)).states
    np.testing.assert_array_equal(controller.update_frame(channel_of(1)).states, held)
    later = channel_of(1, subbands=1 + (forget == "subbands" and model == "dualnet"), users=4 - (forget == "users"))
    if forget == "reset" or (forget == "subbands" and model != "dualnet"):
        controller.reset()
    np.testing.assert_array_equal(controller.update_frame(later).states, free.update_frame(later).states)


def test_numbers_beyond_float32_are_served_and_keep_the_held_theta(make):
    controller = make(bits=1, hold=10)
    held, weights = controller.update_frame(channel_of(0, 3)).states, np.ones((3, 4))
    weights[1], weights[2, 0] = 1e-50, 1e-31
    frame = controller.update_frame(channel_of(1, 3), weights)
    assert frame.rates[1].any() and (frame.states == held).all()
    faint = Channel(None, 1e-47 * channel_of(0).cascaded[0])
    assert controller.update_frame(faint, power_dbm=460, noise_dbm=-480).wsr > 1


def test_a_calls_own_powers_leave_no_trace_even_while_it_runs(make):
    controller, combined, done = make(10, 0), gaussian(np.random.default_rng(0), 3, M), threading.Event()
    assert_truthful(controller.update_slot(combined, power_dbm=40, noise_dbm=20), combined, np.ones(3), 10, 0.1)

    def serve():
        while not done.is_set():
            controller.update_slot(combined, power_dbm=30)

    (thread := threading.Thread(target=serve)).start()
    pickles = [pickle.dumps(controller) for _ in range(20)]
    done.set()
    thread.join()
    assert len(set(pickles)) == 1
    assert_truthful(controller.update_slot(combined), combined, np.ones(3), 0.01, 0.001)
    with pytest.warns(UnitsWarning):
        controller.update_slot(1e-9 * combined)


@pytest.mark.parametrize("subbands", [1, 3])
def test_history_averages_the_error_out(make, subbands):
    truth, controller = channel_of(0, subbands), make(history=2)
    error = abs(truth.cascaded).mean() * gaussian(np.random.default_rng(0), *truth.cascaded.shape) / 2
    frames = [controller.update_frame(Channel(None, truth.cascaded + x, wideband=True)) for x in (error, -error)]
    of_one, of_mean = (rate_under(controller, truth, frame.theta) for frame in frames)
    assert of_mean > max(0.98 * make().update_frame(truth).wsr, of_one)


@pytest.mark.parametrize("noisy_link", [0, 1], ids=["ap_ris", "ris_user"])
def test_history_averages_the_error_of_either_link_out(make, noisy_link):
    rng = np.random.default_rng(0)
    links = [0.3 * gaussian(rng, 3, N, M), gaussian(rng, 3, 2, N)]
    truth = Channel.from_links(None, *links, wideband=True)
    error = 0.6 * abs(links[noisy_link]).mean() * gaussian(rng, *links[noisy_link].shape)
    controller = make(history=2)
    rates = []
    for sign in (1, -1):
        noisy = [link + sign * error if index == noisy_link else link for index, link in enumerate(links)]
        theta = controller.update_frame(Channel.from_links(None, *noisy, wideband=True)).theta
        rates.append(rate_under(controller, truth, theta))
    assert rates[1] > max(0.97 * make().update_frame(truth).wsr, rates[0])


def test_users_in_one_line_of_sight_get_most_of_what_a_long_search_finds(make):
    """Only weak scattering tells them apart, so the rate has narrow ridges."""
    channels = [channel_of(seed, 8, rician=100, power_dbm=50) for seed in range(4)]
    found, best = (
        np.mean([x.update_frame(channel).wsr for channel in channels])
        for x in (make(bits=2), unit_controller("dualnet-deep", bits=2))
    )
    assert found > 0.95 * best


def test_a_user_who_is_swapped_starts_afresh_and_a_noisy_direct_link_is_no_swap(make):
    rng, controller, fresh = np.random.default_rng(0), make(history=4), make()
    old, new = gaussian(rng, 2, 2, N, M)
    for _ in range(3):
        controller.update_frame(Channel(None, old))
    new[0] = old[0]
    assert controller.update_frame(Channel(None, new)).wsr == pytest.approx(
        fresh.update_frame(Channel(None, new)).wsr, rel=1e-3
    )

    direct = 10 * gaussian(rng, 2, M)
    controller.reset()
    theta = [controller.update_frame(Channel(x, old)).theta for x in (direct, -direct)][-1]
    assert rate_under(fresh, Channel(None, old), theta) > 0.99 * fresh.update_frame(Channel(None, old)).wsr
