"""The rate that the race climbs, and its gradient, on both sides. Users have unlike noise, weights and antennas."""

import ctypes
from functools import cache

import numpy as np
import pytest

import builds
from helpers import CAPACITY, ROOT, M, N, gaussian, needs
from risbeam import Channel, Controller
from risbeam.control.ascent import Landscape
from risbeam.control.calls import FrameCall
from risbeam.control.combs import Combs
from risbeam.control.compiled.structs import Options
from risbeam.radio.duality import Duality

POWER_DBM = 36
NOISE_DBM = np.array([30.0, 21, 37])
GROUPS = np.arange(N) % 8
LEVELS = np.array([1, 0.7j, -0.4])
SUBBANDS = 11  # more than a vector has lanes on some processors, and no multiple of them


class Cell:
    def __init__(self, counts, as_links=True, **options):
        rng = np.random.default_rng(0)
        rows = sum(counts)
        links = gaussian(rng, SUBBANDS, rows, M), gaussian(rng, SUBBANDS, N, M), 0.3 * gaussian(rng, SUBBANDS, rows, N)
        self.channel = Channel.from_links(*links, wideband=True)
        if not as_links:
            self.channel = Channel(self.channel.direct, self.channel.cascaded, wideband=True)
        self.counts = counts
        self.weights = rng.uniform(0.5, 2, (SUBBANDS, 3))
        self.weights[4] = 0
        self.weights /= self.weights.sum(1).max()  # as the race scales them
        self.max_streams = options.get("max_streams")
        self.controller = Controller(POWER_DBM, NOISE_DBM, user_antennas=counts, groups=GROUPS, **options)
        self.offsets = 0.8 * np.exp(2j * np.pi * rng.random(8))

    def combined(self, offsets):
        return self.channel.combined(self.controller._surface.reflections(offsets))


def in_python(cell, iterations, teeth=SUBBANDS, turn=0):
    call = FrameCall.checked(cell.channel, cell.weights, cell.controller._terms)
    duality = Duality(call.terminals, cell.max_streams or call.terminals.rows, iterations)
    landscape = Landscape(cell.channel._links(), Combs(call), cell.controller._surface, duality, np.complex64)
    places, weights = landscape.combs.comb(teeth, turn)
    (rate,), (gradient,) = landscape.visit(cell.offsets[np.newaxis], places, weights[:, np.newaxis])
    return rate, gradient


@cache
def library():
    header = builds.sources("dualnet", CAPACITY).sizes_header()
    templates = [path.read_bytes() for path in sorted(builds.TEMPLATES.rglob("*.[ch]"))]

    def write_header(folder):
        folder.mkdir()
        (folder / "sizes.h").write_text(header)

    folders = f"-I{builds.kept((header, templates), write_header)}", f"-I{builds.TEMPLATES}"
    flags = "-shared", "-fPIC", "-march=native", "-w", *folders
    return ctypes.CDLL(builds.program("cc", *flags, ROOT / "tests/export/visit.c", "-lm"))


def in_c(cell, iterations, teeth=SUBBANDS, turn=0):
    noise = np.resize(NOISE_DBM, CAPACITY.users).astype("f4")
    options = Options(cell.controller._surface, hold=0, max_streams=cell.max_streams or 0, per_antenna=False)
    options.power_dbm = POWER_DBM
    options.user_noise_dbm = noise.ctypes.data
    paths = [x.astype("c8") for x in cell.channel._paths]
    links = [cell.channel.direct.astype("c8"), *([None, None, *paths] if len(paths) == 1 else [*paths, None])]
    rate = np.zeros(1)
    gradient = np.zeros(len(cell.offsets), "c8")
    arrays = np.array(cell.counts, "i4"), *links, cell.weights.astype("f4"), cell.offsets.astype("c8"), rate, gradient
    counts, *others = (None if x is None else x.ctypes.data_as(ctypes.c_void_p) for x in arrays)
    assert library().visit(ctypes.byref(options), 3, counts, SUBBANDS, teeth, turn, iterations, *others) == 0
    return rate[0], gradient


def uplink_rate(cell, offsets):
    """In nats and summed over the band, where each row's power is like its user's weight."""
    owner = np.arange(3).repeat(cell.counts)
    whitened = cell.combined(offsets) * 10 ** ((POWER_DBM - NOISE_DBM[owner, None]) / 20)
    total = 0
    for channel, weights in zip(whitened[cell.weights.any(1)], cell.weights[cell.weights.any(1)], strict=True):
        sent = np.sqrt(weights[owner] / weights[owner].sum())[:, None] * channel
        for user, weight in enumerate(weights):
            of_all, of_others = (np.linalg.slogdet(np.eye(M) + x.conj().T @ x)[1] for x in (sent, sent[owner != user]))
            total += weight * (of_all - of_others)
    return total


both_sides = pytest.mark.parametrize("side", [in_python, pytest.param(in_c, marks=needs("cc"))])
both_kinds_of_user = pytest.mark.parametrize("counts", [(1, 1, 1), (2, 1, 3)], ids=str)


@both_sides
@both_kinds_of_user
@pytest.mark.parametrize(("as_links", "levels"), [(False, None), (True, None), (True, LEVELS)])
def test_with_the_powers_held_it_is_the_uplinks_rate_and_its_derivative(side, counts, as_links, levels):
    cell = Cell(counts, as_links, levels=levels)
    rate, gradient = side(cell, iterations=0)
    assert rate == pytest.approx(uplink_rate(cell, cell.offsets), rel=1e-3)

    def slopes(direction):
        steps = 1e-5 * direction * np.eye(8)
        return np.array([uplink_rate(cell, cell.offsets + x) - uplink_rate(cell, cell.offsets - x) for x in steps])

    expected = slopes(1) + 1j * slopes(1j)
    np.testing.assert_allclose(gradient / np.linalg.norm(gradient), expected / np.linalg.norm(expected), atol=1e-3)


@both_sides
@both_kinds_of_user
@pytest.mark.parametrize("max_streams", [None, 1])
def test_with_settled_powers_it_is_the_rate_of_a_slot(side, counts, max_streams):
    """By duality both have one optimum. Keeping the strongest row is a cruder choice than the slot's."""
    cell = Cell(counts, model="dualnet-deep", max_streams=max_streams)
    of_slot = SUBBANDS * np.log(2) * cell.controller.update_slot(cell.combined(cell.offsets), cell.weights).wsr
    rate, _ = side(cell, iterations=12)
    assert (0.8 if max_streams else 0.98) < rate / of_slot < 1.01


@both_sides
def test_over_many_turns_a_comb_stands_for_the_whole_band(side):
    cell = Cell((1, 1, 1))
    cell.weights[1:, 2] = 0
    rate, gradient = side(cell, iterations=2)
    rates, gradients = zip(*(side(cell, 2, teeth=3, turn=turn) for turn in range(233)), strict=True)
    assert np.mean(rates) == pytest.approx(rate, rel=0.02)
    assert np.linalg.norm(np.mean(gradients, 0) - gradient) < 0.05 * np.linalg.norm(gradient)
