"""Channels, and arithmetic of the tests' own to judge results by."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import strategies as st
from scipy.optimize import minimize

from risbeam import Controller
from risbeam.cli import main
from risbeam.radio.sizes import Sizes
from risbeam.simulation.drops import Batch
from risbeam.simulation.scenario import Scenario

ROOT = Path(__file__).resolve().parent.parent
PUBLIC_DATA = ROOT.parent / "shared" / "data"
MODELS = ("pinet-10", "pinet-plus-3", "pinet-plus-10", "imcsi-10", "dualnet", "dualnet-deep")
SLOW_DEEP = pytest.param("dualnet-deep", marks=pytest.mark.slow)
MODELS_WITH_A_SLOW_DEEP = (*MODELS[:-1], SLOW_DEEP)
M, N = 5, 24
CAPACITY = Sizes(7, M, N, 40)  # of the one compiled DualNet that most tests share
PAPER_CAPACITY = CAPACITY._replace(users=4)
REFERENCES = Path(__file__).with_name("references.jsonl")
UNIT_POWERS = ("--power-dbm", 30, "--noise-dbm", 30)  # 1 W each, for whitened channels

seeds = st.integers(0, 2**32 - 1)
needs_public_data = pytest.mark.skipif(not PUBLIC_DATA.is_dir(), reason="the public channel files are absent")


def needs(*programs):
    missing = [name for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"{', '.join(missing)} is not installed")


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def cell(seed=0, **scenario):
    """One whitened channel of the simulated cell: direct, cascaded and weights."""
    return tuple(x[0] for x in cells(1, seed, **scenario))


def cells(count, seed=0, **scenario):
    """Narrowband channels, with no axis of subbands."""
    return Batch(*(x[:, 0] for x in bands(count, seed, subbands=1, **scenario)))


def band(seed=0, subbands=12, **scenario):
    """As `cell`, with a first axis of subbands."""
    return tuple(x[0] for x in bands(1, seed, subbands=subbands, **scenario))


def bands(count, seed=0, **scenario):
    scenario = Scenario(**scenario)
    return scenario.draw(np.random.default_rng([seed, 99]), count).scaled(scenario.whitening)


@cache
def unit_controller(model="dualnet", **options):
    return Controller(30, 30, model=model, history=1, **options)


def true_rates(combined, precoder, noise_watts=1.0):
    rates = []
    for k, row in enumerate(np.asarray(combined, complex)):
        powers = abs(row @ precoder) ** 2
        rates.append(np.log1p(powers[k] / (np.delete(powers, k).sum() + noise_watts)) / np.log(2))
    return np.array(rates)


def log_det_rates(combined, precoder, counts):
    """Of users with so many consecutive rows of H and columns of W, from the singular values of what they receive."""
    owner, rates = np.arange(len(counts)).repeat(counts), []
    for user in range(len(counts)):
        received = np.asarray(combined, complex)[owner == user] @ precoder
        total, foreign = (np.log1p(np.linalg.svd(x)[1] ** 2).sum() for x in (received, received * (owner != user)))
        rates.append((total - foreign) / np.log(2))
    return np.array(rates)


def assert_truthful(result, combined, weights, power_watts=1.0, noise_watts=1.0):
    rates = np.vectorize(true_rates, signature="(k,m),(m,k),()->(k)")(combined, result.precoder, noise_watts)
    assert np.isfinite(result.precoder).all() and result.rates.shape == rates.shape
    assert np.sum(abs(result.precoder) ** 2, (-2, -1)).max() <= power_watts
    np.testing.assert_allclose(result.rates, rates, rtol=1e-3, atol=1e-6)
    assert result.wsr == pytest.approx((weights * rates).sum(-1).mean(), rel=1e-3, abs=1e-6 * np.sum(weights))


def searched_rate(direct, cascaded, weights, starts=4):
    """As `search`, which is slow, so its results are stored by their inputs. STORE_REFERENCES=1 adds missing ones."""
    inputs = b"".join(np.asarray(x, np.complex64).tobytes() for x in (direct, cascaded, weights, starts))
    key = hashlib.sha256(inputs).hexdigest()[:16]
    stored = dict(map(json.loads, REFERENCES.read_text().splitlines()))
    if key not in stored:
        stored[key] = search(direct, cascaded, weights, starts)
        if os.environ.get("STORE_REFERENCES"):
            with REFERENCES.open("a") as file:
                print(json.dumps([key, stored[key]]), file=file)
    return stored[key]


def search(direct, cascaded, weights, starts):
    """The best that L-BFGS finds on the downlink rate itself, in the phases and W. No product code takes part."""
    (users, elements, antennas), rng = cascaded.shape[-3:], np.random.default_rng(0)
    direct, cascaded = direct.reshape(-1, users, antennas), cascaded.reshape(-1, users, elements, antennas)
    weights = weights.reshape(-1, users, 1) / len(direct)

    def loss(x):
        theta, raw = np.exp(1j * x[:elements]), np.ascontiguousarray(x[elements:]).view(complex)
        raw, channel = raw.reshape(-1, antennas, users), direct + theta @ cascaded
        gains, noise = channel @ raw, np.sum(abs(raw) ** 2, (1, 2), keepdims=True)  # this stands for normalising W
        total = (abs(gains) ** 2).sum(2, keepdims=True) + noise
        unwanted = total - abs(gains.diagonal(0, 1, 2)[..., None]) ** 2
        of_gains = weights * (gains / total - gains * (1 - np.eye(users)) / unwanted)
        of_raw = channel.conj().swapaxes(1, 2) @ of_gains + raw * (weights / total - weights / unwanted).sum(1)[:, None]
        of_theta = np.einsum("fknm,fkm->n", cascaded.conj(), of_gains @ raw.conj().swapaxes(1, 2))
        gradient = 2 * np.concatenate([(theta.conj() * of_theta).imag, of_raw.ravel().view(float)])
        return -np.sum(weights * np.log(total / unwanted)), -gradient

    firsts = (rng.uniform(-3, 3, elements + 2 * direct.size) for _ in range(starts))
    return max(-minimize(loss, x, jac=True, method="L-BFGS-B").fun for x in firsts) / np.log(2)


def alone_rate(direct, cascaded, weights, rounds=5):
    """The rate of the best user with all the power, after so many rounds of aiming its beam and then the surface."""
    channel = direct + cascaded.sum(1)
    for _ in range(rounds):
        theta = np.exp(-1j * np.angle(np.einsum("knm,km->kn", cascaded, channel.conj())))
        channel = direct + np.einsum("kn,knm->km", theta, cascaded)
    return (weights * np.log1p((abs(channel) ** 2).sum(1))).max() / np.log(2)


def command(*arguments, status=0):
    """Run the command line in this process, and return all that it printed. A traceback fails the test."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output if status else result.stdout


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def save_cells(path, count=5, **scenario):
    batch = cells(count, **scenario)
    np.savez(path, **batch._asdict())
    return batch


def default_signals():
    """For a child process: whatever runs the tests may have turned these off."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


def slow(*values, **options):
    """A case that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)
