"""The networks of Jin et al.: PINet, PINet+ (their Algorithm 2) and ImCSI (Algorithm 3)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.bundles.signature import Signature
from risbeam_train.algebra import TINY, Complex, chirp, norm, unit
from risbeam_train.cell import Cell, band_rate, receive
from risbeam_train.gnn import GraphInitializer
from risbeam_train.network import Design, Network, Precoding
from risbeam_train.quantizer import soft_quantize
from risbeam_train.wmmse import Surrogate, power_iteration, wmmse

START_MODULUS = 0.01  # the direct link guides the first step, and the surface does where there is none
SLOT_STEPS = 4


class Iterate(NamedTuple):
    """θ [1, 1, 1, N] with its H and Wᴴ [1, 1, K, M]: the paper's networks have one start and one subband."""

    theta: Complex
    channel: Complex
    precoder: Complex


class PINet(Network):
    """WMMSE-PI unrolled, with one power iteration and one trained shift γ in each layer."""

    frame_signature = Signature(
        {"direct": "KMC", "cascaded": "KNMC", "weights": "K"}, {"theta": "NC", "precoder": "MKC", "sinr": "K"}
    )

    def __init__(self, iterations: int) -> None:
        super().__init__()
        self.iterations = iterations
        self.log_gamma = nn.Parameter(torch.full((iterations + 1, 2), -3.0))

    def learning_rate(self, parameter: str) -> float:
        return 2e-3 if parameter.startswith("initializer") else 5e-2

    def gamma(self, layer: int, trace: Tensor, minus_beta: Complex) -> Tensor:
        """γ is relative to trace(A) and ‖β‖, so that it carries over between powers and sizes."""
        of_trace, of_beta = self.log_gamma[layer].exp().unbind()
        return of_trace * trace + of_beta * (norm(minus_beta) + TINY)

    def update_theta(self, layer: int, cell: Cell, design: Iterate) -> Complex:
        surrogate = Surrogate(cell, design.precoder, receive(design.channel, design.precoder))
        gamma = self.gamma(layer, surrogate.trace, surrogate.minus_beta)
        return power_iteration(design.theta, surrogate.descent(design.channel), surrogate.minus_beta, gamma)

    def start(self, cell: Cell) -> Iterate:
        theta = START_MODULUS * chirp(cell.blank_theta())
        channel = cell.combined(theta)
        return Iterate(theta, channel, wmmse(channel, cell.weights, steps=0))

    def iterates(self, cells: list[Cell]) -> Iterator[Iterate]:
        """The start, and the design after each iteration."""
        (cell,) = cells
        design = self.start(cell)
        yield design
        for layer in range(1, self.iterations + 1):
            theta = self.update_theta(layer, cell, design)
            channel = cell.combined(theta)
            design = Iterate(theta, channel, wmmse(channel, cell.weights, 1, design.precoder))
            yield design

    def frame(self, cells: list[Cell]) -> Design:
        theta, channel, precoder = list(self.iterates(cells))[-1]
        return Design(theta, *Precoding.of(channel, precoder))

    def slot(self, channel: Complex, weights: Tensor) -> Precoding:
        return Precoding.of(channel, wmmse(channel, weights, SLOT_STEPS))

    def score(self, cells: list[Cell], fresh: Cell, bits: int | None, progress: float) -> Tensor:
        """The log of the mean rate over the iterations, so that every SNR counts alike."""
        designs = list(self.iterates(cells))
        rates = [band_rate(receive(x.channel, x.precoder).sinr, fresh.weights) for x in designs]
        channel = fresh.combined(soft_quantize(designs[-1].theta, bits))
        precoder = wmmse(channel, fresh.weights, 1, designs[-1].precoder) if bits else designs[-1].precoder
        last = band_rate(receive(channel, precoder).sinr, fresh.weights)
        return (torch.stack(rates).mean(0) + last + 1e-6).log().squeeze(-1)


class PINetPlus(PINet):
    """PINet, started from one power iteration and a graph network's precoder."""

    def __init__(self, iterations: int, antennas: int) -> None:
        super().__init__(iterations)
        self.antennas = antennas
        self.initializer = GraphInitializer(antennas)

    def start(self, cell: Cell) -> Iterate:
        conventional = super().start(cell)
        theta = self.update_theta(0, cell, conventional)
        channel = cell.combined(theta)
        return Iterate(theta, channel, self.initializer(cell, channel, receive(channel, conventional.precoder)))


class ImCSI(PINetPlus):
    """PINet+ for noisy estimates: each iteration takes another one, and climbs the running mean of B."""

    # A design for many estimates has no W of its own: a slot update gives that.
    frame_signature = Signature({"direct": "EKMC", "cascaded": "EKNMC", "weights": "K"}, {"theta": "NC"})

    def __init__(self, iterations: int, antennas: int) -> None:
        super().__init__(iterations, antennas)
        self.estimates = iterations + 1
        self.logit_rho = nn.Parameter(-(torch.arange(iterations) + 0.5).log())  # near a plain mean
        self.logit_delta = nn.Parameter(torch.ones(iterations))

    def iterates(self, cells: list[Cell]) -> Iterator[Iterate]:
        design = self.start(cells[0])
        yield design
        theta = design.theta
        precoder = design.precoder
        mean: list[tuple[Tensor, Surrogate]] = []  # the running mean of B, as each B with its share
        for layer, cell in enumerate(cells[1:], 1):
            rho = self.logit_rho[layer - 1].sigmoid()
            delta = self.logit_delta[layer - 1].sigmoid()
            channel = cell.combined(theta)
            precoder = wmmse(channel, cell.weights, 1, precoder)
            mean = [((1 - rho) * share, surrogate) for share, surrogate in mean]
            mean.append((rho, Surrogate(cell, precoder, receive(channel, precoder))))

            descent = total([share * b.descent(b.cell.combined(theta)) for share, b in mean])
            minus_beta = total([share * b.minus_beta for share, b in mean])
            gamma = self.gamma(layer, total([share * b.trace for share, b in mean]), minus_beta)
            theta = (1 - delta) * theta + delta * power_iteration(theta, descent, minus_beta, gamma)
            yield Iterate(unit(theta), channel, precoder)  # the blend leaves the unit circle

    def score(self, cells: list[Cell], fresh: Cell, bits: int | None, progress: float) -> Tensor:
        """The log of the average rate on fresh draws, which are the leading axis of `fresh`."""
        channel = fresh.combined(soft_quantize(self.frame(cells).theta, bits))
        rate = band_rate(self.slot(channel, fresh.weights).sinr, fresh.weights)
        return (rate.mean(0) + 1e-6).log().squeeze(-1)


def total(terms: list[Tensor]) -> Tensor:
    return sum(terms[1:], terms[0])
