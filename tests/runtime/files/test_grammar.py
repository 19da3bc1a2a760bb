import math
import re
import shlex
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import command, gaussian, seeds
from risbeam import InputError, read_channels
from writers import WRITERS, as_matlab, cell_array, stacked

RNG = np.random.default_rng(0)
D, G, R = gaussian(RNG, 11, 2, 4), gaussian(RNG, 11, 15, 4), gaussian(RNG, 11, 2, 15)
LINKS = {"D": D, "G": G, "R": R}
CASCADED = R[..., None] * G[:, None]


def assert_whole(channels, samples=slice(None)):
    for found, expected in zip(stacked(channels), (D, CASCADED), strict=True):
        np.testing.assert_allclose(found, expected[samples])


@settings(max_examples=120)
@given(seeds, st.data())
def test_a_channel_in_any_combination_of_forms_reads_back(seed, data):
    rng, sizes = np.random.default_rng(seed), {x: data.draw(st.sampled_from([1, 2, 4, 6]), label=x) for x in "SKMN"}
    links, specs, files = {}, {}, []
    with tempfile.TemporaryDirectory() as folder:
        for link, letters in {"direct": "SKM", "ap_ris": "SNM", "ris_user": "SKN"}.items():
            links[link] = values = gaussian(rng, *(sizes[x] for x in letters))
            axes, parts = list(letters), data.draw(st.sampled_from(["whole", "axis", "variables"]))
            if parts == "axis":
                values, axes = np.stack([values.real, values.imag], -1), [*axes, "C"]
            order = data.draw(st.permutations(range(len(axes))))
            values, axes = values.transpose(order), [axes[x] for x in order]
            split = data.draw(st.integers(0, len(axes) - 1))
            if values.shape[split] > 2:  # into rows and columns
                values = values.reshape(*values.shape[:split], 2, -1, *values.shape[split + 1 :])
                axes.insert(split, axes[split])
            if (at := data.draw(st.integers(0, len(axes)))) < len(axes) - 1:  # two axes in one
                axes[at : at + 2] = [f"({axes[at]}{values.shape[at]}{axes[at + 1]})"]
                values = values.reshape(*values.shape[:at], -1, *values.shape[at + 2 :])

            kind, star = data.draw(st.sampled_from(list(WRITERS))), data.draw(st.sampled_from(["", "name", "file"]))
            pieces = {"re": values.real, "im": values.imag} if parts == "variables" else {"x": values}
            contents = {}
            for part, array in pieces.items():
                for number, piece in enumerate(array if star else [array], 8):  # so that 10 has to follow 9
                    file = Path(folder, f"{link}{number if star == 'file' else ''}.bin")
                    name = f"{link}_{part}{number if star == 'name' else ''}"
                    contents.setdefault(file, {})[name] = as_matlab(np.asarray(piece)) if kind[0] == "v" else piece
            for file, variables in contents.items():
                WRITERS[kind](file, variables)
            files += sorted(contents)
            names = [{"": "{}", "name": "{}*", "file": link + "*.{}"}[star].format(f"{link}_{x}") for x in pieces]
            specs[link] = (f"complex({','.join(names)})" if len(names) > 1 else names[0]) + ":" + "".join(axes)
        channels = read_channels(*files, **specs)
        (direct, cascaded), last = stacked(channels), channels[-1]
        channels.close()
    np.testing.assert_array_equal(direct, links["direct"])
    np.testing.assert_allclose(cascaded, links["ris_user"][..., None] * links["ap_ris"][:, None])
    np.testing.assert_array_equal(last.direct, direct[-1])


@pytest.mark.parametrize("axes", ["SK(NM)", "(SK)(NM)", "S(KNM)", "(SKNM)", "S(K2 N15 M)"])
def test_a_flattened_axis_takes_its_sizes_from_the_other_links(tmp_path, axes):
    shape = [
        math.prod(CASCADED.shape["SKNM".index(x)] for x in group if x in "SKNM")
        for group in re.findall(r"\(.*?\)|\w", axes)
    ]
    np.savez(path := tmp_path / "a.npz", D=D, H=CASCADED.reshape(shape))
    channels = read_channels(path, direct="D:SKM", cascaded=f"H:{axes}")
    np.testing.assert_allclose(channels[7].cascaded, CASCADED[7])
    assert_whole(channels)


def test_two_stars_make_two_axes_and_groups_are_samples(tmp_path):
    variables = {f"drop{s}/{name}": x[s] for name, x in LINKS.items() for s in range(11)}
    WRITERS["hdf5"](path := tmp_path / "a.h5", variables | {f"drop{s}/h{k}": R[s, k] for s, k in np.ndindex(11, 2)})
    assert_whole(read_channels(path, direct="drop*/D:SKM", ap_ris="*.G:SNM", ris_user="drop*.h*:SKN"))
    assert len(read_channels(path, direct="drop*.D[2:4]:SKM", ap_ris="drop3.G:NM", ris_user="*.R[2:4]:SKN")) == 2


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_an_index_picks_from_cells_that_differ(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "a.mat", {"A": cell_array([D, np.stack([G, 0 * G]), R[:, 0], R[:, 1]])})
    assert_whole(read_channels(path, direct="A[0]:SKM", ap_ris="A[1,0]:SNM", ris_user="A[2:]:KSN"))
    assert_whole(
        read_channels(path, direct="A[0][:3]:SKM", ap_ris="A[1][0,:3]:SNM", ris_user="A[-2:,:3]:KSN"), slice(3)
    )


def test_a_variables_own_name_may_hold_the_grammars_signs(tmp_path):
    np.savez(path := tmp_path / "a.npz", **{"D*": D, "D1": 0 * D, "complex(a,b)": G, "R[1]": R[None]})
    assert_whole(read_channels(path, direct="D*:SKM", ap_ris="complex(a,b):SNM", ris_user="R[1][0]:SKN"))


@pytest.mark.parametrize(
    ("message", "spec"),
    [
        ("give it the letter C, as in pairs:NMC", "pairs:NM"),
        ("complex already", "G:NMC"),
        ("of size 15, cannot hold C=2", "pairs:CNM"),
        ("at most once", "pairs:CNC"),
        ("no other link tells", "G:K(NM)"),
        ("of size 4, cannot hold N=3", "G:M(N3K)"),
        ("its axes are", "G:N(M"),
        ("two real arrays of one shape", "complex(h1,pairs):NM"),
        ("the real part and the imaginary part", "complex(h1):NM"),
        ("differ in shape", "h*:KN"),
        (r"nothing for \* = 2, 2", "u*_*:SKN"),
        ("no numeric variable", "z*:KN"),
    ],
)
def test_a_form_that_does_not_fit_is_explained(tmp_path, message, spec):
    others = {"h1": np.ones(3), "h2": np.ones(4)} | dict.fromkeys(["u1_1", "u1_2", "u2_1"], np.ones(3))
    np.savez(path := tmp_path / "a.npz", G=G[0], pairs=np.ones((15, 4, 2)), **others)
    with pytest.raises(InputError, match=message):
        read_channels(path, cascaded=spec)


def test_what_may_be_a_slip_gets_a_warning(tmp_path):
    np.savez(path := tmp_path / "a.npz", G=G[0], d1=D[0, 0], d2=D[0, 1], r1=R[0, 0], r3=R[0, 1], x=G[0].real)
    with pytest.warns(UserWarning, match=r"only one of d\* and r\* has \* = 2"):
        read_channels(path, direct="d*:KM", ap_ris="G:NM", ris_user="r*:KN")
    with pytest.warns(UserWarning, match="imaginary parts may be missing"):
        read_channels(path, cascaded="x:NM")


def test_the_limits_hold_for_a_star(tmp_path):
    np.savez(path := tmp_path / "a.npz", **{f"h{k}": R[0, 0] for k in range(65)})
    with pytest.raises(InputError, match="limit of 64"):
        read_channels(path, cascaded="h*:KN")


SAVED = {
    "parts": {"a.npz": {f"{n}_{part}": getattr(x, part) for n, x in LINKS.items() for part in ("real", "imag")}},
    "an axis": {"a.npz": {name: np.stack([x.real, x.imag], -1) for name, x in LINKS.items()}},
    "files": {f"drop{s}.npz": {name: x[s] for name, x in LINKS.items()} for s in range(11)},
    "cells": {"a.mat": {"A": cell_array([x.T for x in LINKS.values()])}},
}


@pytest.mark.parametrize("form", SAVED)
def test_the_first_options_that_inspect_suggests_are_right(tmp_path, form):
    for name, variables in SAVED[form].items():
        WRITERS["v7" if name.endswith("mat") else "npz"](tmp_path / name, variables)
    words = shlex.split(re.search(r"^  (--direct.*)", command("inspect", *tmp_path.iterdir()), re.M)[1])
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    assert_whole(read_channels(*tmp_path.iterdir(), **options))


def test_inspect_offers_tones_as_subbands_and_says_what_that_means(tmp_path):
    np.savez(path := tmp_path / "a.npz", **{name: np.moveaxis(x, 0, -1) for name, x in LINKS.items()})
    assert re.search(r"share one θ.*\n  --direct D:KMF --ap-ris G:NMF --ris-user R:KNF", command("inspect", path))
