from itertools import islice

import numpy as np
import pytest
import torch

from conversions import as_beams, as_cell, as_precoder, as_theta, complex_
from helpers import cell, gaussian, true_rates
from risbeam_study.solvers.iterative import wmmse_pi
from risbeam_study.solvers.problem import Problem
from risbeam_train.cell import receive
from risbeam_train.gnn import GraphInitializer
from risbeam_train.pinet import ImCSI, PINet
from risbeam_train.quantizer import soft_quantize
from risbeam_train.wmmse import Surrogate, power_iteration, wmmse

DIRECT, CASCADED, WEIGHTS = cell(users=3, antennas=4, elements=9, direct_gain=0.05, power_dbm=30)
CELL = as_cell(DIRECT, CASCADED, WEIGHTS)


def dense_b(direct, cascaded, theta, precoder):
    """The paper's (N+1)×(N+1) matrix, user by user, for the physical θ."""
    gains = (direct + theta @ cascaded) @ precoder
    u = gains.diagonal() / (1 + (abs(gains) ** 2).sum(1))
    weight = WEIGHTS / (1 - u.conj() * gains.diagonal()).real
    a, beta = 0, 0
    for k in range(len(direct)):
        through = cascaded[k] @ precoder
        a = a + weight[k] * abs(u[k]) ** 2 * through.conj() @ through.T
        beta = beta + weight[k] * (
            abs(u[k]) ** 2 * through.conj() @ (direct[k] @ precoder) - u[k] * through[:, k].conj()
        )
    return np.block([[-a, -beta[:, None]], [-beta.conj()[None], np.zeros((1, 1))]])


def dense_step(b, theta, gamma):
    x = np.exp(1j * np.angle((b + gamma * np.eye(len(b))) @ np.append(theta, 1)))
    return x[:-1] * x[-1].conj()


@pytest.mark.parametrize("gamma", [0.01, 1.0])
def test_the_matrix_free_step_equals_the_papers_dense_one(gamma):
    rng = np.random.default_rng(0)
    theta, precoder = np.exp(6j * rng.random(9)), gaussian(rng, 4, 3) / 3
    channel, b = CELL.combined(as_theta(theta)), dense_b(DIRECT, CASCADED, theta, precoder)
    surrogate = Surrogate(CELL, as_beams(precoder), receive(channel, as_beams(precoder)))
    moved = power_iteration(
        as_theta(theta), surrogate.descent(channel), surrogate.minus_beta, torch.tensor(gamma).double()
    )
    np.testing.assert_allclose(complex_(moved).ravel(), dense_step(b, theta, gamma), atol=1e-6)
    assert surrogate.trace.item() == pytest.approx(-b.trace().real)


def test_with_the_norm_of_b_for_gamma_the_network_is_wmmse_pi_with_one_inner_step():
    class Untrained(PINet):
        def update_theta(self, layer, cell, design):
            self.norm = np.linalg.norm(
                dense_b(DIRECT, CASCADED, complex_(design.theta).ravel(), as_precoder(design.precoder))
            )
            return super().update_theta(layer, cell, design)

        def gamma(self, layer, trace, minus_beta):
            return torch.tensor(self.norm)

    designs = list(Untrained(5).iterates([CELL]))
    start = complex_(designs[0].theta).ravel(), as_precoder(designs[0].precoder)[None]
    solved = islice(wmmse_pi(Problem(DIRECT[None], CASCADED[None], WEIGHTS[None]), *start, inner_steps=1), 6)
    for design, (theta, precoder) in zip(designs, solved, strict=True):
        np.testing.assert_allclose(complex_(design.theta).ravel(), theta, atol=1e-4)
        np.testing.assert_allclose(abs(as_precoder(design.precoder)), abs(precoder[0]), atol=1e-4)


def test_imcsi_climbs_the_running_mean_of_dense_matrices():
    class FixedShift(ImCSI):
        def gamma(self, layer, trace, minus_beta):
            return torch.tensor(0.2).double()

    rng, network = np.random.default_rng(0), FixedShift(3, 4).double().requires_grad_(False)
    draws = [(DIRECT + 0.3 * gaussian(rng, 3, 4), CASCADED + 0.1 * gaussian(rng, 3, 9, 4)) for _ in range(4)]
    designs = list(network.iterates([as_cell(*draw, WEIGHTS) for draw in draws]))
    theta, mean = complex_(designs[0].theta).ravel(), 0
    for draw, design, rho, delta in zip(draws[1:], designs[1:], network.logit_rho, network.logit_delta, strict=True):
        rho, delta = rho.sigmoid().item(), delta.sigmoid().item()
        mean = (1 - rho) * mean + rho * dense_b(*draw, theta, as_precoder(design.precoder))
        theta = (1 - delta) * theta + delta * dense_step(mean, theta, 0.2)
        np.testing.assert_allclose(complex_(design.theta).ravel(), theta / abs(theta), atol=1e-6)


def test_the_gnn_has_the_papers_size_and_ignores_order_and_padding():
    gnn = GraphInitializer(4).double()
    assert sum(p.numel() for p in gnn.parameters()) == 69 * 4**2 + 54 * 4 + 2

    def precoder(direct, cascaded, weights):
        one = as_cell(direct, cascaded, weights)
        channel = one.combined(one.blank_theta())
        return as_precoder(gnn(one, channel, receive(channel, wmmse(channel, one.weights, 1))))

    usual = precoder(DIRECT, CASCADED, WEIGHTS)
    shuffled = (np.concatenate([x[[2, 0, 1]], 0 * x[:1]]) for x in (DIRECT, CASCADED, WEIGHTS))
    np.testing.assert_allclose(precoder(*shuffled), np.column_stack([usual[:, [2, 0, 1]], np.zeros(4)]), atol=1e-6)


@pytest.mark.parametrize("bits", [1, 2])
def test_training_scores_the_phases_after_the_soft_quantizer(bits):
    network = PINet(2).double()
    designs = list(network.iterates([CELL]))
    theta = complex_(soft_quantize(designs[-1].theta, bits)).ravel()

    def nats(theta, beams):
        return np.log(2) * WEIGHTS @ true_rates(DIRECT + theta @ CASCADED, as_precoder(beams))

    on_the_way = np.mean([nats(complex_(design.theta).ravel(), design.precoder) for design in designs])
    last = nats(theta, wmmse(CELL.combined(as_theta(theta)), CELL.weights, 1, designs[-1].precoder))
    assert network.score([CELL], CELL, bits, 1.0).item() == pytest.approx(np.log(on_the_way + last), abs=1e-5)
