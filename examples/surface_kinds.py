"""Draw a site, and plot the rate against the number of elements for each kind of surface.

It needs the `study` extra. Run it as `python surface_kinds.py kinds.png`, which takes a few minutes.
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from risbeam import Channel, draw_channels
from risbeam_study import compare, surfaces

POWERS = {"power_dbm": 20, "noise_dbm": -90}
# The surface is set in a wall, and the last user is on its other side. A site takes only users in front of the
# surface, so it lists that user's mirror image, which has the same distance from each element.
BEHIND = np.array([False, False, True])
SITE = """
carrier_ghz = 3.5
power_dbm = {power_dbm}
noise_dbm = {noise_dbm}
ap = {{ position = [0, 0, 3], shape = [1, 4] }}
surface = {{ position = [30, 10, 3], facing = [0, -1, 0], shape = [4, {columns}] }}
users = {{ positions = [[26, 5, 1], [35, 4, 1], [31, 6, 1]] }}
links.direct = {{ loss_db = 60, exponent = 4, rician = 0 }}
links.ap_ris = {{ loss_db = 40, exponent = 2, rician = 1 }}
links.ris_user = {{ loss_db = 40, exponent = 2, rician = 1 }}
"""


def draw(elements: int, samples: int) -> list[Channel]:
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder, "site.toml")
        site.write_text(SITE.format(columns=elements // 4, **POWERS), encoding="utf-8")
        return list(draw_channels(site, samples, seed=1))


def in_front(channel: Channel) -> Channel:
    """A surface that only reflects does not reach the users behind it."""
    return Channel.from_links(channel.direct, channel.ap_ris, channel.ris_user * ~BEHIND[:, np.newaxis])


def kinds(elements: int) -> dict[str, surfaces.Surface | None]:
    neighbours = 0.3j * (np.eye(elements, k=1) + np.eye(elements, k=-1))
    return {
        "active, with −30 dBm": surfaces.Active(amplifier_dbm=-30, amplifier_noise_dbm=-90),
        "transmitting and reflecting": surfaces.Star(BEHIND),
        "fully connected": surfaces.Connected(elements),
        "coupled": surfaces.Coupled(neighbours),
        "usual": None,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path)
    parser.add_argument("--elements", type=int, nargs="+", default=[8, 16, 32, 64])
    parser.add_argument("--samples", type=int, default=4)
    options = parser.parse_args()
    if options.figure.exists():
        parser.error(f"{options.figure} exists")

    curves: dict[str, list[float]] = {}
    for elements in options.elements:
        channels = draw(elements, options.samples)
        for name, surface in kinds(elements).items():
            reached = channels if isinstance(surface, surfaces.Star) else map(in_front, channels)
            rate = compare({name: "reference"}, reached, **POWERS, surface=surface)[name].wsr
            curves.setdefault(name, []).append(rate)
            print(f"{name}, N = {elements}: {rate:.2f} bit/s/Hz")

    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    for (name, rates), marker in zip(curves.items(), "osD^v", strict=True):
        axes.plot(options.elements, rates, marker=marker, fillstyle="none", label=name)
    axes.set(xlabel="elements N", ylabel="sum rate (bit/s/Hz)", xticks=options.elements)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(options.figure, dpi=110)


if __name__ == "__main__":
    main()
