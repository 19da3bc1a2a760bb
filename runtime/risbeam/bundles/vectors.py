"""A bundle's test vector: a frame and a slot on one subband, then a frame on several where the bundle serves one.

Each is its graph's inputs and then its outputs, as little-endian float32.
"""

from __future__ import annotations

import numpy as np

from risbeam.bundles.bundle import Bundle
from risbeam.bundles.manifest import TEST_VECTOR, Manifest
from risbeam.radio.physics import combine, user_rates
from risbeam.radio.sizes import Sizes
from risbeam.support.arrays import Array
from risbeam.support.errors import reading

TOLERANCE = 2e-3

Arrays = dict[str, Array]  # by a signature's names, as its views have them
Case = tuple[str, Sizes]  # an update and its sizes


def cases(manifest: Manifest) -> list[Case]:
    sizes = manifest.test_sizes
    narrow = sizes._replace(subbands=1)
    users = manifest.design_sizes(sizes).users
    found = [("frame", narrow._replace(users=users)), ("slot", narrow)]
    if sizes.subbands > 1:
        found.append(("frame", sizes._replace(users=users)))
    return found


def disagreement(found: Arrays, expected: Arrays) -> float:
    """The relative error of the rate that `found` states, and of the rate that it gives. NaN counts as inf.

    Rates are compared, not θ and W, because rounding can pick another of several equally good starts.
    """
    if "precoder" not in found:  # a rate is flat at its peak, so it errs by the square of θ's error
        return float(np.nan_to_num(np.mean(abs(found["theta"] - expected["theta"]) ** 2), nan=np.inf))
    if "combined" in found:
        channel = found["combined"]
    else:
        channel = combine(found["direct"][0], found["cascaded"][0], found["theta"])
    weights = expected["weights"]
    given = np.vdot(weights, user_rates(channel, found["precoder"]))
    stated, wanted = (np.vdot(weights, np.log2(1 + arrays["sinr"])) for arrays in (found, expected))
    return float(np.nan_to_num(np.max(abs(np.array([given, stated]) / wanted - 1)), nan=np.inf))


def pack(example: Arrays) -> bytes:
    return b"".join(x.astype(x.dtype.newbyteorder("<")).tobytes() for x in example.values())


def unpack(bundle: Bundle) -> dict[Case, Arrays]:
    manifest = bundle.manifest
    examples = {}
    with reading(bundle.folder / TEST_VECTOR, "a test vector"):
        rest = np.frombuffer(bundle.files[TEST_VECTOR], "<f4")
        for update, sizes in cases(manifest):
            signature = manifest.signatures[update]
            lengths = manifest.lengths(sizes.check_cascaded())
            buffers = signature.buffers(lengths)
            for array in buffers.values():
                array.reshape(-1)[:] = rest[: array.size]
                rest = rest[array.size :]
            examples[update, sizes] = signature.views(buffers, lengths)
    return examples
