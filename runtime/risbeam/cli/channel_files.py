"""The options that name channel files and their links."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click
import numpy as np

from risbeam.cli.options import PATH, Command, parse_list, together, user_antennas_option
from risbeam.files.channel_set import ChannelSet
from risbeam.files.formats import open_variables
from risbeam.files.listing import listing
from risbeam.files.reader import read_channels
from risbeam.radio.physics import amplitude
from risbeam.radio.sizes import Sizes
from risbeam.radio.terminals import Terminals, UserAntennas
from risbeam.simulation.drops import Batch
from risbeam.support.arrays import Array
from risbeam.support.checks import dbm
from risbeam.support.errors import InputError
from risbeam.support.text import flag


@dataclass(frozen=True)
class ChannelOptions:
    files: tuple[Path, ...]
    power_dbm: float | None
    noise_dbm: str | None
    direct: str | None
    ap_ris: str | None
    ris_user: str | None
    cascaded: str | None
    weights: str | None
    link_gain_db: float | None
    user_antennas: UserAntennas | None

    def given(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in fields(self)[1:] if getattr(self, x.name) is not None}

    def arguments(self) -> list[str]:
        """As on a command line, with the files by name alone."""
        words = [file.name for file in self.files]
        for name, value in self.given().items():
            words += [flag(name), ",".join(map(str, value)) if isinstance(value, tuple) else str(value)]
        return words

    def from_files(self) -> bool:
        if not self.files and (stray := [name for name in self.given() if name not in ("power_dbm", "user_antennas")]):
            raise InputError(f"{flag(stray[0])} is for channel files, and none is given")
        return bool(self.files)

    def read(self) -> ChannelSet:
        options = {name: text for name, text in self.given().items() if name != "power_dbm"}
        for name in options.keys() & {"weights", "noise_dbm"}:
            if (listed := parse_list(options[name])) is not None:
                if name == "noise_dbm" and re.search(r"-\d+,\d+\s*(,|$)", options[name]):
                    warnings.warn(
                        f"--noise-dbm {options[name]} is a value for each user, {listed.tolist()} dBm. "
                        "If that is a decimal comma, write a point",
                        stacklevel=1,
                    )
                options[name] = listed
            elif ":" not in options[name]:
                raise InputError(f"{flag(name)} {options[name]!r} must be numbers between commas, or VAR:AXES")
        return read_channels(*self.files, **options)

    def open(self) -> tuple[ChannelSet, float, Array]:
        """The channels, the power in dBm and the noise [S, U] in dBm."""
        if not self.files:
            raise click.UsageError("Missing argument 'FILES...'.")
        channels = self.read()
        if self.power_dbm is None or channels.noise_dbm is None:
            raise click.UsageError("Channel files need both --power-dbm and --noise-dbm.")
        check_powers(self.power_dbm, channels.noise_dbm)
        return channels, self.power_dbm, channels.noise_dbm

    def samples(self) -> tuple[int, Sizes, Terminals, Iterator[tuple[Batch, Array]]]:
        """Their number, sizes and users, and each as a whitened batch of one, with its noise [U] in dBm."""
        channels, power_dbm, noise_dbm = self.open()
        sizes = channels._sizes.check_cascaded()
        terminals = channels._terminals

        def each() -> Iterator[tuple[Batch, Array]]:
            for channel, weights, noise in zip(channels, channels.weights, noise_dbm, strict=True):
                links = channel._direct, channel._paths.cascaded()
                weights = np.broadcast_to(weights, (sizes.subbands, terminals.users))
                yield (
                    Batch(*(x[None] for x in (*links, weights))).scaled(amplitude(power_dbm - noise[terminals.owner])),
                    noise,
                )

        return len(channels), sizes, terminals, each()


def stored_arrays(file: Path, required: str, optional: str) -> tuple[dict[str, Array], list[str]]:
    """The arrays of these names, and the names of all that the file holds."""
    with ExitStack() as stack:
        variables = open_variables(file, stack)
        names = [variable.name for variable in variables]
        if required not in names:
            raise InputError(f"{file} has no variable named {required}.\n{listing(variables)}")
        return {x.name: x.usable().read() for x in variables if x.name in (required, optional)}, names


def check_powers(power_dbm: float, noise_dbm: Array) -> None:
    dbm("power_dbm", power_dbm)
    dbm("noise_dbm", [noise_dbm.min(), noise_dbm.max()])


def channel_options(command: Command) -> Command:
    """Adds FILES and the options that describe them, and passes them on as `channels`."""

    @functools.wraps(command)
    def gathered(**options: Any) -> None:
        command(channels=ChannelOptions(*(options.pop(x.name) for x in fields(ChannelOptions))), **options)

    link = functools.partial(click.option, metavar="VAR:AXES")
    return together(
        click.argument("files", nargs=-1, type=PATH),
        click.option("--power-dbm", type=float, help="The total transmit power."),
        click.option("--noise-dbm", metavar="LIST|VAR:AXES", help="The noise power, for all users or for each."),
        link(
            "--direct",
            help="The direct link, with axes from S, F, K, R and M. R is a user's antennas, "
            "C is real and imaginary parts, and ' conjugates.",
        ),
        link("--ap-ris", help="Access point to surface, with axes from S, F, N and M."),
        link("--ris-user", help="Surface to users, with axes from S, F, K, R and N."),
        link("--cascaded", help="In place of those two, with axes from S, F, K, R, N and M."),
        click.option("--weights", metavar="LIST|VAR:AXES", help="The users' weights.  [default: the file's, or 1]"),
        click.option("--link-gain-db", type=float, help="Added to each link, to undo a simulator's normalisation."),
        user_antennas_option,
    )(gathered)
