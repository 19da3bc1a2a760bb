import json
import re
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from helpers import (
    MODELS,
    ROOT,
    UNIT_POWERS,
    assert_truthful,
    bands,
    cell,
    command,
    default_signals,
    save_cells,
    slow,
)
from risbeam import Channel, Controller, InputError
from risbeam.support.text import flag
from risbeam_train import lessons, training
from risbeam_train.checkpoint import load
from risbeam_train.recipes import RECIPES

SMALL = "--users", 4, "--antennas", 4, "--elements", 100


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def before_and_after(*arguments):
    return [float(x) for x in re.findall(r"(?:before|after): ([\d.]+)", command("train", *arguments, "--out", "m.npz"))]


@pytest.mark.parametrize(
    "arguments",
    [
        ("pinet-10", "--power-dbm", 0),
        ("pinet-plus-3", "--power-dbm", 0),
        slow(("pinet-plus-3", "--power-dbm", 0, "--bits", 1)),
        slow(("imcsi-10", "--power-dbm", 0)),
        ("dualnet",),
        slow(("dualnet", "--subbands", 4)),
    ],
    ids=str,
)
def test_training_raises_the_held_out_rate(arguments):
    before, after = before_and_after(*arguments, *SMALL, "--iterations", 2, "--steps", 60)
    assert after > 1.001 * before
    assert load("m.npz").held_out_rate == pytest.approx(after, abs=1e-4)


@pytest.mark.parametrize("name", ["pinet-plus-3", "imcsi-10", "dualnet-deep"])
def test_a_step_keeps_to_the_networks_device(name):
    # The meta device stands in for a GPU: torch refuses to mix its tensors with the CPU's.
    recipe = replace(RECIPES[name], iterations=1, users=2, elements=4)
    network = recipe.network().to("meta")
    cells, fresh = training.cells(network, lessons.from_recipe(recipe)(np.random.default_rng(0), 2, network.estimates))
    assert network.score(cells, fresh, 2, 0.5).is_meta and network.frame(cells).theta.is_meta


def test_a_seed_repeats():
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        command("train", "pinet-plus-3", *SMALL, "--steps", 3, "--seed", seed, "--out", name)
    a, b, c = (load(name).network.initializer.decode.weight for name in "abc")
    assert torch.equal(a, b) and not torch.equal(a, c)


@pytest.mark.parametrize("name", ["pinet-plus-3", "dualnet", "imcsi-10"])
def test_files_fine_tune_a_shipped_model(name):
    save_cells("site.npz", 20, antennas=4, elements=8)
    before_and_after(name, "site.npz", *UNIT_POWERS, "--init", name, "--steps", 1)
    tuned, shipped = load("m.npz"), load(name)
    # Adam's first step moves a parameter by its rate, which a run of one step halves and fine-tuning cuts.
    pairs = zip(tuned.network.named_parameters(), shipped.network.parameters(), strict=True)
    moves = [(new - old).abs().max().item() / tuned.network.learning_rate(key) for (key, new), old in pairs]
    assert max(moves) == pytest.approx(0.5 * 0.15, rel=0.01)
    assert tuned.command == f"risbeam train {name} site.npz --power-dbm 30.0 --noise-dbm 30 --init {name} --steps 1"


def test_wideband_files_with_a_schedule_fine_tune_a_dualnet_alone():
    batch = bands(10, subbands=12, antennas=4, elements=8, direct_gain=0.01, power_dbm=40)
    np.savez("site.npz", D=batch.direct, C=batch.cascaded, w=batch.weights * (np.arange(12) % 3 > 0)[:, None])
    site = "site.npz", *UNIT_POWERS, "--direct", "D:SFKM", "--cascaded", "C:SFKNM", "--weights", "w:SFK", "--steps", 30
    assert "train dualnet for a band" in command("train", "pinet-10", *site, "--out", "m.npz", status=1)
    before, after = before_and_after("dualnet", *site, "--iterations", 2)
    assert after > before and load("m.npz").recipe.subbands == 12


GRAPH_OPTIONS = {"bits": 2, "iterations": 1, "users": 5, "antennas": 3, "elements": 1, "subbands": 3, "power_dbm": 0.0}


@pytest.mark.parametrize("name", MODELS)
def test_every_recipe_takes_a_step_with_each_option(name):
    for option, value in GRAPH_OPTIONS.items():
        if option != "subbands" or "dualnet" in name:
            recipe = replace(RECIPES[name], **{"steps": 1, "batch": 2, "iterations": 2, "elements": 6, option: value})
            network, source = training.new_network(recipe), lessons.from_recipe(recipe)
            first = [parameter.clone() for parameter in network.parameters()]
            list(training.train(network, recipe, source))
            assert not all(map(torch.equal, first, network.parameters())), option
            assert (
                training.mean_rate(network, [source(np.random.default_rng(0), 2, network.estimates)], recipe.bits) > 0
            )


@pytest.mark.parametrize("name", [x if x in ("pinet-plus-3", "dualnet") else slow(x) for x in MODELS])
def test_every_recipe_exports_and_serves_with_all_its_options(name):
    options = {key: value for key, value in GRAPH_OPTIONS.items() if key != "subbands" or "dualnet" in name}
    command(
        "train",
        name,
        *(word for key, value in options.items() for word in (flag(key), value)),
        "--steps",
        1,
        "--out",
        "m.npz",
    )
    command("export", "m.npz", "--users", 5, "--out", "bundle")
    direct, cascaded, weights = cell(users=5, antennas=3)
    frame = Controller(30, 30, model="bundle", bits=2).update_frame(Channel(direct, cascaded), weights)
    assert_truthful(frame, direct + 1j**frame.states @ cascaded, weights)


def test_held_out_samples_are_never_trained_on():
    recipe = RECIPES["dualnet"]
    source, held_out = lessons.split(bands(50, elements=2), recipe, recipe.network())
    held, rng = {x for lesson in held_out for x in lesson.fresh.direct[:, 0, 0, 0]}, np.random.default_rng(0)
    seen = {x for _ in range(100) for x in source(rng, 8, 1).fresh.direct[:, 0, 0, 0]}
    assert (len(held), len(seen), held & seen) == (10, 40, set())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
@pytest.mark.slow
def test_an_interrupt_leaves_a_usable_checkpoint(number):
    line = [
        sys.executable,
        "-m",
        "risbeam",
        "train",
        "pinet-10",
        *map(str, SMALL),
        "--steps",
        "100000",
        "--out",
        "m.npz",
    ]
    with subprocess.Popen(
        line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, preexec_fn=default_signals
    ) as process:
        process.stderr.read(1)  # the progress bar has started
        process.send_signal(number)
    assert process.returncode == 130
    assert 0 < load("m.npz").steps_done < 100_000
    assert "Wrote" in command("export", "m.npz", "--users", 2, "--out", "bundle")


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("the names are pinet-10", ["resnet"]),
        ("iterations must be", ["pinet-10", "--iterations", 0]),
        ("is a dualnet model", ["pinet-10", "--init", "dualnet"]),
        ("parameters for 3 iterations and 8 antennas", ["pinet-plus-3", "--init", "pinet-plus-3", "--iterations", 4]),
        ("--direct is for channel files", ["dualnet", "--direct", "H:KM"]),
        ("pinet-10 designs θ for one subband, not 4: train dualnet", ["pinet-10", "--subbands", 4]),
        ("--subbands is for simulated channels", ["dualnet", "one.npz", *UNIT_POWERS, "--subbands", 2]),
        ("at least 2 samples", ["dualnet", "one.npz", *UNIT_POWERS]),
    ],
)
def test_bad_options_are_named(message, arguments):
    save_cells("one.npz", 1)
    assert message in command("train", *arguments, "--out", "m.npz", status=1)


@pytest.mark.parametrize("name", MODELS)
def test_shipped_weights_come_from_their_recipe(name):
    checkpoint = load(name)
    assert (checkpoint.recipe, checkpoint.command) == (RECIPES[name], f"risbeam train {name}")
    assert checkpoint.steps_done == checkpoint.recipe.steps


@pytest.mark.parametrize(
    ("message", "header", "tensors"),
    [
        ("format version 4", {"version": 4}, {}),
        ("iterations must be", {"recipe": vars(RECIPES["pinet-10"]) | {"iterations": 10**9}}, {}),
        ("not those of its recipe", {"recipe": vars(replace(RECIPES["pinet-10"], iterations=3))}, {}),
        ("log_gamma holds NaN", {}, {"log_gamma": np.full((11, 2), np.nan)}),
    ],
)
def test_an_edited_checkpoint_is_refused(tmp_path, message, header, tensors):
    load("pinet-10").save(tmp_path / "m.npz")
    arrays = dict(np.load("m.npz"))
    text = json.dumps(json.loads(arrays["header"].tobytes()) | header)
    np.savez("m.npz", **arrays | tensors | {"header": np.frombuffer(text.encode(), np.uint8)})
    with pytest.raises(InputError, match=rf"m\.npz.*{message}"):
        load("m.npz")


def test_a_truncated_or_pickled_checkpoint_is_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(load("pinet-10").to_bytes()[:-30])
    torch.save(torch.nn.Linear(1, 1), "pickled.pt")
    for name in ("cut.npz", "pickled.pt"):
        assert f"{name} is damaged or is not a risbeam checkpoint" in command("export", name, "--out", "b", status=1)


def test_it_trains_at_a_site(tmp_path):
    site = ROOT / "examples/distance.toml"
    assert "after 2 of 2 steps" in command(
        "train", "dualnet", "--site", site, "--steps", 2, "--out", tmp_path / "m.npz"
    )
    assert "--site distance.toml" in command("inspect", tmp_path / "m.npz")
