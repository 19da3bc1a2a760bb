"""A network's frame and slot updates, as functions of the arrays that its signatures declare."""

from __future__ import annotations

from functools import partial

import onnx
import torch
from torch import Tensor

from risbeam.bundles.graph_file import GraphFile
from risbeam.bundles.signature import FULL_AXES, Signature
from risbeam.bundles.slot_kinds import GreedySlot
from risbeam_export.tracing import trace
from risbeam_train.algebra import from_pairs, to_pairs
from risbeam_train.cell import Cell, precoder_pairs, rates
from risbeam_train.network import Network
from risbeam_train.slot import exhaustive_slot, greedy_slot

Tensors = dict[str, Tensor]


def signatures(network: Network) -> dict[str, Signature]:
    return {"frame": network.frame_signature, "slot": network.slot_signature}


def freeze(network: Network, graph: GraphFile, is_one_tone: bool = False) -> onnx.ModelProto:
    """The graph takes any number of subbands, unless it is for one tone."""
    signature = signatures(network)[graph.update]
    lengths: dict[str, int | str] = {
        "E": network.estimates,
        "F": 1 if is_one_tone else "F",
        "K": graph.users or "K",
        "M": network.antennas or "M",
        "N": "N",
    }
    shapes = signature.shapes(lengths)
    inputs = {name: shapes[name] for name in signature.inputs}
    outputs = {name: shapes[name] for name in signature.outputs}
    if graph.update == "slot" and network.slot_kind.chooses_users:
        inputs["streams"] = [1]
    return trace(partial(run, network, graph), inputs, outputs)


def run(network: Network, graph: GraphFile, streams: Tensor | None = None, **inputs: Tensor) -> Tensors:
    """From the inputs to the outputs of the update's signature. In between, they have every axis."""
    signature = signatures(network)[graph.update]

    def absent(name: str) -> list[int]:
        return [place for place, axis in enumerate(FULL_AXES[name]) if axis not in signature.axes[name]]

    for name in inputs:
        for place in absent(name):
            inputs[name] = inputs[name].unsqueeze(place)
    outputs = frame(network, **inputs) if graph.update == "frame" else slot(network, graph.steps, streams, **inputs)
    return {name: outputs[name].squeeze(absent(name)) for name in signature.outputs}


def frame(network: Network, direct: Tensor, cascaded: Tensor, weights: Tensor) -> Tensors:
    cells = [Cell(*links, weights) for links in zip(estimates(direct), estimates(cascaded), strict=True)]
    design = network.frame(cells)
    if design.sinr.shape[0] > 1:
        best = winner((cells[0].weights * rates(design.sinr)).sum((1, 2, 3)))
        design = type(design)(*(torch.index_select(candidates, 0, best) for candidates in design))
    return {"theta": to_pairs(design.theta.flatten()), **precoding(design.precoder, design.sinr)}


def estimates(stack: Tensor) -> list[Tensor]:
    """Taking the only estimate by an index would copy it."""
    return [stack[index] for index in range(len(stack))] if len(stack) > 1 else [stack.squeeze(0)]


def slot(network: Network, steps: int, streams: Tensor | None, combined: Tensor, weights: Tensor) -> Tensors:
    channel = from_pairs(combined).unsqueeze(0)
    weights = weights.unsqueeze(0).unsqueeze(-1)
    total = weights.sum(-2, keepdim=True)
    if not isinstance(network.slot_kind, GreedySlot):
        designed = network.slot(channel, weights / total)
    elif steps:
        assert streams is not None
        designed = greedy_slot(channel, weights / total, streams, network.slot_kind.starts, steps)
    else:
        assert streams is not None
        designed = exhaustive_slot(channel, weights / total, streams)
    is_scheduled = total > 0  # an idle subband's design is NaN, or serves someone for nothing
    return precoding(*(torch.where(is_scheduled, x, 0.0) for x in designed))


def winner(scores: Tensor) -> Tensor:
    """The index [1, ...] of the start with the highest score [S, ...]. A NaN never wins."""
    scores = torch.where(scores > -1, scores, -1.0)
    return scores.topk(1, 0)[1]  # argmax has no CUDA kernel at our opset in older runtimes


def precoding(precoder: Tensor, sinr: Tensor) -> Tensors:
    """The outputs of a single start."""
    return {"precoder": precoder_pairs(precoder.squeeze(0)), "sinr": sinr.squeeze((0, -1))}
