import ctypes
import gc
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import MODELS, band, cell, command, gaussian, needs, unit_controller
from risbeam import Channel, Controller, InputError
from risbeam.backends import cuda, cuda_thread
from risbeam.backends.cuda_faults import diagnosis
from risbeam.backends.cudart import TO_DEVICE, TO_HOST
from risbeam.backends.onnx_runtime import CPU, CUDA, onnxruntime


@cache
def why_no_gpu():
    try:
        Controller(30, 30, backend="cuda")
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("model", MODELS)
def test_cuda_gives_the_rates_of_the_cpu(model):
    if why_no_gpu():
        pytest.skip("there is no GPU that ONNX Runtime can use")
    for seed in range(4):  # the first run captures a CUDA graph, and the others replay it
        direct, cascaded, weights = cell(seed)
        rates = [
            (c.update_frame(Channel(direct, cascaded), weights).wsr, c.update_slot(direct, weights).wsr)
            for c in (unit_controller(model), unit_controller(model, backend="cuda"))
        ]
        assert rates[1] == pytest.approx(rates[0], rel=2e-3)


@pytest.mark.parametrize("options", [{}, {"max_streams": 3}, {"bits": 1}])
def test_calls_of_any_size_share_the_warmed_graphs_and_give_the_rates_of_the_cpu(request, options):
    """On a GPU this is the real back end, and elsewhere a stand-in."""
    rng = np.random.default_rng(0)
    calls = []
    for users, subbands in zip([12, 9, 1, 5, 3, 8, 2, 11], [6, 2, 6, 1, 6, 3, 1, 1], strict=True):
        direct, cascaded = 3 * gaussian(rng, subbands, users, 6), gaussian(rng, subbands, users, 5, 6)
        calls.append(Channel(direct, cascaded, wideband=True))

    def rates(controller):
        return [(controller.update_slot(x.direct).wsr, controller.update_frame(x).wsr) for x in calls]

    expected = rates(unit_controller("dualnet", **options))
    if why_no_gpu():
        request.getfixturevalue("gpu")
    controller = Controller(30, 30, backend="cuda", **options)
    controller.warm_up(users=12, antennas=6, elements=5, subbands=6)
    warmed = len(controller._backend.graphs)
    np.testing.assert_allclose(rates(controller), expected, rtol=2e-3)
    assert len(controller._backend.graphs) == warmed


class FakeGpu:
    """The CPU provider under CUDA's name, and a runtime library in Python. It notes what was asked, and from where."""

    def __init__(self, monkeypatch):
        runtime, gpu = onnxruntime(), self
        self.asked, self.threads, self.failure = [], set(), None
        self.launches = self.waits = 0
        self.pinned, self.queued = {}, []

        class Session(runtime.InferenceSession):
            def __init__(self, graph, options, providers, **_):
                gpu.asked.append((providers, options.get_session_config_entry("session.disable_cpu_ep_fallback")))
                options.add_session_config_entry("session.disable_cpu_ep_fallback", "0")
                gpu.threads.add(threading.get_ident())
                super().__init__(graph, options, providers=[CPU])

            def run_with_iobinding(self, binding):
                gpu.threads.add(threading.get_ident())
                gpu.launches += 1
                if gpu.failure:
                    raise RuntimeError(gpu.failure)
                super().run_with_iobinding(binding)

        on_host = runtime.OrtValue.ortvalue_from_numpy
        monkeypatch.setattr(runtime.OrtValue, "ortvalue_from_numpy", lambda array, _: on_host(array.copy()))
        monkeypatch.setattr(runtime, "InferenceSession", Session)
        monkeypatch.setattr(runtime, "get_available_providers", lambda: [CUDA, CPU])
        monkeypatch.setattr(runtime, "preload_dlls", lambda: None, raising=False)
        load = ctypes.CDLL
        monkeypatch.setattr(ctypes, "CDLL", lambda name, **more: self if "cuda" in str(name) else load(name, **more))

    cudaGetErrorString = SimpleNamespace()  # noqa: N815

    def cudaGetDeviceCount(self, _):  # noqa: N802
        return 0

    def cudaMallocHost(self, address, size):  # noqa: N802
        memory = np.full(size.value, 255, np.uint8)  # which is NaN
        address._obj.value = memory.ctypes.data
        self.pinned[memory.ctypes.data] = memory
        return 0

    def cudaFreeHost(self, address):  # noqa: N802
        self.threads.add(threading.get_ident())
        del self.pinned[address.value]

    def cudaMemcpyAsync(self, target, source, size, direction, _):  # noqa: N802
        on_host = {TO_DEVICE: source, TO_HOST: target}[direction]
        assert size.value <= self.pinned[on_host.value].size
        self.queued.append((target, source, size.value))
        return 0

    def cudaStreamSynchronize(self, _):  # noqa: N802
        self.waits += 1
        while self.queued:
            ctypes.memmove(*self.queued.pop())
        return 0


@pytest.fixture
def gpu(monkeypatch):
    return FakeGpu(monkeypatch)


def test_a_wide_bands_slot_is_one_launch_and_two_waits(gpu):
    controller = Controller(30, 30, backend="cuda")
    gpu.launches = gpu.waits = 0
    controller.update_slot(gaussian(np.random.default_rng(0), 273, 5, 4))
    assert (gpu.launches, gpu.waits) == (1, 2)


def test_no_node_may_run_on_the_cpu_or_in_tf32(gpu):
    Controller(30, 30, backend="cuda")
    # The names are those of ONNX Runtime's cuda_execution_provider_info.cc.
    assert gpu.asked == [([(CUDA, {"use_tf32": "0", "enable_cuda_graph": "1"})], "1")]


def test_a_model_that_pads_its_antennas_forgets_those_of_an_earlier_call(request):
    channels = [3 * gaussian(np.random.default_rng(0), 2, antennas) for antennas in (8, 3)]
    expected = [unit_controller("pinet-plus-3").update_slot(x).wsr for x in channels]
    request.getfixturevalue("gpu")
    controller = Controller(30, 30, model="pinet-plus-3", backend="cuda")
    assert [controller.update_slot(x).wsr for x in channels] == pytest.approx(expected, rel=1e-4)


def test_controllers_on_many_threads_reach_the_gpu_from_one_and_free_its_memory(request):
    def serve(seed, **options):
        direct, cascaded, weights = band(seed, subbands=3)
        return Controller(30, 30, **options).update_frame(Channel(direct, cascaded, wideband=True), weights).wsr

    expected, gpu = list(map(serve, range(3))), request.getfixturevalue("gpu")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(partial(serve, backend="cuda"), range(3))) == pytest.approx(expected)
    for _ in range(2):  # the GPU's thread lets go of its last work, and then frees
        cuda_thread.call(gc.collect)
    assert len(gpu.threads) == 1 and not gpu.pinned


def test_a_missing_cudnn_fails_when_the_controller_is_made(gpu):
    gpu.failure = "Non-zero status code returned while running ReduceSum node. cuDNN is unavailable or disabled"
    with pytest.raises(InputError, match=r"available: cuDNN is unavailable.*pip install '\.\[cuda\]'"):
        Controller(30, 30, backend="cuda")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "cuda_call.cc:129 std::conditional_t<THRW, void, Status> CudaCall(ERRTYPE, const char*) [with bool THRW] "
            "CUDA failure 100: no CUDA-capable device is detected ; GPU=-1 ; hostname=board ; expr=cudaSetDevice(0);",
            "CUDA failure 100: no CUDA-capable device is detected. Check that nvidia-smi",
        ),
        (
            "Status Message: CUDA error cudaErrorNoKernelImageForDevice:no kernel image is available for execution",
            "CUDA error cudaErrorNoKernelImageForDevice:no kernel image is available for execution. This ONNX Runtime",
        ),
        ("something\nelse", "ONNX Runtime's CUDA provider failed: something else"),
    ],
)
def test_a_failure_is_told_in_cudas_words_with_its_repair(text, said):
    assert diagnosis(RuntimeError(text), []).startswith(said)


def test_a_missing_library_does_not_hide_a_nodes_failure():
    told = diagnosis(RuntimeError("Non-zero status code returned by a MatMul node"), ["libcufft.so.11: no such file"])
    assert "MatMul" in told
    assert "libcufft" in told


def test_a_band_that_is_split_still_warms_every_narrower_one(gpu, monkeypatch):
    monkeypatch.setattr(cuda, "LAUNCH_WORK", 10 * 8**2)  # ten subbands at a time
    controller = Controller(30, 30, backend="cuda")
    controller.warm_up(users=5, antennas=2, elements=2, subbands=12)
    warmed = len(controller._backend.graphs)
    for subbands in range(1, 13):
        controller.update_slot(gaussian(np.random.default_rng(0), subbands, 5, 2))
    assert len(controller._backend.graphs) == warmed


@needs("cc")
@pytest.mark.skipif(CUDA not in onnxruntime().get_available_providers(), reason="ONNX Runtime has no CUDA provider")
@pytest.mark.parametrize(
    ("status", "said"),
    [(0, "libcublasLt.so.{}: "), (35, "CUDA failure 35: the driver version is insufficient. Update the NVIDIA driver")],
)
def test_doctor_names_what_the_real_provider_lacks(tmp_path, status, said):
    """The driver is an empty library, the runtime answers with this status, and cuBLAS does not load."""
    major = onnxruntime().cuda_version.partition(".")[0]
    source = f"int cudaGetDeviceCount() {{ return {status}; }}"
    source += 'const char *cudaGetErrorString() { return "the driver version is insufficient"; }'
    for name in ("libcuda.so.1", f"libcudart.so.{major}"):
        subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / name], input=source.encode(), check=True)
    (tmp_path / f"libcublasLt.so.{major}").touch()
    script = (
        "import onnxruntime as ort, risbeam.cli\n"
        f"preload = ort.preload_dlls; ort.preload_dlls = lambda: preload(directory={str(tmp_path)!r})\n"
        "risbeam.cli.main(['doctor', 'pinet-10'])"
    )
    environment = os.environ | {"LD_LIBRARY_PATH": str(tmp_path), "ORT_DISABLE_TELEMETRY": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    (row,) = [line for line in printed.splitlines() if line.startswith("cuda ")]
    assert said.format(major) in row and row.endswith("pip install '.[cuda]'") and "fallback" not in row


def test_without_a_gpu_the_error_says_what_is_missing():
    if not why_no_gpu():
        pytest.skip("there is a GPU")
    assert "backend 'cuda' is not available" in why_no_gpu() and "provider failed" not in why_no_gpu()


def test_the_hosts_launches_are_not_passed_off_as_the_gpus_time():
    assert "not the GPU's kernels" in command("profile", "--backend", "cuda", "--operators", status=1)
