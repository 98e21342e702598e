"""The kernels under Numba's settings, and with a cache that races or failures have left wrong."""

import os
import shutil
import subprocess
import sys

import pytest

KERNELS = """
from cvmgraph._backends.compiling import kernel
from package.far.constants import SCALE

@kernel
def times(x, y):
    return x * y

@kernel
def scaled(x):
    return times(SCALE, x)
"""
CALLS = """
from numba.core import event
from package.near.kernels import scaled
with event.install_recorder("numba:compile") as seen:
    print(scaled(2), scaled(0.25), end=" ")
names = [each.data["dispatcher"].py_func.__name__ for _, each in seen.buffer if each.is_start]
print(names.count("scaled"))
"""


def printed(code, folder, **settings):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env={**kept, **settings},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    files = {
        "near/kernels.py": KERNELS,
        "far/constants.py": "from package.far.deeper import SCALE",
        "far/deeper.py": "SCALE = 3",
    }
    for name, text in files.items():
        (folder / "package" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "package" / name).write_text(text)
    assert printed(CALLS, folder) == "6 0.75 2"
    return folder


@pytest.fixture
def cached(compiled_once, tmp_path):
    return shutil.copytree(compiled_once, tmp_path / "copy")


def test_a_change_in_what_a_kernel_imports_renews_the_cache(cached):
    (cached / "package/far/deeper.py").write_text("SCALE = 5")
    assert printed(CALLS, cached) == "10 1.25 2"
    assert len(list(cached.rglob("*.nbc"))) == 2


def test_code_for_another_signature_is_never_run(cached):
    first, second = sorted(cached.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert printed(CALLS, cached) == "6 0.75 1"


def test_a_cache_that_is_cut_short_mends_itself(cached):
    next(cached.rglob("*.nbi")).write_bytes(b"")
    assert printed(CALLS, cached) == "6 0.75 1"
    assert printed(CALLS, cached) == "6 0.75 0"


def test_a_cache_that_cannot_be_saved_does_no_harm(cached):
    for file in list(cached.rglob("*.nbc")):
        file.unlink()
        file.mkdir()
    assert printed(CALLS, cached) == "6 0.75 2"


def test_other_code_compiles_after_ours(cached):
    """Functions made from text, as by `sympy.lambdify`, belong to no module."""
    code = """
import numba
from package.near.kernels import scaled
scaled(2)
space = {}
exec("def cube(x): return x**3", space)
print(numba.njit(space["cube"])(3.0))
"""
    assert printed(code, cached) == "27.0"


def test_without_the_compiler_evolve_runs_and_the_rest_say_why(tmp_path):
    code = """
import numpy as np, pytest, cvmgraph as cvm
model = cvm.ensembles.ferromagnet(temperature=1, size=5000, seed=0)
auto, plain = (
    cvm.evolve(model, cvm.diamond(), steps=2, initial=1, backend=name) for name in ("auto", "numpy")
)
print(np.allclose(auto.marginals, plain.marginals, rtol=0, atol=1e-12))
with pytest.raises(cvm.Error, match="NUMBA_DISABLE_JIT"):
    cvm.simulate(model, steps=2, initial=1, runs=10, seed=0)
"""
    assert printed(code, tmp_path, NUMBA_DISABLE_JIT="1") == "True"
