"""A channel's arrays. The paths through the surface are held as the cascaded channel, or as its far smaller links."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from risbeam.radio.physics import cascade
from risbeam.radio.whitening import row_energy
from risbeam.support.arrays import Array

BLOCK_ENTRIES = 2**20  # NumPy widens a product's whole operand to complex128, so a large one goes in blocks
ALL = slice(None)

Picks = Array | slice  # of the subbands, or of the users


class Cascade(NamedTuple):
    gains: Array  # [F, K, N, M]

    def cascaded(self, subbands: Picks = ALL, users: Picks = ALL) -> Array:
        return self.gains[subbands][:, users]

    def reflected(self, theta: Array) -> Array:
        """[F, K, M] under θ [N], or [F, K, C, M] under θ [C, N]."""
        elements = theta.shape[-1]
        step = max(BLOCK_ENTRIES * elements // self.gains.size, 1)
        reflected: Array = theta[..., :step] @ self.gains[:, :, :step]
        for start in range(step, elements, step):
            reflected += theta[..., start : start + step] @ self.gains[:, :, start : start + step]
        return reflected

    def pulled_back(self, gradient: Array) -> Array:
        """The gradient [N] in θ of a function with this gradient [F, K, M] in H. It is the adjoint of `reflected`."""
        conjugate = gradient.conj()[..., np.newaxis]
        elements = self.gains.shape[2]
        step = max(BLOCK_ENTRIES * elements // self.gains.size, 1)
        blocks = [self.gains[:, :, start : start + step] @ conjugate for start in range(0, elements, step)]
        pulled: Array = np.concatenate(blocks, 2).sum((0, 1, 3)).conj()
        return pulled

    def energy(self) -> Array:
        """Each user's Σ_n ‖cascaded[n]‖², [F, K]."""
        return row_energy(self.gains.reshape(*self.gains.shape[:2], -1))

    def scaled(self, gains: Array) -> Cascade:
        """Times real gains [F, K]."""
        return Cascade(gains[..., None, None] * self.gains)


class LinkPair(NamedTuple):
    """As `Cascade`, for a band. Links in complex64 stay so, and are widened where a product could overflow."""

    ap_ris: Array  # [F, N, M]
    ris_user: Array  # [F, K, N]

    def cascaded(self, subbands: Picks = ALL, users: Picks = ALL) -> Array:
        return cascade(self.ap_ris[subbands], self.ris_user[subbands][:, users].astype(complex))

    def reflected(self, theta: Array) -> Array:
        reflected: Array = (self.ris_user * theta) @ self.ap_ris
        return reflected

    def pulled_back(self, gradient: Array) -> Array:
        through = gradient.conj() @ self.ap_ris.swapaxes(1, 2)
        pulled: Array = np.einsum("fkn,fkn->n", through, self.ris_user).conj()
        return pulled

    def energy(self) -> Array:
        powers = row_energy(self.ris_user[..., np.newaxis])
        energy: Array = (powers @ row_energy(self.ap_ris)[..., np.newaxis])[..., 0]
        return energy

    def scaled(self, gains: Array) -> LinkPair:
        """The AP's link gets a peak of 1, so that float32 holds both links wherever it holds their product."""
        peaks = abs(self.ap_ris.astype(complex)).max((1, 2), keepdims=True)
        return LinkPair(self.ap_ris / np.where(peaks > 0, peaks, 1), gains[..., None] * (peaks * self.ris_user))


class LinkSum(NamedTuple):
    """As `Cascade`, for the pooled estimates of a band. A sum of products has no two links of its own."""

    terms: tuple[LinkPair, ...]

    def cascaded(self, subbands: Picks = ALL, users: Picks = ALL) -> Array:
        first, *others = self.terms
        total = first.cascaded(subbands, users)
        for term in others:
            total += term.cascaded(subbands, users)
        return total

    def reflected(self, theta: Array) -> Array:
        reflected: Array = np.sum([term.reflected(theta) for term in self.terms], 0)
        return reflected

    def pulled_back(self, gradient: Array) -> Array:
        pulled: Array = np.sum([term.pulled_back(gradient) for term in self.terms], 0)
        return pulled

    def scaled(self, gains: Array) -> LinkSum:
        return LinkSum(tuple(term.scaled(gains) for term in self.terms))


Paths = Cascade | LinkPair


class Links(NamedTuple):
    """What θ is designed on: one estimate, or several that are pooled."""

    direct: Array  # [F, K, M]
    paths: Paths | LinkSum

    def part(self, subbands: Picks, users: Picks) -> tuple[Array, Array]:
        """The direct link and the cascaded channel of these alone."""
        return self.direct[subbands][:, users], self.paths.cascaded(subbands, users)

    def scaled(self, gains: Array) -> Links:
        """Times real gains [F, K]."""
        return Links(gains[..., None] * self.direct, self.paths.scaled(gains))


def element_overlaps(first: Paths, second: Paths) -> Array:
    """Σ_m conj(first) · second, for each subband, user and element: [F, K, N]."""
    if isinstance(first, LinkPair) and isinstance(second, LinkPair):
        of_ap = np.einsum("fnm,fnm->fn", first.ap_ris.conj(), second.ap_ris, dtype=complex)
        overlaps: Array = of_ap[:, np.newaxis] * first.ris_user.conj() * second.ris_user
    else:
        overlaps = np.einsum("fknm,fknm->fkn", first.cascaded().conj(), second.cascaded(), dtype=complex)
    return overlaps


def weighted_sum(terms: list[Paths], factors: list[Array]) -> Cascade | LinkSum:
    """Each term counts with a complex factor [F, K]."""
    pairs = [term for term in terms if isinstance(term, LinkPair)]
    if len(pairs) == len(terms):
        scaled = (LinkPair(x.ap_ris, factor[..., None] * x.ris_user) for x, factor in zip(pairs, factors, strict=True))
        return LinkSum(tuple(scaled))
    total = factors[0][..., None, None] * terms[0].cascaded()
    for term, factor in zip(terms[1:], factors[1:], strict=True):
        total += factor[..., None, None] * term.cascaded()
    return Cascade(total)
