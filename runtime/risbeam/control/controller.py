"""The controller: θ once a frame, and W once a slot."""

from __future__ import annotations

import threading
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risbeam.backends import open_backend
from risbeam.bundles.bundle import DEFAULT_MODEL, Bundle, Model, shipped_names
from risbeam.bundles.manifest import MAX_ESTIMATES
from risbeam.control.budget import Budget
from risbeam.control.calls import Frame, FrameCall, Slot, SlotCall, Terms
from risbeam.control.clock import Clock, no_clock
from risbeam.control.sides import open_sides
from risbeam.radio.channel import Channel
from risbeam.radio.sizes import MAX_USERS, Sizes
from risbeam.radio.surface import Surface
from risbeam.radio.terminals import UserAntennas, checked_user_antennas, count_rows, terminals_of
from risbeam.support.arrays import Array
from risbeam.support.checks import flag_value, numbers, one_number, whole_number
from risbeam.support.errors import InputError

MAX_HOLD = 1e6


class Controller:
    """Picks the surface's phases θ and the precoder W that maximise the weighted sum rate.

    Calls on one controller take turns, so give each thread its own. Bad input raises `InputError`
    and changes nothing. A pickled controller keeps its options and what it remembers, and opens its model again.

    Args:
        power_dbm: The access point's transmit power. On a band, give it and the noise both for the whole band,
            or both for one subband.
        noise_dbm: The noise power, for all users or [K] for each.
        model: A shipped model's name, or the path of a bundle.
        bits: Short for `levels=exp(2j π arange(2**bits) / 2**bits)`. Phases are continuous by default.
        levels: The surface's complex reflection in each of its states.
        groups: Integers [N]. Elements with one number share one state.
        history: How many of the latest estimates θ is designed from. The default is what the model takes.
        hold: θ stays as it is unless a new one gives this much more rate on the present estimate: 0.02 is 2 %.
        backend: "cpu", "cuda", or "native" for a bundle from `risbeam compile`.
        max_streams: The most streams that a subband's W sends at once, as a radio's layers limit them. By default
            there may be as many as the rows and the antennas allow.
        user_antennas: One number for all users, or one for each. A user with R antennas has R consecutive rows of the
            channel and R columns of W. Weights, noise and rates still have one entry for each user.
        per_antenna: Also keep each antenna's power, averaged over the subbands, to 1/M of the transmit power.
    """

    def __init__(
        self,
        power_dbm: float,
        noise_dbm: ArrayLike,
        *,
        model: Model = DEFAULT_MODEL,
        bits: int | None = None,
        levels: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        history: int | None = None,
        backend: str = "cpu",
        hold: float = 0.0,
        max_streams: int | None = None,
        user_antennas: ArrayLike = 1,
        per_antenna: bool = False,
    ) -> None:
        bundle = Bundle(model)
        manifest = bundle.manifest
        budget = Budget.checked(power_dbm, noise_dbm)
        surface = Surface(bits, levels, groups, shrink=True)
        if surface.table and surface.table.is_even(manifest.trained_levels):
            surface = Surface(bits, levels, groups, shrink=False)
        history = whole_number("history", manifest.estimates if history is None else history, 1, MAX_ESTIMATES)
        hold = one_number("hold", hold, 0, MAX_HOLD)
        if max_streams is not None:
            max_streams = whole_number("max_streams", max_streams, 1, MAX_USERS)
        per_antenna = flag_value("per_antenna", per_antenna)
        if per_antenna:
            bundle.check_option("per_antenna")
        self._terms = Terms(budget, _served_antennas(bundle, user_antennas), per_antenna)
        self._backend = open_backend(backend, bundle, max_streams)
        self._surface = surface
        self._slots, self._frames = open_sides(self._backend, surface, history, hold, per_antenna)
        self._clock: Clock = no_clock  # the profiler sets its own
        self._lock = threading.Lock()
        self._again = partial(
            type(self),
            budget.power_dbm,
            budget.noise_dbm,
            model=model if model in shipped_names() else bundle.folder.absolute(),
            bits=bits,
            levels=self.levels if bits is None else None,
            groups=surface.group_of,
            history=history,
            backend=backend,
            hold=hold,
            max_streams=max_streams,
            user_antennas=self._terms.user_antennas,
            per_antenna=per_antenna,
        )

    @property
    def levels(self) -> Array | None:
        """The reflection in each state, or None for continuous phases."""
        table = self._surface.table
        return table.levels if table else None

    def update_frame(
        self,
        channel: Channel,
        weights: ArrayLike | None = None,
        *,
        power_dbm: float | None = None,
        noise_dbm: ArrayLike | None = None,
        user_antennas: ArrayLike | None = None,
    ) -> Frame:
        """Design θ from this estimate and the stored ones, and W for this one.

        `weights` is [K], and 1 for each user by default. On a band it may be [F, K], where a row of zeros is an
        idle subband. The powers and `user_antennas`, if given, hold for this call alone.
        """
        call = FrameCall.checked(channel, weights, self._terms_of(power_dbm, noise_dbm, user_antennas))
        with self._lock:
            return self._frames.update(call, self._clock)

    def update_slot(
        self,
        combined: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        power_dbm: float | None = None,
        noise_dbm: ArrayLike | None = None,
        user_antennas: ArrayLike | None = None,
        error: ArrayLike | None = None,
    ) -> Slot:
        """Design W for the combined channel, complex [K, M] or [F, K, M].

        `error` is the mean squared error of one entry of `combined`, for all users or for each, as `Predictor.error`
        gives it. Each user's noise is raised by the power times its error, so `rates` is what users can expect.
        The rest is as in `update_frame`.
        """
        combined = numbers("combined", combined)
        call = SlotCall.checked(combined, weights, self._terms_of(power_dbm, noise_dbm, user_antennas), error)
        with self._lock:
            slot = self._slots.solve(call, self._clock)
        if combined.ndim == 2:
            slot.precoder = slot.precoder[0]
            slot.rates = slot.rates[0]
        return slot

    def reset(self) -> None:
        """Forget the stored estimates and the last θ."""
        with self._lock:
            self._frames.reset()

    def warm_up(self, *, users: int, antennas: int, elements: int, subbands: int = 1) -> None:
        """Prepare both updates for these sizes now, so that their first calls meet a deadline.

        On CUDA, this also prepares every smaller number of users, and the slots of every narrower band.
        """
        rows = count_rows(self._terms.user_antennas, whole_number("users", users, 1, MAX_USERS))
        if rows > MAX_USERS:
            raise InputError(f"the antennas of {users} users make {rows} rows, and the limit is {MAX_USERS}")
        sizes = Sizes(rows, antennas, elements, subbands).check()
        terminals = terminals_of(self._terms.user_antennas, rows)
        has_frame = self._backend.designs_on(subbands)  # any model serves the slots of any band
        with self._lock:
            for count in self._backend.warmed_users(rows):
                warmed = sizes._replace(users=count)
                self._frames.warm_up(warmed if has_frame else warmed._replace(subbands=1), terminals)
                self._slots.warm_up(warmed, terminals)

    def _terms_of(self, power_dbm: float | None, noise_dbm: ArrayLike | None, user_antennas: ArrayLike | None) -> Terms:
        """The controller's own, with what one call gives again."""
        terms = self._terms
        if power_dbm is not None or noise_dbm is not None:
            terms = Terms(terms.budget.changed(power_dbm, noise_dbm), terms.user_antennas, terms.per_antenna)
        if user_antennas is not None:
            terms = Terms(terms.budget, _served_antennas(self._backend.bundle, user_antennas), terms.per_antenna)
        return terms

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return self._again, (), {self._frames.side: self._frames.saved()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if self._frames.side in state:  # the bundle may have been replaced since
            self._frames.restore(state[self._frames.side])


def _served_antennas(bundle: Bundle, user_antennas: ArrayLike) -> UserAntennas:
    counts = checked_user_antennas(user_antennas)
    if np.max(counts) > 1:
        bundle.check_option("user_antennas above 1")
    return counts
