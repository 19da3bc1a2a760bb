import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import PUBLIC_DATA, gaussian, needs_public_data, seeds
from radios import SUBBANDS, heard, moving_band, squared_errors
from risbeam import InputError, Predictor

PERIOD, NOISE = 0.005, 0.3
FLAWS = {
    "noise alone": {},
    "timing": {"timing": 0.05},
    "gain steps": {"gain_db": 4},
    "lost soundings": {"lost": 0.15},
    "a spur": {"spur": 10},
    "every flaw, and guard tones": {"timing": 0.05, "gain_db": 4, "lost": 0.1, "spur": 10, "guard": 3},
}


def told(channel, count, predictor=None, first=0, **flaws):
    rng, predictor = np.random.default_rng(first), predictor or Predictor()
    for time in PERIOD * np.arange(first, first + count):
        predictor.tell(heard(rng, channel(time), **flaws), time)
    return predictor


@pytest.mark.parametrize("flaws", FLAWS.values(), ids=FLAWS)
def test_a_prediction_has_less_error_than_a_fresh_sounding(flaws):
    channel, guard = moving_band(0, users=4), flaws.get("guard", 0)
    found, used = told(channel, 24, **flaws).predict(23.5 * PERIOD), slice(guard, SUBBANDS - guard)
    truth = channel(23.5 * PERIOD)[used]
    levels = np.linalg.norm(found[used], axis=(0, 2)) / np.linalg.norm(truth, axis=(0, 2))
    assert squared_errors(found[used] / levels[:, None], truth).max() < NOISE**2 / 2
    assert abs(20 * np.log10(levels)).max() < 0.5 + flaws.get("gain_db", 0) / 2  # only the mean gain can be known
    assert not found[:guard].any()


@pytest.mark.filterwarnings("ignore:users .* are lost in noise")
@pytest.mark.parametrize("count", [1, 3, 20, 70])
@pytest.mark.parametrize("noise", [0.1, 1])
def test_the_stated_error_is_the_true_one_within_3_db(count, noise):
    channel, then = moving_band(1, users=6), (count - 1 + 0.7 * (count > 1)) * PERIOD
    predictor = told(channel, count, noise=noise)
    stated, true = predictor.error(then), squared_errors(predictor.predict(then), channel(then))
    shows_its_noise = stated > 0  # a lone sounding does so only where most of its bins are empty
    assert shows_its_noise.all() or (count == 1 and shows_its_noise.any())
    assert 0.5 < stated[shows_its_noise].mean() / true[shows_its_noise].mean() < 2


def test_the_error_grows_with_the_time_until_nothing_is_known():
    errors = [told(moving_band(1), 20).error(19 * PERIOD + ahead) for ahead in (0, PERIOD, 4 * PERIOD, 10)]
    assert (np.diff(errors, axis=0) > 0).all()
    np.testing.assert_allclose(errors[-1], 1, atol=0.3)


def test_one_sounding_is_denoised_over_delay_and_beam_and_a_clean_one_keeps_its_power():
    channel = moving_band(2)
    assert squared_errors(told(channel, 1).predict(0), channel(0)).max() < NOISE**2 / 2
    assert squared_errors(told(channel, 1, noise=0).predict(0), channel(0)).max() < 1e-6


@pytest.mark.parametrize("subbands", [1, SUBBANDS])
def test_a_fade_is_not_taken_for_a_step_of_the_gain(subbands):
    rng, direction, predictor = np.random.default_rng(0), moving_band(0, users=1)(0)[:subbands], Predictor()
    for time in PERIOD * np.arange(50):
        truth = (1 + 0.85 * np.exp(2j * np.pi * 17 * time)) * direction
        predictor.tell(np.exp(7j * rng.random()) * truth + 0.01 * gaussian(rng, *truth.shape), time)
        assert np.linalg.norm(predictor.predict(time)) == pytest.approx(np.linalg.norm(truth), rel=0.2)


@pytest.mark.parametrize("factor", [0.1, 0.4, 2, 10])
@pytest.mark.parametrize(("subbands", "coherent"), [(1, True), (1, None), (SUBBANDS, False)])
def test_a_lasting_change_of_level_is_followed_at_once(subbands, coherent, factor):
    rng, channel, predictor = np.random.default_rng(0), moving_band(0)(0)[:subbands], Predictor(coherent=coherent)
    for step in range(30):
        truth = channel * (factor if step >= 25 else 1)
        predictor.tell(truth + 0.01 * gaussian(rng, *truth.shape), step * PERIOD)
        assert np.linalg.norm(predictor.predict(step * PERIOD)) == pytest.approx(np.linalg.norm(truth), rel=0.1)


def test_after_a_switch_the_error_still_holds_the_noise_and_grows_with_the_time():
    rng, predictor = np.random.default_rng(0), Predictor()
    for step in range(21):
        predictor.tell(moving_band(step // 20)(step * PERIOD)[0] + 0.1 * gaussian(rng, 3, 8), step * PERIOD)
    assert 0.5 < predictor.error(20 * PERIOD).mean() / 0.1**2 < 2 and predictor.error(10).min() > 0.3


def test_it_notices_that_the_surface_has_switched():
    after = moving_band(4)
    predictor = told(after, 2, told(moving_band(3), 20), first=20)
    assert squared_errors(predictor.predict(21 * PERIOD), after(21 * PERIOD)).max() < NOISE**2


@pytest.mark.parametrize("coherent", [None, True])
@pytest.mark.parametrize("fault", ["zeros", "noise", "a spike", "another channel"])
def test_one_bad_sounding_leaves_no_trace(fault, coherent):
    rng, channel, predictor = np.random.default_rng(0), moving_band(3), Predictor(coherent=coherent)
    for step in range(22):
        sounding = channel(step * PERIOD) + NOISE * gaussian(rng, SUBBANDS, 3, 8)
        bad = {"zeros": 0 * sounding, "noise": 20 * gaussian(rng, *sounding.shape), "a spike": 10 * sounding}
        predictor.tell(bad.get(fault, moving_band(4)(0)) if step == 20 else sounding, step * PERIOD)
    assert squared_errors(predictor.predict(22 * PERIOD), channel(22 * PERIOD)).max() < NOISE**2 / 2


def test_a_user_who_stays_silent_is_predicted_as_silent():
    assert not told(lambda _: 0 * moving_band(0)(0), 5, told(moving_band(0), 8), first=8, noise=0).predict(1).any()


def test_with_no_option_it_follows_users_whose_soundings_share_a_phase_and_little_else():
    rng, channel, predictor = np.random.default_rng(0), moving_band(5, most_hz=80, rays=4), Predictor()
    for time in PERIOD * np.arange(30):
        predictor.tell(channel(time) + 0.1 * gaussian(rng, SUBBANDS, 3, 8), time)
    assert np.mean(abs(predictor.predict(30 * PERIOD) - channel(30 * PERIOD)) ** 2) < 0.1**2


def test_soundings_in_close_pairs_give_no_less_than_the_last():
    rng, channel, predictor = np.random.default_rng(0), moving_band(6, rays=12), Predictor()
    for time in np.sort(np.r_[PERIOD * np.arange(14), PERIOD * np.arange(14) + 2e-4]):
        predictor.tell(last := heard(rng, channel(time), 0.1), time)
    truth = channel(then := time + 0.004)
    assert (squared_errors(predictor.predict(then), truth) < squared_errors(last, truth)).all()


def test_users_are_sounded_in_turns_and_have_their_own_antennas():
    rng, channel, predictor = np.random.default_rng(0), moving_band(7, users=6), Predictor(user_antennas=[1, 2, 3, 1])
    for step in range(24):
        users, rows = ([2, 0], [3, 4, 5, 0]) if step % 2 else ([1], [1, 2])
        predictor.tell(
            channel(step * PERIOD)[:, rows] + 0.1 * gaussian(rng, SUBBANDS, len(rows), 8), step * PERIOD, users
        )
    truth = channel(then := 24 * PERIOD)
    assert squared_errors(predictor.predict(then), truth).max() < 0.1
    np.testing.assert_array_equal(predictor.predict(then, [2, 1]), predictor.predict(then)[:, [3, 4, 5, 1, 2]])
    np.testing.assert_array_equal(predictor.error(then, [2, 1]), predictor.error(then)[[2, 1]])


def test_a_forgotten_users_number_is_free_for_another():
    predictor = told(moving_band(0), 4)
    others = predictor.predict(1)[:, [0, 2]]
    predictor.forget(1)
    np.testing.assert_array_equal(predictor.predict(1), others)
    predictor.tell(np.ones((SUBBANDS, 1, 8)), 0, users=[1])
    np.testing.assert_allclose(predictor.predict(1, [1]), 1, 1e-4)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("user 7 was never told", lambda p: p.predict(1, [0, 7])),
        ("user 7 was never told", lambda p: p.error(1, [7])),
        ("user 7 was never told", lambda p: p.forget(7)),
        (
            r"users=\[0, 5\] have 2 rows between them, and combined has 3",
            lambda p: p.tell(moving_band(0)(0), 1, [0, 5]),
        ),
        ("must not name a user twice", lambda p: p.tell(moving_band(0)(0), 1, [0, 5, 5])),
        ("users must be a list of one or more whole numbers", lambda p: p.tell(moving_band(0)(0), 1, [0, 1, -2])),
        ("users must be a list of one or more whole numbers", lambda p: p.predict(1, [0.5])),
        ("not after user 2's last sounding", lambda p: p.tell(moving_band(0)(0), 0, [8, 9, 2])),
    ],
)
def test_bad_users_are_refused_by_name_and_change_nothing(message, call):
    predictor = told(moving_band(0), 2)
    before = pickle.dumps(predictor)
    with pytest.raises(InputError, match=message):
        call(predictor)
    assert pickle.dumps(predictor) == before


def test_its_memory_stays_bounded():
    channel = moving_band(0, users=1)
    predictor = told(channel, 60)
    size = len(pickle.dumps(predictor))
    assert len(pickle.dumps(told(channel, 300, predictor, first=60))) < 1.3 * size


@pytest.mark.filterwarnings("ignore:users .* move too fast")
@settings(max_examples=25)
@given(seeds, st.sampled_from([(1, 1), (2, 3), (9, 2, 1), (40, 1, 4)]), st.sampled_from([None, True, False]))
def test_any_finite_soundings_give_a_finite_prediction_and_error(seed, shape, coherent):
    rng, predictor, time = np.random.default_rng(seed), Predictor(coherent=coherent), 0.0
    steady = gaussian(rng, *shape)
    for _ in range(14):
        kind = rng.choice([steady, steady, np.ones(shape), gaussian(rng, *shape), steady * (rng.random(shape) < 0.5)])
        predictor.tell(
            kind * rng.choice([1, 1, 1, 0, 1e-4, 1e-40, 1e-160, 1e40]), time := time + rng.choice([1e-6, 0.005, 99])
        )
        assert np.isfinite(predictor.predict(time + 0.002)).all()
        assert (np.isfinite(error := predictor.error(time + 0.002)) & (error >= 0)).all()


@needs_public_data
@pytest.mark.parametrize(("name", "least_db"), [("intel", 0.5), ("atheros", -0.3)])
def test_on_measured_wifi_it_is_no_worse_than_the_last_sounding(name, least_db):
    with np.load(PUBLIC_DATA / "wifi" / "csi.npz") as file:
        soundings, times = file[name][-100:], file[f"{name}_time_s"][-100:]
    predictor, leaks = Predictor(user_antennas=soundings.shape[2]), []
    for last, following, time, then in zip(soundings, soundings[1:], times, times[1:], strict=False):
        predictor.tell(last, time)
        along = [
            abs((x.conj() * following).sum(-1)) ** 2 / (abs(x) ** 2).sum(-1) for x in (last, predictor.predict(then))
        ]
        leaks.append([1 - x.sum() / np.sum(abs(following) ** 2) for x in along])
    assert 10 * np.log10(np.divide(*np.mean(leaks, 0))) > least_db
