import re
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from helpers import (
    PUBLIC_DATA,
    ROOT,
    UNIT_POWERS,
    assert_truthful,
    bands,
    command,
    default_signals,
    needs,
    needs_public_data,
    save_cells,
    true_rates,
    unit_controller,
)
from risbeam import Channel, Controller, InputError, Slot, UnitsWarning
from risbeam.files import results
from risbeam.support.output import check_writable, writing


@pytest.fixture
def channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save_cells("in.npz", 7, elements=12)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("jobs", [1, 2])
def test_solve_gives_what_the_library_gives(channels, jobs):
    command("solve", "in.npz", *UNIT_POWERS, "--model", "imcsi-10", "--bits", 2, "--jobs", jobs, "--out", "out.npz")
    frames = [
        unit_controller("imcsi-10", bits=2).update_frame(Channel(d, c), w) for d, c, w in zip(*channels, strict=True)
    ]
    with np.load("out.npz") as saved:
        for name in ("theta", "states", "precoder", "rates", "wsr"):
            np.testing.assert_allclose(saved[name], [getattr(frame, name) for frame in frames], atol=1e-4)


def test_a_mat_result_equals_the_npz_one(channels, monkeypatch):
    monkeypatch.setattr(results, "SLAB_BYTES", 600)  # several slabs
    for name in ("out.mat", "out.npz"):
        command("solve", "in.npz", *UNIT_POWERS, "--bits", 1, "--out", name)
    with np.load("out.npz") as saved:
        for name, array in saved.items():
            np.testing.assert_array_equal(loadmat("out.mat")[name].reshape(array.shape), array)
    assert "A result, with a mean rate" in command("inspect", "out.mat")


@pytest.mark.parametrize(("name", "load"), [("out.npz", np.load), ("out.mat", loadmat)])
def test_a_band_is_solved_and_its_result_has_an_axis_of_subbands(channels, name, load):
    np.savez("band.npz", **(batch := bands(3, subbands=5, elements=12))._asdict())
    links = "--direct", "direct:SFKM", "--cascaded", "cascaded:SFKNM", "--weights", "weights:SFK"
    command("solve", "band.npz", *links, *UNIT_POWERS, "--jobs", 2, "--out", name)
    saved = load(name)
    assert (saved["precoder"].shape, saved["rates"].shape, saved["risbeam_format"]) == ((3, 5, 8, 4), (3, 5, 4), 2)
    for sample, (direct, cascaded, weights) in enumerate(zip(*batch, strict=True)):
        result = Slot(saved["precoder"][sample], saved["rates"][sample], saved["wsr"].flat[sample])
        assert_truthful(result, direct + saved["theta"][sample] @ cascaded, weights)
    assert "A result, with a mean rate" in command("inspect", name)


def test_the_surface_the_weights_and_the_noise_come_from_flags(channels):
    np.save("groups.npy", np.arange(12.0) // 3)
    surface = "--levels", "1, 0.5@90", "--groups", "groups.npy"
    users = "--weights", "1,0,2,1", "--noise-dbm", "30,30,20,30"
    command("solve", "in.npz", "--power-dbm", 30, *users, *surface, "--out", "out.npz")
    with np.load("out.npz") as saved:
        np.testing.assert_allclose(saved["theta"], np.array([1, 0.5j])[saved["states"][:, ::3].repeat(3, 1)], atol=1e-9)
        combined = np.array([1, 1, 10**0.5, 1])[:, None] * (
            channels.direct[0] + saved["theta"][0] @ channels.cascaded[0]
        )
        assert saved["wsr"][0] == pytest.approx(true_rates(combined, saved["precoder"][0]) @ [1, 0, 2, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("cannot read gone.mat: No such file", ["gone.mat"]),
        ("unknown model", ["in.npz", "--model", "nope"]),
        ("must end in .npz or .mat", ["in.npz", "--out", "out.csv"]),
        ("cannot write", ["in.npz", "--out", "no/folder.npz"]),
        ("one of the inputs", ["in.npz", "--out", "in.npz", "--force"]),
        ("neither numbers between commas nor a file", ["in.npz", "--levels", "one,two"]),
        ("must be numbers between commas, or VAR:AXES", ["in.npz", "--weights", "a,b"]),
        ("groups has 2 entries", ["in.npz", "--groups", "0,1", "--out", "out.npz"]),
    ],
)
def test_bad_input_is_a_message_and_writes_nothing(channels, tmp_path, message, arguments):
    assert message in command("solve", *arguments, *UNIT_POWERS, status=1)
    assert names(tmp_path) == ["in.npz"]


def test_a_surface_file_is_an_input_too_and_degrees_are_refused(channels):
    np.savez("surface.npz", states=[1, -1])
    options = "solve", "in.npz", *UNIT_POWERS, "--levels"
    assert "one of the inputs" in command(*options, "surface.npz:states", "--out", "surface.npz", "--force", status=1)
    for levels in ([0, 180], [-90, 90], [0, 3.14], [0, 1, 2, 3]):
        with pytest.raises(InputError, match="look like phases or state numbers"):
            Controller(30, 30, levels=levels)
    with pytest.warns(UnitsWarning, match="these amplify"):
        Controller(30, 30, levels=[2, -2])


@pytest.mark.parametrize(
    ("changed", "options", "message"),
    [
        (lambda x: {"Direct": x.direct, "cascaded": x.cascaded}, (), "Direct is not read.*--direct Direct:KM"),
        (lambda x: {"cascaded": 20 * np.log10(abs(x.cascaded)) - 80}, (), "as gains in dB are"),
        (lambda x: {"G": x.cascaded.real, "G_imag": x.cascaded.imag}, ("--cascaded", "G:SKNM"), r"complex\(G,G_imag\)"),
        (lambda x: {"Gre": x.cascaded.real, "GIm": x.cascaded.imag}, ("--cascaded", "Gre:SKNM"), "GIm is not used"),
    ],
)
def test_what_is_surely_a_slip_is_refused(channels, changed, options, message):
    np.savez("slip.npz", **changed(channels))
    assert re.search(message, command("solve", "slip.npz", *UNIT_POWERS, *options, status=1))


def test_solve_prints_its_equation_with_each_conjugate(channels):
    np.savez("links.npz", D=np.ones((2, 3), complex), G=np.ones((4, 3), complex), R=np.ones((2, 4), complex))
    printed = command("solve", "links.npz", *UNIT_POWERS, "--direct", "D:KM", "--ap-ris", "G:NM", "--ris-user", "R:KN'")
    assert "H[k, m] = D[k, m] + sum over n of θ[n] conj(R[k, n]) G[n, m]" in printed


@pytest.mark.parametrize("is_folder", [False, True])
def test_what_is_saved_while_a_command_runs_stays_and_so_does_the_commands_output(tmp_path, is_folder):
    out = tmp_path / "out"
    if is_folder:
        out.mkdir()
    check_writable(out)
    (theirs := out / "notes.txt" if is_folder else out).write_text("theirs")
    with pytest.raises(InputError, match=r"wrote to .* meanwhile") as caught, writing(out) as draft:
        draft.write_text("ours")
    assert (theirs.read_text(), Path(str(caught.value).split()[-1]).read_text()) == ("theirs", "ours")


def test_force_keeps_a_files_permissions(channels, tmp_path):
    (out := tmp_path / "out.npz").touch(0o600)
    command("solve", "in.npz", *UNIT_POWERS, "--out", out, "--force")
    assert out.stat().st_size and out.stat().st_mode & 0o777 == 0o600


def test_an_output_is_replaced_only_by_force_and_only_whole(channels, tmp_path):
    (out := tmp_path / "out.npz").write_text("precious")
    assert "--force" in command("solve", "in.npz", *UNIT_POWERS, "--out", out, status=1)
    channels.cascaded[5, 0, 0, 0] = np.nan
    np.savez("bad.npz", **channels._asdict())
    assert "sample 5" in command("solve", "bad.npz", *UNIT_POWERS, "--out", out, "--force", status=1)
    assert (out.read_text(), names(tmp_path)) == ("precious", ["bad.npz", "in.npz", "out.npz"])
    command("solve", "in.npz", *UNIT_POWERS, "--out", out, "--force")
    assert np.load(out)["wsr"].shape == (7,)


def solve_process(*arguments, **options):
    line = [
        sys.executable,
        "-m",
        "risbeam",
        "solve",
        *map(str, (*arguments, *UNIT_POWERS)),
        "--out",
        "out.npz",
        "--force",
    ]
    return subprocess.Popen(line, stderr=subprocess.PIPE, text=True, **options)


def test_a_full_disk_keeps_the_old_output(channels, tmp_path):
    (tmp_path / "out.npz").write_text("precious")
    process = solve_process("in.npz", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)))
    errors = process.communicate()[1]
    assert process.returncode == 1 and "cannot write" in errors and "Traceback" not in errors
    assert ((tmp_path / "out.npz").read_text(), names(tmp_path)) == ("precious", ["in.npz", "out.npz"])


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_an_interrupted_run_keeps_the_old_output(channels, tmp_path, number):
    (tmp_path / "out.npz").write_text("precious")
    np.savez("in.npz", cascaded=channels.cascaded[0], direct=np.tile(channels.direct, (20_000, 1, 1)).astype("c8"))
    process = solve_process("in.npz", "--jobs", 2, preexec_fn=default_signals)
    process.stderr.read(1)  # the progress bar has started
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]  # the workers hold this pipe, so they have gone too
    assert process.returncode and (tmp_path / "out.npz").read_text() == "precious"
    assert number == signal.SIGKILL or names(tmp_path) == ["in.npz", "out.npz"]


def test_inspect_gives_the_snr_that_a_file_implies(tmp_path):
    np.savez(path := tmp_path / "a.npz", direct=np.full((1, 10), 1e-5), cascaded=np.full((1, 100, 10), 1e-7))
    rows = command("inspect", path, "--power-dbm", 10, "--noise-dbm", -90).splitlines()[-3:]
    assert [float(row.split()[-1]) for row in rows] == [10, -10, 10]
    assert "power_dbm must be finite" in command("inspect", path, "--power-dbm", "nan", "--noise-dbm", 0, status=1)
    assert "A checkpoint" in command("inspect", ROOT / "tests/fixtures/v1/checkpoint.npz")
    assert 'algorithm: "imcsi"' in command("inspect", "imcsi-10")


def test_inspect_shows_how_a_channel_varies_over_the_band(tmp_path):
    gains = np.array([[1, 1], [1, 1], [10, -10]])  # two of three subbands are alike, and the other is 20 dB up
    np.savez(path := tmp_path / "a.npz", d=[1, 2, 1], c=gains)
    rows = command("inspect", path, "--direct", "d:F", "--cascaded", "c:FN").splitlines()[-3:]
    assert [float(row.split()[-1]) for row in rows] == pytest.approx([6.0, 20.0, 100 * 2 / 102], abs=0.05)


OCTAVE_SAVES = """
randn("seed", 1); cn = @(varargin) randn(varargin{:}) + 1i * randn(varargin{:});
setup.G = single(cn(10, 3, 4)); setup.name = "cell"; Hd = cn(3, 3, 4); Hr = {cn(10, 4), cn(10, 4), cn(10, 4)};
save -v7 in.mat setup Hd Hr
"""
OCTAVE_CHECKS = """
load in.mat; load out.mat;
for s = 1:4
  H = Hd(:, :, s)' + [Hr{1}(:, s), Hr{2}(:, s), Hr{3}(:, s)]' * diag(theta(s, :)) * double(setup.G(:, :, s));
  P = abs(H * squeeze(precoder(s, :, :))) .^ 2;
  assert(log2(1 + diag(P) ./ (sum(P, 2) - diag(P) + 1)), rates(s, :)', 1e-3);
end
assert(theta, 1i .^ states, 1e-9); disp(mean(wsr))
"""


@needs("octave-cli")
def test_a_round_trip_through_octave(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run(["octave-cli", "--eval", OCTAVE_SAVES], check=True)
    links = "--direct", "Hd:MKS'", "--ap-ris", "setup.G:NMS", "--ris-user", "Hr:KNS'"
    command("solve", "in.mat", *links, *UNIT_POWERS, "--bits", 2, "--out", "out.mat")
    assert float(subprocess.check_output(["octave-cli", "--eval", OCTAVE_CHECKS])) > 10


@needs_public_data
def test_public_files_solve_as_they_are():
    folder, powers = PUBLIC_DATA / "robust-irs", ("--power-dbm", 30, "--noise-dbm", -80)
    separate = [folder / f"H_{link}_ALL.mat" for link in ("BU", "BI", "IU")]
    links = (
        "--direct",
        "H_BU_ALL[...,:20]:MKS'",
        "--ap-ris",
        "H_BI_ALL[...,:20]:NMS",
        "--ris-user",
        "H_IU_ALL[...,:20]:NKS'",
    )
    stacked = "--direct", "H_total[16,...,:20]:MKS", "--cascaded", "H_total[:16,...,:20]:NMKS"
    rates = [
        command("solve", *x, *powers).splitlines()[1] for x in ((*separate, *links), (folder / "H_total.mat", *stacked))
    ]
    assert rates[0] == rates[1]
    links = "--direct", "d:MK'", "--ap-ris", "H:NM", "--ris-user", "h:NK'"
    assert "Solved 1 " in command(
        "solve", PUBLIC_DATA / "radar-comm/channel.mat", *links, "--power-dbm", 20, "--noise-dbm", 0
    )


@needs_public_data
@needs("octave-cli")
def test_a_ray_tracers_band_solves_and_opens_in_octave(tmp_path):
    links = "--direct", "D:SKMF", "--ap-ris", "A:NMF", "--ris-user", "U:SKNF", "--power-dbm", 30, "--noise-dbm", -87
    command("solve", PUBLIC_DATA / "canyon/drops.npz", *links, "--out", tmp_path / "out.mat")
    check = "load out.mat; assert(size(precoder)(2:4), [32 8 4]); assert(mean(sum(rates, 3), 2), wsr, 1e-9)"
    subprocess.run(["octave-cli", "--eval", check], check=True, cwd=tmp_path)


@needs_public_data
def test_every_public_file_without_options_is_explained():
    for path in PUBLIC_DATA.glob("*/*.mat"):
        message = command("solve", path, *UNIT_POWERS, status=1)
        assert f"{path} holds:" in message and "--direct" in message
