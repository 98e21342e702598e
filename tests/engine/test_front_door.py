"""`Engine` and `evolve` as a caller meets them."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm

GRAPH = nx.lollipop_graph(3, 3)
SPINS = cvm.KineticIsing(GRAPH, beta=0.9, field=0.1)
EPIDEMIC = cvm.SIS(GRAPH, infection=0.3, recovery=0.2)


def test_a_typed_cluster_is_the_diamond():
    typed = cvm.Approximation(cvm.NodeCluster(centre=(0, 2), neighbours=(1,)))
    mine, theirs = (cvm.evolve(SPINS, each, steps=9, initial=1) for each in (typed, cvm.diamond()))
    assert np.array_equal(mine.marginals, theirs.marginals)
    assert cvm.explain(SPINS, typed).operations == cvm.explain(SPINS, cvm.diamond()).operations


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    "approximation", [cvm.diamond(), cvm.dmp(), cvm.depth(4)], ids=lambda each: each.name
)
def test_steps_give_what_evolve_gives_and_leave_their_input(approximation, backend):
    engine = cvm.Engine(SPINS.replace(field=lambda t: 0.1 * t), approximation, backend=backend)
    run = engine.evolve(steps=6, initial=0.5)
    states, violations = [engine.init(0.5)], []
    for _ in range(6):
        state, info = engine.step(states[-1])
        states.append(state)
        violations.append(info.violation)
    assert [state.time for state in states] == list(range(7))
    assert np.array_equal([state.magnetization for state in states], run.magnetization)
    assert np.array_equal(engine.step(states[2])[0].marginals, run.marginals[3])
    assert max(violations) == pytest.approx(run.violation, abs=1e-14)


def test_a_state_of_another_engine_is_refused():
    ring, other = (cvm.KineticIsing(nx.circulant_graph(7, [gap]), beta=1) for gap in (1, 2))
    state = cvm.Engine(ring, cvm.diamond()).init(1)
    graph = nx.circulant_graph(7, [1])
    turned = nx.relabel_nodes(graph, {node: (node + 1) % 7 for node in graph})
    assert state.nodes == list(graph) != list(turned)
    for model, approximation, cause in [
        (other, cvm.diamond(), "another network"),
        (cvm.KineticIsing(turned, beta=1), cvm.diamond(), "nodes in another order"),
        (cvm.SIS(graph, infection=0.1, recovery=0.1), cvm.diamond(), "other states"),
        (ring.replace(keep=0.5), cvm.diamond(), "reads the own state"),
        (ring, cvm.star(), "another approximation"),
    ]:
        engine = cvm.Engine(model, approximation)
        with pytest.raises(cvm.Error, match=cause):
            engine.step(state)
    with pytest.raises(cvm.Error, match="state, info = "):
        engine.step(engine.step(engine.init(1)))


def test_other_numbers_reuse_the_plan_and_leave_the_engine():
    prepared = []

    class Counting:
        def prepare(self, stages, threads):
            prepared.append(stages)
            return cvm.NumpyBackend().prepare(stages, threads)

    engine = cvm.Engine(SPINS, cvm.diamond(), backend=Counting())
    before, count = engine.evolve(steps=4, initial=1).marginals, len(prepared)
    for model, replans in [
        (cvm.KineticIsing(GRAPH, beta=0.2), False),
        (SPINS.replace(keep=0.5), True),
    ]:
        run = engine.with_model(model).evolve(steps=4, initial=1)
        assert np.array_equal(
            run.marginals, cvm.evolve(model, cvm.diamond(), steps=4, initial=1).marginals
        )
        assert (len(prepared) > count) == replans
    assert np.array_equal(engine.evolve(steps=4, initial=1).marginals, before)


def test_the_source_of_messages_is_a_setting():
    cluster = cvm.NodeCluster(centre=(0, 1), neighbours=(0, 1))
    sources = None, cvm.Cavity(), cvm.Cavity(absent=(0.1, 0.9))
    beliefs, cavity, biased = (
        cvm.evolve(SPINS, cvm.Approximation(cluster, messages=each), steps=6, initial=1)
        for each in sources
    )
    assert np.array_equal(
        cavity.marginals, cvm.evolve(SPINS, cvm.dmp(), steps=6, initial=1).marginals
    )
    assert beliefs.violation < 1e-12 < 1e-3 < cavity.violation
    assert min(cavity.delta_m(beliefs).max(), cavity.delta_m(biased).max()) > 1e-3


def test_cavity_messages_on_the_star_give_the_directed_cavity_equations():
    """On a path a - b - c, b hears a and c as they would be if b were up with probability 0.9."""
    model = cvm.KineticIsing(nx.path_graph(3), beta=1, coupling=0.5)
    star = cvm.Approximation(cvm.NodeCluster((0,), (1,)), messages=cvm.Cavity(absent=(0.1, 0.9)))
    run = cvm.evolve(model, star, steps=2, initial=-1)
    assert run.magnetization[2, 1] == pytest.approx(0.8 * np.tanh(0.5) * np.tanh(1))


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    "approximation",
    [cvm.star(), cvm.diamond(), cvm.dmp(), cvm.depth(4)],
    ids=lambda each: each.name,
)
def test_graphs_without_edges(backend, approximation):
    model = cvm.KineticIsing(nx.empty_graph(3), beta=1, field=0.3)
    run = cvm.evolve(model, approximation, steps=3, initial=1, backend=backend, correlations=True)
    np.testing.assert_allclose(run.magnetization[1:], np.tanh(0.3))


def test_memory_does_not_grow_with_the_steps():
    engine = cvm.Engine(
        cvm.KineticIsing(nx.cycle_graph(2000), beta=1), cvm.diamond(), backend="numba"
    )

    def peak(steps):
        tracemalloc.start()
        engine.evolve(steps=steps, initial=1, record=cvm.Record(nodes=[], times=[steps]))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(1000) < 1.2 * peak(10)


def evolve(model=SPINS, approximation=None, **options):
    return cvm.evolve(
        model, approximation or cvm.diamond(), **{"steps": 2, "initial": 1, **options}
    )


def only(*clusters, **options):
    return cvm.Approximation(*clusters, **options)


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: evolve(steps=-1), ValueError, "steps is -1"),
        (lambda: evolve(steps=2.5), TypeError, "steps is 2.5"),
        (lambda: evolve(steps=10**13), MemoryError, "Record"),
        (lambda: evolve(initial=1.5), ValueError, "1.5"),
        (lambda: evolve(backend="gpu"), ValueError, "'numpy', 'numba'"),
        (lambda: evolve(threads=0), ValueError, "threads is 0"),
        (lambda: evolve(GRAPH), TypeError, "KineticIsing"),
        (lambda: evolve(SPINS, cvm.diamond), TypeError, "with its brackets"),
        (lambda: evolve(EPIDEMIC, cvm.dmp(), initial="I"), ValueError, "own state"),
        (
            lambda: evolve(EPIDEMIC, only(cvm.NodeCluster((0, 2), (1,))), initial="I"),
            ValueError,
            "lacks the centre at lag 1",
        ),
        (
            lambda: evolve(SPINS, only(cvm.NodeCluster((0, 2), (2,)))),
            ValueError,
            "lacks all its neighbours at lag 1",
        ),
        (
            lambda: evolve(SPINS, only(cvm.NodeCluster((0,), (1,), max_degree=2))),
            ValueError,
            "factor of node 2",
        ),
        (
            lambda: evolve(SPINS, only(cvm.NodeCluster((0,), (1,), nodes=["1"]))),
            KeyError,
            "did you mean 1",
        ),
        (
            lambda: evolve(SPINS, only(cvm.Cluster([(0, 0), (1, 1)]))),
            ValueError,
            "node 0 whole.*node 2 at lag 1",
        ),
        (
            lambda: evolve(
                SPINS,
                only(cvm.Cluster([(0, 0), (1, 0), (1, 1)]), cvm.star(), messages=cvm.Cavity()),
            ),
            ValueError,
            "by role",
        ),
        (
            lambda: evolve(SPINS, only(*cvm.star().clusters, messages=cvm.Cavity(absent=[1]))),
            ValueError,
            "one for each",
        ),
        (lambda: evolve(correlations=True).correlation(0, 1, 0), ValueError, r"dmp\(\)"),
        (lambda: cvm.NodeCluster((0, -1), (1,)), ValueError, "lag is -1"),
        (lambda: cvm.NodeCluster((0, 10**9), (1,)), ValueError, "at most"),
        (lambda: cvm.NodeCluster((), ()), ValueError, "empty"),
        (lambda: cvm.Cluster([1, 2]), ValueError, r"pairs \(node, lag\)"),
        (lambda: cvm.Cavity(absent=(-1, 2)), ValueError, "one probability"),
        (lambda: cvm.Approximation(), ValueError, "no cluster"),
        (lambda: cvm.Approximation(cvm.diamond), TypeError, "brackets"),
        (lambda: cvm.depth(0), ValueError, "n is 0"),
        (lambda: cvm.depth(3, memory="1 GB"), TypeError, "memory is"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, kind, words):
    with pytest.raises(cvm.Error, match=words) as caught:
        call()
    assert isinstance(caught.value, kind)
