"""The manifests of earlier releases, as this release would have written them."""

from __future__ import annotations

from typing import Any

from risbeam.bundles.effort import DEEP_EFFORTS, DEEP_RACES, DUALNET_EFFORTS, DUALNET_RACES

Stored = dict[str, Any]


def upgraded(stored: Stored) -> Stored:
    """Through each later version in turn."""
    for upgrade in (_from_version_1, _from_version_2, _from_version_3)[stored["version"] - 1 :]:
        stored = upgrade(stored)
    return stored


def _from_version_1(stored: Stored) -> Stored:
    """Those graphs have no F. A frame that takes several estimates has an E, and gives no W."""
    precoding = {"precoder": "MKC", "sinr": "K"}
    if stored["estimates"] == 1:
        inputs = {"direct": "KMC", "cascaded": "KNMC", "weights": "K"}
        outputs = {"theta": "NC", **precoding}
    else:
        inputs = {"direct": "EKMC", "cascaded": "EKNMC", "weights": "K"}
        outputs = {"theta": "NC"}
    frame = {"inputs": inputs, "outputs": outputs}
    slot = {"inputs": {"combined": "KMC", "weights": "K"}, "outputs": precoding}
    return stored | {
        "band_users": [],
        "floor": stored["algorithm"] in ("dualnet", "dualnet-deep"),
        "trusted_snr": 5e5,  # above it, identical users can look separable to them, and they have no floor of their own
        "signatures": {"frame": frame, "slot": slot},
        "native": _with(stored["native"], subbands=1, prefix="risbeam"),
    }


def _from_version_2(stored: Stored) -> Stored:
    """Those slots serve everyone, and the algorithm's name implied its search."""
    efforts = {"dualnet": DUALNET_EFFORTS, "dualnet-deep": DEEP_EFFORTS}
    return stored | {
        "most_users": max(stored["users"]),
        "slot_starts": 0,
        "rounds": [0, 0, 0, 0.0],
        "efforts": efforts.get(str(stored["algorithm"])),
    }


def _from_version_3(stored: Stored) -> Stored:
    """A slot's numbers lay in several fields, and a library's interface was that of its manifest's version.

    A DualNet that serves a band gets today's ascent.
    """
    races = {"dualnet": DUALNET_RACES, "dualnet-deep": DEEP_RACES}
    _, receiver_rounds, price_rounds, _ = stored["rounds"]
    slot: Stored = {"kind": "network"}
    if stored["slot_starts"]:
        slot = {
            "kind": "greedy",
            "starts": stored["slot_starts"],
            "steps": stored["slot_steps"],
            "receiver_rounds": receiver_rounds,
            "price_rounds": price_rounds,
        }
    return stored | {
        "slot": slot,
        "races": races.get(str(stored["algorithm"])) if stored["version"] > 1 else None,
        "native": _with(stored["native"], interface=stored["version"]),
    }


def _with(build: Stored | None, **added: object) -> Stored | None:
    return None if build is None else build | added
