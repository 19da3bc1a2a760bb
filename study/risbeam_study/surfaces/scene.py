"""A channel with a surface of any kind: what arrives at the surface, and what the users then get."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from risbeam import Channel
from risbeam.radio.physics import amplitude
from risbeam.radio.terminals import Terminals
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam_study.surfaces.surface import Surface


class Scene:
    """Tensors have a first axis of S starts, and then one of F subbands. W [S, F, M, K] has unit power."""

    def __init__(
        self, surface: Surface, channel: Channel, terminals: Terminals, power_dbm: float, noise_dbm: float | Array
    ) -> None:
        if channel.ap_ris is None or channel.ris_user is None:
            raise InputError(
                f"the surface {type(surface).__name__} needs the two links, ap_ris and ris_user, and this channel "
                "has only their product. Make it with Channel.from_links"
            )
        self.surface = surface
        self.terminals = terminals
        self.elements = channel.ap_ris.shape[-2]
        surface.check(terminals.users, self.elements)

        def on_a_band(link: Array) -> Array:
            return link.astype(complex).reshape(-1, *link.shape[-2:])

        # The access point's links carry its power, and the users' links are over their noise.
        root_watts = amplitude(power_dbm - 30)
        over_noise = amplitude(30 - np.reshape(noise_dbm, (-1, 1, 1)))
        self.direct = torch.tensor(root_watts * over_noise * terminals.by_user(on_a_band(channel.direct)))
        self.ap_ris = torch.tensor(root_watts * on_a_band(channel.ap_ris))
        self.ris_user = torch.tensor(over_noise * terminals.by_user(on_a_band(channel.ris_user)))

    def arriving(self, precoder: Tensor) -> Tensor:
        """The watts [S, N] that each element receives, on average over the subbands."""
        fields = torch.view_as_real(self.ap_ris @ precoder)
        return fields.square().sum((-2, -1)).mean(1)

    def theta(self, free: Tensor, precoder: Tensor) -> Tensor:
        return self.surface.theta(free, self.arriving(precoder))

    def whitened(self, theta: Tensor) -> Tensor:
        """H [S, F, K, M], with each user's rows mixed so that its noise, the surface's included, is white and 1."""
        leaving = self.surface.scatter(theta, self.ris_user)
        channel = self.direct + torch.unflatten(leaving.flatten(2, 3) @ self.ap_ris, 2, leaving.shape[2:4])
        if self.surface.noise_watts:
            noise = torch.eye(leaving.shape[-2]) + self.surface.noise_watts * leaving @ leaving.mH
            channel = torch.linalg.solve_triangular(torch.linalg.cholesky(noise), channel, upper=False)
        return channel[:, :, torch.tensor(self.terminals.has_antenna)]

    def whitened_under(self, theta: Array) -> Array:
        """H [F, K, M] under one θ."""
        return self.whitened(torch.tensor(theta[np.newaxis]))[0].numpy()

    def fault(self, theta: Array, precoder: Array) -> str | None:
        """The rule that one θ breaks under W [F, M, K]."""
        return self.surface.fault(theta, self.arriving(torch.tensor(precoder[np.newaxis]))[0].numpy())
