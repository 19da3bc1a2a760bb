"""The samples of users' files, read a block at a time."""

from __future__ import annotations

import math
import warnings
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from risbeam.files.grammar import CHANNEL_LINKS
from risbeam.files.links import Link, common_sizes
from risbeam.radio.channel import Channel
from risbeam.radio.physics import amplitude
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import UserAntennas, checked_user_antennas, terminals_of
from risbeam.support.arrays import Array
from risbeam.support.checks import MAX_GAIN, check_gains, numbers, weights_fault
from risbeam.support.errors import InputError
from risbeam.support.text import flag, printable

BLOCK_ENTRIES = 2**19  # of the cascaded channel, read at a time
MAX_SAMPLES = 10**8
LEAST_IN_DB = 2  # so many real entries, all negative, may be in dB
MOST_DB = 10  # they are, if their mean is below minus this


class Block(NamedTuple):
    """Some samples as the files hold them, which is the smallest form to send to a worker."""

    links: dict[str, Array]  # [S, F, ...], where S is 1 for a link that all samples share
    samples: int
    wideband: bool

    def channels(self) -> Iterator[Channel]:
        for sample in range(self.samples):
            links = {
                name: x[sample % len(x)] if self.wideband else x[sample % len(x), 0] for name, x in self.links.items()
            }
            if "cascaded" in links:
                yield Channel(links.get("direct"), links["cascaded"], wideband=self.wideband)
            else:
                yield Channel.from_links(
                    links.get("direct"), links["ap_ris"], links["ris_user"], wideband=self.wideband
                )


class ChannelSet:
    """What `read_channels` returns: `len()` samples, each read from the open files when it is asked for.

    Attributes:
        weights: [S, K], and 1 where none were given. Weights with the letter F give [S, F, K].
        noise_dbm: [S, K], or None where none was given.
        user_antennas: What a `Controller` needs for these channels. Each has a row for every antenna of a user.
    """

    _close: weakref.finalize[[], ChannelSet]

    def __init__(
        self, links: dict[str, Link], given: dict[str, Array], link_gain_db: float, user_antennas: UserAntennas | None
    ) -> None:
        self._links = links
        self._link_gain = amplitude(link_gain_db)
        self._wideband = any("F" in link.spec.axes for link in links.values())
        has_r = any("R" in link.spec.axes for link in links.values())
        sizes = common_sizes(links.values(), k_counts_rows=user_antennas is not None and not has_r)
        self._count = sizes["S"]
        try:
            self._sizes = Sizes(sizes["K"] * sizes["R"], sizes["M"], sizes["N"], sizes["F"]).check()
        except InputError as error:
            raise InputError(f"{error}. Is the order of the axes right? {self._origin()}") from None
        if self._count > MAX_SAMPLES:
            raise InputError(f"{self._count:,} samples are more than the limit of {MAX_SAMPLES:,}. {self._origin()}")
        self.user_antennas = checked_user_antennas(sizes["R"]) if has_r else user_antennas or 1
        self._terminals = terminals_of(self.user_antennas, self._sizes.users)
        if user_antennas and terminals_of(user_antennas, self._sizes.users).counts != self._terminals.counts:
            raise InputError(f"--user-antennas differs from the axis R, of size {sizes['R']}. {self._origin()}")
        self._block = max(BLOCK_ENTRIES // math.prod(self._sizes), 1)
        self.weights: Array = self._weights(given)
        self.noise_dbm: Array | None = self._noise(given)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, sample: int) -> Channel:
        start = range(self._count)[sample]
        if not isinstance(start, int):
            raise TypeError("a ChannelSet takes one sample's index: to pick many, index the variable, as in H[:10]:SKM")
        return next(self._read(start, start + 1).channels())

    def __iter__(self) -> Iterator[Channel]:
        for start in range(0, self._count, self._block):
            yield from self._read(start, min(start + self._block, self._count)).channels()

    def __repr__(self) -> str:
        return f"<ChannelSet of {self._describe()}>"

    def close(self) -> None:
        """Close the files now, and not when the set is collected."""
        self._close()

    def _read(self, start: int, stop: int) -> Block:
        links = {name: self._gains(link, start, stop) for name, link in self._links.items() if name in CHANNEL_LINKS}
        return Block(links, stop - start, self._wideband)

    def _gains(self, link: Link, start: int, stop: int) -> Array:
        gains = link.read(start, stop).astype(complex)
        if not link.is_complex and gains.size >= LEAST_IN_DB and gains.real.max() < 0 and gains.real.mean() < -MOST_DB:
            raise InputError(
                f"{link.variable.file}: {link.variable.name} ({link.link}) is real and all negative, as gains "
                "in dB are. A link is a complex amplitude gain: 10^(dB / 20), with its phase"
            )
        if link.link != "ap_ris":  # a user's antennas become consecutive rows
            gains = gains.reshape(*gains.shape[:2], -1, *gains.shape[4:])
        if self._link_gain != 1:
            with np.errstate(over="ignore", invalid="ignore"):  # the check below names what is not finite
                gains *= self._link_gain ** (2 if link.link == "cascaded" else 1)
        if not abs(gains).max() <= MAX_GAIN:  # not by vdot, whose BLAS threads would spin beside the workers
            for sample, values in enumerate(gains, start if link.sizes["S"] > 1 else 0):
                name = f"{link.variable.file}: sample {sample} of {link.variable.name} ({link.link})"
                check_gains(name, values if self._wideband else values[0])
        if link.link != "direct" and not gains.any(tuple(range(1, gains.ndim))).all():
            message = (
                f"{link.variable.file}: {link.variable.name} ({link.link}) is all zeros in a sample, so the surface "
                "does nothing there. A ray tracer writes that when it finds no path"
            )
            warnings.warn(message, stacklevel=1)
        return gains

    def _weights(self, given: dict[str, Array]) -> Array:
        link = self._links.get("weights")
        band = (self._sizes.subbands,) if link and "F" in link.spec.axes else ()
        weights, origin = self._per_user("weights", given, band)
        if weights is None:
            return np.broadcast_to(1.0, (self._count, self._terminals.users))
        within_sample = tuple(range(1, weights.ndim))
        usable = (np.isfinite(weights) & (weights >= 0)).all(within_sample) & weights.any(within_sample)
        if not usable.all():
            raise InputError(f"{origin}, sample {usable.argmin()}: {weights_fault(weights[usable.argmin()])}")
        return weights

    def _noise(self, given: dict[str, Array]) -> Array | None:
        noise, origin = self._per_user("noise_dbm", given, ())
        if noise is not None and not (finite := np.isfinite(noise).all(1)).all():
            raise InputError(f"{origin}, sample {finite.argmin()}: noise_dbm must be finite")
        return noise

    def _per_user(self, name: str, given: dict[str, Array], band: tuple[int, ...]) -> tuple[Array | None, str]:
        """The values [S, *band, K] from a file or from the caller, if there are any, and where they come from."""
        if link := self._links.get(name):
            origin = f"{link.variable.file}: {link.variable.name}"
            values = numbers(origin, np.real_if_close(link.read(0, self._count)), "biuf").astype(float)
            values = values.reshape(len(values), *band, -1)
        elif name in given:
            origin = flag(name)
            values = given[name]
        else:
            return None, ""
        users = self._terminals.users
        try:
            return np.broadcast_to(values, (self._count, *band, users)), origin
        except ValueError:
            raise InputError(f"{origin} has shape {list(values.shape)}, and the channel has {users} users") from None

    def _equation(self) -> str:
        """How the variables make a user's channel. A missing conjugate cannot be detected, so it is shown."""

        def term(name: str, index: str) -> str:
            link = self._links[name]
            entry = f"{printable(link.variable.name)}[{index}]"
            return f"conj({entry})" if link.spec.conjugate else entry

        if "cascaded" in self._links:
            path = term("cascaded", "k, n, m")
        else:
            path = f"{term('ris_user', 'k, n')} {term('ap_ris', 'n, m')}"
        direct = f"{term('direct', 'k, m')} + " if "direct" in self._links else ""
        return f"User k receives H[k] W, with H[k, m] = {direct}sum over n of θ[n] {path}"

    def _describe(self) -> str:
        described = f"{self._count} samples of {self._terminals.described(self._sizes)}"
        return described if "direct" in self._links else f"{described}, with no direct link"

    def _origin(self) -> str:
        return "The links are " + ", ".join(f"{link} in {link.variable.file}" for link in self._links.values())
