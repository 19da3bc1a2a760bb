"""DualNet: a few learned steps on the virtual uplink's rate, from several starts side by side.

At any stationary point θ = unit(pull_back(∂rate / ∂conj(H))), so the layers move a K×M matrix Λ for each subband
in place of θ, with θ = unit(pull_back(Λ)). Row k of Λ says how much of the surface user k gets, and towards which
antennas. A tiny network sets each user's step from scale-free features, so no parameter depends on F, K, M or N.
"""

from __future__ import annotations

import torch
from torch import Tensor, nn

from risbeam.bundles.effort import DUALNET_EFFORTS, DUALNET_RACES
from risbeam.bundles.signature import Signature
from risbeam.bundles.slot_kinds import GreedySlot
from risbeam.radio.sizes import MAX_USERS
from risbeam.radio.streams import EXHAUSTIVE_USERS, stream_limit
from risbeam_train import alone
from risbeam_train.algebra import TINY, Complex, chirp, diagonal, energy, norm
from risbeam_train.cell import Cell, band_rate, shares
from risbeam_train.gates import Aims, Gates
from risbeam_train.network import Design, Network, Precoding
from risbeam_train.quantizer import soft_quantize
from risbeam_train.slot import exhaustive_slot, greedy_slot
from risbeam_train.uplink import LEAST_POWER, Uplink

FEW_USERS = 4  # more take the refinements too
LEAST_BEAM = 1e-4  # of the power: a weaker beam is a user whom the layers were about to drop

# Of a layer's six gates, in the order in which `descend` names them.
LIMITS = [8.0, 1.0, 8.0, 3.0, 3.0, 1.0]
FIRST_LOGITS = [-2.0, 0.0, -2.0, -1.0, -1.5, -1.0]


class DualNet(Network):
    usual_users = MAX_USERS
    subbands = 8
    floor = True
    slot_kind: GreedySlot = GreedySlot(starts=3, receiver_rounds=2, price_rounds=4)
    efforts = DUALNET_EFFORTS
    races = DUALNET_RACES
    frame_signature = Signature(
        {"direct": "FKMC", "cascaded": "FKNMC", "weights": "FK"}, {"theta": "NC", "precoder": "FMKC", "sinr": "FK"}
    )

    def __init__(self, iterations: int, width: int, refinements: int, kinds: int = 2) -> None:
        """`refinements` are more layers, which only run on the larger problems: a band, or more than a few users."""
        super().__init__()
        spread = torch.linspace(0, 1, kinds).tolist()  # from serving the aimed user alone to serving all
        self.surface_share = Aims([(0.0, -3 + 2.3 * x) for x in spread])
        self.power_share = Aims([(0.2 + 0.5 * x, -1.3 + 2 * x) for x in spread])
        self.tilt = Aims([(-0.5 * x, 1.5 * x) for x in spread])  # towards the antennas' weaker directions
        self.label = Aims([(2 - x, -2 + 2 * x) for x in spread])  # tells the layers which start they are in
        self.layers = nn.ModuleList(Gates(10, LIMITS, FIRST_LOGITS, width) for _ in range(iterations))
        self.refinements = nn.ModuleList(Gates(11, LIMITS, FIRST_LOGITS, width) for _ in range(refinements))

    def learning_rate(self, parameter: str) -> float:
        return 1e-2

    def refines(self, users: int, subbands: int) -> bool:
        return bool(self.refinements) and (users > FEW_USERS or subbands > 1)

    def descend(self, cell: Cell) -> tuple[Complex, Tensor]:
        """θ [S, 1, 1, N] and ζ [S, F, K, 1] after the learned layers."""
        subbands, users, _ = cell.weights.shape[-3:]
        reach = cell.reach()
        dominant = cell.dominant_directions()
        strength = reach + energy(cell.direct) + TINY
        # A subband's Λ is in proportion to its importance, and the features divide that out again.
        importance = cell.weights.sum(-2, keepdim=True)
        local_weights = cell.weights / importance

        # Each start's Λ, called `pull`, points along the channel under arbitrary phases.
        probe = cell.combined(chirp(cell.blank_theta()))
        tilt = self.tilt(users)
        probe = probe * (importance / ((norm(probe) + TINY**0.5) * strength.sqrt()))
        share = shares(self.surface_share(users) * (local_weights + LEAST_POWER))
        pull = share * (tilt * probe + (1 - tilt) * (probe @ dominant))
        zeta = self.power_share(users) * (local_weights + LEAST_POWER)

        focus = energy(dominant.flatten(-2)).unsqueeze(-1)
        label = self.label(users)
        surface_part = reach / strength
        reach = reach / importance
        strength = strength / (importance * importance)
        # From here on, each has an entry for every start.
        label = label.expand_as(zeta)
        weights = cell.weights.expand_as(zeta)
        local_weights = local_weights.expand_as(zeta)
        surface_part = surface_part.expand_as(zeta)
        focus = focus.expand_as(zeta)
        reach = reach.expand_as(zeta)
        strength = strength.expand_as(zeta)
        fixed = torch.cat([label, local_weights, surface_part, focus], -1)

        step = pull  # the first layer has no step to go on from
        layers = [*self.layers, *self.refinements] if self.refines(users, subbands) else self.layers
        for index, gates in enumerate(layers):
            if index == len(self.layers):
                fixed = torch.cat([fixed, importance.expand_as(zeta)], -1)  # this tells a band from one tone
                # Layers that also learn from the larger problems lose rate on the small ones.
                if self.training and pull.requires_grad:
                    pull = pull.detach()
                    zeta = zeta.detach()
                    step = step.detach()
            theta, modulus = cell.aimed(pull)
            uplink = Uplink(cell.combined(theta), zeta, weights)
            gain = uplink.marginal_gain()
            target = shares(gain)
            total = gain.sum((-3, -2), keepdim=True)
            boost, floor, emphasis, across, along, momentum = gates(
                zeta,
                target,
                uplink.mse,
                diagonal(uplink.t) * reach / total,
                modulus.sum(-1).expand_as(zeta),
                energy(pull) * strength,
                fixed,
            )
            # A ζ that sums to more than 1 raises the virtual SNR, which favours serving several users.
            floor = floor * floor
            zeta = boost * target + floor * floor * local_weights + LEAST_POWER
            residual = emphasis / total * uplink.channel_gradient() - pull
            # The users compete for the dominant directions and hardly for the others, so each has its own step.
            move = across * residual + (along - across) * (residual @ dominant)
            step = move + momentum * step if index else move
            pull = pull + step
        return cell.aimed(pull)[0], shares(zeta)

    def frame(self, cells: list[Cell]) -> Design:
        (cell,) = cells
        return joined(design(cell, *self.descend(cell)), alone.designs(cell))

    def slot(self, channel: Complex, weights: Tensor) -> Precoding:
        users = channel.shape[-2]
        antennas = channel.shape[-1] // 2
        steps = stream_limit(users, antennas, None)
        streams = weights.new_tensor([steps])
        if users <= EXHAUSTIVE_USERS:
            return exhaustive_slot(channel, weights, streams)
        return greedy_slot(channel, weights, streams, min(self.slot_kind.starts, users), steps)

    def score(self, cells: list[Cell], fresh: Cell, bits: int | None, progress: float) -> Tensor:
        """The log of the best start's rate."""
        theta, zeta = self.descend(cells[0])
        theta = soft_quantize(theta, bits)
        log_rates = (band_rate(_precoding(fresh, theta, zeta).sinr, fresh.weights) + 1e-6).log()
        # A hard maximum trains the winner alone, which soon is the start that serves one user.
        sharpness: float = 20 * 50**progress
        return (sharpness * log_rates).logsumexp(-1) / sharpness


def _precoding(cell: Cell, theta: Complex, zeta: Tensor) -> Precoding:
    channel = cell.combined(theta)
    return Precoding.of(channel, Uplink(channel, zeta, cell.weights).precoder())


def design(cell: Cell, theta: Complex, zeta: Tensor) -> Design:
    """Complete each start's θ and ζ with a W in which an unserved user's beam is exactly zero."""
    channel = cell.combined(theta)
    precoder = Uplink(channel, zeta, cell.weights).precoder()
    is_served = energy(precoder) > LEAST_BEAM
    return Design(theta, *Precoding.of(channel, precoder * torch.where(is_served, 1.0, 0.0)))


def joined(first: Design, second: Design) -> Design:
    """The starts of both."""
    return Design(*(torch.cat(pair, -4) for pair in zip(first, second, strict=True)))
