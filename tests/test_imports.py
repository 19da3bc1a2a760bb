import ast
import re
import subprocess
import sys

import pytest

import risbeam
from helpers import ROOT, python

MAY_IMPORT = {
    "artifacts/risbeam_artifacts": set(),
    "runtime/risbeam": {"risbeam_artifacts"},
    "train/risbeam_train": {"risbeam", "torch"},
    "export/risbeam_export": {"risbeam", "risbeam_train", "torch", "onnx"},
    "study/risbeam_study": {"risbeam", "risbeam_train", "risbeam_export", "torch"},
}
OUTSIDE = "train", "export", "study", "examples"
FOLDERS = ["support", "radio", "bundles", "backends", "control", "sensing", "simulation", "files", "measure", "cli"]
STUDY_FOLDERS = ["solvers", "surfaces", "bench", "paper"]
OPEN_PARTS = (
    "support radio bundles simulation backends.onnx_runtime control.search control.ascent control.streams "
    "control.combs control.antenna_limit control.precoding control.calls control.budget "
    "files.sites cli.options cli.cells cli.channel_files cli.display cli.console"
)
OPEN = tuple(f"risbeam.{part}." for part in OPEN_PARTS.split())


def nodes(folder):
    for path in (ROOT / folder).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(folder):
    """Each imported module or name, in full."""
    for node in nodes(folder):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", OUTSIDE)
def test_outside_the_runtime_only_its_open_parts_are_used(folder):
    public = {"risbeam", *(f"risbeam.{name}" for name in risbeam.__all__)}
    of_runtime = {name for name in imports(folder) if name.split(".")[0] == "risbeam"}
    assert {name for name in of_runtime - public if folder == "examples" or not f"{name}.".startswith(OPEN)} == set()


@pytest.mark.parametrize("folder", OUTSIDE)
def test_outside_the_runtime_no_other_objects_private_attribute_is_touched(folder):
    named_tuple = {"_asdict", "_fields", "_replace"}
    attributes = (node for node in nodes(folder) if isinstance(node, ast.Attribute))
    private = (node for node in attributes if re.fullmatch("_[a-z].*", node.attr) and node.attr not in named_tuple)
    assert [ast.unparse(node) for node in private if ast.unparse(node.value) not in ("self", "cls")] == []


def test_a_folder_of_the_runtime_imports_only_from_those_before_it():
    assert {path.parent.name for path in (ROOT / "runtime/risbeam").glob("*/__init__.py")} == set(FOLDERS)
    for place, folder in enumerate(FOLDERS):
        used = {name.split(".")[1] for name in imports(f"runtime/risbeam/{folder}") if name.startswith("risbeam.")}
        assert used <= set(FOLDERS[: place + 1]), folder
    table = re.findall(r"(?m)^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    assert table == FOLDERS + STUDY_FOLDERS


def test_a_folder_of_the_study_imports_only_from_those_before_it():
    assert {path.parent.name for path in (ROOT / "study/risbeam_study").glob("*/__init__.py")} == set(STUDY_FOLDERS)
    for place, folder in enumerate(STUDY_FOLDERS):
        names = imports(f"study/risbeam_study/{folder}")
        assert {x.split(".")[1] for x in names if x.startswith("risbeam_study.")} <= set(STUDY_FOLDERS[: place + 1])


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    imported = {name.split(".")[0] for name in imports(package)}
    watched = {name for name in imported if name.startswith("risbeam") or name in ("torch", "onnx")}
    assert watched - {package.split("/")[1]} == MAY_IMPORT[package]


def loaded_by(*arguments):
    script = "import sys; from risbeam.cli import main; main(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    return set(python("-c", script, *arguments).splitlines()[-1].split())


def test_serving_loads_neither_torch_nor_onnx():
    assert loaded_by("simulate", "--frames", 1, "--bits", 2) & {"torch", "onnx", "onnxruntime"} == {"onnxruntime"}


def test_help_loads_nothing_heavy():
    assert not loaded_by("--help") & {"torch", "onnx", "onnxruntime", "scipy", "h5py", "matplotlib"}


@pytest.mark.parametrize(
    ("extra", "arguments"),
    [
        ("train", "train dualnet --out x"),
        ("export", "export dualnet --out x"),
        ("compile", "compile dualnet --users 1 --antennas 1 --elements 1 --out x"),
        ("study", "evaluate --methods wmmse-mo"),
        ("study", "evaluate --surface Connected(4)"),
        ("study", "reproduce --out x"),
        ("plot", "profile --plot x.png"),
    ],
)
def test_a_missing_extra_prints_its_install_line(tmp_path, extra, arguments):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['torch', 'onnx', 'matplotlib', 'pymanopt']));"
        "from risbeam.cli import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"pip install '.[{extra}]'" in done.stderr
    assert not list(tmp_path.iterdir())
