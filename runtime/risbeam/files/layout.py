"""Which variable is which link. Only the native names are taken unasked: anything else is explained, not guessed."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from itertools import product

from risbeam.files.advice import explain
from risbeam.files.catalogue import Catalogue
from risbeam.files.grammar import CHANNEL_LINKS, LINK_AXES, Spec, option
from risbeam.files.links import Link
from risbeam.files.variables import EMPTY, Variable
from risbeam.support.errors import InputError
from risbeam.support.text import flag

PAIR = ("ap_ris", "ris_user")
NATIVE = (*CHANNEL_LINKS, "weights")


class LinksNotFoundError(InputError):
    """The files can be read, but the user has to say which variable is which link."""


def find_links(variables: list[Variable], specs: Mapping[str, str | None]) -> dict[str, Link]:
    """The links by name. `specs` holds the VAR:AXES that the user gave."""
    parsed = {link: Spec.parse(link, text) for link, text in specs.items() if text is not None}
    if "cascaded" in parsed and parsed.keys() & PAIR:
        raise InputError("give either --cascaded, or --ap-ris with --ris-user, but not both")

    catalogue = Catalogue(variables)
    links = {link: Link(link, catalogue.resolve(link, x.source, len(x.groups)), x) for link, x in parsed.items()}

    # A link that the user did not name is looked for under its own name, unless another link took that variable.
    # An empty one says that there is none, as MATLAB's [] does.
    untaken = {x.name.partition(".")[0] for x in variables if not x.is_hidden and (x.problem != EMPTY or "." in x.name)}
    untaken -= {name.partition(".")[0] for name in catalogue.taken}
    native = {link for link in NATIVE if link in untaken and link not in specs}
    if native >= set(PAIR) and any(x.name == "cascaded" and x.problem for x in variables):
        native.discard("cascaded")  # the pair says the same
    has_cascaded = "cascaded" in parsed or ("cascaded" in native and not parsed.keys() & PAIR)
    surface = ("cascaded",) if has_cascaded else PAIR

    for link in ("direct", *surface, "weights"):
        if link in native and (variable := _native(link, catalogue)):
            links[link] = Link(link, variable, _native_spec(link, variable.usable(), variables))
    missing = [link for link in surface if link not in links]
    if missing:
        raise LinksNotFoundError(f"found {_found(missing, 'direct' in links)}.\n{explain(variables)}")
    _refuse_near_misses(links, untaken - links.keys(), specs)
    if not any(links[link].is_complex for link in CHANNEL_LINKS if link in links):
        message = (
            "every link is real, so the imaginary parts may be missing. "
            "Give their axis the letter C, or join two variables as complex(A,B):AXES"
        )
        warnings.warn(message, stacklevel=3)
    return links


def _found(missing: list[str], has_direct: bool) -> str:
    if len(missing) == 1:
        return f"nothing for {flag(missing[0])}"
    if has_direct:
        return "a direct link, and none of a surface"
    return "no variable named cascaded, or ap_ris and ris_user"


def _refuse_near_misses(links: dict[str, Link], unused: set[str], specs: Mapping[str, str | None]) -> None:
    """An unused variable must not be the direct link under nearly its name, or a real link's imaginary part."""
    for name in sorted(unused):
        if _bare(name) == "direct" != name and specs.get("direct") is None and "direct" not in links:
            example = option("direct", name, LINK_AXES["direct"])
            raise InputError(f"{name} is not read, as only direct is found by its name. Rename it, or pass {example}")
        for link in (links[x] for x in CHANNEL_LINKS if x in links and not links[x].is_complex):
            stem = re.sub("(real|re)$", "", _bare(link.variable.name))
            if _bare(name) in (f"{stem}im", f"{stem}imag", f"{stem}imaginary"):
                example = option(link.link, f"complex({link.variable.name},{name})", link.spec.axes)
                raise InputError(f"{link.variable.name} is real, and {name} is not used. Join them, as in {example}")


def _bare(name: str) -> str:
    return re.sub("[_ -]", "", name).casefold()


def _native(link: str, catalogue: Catalogue) -> Variable | None:
    """What has a link's name is read or refused: to pass it over would block the link."""
    if any(x.name == link for x in catalogue.variables):
        return catalogue.named(link, link)
    member = next(x for x in catalogue.variables if x.name.startswith(f"{link}."))
    example = option(link, member.name, "S" + LINK_AXES[link])
    raise InputError(f"{member.file}: {link} is a group or a struct, and not an array. Name its part, as in {example}")


def _native_spec(link: str, variable: Variable, variables: list[Variable]) -> Spec:
    """The S axis may be absent, and MATLAB may have dropped a trailing M or N of size 1 as well."""
    axes = LINK_AXES[link]
    shape = variable.shape
    if saved := _axes_of_drawn(variables).get(link):
        return Spec.parse(link, f"{link}:{saved}")
    if link == "weights":
        return Spec.parse(link, "weights:SK" if _weights_are_sampled(variable, variables) else "weights:K")
    sampled = len(shape) > len(axes)
    if variable.matlab and not sampled:
        sampled = _matlab_dropped_an_axis(variables)
    if len(shape) < len(axes) and not variable.matlab:
        raise InputError(
            f"{link} must have shape [S, {', '.join(axes)}] or lack S, not {list(shape)}.\n{explain(variables)}"
        )
    return Spec.parse(link, f"{link}:S{axes}" if sampled else f"{link}:{axes}")


def _weights_are_sampled(weights: Variable, variables: list[Variable]) -> bool:
    """A column is one weight for each user, unless a link shows that it is samples of a single user."""
    is_column = len(weights.shape) == 2 and weights.shape[1] == 1
    with_users = [x for x in variables if x.name in ("direct", "cascaded", "ris_user")]
    return len(weights.long_axes) > 1 or (is_column and any(x.shape[:2] == weights.shape for x in with_users))


def _axes_of_drawn(variables: list[Variable]) -> dict[str, str]:
    """Of each variable in a file from `risbeam channels`, whose ranks tell whether it has the axes F and R."""
    ranks = {x.name: len(x.shape) for x in variables}
    for leading, user in product(("S", "SF"), ("K", "KR")):
        axes = {"direct": f"{leading}{user}M", "ap_ris": f"{leading}NM", "ris_user": f"{leading}{user}N"}
        if "risbeam_format" in ranks and all(ranks.get(link) == len(x) for link, x in axes.items()):
            return axes | ({"weights": "SK"} if ranks.get("weights") == 2 else {})
    return {}


def _matlab_dropped_an_axis(variables: list[Variable]) -> bool:
    """Whether the native links are [S, ...] with M = 1, which MATLAB stores as it would links without S."""
    shapes = {x.name: x.shape for x in variables if x.name in CHANNEL_LINKS and not x.problem}
    if not _agree(shapes, sampled=True):
        return False
    sampled_weights = any(x.name == "weights" and len(x.long_axes) == 2 for x in variables)
    if sampled_weights or not _agree(shapes, sampled=False):
        return True
    if any(shape[-1] > 1 for shape in shapes.values()):
        message = (
            "MATLAB drops an axis of size 1, so these links may also be samples for one antenna. "
            "They are not read so: name them, as in --cascaded cascaded:SKN, if they are"
        )
        warnings.warn(message, stacklevel=1)
    return False


def _agree(shapes: dict[str, tuple[int, ...]], sampled: bool) -> bool:
    """Whether the links give each axis one size, when they are read with or without S."""
    sizes: dict[str, int] = {}
    for link, stored in shapes.items():
        shape = (*stored, 1, 1, 1)
        has_samples = sampled or (link == "ris_user" and shape[2] > 1)  # it has no M to drop
        axes = f"S{LINK_AXES[link]}" if has_samples else LINK_AXES[link]
        if sampled and any(size != 1 for size in shape[len(axes) :]):
            return False
        if any(sizes.setdefault(letter, size) != size for letter, size in zip(axes, shape, strict=False)):
            return False
    return True
