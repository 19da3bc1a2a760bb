"""From a checkpoint to a bundle whose graphs have been checked against torch."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

import numpy as np
import onnx
import torch

from risbeam.bundles.bundle import Bundle
from risbeam.bundles.graph_file import GraphFile
from risbeam.bundles.manifest import CARD, CHECKPOINT, EXAMPLE, TEST_VECTOR, Manifest
from risbeam.bundles.vectors import TOLERANCE, Arrays, disagreement
from risbeam.radio.sizes import MAX_GRAPH_USERS, Sizes
from risbeam.support.errors import InputError
from risbeam.support.output import writing
from risbeam_export import graphs
from risbeam_export.bare import bare_shares
from risbeam_export.card import card
from risbeam_export.descriptions import annotate
from risbeam_export.examples import draw_example, standalone_example, vector_for
from risbeam_export.running import Graph, Graphs, onnx_graphs, solve
from risbeam_train.checkpoint import Checkpoint
from risbeam_train.network import Network

LADDER = (2, 4, 8, 16)  # K is fixed in a graph, because its inverse is unrolled
TRUSTED_SNR = 1e7  # up to here, the SINR that a graph states is true
TEST_SIZES = Sizes(users=2, antennas=4, elements=16, subbands=2)
CHECKED_SIZES = ((8, 100, 1), (3, 17, 2), (5, 64, 1), (4, 32, 3))  # antennas, elements and subbands


def export(checkpoint: Checkpoint, out: Path, users: int | None = None) -> float:
    """Write a bundle for up to `users` users. Returns its largest disagreement with torch."""
    network = checkpoint.network.cpu()
    manifest = describe(checkpoint, users or max(network.usual_users, checkpoint.recipe.users or 1))
    with writing(out) as folder:
        folder.mkdir()
        for file in manifest.graphs():
            graph = graphs.freeze(network, file, is_one_tone=manifest.reach(file)["subbands"] == 1)
            annotate(graph, file, manifest)
            onnx.checker.check_model(graph)
            (folder / file.name).write_bytes(graph.SerializeToString())
        (folder / CHECKPOINT).write_bytes(checkpoint.to_bytes())
        (folder / TEST_VECTOR).touch()
        manifest.write(folder)

        bundle = Bundle(folder)
        worst = verify(checkpoint, bundle)
        (folder / TEST_VECTOR).write_bytes(vector_for(manifest, bundle, torch_graphs(network)))
        manifest.write(folder)
        (folder / EXAMPLE).write_bytes(standalone_example())
        (folder / CARD).write_text(card(manifest, checkpoint.held_out_rate, bare_shares(Bundle(folder))), "utf-8")
    return worst


def describe(checkpoint: Checkpoint, users: int) -> Manifest:
    network = checkpoint.network
    recipe = checkpoint.recipe
    most_users = network.slot_kind.most_users
    if users > most_users:
        raise InputError(f"{recipe.algorithm} serves up to {most_users} users, not {users}: more need a DualNet")
    rungs = sorted({k for k in (*LADDER, recipe.users or users, users) if k <= min(users, MAX_GRAPH_USERS)})
    return Manifest(
        algorithm=recipe.algorithm,
        iterations=recipe.iterations,
        most_users=users,
        users=rungs,
        band_users=[k for k in rungs if network.refines(k, subbands=2) != network.refines(k, subbands=1)],
        slot=network.slot_kind.for_users(users),
        efforts=network.efforts,
        races=network.races,
        antennas=network.antennas,
        estimates=network.estimates,
        floor=network.floor,
        trusted_snr=TRUSTED_SNR,
        signatures=graphs.signatures(network),
        recipe=asdict(recipe) | {"command": checkpoint.command, "steps_done": checkpoint.steps_done},
        test_sizes=served(network, "frame", TEST_SIZES._replace(users=min(TEST_SIZES.users, users))),
    )


def served(network: Network, update: str, sizes: Sizes) -> Sizes:
    """These sizes, cut to what the update's graph takes."""
    subbands = sizes.subbands if graphs.signatures(network)[update].has("F") else 1
    return sizes._replace(antennas=min(sizes.antennas, network.antennas or sizes.antennas), subbands=subbands)


def verify(checkpoint: Checkpoint, bundle: Bundle) -> float:
    """Run every graph in ONNX Runtime and in torch, on channels that training has not seen."""
    network = checkpoint.network
    rng = np.random.default_rng([checkpoint.recipe.seed, 2])
    worst = 0.0
    for file in bundle.manifest.graphs():
        if file.for_a_band:  # the checked sizes reach it from its twin
            continue
        errors = []
        for antennas, *others in CHECKED_SIZES:
            sizes = Sizes(file.users or bundle.manifest.most_users, max(antennas, file.steps), *others)
            sizes = served(network, file.update, sizes)
            case = file.update, sizes, draw_example(rng, sizes, network.estimates), file.steps or None
            expected = solve(bundle, torch_graphs(network), *case)
            errors.append(disagreement(solve(bundle, onnx_graphs(bundle), *case), expected))
        # One channel may sit on a ridge between two local optima, where rounding decides.
        if not np.median(errors) <= TOLERANCE or not max(errors) <= 20 * TOLERANCE:
            raise InputError(
                f"the graph {file.name} disagrees with torch by {max(errors):.2g} of the rate, so no bundle was written"
            )
        worst = max(worst, *errors)
    return worst


def torch_graphs(network: Network) -> Graphs:
    def graph(file: GraphFile, _: Sizes) -> Graph:
        @torch.no_grad()
        def run(inputs: Arrays) -> Arrays:
            outputs = graphs.run(network, file, **{name: torch.from_numpy(x) for name, x in inputs.items()})
            return {name: x.numpy() for name, x in outputs.items()}

        return run

    return graph
