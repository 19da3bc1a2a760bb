import pickle
import re
import shlex
import subprocess
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import torch
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from helpers import ROOT, UNIT_POWERS, command, gaussian, needs, python
from risbeam import InputError, read_channels
from writers import WRITERS, stacked

RNG = np.random.default_rng(0)
DIRECT, CASCADED = gaussian(RNG, 2, 4), gaussian(RNG, 2, 5, 4)


def as_group(file):
    file["direct/values"] = DIRECT


def as_sparse(file):
    file.create_group("direct").attrs["MATLAB_sparse"] = 2
    file["direct/data"] = np.ones(2)


def as_object(file):
    file["direct"] = np.ones((6, 1), np.uint32)
    file["direct"].attrs["MATLAB_class"] = np.bytes_("gpuArray")


UNREADABLE = {
    "a group or a struct": as_group,
    "an empty group": lambda file: file.create_group("direct"),
    "sparse": as_sparse,
    "class gpuArray": as_object,
    "records": lambda file: file.create_dataset("direct", data=DIRECT.view([("abs", "f8"), ("angle", "f8")])),
    "leads nowhere": lambda file: file.update(direct=h5py.SoftLink("/gone")),
    "another file": lambda file: file.update(direct=h5py.ExternalLink("other.h5", "x")),
    "text": lambda file: file.update(direct="blocked"),
}


def assert_refused_and_listed(path, cause):
    assert re.search(f"direct is .*{cause}", command("solve", path, *UNIT_POWERS, status=1))
    assert "\n  direct" in command("inspect", path, status=1)


@pytest.mark.parametrize("cause", [*UNREADABLE, "damaged"])
def test_a_direct_link_in_hdf5_that_cannot_be_read_is_no_blocked_one(tmp_path, cause):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["cascaded"] = CASCADED
        UNREADABLE.get(cause, lambda file: file.update(direct=DIRECT))(file)
        header = h5py.h5o.get_info(file["direct"].id).addr if cause == "damaged" else None
    if header:
        (content := bytearray(path.read_bytes()))[header] ^= 255
        path.write_bytes(content)
    assert_refused_and_listed(path, cause)


@pytest.mark.parametrize(
    ("cause", "value"),
    [("struct", {"h": DIRECT}), ("text", "none"), ("object", MatlabObject(np.zeros((1, 1), [("x", object)]), "tall"))],
)
def test_nor_is_one_in_a_mat_file(tmp_path, cause, value):
    savemat(path := tmp_path / "a.mat", {"cascaded": CASCADED, "direct": value})
    assert_refused_and_listed(path, cause)


def test_nor_is_a_stray_member_of_an_archive_but_an_empty_array_is(tmp_path):
    np.savez(path := tmp_path / "a.npz", cascaded=CASCADED)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("direct", "1,2")
    assert_refused_and_listed(path, "no .npy")
    savemat(path := tmp_path / "a.mat", {"cascaded": CASCADED, "direct": np.zeros((0, 0))})
    assert not read_channels(path)[0].direct.any()
    savemat(tmp_path / "b.mat", {"direct": DIRECT})
    np.testing.assert_array_equal(read_channels(path, tmp_path / "b.mat")[0].direct, DIRECT)


@pytest.mark.parametrize("user_block", [512, 1024, 2**21])
@pytest.mark.parametrize("fields", [("Re", "Im"), ("IMAG", "REAL")])
def test_hdf5_is_read_behind_any_user_block_with_any_names_of_parts(tmp_path, user_block, fields):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=user_block) as file:
        direct = DIRECT if fields[0] == "Re" else DIRECT.imag + 1j * DIRECT.real
        file.update(cascaded=CASCADED, direct=direct.view([(name, "f8") for name in fields]))
    with path.open("r+b") as file:
        file.write(b"1,2,3\n" * 80)
    np.testing.assert_array_equal(read_channels(path)[0].direct, DIRECT)


@needs("octave")
def test_octaves_hdf5_has_octaves_axes_and_its_own_formats_convert(tmp_path):
    savemat(tmp_path / "in.mat", {"direct": DIRECT, "cascaded": CASCADED})
    script = (
        "load in.mat; s.H = cascaded; e = []; t = 'text'; r = 1:4; sp = sparse(eye(2));"
        "c = {direct(1, :), direct(2, :); 0 * direct(1, :), 0 * direct(2, :)}; save -hdf5 a.h5;"
        "save -text a.txt direct cascaded; save -binary a.bin direct cascaded"
    )
    subprocess.run(["octave", "--no-gui", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    options = [
        {},
        {"direct": "c[0]:KM", "cascaded": "s.H:KNM"},
        {"direct": "direct.value:MK", "cascaded": "s.value.H.value:MNK"},
    ]
    opened = [read_channels(tmp_path / "a.h5", **x) for x in options]
    for direct, cascaded in map(
        stacked, [*opened, *(read_channels(converted(tmp_path / x)) for x in ("a.txt", "a.bin"))]
    ):
        np.testing.assert_allclose(direct[0], DIRECT)
        np.testing.assert_allclose(cascaded[0], CASCADED)
    assert ".value" not in command("inspect", tmp_path / "a.h5")


def converted(path, kind="Octave"):
    """Run the line that the refusal gives."""
    with pytest.raises(InputError, match=kind) as refusal:
        read_channels(path)
    assert "damaged" not in str(refusal.value)
    line = re.sub("^python", shlex.quote(sys.executable), str(refusal.value).splitlines()[-1])
    subprocess.run(line, shell=True, check=True, capture_output=True)
    (made,) = (x for x in path.parent.iterdir() if x.stem == path.name)
    return made


FOREIGN = {
    "torch": lambda path, arrays: torch.save(
        {name: torch.tensor(x) for name, x in arrays.items()} | {"epoch": 3}, path
    ),
    "pickle": lambda path, arrays: path.write_bytes(pickle.dumps(arrays)),
    "MATLAB v4": lambda path, arrays: savemat(path, arrays, format="4"),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_foreign_format_is_named_with_a_line_that_converts_it(tmp_path, kind):
    FOREIGN[kind](path := tmp_path / "it's $(a) file.x", {"direct": DIRECT, "cascaded": CASCADED[..., 0]})
    channels = read_channels(converted(path, kind), direct="direct[:,0]:K", cascaded="cascaded:KN")
    np.testing.assert_array_equal(channels[0].cascaded, CASCADED[..., :1])


@pytest.mark.parametrize("name", ["cell.s2p", "cell.txt"])
def test_touchstone_is_never_read_as_a_matrix(tmp_path, name):
    (path := tmp_path / name).write_text("! a sweep\n# GHz S MA R 50\n3.5 0.9 12 0.1 3 0.1 3 0.9 12\n")
    assert re.search("(?s)Touchstone.*skrf", command("solve", path, *UNIT_POWERS, status=1))


def test_the_manuals_script_makes_a_table_of_touchstone_files(tmp_path):
    for state, line in enumerate(["3.5 -6.0206 90", "3.5 -20 180"]):
        (tmp_path / f"state{state}.s1p").write_text(f"# GHz S DB R 50\n3.0 0 0\n{line}\n4.0 0 0\n")
    printed = python(ROOT / "examples/touchstone_states.py", 3.5, "state0.s1p", "state1.s1p", cwd=tmp_path)
    (table := tmp_path / "cell.csv").write_text(printed)
    assert "The 2 states reflect 0.5@90,0.1@180" in command("inspect", "--levels", table)


def test_options_as_people_type_them(tmp_path):
    WRITERS["npz"](path := tmp_path / "a.npz", {"cascaded": CASCADED, "other": CASCADED})

    def solve(*options, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "risbeam", "solve", path, *options], capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return done.stderr + done.stdout

    assert "decimal comma" in solve("--power-dbm", "0", "--noise-dbm", "-9,5")
    assert "only the last counts" in solve("--power-dbm", "0", "--noise-dbm", "0", "--noise-dbm=3")
    rates = [command("solve", path, "--power-dbm", f"{x}3", f"--noise-dbm={x}9,{x}8").splitlines()[1] for x in "-−–"]
    assert len(set(rates)) == 1
    assert "typeset dash" in command("solve", path, "—power-dbm", 0, status=1)
    twice = "--cascaded", "cascaded:KNM", "--cascaded", "other:KNM"
    assert "--cascaded is given twice" in command("solve", path, *UNIT_POWERS, *twice, status=1)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_large_v5_array_is_listed_unread_and_then_read_whole(tmp_path, compressed):
    cascaded = np.tile(gaussian(np.random.default_rng(0), 7, 2, 64, 8), (150, 1, 1, 1))
    savemat(path := tmp_path / "big.mat", {"H": cascaded, "after": np.ones(3)}, do_compression=compressed)
    tracemalloc.start()
    assert "H  [1050, 2, 64, 8]  complex" in command("inspect", path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cascaded.nbytes / 4
    np.testing.assert_array_equal(read_channels(path, cascaded="H:SKNM")[1049].cascaded, cascaded[-1])


def test_a_rare_member_of_an_hdf5_file_spoils_no_other(tmp_path):
    with h5py.File(path := tmp_path / "rig.h5", "w") as file:
        file["cascaded"] = np.array([[[(1, 2)]]], [("I", "i2"), ("Q", "i2")])
        file["note"] = np.zeros(2)
        file["note"].attrs["MATLAB_class"] = np.void(b"\xff")
        h5py.h5d.create(file.id, b"clock", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((2,)))
        file[b"caf\xe9"] = np.ones(2)
    assert read_channels(path)[0].cascaded.item() == 1 + 2j
    assert "clock  cannot be used" in command("inspect", path)


@pytest.mark.parametrize(("name", "options"), [("direct", ()), ("H", ("--direct", "H:SKM"))])
def test_a_direct_link_alone_is_sent_to_the_slot(tmp_path, name, options):
    np.savez(path := tmp_path / "in.npz", **{name: np.full((5, 2, 4), 1j)})
    for printed in (command("solve", path, *UNIT_POWERS, *options, status=1), command("inspect", path)):
        assert "update_slot" in printed
        assert "--cascaded direct" not in printed


def test_octaves_padded_single_precision_is_read(tmp_path):
    stored = np.zeros((3, 2), {"names": ["real", "imag"], "formats": ["f4", "f4"], "offsets": [0, 8], "itemsize": 16})
    stored["real"], stored["imag"] = np.arange(6).reshape(3, 2), -1
    with h5py.File(tmp_path / "single.h5", "w") as file:
        file["G"] = stored
    found = read_channels(tmp_path / "single.h5", cascaded="G:NM")[0].cascaded[0]
    np.testing.assert_array_equal(found, np.arange(6).reshape(3, 2) - 1j)


def test_the_letter_r_makes_rows_and_a_link_of_zeros_gets_a_warning(tmp_path):
    rng = np.random.default_rng(0)
    direct, ris_user = gaussian(rng, 2, 3, 4), gaussian(rng, 5, 2, 3)
    np.savez(
        path := tmp_path / "in.npz", D=direct, A=np.zeros((5, 4), complex), U=ris_user, rows=direct.reshape(6, 4, 1)
    )
    channels = read_channels(path, direct="D:RKM", ap_ris="A:NM", ris_user="U:NRK", weights=[1, 2, 3])
    with pytest.warns(UserWarning, match=r"A \(ap_ris\) is all zeros"):
        np.testing.assert_array_equal(channels[0].direct, direct.swapaxes(0, 1).reshape(6, 4))
    assert channels.user_antennas == 2 and channels.weights.shape == (1, 3)
    assert read_channels(path, cascaded="rows:KNM", weights=[1, 2], user_antennas=[5, 1]).user_antennas == (5, 1)
    with pytest.raises(InputError, match="differs from the axis R"):
        read_channels(path, ap_ris="A:NM", ris_user="U:NRK", user_antennas=3)
