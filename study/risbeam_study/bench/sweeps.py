"""What `--sweep` varies."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import NamedTuple

from risbeam.support.errors import InputError

SWEPT = {
    "power-dbm": "transmit power (dBm)",
    "users": "users K",
    "antennas": "antennas M",
    "elements": "elements N",
    "subbands": "subbands F",
    "bits": "phase bits",
    "error": "estimation error (relative power)",
    "pilots": "pilots T",
    "sinr-db": "target SINR (dB)",
}
OF_REAL_NUMBERS = ("power-dbm", "error", "sinr-db")
SITE_KEYS = ("carrier_ghz", "noise_dbm")  # and all with a dot
MOST_SWEEPS = 2
MOST_VALUES = 1000  # of a range


class Sweep(NamedTuple):
    name: str  # an option's, without its dashes, or a number's in a site's file
    values: list[float]

    @property
    def field(self) -> str:
        return self.name.replace("-", "_")

    @property
    def axis(self) -> str:
        """Its label in a plot."""
        if self.name in SWEPT:
            return SWEPT[self.name]
        if place := re.fullmatch(r"(\w+)\.(?:positions\.(\d+)|position|centre)\.([012])", self.name):
            owner = f"user {place[2]}" if place[2] else {"ap": "the access point"}.get(place[1], f"the {place[1]}")
            return f"{'xyz'[int(place[3])]} of {owner} (m)"
        return self.name

    @classmethod
    def parse(cls, text: str) -> Sweep:
        name, _, listed = (part.strip() for part in text.partition("="))
        name = name.lstrip("-").replace("_", "-")
        values = _listed(listed)
        is_of_site = "." in name or name.replace("-", "_") in SITE_KEYS
        if (name not in SWEPT and not is_of_site) or values is None:
            raise InputError(
                f"--sweep {text!r} must be NAME=LIST, as in power-dbm=0,10,20 or power-dbm=0:10:20. "
                f"The names are {', '.join(SWEPT)}, and with --site any of its numbers, as in users.positions.0.1"
            )
        ordered = sorted(set(values))
        if is_of_site:
            return cls(name.replace("-", "_"), ordered)
        if name in OF_REAL_NUMBERS:
            return cls(name, ordered)
        if not all(x.is_integer() or (name, x) == ("bits", math.inf) for x in ordered):
            also = ", and inf for continuous phases" if name == "bits" else ""
            raise InputError(f"--sweep {name} takes whole numbers{also}")
        return cls(name, [int(x) if x.is_integer() else x for x in ordered])


def parse_sweeps(texts: tuple[str, ...]) -> list[Sweep]:
    sweeps = [Sweep.parse(text) for text in texts]
    if len(sweeps) > MOST_SWEEPS:
        raise InputError(f"--sweep is given {len(sweeps)} times, and the limit is {MOST_SWEEPS}")
    if len({sweep.field for sweep in sweeps}) < len(sweeps):
        raise InputError(f"--sweep {sweeps[0].name} is given twice: list all its values in one")
    return sweeps


def _listed(text: str) -> list[float] | None:
    """Numbers and ranges between commas, or None if the text is something else."""
    values = []
    for word in text.strip(" []").split(","):
        try:
            numbers = [float(part) for part in word.split(":")]
        except ValueError:
            return None
        values += numbers if len(numbers) == 1 else _range(word.strip(), numbers)
    return values


def _range(word: str, numbers: list[float]) -> list[float]:
    """FIRST:LAST or FIRST:STEP:LAST, as in MATLAB. It counts in decimals, so that 0:0.1:0.3 ends on 0.3."""
    if len(numbers) > 3 or not all(map(math.isfinite, numbers)):
        raise InputError(f"--sweep's range {word!r} must be FIRST:LAST or FIRST:STEP:LAST, with finite numbers")
    first, *between, last = (Decimal(repr(x)) for x in numbers)
    step = between[0] if between else Decimal(1)
    if step == 0 or (last - first) / step < 0:
        raise InputError(f"--sweep's range {word!r} is empty. Its step stands in the middle, as in 0:10:20")
    count = int((last - first) / step) + 1
    if count > MOST_VALUES:
        raise InputError(f"--sweep's range {word!r} has more than the limit of {MOST_VALUES:,} values")
    return [float(first + index * step) for index in range(count)]
