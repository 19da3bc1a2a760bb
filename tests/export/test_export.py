import subprocess
from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch
from onnx.reference import ReferenceEvaluator

from helpers import MODELS, cell, command
from risbeam import Channel, Controller
from risbeam.backends.onnx_runtime import CPU, onnxruntime, session_options
from risbeam.bundles.bundle import Bundle
from risbeam.bundles.graph_file import GraphFile
from risbeam.bundles.signature import UPDATES
from risbeam.bundles.vectors import disagreement
from risbeam.radio.sizes import Sizes
from risbeam_export import bundling, graphs
from risbeam_export.bundling import describe
from risbeam_export.card import card
from risbeam_export.examples import draw_example
from risbeam_export.running import onnx_graphs, solve
from risbeam_export.tracing import rules
from risbeam_train.checkpoint import load

# Operators whose opset 18 form has a float kernel in ONNX Runtime's CUDA provider, from its docs/OperatorKernels.md.
CUDA_KERNELS = {
    *("Add", "Concat", "Cos", "Div", "Exp", "Expand", "Gather", "Gemm", "Greater", "Log", "MatMul", "Max", "Mul"),
    *("Neg", "Pow", "Reciprocal", "ReduceMax", "ReduceSum", "Relu", "Reshape", "Sigmoid", "Sin", "Slice", "Softmax"),
    *("Split", "Sqrt", "Sub", "TopK", "Transpose", "Where", "GatherElements", "Min", "ReduceL2", "LeakyRelu"),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_the_shipped_graphs_agree_with_torch_at_several_sizes(model):
    bundle, network, rng = Bundle(model), load(model).network, np.random.default_rng(5)
    for asked in (Sizes(1, 1, 1), Sizes(3, 5, 37, 4), Sizes(4, 8, 100), Sizes(7, 8, 41)):
        for update in UPDATES:
            sizes = bundling.served(network, update, asked)
            example = draw_example(rng, sizes, bundle.manifest.estimates)
            expected = solve(bundle, bundling.torch_graphs(network), update, sizes, example)
            found = solve(bundle, onnx_graphs(bundle), update, sizes, example)
            assert disagreement(found, expected) < 5e-4, (update, sizes)
            if "pinet" in model:  # with one start, the designs themselves agree
                np.testing.assert_allclose(found["precoder"], expected["precoder"], atol=2e-3)


def test_the_reference_evaluator_agrees_too():
    direct, cascaded, weights = cell(elements=10)
    pairs = [x.astype(np.complex64)[None, ..., None].view(np.float32) for x in (direct, cascaded)]
    feed = {"direct": pairs[0], "cascaded": pairs[1], "weights": weights.astype(np.float32)[None]}
    (sinr,) = ReferenceEvaluator(Bundle("dualnet").files["frame-4.onnx"]).run(["sinr"], feed)
    served = Controller(30, 30).update_frame(Channel(direct, cascaded), weights)
    assert weights @ np.log2(1 + sinr[0]) == pytest.approx(served.wsr, rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("update", UPDATES)
def test_graphs_are_old_standard_and_fit_for_cuda(tmp_path, model, update):
    content = Bundle(model).files[f"{update}-4.onnx"]
    graph = onnx.load_from_string(content)
    assert (graph.ir_version, [(x.domain, x.version) for x in graph.opset_import]) == (8, [("", 18)])
    assert len({node.name for node in graph.graph.node}) == len(graph.graph.node)
    options = session_options(Sizes(4, 8, 100))
    options.graph_optimization_level = onnxruntime().GraphOptimizationLevel.ORT_ENABLE_BASIC  # what any provider gets
    options.optimized_model_filepath = str(tmp_path / "folded.onnx")
    onnxruntime().InferenceSession(content, options, providers=[CPU])
    # Shape is not in the list, so none of its arithmetic is left either.
    assert {node.op_type for node in onnx.load(tmp_path / "folded.onnx").graph.node} <= CUDA_KERNELS


def test_no_tensor_grows_as_the_square_of_the_elements():
    feed = {"direct": np.ones((2, 8, 2), "f"), "cascaded": np.ones((2, 300, 8, 2), "f"), "weights": np.ones(2, "f")}
    tensors = ReferenceEvaluator(Bundle("pinet-plus-3").files["frame-2.onnx"]).run(None, feed, intermediate=True)
    assert max(np.size(x) for x in tensors.values()) <= 2 * feed["cascaded"].size


def test_a_graph_that_disagrees_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setitem(rules.UNARY, "sqrt", "Relu")
    assert "disagrees with torch" in command("export", "pinet-10", "--users", 2, "--out", tmp_path / "b", status=1)
    assert not list(tmp_path.iterdir())


def test_a_start_that_is_not_a_number_never_wins():
    assert graphs.winner(torch.tensor([[np.nan, 2.0], [0.0, np.nan], [np.nan, 1.0]])).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    "text",
    ["risbeam train x\n```\n# Title", "risbeam train x; touch ran $(touch ran)", "touch ran", "risbeam 'x\ntouch ran"],
)
def test_a_checkpoints_text_stays_text_in_the_card(text, tmp_path):
    checkpoint = load("pinet-10")
    recipe = replace(checkpoint.recipe, name="x`\n<img src=x>")
    lines = card(describe(replace(checkpoint, recipe=recipe, command=text), users=2), None, {}).splitlines()
    assert lines[0] == "# `` x`\\n<img src=x> ``"
    opening, closing = (index for index, line in enumerate(lines) if line.startswith("```"))
    assert lines[opening] == lines[closing] + "sh" and lines[closing] not in "".join(lines[opening + 1 : closing])
    subprocess.run(
        ["sh", "-c", "\n".join(["risbeam() { :; }", *lines[opening + 1 : closing]])], cwd=tmp_path, check=True
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_in_a_refusal_makes_a_model_that_serves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    channel = Channel(*cell(users=9, antennas=10, elements=8)[:2])
    with pytest.raises(ValueError) as refusal:
        Controller(30, 30, model="pinet-plus-3").update_frame(channel)
    train, export = (line.split()[1:] for line in str(refusal.value).split("serves it: ")[1].split(" && "))
    command(*train, "--steps", 2)
    command(*export)
    assert Controller(30, 30, model="BUNDLE").update_frame(channel).precoder.shape == (10, 9)
    assert "--antennas 10" in (tmp_path / "BUNDLE/README.md").read_text()


def test_only_a_bundle_is_replaced_and_only_by_force(tmp_path):
    export = "export", "pinet-10", "--users", 1, "--out", (out := tmp_path / "b")
    command(*export)
    assert "--force" in command(*export, status=1)
    command(*export, "--force")
    (out / "notes.txt").write_text("precious")
    assert "notes.txt is no part of a bundle" in command(*export, "--force", status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["b"] and Bundle(out).manifest.users == [1]


def test_the_shipped_graphs_are_what_the_code_exports():
    for model in ("pinet-plus-3", "dualnet"):
        shipped, fresh = (
            onnx.load_from_string(Bundle(model).files["frame-2.onnx"]),
            graphs.freeze(load(model).network, GraphFile("frame", 2), is_one_tone=True),
        )
        assert [node.op_type for node in shipped.graph.node] == [node.op_type for node in fresh.graph.node]
