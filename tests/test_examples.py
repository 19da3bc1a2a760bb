import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, command, needs, python, slow

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
WALK_THROUGHS = {  # what each prints, and the files that it makes
    "start-file.md": (
        r"power in dBm.*--ap-ris G:NMS.*SNR in dB.*Mean weighted.*power-dbm=20.*mine.py:design",
        "curve.png result.mat figure.pdf",
    ),
    "start-meter.md": (r"at 0: -[56]\d dBm\ntuned: -4\d dBm.*States: [01]{64}\nExpected: -4\d", "log.png"),
    "start-radio.md": (r"random: \d.*\nlearned: \d.*delivered +\d", "states.npy"),
    "start-edge.md": (r"Wrote hall-model.*test vector.*hall-model +cpu +2 +4 +64.*pinet-plus-3 +cpu", "hall.npz"),
    "start-c.md": (r"to the surface: [01] [01].*user 0 gets \d.*p50", "stack"),
}


def rates(example, *arguments):
    printed = python(ROOT / "examples" / example, *arguments)
    return [float(x) for x in re.findall(r"([\d.]+) bit/s/Hz$", printed, re.M)]


def test_the_control_loop_learns_a_surface_and_predicts_its_users():
    unset, stale, predicted = rates("control_loop.py")
    assert predicted > 1.05 * stale > 1.3 * unset


def test_the_power_meter_example_gains_over_an_unset_surface():
    unset, *_, tuned = map(float, re.findall(r"(\S+) dBm", python(ROOT / "examples/power_meter.py")))
    assert tuned > unset + 10


def test_the_matlab_workspace_is_solved():
    assert len(found := rates("matlab_workspace.py")) == 5 and min(found) > 10


@pytest.mark.slow
def test_a_placement_is_learned_through_the_beamformer():
    first, *_, last = rates("learned_placement.py")
    assert last > 1.1 * first


@pytest.mark.slow
def test_each_kind_of_surface_is_plotted(tmp_path):
    active, _, connected, _, usual = rates("surface_kinds.py", tmp_path / "f.png", "--elements", 8, "--samples", 1)
    assert active > connected > usual
    assert (tmp_path / "f.png").stat().st_size


@pytest.mark.slow
def test_fine_tuning_helps_on_later_channels():
    shipped, tuned = rates("fine_tune.py")[-2:]
    assert tuned > shipped


@needs("cc")
@pytest.mark.parametrize(
    "page",
    [
        (slow if page.name in ("deploying.md", "other-surfaces.md") else pytest.param)(page, id=page.name)
        for page in PAGES
        if "```python" in page.read_text(encoding="utf-8") and page.name not in WALK_THROUGHS
    ],
)
def test_the_manuals_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    if 'backend="native"' in (code := "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))):
        command(*re.search(r"^risbeam (compile .*)$", text, re.M)[1].split())
    assert python("-W", "error::UserWarning", "-c", code).strip()


def test_the_reference_is_that_of_the_source():
    made = python("-X", "utf8", ROOT / "docs/make_reference.py", encoding="utf-8")
    assert made == (ROOT / "docs/reference.md").read_text(encoding="utf-8"), "run: make reference"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_manuals_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


@needs("cc", "sh")
@pytest.mark.parametrize("page", [slow(x) if x in ("start-file.md", "start-c.md") else x for x in WALK_THROUGHS])
def test_a_walk_through_runs_as_it_is_written(page, tmp_path):
    text, printed = (ROOT / "docs" / page).read_text(encoding="utf-8"), ""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for name, block in re.findall(r"(?:this as\s`([^`]+)`:\n\n)?```\w+\n(.*?)```", text, re.S):
        if name:
            (tmp_path / name).write_text(block, encoding="utf-8")
            continue
        done = subprocess.run(["sh", "-ec", block], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
        printed += done.stdout
    expected, files = WALK_THROUGHS[page]
    assert re.search(expected, printed, re.S), printed
    assert all((tmp_path / name).stat().st_size for name in files.split())
