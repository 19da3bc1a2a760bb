import json
import re

import numpy as np
import pytest
import torch

import risbeam_train
from helpers import MODELS, UNIT_POWERS, assert_truthful, bands, cells, command
from risbeam import Channel, Controller, InputError, Slot

POWERS = {"power_dbm": 20, "noise_dbm": [-80, -83, -80, -77]}
NOISE_GAINS = 10 ** ((30 - np.array(POWERS["noise_dbm"]))[:, None] / 20)


def tensors(batch):
    return 1e-5 * torch.tensor(batch.direct), 1e-5 * torch.tensor(batch.cascaded), torch.tensor(3 * batch.weights)


@pytest.mark.parametrize("model", MODELS)
def test_it_gives_the_controllers_rates_in_physical_units_and_a_gradient(model):
    direct, cascaded, weights = tensors(cells(2, antennas=6, elements=16))
    weights[1, 2] = 0
    designs = risbeam_train.load(model)(direct, cascaded.requires_grad_(), weights, **POWERS)
    designs.wsr.sum().backward()
    assert cascaded.grad.isfinite().all() and cascaded.grad.any()
    for d, c, w, theta, *slot in zip(*(x.detach().numpy() for x in (direct, cascaded, weights, *designs)), strict=True):
        assert_truthful(Slot(*slot), NOISE_GAINS * (d + theta @ c), w, power_watts=0.1)
        assert slot[2] == pytest.approx(Controller(**POWERS, model=model).update_frame(Channel(d, c), w).wsr, rel=5e-3)


@pytest.mark.parametrize(("model", "subbands"), [("dualnet", 1), ("dualnet", 3), ("dualnet-deep", 1), ("pinet-10", 1)])
def test_the_gradient_equals_finite_differences(model, subbands):
    direct, cascaded, weights = tensors(bands(1, subbands=subbands, elements=16, direct_gain=0.1, power_dbm=30))
    module, change = risbeam_train.load(model).train(), cascaded.roll(1, 3) + cascaded

    def outcome(step):
        designs = module(direct, cascaded + step * change, weights, **POWERS, wideband=True)
        # The deep model's θ has only an approximate gradient.
        return designs.wsr[0] + (model != "dualnet-deep") * designs.theta.real.mean()

    outcome(step := torch.zeros((), dtype=torch.float64, requires_grad=True)).backward()
    assert step.grad == pytest.approx((outcome(2e-3) - outcome(-2e-3)).item() / 4e-3, rel=0.03)


def test_a_blocked_link_and_an_idle_subband_are_served():
    _, cascaded, weights = tensors(bands(2, subbands=3, elements=8))
    weights[0, 1] = 0
    cascaded = cascaded.to(torch.complex64).requires_grad_()
    designs = risbeam_train.load()(None, cascaded, weights.requires_grad_(), **POWERS, wideband=True)
    designs.wsr.sum().backward()
    assert designs.precoder.shape == (2, 3, 8, 4) and not designs.precoder[0, 1].any() and designs.precoder[1, 1].any()
    assert cascaded.grad.isfinite().all() and weights.grad.isfinite().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d, c, w: (d, c.real, w), "complex"),
        (lambda d, c, w: (d[0], c[0], w[0]), r"\[B, K, N, M\]"),
        (lambda d, c, w: (d[:, None], c[:, None], w), "wideband=True"),
        (lambda d, c, w: (d[:, :2], c, w), "direct must have shape"),
        (lambda d, c, w: (d / 0, c, w), "direct holds NaN"),
        (lambda d, c, w: (d, c, -w), "not negative"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        risbeam_train.load()(*change(*tensors(cells(2, elements=4))), **POWERS)


@pytest.mark.parametrize(("gain", "subbands"), [(1, 1), (0.01, 1), (1, 3)])
def test_train_and_evaluate_state_the_same_rate(tmp_path, gain, subbands):
    direct, cascaded, _ = (gain * x.repeat(5, 0) for x in bands(1, subbands=subbands, elements=16))
    np.savez(path := tmp_path / "in.npz", D=direct, C=cascaded)
    options = path, "--direct", "D:SFKM", "--cascaded", "C:SFKNM", "--weights", "100,200,100,300", *UNIT_POWERS
    printed = command("train", "dualnet", *options, "--init", "dualnet", "--steps", 0, "--out", tmp_path / "m.npz")
    report = json.loads(command("evaluate", *options, "--methods", "dualnet", "--jobs", 1, "--json"))
    assert float(re.search(r"before: (\S+)", printed)[1]) == pytest.approx(report["dualnet"]["wsr"], rel=5e-3)


@pytest.mark.parametrize("model", ["dualnet", "pinet-10"])
@pytest.mark.parametrize("silent", [(0,), (0, -1), (0, slice(None), 1)], ids=["a sample", "a subband", "a user"])
def test_silence_gives_finite_rates_and_gradients_in_single_precision(model, silent):
    _, cascaded, weights = tensors(bands(2, subbands=3 if model == "dualnet" else 1, elements=8))
    cascaded = cascaded.to(torch.complex64)
    cascaded[silent] = 0
    designs = risbeam_train.load(model)(None, cascaded.requires_grad_(), weights, **POWERS, wideband=True)
    designs.wsr.sum().backward()
    assert designs.wsr.isfinite().all() and cascaded.grad.isfinite().all() and cascaded.grad[1].any()


@pytest.mark.parametrize("options", [{}, {"user_antennas": 2}, {"user_antennas": [1, 3], "per_antenna": True}], ids=str)
def test_the_modules_serve_the_antenna_options_and_score_agrees_with_them(options):
    direct, cascaded, _ = tensors(cells(2, antennas=4, elements=12, direct_gain=0.1, power_dbm=30))
    powers = {"power_dbm": 20, "noise_dbm": -80}
    designs = risbeam_train.load()(direct, cascaded.requires_grad_(), **powers, **options)
    counts = options.get("user_antennas", 1)
    scored = risbeam_train.score(direct, cascaded, designs.theta, designs.precoder, noise_dbm=-80, user_antennas=counts)
    np.testing.assert_allclose(scored.rates.detach(), designs.rates.detach(), atol=1e-6)
    scored.wsr.sum().backward()
    assert cascaded.grad.isfinite().all() and cascaded.grad.any()

    controller, channel = Controller(**powers, **options), Channel(direct[0].numpy(), cascaded[0].detach().numpy())
    assert designs.wsr[0].item() > 0.96 * controller.update_frame(channel).wsr
    slots = risbeam_train.load_slot()(direct, **powers, **options)
    np.testing.assert_allclose(slots.rates[0], controller.update_slot(direct[0].numpy()).rates, atol=5e-3)


def test_the_slots_gradient_equals_finite_differences():
    direct, _, weights = tensors(cells(1, users=6))
    module, change = risbeam_train.load_slot(), direct.roll(1, 2)

    def outcome(step):
        return module(direct + step * change, weights, power_dbm=20, noise_dbm=-80).wsr[0]

    outcome(step := torch.zeros((), dtype=torch.float64, requires_grad=True)).backward()
    assert step.grad == pytest.approx((outcome(2e-3) - outcome(-2e-3)).item() / 4e-3, rel=0.03)


@pytest.mark.parametrize("user_antennas", [1, 2])
def test_each_sample_may_have_its_own_power_with_a_gradient(user_antennas):
    direct, cascaded, _ = tensors(cells(3, elements=8))
    module = risbeam_train.load()

    def run(power_dbm):
        return module(direct, cascaded, power_dbm=power_dbm, noise_dbm=-80, user_antennas=user_antennas)

    power = torch.tensor([0.0, 10, 30], dtype=torch.float64, requires_grad=True)
    designs = run(power)
    assert designs.precoder.abs().square().sum((1, 2)).tolist() == pytest.approx([1e-3, 1e-2, 1], rel=1e-4)
    assert designs.wsr[1].item() == pytest.approx(run(10).wsr[1].item(), rel=1e-4)
    designs.wsr.sum().backward()
    slope = (run(power + 0.05).wsr - run(power - 0.05).wsr) / 0.1
    assert power.grad.tolist() == pytest.approx(slope.tolist(), rel=0.05)
    with pytest.raises(InputError, match="one number or 3"):
        run([0, 10])


def test_a_tuned_module_is_saved_and_overwrites_nothing(tmp_path):
    module = risbeam_train.load("pinet-plus-3")
    with torch.no_grad():
        next(module.parameters()).mul_(1.5)
    risbeam_train.save(module, path := tmp_path / "tuned.npz")
    torch.testing.assert_close(risbeam_train.load(path).state_dict(), module.state_dict(), rtol=0, atol=0)
    with pytest.raises(InputError, match="force=True"):
        risbeam_train.save(module, path)
    with torch.no_grad():
        next(module.parameters()).fill_(np.nan)
    with pytest.raises(InputError, match="diverged"):
        risbeam_train.save(module, path, force=True)
    assert all(x.isfinite().all() for x in risbeam_train.load(path).parameters())
