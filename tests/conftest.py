import os
import sys

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")  # the tests already run side by side

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import builds  # noqa: E402

# With SEED_SHIFT=1, or any other number, the tests draw other channels. A bound that fails then was fitted to its seed.
SEED_SHIFT = int(os.environ.get("SEED_SHIFT", 0))

settings.register_profile("seeded", derandomize=not SEED_SHIFT, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def shifted_rng(seed=None, default_rng=np.random.default_rng):
    """The product's own seeds stay as they are."""
    is_a_tests = sys._getframe(1).f_code.co_filename.startswith(os.path.dirname(__file__))  # noqa: PTH120
    return default_rng([SEED_SHIFT, *np.ravel(seed).tolist()] if is_a_tests else seed)


if SEED_SHIFT:
    np.random.default_rng = shifted_rng


def pytest_sessionstart(session):
    if not hasattr(session.config, "workerinput"):
        builds.remove_stale()


@pytest.fixture(scope="session")
def compiled():
    """Compiles a bundle from a model, its sizes and further options."""
    return builds.bundle
