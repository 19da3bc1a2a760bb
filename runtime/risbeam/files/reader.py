"""Channel samples from users' files."""

from __future__ import annotations

import os
import weakref
from contextlib import ExitStack
from pathlib import Path

from numpy.typing import ArrayLike

from risbeam.files.channel_set import ChannelSet
from risbeam.files.formats import open_variables
from risbeam.files.layout import find_links
from risbeam.files.variables import Variable
from risbeam.radio.terminals import UserAntennas, checked_user_antennas
from risbeam.support.checks import numbers, one_number
from risbeam.support.errors import InputError, check_version

VERSION = 1  # of the native layout. A file that states none has this one
MAX_LINK_GAIN_DB = 500


def read_channels(
    *files: str | os.PathLike[str],
    direct: str | None = None,
    ap_ris: str | None = None,
    ris_user: str | None = None,
    cascaded: str | None = None,
    weights: str | ArrayLike | None = None,
    noise_dbm: str | ArrayLike | None = None,
    link_gain_db: float = 0.0,
    user_antennas: ArrayLike | None = None,
) -> ChannelSet:
    """Open MATLAB, HDF5, .npz, .npy or text files as a sequence of `Channel`s.

    Each link is "VAR:AXES", as on the command line. One that is left out is looked for under its own
    name, in the native layout. `weights` and `noise_dbm` are "VAR:AXES" too, or numbers for all samples.
    Links with the letter F give wideband channels. The letter R is for a user's antennas. Where those are rows of K
    instead, `user_antennas` says how many each user has.

    `link_gain_db` is added to each link, which undoes a simulator's normalisation. `cascaded` counts as two links.
    """
    if not files or not all(isinstance(file, str | os.PathLike) for file in files):
        raise InputError(f"files must be one or more paths, not {files!r}")
    gain_db = one_number("link_gain_db", link_gain_db, -MAX_LINK_GAIN_DB, MAX_LINK_GAIN_DB)
    counts = None if user_antennas is None else checked_user_antennas(user_antennas)

    named = {"direct": direct, "ap_ris": ap_ris, "ris_user": ris_user, "cascaded": cascaded}
    specs: dict[str, str | None] = {link: spec for link, spec in named.items() if spec is not None}
    given = {}
    for name, value in (("weights", weights), ("noise_dbm", noise_dbm)):
        if isinstance(value, str):
            specs[name] = value
        elif value is not None:
            specs[name] = None  # so that a variable of its name is left alone
            given[name] = numbers(name, value, "biuf").astype(float)

    with ExitStack() as stack:
        variables = [x for file in dict.fromkeys(map(Path, files)) for x in open_variables(file, stack)]
        for stamp in (x for x in variables if x.name == "risbeam_format"):
            check_version(stamp.file, stated_version(stamp), VERSION)
            counts = counts or _stated_antennas(variables, stamp.file)
        channels = ChannelSet(find_links(variables, specs), given, gain_db, counts)
        channels._close = weakref.finalize(channels, stack.pop_all().close)
        return channels


def _stated_antennas(variables: list[Variable], file: Path) -> UserAntennas | None:
    """`risbeam channels` saves them where the users differ."""
    for variable in (x for x in variables if x.name == "user_antennas" and x.file == file):
        return checked_user_antennas(variable.usable().read().reshape(variable.shape[0], -1)[0].astype(int))
    return None


def stated_version(stamp: Variable) -> object:
    value = stamp.read().ravel().tolist()
    return int(value[0]) if len(value) == 1 and value[0] in range(1000) else value
