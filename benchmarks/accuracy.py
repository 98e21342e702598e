"""Errors against Monte Carlo, as the Markdown tables of the manual.

    python benchmarks/accuracy.py blocks | depth | drift | intervals | loops | networks | sampling

An error is delta m: the root mean square over nodes of the difference in the magnetization, or for
an epidemic in the chance of being infected.
"""

import argparse
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np

import cvmgraph as cvm
from cvmgraph._paper.cases import asymmetric_ferromagnet

STEPS = 40
NETWORKS = Path(__file__).resolve().parents[2] / "shared" / "networks"


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*titles):
    row(*titles)
    print("|---" * len(titles) + "|")


def timed(function, *arguments, **options):
    begin = time.process_time()
    return function(*arguments, **options), time.process_time() - begin


def measured(model, approximation, truth, initial):
    """The error at each time, the violation, and the seconds of a warm run on one thread."""
    engine = cvm.Engine(model, approximation, backend="numba", threads=1)
    engine.evolve(steps=1, initial=initial)
    run, seconds = timed(engine.evolve, steps=STEPS, initial=initial)
    return run.delta_m(truth), run.violation, seconds


def depth():
    """The spin glass of the paper at T = 0.25, where the diamond fails."""
    header("Approximation", "delta m(40), seeds 1, 2, 3", "Seconds")
    models = [cvm.ensembles.spin_glass(temperature=0.25, seed=seed) for seed in (1, 2, 3)]
    truths = [cvm.simulate(each, steps=STEPS, initial=0.5, runs=100_000, seed=0) for each in models]
    for approximation in cvm.star(), cvm.dmp(), *map(cvm.depth, (2, 3, 4)):
        found = [
            measured(model, approximation, truth, 0.5)
            for model, truth in zip(models, truths, strict=True)
        ]
        errors = ", ".join(f"{error[-1]:.3f}" for error, _, _ in found)
        row(f"`{approximation.name}`", errors, f"{np.median([each[2] for each in found]):.2g}")
    row("sampling noise", f"{truths[0].standard_errors.delta_m()[-1]:.3f}", "")


EPIDEMIC = {"S": 0.9, "I": 0.1}


def torus(name, side=200):
    """Of about 40,000 nodes. networkx takes minutes to wrap a triangular or honeycomb lattice."""
    if name == "cubic":
        return nx.grid_graph([34] * 3, periodic=True)
    graph = nx.grid_2d_graph(side, side, periodic=True)
    if name == "triangular":
        graph.add_edges_from([((x, y), ((x + 1) % side, (y + 1) % side)) for x, y in graph])
    if name == "honeycomb":
        graph.remove_edges_from([((x, y), (x, (y + 1) % side)) for x, y in graph if (x + y) % 2])
    return graph


def spins(temperature, **settings):
    return lambda graph: (cvm.KineticIsing(graph, temperature=temperature, **settings), 1.0)


def epidemic(infection):
    return lambda graph: (cvm.SIS(graph, infection=infection, recovery=0.2), EPIDEMIC)


def on_lattice(name, system, approximations):
    """The largest error of the infinite lattice against the mean of a torus, and the noise."""
    model, initial = system(torus(name))
    only_means = cvm.Record(nodes=())
    truth = cvm.simulate(model, steps=STEPS, initial=initial, runs=4096, seed=0, record=only_means)
    lattice, _ = system(cvm.infinite_lattice(name))
    runs = [cvm.evolve(lattice, each, steps=STEPS, initial=initial) for each in approximations]
    errors = [np.abs(run.global_magnetization - truth.global_magnetization).max() for run in runs]
    return errors, runs, truth.standard_errors.global_magnetization.max()


def on_network(graph, system, approximations):
    model, initial = system(graph)
    truth = cvm.simulate(model, steps=STEPS, initial=initial, runs=200_000, seed=0)
    runs = [cvm.evolve(model, each, steps=STEPS, initial=initial) for each in approximations]
    return [run.delta_m(truth).max() for run in runs], runs, truth.standard_errors.delta_m().max()


def loops():
    """What clusters on short loops gain over the diamond."""
    small = torus("square", 10)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], len(small.edges))
    glass = spins(1.4, coupling=dict(zip(small.edges, signs, strict=True)))
    # Each node of the line graph of a 3-regular graph lies on two triangles.
    triangles = nx.line_graph(nx.random_regular_graph(3, 200, seed=1))
    grid = cvm.read_network(NETWORKS / "out.opsahl-powergrid")
    small_world = nx.watts_strogatz_graph(500, 6, 0.1, seed=1)
    header("System", "`diamond()`", "`loops(4)`", "Its violation", "Noise")
    for title, graph, system in [
        ("Square lattice, T = 3", "square", spins(3)),
        ("Square lattice, T = 2.6", "square", spins(2.6)),
        ("Square lattice, T = 2.269", "square", spins(2.269)),
        ("Honeycomb, T = 1.9, with `loops(6)`", "honeycomb", spins(1.9)),
        ("Cubic lattice, T = 5", "cubic", spins(5)),
        ("Couplings ±1 on a 10 by 10 torus, T = 1.4", small, glass),
        ("Power grid, beta = 0.75", grid, spins(1 / 0.75)),
        ("SIS 0.15, square lattice", "square", epidemic(0.15)),
        ("SIS 0.15, 200 triangles", triangles, epidemic(0.15)),
        ("SIS 0.1, small world", small_world, epidemic(0.1)),
        ("SIS 0.225, power grid", grid, epidemic(0.225)),
    ]:
        measure = on_lattice if isinstance(graph, str) else on_network
        tried = cvm.diamond(), cvm.loops(6 if graph == "honeycomb" else 4)
        errors, runs, noise = measure(graph, system, tried)
        row(title, *(f"{each:.4f}" for each in errors), f"{runs[1].violation:.0e}", f"{noise:.4f}")


def blocks():
    """Larger clusters on lattices, each added to `loops(4)`."""
    sizes = (2, 3), (3, 3), (3, 4)
    alternating = [cvm.BlockCluster(*size, alternating=True) for size in sizes]
    whole = [cvm.BlockCluster(*size) for size in sizes[:2]]
    header("System", "`loops(4)`", *(f"{rows} by {columns}" for rows, columns in sizes), "Noise")
    for title, name, system, added in [
        ("Square, T = 3", "square", spins(3), alternating),
        ("Square, T = 2.6", "square", spins(2.6), alternating),
        ("Square, T = 2.269", "square", spins(2.269), alternating),
        ("Square, SIS 0.15", "square", epidemic(0.15), whole),
        ("Triangular, T = 4.5", "triangular", spins(4.5), whole),
        ("Triangular, SIS 0.1", "triangular", epidemic(0.1), whole),
    ]:
        tried = [cvm.Approximation(cvm.loops(4), more) for more in [[], *added]]
        errors, _, noise = on_lattice(name, system, tried)
        row(title, *(f"{each:.4f}" for each in errors), *[""] * (added is whole), f"{noise:.4f}")


def networks():
    """Published networks, without their weights."""
    names = cvm.star(), cvm.pair(), cvm.diamond(), cvm.loops(4), cvm.depth(3, memory=10**7)
    header("Network", "Clustering", "Model", *(f"`{each.name}`" for each in names), "Noise")
    for path in sorted(set(NETWORKS.iterdir()) - {NETWORKS / "README.md"}):
        graph = cvm.read_network(path, **({"step_length": 2880} if "tij" in path.name else {}))
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        clustering = f"{nx.average_clustering(nx.Graph(graph)):.2f}"
        arcs = nx.DiGraph(graph).edges(data="active_steps", default=range(STEPS))
        strength = 2 * len(graph) * STEPS / sum(len(active) for _, _, active in arcs)
        cases = [
            ("Ising", cvm.KineticIsing(graph, beta=strength), 1.0, names),
            (
                "SIS",
                cvm.SIS(graph, infection=0.3 * strength, recovery=0.2),
                {"S": 0.9, "I": 0.1},
                names[:4],
            ),
        ]
        for title, model, initial, tried in cases:
            truth = cvm.simulate(model, steps=STEPS, initial=initial, runs=40_000, seed=0)
            cells = [
                largest_error(model, each, truth, initial) if each in tried else ""
                for each in names
            ]
            row(
                f"`{path.name}`",
                clustering,
                title,
                *cells,
                f"{truth.standard_errors.delta_m().max():.4f}",
            )


def largest_error(model, approximation, truth, initial):
    try:
        run = cvm.evolve(model, approximation, steps=STEPS, initial=initial)
    except MemoryError:
        return "refused"
    return f"{run.delta_m(truth).max():.4f}"


def drift():
    """A threshold rule, under which seeds should spread to 0.01062 of the nodes and no further."""

    def rule(node, own, neighbours):
        return [0, 1] if own or sum(neighbours.values()) >= 2 else [1, 0]

    model, times = cvm.Dynamics(cvm.infinite_regular(4), 2, rule), [10, 100, 1000, 10_000]
    header("Approximation", *(f"t = {each:,}" for each in times))
    for method in cvm.diamond(), cvm.depth(2), cvm.depth(3):
        run = cvm.evolve(model, method, steps=times[-1], initial=[0.99, 0.01])
        row(f"`{method.name}`", *(f"{share:.5f}" for share in run.share(1)[times]))


def intervals():
    """How often the 95% intervals of `compare` hold the error that `exact` gives."""
    header("System", "Approximation", "Runs", "True mean error", "Mean", "Last time")
    trials, ladder = 400, nx.ladder_graph(4)
    spins = cvm.KineticIsing(nx.complete_graph(6), beta=0.3)
    cases = [
        ("Ising, 6 spins all joined", spins, 0.5, cvm.diamond(), 1000),
        (
            "SIS on a ladder",
            cvm.SIS(ladder, infection=0.3, recovery=0.3),
            {0: "I"},
            cvm.pair(),
            300,
        ),
        ("Ising on a ladder", cvm.KineticIsing(ladder, beta=0.4), 1, cvm.diamond(), 3000),
        (
            "SIR on a path",
            cvm.SIR(nx.path_graph(6), infection=0.5, recovery=0.2),
            {0: "I"},
            cvm.pair(),
            1000,
        ),
    ]
    for title, model, initial, method, runs in cases:
        run = {"steps": 6, "initial": initial}
        error = cvm.evolve(model, method, **run).delta_m(cvm.exact(model, **run)).round(12)
        mean, held = error[1:].mean(), np.zeros(2)
        for seed in range(trials):
            table = cvm.compare(model, [method], runs=runs, seed=seed, threads=1, **run)
            it = table.to_dataframe().loc[method.name]
            held += it.mean_low <= mean <= it.mean_high, it.final_low <= error[-1] <= it.final_high
        shares = (f"{count / trials:.1%}" for count in held)
        row(title, f"`{method.name}`", f"{runs:,}", f"{mean:.2g}", *shares)


def sampling():
    """The runs at which the noise of Monte Carlo falls to the error of the diamond."""
    header("Case", "Diamond's delta m(40)", "Diamond", "Runs to match", "Monte Carlo", "Ratio")
    runs, ensembles = 1_000_000, cvm.ensembles
    cases = [
        ("Ferromagnet", ensembles.ferromagnet, 0.5, 1.0),
        ("Asymmetric", asymmetric_ferromagnet, 0.833, 1.0),
        ("Random field", ensembles.random_field, 0.5, 1.0),
        ("Spin glass", ensembles.spin_glass, 0.5, 0.5),
        ("Spin glass", ensembles.spin_glass, 0.25, 0.5),
    ]
    for title, ensemble, temperature, initial in cases:
        model = ensemble(temperature=temperature, seed=1)
        options = {"steps": STEPS, "initial": initial, "seed": 0}
        truth = cvm.simulate(model, runs=runs, **options)
        found = [measured(model, cvm.diamond(), truth, initial) for _ in range(5)]
        error, seconds = found[0][0][-1], min(each[2] for each in found)
        # The measured error includes the noise of the truth, so this many runs is a lower bound.
        matching = int(np.ceil(runs * (truth.standard_errors.delta_m()[-1] / error) ** 2))
        _, sampled = timed(cvm.simulate, model, runs=matching, threads=1, **options)
        times = f"{1e3 * seconds:.1f} ms", f"{matching:,}", f"{sampled:.2g} s"
        row(f"{title}, T = {temperature}", f"{error:.4f}", *times, f"{sampled / seconds:,.0f}")


if __name__ == "__main__":
    tables = {
        table.__name__: table
        for table in (blocks, depth, drift, intervals, loops, networks, sampling)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", cvm.Caution)
    tables[parser.parse_args().table]()
