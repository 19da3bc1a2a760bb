import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import gaussian, seeds
from radios import SUBBANDS, TONES, moving_band
from risbeam.sensing.alignment import delay_spectra, peak_slopes
from risbeam.sensing.bins import Bins
from risbeam.sensing.front_end import cleaned


@given(seeds, st.integers(0, SUBBANDS - 1), st.sampled_from([1e-30, 1, 1e30]))
def test_a_junk_tone_is_mended_and_no_other_changes(seed, tone, scale):
    truth = scale * moving_band(seed, users=1)(0)
    spoiled = truth.copy()
    spoiled[tone] += 30 * scale
    mended = cleaned([spoiled])[0].values
    # Rays within a sixth of a cycle from one subband to the next stay within that angle of their neighbours.
    assert np.linalg.norm(mended[tone] - truth[tone]) < 2 * np.pi / 6 * np.linalg.norm(truth, axis=(1, 2)).max()
    is_far = (abs(TONES - tone) > 1) | (
        (TONES % (SUBBANDS - 1) > 0) & (tone != TONES)
    )  # an edge goes with its neighbour
    np.testing.assert_array_equal(mended[is_far], truth[is_far])


@pytest.mark.parametrize("shape", [(1, 1, 1), (8, 1, 1), (8, 2, 4), (64, 1, 1), (64, 1, 8)])
def test_independent_subbands_are_hardly_ever_taken_for_junk(shape):
    soundings = gaussian(np.random.default_rng(0), 300, *shape)
    changed = np.array([x.values for x in cleaned(list(soundings))]) != soundings
    assert changed.mean() < 3e-4


@given(seeds)
def test_a_sound_tone_beside_a_gap_stays(seed):
    truth = moving_band(seed, users=1)(0) * np.isin(TONES, [0, *range(16, 30), 47])[:, None, None]
    sounding = cleaned([truth])[0]
    np.testing.assert_array_equal(sounding.values, truth[sounding.tones])


def test_each_sounding_has_its_own_guard_tones():
    soundings = np.ones((3, 10, 1, 2), complex)
    soundings[0, ::2] = soundings[2] = 0
    comb, whole, silent = cleaned(list(soundings))
    assert (comb.tones.tolist(), len(whole.tones), comb.level, silent.level) == ([1, 3, 5, 7, 9], 10, 1, 0)


@given(st.floats(-3, 3))
def test_a_slope_is_found_across_a_gap_in_the_band(slope):
    tones = np.r_[4:20, 23:40]
    assert peak_slopes(delay_spectra(np.exp(1j * slope * tones)[None], tones))[0] == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize("subbands", [1, 48, 200])
def test_the_bins_are_a_unitary_transform(subbands):
    soundings = gaussian(np.random.default_rng(0), 3, subbands, 2, 4).astype(np.complex64)
    bins = Bins(soundings)
    found = bins.forward(soundings)
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), np.linalg.norm(soundings.reshape(3, -1), axis=1), 1e-5)
    np.testing.assert_allclose(bins.back(found[1]), soundings[1], atol=1e-5)


@pytest.mark.parametrize(("signal", "floor"), [(1, 0.25), (0, 0)], ids=["under a channel", "not in noise alone"])
def test_the_noise_floor_is_found(signal, floor):
    rng = np.random.default_rng(0)
    soundings = np.complex64([signal * moving_band(0, 1)(0) + 0.5 * gaussian(rng, SUBBANDS, 1, 8) for _ in range(10)])
    bins = Bins(soundings)
    assert bins.noise_floor((abs(bins.forward(soundings)) ** 2).mean(0), 10) == pytest.approx(floor, rel=0.15)
