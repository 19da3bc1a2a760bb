"""Why CUDA does not work, and the repair. ONNX Runtime's own errors bury the cause, or leave it out."""

from __future__ import annotations

import re

from risbeam.support.errors import InputError

INSTALL = "Install the libraries with pip install '.[cuda]'"
OTHER_WHEEL = "install a release of onnxruntime-gpu that suits it, from the table in docs/deploying.md"
# By words of CUDA's message.
REPAIRS = {
    "driver version is insufficient": f"Update the NVIDIA driver, or {OTHER_WHEEL}",
    "no CUDA-capable device": "Check that nvidia-smi lists a GPU, and that CUDA_VISIBLE_DEVICES does not hide it",
    "no kernel image": f"This ONNX Runtime has no code for your GPU, so {OTHER_WHEEL}",
    "unsupported toolchain": f"Update the NVIDIA driver, or {OTHER_WHEEL}",
    "cuDNN is unavailable": INSTALL,
}
CUDAS_OWN = r"(?:CUDA|CUDNN|CUBLAS|CURAND) (?:failure \d+|error \w+):[^;\n]*|cuDNN is unavailable[^\n]*"


def unavailable(cause: str) -> InputError:
    return InputError(f"backend 'cuda' is not available: {cause}")


def unloaded_libraries(preload_output: str) -> list[str]:
    """The loader's messages among what `onnxruntime.preload_dlls` printed."""
    return re.findall(r"Failed to load .+?: (.+)", preload_output)


def diagnosis(error: Exception, unloaded: list[str]) -> str:
    """The causes of a failure, each with its repair. `unloaded` has the loader's messages."""
    causes = []
    if own := re.search(CUDAS_OWN, str(error)):
        repairs = [repair for words, repair in REPAIRS.items() if words in own[0]]
        causes.append(". ".join([own[0].strip(" ."), *repairs]))
    elif isinstance(error, OSError):
        unloaded = [*unloaded, str(error)]
    elif not unloaded or "status code" in str(error):  # a node failed, which a missing library need not explain
        causes.append(f"ONNX Runtime's CUDA provider failed: {' '.join(str(error).split())}")
    if unloaded:
        messages = dict.fromkeys(re.sub(": cannot open shared object file.*", " is missing", x) for x in unloaded)
        causes.append(f"{'; '.join(messages)}. {INSTALL}")
    return ". ".join(causes)
