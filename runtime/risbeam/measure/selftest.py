"""Running a bundle's test vector."""

from __future__ import annotations

from risbeam.backends.session import Backend
from risbeam.bundles.vectors import disagreement, unpack


def self_test(backend: Backend) -> float:
    """The largest disagreement of the back end with its bundle's test vector."""
    errors = []
    for (update, sizes), expected in unpack(backend.bundle).items():
        session = backend.session(update, sizes)
        for name in backend.manifest.signatures[update].inputs:
            session.arrays[name][...] = expected[name]
        session.run()
        errors.append(disagreement(session.arrays, expected))
    return max(errors)
