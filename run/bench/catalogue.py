"""The commands that situations.py runs. Each has under a second of work for two cores."""

import os
import subprocess
import sys
from dataclasses import dataclass

import inputs
import scripts
from inputs import Recipe, compiled, files, made_by, text


@dataclass(frozen=True)
class Need:
    """A package, and a shell command that succeeds if it is installed."""

    package: str
    probe: str

    def is_met(self) -> bool:
        """Runs the probe, which gets this Python as $0."""
        command = ["sh", "-c", self.probe, sys.executable]
        return subprocess.run(command, capture_output=True).returncode == 0


@dataclass(frozen=True)
class Situation:
    """A command, which runs in a fresh copy of what its recipe made.

    Every run must give the same exit status, the same stdout and stderr except for the one that
    `unsteady` names, and the same files matching `products`.
    """

    name: str
    command: list[str]
    recipe: Recipe
    needs: list[Need]
    products: str | None = None
    unsteady: str | None = None


def tool(name: str, package: str | None = None) -> Need:
    """A program on the PATH."""
    return Need(package or name, f"command -v {name}")


def header(compiler: str, name: str, package: str) -> Need:
    """A header that `compiler` finds."""
    return Need(package, f"{compiler} -E -include {name} /dev/null")


def wheel(module: str, package: str | None = None) -> Need:
    """A module of this Python."""
    finds = f"import importlib.util as it; exit(not it.find_spec('{module}'))"
    return Need(f"{package or module} (PyPI)", f'"$0" -c "{finds}"')


def python(script: str) -> list[str]:
    """The command that runs `script`."""
    return [sys.executable, "-c", script]


GCC, MAKE, GO, NUMPY = tool("gcc"), tool("make"), tool("go", "golang-go"), wheel("numpy")
NINJA = Need("ninja>=1.13 (PyPI)", "(echo 1.13; ninja --version || echo 0) | sort -CV")
CLANG_OPENMP = [tool("clang"), header("clang -fopenmp -x c", "omp.h", "libomp-dev")]
AS_ROOT = ["--allow-run-as-root"] if os.geteuid() == 0 else []

SERIAL_JOB = Situation("serial-job", ["sha256sum", *["text"] * 22], text(4), [])

BUILDS = [
    Situation("make", ["make"], inputs.c_project(3), [GCC, MAKE], products="program"),
    Situation("make-j", ["make", "-s", "-j"], inputs.c_project(8), [GCC, MAKE], "program"),
    Situation("ninja", ["ninja", "--quiet"], inputs.c_project(8), [GCC, NINJA], "program"),
    Situation(
        "cargo",
        ["cargo", "build", "--quiet", "--offline", "--release", "--target-dir", "target"],
        inputs.cargo_workspace(4),
        [tool("cargo"), GCC],
        products="target/release/program",
    ),
    Situation("go-build", ["sh", "-c", inputs.GO_BUILD], inputs.go_module(7), [GO], "program"),
]

PROCESS_POOLS = [
    Situation(
        "pytest",
        [sys.executable, "-m", "pytest", "-qq", "--assert=plain", "-n", "2"],
        files({"test_solve.py": scripts.TESTS, "pytest.ini": ""}),
        [NUMPY, wheel("xdist", "pytest-xdist")],
        products="*.result",
    ),
    Situation(
        "ctest",
        ["ctest", "-j2"],
        inputs.ctest_project(tests=6, rounds=2000),
        [GCC, tool("ctest", "cmake")],
        products="*.result",
        unsteady="stdout",  # It prints times, in the order in which the tests end.
    ),
    Situation("numpy-pool", python(scripts.POOL), files({}), [NUMPY]),
    Situation(
        "xargs",
        ["sh", "-c", "seq 16 | xargs -P2 -I% sh -c 'gzip -n <text >%.gz'"],
        text(1.5),
        [tool("xargs", "findutils"), tool("gzip")],
        products="*.gz",
    ),
    Situation("shell", ["sh", "-c", scripts.TINY_PROCESSES], files({}), []),
]

MPI = [
    Situation(
        name,
        [f"mpiexec.{name}", *options, "-n", "2", "./program", steps],
        compiled(f"mpicc.{name}", "sources/halo.c"),
        [tool(f"mpiexec.{name}", package), header(f"mpicc.{name} -x c", "mpi.h", f"lib{name}-dev")],
    )
    for name, package, options, steps in (
        ("mpich", "mpich", [], "32000"),
        ("openmpi", "openmpi-bin", AS_ROOT, "22000"),
    )
]

OPENMP = [
    Situation(
        "gcc-openmp",
        ["./program", "regions", "10000"],
        compiled("gcc", "kernels.c", "-fopenmp"),
        [GCC],
    ),
    Situation(
        "clang-static",
        ["./program", "regions", "17000"],
        compiled("clang", "kernels.c", "-fopenmp"),
        CLANG_OPENMP,
    ),
    Situation(
        "clang-dynamic",
        ["./program", "1420"],
        compiled("clang", "sources/mandelbrot.c", "-fopenmp"),
        CLANG_OPENMP,
    ),
]

THREAD_POOLS = [
    Situation("numpy", python(scripts.SOLVER), files({}), [NUMPY]),
    Situation(
        "onnxruntime",
        python(scripts.ONNX_INFERENCE),
        made_by(*python(scripts.ONNX_MODEL)),
        [wheel("onnx"), wheel("onnxruntime")],
    ),
    Situation(
        "llama.cpp",
        "llama-completion -m model.gguf -p once -n 310 --seed 1 --ignore-eos -no-cnv".split(),
        made_by(*python(scripts.LLAMA_MODEL)),
        [tool("llama-completion", "llama.cpp (conda-forge)"), wheel("gguf")],
        unsteady="stderr",  # Its log has times. The generated text is on stdout.
    ),
    Situation("go", ["./program", "740"], inputs.go_program("sources/records.go"), [GO]),
    Situation(
        "onetbb",
        ["./program", "480"],
        compiled("g++", "sources/ranks.cpp", "-ltbb"),
        [tool("g++"), header("g++ -x c++", "oneapi/tbb/version.h", "libtbb-dev")],
    ),
    Situation(
        "spin-pool",
        ["./program", "9500"],
        compiled("gcc", "sources/spin_pool.c", "-pthread"),
        [GCC],
    ),
]

FILTERS = [
    Situation(
        "xz", "xz -T0 --block-size=256K -c text".split(), text(2.5), [tool("xz", "xz-utils")]
    ),
    Situation("zstd", "zstd -T0 -9 -B2M -c text".split(), text(16), [tool("zstd")]),
    Situation("pigz", "pigz -n -c text".split(), text(30), [tool("pigz")]),
    Situation("sort", "env LC_ALL=C sort --parallel=2 -f text".split(), text(45), []),
]

SITUATIONS = [*BUILDS, *PROCESS_POOLS, *MPI, *OPENMP, *THREAD_POOLS, *FILTERS]
