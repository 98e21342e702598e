"""The compiled back end against the NumPy one, and in threads and processes."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph import testing


def assert_agree(model, approximation, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvm.Caution)
        plain, compiled = (
            cvm.evolve(model, approximation, backend=backend, correlations=True, **options)
            for backend in ("numpy", "numba")
        )
    np.testing.assert_allclose(compiled.marginals, plain.marginals, rtol=0, atol=1e-12)
    assert compiled.violation == pytest.approx(plain.violation, abs=1e-12)
    if model._network.degrees.any():
        tables = (run.to_dataframe("correlations")["correlation"] for run in (plain, compiled))
        np.testing.assert_allclose(*tables, rtol=0, atol=1e-12)


@given(
    model=testing.models(states=st.integers(2, 3), graph=testing.graphs(max_degree=2)),
    data=st.data(),
)
def test_any_cluster(model, data):
    approximation = data.draw(
        testing.approximations(reads_own_state=model.reads_own_state, max_lag=2)
    )
    assert_agree(model, approximation, steps=4, initial=data.draw(testing.starts(model)))


def weighted(size):
    graph = nx.gnm_random_graph(size, 5 * size // 4, seed=2)
    generator = np.random.default_rng(1)
    nx.set_edge_attributes(graph, {edge: generator.uniform(0.1, 0.9) for edge in graph.edges}, "w")
    return graph


MODELS = {
    "equal": lambda graph: cvm.KineticIsing(graph, beta=1.5, coupling=0.4),
    "unequal": lambda graph: cvm.KineticIsing(
        graph, beta=1.5, coupling="w", field=lambda t: 0.1 * t
    ),
    "sir": lambda graph: cvm.SIR(graph, infection="w", recovery=0.2),
    "lazy": lambda graph: cvm.KineticIsing(graph, beta=np.inf, keep=0.3),
}
MIXED = cvm.Approximation(
    cvm.NodeCluster((0, 2, 4), (1, 3), max_degree=2),
    cvm.NodeCluster((0, 2), (1,), min_degree=3),
    name="mixed",
)
CASES = [("equal", cvm.diamond()), ("unequal", MIXED), ("sir", cvm.pair()), ("lazy", cvm.star())]


@pytest.mark.parametrize(
    ("name", "approximation"), CASES, ids=lambda each: getattr(each, "name", each)
)
def test_groups_large_enough_for_straight_line_code(name, approximation):
    model = MODELS[name](weighted(1000))
    start = np.random.default_rng(0).dirichlet([1] * len(model.states), 1000)
    assert_agree(model, approximation, steps=4, initial=start)


@pytest.fixture(scope="module")
def engine():
    model = cvm.ensembles.spin_glass(temperature=0.5, size=60_000, seed=1)
    return cvm.Engine(model, cvm.diamond(), threads=2)


def last(engine, start=0.5):
    return engine.evolve(steps=3, initial=start).marginals[-1]


def test_the_number_of_threads_changes_no_bit(engine):
    for threads in 1, 3:
        assert np.array_equal(
            last(cvm.Engine(engine.model, cvm.diamond(), threads=threads)), last(engine)
        )


def test_python_threads_share_an_engine(engine):
    starts = np.linspace(-1, 1, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda start: last(engine, start), starts))
    assert np.array_equal(together, [last(engine, start) for start in starts])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork on this system")
def test_a_forked_worker_runs_an_engine_that_has_used_its_threads(engine):
    expected = last(engine)
    worker = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(not np.array_equal(last(engine), expected))
    )
    worker.start()
    worker.join(120)
    worker.kill()
    assert worker.exitcode == 0


def test_an_engine_pickles(engine):
    assert np.array_equal(last(pickle.loads(pickle.dumps(engine))), last(engine))


def test_a_users_back_end_runs_every_step():
    times = []

    class Logging:
        def prepare(self, stages, threads):
            bind = cvm.NumpyBackend().prepare(stages, threads)
            return lambda factors: (
                lambda memory, time: (times.append(time), bind(factors)(memory, time))
            )

    model = cvm.KineticIsing(nx.path_graph(4), beta=1)
    mine, plain = (
        cvm.evolve(model, cvm.diamond(), steps=3, initial=1, backend=each)
        for each in (Logging(), "numpy")
    )
    assert times == [0, 1, 2, 3]
    assert np.array_equal(mine.marginals, plain.marginals)


def python(code, **options):
    command = [sys.executable, "-c", f"import sys, networkx as nx, cvmgraph as cvm\n{code}"]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def test_auto_compiles_only_for_large_jobs():
    code = """
for size in 5, 3000:
    model = cvm.KineticIsing(nx.gnm_random_graph(size, size, seed=1), beta=1)
    cvm.evolve(model, cvm.diamond(), steps=5, initial=1)
    print("llvmlite" in sys.modules, "numba" in sys.modules)
"""
    assert python(code).communicate() == ("False False\nTrue False\n", "")


def test_ctrl_c_stops_a_compiled_run():
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
engine = cvm.Engine(cvm.ensembles.ferromagnet(temperature=1, size=100_000, seed=0), cvm.diamond())
engine.evolve(steps=1, initial=1)
print(flush=True)
engine.evolve(steps=10**6, initial=1, record=cvm.Record(nodes=[]))
"""
    process = python(code)
    try:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
    finally:
        process.kill()


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_run_where_their_folder_cannot_be_written(tmp_path, home_is_writable):
    """A file in the place of a folder stops even the superuser."""
    (tmp_path / "installed.py").write_text(
        "from cvmgraph._backends.compiling import kernel\n@kernel\ndef twice(x): return 2 * x\n"
    )
    (tmp_path / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))
    }
    process = python(
        "import installed; print(installed.twice(4))", cwd=tmp_path, env={**kept, "HOME": str(home)}
    )
    assert process.communicate() == ("8\n", "")
    assert any(tmp_path.rglob("*.nbi")) == home_is_writable
