"""Consoles and systems unlike the one that the tests run on."""

import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

from helpers import UNIT_POWERS, command, save_cells
from risbeam.bundles import processor
from risbeam.support import parallel
from risbeam.support.output import writing

RISBEAM = [sys.executable, "-m", "risbeam"]
SOLVE = ["solve", "in.npz", *map(str, UNIT_POWERS)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_cells("in.npz", 2, elements=4)


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1"])
@pytest.mark.parametrize(("arguments", "text"), [(["--help"], "theta"), (["models"], "<= 64"), (SOLVE, "theta")])
def test_a_narrow_encoding_gets_the_symbols_spelled(encoding, arguments, text):
    printed = subprocess.check_output([*RISBEAM, *arguments], env=os.environ | {"PYTHONIOENCODING": encoding})
    assert text in printed.decode(encoding)


@pytest.mark.parametrize("how", ["closed", "with no reader"])
def test_a_lost_stderr_does_not_lose_the_result(how):
    reader, writer = os.pipe()
    os.close(reader)
    stderr = {"preexec_fn": lambda: os.close(2)} if how == "closed" else {"stderr": writer}
    warns = "--levels", "2,-2"
    subprocess.run([*RISBEAM, *SOLVE, *warns, "--out", "out.npz"], stdout=subprocess.DEVNULL, check=True, **stderr)
    os.close(writer)
    assert np.load("out.npz")["wsr"].shape == (2,)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("Failed to allocate memory for requested buffer")])
def test_running_out_of_memory_is_a_short_error(monkeypatch, tmp_path, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("onnxruntime.InferenceSession.run_with_iobinding", fail)
    message = command(*SOLVE, "--out", "out.npz", status=1)
    assert message.startswith("Error: out of memory") and len(list(tmp_path.iterdir())) == 1


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(parallel, "ProcessPoolExecutor", pool := Mock())
    monkeypatch.setattr(sys, "platform", "win32")
    with parallel.Workers(128):
        assert pool.call_args.args[0] == 61


def test_a_windows_compilers_path_keeps_its_backslashes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = processor.compiler_command(r'"C:\Program Files\LLVM\bin\clang.exe" -IC:\new')
    assert words == [r"C:\Program Files\LLVM\bin\clang.exe", r"-IC:\new"]


def test_an_output_is_drafted_in_a_folder_of_the_usual_permissions(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with writing(tmp_path / "out") as draft:
        draft.touch()
        assert draft.parent.stat().st_mode == usual.stat().st_mode
