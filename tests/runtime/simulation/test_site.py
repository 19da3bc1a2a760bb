"""A site against closed forms, and its file."""

import shlex
from itertools import product

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import j0

from helpers import command
from risbeam import Channel, Controller, InputError, read_channels
from risbeam.files.sites import read_site
from risbeam.simulation.motion import Walk

SITE = """
carrier_ghz = 3
power_dbm = 30
noise_dbm = -90
[ap]
position = [100, 100, 0]
shape = [1, 1]
[surface]
position = [0, 0, 0]
facing = [0, 1, 0]
shape = [4, 8]
[users]
positions = [[-100, 100, 0], [0, 50, 0]]
[links.ap_ris]
loss_db = 30
exponent = 2
rician = inf
[links.ris_user]
loss_db = 32
exponent = 2.5
rician = inf
"""
WAVELENGTH = 299_792_458 / 3e9


@pytest.fixture
def site_file(tmp_path):
    def write(*edits, more=""):
        text = SITE
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "site.toml").write_text(text + more, "utf-8-sig")
        return tmp_path / "site.toml"

    return write


def links(file, **changes):
    rng = np.random.default_rng(0)
    return [x[0] for x in read_site(file, changes).drop(rng, 1).links(rng)]


@pytest.mark.parametrize("columns", [2, 8, 32])
def test_the_received_power_goes_as_the_square_of_the_elements(site_file, columns):
    direct, ap_ris, ris_user = links(site_file(), **{"surface.shape.1": columns})
    frame = Controller(30, -90).update_frame(Channel.from_links(direct[0], ap_ris[0], ris_user[0]), [0, 1])
    loss_db = 30 + 20 * np.log10(100 * 2**0.5) + 32 + 25 * np.log10(50)
    assert not direct.any()
    assert 10 * np.log10(2**frame.wsr - 1) == pytest.approx(120 - loss_db + 20 * np.log10(4 * columns), abs=0.01)


def test_an_unset_surface_is_a_mirror_with_a_line_arrays_pattern(site_file):
    _, ap_ris, ris_user = links(site_file())
    mirrored, ahead = abs(ris_user[0] @ ap_ris[0, :, 0]) / (abs(ris_user[0]) @ abs(ap_ris[0, :, 0]))
    half_step = np.pi * 0.5**0.5 / 2
    assert (mirrored, ahead) == pytest.approx((1, abs(np.sin(8 * half_step) / (8 * np.sin(half_step)))), abs=2e-3)


def test_at_the_rayleigh_spacing_the_near_field_has_full_rank(site_file):
    edits = "[100, 100, 0]\nshape = [1, 1]", "[0, 4, 0]\nshape = [1, 4]", "[4, 8]", "[1, 4]"
    spacing = (4 * WAVELENGTH / 4) ** 0.5 / WAVELENGTH  # d² = λ R / n
    spaced = {"ap.spacing": spacing, "surface.spacing": spacing}
    near, far = (np.linalg.svd(links(site_file(*edits), **spaced, **{"ap.position.1": y})[1][0])[1] for y in (4, 4000))
    assert near[-1] > 0.9 * near[0] and far[1] < 0.01 * far[0]


def test_elements_go_row_by_row_from_the_top_left_and_a_band_turns_with_the_delay(site_file):
    file = site_file(more="[band]\nsubbands = 3\nspacing_khz = 1000\n")
    places = read_site(file).surface.places(WAVELENGTH).reshape(4, 8, 3) / WAVELENGTH
    np.testing.assert_allclose(
        [places[0, 1] - places[0, 0], places[1, 0] - places[0, 0]], [[-0.5, 0, 0], [0, 0, -0.5]], atol=1e-9
    )
    metres = np.linalg.norm(places.reshape(-1, 3) * WAVELENGTH - [100, 100, 0], axis=1)
    expected = np.exp(-2j * np.pi * np.outer(3e9 + 1e6 * np.arange(-1, 2), metres) / 299_792_458)
    np.testing.assert_allclose((found := links(file)[1][..., 0]) / abs(found), expected, atol=1e-6)


def test_scattering_ages_by_clarkes_correlation(site_file):
    site, rng = read_site(site_file("2.5\nrician = inf", "2.5\nrician = 0")), np.random.default_rng(0)
    times = np.array([0, 0.005, 0.01, 0.02, 0.03])
    walks = (Walk(site, 2, rng) for _ in range(150))
    gains = np.array([[walk.at(time).links(rng)[2][0, 0, 1] for time in times] for walk in walks])
    correlation = (gains * gains[:, :1].conj()).mean((0, 2))
    np.testing.assert_allclose(correlation / correlation[0], j0(2 * np.pi * 2 * times / WAVELENGTH), atol=0.06)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (("exponent = 2\n", "exponnent = 2\n"), "links.ap_ris.exponnent is no key of a site. Is it exponent?"),
        (("[users]", "[people]"), "people is no key"),
        (("noise_dbm = -90\n", ""), "noise_dbm is missing"),
        (("[0, 50, 0]", "[0, -50, 0]"), "user 1 is behind the surface"),
        (("[100, 100, 0]", "[100, -1, 0]"), "the access point is behind the surface"),
        (("[0, 50, 0]", "[100, 100, 0]"), "user 1 and the access point are in one place"),
        (("[0, 50, 0]", "[-100, 100, 0]"), "users 0 and 1 are in one place"),
        (("[100, 100, 0]", "[0, 0, 0]"), "the access point and the surface are in one place"),
        (
            ("positions = [[-100, 100, 0], [0, 50, 0]]", "count = 3\ncentre = [9, 5, 1]\nradius = 6"),
            "disc reaches behind",
        ),
        (("[4, 8]", "[4.5, 8]"), "surface.shape must be whole"),
        (("[0, 0, 0]", "[0, 0]"), "surface.position must be 3 numbers"),
        (("= 3\n", '= "3"\n'), "carrier_ghz must be a number"),
        (("= 3\n", "= 3,5\n"), "is not a site's TOML file.*line 2"),
        (("[0, 1, 0]", "[" * 70 + "0" + "]" * 70), "nested deeper than the limit of 8"),
        (("carrier_ghz = 3", '"#".' + "a." * 60_000 + "a = 1"), "more than the limit of 4,096 dots"),
        (("carrier_ghz = 3", "carrier_ghz." + "a." * 3000 + "a = 1"), "carrier_ghz must be a number"),
        (("rician = inf", f"rician = {10**400}"), "rician must be a number"),
        (("[users]", f"[{'x' * 9000}]"), "x is no key"),
    ],
)
def test_a_faulty_site_is_named(site_file, edits, message):
    with pytest.raises(InputError, match=message) as caught:
        read_site(file := site_file(*edits))
    assert len(str(caught.value)) < len(str(file)) + 500


@pytest.mark.parametrize("length", ["1e-200", "1e8"])
def test_only_the_direction_of_a_facing_counts(site_file, length):
    sites = (read_site(site_file("[0, 1, 0]", f"[0, {x}, 0] # {'.' * 5000}")) for x in ("1", length))
    usual, scaled = (site.draw(np.random.default_rng(0), 1).cascaded for site in sites)
    np.testing.assert_allclose(scaled, usual, 1e-9)


@pytest.mark.parametrize("suffix", ["mat", "npz"])
@pytest.mark.parametrize("sizes", list(product([1, 2], repeat=5)), ids=str)
def test_saved_channels_of_any_sizes_read_back_with_no_option(tmp_path, sizes, suffix):
    subbands, users, user_antennas, antennas, elements = sizes
    options = "--subbands", subbands, "--users", users, "--antennas", antennas, "--elements", elements
    command("channels", *options, "--user-antennas", user_antennas, "--samples", 2, "--out", tmp_path / f"a.{suffix}")
    channels = read_channels(tmp_path / f"a.{suffix}")
    band = (subbands,) if subbands > 1 else ()
    assert channels[1].cascaded.shape == (*band, users * user_antennas, elements, antennas)
    assert channels.user_antennas == user_antennas


@pytest.mark.parametrize("antennas", ["1", "2", "[1, 3]"])
@pytest.mark.parametrize("band", ["", "[band]\nsubbands = 2\n"])
def test_saved_channels_solve_by_the_printed_command_as_evaluate_scores_them(site_file, tmp_path, antennas, band):
    file = site_file("[users]", f"[users]\nantennas = {antennas}", "[1, 1]", "[1, 2]", "inf", "3", more=band)
    printed = command("channels", file, "--samples", 2, "--seed", 4, "--out", tmp_path / "a b.mat")
    solve = shlex.split(printed.split("To solve them: risbeam ")[1])
    solved = command(*solve, "--weights", "0.5,0.5", "--out", tmp_path / "result.mat")  # a site's weights sum to 1
    scored = command("evaluate", "--site", file, "--methods", "dualnet", "--samples", 2, "--seed", 4, "--jobs", 1)
    assert solved.split("rate: ")[1].split()[0][:-1] in scored
    result = loadmat(tmp_path / "result.mat")
    assert result["risbeam_format"] == (3 if antennas != "1" else 2 if band else 1) and result["rates"].shape[-1] == 2


def test_the_commands_take_a_site(site_file, tmp_path):
    file = site_file(
        "positions = [[-100, 100, 0], [0, 50, 0]]", "count = 3\ncentre = [9, 20, 1]\nradius = 6\nspeed = 1"
    )
    assert "K=3 users, M=1 antennas and N=32" in (printed := command("simulate", "--site", file, "--frames", 2))
    assert "users at 1 m/s" in printed
    assert "a site has its own" in command("simulate", "--site", file, "--users", 2, status=1)
    command("channels", file, "--plot", tmp_path / "site.png")
    assert (tmp_path / "site.png").stat().st_size > 10_000
    assert "--force" in command("channels", file, "--plot", tmp_path / "site.png", status=1)
    assert "K=4 users" in command("channels", "--samples", 2, "--out", tmp_path / "paper.npz")
