"""One frame's channel."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from risbeam.radio.least_squares import least_squares
from risbeam.radio.paths import Cascade, LinkPair, Links, Paths
from risbeam.radio.physics import cascade
from risbeam.radio.sizes import Sizes
from risbeam.radio.whitening import fits_float32, row_energy
from risbeam.support.arrays import Array
from risbeam.support.checks import MAX_GAIN, check_gains, complex_copy, finite_energy, gains, shaped
from risbeam.support.errors import InputError


class Channel:
    """User k's channel is the row h_k = direct[k] + Σ_n θ[n] cascaded[k, n], and it receives h_k W.

    `direct` is [K, M], or None where that link is blocked, and `cascaded` is [K, N, M], for K users,
    M antennas and N elements. Both are linear amplitude gains, and both are copied.

    With `wideband=True`, every array but θ has a first axis of F subbands.
    """

    # Inside, every array has that axis. `_energy` bounds the band's Σ ‖h_k‖² under any θ, to within a factor of 2.
    __slots__ = ("_direct", "_energy", "_fits_float32", "_pair", "_paths", "_sizes", "_wideband")
    _paths: Paths
    _pair: LinkPair | None

    def __init__(self, direct: ArrayLike | None, cascaded: ArrayLike, *, wideband: bool = False) -> None:
        cascaded = shaped("cascaded", cascaded, "FKNM" if wideband else "KNM", hint_of_a_band=not wideband)
        self._take_direct(direct, cascaded.shape, wideband)
        self._take_cascaded(complex_copy(cascaded))
        self._pair = None

    @classmethod
    def from_links(
        cls, direct: ArrayLike | None, ap_ris: ArrayLike, ris_user: ArrayLike, *, wideband: bool = False
    ) -> Channel:
        """From direct [K, M] or None, ap_ris [N, M] and ris_user [K, N]: h = direct + ris_user diag(θ) ap_ris."""
        band = "F" if wideband else ""
        ap_ris = shaped("ap_ris", ap_ris, band + "NM", hint_of_a_band=not wideband)
        ris_user = shaped("ris_user", ris_user, band + "KN", hint_of_a_band=not wideband)
        if ap_ris.shape[:-2] != ris_user.shape[:-2] or ap_ris.shape[-2] != ris_user.shape[-1]:
            axis = "elements" if ap_ris.shape[:-2] == ris_user.shape[:-2] else "subbands"
            raise InputError(
                f"ap_ris [{', '.join(band + 'NM')}] is {list(ap_ris.shape)} and ris_user [{', '.join(band + 'KN')}] "
                f"is {list(ris_user.shape)}: they disagree on the number of {axis}"
            )
        channel = cls.__new__(cls)
        channel._take_direct(direct, (*ris_user.shape, ap_ris.shape[-1]), wideband)
        channel._take_links(complex_copy(ap_ris), complex_copy(ris_user))
        return channel

    @classmethod
    def from_measurements(cls, thetas: ArrayLike, responses: ArrayLike, *, wideband: bool = False) -> Channel:
        """The least-squares fit to the complex channels [T, K, M], or [T, F, K, M], under reflections [T, N].

        Give them in the order of their measurement. Where patterns repeat, a drift of the phase is taken out.
        """
        return cls(*least_squares(thetas, responses, wideband), wideband=wideband)

    @property
    def direct(self) -> Array:
        """[K, M] or [F, K, M], read-only."""
        return self._as_given(self._direct, writeable=False)

    @property
    def cascaded(self) -> Array:
        """[K, N, M] or [F, K, N, M], read-only."""
        self._sizes.check_cascaded()
        return self._as_given(self._paths.cascaded(), writeable=False)

    @property
    def ap_ris(self) -> Array | None:
        """[N, M] or [F, N, M], read-only. It is None for a channel that was given the links' product."""
        return None if self._pair is None else self._as_given(self._pair.ap_ris, writeable=False)

    @property
    def ris_user(self) -> Array | None:
        """[K, N] or [F, K, N], read-only, or None for a channel that was given the product."""
        return None if self._pair is None else self._as_given(self._pair.ris_user, writeable=False)

    def combined(self, theta: ArrayLike) -> Array:
        """The channel [K, M] or [F, K, M] under the reflections θ [N]."""
        theta = gains("theta", theta, "N")
        if len(theta) != self._sizes.elements:
            raise InputError(f"theta has {len(theta)} entries, and the channel {self._sizes.elements} elements")
        return self._as_given(self._combined(theta.astype(complex, copy=False)), writeable=True)

    def __repr__(self) -> str:
        return f"<Channel of {self._sizes}>"

    def _links(self) -> Links:
        return Links(self._direct, self._paths)

    def _combined(self, theta: Array) -> Array:
        combined: Array = self._direct + self._paths.reflected(theta[np.newaxis])[:, 0]
        return combined

    def _user_energy(self) -> Array:
        """A bound [F, K] on ‖h_k‖² under any θ, to within a factor of 2."""
        energy: Array = row_energy(self._direct) + self._sizes.elements * self._paths.energy()
        return energy

    def _as_given(self, array: Array, writeable: bool) -> Array:
        view = array.view() if self._wideband else array[0]
        view.flags.writeable = writeable
        return view

    def _take_direct(self, direct: ArrayLike | None, cascaded_shape: tuple[int, ...], wideband: bool) -> None:
        """Check the sizes, before anything is allocated for them, and then keep the direct link."""
        self._sizes, shape = _sizes_of(cascaded_shape, bool(wideband))
        self._wideband = wideband
        axes = "FKM" if wideband else "KM"
        if direct is None:
            direct = np.zeros(shape, complex)
        direct = shaped("direct", direct, axes, hint_of_a_band=not wideband)
        if direct.shape != shape:
            message = (
                f"direct must have shape [{', '.join(axes)}] = {list(shape)} to match the surface's link, "
                f"not {list(direct.shape)}"
            )
            if direct.shape[:-2] != shape[:-2]:
                message += ": they disagree on the number of subbands"
            raise InputError(message)
        direct = complex_copy(direct)
        self._energy = finite_energy("direct", direct)
        self._direct = direct if wideband else direct[np.newaxis]

    def _take_cascaded(self, cascaded: Array) -> None:
        self._energy += self._sizes.elements * finite_energy("cascaded", cascaded)
        self._fits_float32 = fits_float32(self._energy)
        self._paths = Cascade(cascaded if self._wideband else cascaded[np.newaxis])

    def _take_links(self, ap_ris: Array, ris_user: Array) -> None:
        of_ap = finite_energy("ap_ris", ap_ris)
        of_users = finite_energy("ris_user", ris_user)
        if not of_ap * of_users < MAX_GAIN:
            peaks = abs(ap_ris.astype(complex)).max(-1) * abs(ris_user.astype(complex)).max(-2)
            check_gains("the product of ap_ris and ris_user", peaks)
        self._pair = LinkPair(ap_ris, ris_user) if self._wideband else LinkPair(ap_ris[None], ris_user[None])
        if self._sizes.subbands == 1:  # a frame on one tone needs the whole product
            self._take_cascaded(cascade(ap_ris, ris_user.astype(complex)))
            return
        self._energy += self._sizes.elements * of_ap * of_users
        self._fits_float32 = all(map(fits_float32, (self._energy, of_ap, of_users)))
        self._paths = self._pair


@lru_cache(maxsize=64)
def _sizes_of(cascaded_shape: tuple[int, ...], wideband: bool) -> tuple[Sizes, tuple[int, ...]]:
    """The checked sizes, and the direct link's shape."""
    *band, users, elements, antennas = cascaded_shape
    try:
        return Sizes(users, antennas, elements, *band).check(), (*band, users, antennas)
    except InputError as error:
        axes = "F, K, N, M" if wideband else "K, N, M"
        raise InputError(f"cascaded is [{axes}] = {list(cascaded_shape)}, and {error}") from None
