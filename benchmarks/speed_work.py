"""The work that `speed.py` times. Each function gives pairs: our seconds, and the baseline's."""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import belief_propagation
import networkx as nx
import numpy as np
import yardstick
from scipy import sparse

import cvmgraph as cvm

STEPS, BETA = 40, 2.0
INFECTION, RECOVERY, SEEDED = 0.3, 0.2, {"S": 0.99, "I": 0.01}
TYPED = cvm.Approximation(cvm.NodeCluster(centre=(0, 2), neighbours=(1,)))
MEANS = cvm.Record(nodes=[])
NETWORKS = Path(__file__).resolve().parents[2] / "shared" / "networks"


def couplings(size, *, gaussian=False):
    """A symmetric matrix on an Erdős–Rényi graph of mean degree 3."""
    generator = np.random.default_rng(1)
    ends = np.sort(generator.integers(size, size=(2, 3 * size // 2), dtype=np.int32), axis=0)
    ends = ends[:, ends[0] < ends[1]]
    upper = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    upper.data = (generator.normal(size=upper.nnz) if gaussian else np.ones(upper.nnz)) / 3
    return (upper + upper.T).tocsr()


def for_c(matrix):
    matrix.sort_indices()
    slots = sparse.csr_array((np.arange(matrix.nnz) + 1, matrix.indices, matrix.indptr))
    slots.resize(matrix.shape)
    back = slots.T.tocsr().data - 1
    indices = (array.astype(np.int64) for array in (matrix.indptr, matrix.indices, back))
    return *indices, matrix.data, np.zeros(matrix.shape[0])


def engine_for(matrix, approximation=TYPED, threads=1):
    model = cvm.KineticIsing(matrix, beta=BETA, coupling="weight")
    return cvm.Engine(model, approximation, backend="numba", threads=threads)


def timed(function, clock=time.process_time, **arguments):
    def seconds():
        begin = clock()
        function(**arguments)
        return clock() - begin

    return seconds


def run(engine, **options):
    return timed(engine.evolve, **{"steps": STEPS, "initial": 1.0, **options})


def diamond_c(matrix):
    arrays = for_c(matrix)
    return lambda: yardstick.diamond(arrays, BETA, 1.0, STEPS)[1]


def alternate(work, baseline):
    """Without end, after a warm-up."""
    work(), baseline()
    return ((work(), baseline()) for _ in itertools.count())


def diamond(size, gaussian=False):
    matrix = couplings(size, gaussian=gaussian)
    engine = engine_for(matrix)
    ours = engine.evolve(steps=4, initial=1.0).magnetization
    theirs, _ = yardstick.diamond(for_c(matrix), BETA, 1.0, 4)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
    return alternate(run(engine), diamond_c(matrix))


def typed_sir(graph):
    def response(node, own, counts):
        spared = (1 - INFECTION) ** counts["I"]
        moves = {"S": [spared, 1 - spared, 0], "I": [0, 1 - RECOVERY, RECOVERY], "R": [0, 0, 1]}
        return moves[own]

    return cvm.Dynamics(graph, "SIR", cvm.NeighbourCounts(response, of=["I"]), homogeneous=True)


def built_in_sir(graph):
    return cvm.SIR(graph, infection=INFECTION, recovery=RECOVERY)


def sir(size, model=built_in_sir):
    matrix = couplings(size)
    engine = cvm.Engine(model(matrix), cvm.pair(), backend="numba", threads=1)
    start = [SEEDED["S"], SEEDED["I"], 0]
    in_c = functools.partial(yardstick.sir, for_c(matrix), INFECTION, RECOVERY, start, STEPS)
    ours = engine.evolve(steps=STEPS, initial=SEEDED).marginals
    np.testing.assert_allclose(ours, in_c()[0], rtol=0, atol=1e-9)
    return alternate(run(engine, initial=SEEDED), lambda: in_c()[1])


def changing_field(size):
    def work(field):
        model = cvm.KineticIsing(couplings(size), beta=BETA, coupling="weight", field=field)
        return run(cvm.Engine(model, TYPED, backend="numba", threads=1))

    return alternate(work(lambda t: 0.1 * np.cos(t / 3)), work(0.1))


def contacts():
    def work(graph):
        model = cvm.SIR(graph, infection=0.1, recovery=0.005)
        return run(cvm.Engine(model, cvm.pair(), threads=1), steps=380, initial=SEEDED)

    graph = cvm.read_network(NETWORKS / "SFHH_tij.dat.gz", step_length=300)
    return alternate(work(graph), work(nx.Graph(graph.edges)))


def on_torus(approximation):
    model = cvm.KineticIsing(nx.grid_2d_graph(100, 100, periodic=True), beta=1 / 3)
    return functools.partial(cvm.Engine, model, approximation, threads=1)


def loops():
    return alternate(run(on_torus(cvm.loops(4))()), run(on_torus(TYPED)()))


def building_loops():
    build = on_torus(cvm.loops(4))
    return alternate(timed(build), run(build()))


def reading(edges):
    import pandas as pd

    def by_hand(path):
        nx.from_pandas_edgelist(pd.read_csv(path, sep=" ", names=["source", "target"]))

    upper = sparse.triu(couplings(2 * edges // 3))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.txt"
        np.savetxt(path, np.column_stack([upper.row, upper.col]), fmt="%d")
        yield from alternate(timed(cvm.read_network, path=path), timed(by_hand, path=path))


def complete_graph(size):
    """Once, set-up included, for its peak memory."""
    upper = np.triu(np.random.default_rng(1).normal(size=(size, size)), 1) / np.sqrt(size)
    model = cvm.KineticIsing(upper + upper.T, beta=1.0, coupling="weight")
    options = {"approximation": cvm.star(), "steps": STEPS, "initial": 1.0, "threads": 1}
    return [(timed(cvm.evolve, model=model, **options)(), 1.0)]


def against_diamond(size, approximation, model=None, initial=1.0):
    matrix = couplings(size)
    engine = engine_for(matrix)
    other = cvm.Engine(model(matrix) if model else engine.model, approximation, threads=1)
    return alternate(run(other, initial=initial), run(engine))


def potts(graph):
    return cvm.KineticPotts(graph, 3, beta=BETA, coupling="weight")


def from_networkx():
    matrix = couplings(1000)
    graph = nx.from_scipy_sparse_array(matrix)

    def whole():
        model = cvm.KineticIsing(graph, beta=BETA, coupling="weight")
        cvm.evolve(model, TYPED, steps=STEPS, initial=1.0, threads=1)

    return alternate(timed(whole), diamond_c(matrix))


def from_matrix():
    matrix = couplings(10**6)
    return alternate(timed(engine_for, matrix=matrix), diamond_c(matrix))


def two_threads():
    matrix = couplings(10**6)
    return alternate(*(run(engine_for(matrix, threads=n), clock=time.perf_counter) for n in (2, 1)))


def monte_carlo(size, runs):
    matrix = couplings(size)
    arrays, model = for_c(matrix), engine_for(matrix).model
    options = {"steps": STEPS, "initial": 1.0, "runs": runs, "seed": 0, "threads": 1}
    return alternate(
        timed(cvm.simulate, model=model, **options),
        lambda: yardstick.montecarlo(arrays, BETA, 1.0, STEPS, runs)[1],
    )


def more_steps():
    engine = engine_for(couplings(10**6))
    return alternate(run(engine, steps=10 * STEPS, record=MEANS), run(engine, record=MEANS))


def more_nodes():
    return alternate(*(run(engine_for(couplings(size)), record=MEANS) for size in (10**7, 10**6)))


def ten_million(gaussian):
    """Once, set-up included and with every marginal kept, for its peak memory."""

    def whole(size):
        return timed(lambda: run(engine_for(couplings(size, gaussian=gaussian)))())()

    return [(whole(10**7), whole(10**6))]


def internet(model, initial):
    built = model(cvm.read_network(NETWORKS / "as20000102.txt"))
    options = {"model": built, "steps": STEPS, "initial": initial, "threads": 1}
    return alternate(
        timed(cvm.evolve, approximation=cvm.diamond(), **options),
        timed(cvm.simulate, runs=10_000, seed=0, **options),
    )


def weighted_internet(graph):
    generator = np.random.default_rng(0)
    weights = {edge: generator.normal() for edge in graph.edges}
    return cvm.KineticIsing(graph, beta=0.5, coupling=weights)


def new_process(size, cached):
    """Seconds from the start of Python to a result, on the back end that "auto" picks."""
    code = (
        "import cvmgraph as cvm;"
        f"model = cvm.ensembles.ferromagnet(temperature=0.5, size={size}, seed=1);"
        "cvm.evolve(model, cvm.diamond(), steps=40, initial=1)"
    )

    def once(folder):
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        command = [sys.executable, "-c", code]
        return timed(
            subprocess.run, time.perf_counter, args=command, env=environment, check=True
        )(), 1.0

    with tempfile.TemporaryDirectory() as folder:
        first = once(folder)
        return [once(folder) for _ in range(5)] if cached else [first]


def sweep_of_bp():
    found = belief_propagation.measure()
    return [(found["ising"] * 1e-9, found["diamond_c"] * 1e-9)]  # seconds for one edge
