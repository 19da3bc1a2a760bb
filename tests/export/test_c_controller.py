"""The C controller against the Python one, and under the sanitizers."""

import json
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import builds
from helpers import CAPACITY, PAPER_CAPACITY, assert_truthful, band, command, gaussian, needs, unit_controller
from risbeam import Channel, Controller, InputError
from risbeam.radio.sizes import Sizes

pytestmark = needs("cc")
TABLES = {
    "continuous": None,
    "1 bit": (1, -1),
    "2 bits": (1, 1j, -1, -1j),
    "uneven": (1, 0.55j),
    "with a state inside": (0.9, 0.1j, 0.7j, -0.5 - 0.5j, 0.9),
    "with a state on an edge": (*np.exp(1j * np.radians([90, -90])), 0, 1),
    "fine": tuple((0.8 + 0.2 * np.cos(np.arange(100) / 16)) * np.exp(1j * np.arange(100) / 16)),
}


@pytest.fixture
def native(compiled):
    """Makes controllers whose every call must be served by the C."""

    def make(model="dualnet", noise_dbm=30, **options):
        bundle = compiled(model, CAPACITY if model == "dualnet" else PAPER_CAPACITY)
        controller = Controller(30, noise_dbm, model=bundle, backend="native", **options)
        assert controller._frames.side == controller._slots.side == "C"
        return controller

    return make


def draw(rng, users, subbands, snr_db):
    direct, ap_ris, ris_user = gaussian(rng, subbands, users, 5), gaussian(rng, 1, 24, 5), gaussian(rng, 1, users, 24)
    gain = 10 ** (snr_db / 20) / 50
    ap_ris, ris_user = (x + 0.5 * gaussian(rng, subbands, *x.shape[1:]) for x in (ap_ris, ris_user))
    weights = rng.uniform(0.2, 1, (subbands, users)) * (rng.random((subbands, users)) < rng.choice([0.6, 1]))
    weights[0, 0] = 1
    return Channel.from_links(3 * gain * direct, gain * ap_ris, ris_user, wideband=True), weights


@pytest.mark.parametrize("levels", TABLES.values(), ids=TABLES)
def test_on_one_bundle_it_gives_the_rates_of_the_python_controller(native, compiled, levels):
    controllers = native(levels=levels), Controller(30, 30, model=compiled("dualnet", CAPACITY), levels=levels)
    shares = []

    # Every size meets every SNR. Hypothesis would draw other cases whenever a constant in the source changes.
    for seed, (users, subbands, snr_db) in enumerate(product([1, 3, 4, 7], [1, 5, 40], [-40, 0, 25, 50, 100])):
        channel, weights = draw(np.random.default_rng(seed), users, subbands, snr_db)
        found, expected = (controller.update_frame(channel, weights) for controller in controllers)
        assert_truthful(found, combined := channel.combined(found.theta), weights)
        np.testing.assert_allclose(
            found.theta, np.take(levels, found.states) if levels else np.exp(1j * np.angle(found.theta)), 1e-5
        )
        slots = [controller.update_slot(combined, weights) for controller in controllers]
        assert_truthful(slots[0], combined, weights)
        assert slots[0].wsr == pytest.approx(slots[1].wsr, rel=2e-3)
        # More users than antennas have a singular Gram matrix. From 50 dB on, float32 rounds its loading away.
        if users <= 5 or snr_db < 50:
            shares.append(found.wsr / expected.wsr)

    # A tie between two sets of users, or between two states, may still go either way once.
    assert np.sort(abs(np.array(shares) - 1))[-2] < 1e-3


@pytest.mark.parametrize("counts", [[1, 1], [2, 1, 3], [4, 3]], ids=str)
def test_on_unlike_subbands_both_sides_run_one_race_to_one_theta(native, compiled, counts):
    """Such a band has many local optima, so another race, or other racers, end elsewhere."""
    options = {"user_antennas": counts, "noise_dbm": 30 + 3 * np.arange(len(counts))}
    controllers = native(**options), Controller(30, model=compiled("dualnet", CAPACITY), **options)
    rng = np.random.default_rng(0)
    gaps = []
    for _ in range(8):
        links = 0.3 * gaussian(rng, 40, 24, 5), gaussian(rng, 40, sum(counts), 24)
        weights = rng.uniform(0.2, 1, len(counts))
        found, expected = (
            x.update_frame(Channel.from_links(None, *links, wideband=True), weights) for x in controllers
        )
        gaps.append(abs(found.theta - expected.theta).max())
    assert np.sort(gaps)[-2] < 0.01  # rounding may break one tie


@pytest.mark.filterwarnings("ignore::risbeam.UnitsWarning")
@pytest.mark.parametrize(("snr_db", "weakest"), [(-50, 0.2), (-30, 0.2), (0, 0.2), (100, 1)])
@pytest.mark.parametrize(("per_antenna", "user_antennas"), [(True, 1), (False, 2), (True, 2)])
def test_both_sides_rescale_an_extreme_snr_alike_under_the_antenna_options(
    native, snr_db, weakest, per_antenna, user_antennas
):
    options = {"per_antenna": per_antenna, "user_antennas": user_antennas}
    controllers = native(**options), unit_controller(**options)
    gaps = []
    of_antennas = 10 ** (snr_db / 20) * np.geomspace(1, weakest, 5)  # unequal ones get unequal prices
    for combined in of_antennas * gaussian(np.random.default_rng(0), 30, 2, 4, 5):
        found, expected = (controller.update_slot(combined).wsr for controller in controllers)
        gaps.append(abs(found / expected - 1))
    # Rounding may break one tie. At 100 dB, float32's nulls leak about as much as the noise: 0.3 of a user's 30 bits.
    assert np.sort(gaps)[-2] < (1e-2 if snr_db == 100 else 1e-3)


@pytest.mark.parametrize("per_antenna", [False, True])
def test_a_band_past_the_capacity_is_one_call_under_one_limit(native, per_antenna):
    combined = gaussian(np.random.default_rng(0), 100, 3, 5)
    combined[:50, :, :2] *= 0.1
    combined[50:, :, 2:] *= 0.1
    controller, stages = native(per_antenna=per_antenna), []
    controller._clock = stages.append
    slot = controller.update_slot(combined)
    assert stages.count("graph") == 1
    assert slot.wsr == pytest.approx(unit_controller(per_antenna=per_antenna).update_slot(combined).wsr, rel=1e-3)


@pytest.mark.parametrize("bits", [None, 2])
def test_groups_and_each_users_noise_give_pythons_design(native, compiled, bits):
    options = {"noise_dbm": [30, 25, 33, 30], "bits": bits, "groups": 7 * (np.arange(24) % 9)}
    controllers, rng = (
        (native(**options), Controller(30, model=compiled("dualnet", CAPACITY), **options)),
        np.random.default_rng(0),
    )
    controllers[0].warm_up(**PAPER_CAPACITY._asdict())
    for subbands in (1, 12):
        channel, weights = draw(rng, 4, subbands, 25)
        found, expected = (
            c.update_frame(Channel(channel.direct, channel.cascaded, wideband=True), weights) for c in controllers
        )
        np.testing.assert_array_equal(found.theta[9:], found.theta[:-9])
        assert found.wsr == pytest.approx(expected.wsr, rel=1e-3)


def test_a_paper_model_rounds_once_and_serves_a_bands_slot(native):
    controller, (channel, weights) = native("pinet-10", bits=2), draw(np.random.default_rng(0), 4, 40, 20)
    tone, python = Channel(channel.direct[0], channel.cascaded[0]), unit_controller("pinet-10", bits=2)
    np.testing.assert_array_equal(controller.update_frame(tone).states, python.update_frame(tone).states)
    found, expected = (c.update_slot(channel.direct, weights).rates for c in (controller, python))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_python_serves_what_the_c_does_not_take_and_names_what_is_wrong(compiled):
    bundle, (direct, cascaded, weights) = compiled("dualnet", CAPACITY), band(subbands=50, antennas=5, elements=48)
    tone = Channel(direct[0], cascaded[0])
    for options in ({"history": 2}, {"bits": 9}, {}):
        options |= {"groups": np.arange(48) // 2}  # the compiled elements are then the groups
        found, expected = (
            Controller(30, 30, **options, **x).update_frame(tone) for x in ({"model": bundle, "backend": "native"}, {})
        )
        assert found.wsr == pytest.approx(expected.wsr, rel=1e-3)
    controller = Controller(30, 30, model=bundle, backend="native")
    assert_truthful(controller.update_slot(direct, weights), direct, weights)
    for message, arguments in (
        ("combined holds NaN", [np.full((4, 5), np.nan, "c8")]),
        ("must not be negative", [direct[0], -weights[0]]),
        ("weights are all zero", [direct[:3], np.zeros(4)]),
        ("--users 8", [np.ones((8, 5))]),
    ):
        with pytest.raises(InputError, match=message):
            controller.update_slot(*arguments)


def test_the_profiler_tells_pythons_share_from_the_cs(compiled):
    options = "--model", compiled("dualnet", CAPACITY), "--backend", "native", "--calls", 5, "--stages", "--json"
    stages = json.loads(command("profile", *options))["frame"]["stages_us"]
    assert list(stages) == ["checks", "graph", "precoding"] and min(stages.values()) > 0
    assert "frames are served by Python, and slots by C" in command("profile", *options[:-1], "--bits", 9)
    assert "frames are served by C, and slots by C" in command("doctor", options[1])


@needs("gcc")
@pytest.mark.parametrize(
    ("model", "sizes"),
    [
        ("dualnet", Sizes(3, 3, 11, 20)),
        pytest.param("dualnet", CAPACITY, marks=pytest.mark.slow),
        pytest.param("imcsi-10", Sizes(2, 3, 9), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_it_is_clean_under_the_sanitizers_with_any_argument(compiled, model, sizes):
    bundle = compiled(model, sizes)
    flags = "-O0", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover", f"-I{bundle}"
    sources = Path(__file__).with_name("misuse.c"), bundle / "risbeam.c"
    subprocess.run([builds.program("gcc", *flags, *sources, "-lm")], check=True)


@pytest.mark.parametrize("side", ["C", "Python"])
@pytest.mark.parametrize("error", [0.5, np.array([0, 2, 0.1, 7])], ids=["for all", "for each"])
def test_an_error_raises_each_users_noise_by_the_power_times_it(native, side, error):
    controller = native() if side == "C" else unit_controller()
    combined = np.complex64(3 * gaussian(np.random.default_rng(0), 6, 4, 5))
    for power_dbm, watts in ((None, 1), (40, 10)):
        slot = controller.update_slot(combined, power_dbm=power_dbm, error=error)
        whitened = combined / np.sqrt(1 + watts * np.reshape(error, (-1, 1)))
        assert_truthful(slot, whitened, np.ones(4), watts)
        assert slot.wsr == pytest.approx(controller.update_slot(whitened, power_dbm=power_dbm).wsr, rel=1e-3)


@needs("clang")
@pytest.mark.parametrize("flag", ["-fno-honor-nans", pytest.param("-fno-honor-infinities", marks=pytest.mark.slow)])
def test_no_flag_folds_away_the_guards_against_nan_and_infinity(compiled, flag):
    bundle = compiled("dualnet", Sizes(3, 3, 11, 20))
    library = builds.program("clang", "-O1", flag, "-w", "-c", bundle / "risbeam.c")
    caller = Path(__file__).with_name("not_finite.c")
    subprocess.run([builds.program("clang", f"-I{bundle}", caller, library, "-lm")], check=True)
