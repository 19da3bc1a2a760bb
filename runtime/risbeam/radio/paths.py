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

    def on(self, subbands: Picks) -> Cascade:
        return Cascade(self.gains[subbands])

    def reflected(self, thetas: Array) -> Array:
        """[F, R, K, M] under θ [R, N]."""
        first, *others = self._blocks()
        reflected: Array = thetas[:, first] @ self.gains[:, :, first]
        for block in others:
            reflected += thetas[:, block] @ self.gains[:, :, block]
        return reflected.swapaxes(1, 2)

    def pulled_back(self, gradients: Array) -> Array:
        """The gradients [R, N] in θ of functions with these gradients [F, R, K, M] in H: the adjoint of `reflected`."""
        conjugates = gradients.conj().transpose(0, 2, 3, 1)
        blocks = [(self.gains[:, :, block] @ conjugates).sum((0, 1)) for block in self._blocks()]
        pulled: Array = np.concatenate(blocks).T.conj()
        return pulled

    def _blocks(self) -> list[slice]:
        """Of the elements."""
        elements = self.gains.shape[2]
        step = max(BLOCK_ENTRIES * elements // self.gains.size, 1)
        return [slice(start, start + step) for start in range(0, elements, step)]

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

    def on(self, subbands: Picks) -> LinkPair:
        return LinkPair(self.ap_ris[subbands], self.ris_user[subbands])

    def reflected(self, thetas: Array) -> Array:
        subbands, rows, elements = self.ris_user.shape
        turned = thetas[:, np.newaxis] * self.ris_user[:, np.newaxis]
        reflected: Array = turned.reshape(subbands, -1, elements) @ self.ap_ris  # all racers in one product
        return reflected.reshape(subbands, len(thetas), rows, -1)

    def pulled_back(self, gradients: Array) -> Array:
        subbands, racers, rows, antennas = gradients.shape
        through = gradients.conj().reshape(subbands, -1, antennas) @ self.ap_ris.swapaxes(1, 2)
        through = through.reshape(subbands, racers, rows, -1)
        through *= self.ris_user[:, np.newaxis]
        pulled: Array = through.sum((0, 2)).conj()
        return pulled

    def energy(self) -> Array:
        powers = np.square(abs(self.ris_user), dtype=float)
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

    def on(self, subbands: Picks) -> LinkSum:
        return LinkSum(tuple(term.on(subbands) for term in self.terms))

    def reflected(self, thetas: Array) -> Array:
        reflected: Array = np.sum([term.reflected(thetas) for term in self.terms], 0)
        return reflected

    def pulled_back(self, gradients: Array) -> Array:
        pulled: Array = np.sum([term.pulled_back(gradients) for term in self.terms], 0)
        return pulled

    def scaled(self, gains: Array) -> LinkSum:
        return LinkSum(tuple(term.scaled(gains) for term in self.terms))


Paths = Cascade | LinkPair


class Links(NamedTuple):
    """What θ is designed on: one estimate, or several that are pooled."""

    direct: Array  # [F, K, M]
    paths: Paths | LinkSum

    def on(self, subbands: Picks) -> Links:
        return Links(self.direct[subbands], self.paths.on(subbands))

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
        scaled = [LinkPair(x.ap_ris, factor[..., None] * x.ris_user) for x, factor in zip(pairs, factors, strict=True)]
        ap_ris = pairs[0].ap_ris
        if all(np.array_equal(x.ap_ris, ap_ris) for x in pairs[1:]):  # neither end moves, so it is often measured once
            scaled = [LinkPair(ap_ris, np.sum([x.ris_user for x in scaled], 0))]
        return LinkSum(tuple(scaled))
    total = factors[0][..., None, None] * terms[0].cascaded()
    for term, factor in zip(terms[1:], factors[1:], strict=True):
        total += factor[..., None, None] * term.cascaded()
    return Cascade(total)
