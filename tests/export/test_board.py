"""What a compiled bundle gives a board that has no Python: its test, its stopwatch and its library."""

import re
import shutil
import subprocess
import sys
import zlib
from ctypes.util import find_library

import numpy as np
import pytest
import zmq

import builds
from helpers import CAPACITY, PAPER_CAPACITY, ROOT, needs, slow
from risbeam.radio.sizes import Sizes

pytestmark = needs("cc")


def linked(bundle, source, *flags):
    (library,) = bundle.glob("lib*.so")
    return builds.program("cc", f"-I{bundle}", source, library, f"-Wl,-rpath,{bundle}", "-lm", *flags)


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


@pytest.fixture
def check(compiled, tmp_path):
    """Runs the example on a changed copy of the test vector."""
    bundle = compiled("dualnet", CAPACITY)

    def on(change):
        change(np.fromfile(bundle / "test-vector.bin", "<f4")).tofile(tmp_path / "changed.bin")
        return run(linked(bundle, bundle / "example.c"), tmp_path / "changed.bin")

    return on


def test_any_one_wrong_number_fails(check):
    assert check(lambda x: x).returncode == 0
    for share in np.linspace(0, 1, 40):
        assert check(lambda x, share=share: x + np.eye(1, len(x), int(share * (len(x) - 1)), "f4")[0]).returncode == 1
    for of_another_length in (lambda x: x[:-1], lambda x: np.append(x, x[:1])):
        assert "is not this bundle's test vector" in check(of_another_length).stderr


def test_each_result_of_the_controller_is_compared_and_not_only_the_checksum(check):
    rows, antennas, elements, _ = CAPACITY
    of_precoder, of_rates = 3 * antennas * rows * 2, 3 * rows
    from_the_end = {
        "checksum": 2,
        "slot, rates": of_rates,
        "slot, W": of_precoder,
        "slot's inputs": of_precoder + of_rates,
        "frame, rates": of_rates,
        "frame, W": of_precoder,
        "frame, share of the states": elements,
        "frame, share of theta": 2 * elements,
    }
    for (name, length), start in zip(from_the_end.items(), np.cumsum(list(from_the_end.values())), strict=True):

        def resealed(vector, start=start, length=length):
            vector[-start:][:length] = np.roll(vector[-start:][:length], 1)
            vector[-2:] = divmod(zlib.crc32(vector[:-2].tobytes()), 2**16)
            return vector

        if "," in name:
            done = check(resealed)
            assert done.returncode == 1 and re.findall(r"(.*): off by .*WRONG", done.stdout) == [name]


@pytest.mark.parametrize(
    ("model", "sizes"), [("pinet-10", PAPER_CAPACITY), slow("imcsi-10", Sizes(2, 3, 9)), ("dualnet", CAPACITY)], ids=str
)
def test_every_kind_of_model_passes_its_test_and_is_timed(compiled, model, sizes):
    bundle = compiled(model, sizes)
    assert run(linked(bundle, bundle / "example.c"), bundle / "test-vector.bin").returncode == 0
    timed = run(linked(bundle, bundle / "timing.c", "-pthread"), 20_000, 5000, 2, 1)
    frame, slot = (line.split() for line in timed.stdout.splitlines()[1:])
    assert timed.returncode == 0 and slot[:3] == ["slot", str(sizes.subbands), "8"] and slot[7] == "5000.0"
    assert frame[1:3] == {"dualnet": [str(sizes.subbands), "2"], "pinet-10": ["1", "2"]}.get(model, ["was", "not"])
    assert f"exactly {sizes.antennas} antennas" in " ".join((bundle / "README.md").read_text("utf-8").split())


def test_the_stopwatch_counts_misses_and_names_a_bad_number(compiled):
    bundle = compiled("dualnet", CAPACITY)
    timing = linked(bundle, bundle / "timing.c", "-pthread")
    assert run(timing, 1, 1, 5).stdout.splitlines()[1].split()[-2:] == ["5", "5"]  # no frame fits a microsecond
    for arguments, name in (((0, 1, 1), "FRAME_PERIOD_US"), ((9, "1x", 1), "SLOT_PERIOD_US"), ((9, 1, 1, 9), "BITS")):
        assert run(timing, *arguments).stderr.startswith(name)


@pytest.mark.skipif(sys.platform != "linux", reason="$ORIGIN is the Linux loader's")
def test_a_program_moves_with_its_library(compiled, tmp_path):
    bundle = shutil.copytree(compiled("dualnet", CAPACITY), tmp_path / "built")
    (library,) = bundle.glob("lib*.so")
    run("cc", bundle / "example.c", library, "-lm", "-Wl,-rpath,$ORIGIN", "-o", bundle / "example", check=True)
    moved = bundle.rename(tmp_path / "moved")
    assert run(moved / "example", moved / "test-vector.bin").returncode == 0


@pytest.fixture
def endpoint():
    """Of the example's sensing process."""
    sizes = ["--shape", "8", "8", "--users", "2", "--antennas", "4"]
    command = [sys.executable, ROOT / "examples/zeromq_sensing.py", *sizes]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().strip()
        server.kill()


def test_the_sensing_process_stays_on_this_machine_and_outlives_bad_requests(endpoint):
    assert endpoint.startswith("tcp://127.0.0.1:")
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.rcvtimeo = 30_000
        socket.connect(endpoint)
        for request in ([b"channel"], [b"ask"], [b"ask", b"123"], [b"tell", b"12", b"12345678"], [b"what"]):
            socket.send_multipart(request)
            assert socket.recv_multipart()[0] == b"error"
        socket.send_multipart([b"ask", np.uint32(3).tobytes()])
        assert [len(part) for part in socket.recv_multipart()] == [len(b"ok"), 3 * 64 * 2]


@pytest.mark.slow
@pytest.mark.skipif(not find_library("zmq"), reason="libzmq is not installed")
def test_a_c_stack_learns_its_channel_over_zeromq(compiled, endpoint):
    if run("cc", "-E", "-", input="#include <zmq.h>").returncode:
        pytest.skip("libzmq's header is not installed")
    stack = linked(compiled("dualnet", Sizes(2, 4, 64)), ROOT / "examples/zeromq_stack.c", "-lzmq", "-Wall", "-Werror")
    unset, learned = map(float, re.findall(r"([\d.]+) bit/s/Hz", run(stack, endpoint, check=True).stdout))
    aimed_at_one_user = np.log2(1 + 10**10.5 * 4 * (2 / np.pi * 64e-6) ** 2)  # 1 bit keeps 2/π of the amplitude
    assert learned > 0.95 * aimed_at_one_user > 2 * unset
