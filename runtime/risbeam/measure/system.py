"""The hardware and software that a measurement was made on."""

from __future__ import annotations

import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from risbeam.backends.onnx_runtime import installed_packages
from risbeam.bundles.processor import cpu_info, this_machine
from risbeam.support.parallel import cores

PACKAGES = ("risbeam", "numpy", "scipy", "h5py", "torch", "onnx")


def describe_system() -> dict[str, str]:
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in PACKAGES}
    return {
        "processor": f"{cpu_info('model name') or platform.processor()} ({this_machine()}, {cores()} cores)".strip(),
        "system": f"{platform.system()} {platform.release()}",
        "python": platform.python_version(),
        **{name: package.version if package else "not installed" for name, package in found.items()},
        **installed_packages(),
    }


def compiler_version(path: str) -> str:
    try:
        return subprocess.run([path, "--version"], capture_output=True, text=True, timeout=10).stdout.partition("\n")[0]
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"{path} does not run: {error}"


def peak_memory_mb() -> float | None:
    """This process's largest resident size so far, where the system tells."""
    if (status := Path("/proc/self/status")).exists():  # getrusage would count the parent's peak too
        for line in status.read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024 / 1e6
    if sys.platform != "win32":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return None
