"""The ascent's gradient against finite differences, with unlike noise, weights and antennas."""

import ctypes

import numpy as np
import pytest

import builds
from helpers import CAPACITY, ROOT, M, N, gaussian, log_det_rates, needs
from risbeam import Channel, Controller
from risbeam.control.ascent import Landscape
from risbeam.control.calls import FrameCall
from risbeam.control.compiled.structs import Options

POWER_DBM = 36
NOISE_DBM = np.array([30.0, 21, 37])
GROUPS = np.arange(N) % 8


def in_python(controller, channel, weights, counts, offsets):
    call = FrameCall.checked(channel, weights, controller._terms)
    landscape = Landscape(call, channel._links(), controller._surface, controller._slots.solve)
    point = landscape.visit(offsets)
    return landscape.gradient(point), point.slot.precoder


def in_c(controller, channel, weights, counts, offsets):
    header = builds.sources("dualnet", CAPACITY).sizes_header()
    templates = [path.read_bytes() for path in sorted(builds.TEMPLATES.rglob("*.[ch]"))]

    def write_header(folder):
        folder.mkdir()
        (folder / "sizes.h").write_text(header)

    folders = f"-I{builds.kept((header, templates), write_header)}", f"-I{builds.TEMPLATES}"
    flags = "-shared", "-fPIC", "-march=native", "-w", *folders
    library = ctypes.CDLL(builds.program("cc", *flags, ROOT / "tests/export/gradient.c", "-lm"))

    noise = np.resize(NOISE_DBM, CAPACITY.users).astype("f4")
    options = Options(controller._surface, hold=0, max_streams=0, per_antenna=False)
    options.power_dbm, options.user_noise_dbm = POWER_DBM, noise.ctypes.data
    paths = [x.astype("c8") for x in channel._paths]
    links = [channel.direct.astype("c8"), *([None, None, *paths] if len(paths) == 1 else [*paths, None])]
    found, precoder = np.zeros(len(offsets), "c8"), np.zeros_like(links[0].swapaxes(1, 2), order="C")
    arrays = np.array(counts, "i4"), *links, weights.astype("f4"), offsets.astype("c8"), found, precoder
    of_counts, *others = (None if x is None else x.ctypes.data_as(ctypes.c_void_p) for x in arrays)
    assert library.gradient(ctypes.byref(options), len(counts), of_counts, len(weights), *others) == 0
    return found, precoder


@pytest.mark.parametrize("side", [in_python, pytest.param(in_c, marks=needs("cc"))])
@pytest.mark.parametrize("counts", [(1, 1, 1), (2, 1, 3)], ids=str)
@pytest.mark.parametrize("as_links", [False, True])
def test_it_is_the_rates_derivative_with_w_held(side, counts, as_links):
    rng, rows = np.random.default_rng(0), sum(counts)
    links = gaussian(rng, 3, rows, M), gaussian(rng, 3, N, M), 0.3 * gaussian(rng, 3, rows, N)
    channel, weights = Channel.from_links(*links, wideband=True), rng.uniform(0.5, 2, (3, 3))
    channel = channel if as_links else Channel(channel.direct, channel.cascaded, wideband=True)
    controller = Controller(POWER_DBM, NOISE_DBM, user_antennas=counts, groups=GROUPS)
    offsets = np.exp(2j * np.pi * rng.random(8))
    found, precoder = side(controller, channel, weights, counts, offsets)

    def rate(at):
        whitened = channel.combined(at[GROUPS]) / 10 ** ((NOISE_DBM.repeat(counts)[:, None] - 30) / 20)
        return np.sum(weights * [log_det_rates(*pair, counts) for pair in zip(whitened, precoder, strict=True)])

    slopes = [[rate(offsets + step) - rate(offsets - step) for step in 1e-5 * part * np.eye(8)] for part in (1, 1j)]
    expected = np.array(slopes[0]) + 1j * np.array(slopes[1])
    np.testing.assert_allclose(found / np.linalg.norm(found), expected / np.linalg.norm(expected), atol=1e-3)
