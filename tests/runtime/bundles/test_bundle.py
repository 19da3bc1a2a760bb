import json
import shlex
import shutil

import numpy as np
import pytest

from helpers import MODELS, command
from risbeam import Controller, InputError
from risbeam.bundles.bundle import SHIPPED, Bundle
from risbeam.bundles.manifest import seal

SIGNATURE = {"inputs": {"x); abort(": "K"}, "outputs": {"sinr": "K"}}


@pytest.fixture
def bundle(tmp_path):
    return shutil.copytree(SHIPPED / "pinet-plus-3", tmp_path / "copy")


def edit(bundle, reseal=False, **changes):
    fields = json.loads((bundle / "manifest.json").read_text()) | changes
    if reseal:
        del fields["seal"]
        fields["seal"] = seal(fields)
    (bundle / "manifest.json").write_text(json.dumps(fields))


def test_what_a_model_is_comes_from_its_manifest(bundle):
    renamed = bundle.rename(bundle.with_name("dualnet"))
    with pytest.raises(InputError, match="up to 8 users and 8 antennas"):
        Controller(30, 30, model=renamed).update_slot(np.ones((2, 9)))


@pytest.mark.parametrize("name", ["manifest.json", "frame-4.onnx", "slot-2.onnx", "checkpoint.npz", "test-vector.bin"])
@pytest.mark.parametrize("damage", ["truncate", "remove", "swap"])
def test_a_damaged_file_is_named(bundle, name, damage):
    path = bundle / name
    if damage == "remove":
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:-20] if damage == "truncate" else (bundle / "slot-8.onnx").read_bytes())
    with pytest.raises(InputError, match=name):
        Controller(30, 30, model=bundle)


@pytest.mark.parametrize(
    ("message", "changes"),
    [
        ("format version 5.*upgrade", {"version": 5}),
        ("was edited", {"antennas": 16}),
        ("outside its folder", {"checksums": {"../secret": ""}, "reseal": True}),
        ("outside its folder", {"checksums": {"/secret": ""}, "reseal": True}),
        ("its estimates cannot be", {"estimates": 10**12, "reseal": True}),
        ("its users cannot be", {"users": ["4"], "reseal": True}),
        ("its races cannot be", {"races": [[3, 1, 1, 3, 1]] * 6, "reseal": True}),
        ("its signatures cannot be", {"signatures": dict.fromkeys(["frame", "slot"], SIGNATURE), "reseal": True}),
        ("does not match its manifest", {"antennas": 16, "reseal": True}),
    ],
)
def test_an_edited_manifest_is_refused(bundle, message, changes):
    edit(bundle, **changes)
    with pytest.raises(InputError, match=message):
        Controller(30, 30, model=bundle).update_slot(np.ones((2, 2)))


def test_a_file_cannot_link_outside_the_folder(bundle):
    (bundle / "slot-2.onnx").symlink_to((bundle / "slot-2.onnx").rename(bundle.parent / "elsewhere"))
    with pytest.raises(InputError, match="outside the folder"):
        Controller(30, 30, model=bundle)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_save_the_manifest_again(bundle, encoding):
    path = bundle / "manifest.json"
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert Controller(30, 30, model=bundle).update_slot([[1]]).wsr == pytest.approx(1)


def test_every_shipped_model_is_listed_and_passes_its_test_vector():
    listed, report = command("models"), command("doctor")
    assert sorted(line.split()[0] for line in listed.splitlines()[1:]) == sorted(MODELS)
    assert report.count("ok on cpu") == len(MODELS)
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*")) < 15e6


def test_doctor_fails_on_a_wrong_test_vector(bundle):
    manifest, path = Bundle(bundle).manifest, bundle / "test-vector.bin"
    path.write_bytes((1.5 * np.fromfile(path, "<f4")).tobytes())
    manifest.write(bundle)
    assert "fails its test vector" in command("doctor", bundle, status=1)


def test_doctor_names_the_repair_for_two_runtimes(tmp_path, monkeypatch):
    for name in ("onnxruntime", "onnxruntime_gpu"):
        (folder := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "pip uninstall -y onnxruntime onnxruntime-gpu" in command("doctor", "pinet-10", status=1)


@pytest.mark.parametrize("text", ["my model; touch ran", "$(touch ran)", "-rf", "it's"])
@pytest.mark.parametrize(("shape", "backend"), [((2, 9), "cpu"), ((9, 2), "cpu"), ((2, 2), "native")])
def test_a_suggested_command_takes_a_name_or_a_path_as_one_word(bundle, monkeypatch, text, shape, backend):
    edit(bundle, recipe={"name": text, "bits": None}, reseal=True)
    monkeypatch.chdir(bundle.rename(bundle.with_name(text)).parent)
    with pytest.raises(InputError) as refusal:
        Controller(30, 30, model=text, backend=backend).update_slot(np.ones(shape))
    words = shlex.split(str(refusal.value).partition(": risbeam ")[2])
    assert words[1] == ("./-rf" if text == "-rf" else text) and words[2].startswith("--")
