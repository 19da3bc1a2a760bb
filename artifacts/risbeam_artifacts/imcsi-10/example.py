"""A frame and a slot from this bundle's ONNX graphs, with NumPy and ONNX Runtime alone. Run it: python example.py

It then checks the graphs against test-vector.bin, and exits with 1 if they disagree. README.md explains the graphs.
"""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FOLDER = Path(__file__).resolve().parent
TOLERANCE = 2e-3  # of a rate. Another processor rounds differently, and may end on other phases that are as good


class Graphs:
    """Picks the graph for a call, pads the arrays to it, and turns complex numbers into pairs and back."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))

    def session(self, name: str) -> Any:
        """Replace this to use another runtime. It must compute in float32."""
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        return onnxruntime.InferenceSession(self.folder / name, providers=["CPUExecutionProvider"])

    def pick(self, update: str, users: int, antennas: int, subbands: int) -> tuple[str, dict[str, Any]]:
        """The manifest lists the smaller graphs first."""
        for name, graph in self.manifest["graphs"].items():
            has_users = graph["users"] is None or users <= graph["users"]
            has_streams = graph["most_streams"] is None or min(users, antennas) <= graph["most_streams"]
            has_subbands = graph["subbands"] is None or subbands == 1
            if graph["update"] == update and has_users and has_streams and has_subbands:
                return name, graph
        raise ValueError(f"no {update} graph serves {users} users on {subbands} subbands")

    def run(self, update: str, inputs: dict[str, Array], lengths: dict[str, int]) -> dict[str, Array]:
        """The arrays have the axes that the manifest gives, of these lengths. They are complex in place of axis C."""
        name, graph = self.pick(update, lengths["K"], lengths["M"], lengths["F"])
        signature = self.manifest["signatures"][update]
        users = graph["users"] or max(lengths["K"], graph["least_users"])
        padded = lengths | {"K": users, "M": self.manifest["antennas"] or lengths["M"]}
        feeds = {}
        for input_name, axes in signature["inputs"].items():
            if input_name == "streams":
                feeds["streams"] = np.array([min(lengths["K"], lengths["M"])], np.float32)
                continue
            array = np.pad(inputs[input_name], [(0, padded[axis] - lengths[axis]) for axis in axes.rstrip("C")])
            feeds[input_name] = (np.stack([array.real, array.imag], -1) if "C" in axes else array).astype(np.float32)

        outputs = {}
        results = self.session(name).run(list(signature["outputs"]), feeds)
        for (output_name, axes), array in zip(signature["outputs"].items(), results, strict=True):
            array = array[..., 0] + 1j * array[..., 1] if "C" in axes else array
            outputs[output_name] = array[tuple(slice(lengths[axis]) for axis in axes.rstrip("C"))]
        return outputs

    def shape(self, update: str, name: str, lengths: dict[str, int]) -> list[int]:
        signature = self.manifest["signatures"][update]
        return [lengths[axis] for axis in (signature["inputs"] | signature["outputs"])[name].rstrip("C")]


def rates_of(combined: Array, precoder: Array) -> Array:
    """Each user's bit/s/Hz, for a whitened channel [..., K, M] under a W [..., M, K] of unit power."""
    received = abs(combined @ precoder) ** 2
    wanted = received.diagonal(0, -2, -1)
    rates: Array = np.log2(1 + wanted / (1 + received.sum(-1) - wanted))
    return rates


def show_a_frame_and_a_slot(graphs: Graphs) -> None:
    """On one subband, from physical units."""
    users = min(3, graphs.manifest["most_users"])
    antennas = min(4, graphs.manifest["antennas"] or 4)
    elements = 64
    power_dbm = 20
    noise_dbm = -90
    lengths = {"E": graphs.manifest["estimates"], "F": 1, "K": users, "M": antennas, "N": elements}

    # These stand for your channel estimates, as linear amplitude gains.
    rng = np.random.default_rng(0)
    direct = 3e-6 * rng.normal(size=(users, antennas, 2)) @ [1, 1j]
    cascaded = 2e-7 * rng.normal(size=(users, elements, antennas, 2)) @ [1, 1j]
    weights = np.ones(users)

    def run(update: str, **inputs: Array) -> dict[str, Array]:
        shaped = {name: np.broadcast_to(x, graphs.shape(update, name, lengths)) for name, x in inputs.items()}
        return graphs.run(update, shaped, lengths)

    whitening = 10 ** ((power_dbm - noise_dbm) / 20)
    theta = run("frame", direct=whitening * direct, cascaded=whitening * cascaded, weights=weights)["theta"]
    print("frame: the first phases are", np.angle(theta[:4], deg=True).round(), "degrees")

    for label, reflections in (("zero phases", np.ones(elements)), ("those phases", theta)):
        combined = whitening * (direct + reflections @ cascaded)
        precoder = run("slot", combined=combined, weights=weights)["precoder"].reshape(antennas, users)
        in_root_watts = precoder * 10 ** ((power_dbm - 30) / 20)  # this is what the access point sends
        watts = np.linalg.norm(in_root_watts) ** 2
        print(f"slot under {label}: {watts:.3f} W give {rates_of(combined, precoder).sum():.2f} bit/s/Hz")


def disagreement(found: dict[str, Array], stored: dict[str, Array]) -> float:
    """The relative error of the rate that the graph's design gives, and of the rate that it states."""
    if "precoder" not in found:
        return float(np.mean(abs(found["theta"] - stored["theta"]) ** 2))
    combined = stored["combined"] if "combined" in stored else stored["direct"] + found["theta"] @ stored["cascaded"]
    weights = stored["weights"]
    rates = rates_of(combined, found["precoder"]), np.log2(1 + found["sinr"])
    expected = np.vdot(weights, np.log2(1 + stored["sinr"]))
    return float(np.max([abs(np.vdot(weights, x) / expected - 1) for x in rates]))


def passes_the_test_vector(graphs: Graphs) -> bool:
    """The file holds each case's inputs and then its outputs, without padding and without `streams`."""
    manifest = graphs.manifest
    users, antennas, elements, subbands = manifest["test_sizes"]
    designed = min(users, max(manifest["users"]))
    cases = [("frame", designed, 1), ("slot", users, 1)]
    if subbands > 1:
        cases.append(("frame", designed, subbands))

    rest = np.fromfile(graphs.folder / "test-vector.bin", "<f4")
    errors = []
    for update, users, subbands in cases:
        lengths = {"E": manifest["estimates"], "F": subbands, "K": users, "M": antennas, "N": elements}
        signature = manifest["signatures"][update]
        stored = {}
        for name, axes in (signature["inputs"] | signature["outputs"]).items():
            if name != "streams":
                shape = graphs.shape(update, name, lengths)
                numbers, rest = np.split(rest, [np.prod(shape) * (2 if "C" in axes else 1)])
                stored[name] = (numbers.view("<c8") if "C" in axes else numbers).reshape(shape)
        errors.append(disagreement(graphs.run(update, stored, lengths), stored))
        print(f"test vector: a {update} with F = {subbands} is off by {errors[-1]:.1e}")
    return all(error <= TOLERANCE for error in errors)


if __name__ == "__main__":
    show_a_frame_and_a_slot(Graphs(FOLDER))
    if not passes_the_test_vector(Graphs(FOLDER)):
        sys.exit("The graphs do not give the test vector's results.")
