"""What training and export need from a network."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.bundles.effort import Efforts, Races
from risbeam.bundles.signature import Signature
from risbeam.bundles.slot_kinds import NetworkSlot, SlotKind
from risbeam.simulation.drops import Batch
from risbeam_train.algebra import Complex
from risbeam_train.cell import Cell, receive


class Precoding(NamedTuple):
    """A candidate for each start."""

    precoder: Complex  # Wᴴ [S, F, K, M]
    sinr: Tensor  # [S, F, K, 1]

    @classmethod
    def of(cls, channel: Complex, precoder: Complex) -> Precoding:
        return cls(precoder, receive(channel, precoder).sinr)


class Design(NamedTuple):
    """A candidate for each start: θ [S, 1, 1, N], and the rest as in a `Precoding`."""

    theta: Complex
    precoder: Complex
    sinr: Tensor


class Network(nn.Module, ABC):
    """An unrolled solver. The code that is trained is the code that is exported."""

    antennas: int | None = None  # set where parameters are tied to M; smaller arrays are padded to it
    usual_users: int = 8  # how many a bundle serves unless more are asked for
    estimates: int = 1  # how many channel estimates a frame takes
    subbands: int = 1  # how many of a band's subbands a training step takes
    floor: bool = False  # whether it promises the rate of serving the best user alone
    slot_kind: SlotKind = NetworkSlot()
    efforts: Efforts | None = None  # of the search over states. With none, its phases are rounded once
    races: Races | None = None  # of the ascent that the controller adds to the frame

    frame_signature: Signature
    slot_signature = Signature({"combined": "FKMC", "weights": "FK"}, {"precoder": "FMKC", "sinr": "FK"})

    @abstractmethod
    def frame(self, cells: list[Cell]) -> Design:
        """Candidates for θ and W, from `estimates` channels."""

    @abstractmethod
    def slot(self, channel: Complex, weights: Tensor) -> Precoding:
        """W, from H [1, F, K, M] and weights [1, F, K, 1] that sum to 1 on each subband."""

    @abstractmethod
    def score(self, cells: list[Cell], fresh: Cell, bits: int | None, progress: float) -> Tensor:
        """What training maximises, for each sample.

        `fresh` holds the channels that θ will meet, and `progress` goes from 0 to 1 over the training.
        """

    @abstractmethod
    def learning_rate(self, parameter: str) -> float:
        """The peak of Adam's rate for the parameter of this name."""

    def refines(self, users: int, subbands: int) -> bool:
        """Whether a frame of these sizes takes more layers. It may tell one subband from several, and no more."""
        return False

    def pairs(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """Whitened NumPy channels as the real tensors that make a `Cell`, on this network's device."""
        device = next(self.parameters()).device
        padding = (0, 0, 0, (self.antennas or batch.direct.shape[-1]) - batch.direct.shape[-1])
        direct, cascaded = (
            torch.constant_pad_nd(torch.view_as_real(torch.tensor(x, dtype=torch.complex64)), padding).to(device)
            for x in batch[:2]
        )
        return direct, cascaded, torch.tensor(batch.weights, dtype=torch.float32, device=device)
