"""A bundle's README. A recipe's name and command may be anyone's text, so they are shown as code."""

from __future__ import annotations

import re
import shlex
import textwrap

from risbeam.bundles.manifest import Manifest
from risbeam.support.text import printable, shell_word
from risbeam_export import descriptions

WIDTH = 120


def card(manifest: Manifest, held_out_rate: float | None, bare_shares: dict[str, float]) -> str:
    """For a bundle of ONNX graphs. `bare_shares` are the bare graphs' rates over the Controller's, by the cell."""
    result = "" if held_out_rate is None else f" Its rate on held-out channels is {held_out_rate:.4f} bit/s/Hz."
    signatures = manifest.stated_signatures().values()
    axes = {
        name: of_array for signature in signatures for side in signature.values() for name, of_array in side.items()
    }
    graphs = [f"| `{file.name}` | {descriptions.reach_of(file, manifest)} |" for file in manifest.graphs()]
    arrays = [f"| `{name}` | [{', '.join(x)}] | {descriptions.ARRAYS[name]} |" for name, x in axes.items()]
    shares = [f"| {cell} | {100 * share:.0f} % |" for cell, share in bare_shares.items()]
    return _page(
        _title(manifest),
        _paragraph(
            f"This risbeam bundle controls a radio cell with a reconfigurable intelligent surface, for up to "
            f"{manifest.most_users} users and any number of elements. It holds ONNX graphs at opset 18. "
            "`python example.py` runs them without risbeam, and checks them against `test-vector.bin`."
        ),
        "## The graphs",
        _paragraph(descriptions.UPDATES["frame"]),
        _paragraph(descriptions.UPDATES["slot"]),
        _paragraph(f"Take the first graph of its kind that has room for your call. {descriptions.PADDING}"),
        "\n".join(["| graph | takes |", "|---|---|", *graphs]),
        _paragraph(descriptions.PRECISION),
        _paragraph(descriptions.WHITENING),
        _paragraph(f"{descriptions.AXES} `manifest.json` lists each graph's inputs and outputs."),
        "\n".join(["| array | axes | is |", "|---|---|---|", *arrays]),
        "## What risbeam's Controller adds",
        _paragraph(
            "It checks and whitens the channel, serves any SNR, and rounds the phases to a real surface's states. "
            "For a DualNet it also searches those states, and improves the phases on a whole band and for all users. "
            "It serves users with several antennas, and can limit each antenna's power. The table gives the bare "
            "graphs' mean rate in percent of the Controller's. The export measured it on 8 simulated channels with no "
            "direct link."
        ),
        "\n".join(["| cell | the bare graphs give |", "|---|---:|", *shares]),
        *_origin(manifest, f"risbeam export model.npz --users {manifest.most_users} --out BUNDLE", result),
    )


def compiled_card(manifest: Manifest) -> str:
    build = manifest.native
    assert build
    source = f"{build.prefix}.c"
    flags = "-O2 -march=native -ffp-contract=fast -fno-math-errno"
    return _page(
        _title(manifest),
        _paragraph(
            "This risbeam bundle holds a whole controller in C, for a radio cell with a reconfigurable intelligent "
            f"surface. It serves exactly {build.antennas} antennas and {build.elements} elements, with up to "
            f"{build.users} users' antennas on up to {build.subbands} subbands. It needs only libm."
        ),
        f"""\
| file | holds |
|---|---|
| `{build.prefix}.h` | the interface, with its units and array shapes |
| `{source}`, `CMakeLists.txt` | the controller and its networks, and a CMake target |
| `{build.library}` | that source, built for {build.machine} |
| `example.c`, `selftest.h` | a small control loop, which first checks the controller against `test-vector.bin` |
| `timing.c` | a program that times frames and slots side by side |
| `*.onnx`, `example.py` | the graphs that the C was made from, and a script that runs them with ONNX Runtime |""",
        "On the target, check the controller, and then time 100 frames of 10 ms with a slot every 500 µs:",
        f"""\
```sh
cc {flags} -c {source}
cc example.c {build.prefix}.o -lm -o example && ./example test-vector.bin
cc timing.c {build.prefix}.o -lm -pthread -o timing && ./timing 10000 500 100
```""",
        _paragraph(
            "To link the library in place of the source, add `-Wl,-rpath,'$ORIGIN'`, and keep it beside the program."
        ),
        *_origin(manifest, "risbeam export model.npz --out BUNDLE", ""),
    )


def _page(*blocks: str) -> str:
    return "\n\n".join(blocks) + "\n"


def _paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def _title(manifest: Manifest) -> str:
    return f"# {_as_text(manifest.recipe['name'])}"


def _origin(manifest: Manifest, export: str, result: str) -> list[str]:
    recipe = manifest.recipe
    commands = one_command(str(recipe.get("command", "")))
    if commands.startswith("risbeam train"):
        commands += f" --out model.npz\n{export}"
    fence = backticks_around(commands, least=3)
    done, steps, seed = (_as_text(recipe.get(name)) for name in ("steps_done", "steps", "seed"))
    return [
        "## How the model was made",
        f"{fence}sh\n{commands}\n{fence}",
        f"Its algorithm is {_as_text(manifest.algorithm)}, with {_as_text(manifest.iterations)} iterations.\n"
        f"It took {done} of {steps} training steps with seed {seed}.{result}",
    ]


def _as_text(value: object) -> str:
    text = printable(value)
    if re.fullmatch(r"[A-Za-z0-9-]+", text):
        return text
    ticks = backticks_around(text, least=1)
    return f"{ticks} {text} {ticks}"


def one_command(text: str) -> str:
    """A line that runs risbeam and nothing else. Any other text becomes a comment."""
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    return " ".join(map(shell_word, words)) if words[:1] == ["risbeam"] else f"# {shell_word(text)}"


def backticks_around(text: str, least: int) -> str:
    """More in a row than the text has, so that it cannot end its own code span or fence."""
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])
