import re
import shlex
import struct
import tempfile
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_matrix

from helpers import ROOT, gaussian, seeds
from risbeam import InputError, read_channels
from writers import WRITERS, as_matlab, cell_array, save_hdf5, stacked

RNG = np.random.default_rng(0)
LINKS = {"direct": "SKM", "ap_ris": "SNM", "ris_user": "SKN"}


@settings(max_examples=150)
@given(seeds, st.data())
def test_any_layout_format_and_precision_reads_back(seed, data):
    rng, sizes = np.random.default_rng(seed), {letter: data.draw(st.integers(1, 3), label=letter) for letter in "SKMN"}
    links, specs, files = {}, {}, []
    with tempfile.TemporaryDirectory() as folder:
        for link, letters in LINKS.items():
            shared, real, single, conjugated = (data.draw(st.booleans()) for _ in range(4))
            values = gaussian(rng, *(1 if shared and x == "S" else sizes[x] for x in letters))
            values = (values.real if real else values).astype(
                ("f4" if real else "c8") if single else ("f8" if real else "c16")
            )
            links[link] = values
            axes = "".join(data.draw(st.permutations(letters)))
            stored = values.transpose([letters.index(x) for x in axes])
            if shared:
                stored, axes = stored.squeeze(axes.index("S")), axes.replace("S", "")
            stored = stored.conj() if conjugated else stored
            kind, name, path = data.draw(st.sampled_from([*WRITERS, "npy"])), f"my_{link}", Path(folder, f"my_{link}.x")
            if kind == "npy":
                with path.open("wb") as file:
                    np.save(file, stored)
            elif kind.startswith("v"):
                wrap = data.draw(st.sampled_from(["plain", "struct", "cell"]))
                value = cell_array([as_matlab(x) for x in stored]) if wrap == "cell" else as_matlab(stored)
                WRITERS[kind](path, {"setup": {name: value}} if wrap == "struct" else {name: value})
                name = f"setup.{name}" if wrap == "struct" else name
            else:
                WRITERS[kind](path, {name: stored})
            specs[link] = f"{name}:{axes}" + "'" * conjugated
            files.append(path)
        direct, cascaded = stacked(channels := read_channels(*files, **specs))
        channels.close()
    expected = links["ris_user"].astype(complex)[..., None] * links["ap_ris"][:, None]
    np.testing.assert_array_equal(direct, np.broadcast_to(links["direct"], direct.shape))
    np.testing.assert_allclose(cascaded, np.broadcast_to(expected, cascaded.shape))
    assert len(direct) == max(map(len, links.values()))


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("shape", [(3, 2, 5, 4), (3, 4, 5, 4), (2, 5, 4), (3, 2, 5, 1), (3, 1, 5, 2), (4, 4, 4, 1)])
def test_the_native_layout_needs_no_options(tmp_path, kind, shape):
    cascaded = gaussian(RNG, *shape)
    arrays = {"direct": cascaded.sum(-2), "cascaded": cascaded, "weights": RNG.random(shape[:-2])}
    WRITERS[kind](path := tmp_path / "file", {n: as_matlab(x) if kind[0] == "v" else x for n, x in arrays.items()})
    channels = read_channels(path)
    np.testing.assert_array_equal(stacked(channels)[1], cascaded.reshape(-1, *shape[-3:]))
    np.testing.assert_array_equal(channels.weights, np.atleast_2d(arrays["weights"]))


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    ("spec", "pick"),
    [
        ("H[...,2]:SKNM", lambda h: h[..., 2]),
        ("H[1:,:,::-2,:,-1]:SKNM", lambda h: h[1:, :, ::-2, :, -1]),
        ("H[0, 1, ..., 0]:NM", lambda h: h[:1, 1:2, ..., 0]),
        ("H[2]:MNKS'", lambda h: h[2].transpose(3, 2, 1, 0).conj()),
    ],
)
def test_an_index_picks_from_the_stored_axes(tmp_path, kind, spec, pick):
    WRITERS[kind](path := tmp_path / "file", {"H": (h := gaussian(RNG, 3, 2, 5, 4, 6))})
    direct, cascaded = stacked(read_channels(path, cascaded=spec))
    np.testing.assert_array_equal(cascaded, pick(h))
    assert not direct.any()


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_cells_of_vectors_and_grids_of_cells(tmp_path, kind):
    direct, cascaded = gaussian(RNG, 3, 4), gaussian(RNG, 2, 3, 5, 4)
    grid = cell_array(cascaded.reshape(6, 5, 4), (2, 3))
    WRITERS[kind](path := tmp_path / "file", {"h": cell_array(direct[..., None]), "C": grid})
    found = stacked(read_channels(path, direct="h:KM", cascaded="C:SKNM"))
    np.testing.assert_array_equal(found[0][1], direct)
    np.testing.assert_array_equal(found[1], cascaded)


def test_struct_arrays_sparse_matrices_and_text_beside_them(tmp_path):
    ap_ris, ris_user, users = gaussian(RNG, 5, 4), gaussian(RNG, 3, 5), np.empty(3, [("h", object), ("name", object)])
    users["h"], users["name"] = cell_array(ris_user), "text"
    savemat(path := tmp_path / "file.mat", {"G": csc_matrix(ap_ris), "user": users, "note": "hello", "none": []})
    (channel,) = read_channels(path, ap_ris="G:NM", ris_user="user.h:KN")
    np.testing.assert_allclose(channel.cascaded, ris_user[..., None] * ap_ris)


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_cells_of_structs_read_and_ragged_cells_are_never_taken_for_absent(tmp_path, kind):
    rows = gaussian(RNG, 3, 5)
    variables = {"u": cell_array([{"h": row} for row in rows]), "direct": cell_array([rows[0], rows[1, :2]])}
    WRITERS[kind](path := tmp_path / "file", variables)
    with pytest.raises(InputError, match="direct is not one numeric array, as its cells differ"):
        read_channels(path, cascaded="u.h:KN")
    (channel,) = read_channels(path, cascaded="u.h:KN", direct="u.h[...,0]:K")
    np.testing.assert_array_equal(channel.cascaded[..., 0], rows)


@pytest.mark.parametrize("kind", ["npz", "v5", "hdf5"])
def test_weights_may_be_a_mask(tmp_path, kind):
    links = {"direct": np.ones((3, 2)), "cascaded": np.ones((3, 5, 2))}
    WRITERS[kind](path := tmp_path / "file", links | {"weights": np.array([True, False, True])})
    np.testing.assert_array_equal(read_channels(path).weights, [[1, 0, 1]])


def test_a_matlab_file_that_reads_two_ways_warns(tmp_path):
    savemat(path := tmp_path / "file.mat", {"cascaded": gaussian(RNG, 5, 3, 16)})
    with pytest.warns(UserWarning, match="samples for one antenna"):
        assert len(read_channels(path)) == 1


def test_suggested_options_work_for_files_of_one_name(tmp_path):
    files = [tmp_path / "ap/H.npy", tmp_path / "ue/H.npy"]
    for file, shape in zip(files, [(9, 4), (2, 9)], strict=True):
        file.parent.mkdir()
        np.save(file, gaussian(RNG, *shape))
    with pytest.raises(InputError, match=r"--ap-ris ap\.H\.H:NM --ris-user ue\.H\.H:KN"):
        read_channels(*files)
    assert read_channels(*files, ap_ris="ap.H.H:NM", ris_user="ue.H.H:KN")[0].cascaded.shape == (2, 9, 4)


def test_weights_and_noise_come_from_the_file_or_the_caller(tmp_path):
    noise = RNG.random((2, 3))
    np.savez(path := tmp_path / "file.npz", cascaded=gaussian(RNG, 3, 2, 5, 4), weights=[1, 2], sigma=noise)
    channels = read_channels(path, noise_dbm="sigma:KS")
    np.testing.assert_array_equal(channels.weights, [[1, 2]] * 3)
    np.testing.assert_array_equal(channels.noise_dbm, noise.T)
    np.testing.assert_array_equal(read_channels(path, weights=[3, 4]).weights, [[3, 4]] * 3)


def test_large_members_stream_and_read_the_same(tmp_path):
    cascaded = np.asfortranarray(gaussian(RNG, 400, 4, 100, 8))
    np.savez(path := tmp_path / "file.npz", cascaded=cascaded)
    channels = read_channels(path)
    np.testing.assert_array_equal(stacked(channels)[1], cascaded)
    np.testing.assert_array_equal(channels[-1].cascaded, cascaded[-1])


@pytest.mark.parametrize(
    ("message", "specs"),
    [
        (r"(?s)G  \[9, 4\].*--direct d:MK --ap-ris G:NM --ris-user h:NK", {}),
        ("nothing for --ris-user", {"ap_ris": "G:NM"}),
        ("no numeric variable 'g'", {"ap_ris": "g:NM", "ris_user": "h:NK"}),
        ("must be VAR:AXES", {"cascaded": "G"}),
        ("its axes are S, F, K, R, N, M, C", {"cascaded": "G:NX"}),
        ("only integers, slices", {"cascaded": "G[__import__('os')]:NM"}),
        ("Indices start at 0", {"cascaded": "G[9]:M"}),
        ("1 letters cannot spell", {"cascaded": "G:N"}),
        ("disagree on the number of elements", {"ap_ris": "G:MN", "ris_user": "h:NK"}),
        ("not both", {"cascaded": "G:NM", "ap_ris": "G:NM"}),
        ("sample 1 of bad .*NaN", {"cascaded": "bad:SN"}),
        ("sample 0: weights must not be negative", {"cascaded": "h:NK", "weights": [1, -1]}),
        ("has 2 users", {"cascaded": "h:NK", "weights": [1, 1, 1]}),
    ],
)
def test_a_doubtful_layout_is_explained(tmp_path, message, specs):
    variables = {"G": gaussian(RNG, 9, 4), "h": gaussian(RNG, 9, 2), "d": gaussian(RNG, 4, 2), "bad": [[1], [np.nan]]}
    np.savez(path := tmp_path / "file.npz", **variables)
    with pytest.raises(InputError, match=message):
        list(read_channels(path, **specs))


def test_a_name_in_two_files_has_to_be_told_apart(tmp_path):
    files = [tmp_path / "g.npz", tmp_path / "r.npz"]
    np.savez(files[0], H=2 * np.ones((5, 4)))
    np.savez(files[1], H=3 * np.ones((2, 5)))
    with pytest.raises(InputError, match=r"as in --ap-ris g\.H:AXES"):
        read_channels(*files, ap_ris="H:NM", ris_user="H:KN")
    assert (read_channels(*files, ap_ris="g.H:NM", ris_user="r.H:KN")[0].cascaded == 6).all()


@pytest.mark.parametrize("kind", WRITERS)
def test_a_damaged_file_is_named_or_read_but_never_crashes(tmp_path, kind):
    variables = {"direct": gaussian(RNG, 2, 2), "cascaded": gaussian(RNG, 2, 3, 2)}
    WRITERS[kind](
        path := tmp_path / "file", variables | ({"s": {"c": cell_array([np.eye(2)])}} if kind[0] == "v" else {})
    )
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for attempt in range(120):
        damaged = bytearray(whole[: rng.integers(len(whole))] if attempt % 4 == 0 else whole)
        if attempt % 4:
            damaged[rng.integers(len(whole))] ^= int(rng.integers(1, 256))
        (path := tmp_path / f"file{attempt}").write_bytes(damaged)
        try:
            list(read_channels(path))
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    assert refused >= 20


def test_a_small_file_cannot_declare_a_huge_array(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("cascaded.npy", "w") as f,
    ):
        np.lib.format.write_array_header_1_0(f, {"descr": "<c16", "fortran_order": False, "shape": (10**7, 4, 100, 8)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cascaded", (10**7, 4, 100, 8), complex, compression="gzip")
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    (tmp_path / "a.mat").write_bytes(b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"{path.name}.*limit"):
            read_channels(path)[0]


def test_pickles_and_links_to_other_files_are_not_followed(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.savez(tmp_path / "a.npz", cascaded=np.array([Trap()]))
    save_hdf5(tmp_path / "other.h5", {"x": np.ones((2, 3, 4))})
    save_hdf5(tmp_path / "a.h5", {"cascaded": h5py.ExternalLink(tmp_path / "other.h5", "x")})
    for name in ("a.npz", "a.h5"):
        with pytest.raises(InputError, match=r"pickled objects|link to another file"):
            read_channels(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_newer_format_is_refused(tmp_path):
    np.savez(path := tmp_path / "a.npz", cascaded=np.ones((1, 1, 1)), risbeam_format=2)
    with pytest.raises(InputError, match=r"a\.npz has format version 2"):
        read_channels(path)


def simulator_layouts(direct, ap_ris, ris_user):
    """One sample's links as each tool saves them. The users' begin with K and R, and all end in F."""
    divided = 512**-0.5  # DeepMIMO's factor, whichever of its 512 subcarriers are selected
    return {
        "SimRIS": {"D": direct[0, ..., 0], "H": ap_ris[..., 0], "G": ris_user[0, ..., 0]},
        "DeepMIMO": {"D": divided * direct, "A": divided * ap_ris[None], "U": divided * ris_user},
        "Sionna": {
            "D": direct[:, :, None, :, None],
            "A": ap_ris[None, :, None, :, None],
            "U": ris_user[:, :, None, :, None],
        },
        "QuaDRiGa": {"D": cell_array(direct), "A": ap_ris, "U": cell_array(ris_user)},
    }


@pytest.mark.parametrize("tool", ["SimRIS", "DeepMIMO", "Sionna", "QuaDRiGa"])
def test_the_manuals_options_for_simulators(tmp_path, tool):
    direct, ap_ris, ris_user = links = gaussian(RNG, 4, 2, 3, 6), gaussian(RNG, 5, 3, 6), gaussian(RNG, 4, 2, 5, 6)
    savemat(path := tmp_path / "file.mat", simulator_layouts(*links)[tool])
    row = re.search(rf"^\| {tool}.*`(--direct.*)`", (ROOT / "docs/files.md").read_text(encoding="utf-8"), re.M)[1]
    words = shlex.split(row)
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    channels = read_channels(path, **options | {"link_gain_db": float(options.get("link_gain_db", 0))})
    (channel,), direct, ris_user = channels, direct.reshape(8, 3, 6), ris_user.reshape(8, 5, 6)
    read = np.s_[0, :2] if tool == "SimRIS" else np.s_[:]
    assert channels.user_antennas == 2
    np.testing.assert_allclose(channel.direct, np.moveaxis(direct, -1, 0)[read], rtol=1e-3)
    np.testing.assert_allclose(channel.cascaded, np.einsum("knf,nmf->fknm", ris_user, ap_ris)[read], rtol=1e-3)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_band_reads_with_its_schedule(tmp_path, kind):
    direct, cascaded, weights = gaussian(RNG, 2, 5, 3, 4), gaussian(RNG, 2, 5, 3, 6, 4), RNG.random((5, 3))
    WRITERS[kind](path := tmp_path / "file", {"d": direct.T, "c": cascaded.transpose(2, 1, 0, 4, 3), "w": weights.T})
    channels = read_channels(path, direct="d:MKFS", cascaded="c:KFSMN", weights="w:KF", link_gain_db=20)
    for found, expected in zip(stacked(channels), (10 * direct, 100 * cascaded), strict=True):
        np.testing.assert_allclose(found, expected)
    np.testing.assert_array_equal(channels.weights, [weights, weights])
    with pytest.raises(InputError, match="disagree on the number of subbands"):
        read_channels(path, direct="d[:,:,:4]:MKFS", cascaded="c:KFSMN")
