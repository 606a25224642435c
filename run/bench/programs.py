"""The programs that pairs.py runs. Each takes a second or two on two cores."""

import random
import subprocess
import sysconfig
from dataclasses import dataclass
from pathlib import Path

NUMPY = """
import numpy
a = numpy.random.default_rng(1).random((400, 400))
for _ in range(150):
    numpy.linalg.solve(a, a[0])
    result = a @ a
"""

DIGEST = """
import hashlib
print(hashlib.sha256(result.tobytes()).hexdigest())
"""

DATA = """
import numpy
x = numpy.random.default_rng(1).random((20000, 20))
y = x[:, 0] * x[:, 1] + numpy.sin(9 * x[:, 2])
"""

SKLEARN = """
from sklearn.ensemble import HistGradientBoostingRegressor
result = HistGradientBoostingRegressor(max_iter=150, early_stopping=False).fit(x, y).predict(x)
"""

LIGHTGBM = """
import lightgbm
options = {"verbose": -1, "force_col_wise": True}
result = lightgbm.train(options, lightgbm.Dataset(x, y), 300).predict(x)
"""

XGBOOST = """
import xgboost
data = xgboost.DMatrix(x, y)
result = xgboost.train({}, data, 100).predict(data)
"""

PYTORCH = """
import torch
torch.manual_seed(1)
values = torch.rand(500, 500)
for _ in range(500):
    values = torch.softmax(torch.tanh(values + values.sum(0)) * 3 + values, 1) * 500
result = values.numpy()
"""

NUMBA = """
import numba
numba.config.THREADING_LAYER = "omp"
@numba.njit(parallel=True)
def step(x, y):
    total = 0.0
    for row in numba.prange(len(y)):
        y[row] = numpy.sin(y[row] + x[row, 0])
        total += y[row]
    return total
result = numpy.array([step(x, y) for _ in range(3000)])
"""


@dataclass(frozen=True)
class Program:
    """A command, and what differs when Minos is not there to give it its width."""

    command: list[str]
    is_openmp: bool = True
    takes_jobs: bool = False


def prepare(folder: Path, python: str) -> dict[str, Program]:
    """Makes the programs' inputs in `folder`. `python` has the PyPI packages."""
    kernels = str(folder / "kernels")
    source = Path(__file__).with_name("kernels.c")
    for compiler, name in (("gcc", "kernels.c"), ("gcc", "overheads.c"), ("gfortran", "heat.f90")):
        path = source.with_name(name)
        subprocess.run([compiler, "-O2", "-fopenmp", "-o", folder / path.stem, path], check=True)

    chance = random.Random(1)
    words = [chance.randbytes(4).hex() for _ in range(5000)]
    (folder / "text").write_text(" ".join(chance.choices(words, k=500_000)))
    (folder / "image.ppm").write_bytes(b"P6 500 400 255\n" + chance.randbytes(600_000))
    objects = " ".join(f"{number}.o" for number in range(12))
    recipe = f"\t@gcc -O3 -fopenmp -c {source.resolve()} -o /dev/null\n"
    (folder / "Makefile").write_text(f".PHONY: all\nall: {objects}\n%.o:\n{recipe}")

    openblas = f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}/openblas-openmp"
    debian_numpy = ["env", f"LD_LIBRARY_PATH={openblas}", "/usr/bin/python3"]
    effects = ["-blur", "0x2", "-rotate", "90", "-sharpen", "0x1"] * 6
    return {
        "regions": Program([kernels, "regions", "12000"]),
        "barriers": Program([kernels, "barriers", "12000"]),
        "flags": Program([kernels, "flags", "12000"]),
        "serial": Program([kernels, "serial", "10000"]),
        "graphicsmagick": Program(["gm", "convert", "image.ppm", *effects, "ppm:-"]),
        "numpy-openmp": Program([*debian_numpy, "-c", NUMPY + DIGEST]),
        "numpy-pthreads": Program([python, "-c", NUMPY + DIGEST], is_openmp=False),
        "scikit-learn": Program([python, "-c", DATA + SKLEARN + DIGEST]),
        "lightgbm": Program([python, "-c", DATA + LIGHTGBM + DIGEST]),
        "xgboost": Program([python, "-c", DATA + XGBOOST + DIGEST]),
        "pytorch": Program(["/usr/bin/python3", "-c", PYTORCH + DIGEST]),
        "numba": Program([python, "-c", DATA + NUMBA + DIGEST]),
        "gfortran": Program([str(folder / "heat")]),
        "xz": Program(["xz", "-T0", "--block-size=256K", "-c", "text"], is_openmp=False),
        "make": Program(["make", "-s"], is_openmp=False, takes_jobs=True),
    }
