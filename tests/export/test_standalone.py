"""A bundle's graphs, used as a program without risbeam uses them."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import onnx
import pytest

from helpers import MODELS, gaussian, unit_controller
from risbeam.bundles.bundle import SHIPPED
from risbeam_export import standalone
from risbeam_export.examples import standalone_example

ALONE = "import runpy, sys; sys.modules.update(risbeam=None, onnx=None); runpy.run_path(sys.argv[1], None, '__main__')"


def run_example(bundle):
    return subprocess.run([sys.executable, "-c", ALONE, bundle / "example.py"], capture_output=True, text=True)


@pytest.mark.parametrize("model", MODELS)
def test_the_manifest_and_the_doc_strings_are_true_of_each_graph(model):
    manifest = json.loads((SHIPPED / model / "manifest.json").read_text())
    assert set(manifest["graphs"]) == {path.name for path in (SHIPPED / model).glob("*.onnx")}
    assert (SHIPPED / model / "example.py").read_bytes() == standalone_example()
    for name, stated in manifest["graphs"].items():
        graph = onnx.load(SHIPPED / model / name).graph
        signature = manifest["signatures"][stated["update"]]
        fixed = {"K": stated["users"], "F": stated["subbands"], "M": manifest["antennas"], "E": manifest["estimates"]}
        lengths = fixed | {"N": None, "C": 2, "1": 1}
        assert "float32" in graph.doc_string
        for values, axes in ((graph.input, signature["inputs"]), (graph.output, signature["outputs"])):
            shapes = {x.name: [size.dim_value or None for size in x.type.tensor_type.shape.dim] for x in values}
            assert shapes == {array: [lengths[axis] for axis in of_array] for array, of_array in axes.items()}
            assert all(x.doc_string for x in values)


@pytest.mark.parametrize("model", ["dualnet", "pinet-plus-3", "imcsi-10"])
def test_the_example_needs_no_risbeam_and_fails_on_a_wrong_result(model, tmp_path):
    done = run_example(bundle := shutil.copytree(SHIPPED / model, tmp_path / "copy"))
    unset, designed = map(float, re.findall(r"0\.100 W give ([\d.]+)", done.stdout))
    assert done.returncode == 0 and designed > unset
    vector = np.fromfile(bundle / "test-vector.bin", "<f4")
    vector[-2:] *= 1.5  # the last SINRs
    vector.tofile(bundle / "test-vector.bin")
    assert "do not give the test vector's results" in run_example(bundle).stderr


@pytest.mark.parametrize(
    ("model", "users", "antennas"),
    [("dualnet", 1, 3), ("dualnet", 3, 2), ("dualnet", 9, 5), ("dualnet-deep", 5, 8), ("pinet-plus-3", 3, 5)],
)
def test_a_bare_slot_is_the_controllers_and_gives_an_idle_subband_nothing(model, users, antennas):
    combined = 3 * gaussian(np.random.default_rng(0), 3, users, antennas)
    weights = np.outer([1, 0, 2], np.linspace(1, 2, users))
    lengths = {"F": 3, "K": users, "M": antennas}
    found = standalone.Graphs(SHIPPED / model).run("slot", {"combined": combined, "weights": weights}, lengths)
    assert not found["precoder"][1].any() and not found["sinr"][1].any()
    expected = unit_controller(model).update_slot(combined, weights).rates
    np.testing.assert_allclose(standalone.rates_of(combined, found["precoder"]), expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["dualnet", "pinet-plus-3", "imcsi-10"])
def test_openvino_passes_the_test_vector_in_float32(model):
    openvino = pytest.importorskip("openvino")

    class Session:
        def __init__(self, path):
            self.compiled = openvino.Core().compile_model(path, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})

        def run(self, outputs, feeds):
            results = self.compiled(feeds)
            return [results[name] for name in outputs]

    class Graphs(standalone.Graphs):
        def session(self, name):
            return Session(self.folder / name)

    assert standalone.passes_the_test_vector(Graphs(SHIPPED / model))
