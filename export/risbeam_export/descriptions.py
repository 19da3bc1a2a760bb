"""What a bundle says of its graphs, in their doc strings and in its README."""

from __future__ import annotations

import onnx

from risbeam.bundles.graph_file import GraphFile
from risbeam.bundles.manifest import Manifest

AXES = (
    "The axes are F subbands, K users, M antennas of the access point, N elements of the surface and E estimates. "
    "C holds a complex number's real and imaginary part."
)
PRECISION = (
    "Compute in float32, as theta can be NaN in a lower precision. OpenVINO picks bfloat16 where the processor has it, "
    'so pass it {"INFERENCE_PRECISION_HINT": "f32"}.'
)
WHITENING = (
    "Channels go in whitened: multiply user k's amplitude gains by sqrt(power / noise_k). With the gain of both "
    "arrays, the best user's SNR should be at least -10 dB, and none above 70 dB."
)
PADDING = (
    "Where a graph has a fixed number of users or antennas, pad up to it with zeros in the channels and the weights. "
    "It takes any number of elements, and of antennas unless it names one."
)
ARRAYS = {
    "direct": "The whitened channel from the access point to the users, or zeros where it is blocked.",
    "cascaded": "The whitened channel by way of each element. Users get direct + sum_n theta[n] cascaded[n].",
    "combined": "The whitened channel under the surface's setting. User k receives its row times W.",
    "weights": "Each user's weight in the sum rate, from 0 up. Only their ratios count.",
    "streams": "The most users to serve at once: a whole number from 1 to the least of K, M and the graph's own limit.",
    "theta": "Each element's reflection, of modulus 1.",
    "precoder": "W, with a column for each user. Its power is 1 on each subband, so multiply it by sqrt(watts).",
    "sinr": "Each user's SINR under W. Its rate is log2(1 + sinr) bit/s/Hz.",
}
UPDATES = {
    "frame": "A frame graph picks the surface's phases for the highest weighted sum rate. Each subband needs a user "
    "whose weight is above zero, so leave idle subbands out.",
    "slot": "A slot graph picks the precoder W for the highest weighted sum rate. A subband whose weights are all "
    "zero is idle, and gets a W and SINRs of zero.",
}


def reach_of(file: GraphFile, manifest: Manifest) -> str:
    """What the graph serves, as the end of a sentence."""
    reach = manifest.reach(file)
    users = f"{reach['users']} users" if reach["users"] else f"{reach['least_users']} or more users"
    streams = f" with up to {reach['most_streams']} streams" if reach["most_streams"] else ""
    antennas = f" and {manifest.antennas} antennas" if manifest.antennas else ""
    return f"{users}{streams}{antennas}, on {'one subband' if reach['subbands'] else 'any number of subbands'}"


def annotate(model: onnx.ModelProto, file: GraphFile, manifest: Manifest) -> None:
    summary = f"{UPDATES[file.update]} This one is risbeam's for {reach_of(file, manifest)}."
    model.doc_string = model.graph.doc_string = "\n".join([summary, PRECISION, WHITENING, PADDING, AXES])
    signature = manifest.stated_signatures()[file.update]
    axes = signature["inputs"] | signature["outputs"]
    for value in (*model.graph.input, *model.graph.output):
        value.doc_string = f"[{', '.join(axes[value.name])}] {ARRAYS[value.name]}"
