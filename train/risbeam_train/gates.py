"""The trained parts of DualNet, none of which depends on a size."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from risbeam_train.algebra import identity


class Gates(nn.Module):
    """Maps each user's positive features to numbers between 0 and `limits`, all [..., K, 1]."""

    def __init__(self, features: int, limits: list[float], logits: list[float], width: int = 32) -> None:
        super().__init__()
        self.limits = limits
        self.hidden = nn.Linear(features, width)
        self.output = nn.Linear(width, len(limits))
        with torch.no_grad():
            self.output.weight *= 0.05
            self.output.bias.copy_(torch.tensor(logits))

    def forward(self, *features: Tensor) -> tuple[Tensor, ...]:
        stacked = torch.cat(features, -1)
        logs = (stacked.flatten(0, -2) + 1e-4).log()  # on a matrix, ONNX Runtime fuses each layer into one node
        hidden = linear(logs, 0.3 * self.hidden.weight, self.hidden.bias).relu()
        gates: Tensor = self.output(hidden).sigmoid()
        gates = gates * gates.new_tensor(self.limits)
        return gates.reshape(*stacked.shape[:-1], -1).chunk(len(self.limits), -1)


class Aims(nn.Module):
    """A trained positive number for each start and user. Each kind of start aims at each user in turn."""

    def __init__(self, logs: list[tuple[float, float]]) -> None:
        """`logs` holds, for each kind, the first value's log for the aimed user and for the others."""
        super().__init__()
        self.logs = nn.Parameter(torch.tensor(logs))

    def forward(self, users: int) -> Tensor:
        """[S, 1, K, 1], with S = kinds · K."""
        aimed, others = self.logs.exp().T[..., None, None]
        values: Tensor = others + (aimed - others) * identity(users, self.logs)
        return values.reshape(-1, 1, users, 1)
