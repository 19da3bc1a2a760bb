"""Each rule of the tracer against torch, and what the tracer must refuse."""

import inspect

import numpy as np
import pytest
import torch
from torch.nn.functional import embedding, leaky_relu, linear

from risbeam.backends.onnx_runtime import CPU, onnxruntime
from risbeam_export.tracing import TracingError, rules, trace
from risbeam_export.tracing.recording import record

INPUTS = {"x": [4, "M", "N"], "y": [4, "M", "N"]}
SAME = INPUTS["x"]
WEIGHT = torch.linspace(-1, 1, 12).reshape(3, 4)

# The function of x and y, and the shape of its result.
CASES = {
    "neg": (lambda x, y: -x, SAME),
    "reciprocal": (lambda x, y: x.reciprocal(), SAME),
    "sqrt": (lambda x, y: (x * x).sqrt(), SAME),
    "exp": (lambda x, y: x.exp(), SAME),
    "log": (lambda x, y: (x * x).log(), SAME),
    "cos and sin": (lambda x, y: x.cos() + 2 * y.sin(), SAME),
    "relu and sigmoid": (lambda x, y: x.relu() - y.sigmoid(), SAME),
    "leaky_relu": (lambda x, y: leaky_relu(x, 3.0), SAME),
    "embedding": (lambda x, y: embedding(x.sum(1).topk(1)[1], y.sum(1).mT), [4, 1, 4]),
    "div": (lambda x, y: x / y, SAME),
    "pow": (lambda x, y: x**3, SAME),
    "reflected": (lambda x, y: (1 - x) * (2 / y), SAME),
    "maximum and minimum": (lambda x, y: torch.maximum(x, y) + 2 * torch.minimum(x, y), SAME),
    "where": (lambda x, y: torch.where(x > y, x, 0.5), SAME),
    "a tensor by keyword": (lambda x, y: torch.add(x, other=y), SAME),
    "an integer constant": (lambda x, y: x * torch.arange(4)[:, None, None], SAME),
    "matmul": (lambda x, y: x @ y.mT, [4, "M", "M"]),
    "linear": (lambda x, y: linear(x.movedim(0, -1), WEIGHT, WEIGHT[:, 0]), ["M", "N", 3]),
    "sum": (lambda x, y: x.sum((0, -1)), ["M"]),
    "a positional keepdim": (lambda x, y: x.sum(1, True), [4, 1, "N"]),
    "amax": (lambda x, y: x.amax(-1, keepdim=True), [4, "M", 1]),
    "norm": (lambda x, y: torch.linalg.vector_norm(x, dim=(1, 2)), [4]),
    "softmax": (lambda x, y: x.softmax(0), SAME),
    "cumsum": (lambda x, y: x.cumsum(-1), SAME),
    "topk and gather": (lambda x, y: y.gather(0, x.topk(1, 0)[1]), [1, "M", "N"]),
    "index_select": (lambda x, y: torch.index_select(y, 0, x.sum((1, 2)).topk(1, 0)[1]), [1, "M", "N"]),
    "ones and zeros": (lambda x, y: torch.ones_like(x) + torch.zeros_like(y), SAME),
    "expand": (lambda x, y: x[:1].expand(3, -1, -1), [3, "M", "N"]),
    "expand_as": (lambda x, y: x[..., :1].expand_as(y), SAME),
    "reshape": (lambda x, y: x.flatten(1).reshape(4, x.shape[2], x.shape[1]), [4, "N", "M"]),
    "unsqueeze and squeeze": (lambda x, y: x[:1].unsqueeze(2).squeeze(0), ["M", 1, "N"]),
    "transpose": (lambda x, y: x.transpose(0, -1), ["N", "M", 4]),
    "cat": (lambda x, y: torch.cat([x, y[1:3]]), [6, "M", "N"]),
    "chunk": (lambda x, y: torch.cat([x, y], -1).chunk(2, -1)[1], SAME),
    "split": (lambda x, y: x.split([1, 3])[1], [3, "M", "N"]),
    "an index": (lambda x, y: x[-1] - y[torch.tensor([2, 2, 0])], [3, "M", "N"]),
    "an input as the output": (lambda x, y: y, SAME),
    "a fixed multiple of the probes": (lambda x, y: x[:1].expand(7 * 53, -1, -1), [7 * 53, "M", "N"]),
}


def assign(x, y):
    y[0] = x[1]
    return y


REFUSED = {
    "an assignment": assign,
    "a change in place": lambda x, y: y.add_(x),
    "a free length as a number": lambda x, y: x / x.shape[1],
    "a constant of a free length": lambda x, y: x * torch.arange(x.shape[2]),
    "a branch on a free length": lambda x, y: x + y if x.shape[1] > 8 else x,
    "a branch on a value": lambda x, y: x if x.sum((0, 1, 2)) > 0 else y,
    "a value read out": lambda x, y: x * y.sum((0, 1, 2)).item(),
    "an argument with no rule": lambda x, y: torch.add(x, y, alpha=2),
    "an operator with no rule": lambda x, y: x.tanh(),
    "a step in a slice": lambda x, y: torch.cat([x[::2], y[::2]]),
    "another shape than declared": lambda x, y: x[:2],
}


@pytest.mark.parametrize(("function", "shape"), CASES.values(), ids=CASES)
def test_a_rule_gives_what_torch_gives(function, shape):
    graph = trace(lambda x, y: {"z": function(x, y)}, INPUTS, {"z": shape})
    session, rng = onnxruntime().InferenceSession(graph.SerializeToString(), providers=[CPU]), np.random.default_rng(0)
    for sizes in ((1, 1), (2, 5), (37, 41)):
        x, y = rng.standard_normal((2, 4, *sizes), np.float32)
        (found,) = session.run(None, {"x": x, "y": y})
        expected = function(torch.from_numpy(x), torch.from_numpy(y)).numpy()
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, rtol=2e-6, atol=1e-5)


def test_the_cases_reach_every_rule():
    recordings = (record(lambda x, y, f=function: {"z": f(x, y)}, INPUTS) for function, _ in CASES.values())
    methods = {name for name, _ in inspect.getmembers(rules.Rules, inspect.isfunction) if not name.startswith("_")}
    assert {call.name for recording in recordings for call in recording.calls} == {
        *rules.UNARY,
        *rules.BINARY,
        *rules.REFLECTED,
        *rules.REDUCTIONS,
        *methods,
        "__getitem__",
    }


@pytest.mark.parametrize("function", REFUSED.values(), ids=REFUSED)
def test_what_no_graph_would_do_is_refused(function):
    with pytest.raises(TracingError):
        trace(lambda x, y: {"z": function(x, y)}, INPUTS, {"z": SAME})
