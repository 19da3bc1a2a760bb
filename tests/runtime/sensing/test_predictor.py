import pickle

import numpy as np
import pytest

from helpers import gaussian
from risbeam import InputError, Predictor

PERIOD = 0.005


def rays(seed, most_hz, count=3):
    """The channel [F, K, M] as a function of time."""
    rng = np.random.default_rng(seed)
    gains, shifts = gaussian(rng, 3, 2, count, 4), most_hz * rng.uniform(-1, 1, (2, count, 1))
    return lambda time: (gains * np.exp(2j * np.pi * shifts * time)).sum(2)


def miss(found, truth, coherent=True):
    """The worst user's share of the power that is not along the prediction, which without `coherent` has any delay."""
    products = np.einsum("fkm,fkm->kf", found.conj(), truth)
    overlaps = abs(np.fft.fft(products, 1024))[:, : 1 if coherent else None].max(1) ** 2
    return 1 - (overlaps / np.prod([(abs(x) ** 2).sum((0, 2)) for x in (found, truth)], 0)).min()


def told(channel, times, coherent=True, noise=0.03):
    rng, predictor = np.random.default_rng(0), Predictor(coherent=coherent)
    for time in times:
        turn = 1 if coherent else np.exp(2j * np.pi * rng.random((2, 1)))
        predictor.tell(turn * channel(time) + noise * gaussian(rng, 3, 2, 4), time)
    return predictor


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(("coherent", "most_hz"), [(True, 60), (False, 20)])
def test_it_follows_the_rays_where_the_last_sounding_does_not(uneven, coherent, most_hz):
    channel = rays(1, most_hz)
    times = 1.7e9 + PERIOD * (np.arange(30) + uneven * np.random.default_rng(0).uniform(-0.35, 0.35, 30))
    then = times[-1] + PERIOD
    predicted = miss(told(channel, times, coherent).predict(then), channel(then), coherent)
    assert predicted < min(0.03, 0.3 * miss(channel(times[-1]), channel(then), coherent))


def test_it_averages_the_noise_of_users_who_stand_still():
    channel = rays(0, 0)
    found = told(channel, PERIOD * np.arange(20), noise=0.5).predict(0.1)
    assert np.mean(abs(found - channel(0)) ** 2) < 0.5**2 / 2


@pytest.mark.filterwarnings("ignore:users .* move too fast")
@pytest.mark.parametrize("count", [1, 2, 3, 5, 25])
@pytest.mark.parametrize("most_hz", [5, 80, 2000])
def test_it_is_never_much_worse_than_the_last_sounding(count, most_hz):
    times = PERIOD * np.arange(count)
    for ahead in (0, 0.5 * PERIOD, 40 * PERIOD):
        misses = []
        for seed in range(4):
            channel, then = rays(seed, most_hz, count=12), times[-1] + ahead
            misses.append([miss(x, channel(then)) for x in (told(channel, times).predict(then), channel(times[-1]))])
        predicted, last = np.mean(misses, 0)
        assert predicted < last + 0.1


def test_it_says_when_users_move_too_fast():
    with pytest.warns(UserWarning, match=r"users \[.*\] move too fast") as caught:
        told(rays(0, 2000, count=60), PERIOD * np.arange(14))
    assert "users [0, 1]" in str(caught[-1].message)


def test_a_reset_forgets_the_soundings_their_size_and_their_times():
    predictor = told(rays(0, 10), PERIOD * np.arange(6))
    predictor.reset()
    with pytest.raises(InputError, match="before the first sounding"):
        predictor.predict(1)
    predictor.tell(np.eye(3), -5)
    np.testing.assert_array_equal(predictor.predict(0), np.eye(3))


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("combined holds NaN", lambda p: p.tell(np.full((3, 2, 4), np.nan), 1)),
        ("and the earlier soundings", lambda p: p.tell(np.ones((3, 2, 5)), 1)),
        ("time_s must rise", lambda p: p.tell(np.ones((3, 2, 4)), 0.001)),
        ("time_s must be one number", lambda p: p.tell(np.ones((3, 2, 4)), np.nan)),
        ("must not run backwards", lambda p: p.predict(0)),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(message, call):
    predictor = told(rays(0, 10), PERIOD * np.arange(5))
    before = pickle.dumps(predictor)
    with pytest.raises(InputError, match=message):
        call(predictor)
    assert pickle.dumps(predictor) == before


def test_a_still_and_noiseless_channel_comes_back_as_it_is():
    channel = rays(0, 0)
    np.testing.assert_allclose(told(channel, PERIOD * np.arange(25), noise=0).predict(0.125), channel(0), 1e-9)
