"""Methods on the surfaces of `risbeam_study.surfaces`. Those need torch, so they are imported only when one is used."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from risbeam.cli.options import stored_matrix
from risbeam.radio.physics import combine
from risbeam.simulation.drops import Batch
from risbeam.support.arrays import Array
from risbeam.support.errors import InputError
from risbeam.support.text import plain
from risbeam_study.bench.method import Method
from risbeam_study.bench.own_code import described, loaded
from risbeam_study.solvers.designs import Design, Designer, Occasion, SampleError

if TYPE_CHECKING:
    from risbeam_study.surfaces import Surface
    from risbeam_study.surfaces.scene import Scene


class Named(NamedTuple):
    surface: Surface
    files: list[Path]  # that it was read from


def reference(method: Method) -> Designer:
    import torch

    from risbeam_study.surfaces.solver import best_design

    def design(estimates: Batch, rng: np.random.Generator, occasion: Occasion) -> Iterator[Design]:
        with torch.inference_mode(False), torch.enable_grad(), _singular_as_failure():  # whatever the caller's mode
            theta, precoder = best_design(scene_of(method, occasion), estimates.weights[0], rng)
        yield Design(theta, precoder)

    return design


def channel_under(method: Method, theta: Array, whitened: Batch, occasion: Occasion) -> Array:
    """The whitened H [..., F, K, M] under θ, on the method's surface."""
    if not method.other_surface:
        return combine(whitened.direct, whitened.cascaded, theta)
    with _singular_as_failure():
        combined = scene_of(method, occasion).whitened_under(theta)
    if not np.isfinite(combined).all():
        raise SampleError("infeasible: under this theta the channel is not finite")
    return combined.reshape(whitened.direct.shape)


@contextmanager
def _singular_as_failure() -> Iterator[None]:
    from torch.linalg import LinAlgError  # type: ignore[attr-defined]

    try:
        yield
    except LinAlgError:
        raise SampleError("a matrix is singular: theta breaks the surface's rules, or the SNR is absurd") from None


def theta_shape(method: Method, elements: int) -> tuple[int, ...]:
    return other_surface_of(method).shape(elements) if method.other_surface else (elements,)


def scene_of(method: Method, occasion: Occasion) -> Scene:
    from risbeam_study.surfaces.scene import Scene

    assert occasion.channel
    terminals = method.terminals(occasion.channel.direct.shape[-2])
    return Scene(other_surface_of(method), occasion.channel, terminals, occasion.power_dbm, occasion.noise_dbm)


def other_surface_of(method: Method) -> Surface:
    """A command keeps its text, because a class from a researcher's file cannot be sent to a worker."""
    given = method.other_surface
    return parse_surface(given).surface if isinstance(given, str) else checked_surface(given)


def checked_surface(given: object) -> Surface:
    from risbeam_study.surfaces import Surface

    if not isinstance(given, Surface):
        raise InputError(f"surface must be a Surface of risbeam_study.surfaces, such as Connected(4), not {given!r}")
    return given


@cache
def parse_surface(text: str) -> Named:
    """From KIND(ARGUMENTS) or FILE.py:KIND(ARGUMENTS). The arguments are literals, and a string is FILE[:VAR]."""
    from risbeam_study import surfaces

    kinds = [name for name in surfaces.__all__ if name != "Surface"]
    parts = re.fullmatch(r"(?:(.+?\.py):)?(\w+)(\(.*\))?", text.strip(), re.IGNORECASE)
    if not parts or not (parts[1] or parts[2].capitalize() in kinds):
        raise InputError(
            f"--surface {text!r} must be one of {', '.join(kinds)} with its arguments, as in 'Connected(4)', "
            "or your own FILE.py:NAME(...)"
        )
    files = [Path(parts[1])] if parts[1] else []
    kind = loaded(files[0], parts[2]) if files else getattr(surfaces, parts[2].capitalize())

    def argument(node: ast.expr) -> Any:
        value = ast.literal_eval(node)
        if isinstance(value, str):
            file, value = stored_matrix("--surface", value)
            files.append(file)
        return value

    try:
        call = ast.parse(f"kind{plain(parts[3] or '()')}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise SyntaxError
        positional = [argument(x) for x in call.args]
        keywords = {str(x.arg): argument(x.value) for x in call.keywords}
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError):
        raise InputError(
            f"--surface {text!r}: each argument must be a number, True, False, a list, or a file's name in quotes"
        ) from None
    try:
        return Named(checked_surface(kind(*positional, **keywords)), files)
    except InputError as error:
        raise InputError(f"--surface {text!r}: {error}") from None
    except Exception as error:
        raise InputError(f"--surface {text!r}: {described(error, Path(parts[1] or ''))}") from None
