"""A network as a layer of someone else's model: complex tensors in physical units, in and out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from risbeam.radio.physics import amplitude
from risbeam.radio.whitening import HEADROOM, design_scales, user_energy
from risbeam.support.arrays import Array
from risbeam.support.checks import dbm
from risbeam.support.errors import InputError
from risbeam_train.algebra import Complex, to_pairs
from risbeam_train.cell import Cell, band_rate, precoder_pairs, shares
from risbeam_train.network import Network


class Designs(NamedTuple):
    """As a `risbeam.Frame`, with a first axis of B samples."""

    theta: Tensor  # complex [B, N]
    precoder: Tensor  # complex [B, M, K] or [B, F, M, K], in √watt
    rates: Tensor  # [B, K] or [B, F, K], in bit/s/Hz
    wsr: Tensor  # [B]


class Beamformer(nn.Module):
    """Designs continuous phases and W. The network computes in float32, and the rates are in the channel's type."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network.eval()

    def train(self, mode: bool = True) -> Beamformer:
        """A network in training mode cuts the gradient between its stages, which only its own recipe wants."""
        self.training = mode
        return self

    def forward(
        self,
        direct: Tensor | None,
        cascaded: Tensor,
        weights: Tensor | ArrayLike | None = None,
        *,
        power_dbm: float,
        noise_dbm: ArrayLike,
        wideband: bool = False,
    ) -> Designs:
        """From complex direct [B, K, M] or None, cascaded [B, K, N, M], and weights [K] or [B, K].

        With `wideband=True`, the links have an axis of F subbands after B, and the weights may have one too.
        `noise_dbm` is one number, or [K].
        """
        direct, cascaded, weights = self._checked(direct, cascaded, weights, wideband)
        power, noise, users = dbm("power_dbm", power_dbm), dbm("noise_dbm", noise_dbm), direct.shape[2]
        if power.ndim or noise.shape not in ((), (1,), (users,)):
            raise InputError(f"power_dbm must be one number, and noise_dbm one or {users}, one for each user")
        gains = amplitude(power - noise) * np.ones(users)

        theta, precoder = self._design(direct, cascaded, weights, gains)
        theta = theta.to(cascaded.dtype)
        theta = theta / theta.abs()
        precoder = HEADROOM * precoder.to(cascaded.dtype) * (weights.sum(-1) > 0)[..., None, None]

        channel = direct + torch.einsum("bn,bfknm->bfkm", theta, cascaded)
        received = (weights.new_tensor(gains)[:, None] * channel @ precoder).abs() ** 2
        own = torch.eye(users, dtype=weights.dtype, device=weights.device)
        user_rates = torch.log1p((received * own).sum(-1) / (1 + (received * (1 - own)).sum(-1))) / math.log(2)
        wsr, precoder = (weights * user_rates).sum(-1).mean(-1), float(amplitude(power - 30)) * precoder
        if not wideband:
            precoder, user_rates = precoder[:, 0], user_rates[:, 0]
        return Designs(theta, precoder, user_rates, wsr)

    def _checked(
        self, direct: Tensor | None, cascaded: Tensor, weights: Tensor | ArrayLike | None, wideband: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """All three, with the axes B and F."""
        axes = "B, F, K, N, M" if wideband else "B, K, N, M"
        if not isinstance(cascaded, Tensor) or not cascaded.is_complex() or not cascaded.numel():
            raise InputError(f"cascaded must be a complex tensor [{axes}] with no empty axis")
        if cascaded.ndim != 4 + wideband:
            hint = ". For an axis of subbands, pass wideband=True" * (cascaded.ndim == 5)
            raise InputError(f"cascaded must have shape [{axes}], not {list(cascaded.shape)}{hint}")
        like = cascaded[..., 0, :]
        direct = torch.zeros_like(like) if direct is None else torch.as_tensor(direct).to(cascaded)
        if direct.shape != like.shape:
            raise InputError(f"direct must have shape {list(like.shape)} to match cascaded, not {list(direct.shape)}")
        for name, link in (("direct", direct), ("cascaded", cascaded)):
            if not link.isfinite().all():
                raise InputError(f"{name} holds NaN or infinity")
        direct, cascaded = (x if wideband else x.unsqueeze(1) for x in (direct, cascaded))
        batch, subbands, users, antennas = direct.shape
        if subbands > 1 and not self.network.frame_signature.has("F"):
            raise InputError("a wideband frame needs a DualNet, such as dualnet")
        if antennas > (self.network.antennas or antennas):
            raise InputError(f"the model serves up to {self.network.antennas} antennas, and the channel has {antennas}")

        weights = torch.as_tensor(np.ones(users) if weights is None else weights).to(cascaded.real)
        if weights.shape not in ((users,), (batch, users), (batch, subbands, users)):
            raise InputError(f"weights must have shape [K], [B, K] or [B, F, K], not {list(weights.shape)}")
        weights = (weights.unsqueeze(1) if weights.ndim == 2 else weights).expand(batch, subbands, users)
        if not (weights.isfinite() & (weights >= 0)).all() or not (weights.sum((1, 2)) > 0).all():
            raise InputError("weights must be finite and not negative, with a positive one in each sample")
        return direct, cascaded, weights

    def _design(self, direct: Tensor, cascaded: Tensor, weights: Tensor, gains: Array) -> tuple[Tensor, Tensor]:
        """θ [B, N] and W [B, F, M, K] of unit power, from the best start."""
        network, antennas = self.network, direct.shape[-1]
        # The scales that suit float32 are the controller's, and count as constants.
        energies = user_energy(direct.numpy(force=True), cascaded.numpy(force=True))
        given = weights.double().numpy(force=True)
        scaled = [design_scales(gains, *sample) for sample in zip(energies, given, strict=True)]
        scales, design_weights = (weights.new_tensor(np.array(x)) for x in zip(*scaled, strict=True))
        positive = torch.where(weights > 0, weights, 1)
        design_weights = design_weights * positive / positive.detach()  # so that θ has a gradient in the weights

        padding = (0, 0, 0, (network.antennas or antennas) - antennas)
        whitened = scales[..., None] * direct, scales[..., None, None] * cascaded
        pairs = [nn.functional.pad(torch.view_as_real(x).float(), padding) for x in whitened]
        cell = Cell(pairs[0], pairs[1], design_weights.float())
        theta, precoder, sinr = network.frame([cell] * network.estimates)
        theta, precoder = (_best(x, band_rate(sinr, cell.weights)[..., None, None, None]) for x in (theta, precoder))
        if "precoder" not in network.frame_signature.outputs:
            precoder = network.slot(cell.combined(theta), shares(cell.weights)).precoder
        theta, precoder = to_pairs(theta.flatten(1)), precoder_pairs(precoder[:, 0])[:, :, :antennas]
        return torch.view_as_complex(theta.contiguous()), torch.view_as_complex(precoder.contiguous())


def _best(candidates: Complex, scores: Tensor) -> Complex:
    """Of the starts [B, S, ...]. A NaN never wins."""
    return candidates.take_along_dim(scores.nan_to_num(-1).argmax(1, keepdim=True), 1)
