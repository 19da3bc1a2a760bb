"""What to tell a user whose files need options."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, permutations

import numpy as np

from risbeam.files.grammar import LINK_AXES, PARTS, option
from risbeam.files.listing import listing, unique_names
from risbeam.files.variables import Variable
from risbeam.radio.sizes import MAX_ANTENNAS, MAX_USERS

LAYOUTS = (("direct", "ap_ris", "ris_user"), ("direct", "cascaded"), ("ap_ris", "ris_user"), ("cascaded",))
SUGGESTED = 3
SEARCHED = 10
TRIED = 5000
PART_WORDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
HOW_TO_NAME = """\
Name the links with --ap-ris VAR:AXES and --ris-user VAR:AXES, or with --cascaded VAR:AXES, and with
--direct VAR:AXES unless that link is blocked. AXES spells the stored axes with S (sample), F (subband),
K (user), M (antenna), N (element) and C (real and imaginary part), and a trailing ' conjugates.
Letters in brackets share a stored axis, as in K(NM)."""
WITHOUT_A_SURFACE = """\
If this is a direct link alone, there is no θ to design. To solve W for each H [K, M], call this from Python:
  risbeam.Controller(power_dbm, noise_dbm).update_slot(H)"""
AS_SAMPLES = "If these are links at all, the following fit their shapes. Add a ' to any that holds conjugates:"
AS_SUBBANDS = "Each sample (S) gets a θ of its own. If an axis holds tones, which share one θ, it is subbands (F):"


def explain(variables: list[Variable]) -> str:
    """What the files hold, what is missing, and the options to try."""
    candidates = [x for x in _candidates(variables) if 0 < len(x.long_axes) <= 6]
    candidates = sorted(candidates, key=lambda x: (x.dtype.kind != "c", -max(x.shape)))[:SEARCHED]
    narrow, wide = (sorted(set(islice(_readings(candidates, band), TRIED))) for band in ("", "F"))
    most_links = min((rank[0] for rank, _ in narrow + wide), default=0)
    advice: list[str] = []
    for title, readings in ((AS_SAMPLES, narrow), (AS_SUBBANDS, wide)):
        best = [f"  {options}" for rank, options in readings if rank[0] == most_links][:SUGGESTED]
        advice += [title if advice else AS_SAMPLES, *best] if best else []
    if not advice and candidates:
        advice = ["No choice of these fits together as whole links: one may be in another file, or need an index."]
    if not advice:
        advice = ["Nothing here is complex. Join real and imaginary parts with C, or as complex(A,B):AXES."]
    if most_links > -2:  # no two variables fit together
        advice.append(WITHOUT_A_SURFACE)
    return "\n".join([listing(variables), HOW_TO_NAME, *advice])


def _candidates(variables: list[Variable]) -> list[Variable]:
    """Each under the VAR that names it: those that are complex, that pair up, or that have an axis for C."""
    listed = [x for x in variables if not x.is_hidden]
    named = [replace(x, name=name) for x, name in zip(listed, unique_names(listed), strict=True)]
    usable = _with_stars([x for whole in named for x in (whole, *whole.single_cells()[:SEARCHED]) if not x.problem])
    found = [x for x in usable if x.dtype.kind == "c"] + list(_pairs([x for x in usable if x.dtype.kind != "c"]))
    return found or [x for x in usable if 2 in x.shape and len(x.long_axes) > 1]


def _with_stars(variables: list[Variable]) -> list[Variable]:
    """Those of one shape whose names differ only in a number become one, with * for that number."""
    families = defaultdict(list)
    for variable in variables:
        families[re.sub(r"(?<![\[\d,])\d+", "*", variable.name, count=1)].append(variable)
    found = []
    for name, members in families.items():
        is_family = len(members) > 1 and len({x.shape for x in members}) == 1
        found += (
            [replace(members[0], name=name, shape=(len(members), *members[0].shape), matlab=False)]
            if is_family
            else members
        )
    return found


def _pairs(reals: list[Variable]) -> Iterator[Variable]:
    by_name = {x.name.lower(): x for x in reals}
    for name, real in by_name.items():
        twins = (
            by_name.get(name[: match.start()] + second + name[match.end() :])
            for first, second in PART_WORDS
            for match in re.finditer(f"{first}$|(?<![a-z]){first}", name)
        )
        if twin := next((x for x in twins if x and x.shape == real.shape), None):
            yield replace(real, name=f"complex({real.name},{twin.name})", dtype=np.dtype(complex))


def _readings(variables: list[Variable], band: str) -> Iterator[tuple[tuple[int, int], str]]:
    """Each way in which the variables fit together as links, ranked: more links first, then the least unusual."""
    for links in LAYOUTS:
        for sizes, chosen in _fits(links, band, {}, variables):
            if min(sizes.values()) == 1 and len(links) == 1:
                continue
            unusual = [sizes["K"] > sizes["M"], sizes["M"] > sizes["N"], sizes["K"] > sizes["N"]].count(True)
            unusual += sum(size == 1 for size in sizes.values())
            for variable, axes in chosen:
                own = axes.replace(PARTS, "")
                unusual += "S" in sizes and own[-1 if variable.matlab else 0] != "S"
                unusual += "F" in own.strip("S")[:-1]
                unusual += PARTS in axes[:-1]
            options = (option(link, x.name, axes) for link, (x, axes) in zip(links, chosen, strict=True))
            yield (-len(links), unusual), " ".join(options)


def _fits(
    links: tuple[str, ...], band: str, sizes: dict[str, int], free: list[Variable]
) -> Iterator[tuple[dict[str, int], list[tuple[Variable, str]]]]:
    """A variable and its axes for each link, such that all agree with each other and with `sizes`."""
    if not links:
        yield sizes, []
        return
    for variable in free:
        own = band + LINK_AXES[links[0]]
        if variable.dtype.kind != "c":
            own += PARTS
        shape = variable.long_axes
        others = [x for x in free if x is not variable]
        if variable.name.lower() == "direct" != links[0]:
            continue
        for axes in permutations("S" + own if len(shape) > len(own) else own, len(shape)):
            read = dict.fromkeys(own, 1) | dict(zip(axes, shape, strict=True))
            if read.get("K", 1) > MAX_USERS or read.get("M", 1) > MAX_ANTENNAS or 1 in (read.get("N"), read.get("F")):
                continue
            if read.pop(PARTS, 2) == 2 and all(sizes.get(letter, size) == size for letter, size in read.items()):
                for all_sizes, rest in _fits(links[1:], band, sizes | read, others):
                    yield all_sizes, [(variable, "".join(axes)), *rest]
