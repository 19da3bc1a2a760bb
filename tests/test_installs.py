"""The distributions hold all that the runtime needs. Dependencies come from the tests' own environment."""

import os
import re
import subprocess
import tarfile
import zipfile
from email import message_from_bytes

import pytest
from packaging.requirements import Requirement

from helpers import ROOT, UNIT_POWERS, needs, python, save_cells

OUTSIDE = """
import sys
sys.modules.update(torch=None, onnx=None)
import risbeam, risbeam_artifacts, risbeam.cli
assert all(module.__file__.startswith(sys.argv[1]) for module in (risbeam, risbeam_artifacts))
risbeam.cli.main(sys.argv[2:])
"""


def build(kind, source, out):
    python("-m", "hatchling", "build", "--target", kind, "--directory", out, cwd=source)
    return next(out.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("through_sdist", [False, True])
def test_a_wheel_serves_outside_the_checkout(tmp_path, through_sdist):
    source, site = ROOT, tmp_path / "site"
    if through_sdist:
        with tarfile.open(build("sdist", ROOT, tmp_path / "sdist")) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(tmp_path / "source")
        source = next((tmp_path / "source").iterdir())
    with zipfile.ZipFile(build("wheel", source, tmp_path / "wheel")) as wheel:
        wheel.extractall(site)
    assert (site / "risbeam_export/c/templates/risbeam.h").is_file()

    def installed(*arguments):
        return python("-c", OUTSIDE, site, *arguments, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})

    save_cells(tmp_path / "in.npz")
    assert "random phases" in installed("simulate", "--frames", 2)
    assert "Solved 5 samples" in installed("solve", "in.npz", *UNIT_POWERS)


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
@pytest.mark.parametrize("version", ["3.10", "3.12"])
def test_the_extras_bring_one_onnx_runtime_and_one_cudnn(tmp_path, machine, version):
    with zipfile.ZipFile(build("wheel", ROOT, tmp_path)) as wheel:
        metadata = message_from_bytes(wheel.read(next(x for x in wheel.namelist() if x.endswith("/METADATA"))))
    system = {"sys_platform": "linux", "platform_machine": machine, "python_version": version}
    wanted = [
        requirement
        for requirement in map(Requirement, metadata.get_all("Requires-Dist"))
        if not requirement.marker or any(requirement.marker.evaluate(system | {"extra": x}) for x in ("all", "cuda"))
    ]
    assert len({x.name for x in wanted if "onnxruntime" in x.name}) == 1
    has_cuda_13 = version != "3.10"
    assert [x.specifier.contains("2.11") for x in wanted if x.name == "torch"] == [has_cuda_13]
    assert any("cudnn" in str(x) for x in wanted) == (has_cuda_13 or machine == "x86_64")


def board_recipe():
    return re.search(r"```sh\n(pip install --no-deps.*?)```", (ROOT / "docs/deploying.md").read_text("utf-8"), re.S)[1]


def test_the_install_for_boards_names_every_dependency_but_onnx_runtime(tmp_path):
    with zipfile.ZipFile(build("wheel", ROOT, tmp_path)) as wheel:
        metadata = message_from_bytes(wheel.read(next(x for x in wheel.namelist() if x.endswith("/METADATA"))))
    needed = {Requirement(x).name for x in metadata.get_all("Requires-Dist") if "extra ==" not in x}
    assert set(board_recipe().splitlines()[1].split()[2:]) == {x for x in needed if "onnxruntime" not in x}


@pytest.mark.slow
@needs("python3.10")
def test_the_install_for_boards_works_on_python_3_10(tmp_path):
    """It downloads packages. The plain onnxruntime stands for the board maker's."""
    if subprocess.run(["python3.10", "-m", "venv", tmp_path]).returncode:
        pytest.skip("python3.10 cannot make an environment")
    script = f". {tmp_path}/bin/activate\npip install onnxruntime\n{board_recipe()}"
    assert "ok on cpu" in subprocess.check_output(["sh", "-ec", script], cwd=ROOT, text=True)
