"""Latency, memory and scaling, each measured in a process of its own. Run it on an idle Linux machine:

python -m risbeam_study.benchmark [PART...]
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from risbeam import Controller
from risbeam.radio.physics import amplitude, user_rates
from risbeam.radio.sizes import Sizes
from risbeam.simulation.drops import rayleigh
from risbeam_study.solvers.zero_forcing import greedy_zero_forcing

USUAL = Sizes(users=4, antennas=8, elements=100)
BAND = 64
GROUPS = 69  # of 4 resource blocks, which share a precoder, on a 5G carrier of 100 MHz
SLOT_US = 500  # at a spacing of 30 kHz
SLOT_SIZES = (4, 8), (8, 8), (8, 32), (16, 64), (32, 8)  # users and antennas
PACED_FLAGS = "-O3", "-march=native", "-ffp-contract=fast", "-fno-math-errno"
FRAME_MEMORY = """
import sys, numpy, risbeam
model, bits, *shape = sys.argv[1], *map(int, sys.argv[2:])
cascaded = numpy.random.default_rng(0).standard_normal((*shape, 2), "f").view("c8")[..., 0]
controller = risbeam.Controller(0, 90, model=model, bits=bits or None)
for _ in range(3):
    controller.update_frame(risbeam.Channel(None, cascaded))
"""
# A child's peak memory starts from its parent's, so the parent never holds the channels.
CHANNEL_FILE = """
import sys, numpy
shapes = {"direct": (4, 8), "ap_ris": (100, 8), "ris_user": (4, 100)}
draw = lambda shape: numpy.random.default_rng(shape).standard_normal((int(sys.argv[2]), *shape, 2), "f")
numpy.savez(sys.argv[1], **{name: draw(shape).view("c8")[..., 0] for name, shape in shapes.items()})
"""
TUNING = "import sys, risbeam_study.tuning as t; t.Rig(0, 1, int(sys.argv[1]), 1024).run(t.tuned, 0, marks=(2,))"
LARGEST_FIT = """
import numpy, risbeam
rng, tuner = numpy.random.default_rng(0), risbeam.Tuner(4096, bits=2)
for _ in range(16):
    tuner.tell(rng.integers(4, size=(1024, 4096)), rng.normal(size=1024))
tuner.best()
"""


class Run(NamedTuple):
    output: str
    seconds: float
    peak_mb: float
    cpu_seconds: float


def python(*arguments: object) -> Run:
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"python {' '.join(map(str, arguments))} failed")
    return Run(output, time.perf_counter() - began, usage.ru_maxrss / 1e3, usage.ru_utime + usage.ru_stime)


def risbeam(*arguments: object) -> Run:
    return python("-m", "risbeam", *arguments)


def profile(*arguments: object) -> Any:
    return json.loads(risbeam("profile", *arguments, "--json").output)


def compiled(model: str, sizes: Sizes, folder: Path) -> Path:
    out = folder / "-".join(map(str, (model, *sizes)))
    if not out.exists():
        seconds = risbeam("compile", model, *sizes.flags().split(), "--out", out).seconds
        source, library = (next(out.glob(pattern)).stat().st_size / 1e3 for pattern in ("risbeam.c", "*.so"))
        print(f"compile {model} for {sizes}: {seconds:.0f} s, {source:.0f} kB of C, a library of {library:.0f} kB")
    return out


def latency(folder: Path) -> None:
    def report(name: str, backend: str, subbands: int) -> None:
        model = compiled(name, USUAL._replace(subbands=subbands), folder) if backend == "native" else name
        run = profile("--model", model, "--backend", backend, "--subbands", subbands)
        times = (f"{u} p50 {run[u]['p50_us']:.0f} p99 {run[u]['p99_us']:.0f} µs" for u in ("frame", "slot"))
        print(f"{name} on {backend}, F={subbands}:", *times, f"{run['peak_memory_mb']:.0f} MB", sep="  ")

    for name in ("dualnet", "pinet-plus-3"):
        report(name, "native", 1)
    for name in ("dualnet", "pinet-plus-3", "pinet-plus-10", "imcsi-10", "dualnet-deep"):
        report(name, "cpu", 1)
    for name, backend in (("dualnet", "native"), ("dualnet", "cpu"), ("dualnet-deep", "cpu")):
        report(name, backend, BAND)
    run = profile("--solver", "bcd")
    print(f"BCD takes {run['solver']['p50_us'] / run['frame']['p50_us']:.0f} times dualnet's frame on cpu")


def embedded(folder: Path) -> None:
    """The C slot beside zero forcing, on Rayleigh channels whose users' SNRs spread from 0 to 20 dB."""
    rng = np.random.default_rng(0)
    program = folder / "paced"
    file = folder / "channels.bin"
    for users, antennas in SLOT_SIZES:
        bundle = compiled("dualnet", Sizes(users, antennas, USUAL.elements, GROUPS), folder)
        sources = Path(__file__).with_name("bench") / "paced.c", *bundle.glob("*.so")
        subprocess.run(
            ["cc", *PACED_FLAGS, f"-I{bundle}", *sources, f"-Wl,-rpath,{bundle}", "-lm", "-o", program], check=True
        )
        channels = amplitude(rng.uniform(0, 20, (4, 1, users, 1))) * rayleigh(rng, 4, GROUPS, users, antennas)
        channels.astype(np.complex64).tofile(file)
        print(f"K={users}, M={antennas}, F={GROUPS}, a slot every {SLOT_US} µs:")
        print(subprocess.check_output([program, file, str(SLOT_US), "1000"], text=True), end="")
        tones = channels.reshape(-1, users, antennas)
        rates = [user_rates(x, greedy_zero_forcing(x, np.ones(users))).sum() for x in tones]
        print(f"zero forcing with greedy selection and water-filling: {np.mean(rates):.2f} bit/s/Hz")


def scaling(folder: Path) -> None:
    for option, lengths in (("--elements", (400, 4000)), ("--subbands", (409, 4090))):
        small, large = (profile(option, length) for length in lengths)
        ratios = (f"{u} × {large[u]['p50_us'] / small[u]['p50_us']:.1f}" for u in ("frame", "slot"))
        print(f"{option} {lengths}:", *ratios, f"memory × {large['peak_memory_mb'] / small['peak_memory_mb']:.2f}")
    path = folder / "channels.npz"
    for samples in (1000, 30_000):
        python("-c", CHANNEL_FILE, path, samples)
        run = risbeam("solve", path, "--power-dbm", 0, "--noise-dbm", 20, "--out", folder / "result.npz", "--force")
        print(f"solve {samples:,} samples: {run.seconds:.1f} s, {run.peak_mb:.0f} MB")


def memory(folder: Path) -> None:
    for model, bits, *shape in (
        ("dualnet", 0, 16, 65_536, 64),
        ("dualnet", 2, 16, 65_536, 64),
        ("imcsi-10", 0, 8, 65_536, 1),
    ):
        peak = python("-c", FRAME_MEMORY, model, bits, *shape).peak_mb
        print(
            f"{model}, bits {bits or None}, [K, N, M] = {shape}: {8e-6 * np.prod(shape):.0f} MB peak at {peak:.0f} MB"
        )

    for served, backend in ((str(compiled("dualnet", USUAL, folder)), "native"), ("dualnet", "cpu")):
        controller = Controller(30, 30, model=served, backend=backend)
        channel = 3 * np.eye(4, 8) + 1j
        readings = []
        for updates in (1000, 300_000):
            for _ in range(updates):
                controller.update_slot(channel)
            readings.append(int(Path("/proc/self/statm").read_text().split()[1]))
        print(f"{updates:,} slot updates on {backend}: memory × {readings[1] / readings[0]:.3f}")


def tuner(folder: Path) -> None:
    for bits in (1, 2):
        seconds = python("-c", TUNING, bits).cpu_seconds
        print(f"Tuner, N=1,024, {bits}-bit: {1e3 * seconds / 2048:.1f} ms for each of 2N readings")
    run = python("-c", LARGEST_FIT)
    print(f"Tuner, N=4,096, 2-bit: its largest fit takes {run.cpu_seconds:.0f} s and {run.peak_mb:.0f} MB")


PARTS = {part.__name__: part for part in (latency, embedded, scaling, memory, tuner)}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Print the figures of docs/performance.md."""
    with tempfile.TemporaryDirectory() as folder:
        for part in parts or PARTS:
            PARTS[part](Path(folder))


if __name__ == "__main__":
    main()
