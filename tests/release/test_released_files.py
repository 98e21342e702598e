"""Results that release 1.0 saved open, and its sweep stores resume.

The samples were written by running this file with that release installed.
"""

import shutil
from pathlib import Path

import networkx as nx
import pytest
from numpy.testing import assert_allclose

import cvmgraph as cvm
from cvmgraph._cli.main import main

SAMPLES = Path(__file__).with_name("version_1_0")
TREE = nx.Graph([("a", "b"), ("b", (1, 2)), ("b", 3), (3, 4)])
SPINS = cvm.KineticIsing(TREE, beta=0.5, field=0.1)
OUTBREAK = {"steps": 4, "initial": {"a": "I"}}


def epidemic(kind, graph=TREE, **more):
    return kind(graph, infection=0.3, recovery=0.2, **more)


def voter(noise):
    def rule(node, own, neighbours):
        share = (own + sum(neighbours.values()) + noise) / (1 + len(neighbours) + 2 * noise)
        return [1 - share, share]

    return cvm.Dynamics(TREE, (0, 1), rule)


def glass(temperature, seed):
    return cvm.ensembles.spin_glass(temperature=temperature, size=12, seed=seed)


def overlap(run):
    return {"overlap": (run.magnetization[-1] ** 2).mean()}


RUNS = {
    "diamond": lambda: cvm.evolve(
        SPINS, cvm.diamond(), steps=4, initial=1, correlations=True, backend="numpy"
    ),
    "recorded": lambda: cvm.exact(
        epidemic(cvm.SIR), **OUTBREAK, record=cvm.Record(nodes=[3, (1, 2)], times=[1, 4])
    ),
    "potts": lambda: cvm.evolve(
        cvm.KineticPotts(cvm.infinite_regular(3), 3, beta=1),
        cvm.star(),
        steps=2,
        initial=0,
        backend="numpy",
    ),
}

UP = {"steps": 4, "initial": 1}
TYPED = cvm.Approximation(cvm.NodeCluster((0, 2), (1, 3)))
SWEEPS = {  # the model, the approximation, the parameter and the options
    "star": (cvm.KineticPotts(TREE, 3, beta=1), cvm.star(), "beta", UP),
    "pair": (epidemic(cvm.SIR), cvm.pair(), "infection", OUTBREAK),
    "diamond": (epidemic(cvm.SIRS, waning=0.1), cvm.diamond(), "waning", OUTBREAK),
    "depth": (epidemic(cvm.SIS), cvm.depth(2), "recovery", OUTBREAK),
    "dmp": (SPINS, cvm.dmp(), "field", UP),
    "typed": (SPINS, TYPED, "beta", UP | {"correlations": True}),
    "rule": (voter, cvm.pair(), "noise", UP),
    "seeds": (glass, cvm.diamond(), "temperature", UP | {"seeds": 2, "measure": overlap}),
    "stationary": (
        epidemic(cvm.SIS, cvm.infinite_regular(3)),
        cvm.pair(),
        "infection",
        {"initial": "I"},
    ),
}


def sweep(name, values, store):
    model, approximation, parameter, options = SWEEPS[name]
    grid = {parameter: values}
    return cvm.sweep(model, approximation, grid=grid, store=store, backend="numpy", **options)


def sweep_with_loops(store):
    ladder = nx.ladder_graph(3)
    squares = cvm.Approximation(*cvm.diamond().clusters, *cvm.loop_clusters(ladder, length=4))
    settings = {"grid": {"beta": [0.5]}, "steps": 8, "initial": 1, "backend": "numpy"}
    return cvm.sweep(cvm.KineticIsing(ladder, beta=1), squares, store=store, **settings)


def sweep_by_command(values, store):
    line = "sweep infinite:3 --model ising --initial 1 --steps 4 --backend numpy --grid"
    return main([*line.split(), f"temperature={values}", "--store", str(store)])


@pytest.mark.parametrize("name", RUNS)
def test_a_saved_result_opens_and_equals_a_new_run(name):
    old, new = cvm.load(SAMPLES / f"{name}.npz"), RUNS[name]()
    assert old.version == "1.0.0"
    assert (old.nodes, old.states, old.method) == (new.nodes, new.states, new.method)
    tables, wanted = old.to_xarray(), new.to_xarray()
    assert set(tables) == set(wanted)
    for observable in [*tables, "time"]:
        assert_allclose(tables[observable], wanted[observable], atol=1e-12)


@pytest.mark.filterwarnings("ignore:the beliefs miss a constraint")  # as those of DMP do
@pytest.mark.parametrize("name", SWEEPS)
def test_a_store_resumes(name, tmp_path):
    store = Path(shutil.copy(SAMPLES / f"{name}.jsonl", tmp_path))
    _, *before = store.read_text().splitlines()
    resumed, fresh = sweep(name, [0.4, 0.6], store), sweep(name, [0.4, 0.6], None)
    _, *after = store.read_text().splitlines()
    assert (after[: len(before)], len(after)) == (before, 2 * len(before))
    assert resumed.quantities == fresh.quantities
    for quantity in fresh.quantities:
        assert_allclose(resumed.samples(quantity), fresh.samples(quantity), atol=1e-9)


def test_a_store_of_the_command_line_resumes(tmp_path):
    store = Path(shutil.copy(SAMPLES / "command.jsonl", tmp_path))
    _, *before = store.read_text().splitlines()
    assert sweep_by_command("1,2,3", store) == 0
    assert store.read_text().splitlines()[1:-1] == before


def test_stored_points_of_explicit_clusters_are_computed_again_once(tmp_path):
    store = Path(shutil.copy(SAMPLES / "loops.jsonl", tmp_path))
    with pytest.warns(cvm.Caution, match="1 of the stored points come from release 1.0"):
        resumed = sweep_with_loops(store)
    wanted = sweep_with_loops(None).samples("magnetization")
    assert_allclose(resumed.samples("magnetization"), wanted, atol=1e-9)
    content = store.read_bytes()
    assert content.startswith((SAMPLES / "loops.jsonl").read_bytes())
    assert_allclose(sweep_with_loops(store).samples("magnetization"), wanted, atol=1e-9)
    assert store.read_bytes() == content


if __name__ == "__main__":
    assert cvm.__version__ == "1.0.0"
    for name, run in RUNS.items():
        run().save(SAMPLES / f"{name}.npz")
    for name in SWEEPS:
        sweep(name, [0.4], SAMPLES / f"{name}.jsonl")
    sweep_by_command("1,2", SAMPLES / "command.jsonl")
    sweep_with_loops(SAMPLES / "loops.jsonl")
