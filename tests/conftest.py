import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")  # the tests already run side by side

import fcntl  # noqa: E402
import hashlib  # noqa: E402
import shutil  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from helpers import ROOT, command  # noqa: E402
from risbeam.measure.system import compiler_version  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

SOURCES = ("export/**/*", "runtime/risbeam/[bcr]*/**/*.py", "artifacts/*/*/manifest.json")


@pytest.fixture(scope="session")
def compiled(request):
    """Compiles a bundle, once for all workers and runs for as long as its sources stay the same."""
    paths = sorted(
        path for pattern in SOURCES for path in ROOT.glob(pattern) if path.is_file() and path.suffix != ".pyc"
    )
    sources = hashlib.sha256(b"".join([compiler_version("cc").encode(), *(path.read_bytes() for path in paths)]))
    builds = request.config.cache.mkdir("builds")
    folder = builds / sources.hexdigest()[:16]
    folder.mkdir(exist_ok=True)
    for stale in set(builds.iterdir()) - {folder}:
        shutil.rmtree(stale, ignore_errors=True)

    def build(model, sizes, *options):
        out = folder / hashlib.sha256(repr((model, sizes, options)).encode()).hexdigest()[:16]
        with out.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not out.exists():
                command("compile", model, *sizes.flags().split(), *options, "--out", out)
        return out

    return build
