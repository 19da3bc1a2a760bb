"""Each operator of the C emitter against ONNX Runtime, on graphs of one node or a few."""

import ctypes

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper
from scipy.special import expit

from helpers import needs
from risbeam.backends.onnx_runtime import CPU, onnxruntime
from risbeam_export.c.amalgamation import amalgamated
from risbeam_export.c.kernels import FORMULAS
from risbeam_export.c.program import Program
from risbeam_export.compiler import Compiler

pytestmark = needs("cc")
RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((2, 5, 3, 37), np.float32)  # 37 leaves a remainder at every vector width
POSITIVE = np.concatenate([np.geomspace(1e-30, 1e30, 555), np.linspace(0.5, 2, 555)]).astype(np.float32)
SPARSE = np.eye(8, 37, 3, np.float32) - 2 * np.eye(8, 37, 20, np.float32)


def source_of(program):
    return amalgamated("vectors.h", {"sizes.h": f"#define LANES {program.lanes}\n"}) + program.source()


def node(operator, *inputs, outputs="z", **attributes):
    return helper.make_node(operator, list(inputs), list(outputs), **attributes)


def case(*nodes, x=X, y=Y, atol=0.0, **constants):
    return nodes, {"x": x, "y": y}, {name: np.asarray(value) for name, value in constants.items()}, atol


CASES = {
    **{name: case(node(name, "x", "y")) for name in ("Add", "Sub", "Mul", "Div", "Max", "Min")},
    **{name: case(node(name, "x")) for name in ("Neg", "Reciprocal", "Relu", "Identity")},
    **{name: case(node(name, "x"), x=30 * X, atol=2e-7) for name in ("Cos", "Sin", "Sigmoid")},
    **{name: case(node(name, "x"), x=POSITIVE) for name in ("Sqrt", "Log")},
    "Exp": case(node("Exp", "x"), x=np.linspace(-80, 80, 999, dtype=np.float32)),
    "Pow": case(node("Pow", "x", "y"), x=abs(X)),
    "Pow of a negative base": case(node("Pow", "x", "y"), y=np.round(2 * Y)),
    "Greater": case(node("Greater", "x", "y", outputs="a"), node("Where", "a", "x", "c"), c=np.float32(7)),
    "Equal": case(node("Equal", "x", "y", outputs="a"), node("Where", "a", "c", "y"), y=abs(X), c=np.float32(7)),
    "Where": case(node("Greater", "y", "c", outputs="a"), node("Where", "a", "x", "y"), y=Y[:, :1], c=np.float32(0)),
    "broadcast": case(node("Sub", "x", "y"), x=X[:, :1], y=Y[..., :1]),
    **{
        f"{name} over {axes}": case(node(name, "x", "c", keepdims=len(axes) % 2), c=axes, atol=3e-6)
        for name in ("ReduceSum", "ReduceMax", "ReduceL2")
        for axes in ([0], [-1], [0, 2])
    },
    "Softmax": case(node("Softmax", "x", axis=1), x=10 * X, atol=1e-7),
    "MatMul": case(node("MatMul", "x", "y"), y=Y.swapaxes(1, 2).copy(), atol=3e-6),
    "MatMul of a vector": case(node("MatMul", "x", "y"), x=X[0, 0, :3].copy(), y=Y[0], atol=1e-6),
    "MatMul by a sparse left": case(node("MatMul", "c", "x"), x=X.swapaxes(1, 2).copy(), c=SPARSE),
    "MatMul by a sparse right": case(node("MatMul", "x", "c"), c=SPARSE.T),
    "Concat": case(node("Concat", "x", "y", "x", axis=-1)),
    "Transpose": case(node("Transpose", "x", perm=[1, 2, 0]), x=RNG.standard_normal((21, 3, 7), np.float32)),
    "Div by a column": case(node("Div", "x", "y"), y=Y[..., :1]),
    "Shape": case(node("Shape", "y", outputs="a"), node("Expand", "x", "a"), x=X[:1]),
    "Reshape": case(node("Transpose", "x", perm=[2, 0, 1], outputs="a"), node("Reshape", "a", "c"), c=[3, -1]),
    "Slice": case(node("Slice", "x", "a", "b", "c"), a=[1, -30], b=[3, 2**31], c=[0, -1]),
    "Split": case(node("Split", "x", "c", axis=2, outputs="az"), c=[4, 33]),
    "Gather": case(node("Gather", "x", "c", axis=2), c=[[5, 0, 36], [5, 7, -1]]),
    "TopK and Gather": case(
        node("TopK", "y", "c", axis=0, outputs="ab"), node("Gather", "x", "b"), y=Y[:, 0, 0], c=[1]
    ),
    "a tie goes to the first": case(
        node("TopK", "y", "c", axis=0, outputs="ab"), node("GatherElements", "x", "b"), y=np.round(Y), c=[1]
    ),
}


def model_of(nodes, inputs, constants):
    graph = helper.make_graph(
        nodes,
        "case",
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, x.shape) for name, x in inputs.items()],
        [helper.make_tensor_value_info("z", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(x, name) for name, x in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=8)


def built(source, folder):
    Compiler(None, None).run("-shared", "-x", "c", "-", "-lm", "-o", str(folder / "cases.so"), source=source)
    return ctypes.CDLL(str(folder / "cases.so"))


@pytest.fixture(scope="module", params=[4, 8, 16])
def results(request, tmp_path_factory):
    """By each case's name, what its C and what ONNX Runtime give. One library holds them all."""
    program, folder, planned = Program(request.param), tmp_path_factory.mktemp("emitter"), {}
    for index, (name, (nodes, inputs, constants, _)) in enumerate(CASES.items()):
        model, shapes = model_of(nodes, inputs, constants), {key: x.shape for key, x in inputs.items()}
        (expected,) = onnxruntime().InferenceSession(model.SerializeToString(), providers=[CPU]).run(None, inputs)
        planned[name] = f"f{index}", program.add(f"f{index}", model, shapes, shapes, {"z": expected.shape}), expected
    library, pairs = built(source_of(program), folder), {}
    for name, (function, floats, expected) in planned.items():
        found, workspace = (np.full(shape, np.nan, np.float32) for shape in (expected.shape, floats))
        arrays = [*map(np.ascontiguousarray, CASES[name][1].values()), found, workspace]
        library[function](*(x.ctypes.data_as(ctypes.c_void_p) for x in arrays))
        pairs[name] = found, expected
    return pairs


def test_each_operator_gives_what_onnx_runtime_gives(results):
    for name, (found, expected) in results.items():
        np.testing.assert_allclose(found, expected, rtol=5e-7, atol=CASES[name][3], err_msg=name)


def test_a_graph_in_lanes_solves_each_lanes_own_problem(tmp_path):
    nodes = node("MatMul", "x", "c", outputs="a"), node("Div", "a", "y", outputs="b"), node("Sigmoid", "b")
    x, y, shapes = X[:4].transpose(1, 2, 0).copy(), Y[:4, :, :1].transpose(1, 2, 0).copy(), {"x": (3, 37), "y": (3, 1)}
    model, program = model_of(nodes, {"x": X[0], "y": Y[0, :, :1]}, {"c": Y[0].T}), Program(4)
    workspace = np.zeros(program.add("lanes", model, shapes, shapes, {"z": (3, 3)}, in_lanes=True), np.float32)
    library = built(
        f"{source_of(program)}\nvoid f(float *a, float *b, float *c, float *d) {{ lanes(a, b, c, d); }}", tmp_path
    )
    z = np.zeros((3, 3, 4), np.float32)
    library.f(*(array.ctypes.data_as(ctypes.c_void_p) for array in (x, y, z, workspace)))
    np.testing.assert_allclose(z.transpose(2, 0, 1), expit(X[:4] @ Y[0].T / Y[:4, :, :1]), atol=1e-5)


def test_the_cases_reach_every_formula():
    assert set(FORMULAS) <= set(CASES)


def test_an_operator_with_no_rule_is_named():
    shapes = {"x": X.shape}
    with pytest.raises(NotImplementedError, match="no rule for Tanh"):
        Program(8).add("f", model_of([node("Tanh", "x")], {"x": X}, {}), shapes, shapes, {"z": X.shape})
