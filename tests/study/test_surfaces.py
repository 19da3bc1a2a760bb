import json
import re

import numpy as np
import pytest
import torch
from hypothesis import given
from scipy.io import savemat

from helpers import ROOT, command, gaussian, log_det_rates, searched_rate, seeds
from risbeam import Channel, InputError
from risbeam_study import compare, solve
from risbeam_study.surfaces import Active, Connected, Coupled, Star, solver

N = 8
UNIT = {"power_dbm": 30, "noise_dbm": 30}  # 1 W each
NEIGHBOURS = 0.3j * (np.eye(N, k=1) + np.eye(N, k=-1))
KINDS = {
    "groups": Connected(4),
    "not reciprocal": Connected(None, reciprocal=False),
    "active": Active(36, 20),
    "star": Star([False, True]),
    "coupled": Coupled(NEIGHBOURS),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(autouse=True)
def short_search(monkeypatch, request):
    """These small cells need less."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(solver, "EXPLORING_STEPS", 40)
        monkeypatch.setattr(solver, "STAGES", ((1, 100),))


def links(rows=2, antennas=2, *band, seed=0, direct=0.3, elements=N):
    rng = np.random.default_rng(seed)
    return (
        direct * gaussian(rng, *band, rows, antennas),
        gaussian(rng, *band, elements, antennas),
        gaussian(rng, *band, rows, elements),
    )


def best(surface, *link_arrays, **options):
    return solve("reference", Channel.from_links(*link_arrays), **UNIT | options, surface=surface)


@pytest.mark.parametrize("size", [1, 4, N])
def test_each_connected_group_passes_on_all_that_it_receives(size):
    direct, ap_ris, ris_user = links(1, 1)
    of_groups = np.prod([np.linalg.norm(x.reshape(-1, size), axis=1) for x in (ap_ris, ris_user)], 0)
    gain = abs(direct.item()) + of_groups.sum()
    assert best(Connected(size), direct, ap_ris, ris_user).wsr == pytest.approx(np.log2(1 + gain**2), rel=1e-4)


def test_a_fully_connected_surface_pairs_the_two_links_eigenmodes():
    _, ap_ris, ris_user = links(2, 2)
    gains = (np.linalg.svd(ap_ris)[1] * np.linalg.svd(ris_user)[1]) ** 2
    level = (1 + (1 / gains).sum()) / 2
    frame = best(Connected(None, reciprocal=False), None, ap_ris, ris_user, user_antennas=2)
    assert frame.wsr == pytest.approx(np.log2(level * gains).sum(), rel=1e-4)


def test_an_active_link_reaches_its_rayleigh_quotient():
    _, ap_ris, ris_user = links(1, 1)
    arriving, leaving = abs(ap_ris.ravel()) ** 2, abs(ris_user.ravel()) ** 2
    snr = (arriving * leaving / (0.1 * leaving + (arriving + 0.1) / 10)).sum()
    assert best(Active(40, 20), None, ap_ris, ris_user).wsr == pytest.approx(np.log2(1 + snr), rel=1e-4)


def test_noisy_amplifiers_stay_off_beside_a_strong_direct_link():
    direct, ap_ris, ris_user = links(1, 1, direct=30)
    frame = best(Active(60, 60), direct, ap_ris, ris_user)
    assert frame.wsr > np.log2(1 + abs(direct.item()) ** 2) - 1e-3


@pytest.mark.parametrize("surface", [Connected(1), Star([True, True]), Coupled(np.zeros((N, N)))])
def test_a_kind_that_comes_down_to_the_usual_surface_gets_its_rate(surface):
    channel = Channel.from_links(*links())
    usual = searched_rate(channel.direct, channel.cascaded, np.ones(2), starts=16)
    assert solve("reference", channel, **UNIT, surface=surface).wsr == pytest.approx(usual, rel=5e-3)


def responses(kind, theta):
    """Θ for each of two users."""
    if kind == "star":
        return [np.diag(x) for x in theta]
    if kind == "coupled":
        return [np.linalg.inv(np.diag(1 / theta) - NEIGHBOURS)] * 2
    return [np.diag(theta) if kind == "active" else theta] * 2


@each_kind
def test_rates_are_true_on_a_band_for_unlike_users(kind):
    direct, ap_ris, ris_user = links(3, 3, 2)
    counts, noise_watts, weights = [2, 1], np.array([0.1, 0.1, 1]), np.array([1, 3])
    channel = Channel.from_links(direct, ap_ris, ris_user, wideband=True)
    frame = solve(
        "reference", channel, weights, power_dbm=33, noise_dbm=[20, 30], user_antennas=counts, surface=KINDS[kind]
    )
    first, second = responses(kind, frame.theta)
    leaving = np.concatenate([ris_user[:, :2] @ first, ris_user[:, 2:] @ second], 1)
    same_user = np.equal.outer([0, 0, 1], [0, 0, 1])
    noise = np.diag(noise_watts) + KINDS[kind].noise_watts * same_user * (leaving @ leaving.conj().swapaxes(1, 2))
    whitened = np.linalg.solve(np.linalg.cholesky(noise), direct + leaving @ ap_ris)
    rates = np.array([log_det_rates(*x, counts) for x in zip(whitened, frame.precoder, strict=True)])
    np.testing.assert_allclose(frame.rates, rates, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose((abs(frame.precoder) ** 2).sum((1, 2)), 10**0.3, rtol=1e-5)
    assert frame.wsr == pytest.approx((rates @ weights).mean(), rel=1e-4)
    if kind == "active":
        arriving = (abs(ap_ris @ frame.precoder) ** 2).sum(2).mean(0)
        assert abs(frame.theta) ** 2 @ (arriving + 0.1) < 1.0001 * 10**0.6


@each_kind
@given(seed=seeds)
def test_any_free_variables_map_onto_the_rules(kind, seed):
    rng = np.random.default_rng(seed)
    surface = KINDS[kind]
    free = surface.start(rng, 1, N)
    arriving = rng.exponential(size=(1, N))
    theta = surface.theta(torch.tensor(free + 3 * gaussian(rng, *free.shape)), torch.tensor(arriving))[0].numpy()
    assert theta.shape == surface.shape(N)
    assert surface.fault(theta, arriving[0]) is None
    assert surface.fault(100 * theta, arriving[0])


@each_kind
def test_a_user_with_no_weight_or_no_channel_gets_no_power(kind):
    direct, ap_ris, ris_user = links()
    assert not best(KINDS[kind], direct, ap_ris, ris_user, weights=[1, 0]).precoder[:, 1].any()
    ris_user[0] = 0
    assert abs(best(KINDS[kind], None, ap_ris, ris_user).precoder[:, 0]).max() < 0.01
    dead = best(KINDS[kind], None, 0 * ap_ris, ris_user)
    assert dead.wsr == 0
    assert np.isfinite(dead.theta).all()


@pytest.mark.filterwarnings("ignore::risbeam.UnitsWarning")
def test_a_very_weak_link_is_designed_as_well():
    _, ap_ris, ris_user = links(1, 1)
    gain = 1e-6 * np.linalg.norm(ap_ris) * np.linalg.norm(ris_user)
    assert best(Connected(N), None, 1e-6 * ap_ris, ris_user).wsr == pytest.approx(gain**2 / np.log(2), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_user_is_dropped_at_a_high_snr(seed):
    """Groups of 4 can do all that the usual surface can, and there zero forcing is nearly optimal."""
    channel = Channel.from_links(*links(4, 4, seed=seed, elements=16))
    usual = solve("zero-forcing", channel, power_dbm=60, noise_dbm=30).wsr
    assert solve("reference", channel, power_dbm=60, noise_dbm=30, surface=Connected(4)).wsr > usual


@pytest.mark.parametrize(
    ("surface", "options", "message"),
    [
        (lambda: Connected(3), {}, "group_size 3 does not divide the surface's 8"),
        (lambda: Connected(257), {}, "256"),
        (lambda: Coupled(4 * NEIGHBOURS), {}, "not passive"),
        (lambda: Coupled(np.zeros((4, 4))), {}, "for 4 elements, and the channel has 8"),
        (lambda: Star([True]), {}, "behind has 1 entries, and the channel has 2 users"),
        (lambda: Star([0, 2]), {}, "True or False"),
        (lambda: Active(np.nan, 0), {}, "amplifier_dbm"),
        (lambda: Connected, {}, "must be a Surface"),
        (lambda: Connected(2), {"bits": 2}, "bits is for the usual surface"),
        (lambda: Connected(2), {"objective": "max-min"}, "max-min is for the usual surface"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cause(surface, options, message):
    with pytest.raises(InputError, match=message):
        best(surface(), *links(), **options)


def test_it_solves_inside_a_callers_inference_mode():
    with torch.inference_mode():
        inside = best(Connected(2), *links()).wsr
    assert inside == best(Connected(2), *links()).wsr


def test_a_product_a_model_and_too_many_connections_are_refused():
    channel = Channel.from_links(*links())
    with pytest.raises(InputError, match="needs the two links"):
        solve("reference", Channel(channel.direct, channel.cascaded), **UNIT, surface=Connected(2))
    with pytest.raises(InputError, match="dualnet cannot serve this surface"):
        solve("dualnet", channel, **UNIT, surface=Connected(2))
    with pytest.raises(InputError, match="limit of 256"):
        best(Connected(None), *links(elements=257))


@pytest.mark.parametrize(
    ("kind", "theta", "message"),
    [
        ("groups", np.eye(N)[::-1], "different groups"),
        ("groups", np.kron(np.eye(2), np.roll(np.eye(4), 1, 0)), "not symmetric"),
        ("not reciprocal", 0.99 * np.eye(N), "not unitary"),
        ("not reciprocal", np.ones(N), "has shape"),
        ("active", np.ones(N), "times their limit"),
        ("star", np.ones((2, N)), "is 1.414, not 1"),
        ("coupled", np.arange(N) > 0, "must be an array of numbers"),
        ("coupled", np.sign(np.arange(N)), "infeasible"),
        ("coupled", np.full(N, 0.9), "is 0.9, not 1"),
    ],
)
def test_ones_own_design_is_held_to_the_rules(kind, theta, message):
    with pytest.raises(InputError, match=message):
        solve(lambda *_: theta, Channel.from_links(*links()), **UNIT, surface=KINDS[kind])


def test_ones_own_method_is_told_the_surface_and_scored_on_it():
    def mirror(channel, weights, power_dbm, noise_dbm, surface):
        return np.eye(N)[::-1] if surface.group_size is None else np.eye(N)

    _, ap_ris, ris_user = links(1, 1)
    found = compare({"mine": mirror}, [Channel.from_links(None, ap_ris, ris_user)], **UNIT, surface=Connected(None))
    assert found["mine"].wsr == pytest.approx(np.log2(1 + abs((ris_user @ ap_ris[::-1]).item()) ** 2), rel=1e-5)


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("in.npz", **dict(zip(("direct", "ap_ris", "ris_user"), links(), strict=True)))
    usual = "in.npz", "--power-dbm", 30, "--noise-dbm", 30, "--json"
    return lambda *arguments, status=0: command("evaluate", *usual, *arguments, status=status)


def test_the_command_sets_each_kind_beside_the_usual_surface(evaluate):
    savemat("s.mat", {"S": NEIGHBOURS, "f": 1.0})
    found = json.loads(evaluate("--surface", "Connected(group_size=4)", "--surface", "Coupled('s.mat:S')"))
    usual, none, connected, coupled = (x["wsr"] for x in found.values())
    assert list(found)[:3] == ["reference", "no-ris", "reference on Connected(group_size=4)"]
    assert connected > usual > none
    assert coupled == pytest.approx(best(KINDS["coupled"], *links()).wsr, rel=0.01)


def test_the_manuals_fifth_kind_runs_from_the_command(evaluate, tmp_path):
    page = (ROOT / "docs/other-surfaces.md").read_text(encoding="utf-8")
    (code,) = (x for x in re.findall(r"```python\n(.*?)```", page, re.S) if "class Lossy" in x)
    (tmp_path / "mine.py").write_text(code.partition("\n\n\nlossy =")[0], encoding="utf-8")
    found = json.loads(evaluate("--surface", "mine.py:Lossy(1.0)", "--surface", "mine.py:Lossy(0.2)"))
    usual, _, lossless, lossy = (x["wsr"] for x in found.values())
    assert lossless == pytest.approx(usual, rel=5e-3)
    assert lossy < 0.99 * usual


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--surface Mirror(2)", "must be one of Active, Connected, Coupled, Star"),
        ("--surface Connected(print(1))", "each argument must be"),
        ("--surface Connected()", "group_size"),
        ("--surface Connected(3)", "does not divide"),
        ("--surface Connected(2) --methods dualnet", "dualnet cannot serve this surface"),
        ("--surface Connected(2) --error 0.1", "needs the true links"),
    ],
)
def test_the_command_refuses_before_any_work(evaluate, arguments, message):
    assert message in evaluate(*arguments.split(), status=1)
