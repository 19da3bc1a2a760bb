import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import pytest

from helpers import MODELS, band, cell, unit_controller
from risbeam import Channel, Controller, InputError
from risbeam.backends.onnx_runtime import CPU, CUDA, onnxruntime
from risbeam.measure.bench import Bench, operator_times
from risbeam.measure.workload import drawn_from
from risbeam.simulation.scenario import Scenario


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


def test_without_a_gpu_the_error_says_what_is_missing():
    if not why_no_gpu():
        pytest.skip("there is a GPU")
    assert "backend 'cuda' is not available" in why_no_gpu() and "NVIDIA GPU" in why_no_gpu()


class FakeGpu:
    """The CPU provider under CUDA's name. It notes what was asked of it, and from which threads."""

    def __init__(self, monkeypatch):
        runtime, gpu = onnxruntime(), self
        self.asked, self.threads, self.provider, self.failure = [], set(), CUDA, None

        class Session(runtime.InferenceSession):
            def __init__(self, graph, options, providers, **_):
                gpu.asked.append((providers, options.get_session_config_entry("session.disable_cpu_ep_fallback")))
                options.add_session_config_entry("session.disable_cpu_ep_fallback", "0")
                gpu.threads.add(threading.get_ident())
                super().__init__(graph, options, providers=[CPU])

            def get_providers(self):
                return [gpu.provider]

            def run_with_iobinding(self, binding):
                gpu.threads.add(threading.get_ident())
                if gpu.failure:
                    raise RuntimeError(gpu.failure)
                super().run_with_iobinding(binding)

        on_host = runtime.OrtValue.ortvalue_from_numpy
        monkeypatch.setattr(
            runtime.OrtValue, "ortvalue_from_numpy", lambda array, *_: on_host(array.copy() if _ else array)
        )
        monkeypatch.setattr(runtime, "InferenceSession", Session)
        monkeypatch.setattr(runtime, "get_available_providers", lambda: [CUDA, CPU])
        monkeypatch.setattr(runtime, "preload_dlls", lambda: None, raising=False)
        monkeypatch.setattr("risbeam.backends.cuda.has_driver", lambda: True)


@pytest.fixture
def gpu(monkeypatch):
    return FakeGpu(monkeypatch)


def test_a_silent_fall_back_to_the_cpu_is_refused(gpu):
    gpu.provider = CPU
    with pytest.raises(InputError, match="fell back to the CPU"):
        Controller(30, 30, backend="cuda")
    # The names are those of ONNX Runtime's cuda_execution_provider_info.cc.
    assert gpu.asked == [([(CUDA, {"use_tf32": "0", "enable_cuda_graph": "1"})], "1")]


def test_a_missing_cudnn_fails_when_the_controller_is_made(gpu):
    gpu.failure = "cuDNN is unavailable"
    with pytest.raises(InputError, match=r"cuDNN is unavailable.*pip install '\.\[cuda\]'"):
        Controller(30, 30, backend="cuda")


def test_controllers_on_many_threads_reach_the_gpu_from_one(request):
    def serve(seed, **options):
        direct, cascaded, weights = band(seed, subbands=3)
        return Controller(30, 30, **options).update_frame(Channel(direct, cascaded, wideband=True), weights).wsr

    expected, gpu = list(map(serve, range(3))), request.getfixturevalue("gpu")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(partial(serve, backend="cuda"), range(3))) == pytest.approx(expected)
    assert len(gpu.threads) == 1


def test_operators_are_traced_without_a_captured_graph(gpu):
    events = Bench(drawn_from(Scenario()), backend="cuda").trace()
    assert [providers[0][1]["enable_cuda_graph"] for providers, _ in gpu.asked[-3:]] == ["1", "0", "0"]
    assert all(x["nodes"] % 1 == 0 for x in operator_times(events, "slot").values())
