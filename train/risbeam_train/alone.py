"""The floor: candidates that give one user everything. They need no inverse and no training.

The fixed point on ζ stalls between serving one and serving several users who nearly share a direction, and learned
steps can fail on channels unlike those of their training. With these among its candidates, a DualNet is never worse.
"""

from __future__ import annotations

from risbeam.radio.floor import ALIGNMENT_ROUNDS
from risbeam_train.algebra import TINY, embed, energy, identity, unit
from risbeam_train.cell import Cell
from risbeam_train.network import Design


def designs(cell: Cell) -> Design:
    """K starts: start k aims all the power and the surface at user k, by aligning θ and that user's beam in turn."""
    direct = cell.direct.squeeze(-4).unsqueeze(-2)
    theta = cell.blank_theta()
    for _ in range(ALIGNMENT_ROUNDS):
        theta = unit(((theta @ cell.by_user.mT + direct) @ cell.by_user).sum(-4, keepdim=True))

    # Beside a weak direct link the rounds are slow to find the surface's common phase, which has a closed form.
    reflected = theta @ cell.by_user.mT
    turn = unit((direct @ embed(reflected).mT).sum(-4, keepdim=True))
    theta = turn @ embed(theta)
    channel = (turn @ embed(reflected) + direct).squeeze(-2).unsqueeze(-4)

    users = channel.shape[-2]
    snr = energy(channel)
    served = identity(users, channel).reshape(users, 1, users, 1)
    precoder = served * (channel / (snr + TINY**2).sqrt())
    return Design(theta.reshape(*cell.batch, users, 1, 1, -1), precoder, served * snr)
