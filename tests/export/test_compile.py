import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import builds
from helpers import assert_truthful, band, cell, command, needs, python, unit_controller
from risbeam import Channel, Controller, InputError
from risbeam.bundles import processor
from risbeam.bundles.bundle import SHIPPED, Bundle, check_replaceable
from risbeam.radio.sizes import Sizes
from safety import assert_safe, harsh_channels

pytestmark = needs("cc")
USUAL, SMALL = Sizes(4, 8, 100), Sizes(3, 3, 11, 20)
ODD = Sizes(3, 5, 17)
UNOPTIMISED = "--cflags=-O0"  # builds quickly, for a test that is about the files


@pytest.mark.parametrize(
    ("model", "sizes"),
    [
        ("dualnet", USUAL),
        ("dualnet", Sizes(1, 1, 1)),
        ("pinet-10", ODD),
        ("pinet-plus-3", ODD),
        ("imcsi-10", Sizes(2, 3, 9)),
        pytest.param("pinet-plus-10", ODD, marks=pytest.mark.slow),
        pytest.param("dualnet-deep", ODD, marks=pytest.mark.slow),
        pytest.param("dualnet", Sizes(7, 13, 31), marks=pytest.mark.slow),
        pytest.param("pinet-plus-3", Sizes(8, 8, 16), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_c_gives_the_rates_of_onnx_runtime_and_is_as_safe(compiled, model, sizes):
    native = unit_controller(compiled(model, sizes), backend="native")
    for seed in range(5):
        direct, cascaded, weights = (x[0] for x in band(seed, **sizes._asdict()))
        rates = [
            (c.update_frame(Channel(direct, cascaded), weights).wsr, c.update_slot(direct, weights).wsr)
            for c in (native, unit_controller(model))
        ]
        assert rates[0] == pytest.approx(rates[1], rel=5e-4)
    given(harsh_channels(*map(st.just, sizes[:3])))(lambda channel: assert_safe(native, *channel, model))()


def test_native_needs_no_onnx_runtime(compiled):
    script = (
        "import sys, numpy, risbeam; sys.modules['onnxruntime'] = None;"
        "print(risbeam.Controller(30, 30, model=sys.argv[1], backend='native').update_slot(10 * numpy.eye(4, 8)).wsr)"
    )
    assert float(python("-c", script, compiled("dualnet", USUAL))) == pytest.approx(4 * np.log2(26), rel=1e-3)


def test_threads_share_the_library_safely(compiled):
    bundle = compiled("dualnet", USUAL)

    def serve(seed):
        controller, channel = Controller(30, 30, model=bundle, backend="native"), Channel(*cell(seed)[:2])
        return {controller.update_frame(channel).wsr for _ in range(300)}

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(serve, range(4))) == [serve(seed) for seed in range(4)]


def test_other_sizes_are_refused_with_the_command(compiled):
    with pytest.raises(InputError, match=r"risbeam compile \S+ --antennas 8 --users 4 --elements 64"):
        unit_controller(compiled("dualnet", USUAL), backend="native").update_frame(Channel(*cell(elements=64)[:2]))


def test_commands_take_a_compiled_bundles_sizes_and_notice_damaged_c(compiled, tmp_path):
    bundle = shutil.copytree(compiled("dualnet", Sizes(1, 1, 1)), tmp_path / "copy")
    for name, length in (("simulate", "--frames"), ("profile", "--calls")):
        assert "N=1 elements" in command(name, "--model", bundle, "--backend", "native", length, 2)
    (bundle / "risbeam.c").write_text("")
    assert "risbeam.c is damaged" in command("doctor", bundle, status=1)


def test_the_library_only_calls_libm_and_has_no_state(compiled):
    built = builds.program("cc", "-O1", "-fno-stack-protector", "-c", compiled("dualnet", USUAL) / "risbeam.c")
    symbols = [line.split()[-2:] for line in subprocess.check_output(["nm", built], text=True).splitlines()]
    of_libm = "sqrt sin cos sincos pow log log1p atan2 fmod rint copysign"
    allowed = {"memcpy", "memset", *(name + suffix for name in of_libm.split() for suffix in ("", "f"))}
    assert {name for kind, name in symbols if kind == "U"} <= allowed
    assert all(name.startswith("risbeam_") for kind, name in symbols if kind in "TR")
    assert not [name for kind, name in symbols if kind in "bBdDC"]


@pytest.mark.parametrize(
    ("compiler", "flags"),
    [
        pytest.param("gcc", ["-std=c99"], marks=needs("gcc")),
        pytest.param("g++", ["-x", "c++"], marks=needs("g++")),
        pytest.param("clang", ["-std=c99"], marks=needs("clang")),
    ],
    ids=str,
)
def test_the_c_example_builds_and_passes(compiled, compiler, flags):
    bundle = compiled("dualnet", SMALL)
    sources = bundle / "example.c", bundle / "risbeam.c"
    program = builds.program(compiler, "-O1", "-Wall", "-Wextra", "-Werror", *flags, *sources, "-lm")
    printed = subprocess.check_output([program, bundle / "test-vector.bin"], text=True)
    assert "frame, W: off by" in printed and len(re.findall(r"with states [0-9a-f]{4}: success", printed)) == 3
    builds.program(compiler, "-Wall", "-Wextra", "-Werror", *flags, "-c", bundle / "timing.c")


@pytest.mark.slow
@needs("aarch64-linux-gnu-gcc", "qemu-aarch64")
def test_a_cross_compiled_library_passes_under_qemu_and_is_refused_here(compiled, tmp_path):
    bundle = compiled("dualnet", SMALL, "--cc", "aarch64-linux-gnu-gcc", "--cflags", "-mcpu=cortex-a72")
    library = bundle / Bundle(bundle).manifest.native.library
    linking = os.path.relpath(library, bundle.parent), "-lm", "-Wl,-rpath,$ORIGIN", "-o", tmp_path / "example"
    subprocess.run(["aarch64-linux-gnu-gcc", bundle / "example.c", *linking], check=True, cwd=bundle.parent)
    shutil.copy(library, tmp_path)
    emulated = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", tmp_path / "example", bundle / "test-vector.bin"]
    assert subprocess.check_output(emulated, text=True, cwd="/").count("success") == 3
    if processor.this_machine() != "aarch64":
        with pytest.raises(InputError, match="another processor: it is for aarch64"):
            Controller(30, 30, model=bundle, backend="native")


@pytest.mark.parametrize(
    "change",
    [{"machine": "sparc"}, {"features": ["avx9000"]}, {"elements": 99}, {"interface": 3}, {"interface": 5}],
    ids=str,
)
def test_a_library_that_does_not_fit_is_refused_at_load(compiled, tmp_path, change):
    manifest = Bundle(bundle := shutil.copytree(compiled("dualnet", USUAL), tmp_path / "copy")).manifest
    replace(manifest, native=replace(manifest.native, **change)).write(bundle)
    with pytest.raises(InputError, match=r"was built for .*risbeam compile"):
        Controller(30, 30, model=bundle, backend="native")


@pytest.mark.parametrize(
    ("model", "unused"),
    [("dualnet", "network"), ("pinet-10", "exhaustive greedy kernel reception receivers floors streams")],
)
def test_each_template_compiles_alone(tmp_path, model, unused):
    (tmp_path / "sizes.h").write_text(builds.sources(model, ODD if model != "dualnet" else SMALL).sizes_header())
    paths = [path for path in builds.TEMPLATES.rglob("*.[ch]") if path.stem not in unused.split()]
    flags = "-fsyntax-only", "-march=native", "-Werror=implicit-function-declaration", f"-I{tmp_path}", "-x", "c"
    done = subprocess.run(["cc", *flags, *paths], capture_output=True, text=True)
    assert len(paths) > 25 and done.returncode == 0, done.stderr


def test_compiler_macros_map_to_the_processors_flags():
    macros = {"__x86_64__", "__SSE3__", "__SSE4_1__", "__AVX512VNNI__", "__BMI__", "__GNUC__"}
    assert processor.target(macros) == ("x86_64", ["avx512vnni", "bmi1", "pni", "sse41"])


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("install GCC or Clang", ["--cc", "no-such-compiler"]),
        ("--prefix must be a letter", ["--prefix", "x; int y"]),
        ("would clash with another file", ["--prefix", "math"]),
        ("the C's own name", ["--prefix", "serve"]),
        ("the C compiler failed", ["--cflags", "-no-such-flag"]),
        ("fails its test vector", ["--cflags", "-O0 -D__builtin_convertvector(x,t)=((t)(x))"]),
    ],
)
def test_a_bad_build_is_explained_and_leaves_nothing(tmp_path, message, options):
    sizes = Sizes(2, 2, 8).flags().split()
    assert message in command("compile", "dualnet", *sizes, *options, "--out", tmp_path / "b", status=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", ["-Ofast", "-O3 -ffast-math", "-funsafe-math-optimizations", "-ffinite-math-only"])
def test_flags_that_would_change_the_hosts_arithmetic_are_refused(tmp_path, flags):
    options = *Sizes(2, 2, 8).flags().split(), f"--cflags={flags}", "--out", tmp_path / "b"
    assert "flush-to-zero" in command("compile", "dualnet", *options, status=1)


@pytest.mark.parametrize("flag", ["-Ofast", "-ffast-math", "-ffinite-math-only"])
def test_the_source_itself_refuses_fast_math(compiled, flag):
    source = compiled("dualnet", Sizes(1, 1, 1)) / "risbeam.c"
    assert "#error" in subprocess.run(["cc", flag, "-E", source], capture_output=True, text=True).stderr
    subprocess.run(["cc", flag, "-fno-fast-math", "-E", source], capture_output=True, check=True)


@pytest.mark.slow
def test_a_manifests_text_cannot_become_c(tmp_path):
    bundle = shutil.copytree(SHIPPED / "pinet-10", tmp_path / "theirs")
    replace(Bundle(bundle).manifest, algorithm="x */\n#error it is code\n/* $users ??/").write(bundle)
    command("compile", bundle, *Sizes(1, 1, 1).flags().split(), "--out", tmp_path / "b")
    assert "#error" not in (tmp_path / "b/risbeam.h").read_text()


def test_a_card_that_links_out_of_its_bundle_is_not_copied(tmp_path):
    bundle = shutil.copytree(SHIPPED / "pinet-10", tmp_path / "theirs")
    (tmp_path / "secret").write_text("top secret")
    (bundle / "README.md").unlink()
    (bundle / "README.md").symlink_to(tmp_path / "secret")
    options = *Sizes(1, 1, 1).flags().split(), UNOPTIMISED, "--out", tmp_path / "b"
    command("compile", bundle, *options)
    assert not any(b"top secret" in file.read_bytes() for file in (tmp_path / "b").iterdir())


def test_a_compiled_band_gives_the_rates_of_onnx_runtime(compiled):
    native = unit_controller(compiled("dualnet", SMALL), backend="native")
    for subbands in (1, 3, 20):
        direct, cascaded, weights = band(subbands, users=3, antennas=3, elements=11, subbands=subbands)
        channel = Channel(direct, cascaded, wideband=True)
        frame = native.update_frame(channel, weights)
        assert_truthful(frame, channel.combined(frame.theta), weights)
        assert frame.wsr == pytest.approx(unit_controller().update_frame(channel, weights).wsr, rel=2e-3)
    with pytest.raises(InputError, match="--subbands 21"):
        native.update_frame(Channel(*band(users=3, antennas=3, elements=11, subbands=21)[:2], wideband=True))


@needs("cmake")
@pytest.mark.slow
def test_two_prefixed_models_build_into_one_program_with_cmake(compiled, tmp_path):
    bundles = {
        "risbeam": compiled("dualnet", Sizes(1, 1, 1)),
        "other": compiled("pinet-10", Sizes(1, 2, 1), "--prefix", "other", UNOPTIMISED),
    }
    folders = "".join(f'add_subdirectory("{folder}" {name})\n' for name, folder in bundles.items())
    project = "cmake_minimum_required(VERSION 3.13)\nproject(stack C)\nadd_executable(stack stack.c)\n"
    (tmp_path / "CMakeLists.txt").write_text(f"{project}{folders}target_link_libraries(stack risbeam other)")
    main = "int main(void) { return risbeam_sizes[1] + 10 * other_sizes[1] + 50 * OTHER_ANTENNAS; }"
    (tmp_path / "stack.c").write_text(f'#include "other.h"\n#include "risbeam.h"\n{main}\n')
    subprocess.run(
        "cmake -B build -DCMAKE_C_FLAGS='-Ofast -Werror' && cmake --build build",
        shell=True,
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    assert subprocess.run([tmp_path / "build/stack"]).returncode == 121


def test_a_prefixed_bundle_is_replaced_but_a_users_own_c_is_not(compiled, tmp_path):
    bundle = shutil.copytree(compiled("pinet-10", Sizes(1, 2, 1), "--prefix", "other", UNOPTIMISED), tmp_path / "b")
    check_replaceable(bundle, force=True)
    (bundle / "mine.c").touch()
    with pytest.raises(InputError, match=r"mine\.c is no part of a bundle"):
        check_replaceable(bundle, force=True)
