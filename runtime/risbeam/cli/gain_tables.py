"""What `risbeam inspect` says of each user's channel."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from risbeam.cli.channel_files import check_powers
from risbeam.cli.display import table
from risbeam.files.channel_set import ChannelSet
from risbeam.radio.channel import Channel
from risbeam.radio.terminals import Terminals
from risbeam.radio.whitening import row_energy, warn_of_units
from risbeam.support.arrays import Array

SAMPLES = 100  # that the figures are averaged over


def gain_table(samples: ChannelSet, power_dbm: float | None) -> str:
    """Each user's mean power gain, with all antennas and all the power aimed at that user alone."""
    gains = np.mean([np.mean([_gains(*links) for links in _subbands(x)], 0) for x in islice(samples, SAMPLES)], 0)
    what = "gain in dB (--power-dbm and --noise-dbm give the SNR)"
    if power_dbm is not None and samples.noise_dbm is not None:
        check_powers(power_dbm, samples.noise_dbm)
        noise_dbm = samples.noise_dbm[:SAMPLES].mean(0)[samples._terminals.owner]
        gains = gains * 10 ** ((power_dbm - noise_dbm) / 10)
        what = "SNR in dB"
        warn_of_units(float(gains.max()))
    with np.errstate(divide="ignore"):
        levels = 10 * np.log10(gains)
    return _table(
        what, ("direct link", "surface, random phases", "surface, aligned at best"), levels, samples._terminals
    )


def variation_table(samples: ChannelSet) -> str:
    """How far each link's gain swings over the band, and how well a θ for the centre fits the other subbands."""
    figures = []
    for channel in islice(samples, SAMPLES):
        centre = channel._paths.cascaded(np.array([samples._sizes.subbands // 2]))[0].conj()
        overlaps = np.array([abs((cascaded * centre).sum((1, 2))) ** 2 for _, cascaded in _subbands(channel)])
        direct = row_energy(channel._direct)
        surface = channel._paths.energy()
        with np.errstate(divide="ignore", invalid="ignore"):
            swings = [10 * np.log10(x.max(0) / x.min(0)) for x in (direct, surface)]
            figures.append([*swings, 100 * overlaps.sum(0) / (surface.sum(0) * surface[len(surface) // 2])])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a link that is always blocked has no median
        medians = np.nanmedian(figures, 0)
    names = "direct link, peak to trough in dB", "surface, peak to trough in dB", "surface, % alike the centre tone"
    return _table("variation over the band", names, medians, samples._terminals)


def _subbands(channel: Channel) -> Iterator[tuple[Array, Array]]:
    """direct [K, M] and cascaded [K, N, M] of each, so that only one is in memory."""
    for subband, direct in enumerate(channel._direct):
        yield direct, channel._paths.cascaded(slice(subband, subband + 1))[0]


def _gains(direct: Array, cascaded: Array) -> list[Array]:
    by_element = row_energy(cascaded)
    return [row_energy(direct), by_element.sum(1), np.sqrt(by_element).sum(1) ** 2]


def _table(title: str, names: tuple[str, ...], figures: Array, terminals: Terminals) -> str:
    """A row of figures [K] for each name."""
    rows = [
        [name, *(f"{x:.1f}" if x > -np.inf else "none" for x in row)] for name, row in zip(names, figures, strict=True)
    ]
    columns = [f"user {user}" for user in terminals.owner]
    if not terminals.is_single:
        columns = [f"user {user}.{antenna}" for user, count in enumerate(terminals.counts) for antenna in range(count)]
    return table([[title, *columns], *rows])
