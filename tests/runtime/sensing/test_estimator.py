import pickle
import warnings

import numpy as np
import pytest

from helpers import gaussian, unit_controller
from risbeam import Channel, Estimator, InputError, probe_patterns

SHAPE, N = (8, 12), 96
LEVELS = 1j ** np.arange(4)


def waves(rng, count, curvature=0.0):
    """[count, N]. With a curvature, they come from sources in the near field."""
    rows, columns = np.divmod(np.arange(N), SHAPE[1])
    sines = rng.uniform(-0.9, 0.9, (2, count, 1))
    return np.exp(1j * np.pi * (sines[0] * rows + sines[1] * columns + curvature * (rows**2 + columns**2)))


def few_rays(seed, rows=2, curvature=0.0):
    """A band of two subbands, with three rays to each row and a weak direct link."""
    rng = np.random.default_rng(seed)
    gains = gaussian(rng, 2, rows, 3, 4) * np.array([1, 0.5, 0.3])[:, None]
    cascaded = np.einsum("fkrm,krn->fknm", gains, waves(rng, 3 * rows, curvature).reshape(rows, 3, N))
    return Channel(2 * gaussian(rng, 2, rows, 4), cascaded, wideband=True)


def sound(estimator, truth, pilots, noise=1.0, turn=lambda rng, pilot: 1, levels=LEVELS):
    rng = np.random.default_rng(pilots)
    for pilot in range(pilots):
        combined = truth.combined(levels[states := estimator.ask()])
        estimator.tell(states, turn(rng, pilot) * combined + noise * gaussian(rng, *combined.shape))
    return estimator


def error_of(found, truth):
    """The worst user's share of the cascaded channel that is missed, whatever its phase."""
    overlaps = abs(np.einsum("fknm,fknm->k", found.cascaded.conj(), truth.cascaded)) ** 2
    return 1 - (overlaps / np.prod([(abs(x.cascaded) ** 2).sum((0, 2, 3)) for x in (found, truth)], 0)).min()


def at_random(rng, _):
    return np.exp(2j * np.pi * rng.random((2, 1)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("coherent", "pilots"), [(True, 42), (False, 56)])
def test_half_the_pilots_of_least_squares_give_the_rate(seed, coherent, pilots):
    truth, controller = few_rays(seed), unit_controller(bits=2)
    estimator = Estimator(SHAPE, bits=2, coherent=coherent)
    found = sound(estimator, truth, pilots, **({} if coherent else {"turn": at_random})).channel()
    theta = controller.update_frame(found).theta
    assert controller.update_slot(truth.combined(theta)).wsr > 0.98 * controller.update_frame(truth).wsr
    assert error_of(found, truth) < 0.25  # the two weaker rays hold a quarter of the power


def test_with_a_phase_reference_it_gives_the_channel_itself_in_its_units():
    truth = few_rays(0)
    tiny = Channel(1e-7 * truth.direct, 1e-7 * truth.cascaded, wideband=True)
    found = sound(Estimator(SHAPE, bits=2), tiny, 70, noise=1e-8).channel()
    assert np.sum(abs(found.cascaded - tiny.cascaded) ** 2) < 0.05 * np.sum(abs(tiny.cascaded) ** 2)


@pytest.mark.filterwarnings("ignore:the estimate does not predict")
@pytest.mark.parametrize("case", ["a wrong shape", "a near field", "rich scattering", "no shape"])
def test_with_a_pilot_for_each_element_it_is_about_as_good_as_least_squares(case):
    rng, truth = np.random.default_rng(0), few_rays(1, curvature=0.04 * (case == "a near field"))
    if case == "a wrong shape":
        truth = Channel(truth.direct, truth.cascaded[:, :, rng.permutation(N)], wideband=True)
    if case == "rich scattering":
        truth = Channel(truth.direct, gaussian(rng, *truth.cascaded.shape), wideband=True)
    thetas = 1 - 2 * probe_patterns(N)
    heard = np.array([truth.combined(theta) for theta in thetas]) + 2 * gaussian(rng, len(thetas), 2, 2, 4)
    plain = error_of(Channel.from_measurements(thetas, heard, wideband=True), truth)
    estimator = Estimator(N if case == "no shape" else SHAPE)
    assert error_of(sound(estimator, truth, len(thetas), 2, levels=np.array([1, -1])).channel(), truth) < plain + 0.08


def test_with_memory_it_follows_a_user_who_is_replaced_and_stays_bounded():
    first, second = few_rays(0), few_rays(5)
    estimator = sound(Estimator(SHAPE, bits=2, memory=60), first, 70)
    assert error_of(sound(estimator, second, 90).channel(), second) < 0.15
    size = len(pickle.dumps(estimator))
    assert len(pickle.dumps(sound(estimator, second, 40))) < 1.02 * size


def test_it_takes_a_batch_that_it_never_asked_for_with_any_table_groups_and_antennas():
    rng, truth, levels, groups = (
        np.random.default_rng(0),
        few_rays(0, rows=4),
        np.array([1, 0.6j, -0.5]),
        np.arange(N) // 2,
    )
    estimator = Estimator(SHAPE, levels=levels, groups=groups, coherent=False, user_antennas=2)
    assert not np.ptp(estimator.ask().reshape(-1, 2), axis=1).any()
    states = rng.integers(3, size=(80, N // 2))[:, groups]
    turns = np.exp(2j * np.pi * rng.random((80, 2, 1))).repeat(2, 1)
    estimator.tell(states, turns * np.array([truth.combined(levels[x])[0] for x in states]))
    theta = levels[rng.integers(3, size=N // 2)[groups]]
    found, true = estimator.channel().combined(theta).reshape(2, -1), truth.combined(theta)[0].reshape(2, -1)
    assert (
        abs((found.conj() * true).sum(1)) > 0.95 * np.linalg.norm(found, axis=1) * np.linalg.norm(true, axis=1)
    ).all()


@pytest.mark.parametrize("coherent", [True, False])
def test_pure_noise_gets_a_warning_and_silence_a_channel_of_zeros(coherent):
    silent = Channel(None, np.zeros((2, 2, N, 4)), wideband=True)
    with pytest.warns(UserWarning, match=r"does not predict the pilots of users \[0, 1\]"):
        assert np.isfinite(sound(Estimator(SHAPE, bits=2, coherent=coherent), silent, 50).channel().cascaded).all()
    assert not sound(Estimator(SHAPE, bits=2, coherent=coherent), silent, 40, noise=0).channel().cascaded.any()


def test_a_drifting_phase_gets_a_warning_only_if_it_was_ruled_out():
    def drift(_, pilot):
        return np.exp(0.12j * pilot)

    with pytest.warns(UserWarning, match="drifted"):
        sound(Estimator(SHAPE, bits=2, coherent=True), few_rays(0), 56, turn=drift).channel()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sound(Estimator(SHAPE, bits=2), few_rays(0), 56, turn=drift).channel()


@pytest.mark.parametrize(
    ("message", "states", "combined"),
    [
        ("combined holds NaN", np.zeros(N), np.full((2, 2, 4), np.nan)),
        (r"states must have shape \[96\]", np.zeros(N - 1), np.ones((2, 2, 4))),
        ("element 0 has the state 4", np.full(N, 4), np.ones((2, 2, 4))),
        (r"combined has shape \[2, 3, 4\], and the earlier soundings \[2, 2, 4\]", np.zeros(N), np.ones((2, 3, 4))),
        ("3 patterns and combined 2", np.zeros((3, N)), np.ones((2, 2, 2, 4))),
    ],
)
def test_a_bad_pilot_is_refused_and_changes_nothing(message, states, combined):
    estimator = sound(Estimator(SHAPE, bits=2), few_rays(0), 3)
    before = pickle.dumps(estimator)
    with pytest.raises(InputError, match=message):
        estimator.tell(states, combined)
    assert pickle.dumps(estimator) == before


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("before the first pilot", lambda: Estimator(SHAPE).channel()),
        ("shape must be a number of elements, or rows and columns", lambda: Estimator((4, 0))),
        ("coherent must be True or False", lambda: Estimator(SHAPE, coherent="no")),
        ("memory must be a whole number", lambda: Estimator(SHAPE, memory=0)),
        ("do not divide", lambda: Estimator(4, user_antennas=2).tell(np.zeros(4), np.ones((3, 2)))),
    ],
)
def test_bad_options_are_named(message, call):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("pilots", [N + 20, 2 * N - 1])
def test_with_no_shape_pilots_that_were_wrongly_called_coherent_get_a_warning(pilots):
    with pytest.warns(UserWarning, match="does not predict"):
        sound(Estimator(N, bits=2, coherent=True), few_rays(0), pilots, turn=at_random).channel()


def test_with_no_shape_it_keeps_a_pilot_for_each_element_or_says_that_it_cannot():
    estimator = Estimator(5000)
    for _ in range(52):
        estimator.tell(np.zeros((100, 5000), np.int8), np.ones((100, 1, 1)))
    assert len(estimator._memory.pilots) > 5000
    with pytest.raises(InputError, match="pass rows and columns, or groups"):
        Estimator(10_000)


def test_with_a_pilot_for_each_element_strong_rays_do_not_hide_the_scattered_paths():
    rays, scattered = few_rays(0), 0.3 * gaussian(np.random.default_rng(1), 2, 2, N, 4)
    truth = Channel(rays.direct, rays.cascaded + scattered, wideband=True)
    found = sound(Estimator(SHAPE, bits=2), truth, N + 8, noise=0.1).channel()
    assert np.sum(abs(found.cascaded - truth.cascaded) ** 2) < 0.4 * np.sum(abs(scattered) ** 2)
