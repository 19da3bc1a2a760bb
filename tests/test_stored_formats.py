"""Files that a release wrote must open in every later one. The fixtures are never regenerated."""

import platform
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

import builds
from helpers import (
    ROOT,
    UNIT_POWERS,
    alone_rate,
    assert_truthful,
    band,
    command,
    gaussian,
    log_det_rates,
    needs,
    slow,
    true_rates,
    unit_controller,
)
from risbeam import Channel, Controller, InputError, read_channels
from risbeam.radio.sizes import Sizes

V1, V2, V3 = (ROOT / "tests/fixtures" / name for name in ("v1", "v2", "v3"))
SIZES = Sizes(2, 2, 8)
# Each model's checkpoint, with what the release designed from it for channels.npz.
CHECKPOINTS = {
    "pinet-plus-3": ("checkpoint.npz", "result.npz"),
    "imcsi-10": ("imcsi-bundle/checkpoint.npz", "imcsi-result.npz"),
    "dualnet": ("dualnet.npz", "dualnet-result.npz"),
    "dualnet-deep": ("dualnet-deep.npz", "dualnet-deep-result.npz"),
}
BUNDLES = {"bundle": "result.npz", "imcsi-bundle": "imcsi-result.npz", "dualnet-bundle": "dualnet-result.npz"}
on_x86_linux = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the stored library is for x86-64 Linux"
)

AS_STORED = pytest.param(None, marks=on_x86_linux)  # its frame is the release's, as the stored library's is


def printed_by(program, bundle, arrays):
    """The numbers that a C program prints, when it is built against a bundle and is given these arrays."""
    built = builds.program("cc", "-std=c99", "-Wall", "-Werror", f"-I{bundle}", program, bundle / "risbeam.c", "-lm")
    printed = subprocess.check_output([built], input=b"".join(x.tobytes() for x in arrays))
    return [float(x) for x in printed.split()]


def assert_serves(bundle, result, backend="cpu", floor=False):
    """A DualNet that is exported again gains the floor and today's slot, and loses nothing."""
    channels, stored = read_channels(V1 / "channels.npz"), np.load(V1 / result)
    for channel, weights, wsr in zip(channels, channels.weights, stored["wsr"], strict=True):
        controller = Controller(30, 30, model=bundle, bits=2 if "states" in stored else None, backend=backend)
        wsr = max(wsr, floor * alone_rate(channel.direct, channel.cascaded, weights))
        frame = controller.update_frame(channel, weights)
        assert_truthful(frame, channel.combined(frame.theta), weights)
        assert 0.999 * wsr < frame.wsr < (np.inf if floor else 1.001 * wsr)


@pytest.mark.parametrize(("bundle", "result"), BUNDLES.items())
def test_a_stored_bundle_serves(bundle, result):
    assert_serves(V1 / bundle, result)
    assert "ok on cpu" in command("doctor", V1 / bundle)


@pytest.mark.parametrize("bundle", BUNDLES)
def test_a_stored_bundle_serves_a_bands_slot_and_refuses_its_frame(bundle):
    direct, cascaded, weights = band(users=2, antennas=2, elements=8, subbands=5)
    controller = unit_controller(V1 / bundle)
    slot = controller.update_slot(direct, weights)
    assert slot.wsr == pytest.approx(np.mean([controller.update_slot(h, weights[0]).wsr for h in direct]), rel=1e-4)
    with pytest.raises(InputError, match="A wideband frame needs a DualNet: use model dualnet"):
        controller.update_frame(Channel(direct, cascaded, wideband=True))


@pytest.mark.parametrize("bits", [None, 2])
def test_a_stored_bundle_gives_no_nan_at_a_high_snr(bits):
    # The graph itself gives NaN on a few of these channels.
    rng, controller = np.random.default_rng(0), unit_controller(V1 / "dualnet-bundle", bits=bits)
    for _ in range(150):
        cascaded = 1e3 * gaussian(rng, 4, 8, 2)
        frame = controller.update_frame(Channel(None, cascaded))
        assert_truthful(frame, frame.theta @ cascaded, np.ones(4))
        np.testing.assert_allclose(abs(frame.theta), 1, atol=1e-5)


@on_x86_linux
def test_a_stored_compiled_bundle_serves():
    assert_serves(V1 / "compiled", "result.npz", "native")
    assert "ok on native" in command("doctor", V1 / "compiled")


@pytest.mark.slow
@pytest.mark.parametrize(("checkpoint", "result"), CHECKPOINTS.values())
def test_a_stored_checkpoint_exports(checkpoint, result, tmp_path):
    command("export", V1 / checkpoint, "--users", 2, "--out", tmp_path / "bundle")
    assert_serves(tmp_path / "bundle", result, floor="dualnet" in checkpoint)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_stored_checkpoint_fine_tunes(name, tmp_path):
    start, tuned = V1 / CHECKPOINTS[name][0], tmp_path / "tuned.npz"
    command("train", name, V1 / "channels.npz", *UNIT_POWERS, "--init", start, "--steps", 2, "--out", tuned)
    with np.load(start) as before, np.load(tuned) as after:
        moves = [abs(after[key] - before[key]).max() for key in after if key != "header"]
        assert all(key.startswith("dual_slot.") for key in set(before) - set(after))
    assert 0 < max(moves) < 0.05


@pytest.mark.slow
@needs("cc")
@pytest.mark.parametrize(("bundle", "result"), [*BUNDLES.items(), ("compiled", "result.npz")])
def test_a_stored_bundle_compiles(compiled, bundle, result):
    assert_serves(compiled(str(V1 / bundle), SIZES), result, "native")


@needs("cc")
@pytest.mark.parametrize(
    "model", [None, V1 / "bundle", slow("dualnet")], ids=["as stored", "compiled again", "dualnet"]
)
def test_a_released_c_program_builds_and_gives_pythons_rates(compiled, model):
    bundle = compiled(str(model), SIZES) if model else V1 / "compiled"
    channels = read_channels(V1 / "channels.npz")
    channel, weights = channels[0], channels.weights[0]
    arrays = channel.direct.astype("c8"), channel.cascaded.astype("c8"), weights.astype("f4")
    printed = printed_by(V1 / "program.c", bundle, arrays)
    frame = unit_controller(bundle).update_frame(channel, weights)
    slot = unit_controller(bundle).update_slot(channel.combined(frame.theta), weights)
    assert printed == pytest.approx([frame.wsr, slot.wsr], rel=1e-3)


@pytest.mark.parametrize(("name", "load"), [("result.npz", np.load), ("result.mat", loadmat)])
def test_a_stored_result_opens_and_means_the_same(name, load):
    assert "A result, with a mean rate" in command("inspect", V1 / name)
    stored, channel = load(V1 / name), read_channels(V1 / "channels.npz")[1]
    rates = true_rates(channel.combined(1j ** stored["states"][1]), stored["precoder"][1])
    np.testing.assert_allclose(stored["rates"][1], rates, rtol=1e-3, atol=1e-6)


V2_LINKS = {"direct": "direct:SFKM", "cascaded": "cascaded:SFKNM"}


def v2_shares(bundle, result="result.npz", **options):
    """Each sample's rate over that which the release stored."""
    channels, stored = read_channels(V2 / "channels.npz", **V2_LINKS), np.load(V2 / result)
    controller = Controller(30, 30, model=bundle, bits=2 if "states" in stored else None, **options)
    return [controller.update_frame(*sample).wsr for sample in zip(channels, channels.weights, strict=True)] / stored[
        "wsr"
    ]


def assert_as_good(shares):
    """On a band, today's race may end on another local optimum than the release's search did, for better or worse."""
    assert np.mean(shares) > 0.995 and min(shares) > 0.98


def test_a_version_2_bundle_serves_with_its_own_graphs_and_says_what_it_cannot():
    assert_as_good(v2_shares(V2 / "bundle"))
    assert "ok on cpu" in command("doctor", V2 / "bundle")
    with pytest.raises(InputError, match="export this one again"):
        Controller(30, 30, model=V2 / "bundle", user_antennas=2)


@on_x86_linux
def test_a_version_2_compiled_bundle_serves():
    np.testing.assert_allclose(v2_shares(V2 / "compiled", backend="native"), 1, rtol=1e-3)
    assert v2_shares(V2 / "compiled", backend="native", history=2)[0] > 0.98  # Python's race, around the stored graph
    assert "ok on native" in command("doctor", V2 / "compiled")


@pytest.mark.parametrize(
    ("name", "result"),
    [("dualnet", "result.npz"), slow("dualnet-deep", "dualnet-deep-result.npz")],
)
def test_a_version_2_checkpoint_exports_and_fine_tunes(name, result, tmp_path):
    command("export", V2 / f"{name}.npz", "--users", 2, "--out", tmp_path / "bundle")
    assert_as_good(v2_shares(tmp_path / "bundle", result))
    links = [word for link, text in V2_LINKS.items() for word in (f"--{link}", text)]
    options = "--init", V2 / f"{name}.npz", "--steps", 2, "--out", tmp_path / "tuned.npz"
    assert "after 2 of 2 steps" in command("train", name, V2 / "channels.npz", *links, *UNIT_POWERS, *options)


@needs("cc")
@pytest.mark.parametrize("model", [AS_STORED, V2 / "bundle", "dualnet"], ids=["as stored", "compiled again", "dualnet"])
@pytest.mark.slow
def test_a_version_2_c_program_builds_and_gives_pythons_rates(compiled, model):
    bundle = compiled(str(model), Sizes(2, 3, 8, 5)) if model else V2 / "compiled"
    channels = read_channels(V2 / "channels.npz", **V2_LINKS)
    channel, weights = channels[0], np.broadcast_to(channels.weights[0], (5, 2))
    arrays = channel.direct.astype("c8"), channel.cascaded.astype("c8"), weights.astype("f4")
    printed = printed_by(V2 / "program.c", bundle, arrays)
    controller = unit_controller(bundle, bits=2, backend="cpu" if model else "native")
    frame = controller.update_frame(channel, weights)
    slots = [controller.update_slot(channel.combined(frame.theta), weights, power_dbm=x).wsr for x in (30, 40)]
    assert printed == pytest.approx([frame.wsr, *slots], rel=2e-3)


@pytest.mark.parametrize(("name", "load"), [("result.npz", np.load), ("result.mat", loadmat)])
def test_a_version_2_result_opens_and_means_the_same(name, load):
    assert "A result, with a mean rate of 3.0576" in command("inspect", V2 / name)
    stored, channel = load(V2 / name), read_channels(V2 / "channels.npz", **V2_LINKS)[1]
    rates = true_rates(channel.combined(1j ** stored["states"][1])[3], stored["precoder"][1, 3])
    np.testing.assert_allclose(stored["rates"][1, 3], rates, rtol=1e-3, atol=1e-6)


V3_LINKS = {"direct": "direct:SFKM", "ap_ris": "ap_ris:SFNM", "ris_user": "ris_user:SFKN"}
V3_CELL = {"power_dbm": 20, "noise_dbm": -90, "user_antennas": [2, 1]}


def v3_shares(bundle, result="result.npz", **options):
    """Each sample's rate over that which the release stored."""
    stored = np.load(V3 / result)
    controller = Controller(**V3_CELL, model=bundle, bits=2 if "states" in stored else None, **options)
    return [controller.update_frame(x).wsr for x in read_channels(V3 / "channels.npz", **V3_LINKS)] / stored["wsr"]


def test_a_version_3_bundle_serves():
    assert min(v3_shares(V3 / "bundle")) > 0.995
    assert "ok on cpu" in command("doctor", V3 / "bundle")


@on_x86_linux
def test_a_version_3_compiled_bundle_serves():
    np.testing.assert_allclose(v3_shares(V3 / "compiled", "compiled-result.npz", backend="native"), 1, rtol=1e-3)
    assert "ok on native" in command("doctor", V3 / "compiled")


@on_x86_linux
@pytest.mark.parametrize("stored", [V2, V3], ids=["version 2", "version 3"])
def test_an_older_library_takes_each_frames_own_links(stored):
    rng, controller = np.random.default_rng(0), Controller(30, 30, model=stored / "compiled", backend="native")
    controller.warm_up(users=2, antennas=3, elements=8, subbands=5)
    for _ in range(3):
        links = gaussian(rng, 5, 2, 3), gaussian(rng, 5, 8, 3), gaussian(rng, 5, 2, 8)
        channel = Channel.from_links(*links, wideband=True)
        frame = controller.update_frame(channel)
        assert_truthful(frame, channel.combined(frame.theta), np.ones(2))
        of_product = controller.update_frame(Channel(channel.direct, channel.cascaded, wideband=True))
        assert frame.wsr == pytest.approx(of_product.wsr, rel=1e-3)


@on_x86_linux
@pytest.mark.parametrize(
    ("stored", "options"), [(V2, {}), (V3, {}), (V3, {"per_antenna": True, "user_antennas": [1, 1]})], ids=str
)
def test_an_older_library_serves_a_long_band_and_a_calls_own_powers(stored, options):
    combined, calls = gaussian(np.random.default_rng(0), 12, 2, 3), [{}, {"noise_dbm": [20, 33]}, {"power_dbm": 40}, {}]
    combined[:6, :, 0] *= 0.1  # the pieces of the band have other strong antennas
    native, on_cpu = (Controller(30, 30, model=stored / "compiled", backend=x, **options) for x in ("native", "cpu"))
    for own in calls:
        for part in (combined, combined[:5]):
            found, expected = (controller.update_slot(part, **own) for controller in (native, on_cpu))
            np.testing.assert_allclose(found.rates, expected.rates, rtol=5e-3, atol=1e-3)
    assert native._slots.side == "C"


@pytest.mark.parametrize(
    ("checkpoint", "result"),
    [
        ("bundle/checkpoint.npz", "result.npz"),
        ("dualnet-deep.npz", "dualnet-deep-result.npz"),
    ],
)
@pytest.mark.slow
def test_a_version_3_checkpoint_exports(checkpoint, result, tmp_path):
    command("export", V3 / checkpoint, "--users", 4, "--out", tmp_path / "bundle")
    assert min(v3_shares(tmp_path / "bundle", result)) > 0.995


@pytest.mark.slow
@needs("cc")
@pytest.mark.parametrize(
    "model",
    [AS_STORED, V3 / "bundle", "dualnet"],
    ids=["as stored", "again", "dualnet"],
)
def test_a_version_3_c_program_builds_and_gives_pythons_rates(compiled, model):
    bundle = compiled(str(model), Sizes(3, 3, 8, 5)) if model else V3 / "compiled"
    channel = read_channels(V3 / "channels.npz", **V3_LINKS)[0]
    printed = printed_by(V3 / "program.c", bundle, (channel.direct.astype("c8"), channel.cascaded.astype("c8")))
    frame = Controller(**V3_CELL, model=bundle, bits=2, backend="cpu" if model else "native").update_frame(channel)
    limits = {}, {"max_streams": 1}, {"per_antenna": True}
    slots = [Controller(**V3_CELL, model=bundle, **limit).update_slot(channel.direct).wsr for limit in limits]
    assert printed == pytest.approx([frame.wsr, *slots], rel=5e-3)


@pytest.mark.parametrize(("name", "load"), [("result.npz", np.load), ("result.mat", loadmat)])
def test_a_version_3_result_opens_and_means_the_same(name, load):
    assert "A result, with a mean rate" in command("inspect", V3 / name)
    stored, channel = load(V3 / name), read_channels(V3 / "channels.npz", **V3_LINKS)[1]
    whitened = 1e6 * channel.combined(1j ** stored["states"][1])[3]  # the noise is 10⁻¹² W
    rates = log_det_rates(whitened, stored["precoder"][1, 3], [2, 1])
    np.testing.assert_allclose(stored["rates"][1, 3], rates, rtol=1e-3, atol=1e-6)


def test_a_stored_site_gives_the_channels_that_it_gave(tmp_path):
    command("channels", V3 / "site.toml", "--samples", 3, "--seed", 1, "--out", tmp_path / "again.npz")
    with np.load(V3 / "channels.npz") as stored, np.load(tmp_path / "again.npz") as drawn:
        for link in V3_LINKS:
            np.testing.assert_allclose(drawn[link], stored[link], rtol=1e-5)
