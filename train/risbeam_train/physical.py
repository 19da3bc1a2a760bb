"""Complex tensors in physical units, as users pass them: their checks, and their true rates."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from risbeam.radio.physics import amplitude
from risbeam.radio.terminals import Terminals, checked_user_antennas, terminals_of
from risbeam.support.checks import dbm
from risbeam.support.errors import InputError


class Score(NamedTuple):
    """What `score` gives: `rates` [B, U] or [B, F, U] in bit/s/Hz, and their weighted sum `wsr` [B]."""

    rates: Tensor
    wsr: Tensor


def checked(name: str, value: object, axes: str, wideband: bool) -> Tensor:
    """A finite complex tensor with B, perhaps F, and these axes. It comes back with an F."""
    axes = f"BF{axes}" if wideband else f"B{axes}"
    spelled = ", ".join(axes)
    if not isinstance(value, Tensor) or not value.is_complex() or not value.numel():
        raise InputError(f"{name} must be a complex tensor [{spelled}] with no empty axis")
    if value.ndim != len(axes):
        message = f"{name} must have shape [{spelled}], not {list(value.shape)}"
        if not wideband and value.ndim == len(axes) + 1:
            message += ". For an axis of subbands, pass wideband=True"
        raise InputError(message)
    if not value.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity")
    return value if wideband else value.unsqueeze(1)


def checked_links(direct: Tensor | None, cascaded: Tensor, wideband: bool) -> tuple[Tensor, Tensor]:
    """[B, F, K, M] and [B, F, K, N, M]."""
    with_band = checked("cascaded", cascaded, "KNM", wideband)
    like = cascaded[..., 0, :]
    direct = torch.zeros_like(like) if direct is None else torch.as_tensor(direct).to(cascaded)
    if direct.shape != like.shape:
        raise InputError(f"direct must have shape {list(like.shape)} to match cascaded, not {list(direct.shape)}")
    return checked("direct", direct, "KM", wideband), with_band


def combined_under(direct: Tensor, cascaded: Tensor, theta: Tensor) -> Tensor:
    return direct + torch.einsum("bn,bfknm->bfkm", theta, cascaded)


class Users(NamedTuple):
    terminals: Terminals
    weights: Tensor  # [B, F, U]
    gains: Tensor  # [B, 1, K] in float64, that whiten each row
    root_watts: Tensor  # [B, 1, 1, 1]

    @classmethod
    def checked(
        cls,
        channel: Tensor,
        weights: Tensor | ArrayLike | None,
        power_dbm: Tensor | ArrayLike,
        noise_dbm: ArrayLike,
        user_antennas: ArrayLike,
    ) -> Users:
        """Of a channel [B, F, K, M]."""
        batch, subbands, rows, _ = channel.shape
        terminals = terminals_of(checked_user_antennas(user_antennas), rows)
        users = terminals.users
        power = _checked_power(power_dbm, batch).to(channel.device)
        noise = dbm("noise_dbm", noise_dbm)
        if noise.shape not in ((), (1,), (users,)):
            raise InputError(f"noise_dbm must be one number or {users}, one for each user")
        weights = torch.as_tensor(np.ones(users) if weights is None else weights).to(channel.real)
        if weights.shape not in ((users,), (batch, users), (batch, subbands, users)):
            raise InputError(f"weights must have shape [K], [B, K] or [B, F, K], not {list(weights.shape)}")
        weights = (weights.unsqueeze(1) if weights.ndim == 2 else weights).expand(batch, subbands, users)
        if not (weights.isfinite() & (weights >= 0)).all() or not (weights.sum((1, 2)) > 0).all():
            raise InputError("weights must be finite and not negative, with a positive one in each sample")
        of_rows = power.new_tensor(np.broadcast_to(noise, users)[terminals.owner])
        root_watts = amplitude(power - 30).unsqueeze(-1).to(channel.real)
        return cls(terminals, weights, amplitude(power - of_rows), root_watts)

    @property
    def row_weights(self) -> Tensor:
        return self.weights[..., self.terminals.owner]

    def scored(self, channel: Tensor, precoder: Tensor) -> Score:
        """Of H [B, F, K, M] under W [B, F, M, K] of unit power."""
        rates = rates_of(self.terminals, self.gains.to(self.weights).unsqueeze(-1) * channel @ precoder)
        return Score(rates, (self.weights * rates).sum(-1).mean(-1))


def _checked_power(power_dbm: Tensor | ArrayLike, batch: int) -> Tensor:
    """[B, 1, 1] in float64, with a tensor's gradient."""
    levels = dbm("power_dbm", power_dbm.numpy(force=True) if isinstance(power_dbm, Tensor) else power_dbm)
    if levels.shape not in ((), (1,), (batch,)):
        raise InputError(f"power_dbm must be one number or {batch}, one for each sample, not {list(levels.shape)}")
    power = power_dbm.double() if isinstance(power_dbm, Tensor) else torch.tensor(levels)
    return power.reshape(-1, 1, 1).expand(batch, 1, 1)


def rates_of(terminals: Terminals, received: Tensor) -> Tensor:
    """[..., U] in bit/s/Hz, from H W [..., K, K] of a whitened H."""
    if terminals.is_single:
        powers = received.abs() ** 2
        own = torch.eye(received.shape[-1]).to(powers)
        nats = torch.log1p((powers * own).sum(-1) / (1 + (powers * (1 - own)).sum(-1)))
    else:
        owner = torch.as_tensor(terminals.owner, device=received.device)
        by_user = torch.split(received.to(torch.complex128), list(terminals.counts), -2)
        nats = torch.stack([_log_det(x) - _log_det(x * (owner != user)) for user, x in enumerate(by_user)], -1)
    return nats.to(received.real) / math.log(2)


def _log_det(received: Tensor) -> Tensor:
    covariance = received @ received.mH + torch.eye(received.shape[-2]).to(received)
    log_det: Tensor = torch.linalg.slogdet(covariance).logabsdet
    return log_det


def score(
    direct: Tensor | None,
    cascaded: Tensor,
    theta: Tensor,
    precoder: Tensor,
    weights: Tensor | ArrayLike | None = None,
    *,
    noise_dbm: ArrayLike,
    wideband: bool = False,
    user_antennas: ArrayLike = 1,
) -> Score:
    """The rates of any θ [B, N] and W [B, M, K] in √watt on this channel, with gradients in all of them.

    The arguments are as for the module that `load` gives. Neither θ nor W is checked against a limit.
    """
    direct, cascaded = checked_links(direct, cascaded, wideband)
    theta = checked("theta", theta, "N", False)[:, 0]
    precoder = checked("precoder", precoder, "MK", wideband)
    batch, _, _, elements, _ = cascaded.shape
    if theta.shape != (batch, elements) or precoder.mT.shape != direct.shape:
        raise InputError(
            f"theta must be [B, N] = {[batch, elements]} and precoder must end in [M, K] = "
            f"{list(direct.mT.shape[2:])}, with the channel's other axes"
        )
    users = Users.checked(direct, weights, 30, noise_dbm, user_antennas)
    found = users.scored(combined_under(direct, cascaded, theta.to(cascaded)), precoder.to(cascaded))
    return found if wideband else found._replace(rates=found.rates[:, 0])
