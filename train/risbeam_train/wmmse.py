"""The WMMSE layers: the precoder's update, and the surrogate that power iteration climbs in θ."""

from __future__ import annotations

from torch import Tensor

from risbeam_train.algebra import TINY, Complex, embed, norm, normalise, top_rows, unit
from risbeam_train.cell import Cell, Reception, receive
from risbeam_train.inverse import loaded_inverse

FLOOR = 1e-12  # keeps a silent user's reciprocals finite


def mmse_beams(channel: Complex, load: Tensor) -> Complex:
    """The rows of (H Hᴴ + diag(load))⁻¹ H. With load = 1/ζ they point along (I + Σ ζ_i h_iᴴ h_i)⁻¹ h_kᴴ."""
    embedded = embed(channel)
    return loaded_inverse(channel @ embedded.mT, load).rows @ embedded


def structured_precoder(channel: Complex, powers: Tensor, zeta: Tensor) -> Complex:
    """The form that the optimal precoder has, from downlink and virtual uplink powers [..., K, 1].

    With the weights for both, this is regularised zero forcing.
    """
    beams = mmse_beams(channel, (zeta + FLOOR).reciprocal())
    return beams * ((powers + TINY**2).sqrt() / (norm(beams) + TINY))


def curvature(reception: Reception, weights: Tensor) -> Tensor:
    """q = α λ |u|² [..., K, 1], with the MMSE receive gain u and the MSE weight λ."""
    return weights / reception.unwanted * reception.wanted / (reception.wanted + reception.unwanted)


def update_precoder(channel: Complex, reception: Reception, weights: Tensor) -> Complex:
    """W ∝ (Hᴴ diag(q) H + Σq I)⁻¹ Hᴴ diag(α λ u), solved as a K×K system.

    The phase of u only turns a beam as a whole, which no rate sees, so it is left out.
    """
    q = curvature(reception, weights) + FLOOR
    amplitudes = weights / reception.unwanted * (reception.wanted + TINY**2).sqrt() / q
    return normalise(amplitudes * mmse_beams(channel, q.sum(-2, keepdim=True) / q))


def wmmse(channel: Complex, weights: Tensor, steps: int, precoder: Complex | None = None) -> Complex:
    """WMMSE on a fixed channel, from regularised zero forcing unless a precoder is given."""
    if precoder is None:
        precoder = structured_precoder(channel, weights, weights)
    for _ in range(steps):
        precoder = update_precoder(channel, receive(channel, precoder), weights)
    return precoder


class Surrogate:
    """The weighted MSE as a quadratic θᴴAθ + 2 Re(βᴴθ), with W, u and λ held.

    The paper's B = [[−A, −β], [−βᴴ, 0]] is never built: A acts through the cascaded channel.
    """

    def __init__(self, cell: Cell, precoder: Complex, reception: Reception) -> None:
        self.cell = cell
        self.precoder = embed(precoder)
        self.q = curvature(reception, cell.weights)
        self.target = reception.own_gains * (cell.weights / reception.unwanted)  # α λ u
        self.minus_beta = self.descent(cell.direct)
        beams = top_rows(self.precoder.mT @ self.precoder).flatten(-2).unsqueeze(-1)
        self.trace = self.q.mT @ (cell.covariance.flatten(-2) @ beams)  # of A, [..., 1, 1]

    def descent(self, channel: Complex) -> Complex:
        """−(Aθ + β) at the θ whose combined channel is given."""
        return self.cell.pull_back((self.target - self.q * (channel @ self.precoder.mT)) @ self.precoder)


def power_iteration(theta: Complex, descent: Complex, minus_beta: Complex, gamma: Tensor) -> Complex:
    """x ← unit((B + γI) x) from x = [θ, 1], turned so that its last entry is 1 again."""
    conjugate_last = minus_beta @ embed(theta).mT + gamma * gamma.new_tensor([1.0, 0.0])
    return unit(conjugate_last @ embed(descent + gamma * theta))
