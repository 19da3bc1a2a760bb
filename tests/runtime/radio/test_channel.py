import hashlib
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import gaussian, seeds
from risbeam import Channel, InputError, probe_patterns
from risbeam.radio.terminals import terminals_of

sizes = st.integers(1, 6)


@given(seeds, sizes, sizes, sizes)
def test_links_combine_as_the_signal_model_says(seed, k, m, n):
    rng = np.random.default_rng(seed)
    direct, ap_ris, ris_user, theta = gaussian(rng, k, m), gaussian(rng, n, m), gaussian(rng, k, n), gaussian(rng, n)
    reflected = ris_user @ np.diag(theta) @ ap_ris
    np.testing.assert_allclose(Channel.from_links(direct, ap_ris, ris_user).combined(theta), direct + reflected)
    np.testing.assert_allclose(Channel.from_links(None, ap_ris, ris_user).combined(theta), reflected)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        (r"direct must have shape \[K, M\] = \[2, 4\]", lambda: Channel(np.ones((4, 2)), np.ones((2, 3, 4)))),
        (r"cascaded holds NaN.*\[0, 1, 0\]", lambda: Channel(None, [[[1], [np.nan]]])),
        ("cascaded must have shape", lambda: Channel(None, np.ones((2, 0, 4)))),
        ("cascaded must hold numbers", lambda: Channel(None, None)),
        ("direct holds values above the limit", lambda: Channel([[1e200]], [[[1]]])),
        ("elements must be.*limit", lambda: Channel(None, np.ones((1, 70_000, 1)))),
        ("limit", lambda: Channel.from_links(None, np.ones((4000, 1000)), np.ones((32, 4000)))),
        ("disagree on the number of elements", lambda: Channel.from_links(None, np.ones((3, 4)), np.ones((2, 5)))),
        ("theta has 2 entries", lambda: Channel(None, np.ones((2, 3, 4))).combined([1, 1])),
    ],
)
def test_bad_channels_are_named(message, call):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("elements", [1, 2, 3, 10, 16, 31, 64, 100, 256, 400])
def test_probe_patterns_are_orthogonal_and_few_and_end_with_repeats(elements):
    order = len(np.unique(states := probe_patterns(elements), axis=0))
    signs = np.column_stack([np.ones(order), 2.0 * states[:order] - 1])
    np.testing.assert_array_equal(signs.T @ signs, order * np.eye(elements + 1))
    assert order <= 1.1 * elements + 4 and len(states) == order + min(order, 8)


def test_an_old_recording_has_the_first_patterns_and_is_told_what_to_do():
    thetas = 1.0 - 2 * probe_patterns(100)
    assert hashlib.sha256(probe_patterns(100)[:104].tobytes()).hexdigest()[:16] == "57520ae164224a97"  # of release 3's
    with pytest.raises(InputError, match=r"pass thetas\[: len\(responses\)\]"):
        Channel.from_measurements(thetas, thetas[:104, :1, None])


@pytest.mark.parametrize(
    "rows", [np.arange(112), np.arange(104).repeat(2), np.r_[:104, 103]], ids=["stock", "pairs", "one"]
)
def test_jitter_is_not_taken_for_a_drift(rows):
    rng, thetas = np.random.default_rng(0), 1.0 - 2 * probe_patterns(100)[rows]
    cascaded, jitter = gaussian(rng, 3, 100, 8), 0.05 * rng.normal(size=(len(rows), 3, 1))
    found = Channel.from_measurements(thetas, np.exp(1j * jitter) * np.einsum("tn,knm->tkm", thetas, cascaded))
    assert np.mean(abs(found.cascaded - cascaded) ** 2) < 1.5 * 0.05**2


@pytest.mark.parametrize("elements", [63, 100])
@pytest.mark.parametrize(("cycles", "power"), [(0.5, 1), (-2, 1), (0.4, 2)], ids=["steady", "quick", "growing"])
def test_a_drift_of_each_users_phase_is_taken_out(elements, cycles, power):
    rng, thetas = np.random.default_rng(0), 1.0 - 2 * probe_patterns(elements)
    direct, cascaded = 5 * gaussian(rng, 2, 3, 4), gaussian(rng, 2, 3, elements, 4)
    phases = 2 * np.pi * cycles * np.outer(np.linspace(0, 1, len(thetas)) ** power - 1, [1, -0.5, 0])
    responses = np.exp(1j * phases)[:, None, :, None] * (direct + np.einsum("tn,fknm->tfkm", thetas, cascaded))
    found = Channel.from_measurements(thetas, responses + 0.3 * gaussian(rng, *responses.shape), wideband=True)
    assert np.mean(abs(found.cascaded - cascaded) ** 2, (0, 2, 3)).max() < 0.02


@given(seeds, sizes, sizes, st.integers(1, 40))
def test_measurements_give_the_channel_back(seed, k, m, n):
    rng = np.random.default_rng(seed)
    direct, cascaded, thetas = gaussian(rng, k, m), gaussian(rng, k, n, m), np.array([1, 0.5j])[probe_patterns(n)]
    fitted = Channel.from_measurements(thetas, [direct + theta @ cascaded for theta in thetas])
    np.testing.assert_allclose(fitted.direct, direct, atol=1e-9)
    np.testing.assert_allclose(fitted.cascaded, cascaded, atol=1e-9)


@pytest.mark.parametrize("rows", [np.arange(5), np.arange(30) % 5], ids=["too few", "dependent"])
def test_poor_patterns_are_refused_with_the_number_needed(rows):
    with pytest.raises(InputError, match="at least 11 independent"):
        Channel.from_measurements(2.0 * probe_patterns(10)[rows] - 1, np.ones((len(rows), 2, 2)))


@given(seeds, sizes, sizes, sizes, sizes)
def test_each_subband_of_a_band_is_a_narrowband_channel(seed, f, k, m, n):
    rng = np.random.default_rng(seed)
    links, theta = (gaussian(rng, f, k, m), gaussian(rng, f, n, m), gaussian(rng, f, k, n)), gaussian(rng, n)
    tones = [Channel.from_links(*tone) for tone in zip(*links, strict=True)]
    of_links, thetas = Channel.from_links(*links, wideband=True), np.array([1, -1])[probe_patterns(n)]
    probed = Channel.from_measurements(thetas, [of_links.combined(x) for x in thetas], wideband=True)
    for channel in (of_links, probed, Channel(links[0], [tone.cascaded for tone in tones], wideband=True)):
        np.testing.assert_allclose(channel.combined(theta), [tone.combined(theta) for tone in tones], atol=1e-9)
        np.testing.assert_allclose(channel.cascaded, [tone.cascaded for tone in tones], atol=1e-9)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("pass wideband=True", lambda: Channel(None, np.ones((5, 2, 3, 4)))),
        ("pass wideband=True", lambda: Channel.from_links(None, np.ones((5, 3, 4)), np.ones((5, 2, 3)))),
        ("pass wideband=True", lambda: Channel.from_measurements(np.eye(4, 3), np.ones((4, 5, 2, 2)))),
        ("number of subbands", lambda: Channel(np.ones((6, 2, 4)), np.ones((5, 2, 3, 4)), wideband=True)),
        ("number of subbands", lambda: Channel.from_links(None, np.ones((5, 3, 4)), np.ones((6, 2, 3)), wideband=True)),
        ("subbands must be.*8,192", lambda: Channel(None, np.ones((8193, 1, 1, 1)), wideband=True)),
    ],
)
def test_bad_bands_are_named(message, call):
    with pytest.raises(InputError, match=message):
        call()


def test_oversize_links_are_refused_before_anything_is_allocated():
    ap_ris, ris_user = np.broadcast_to(np.float32(1), (60_000, 1000)), np.broadcast_to(np.float32(1), (32, 60_000))
    tracemalloc.start()
    with pytest.raises(InputError, match="limit"):
        Channel.from_links(None, ap_ris, ris_user)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize("patterns", [probe_patterns(20), np.random.default_rng(0).integers(2, size=(60, 20))])
def test_noisy_responses_get_the_least_squares_fit_and_random_phases_are_refused(patterns, recwarn):
    rng, thetas = np.random.default_rng(1), np.array([1, 0.5j])[patterns]
    responses = 30 + thetas @ gaussian(rng, 20, 6) + 0.3 * gaussian(rng, len(thetas), 6)
    fitted = Channel.from_measurements(thetas, responses.reshape(-1, 1, 6))
    expected = np.linalg.pinv(np.column_stack([np.ones(len(thetas)), thetas])) @ responses
    np.testing.assert_allclose(np.vstack([fitted.direct, fitted.cascaded[0]]), expected, atol=1e-9)
    assert not recwarn
    warnings.simplefilter("error")  # with few spare patterns, noise can pass for a poor fit, which gets a warning
    with pytest.raises((InputError, UserWarning) if len(thetas) < 40 else InputError, match=r"phase reference.*Tuner"):
        Channel.from_measurements(thetas, (np.exp(7j * rng.random((len(thetas), 1))) * responses).reshape(-1, 1, 6))


def test_a_long_and_noisy_recording_gets_a_warning_and_its_fit():
    rng = np.random.default_rng(0)
    thetas, paths = 1.0 - 2 * rng.integers(2, size=(1000, 10)), gaussian(rng, 10, 2)
    with pytest.warns(UserWarning, match="less than half"):
        found = Channel.from_measurements(thetas, (thetas @ paths + 9 * gaussian(rng, 1000, 2))[:, None])
    assert np.mean(abs(found.cascaded - paths) ** 2) < 2 * 9**2 / 1000


def test_hadamard_patterns_are_fitted_by_correlation(monkeypatch):
    monkeypatch.delattr(np.linalg, "lstsq")
    thetas = np.array([1, 0.5j], np.complex64)[probe_patterns(100)]
    fitted = Channel.from_measurements(thetas, thetas[:, 7].reshape(-1, 1, 1))
    np.testing.assert_allclose(fitted.cascaded.ravel(), np.arange(100) == 7, atol=1e-12)


def test_patterns_may_be_in_column_major_order_as_loadmat_gives_them():
    thetas = np.asfortranarray(np.array([1, 0.5j])[probe_patterns(10)])
    fitted = Channel.from_measurements(thetas, thetas[:, 7].reshape(-1, 1, 1))
    np.testing.assert_allclose(fitted.cascaded.ravel(), np.arange(10) == 7, atol=1e-12)


@pytest.mark.parametrize(
    ("counts", "of_users", "of_rows"), [((2, 1), [5, 7], [5, 5, 7]), ((3,), [5], [5, 5, 5]), ((2, 1), [5], [5])]
)
def test_each_row_gets_its_users_value(counts, of_users, of_rows):
    assert terminals_of(counts, 3).of_rows(np.array(of_users)).tolist() == of_rows
