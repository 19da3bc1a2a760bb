"""A network's slot and frame as layers of someone else's model: complex tensors in physical units, in and out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from risbeam.control.precoding import with_antenna_options
from risbeam.radio.whitening import HEADROOM, design_scales, row_energy, user_energy
from risbeam.support.arrays import Array
from risbeam.support.checks import flag_value
from risbeam.support.errors import InputError
from risbeam_train.algebra import Complex, from_pairs, to_pairs
from risbeam_train.cell import Cell, band_rate, precoder_pairs, shares
from risbeam_train.checkpoint import Checkpoint
from risbeam_train.physical import Users, checked, checked_links, combined_under

MODE_FRAMES = 2  # for users with several antennas: further frames, each on the eigenmodes under the last θ


class Precodings(NamedTuple):
    """What a `Precoder` gives: the fields of a `risbeam.Slot`, with a first axis of B samples.

    Attributes:
        precoder: Complex [B, M, K] or [B, F, M, K], in √watt.
        rates: [B, K] or [B, F, K], in bit/s/Hz.
        wsr: [B].
    """

    precoder: Tensor
    rates: Tensor
    wsr: Tensor


class Designs(NamedTuple):
    """What a `Beamformer` gives: `theta`, which is complex [B, N], and then the fields of `Precodings`."""

    theta: Tensor
    precoder: Tensor
    rates: Tensor
    wsr: Tensor


class Layer(nn.Module):
    """The network computes in float32, and the rates are in the channel's type."""

    def __init__(self, origin: Checkpoint) -> None:
        super().__init__()
        self.network = origin.network.eval()
        self.origin = origin

    def train(self, mode: bool = True) -> Layer:
        """A network in training mode cuts the gradient between its stages, which only its own recipe wants."""
        self.training = mode
        return self

    def _check(self, channel: Tensor, users: Users, per_antenna: bool) -> None:
        network = self.network
        antennas = channel.shape[-1]
        if antennas > (network.antennas or antennas):
            raise InputError(f"the model serves up to {network.antennas} antennas, and the channel has {antennas}")
        has_antenna_option = flag_value("per_antenna", per_antenna) or not users.terminals.is_single
        if has_antenna_option and not network.slot_kind.chooses_users:
            raise InputError("user_antennas above 1 and per_antenna need a DualNet, such as dualnet")

    def _slot(self, channel: Tensor, users: Users, per_antenna: bool) -> Tensor:
        """W [B, F, M, K] of unit power. Under either antenna option it counts as a constant."""
        if users.terminals.is_single and not per_antenna:
            return self._slot_of_rows(channel, users.gains, users.weights)

        @torch.no_grad()
        def precode_rows(whitened: Array, weights: Array) -> Array:
            one_channel = torch.tensor(whitened[np.newaxis], device=channel.device)
            its_weights = torch.tensor(weights[np.newaxis], device=channel.device)
            return self._slot_of_rows(one_channel, its_weights.new_ones(1), its_weights)[0].numpy(force=True)

        precode = with_antenna_options(precode_rows, self.network.slot_kind, users.terminals, per_antenna)
        whitened = (users.gains.unsqueeze(-1) * channel).numpy(force=True)
        found = [precode(*sample) for sample in zip(whitened, users.weights.double().numpy(force=True), strict=True)]
        return torch.tensor(np.array(found)).to(channel)

    def _slot_of_rows(self, channel: Tensor, gains: Tensor, weights: Tensor) -> Tensor:
        scales, design_weights = _scales(gains, row_energy(channel.numpy(force=True)), weights)
        whitened = from_pairs(self._pairs(scales[..., None], channel)).unsqueeze(1)
        found = self.network.slot(whitened, shares(design_weights[:, None, ..., None]))
        return _as_precoder(found.precoder[:, 0], channel, weights)

    def _pairs(self, scales: Tensor, link: Tensor) -> Tensor:
        """Whitened in double precision, and padded to the network's antennas. A silent row passes no gradient."""
        antennas = link.shape[-1]
        whitened = torch.view_as_real(torch.where(scales > 0, scales * link, 0)).float()
        return nn.functional.pad(whitened, (0, 0, 0, (self.network.antennas or antennas) - antennas))


class Precoder(Layer):
    """The module that `load_slot` gives. It designs W for the combined channel."""

    def forward(
        self,
        combined: Tensor,
        weights: Tensor | ArrayLike | None = None,
        *,
        power_dbm: Tensor | ArrayLike,
        noise_dbm: ArrayLike,
        wideband: bool = False,
        user_antennas: ArrayLike = 1,
        per_antenna: bool = False,
    ) -> Precodings:
        """From complex H [B, K, M]. The rest is as for a `Beamformer`."""
        channel = checked("combined", combined, "KM", wideband)
        users = Users.checked(channel, weights, power_dbm, noise_dbm, user_antennas)
        self._check(channel, users, per_antenna)
        return _stated(channel, self._slot(channel, users, per_antenna), users, wideband)


class Beamformer(Layer):
    """The module that `load` gives. It designs continuous phases and W."""

    def forward(
        self,
        direct: Tensor | None,
        cascaded: Tensor,
        weights: Tensor | ArrayLike | None = None,
        *,
        power_dbm: Tensor | ArrayLike,
        noise_dbm: ArrayLike,
        wideband: bool = False,
        user_antennas: ArrayLike = 1,
        per_antenna: bool = False,
    ) -> Designs:
        """From complex direct [B, K, M] or None, cascaded [B, K, N, M], and weights [K] or [B, K].

        With `wideband=True`, the links have an axis of F subbands after B, and the weights may have one too.
        `power_dbm` is one number, or a tensor [B] with a gradient. `noise_dbm` is one number, or one for each user.
        The antenna options are a `Controller`'s.
        """
        direct, cascaded = checked_links(direct, cascaded, wideband)
        users = Users.checked(direct, weights, power_dbm, noise_dbm, user_antennas)
        self._check(direct, users, per_antenna)
        if direct.shape[1] > 1 and not self.network.frame_signature.has("F"):
            raise InputError("a wideband frame needs a DualNet, such as dualnet")

        theta, precoder = self._frame(direct, cascaded, users)
        if not users.terminals.is_single:
            for _ in range(MODE_FRAMES):
                modes = _eigenmodes(combined_under(direct, cascaded, theta).detach(), users)
                theta, _ = self._frame(modes @ direct, torch.einsum("bfjk,bfknm->bfjnm", modes, cascaded), users)
        channel = combined_under(direct, cascaded, theta)
        if not self.network.frame_signature.sends_own_precoder:
            precoder = self._slot(channel, users, per_antenna)
        return Designs(theta, *_stated(channel, precoder, users, wideband))

    def _frame(self, direct: Tensor, cascaded: Tensor, users: Users) -> tuple[Tensor, Tensor]:
        """θ [B, N] and W [B, F, M, K] of unit power, from the best start, with each row as a user."""
        energies = user_energy(direct.numpy(force=True), cascaded.numpy(force=True))
        scales, weights = _scales(users.gains, energies, users.row_weights)
        cell = Cell(self._pairs(scales[..., None], direct), self._pairs(scales[..., None, None], cascaded), weights)
        theta, precoder, sinr = self.network.frame([cell] * self.network.estimates)
        theta, precoder = (_best(x, band_rate(sinr, cell.weights)[..., None, None, None]) for x in (theta, precoder))
        theta = torch.view_as_complex(to_pairs(theta.flatten(1)).contiguous()).to(cascaded.dtype)
        return theta / theta.abs(), _as_precoder(precoder[:, 0], direct, users.row_weights)


def _scales(gains: Tensor, energies: Array, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The gains [B, F, K] that suit float32, and the weights to design with: the controller's.

    A gain that had to be moved is a constant.
    """
    true_gains = gains.numpy(force=True)
    scales, design_weights = design_scales(true_gains, energies, weights.double().numpy(force=True))
    scales = np.where(energies > 0, scales, 0)
    is_true = torch.tensor(scales == true_gains, device=weights.device)
    positive = torch.where(weights > 0, weights, 1)
    varying = weights.new_tensor(design_weights) * positive / positive.detach()  # for a gradient in the weights
    return torch.where(is_true, gains, gains.new_tensor(scales)), varying.float()


def _as_precoder(beams: Complex, channel: Tensor, weights: Tensor) -> Tensor:
    """W for this channel from a network's Wᴴ [B, F, K, ·], with zeros on a subband that is idle."""
    precoder = torch.view_as_complex(precoder_pairs(beams)[:, :, : channel.shape[-1]].contiguous())
    return HEADROOM * precoder.to(channel.dtype) * (weights.sum(-1) > 0)[..., None, None]


def _eigenmodes(channel: Tensor, users: Users) -> Tensor:
    """The unitary [B, F, K, K] that makes each user's rows orthogonal."""
    mixing = channel.new_zeros(*channel.shape[:-1], channel.shape[-2])
    for first, count in zip(users.terminals.first_rows, users.terminals.counts, strict=True):
        rows = slice(first, first + count)
        own = channel[..., rows, :].to(torch.complex128)
        mixing[..., rows, rows] = torch.linalg.eigh(own @ own.mH).eigenvectors.mH
    return mixing


def _stated(channel: Tensor, precoder: Tensor, users: Users, wideband: bool) -> Precodings:
    rates, wsr = users.scored(channel, precoder)
    precoder = users.root_watts * precoder
    return Precodings(precoder, rates, wsr) if wideband else Precodings(precoder[:, 0], rates[:, 0], wsr)


def _best(candidates: Complex, scores: Tensor) -> Complex:
    """Of the starts [B, S, ...]. A NaN never wins."""
    return candidates.take_along_dim(scores.nan_to_num(-1).argmax(1, keepdim=True), 1)
