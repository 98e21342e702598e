"""Straight-line code against the NumPy back end, on other processors, and in its cache."""

import os
import subprocess
import sys

import attrs
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cvmgraph as cvm
from cvmgraph import testing
from cvmgraph._backends.compiled import backend, factors, storage, translation
from cvmgraph._engine.planning import costs
from cvmgraph._factors.forms import IntegerSum, Products, Table
from cvmgraph._jobs.evolving import machine

pytestmark = pytest.mark.filterwarnings("ignore::cvmgraph.Caution")
fewer = settings(max_examples=settings().max_examples // 2)


def both(model, approximation, *, eager=True, **options):
    """The marginals from NumPy and from compiled code, and the ports of what was unrolled."""
    unrolled, function_of = [], translation.function_of

    def noted(trace, ports, lanes):
        unrolled.append(ports)
        return function_of(trace, ports, lanes)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(translation, "function_of", noted)
        patch.setattr(machine, "compiled_backend", lambda *x: backend.CompiledBackend(*x, eager))
        plain, compiled = (
            cvm.evolve(model, approximation, backend=name, **options).marginals
            for name in ("numpy", "numba")
        )
    return plain, compiled, unrolled


@st.composite
def sparse_rules(draw):
    """Rules with forbidden moves, further zeros, certain moves and repeated entries."""
    states, seed = draw(st.integers(2, 3)), draw(st.integers(0, 10**6))
    reads, counts, alike = (draw(st.booleans()) for _ in range(3))
    allowed = np.random.default_rng(seed).random((states, states)) < 0.6

    def rule(node, own, neighbours):
        seen = sorted(neighbours.values()) if counts else list(neighbours.values())
        generator = np.random.default_rng([seed, 0 if alike else node, own * reads, *seen])
        weights = generator.integers(4, size=states) * allowed[own * reads]
        weights[own * reads] += not weights.any()
        return weights / weights.sum()

    # Eleven nodes of one degree fill a block of lanes and a part of another.
    graph = nx.disjoint_union(nx.cycle_graph(11), nx.Graph(draw(testing.graphs(max_degree=2))))
    return cvm.Dynamics(graph, states, rule, reads_own_state=reads)


@fewer
@given(model=sparse_rules(), data=st.data())
def test_random_clusters_and_rules_with_zeros(model, data):
    clusters = data.draw(testing.approximations(reads_own_state=model.reads_own_state, max_lag=2))
    start = data.draw(testing.starts(model))
    plain, compiled, unrolled = both(model, clusters, steps=4, initial=start)
    assert_allclose(compiled, plain, rtol=0, atol=1e-12)
    assert unrolled


def chances(graph):
    generator = np.random.default_rng(0)
    return {edge: generator.uniform(0.1, 0.9) for edge in graph.edges}


CUBIC = nx.random_regular_graph(3, 12, seed=0)


@pytest.mark.parametrize(
    ("form", "model"),
    [
        (IntegerSum, cvm.KineticPotts(CUBIC, 3, beta=0.8)),
        (Products, cvm.SIRS(CUBIC, infection=chances(CUBIC), recovery=0.3, waning=0.1)),
        (Table, cvm.KineticIsing(CUBIC, beta=1.3, coupling=chances(CUBIC))),
    ],
)
def test_each_form(form, model, monkeypatch):
    start = np.random.default_rng(1).dirichlet([1] * len(model.states), 12)
    expected = cvm.evolve(model, cvm.pair(), steps=4, initial=start, backend="numpy").marginals
    best = costs._best
    monkeypatch.setattr(
        costs,
        "_best",
        lambda group, offers, m: best(group, [x for x in offers if x.form is form], m),
    )
    _, compiled, unrolled = both(model, cvm.pair(), steps=4, initial=start)
    assert_allclose(compiled, expected, rtol=0, atol=1e-12)
    assert any(port.repeats == 3 for ports in unrolled for port in ports)


def test_derivatives_in_time():
    model = cvm.SIS(CUBIC, infection=1.5, recovery=1.0, continuous=True)
    plain, compiled, unrolled = both(model, cvm.pair(), times=[0.5], initial={0: "I"})
    assert_allclose(compiled, plain, rtol=0, atol=1e-12)
    assert unrolled


def test_tiny_chances_stay_accurate_where_stages_hand_on_only_what_can_happen():
    """The hub is too long to unroll, so both kinds of code share the shortened rows."""
    graph = nx.disjoint_union(nx.star_graph(60), CUBIC)
    graph.add_edge(0, 61)
    model = cvm.SIR(graph, infection=1e-30, recovery=0.2)
    plain, compiled, unrolled = both(model, cvm.pair(), steps=5, initial={1: "I"})
    assert_allclose(compiled, plain, rtol=1e-12, atol=0)
    assert 0 < plain[plain > 0].min() < 1e-100
    assert {port.stride for ports in unrolled for port in ports if port.width == 27} == {16}
    assert max(port.repeats for ports in unrolled for port in ports) < 60


def test_a_row_keeps_only_the_entries_asked_for_even_if_that_saves_no_room():
    port = storage.RowAccess(1, 4, in_order=True, distant=False, vast=False)
    assert port.keeping(frozenset([0, 1, 3])).entries == (0, 1, 3, -1)


def test_a_vast_store_is_streamed_even_to_a_memory_that_starts_within_a_line(monkeypatch):
    monkeypatch.setattr(storage, "_NEAR", 0)
    monkeypatch.setattr(storage, "_VAST", 0)
    allocate = machine.Machine.allocate
    monkeypatch.setattr(machine.Machine, "allocate", lambda *x: np.append(0, allocate(*x))[1:])
    model = cvm.SIR(CUBIC, infection=0.3, recovery=0.2)
    plain, compiled, _ = both(model, cvm.pair(), steps=3, initial={1: "I"})
    assert_allclose(compiled, plain, rtol=0, atol=1e-12)


def meetings():
    graph, generator = nx.Graph(nx.wheel_graph(9), timed=True), np.random.default_rng(0)
    for record in graph.edges.values():
        record["active_steps"] = tuple(np.flatnonzero(generator.random(8) < 0.3) + 1)
    return graph


WHEEL = nx.wheel_graph(12)
CHANGING = {
    "field": cvm.KineticIsing(WHEEL, beta=0.5, field=lambda t: [0, 0.3, 0, -1, 2, 2, 0, 1][t]),
    "at each node": cvm.KineticIsing(WHEEL, beta=lambda t: np.arange(12) / t, field=0.1),
    "couplings": cvm.KineticIsing(WHEEL, beta=0.5, coupling=lambda t: 3 - t, field=0.1),
    "unlike nodes": cvm.KineticIsing(WHEEL, beta=lambda t: 1 / t, coupling=chances(WHEEL)),
    "potts": cvm.KineticPotts(WHEEL, 3, beta=1, field=lambda t: {0: t / 4}),
    "voter": cvm.Voter(WHEEL, noise=lambda t: t / 10),
    "contacts": cvm.SIR(meetings(), infection=0.5, recovery=lambda t: t / 10),
}


@pytest.mark.parametrize("name", CHANGING)
def test_factors_that_are_built_for_many_steps_at_once(name, monkeypatch):
    monkeypatch.setattr(machine, "_LONGEST_COURSE", 3)
    model = CHANGING[name]
    start = np.random.default_rng(1).dirichlet([1] * len(model.states), len(model.nodes))
    for eager in {False, name in ("field", "contacts")}:
        plain, compiled, _ = both(model, cvm.pair(), eager=eager, steps=7, initial=start)
        assert_allclose(compiled, plain, rtol=0, atol=1e-12)


def test_factors_that_grow_are_built_for_fewer_steps(monkeypatch):
    monkeypatch.setattr(machine, "_COURSE_BYTES", 6912)
    model = cvm.KineticIsing(CUBIC, beta=lambda t: 1.0 if t < 3 else np.arange(12) / t, keep=0.1)
    lengths, course = [], type(model)._course
    monkeypatch.setattr(type(model), "_course", lambda x, t: lengths.append(len(t)) or course(x, t))
    plain, compiled, _ = both(model, cvm.diamond(), eager=False, steps=9, initial=0.5)
    assert_allclose(compiled, plain, rtol=0, atol=1e-12)
    assert lengths[0] == 9 > lengths[1] > 1


def test_waves_keep_their_accuracy_at_a_hub():
    graph, generator = nx.star_graph(300), np.random.default_rng(0)
    couplings = {edge: generator.normal() for edge in graph.edges}
    model = cvm.KineticIsing(graph, beta=1, coupling=couplings, field=0.2)
    for approximation in cvm.star(), cvm.diamond():
        plain, compiled, _ = both(model, approximation, eager=False, steps=3, initial=0.3)
        assert_allclose(compiled, plain, rtol=0, atol=1e-12)


@given(st.data())
def test_a_pattern_and_its_numbers_give_back_the_factor(data):
    entry = st.sampled_from([0.0, 1.0, 0.3, 0.1 + 0.2, 0.3 + 1e-12, 1e-300, -0.3])
    rows = data.draw(st.lists(st.lists(entry, min_size=4, max_size=4), min_size=1, max_size=4))
    pattern, (numbers,) = factors.for_unrolling(Table(np.reshape(rows, (-1, 1, 2, 2))), 1, True)
    known = np.column_stack([np.tile([0.0, 1.0], (len(rows), 1)), numbers])
    assert_allclose(known[:, pattern.arrays[0].array().ravel()], rows, rtol=1e-14, atol=0)
    if len(rows) > 1:  # no column is kept twice
        assert np.unique(known.round(14) + (known == 1e-300) * 5, axis=1).shape == known.shape


def test_a_sweep_needs_no_new_code_where_chances_round_to_1_or_happen_to_agree():
    def pattern(beta, field):
        model, node = cvm.KineticIsing(CUBIC, beta=beta, coupling=0.1, field=field), np.array([0])
        offers = model._offers(node, model._network.slots(node), 1)
        table = next(offer for offer in offers if offer.form is Table).build()
        return factors.for_unrolling(table, 1, True)[0]

    (only,) = {pattern(beta, field) for beta in (0.1, 7, 300) for field in (0, 0.1, 0.123)}
    assert len(np.unique(only.arrays[0].array())) == 8  # two chances for each count


RUN = """
import networkx as nx, numpy as np, cvmgraph as cvm
from cvmgraph._backends.compiled import native
compiled, plain = [], native.Target.compile
native.Target.compile = lambda *x, **y: compiled.append(1) or plain(*x, **y)
graph = nx.cycle_graph(1003)
graph.add_edges_from((0, leaf) for leaf in range(1003, 1003 + HUB))
model = cvm.SIS(graph, infection=0.3, recovery=0.2)
runs = [
    cvm.evolve(model, cvm.pair(), steps=3, initial={0: "I"}, backend=name).marginals
    for name in ("numpy", "numba")
]
np.testing.assert_allclose(*runs, rtol=0, atol=1e-12)
print(len(compiled))
"""


def count_compiled(cache, hub=0, **settings):
    done = subprocess.run(
        [sys.executable, "-c", RUN.replace("HUB", str(hub))],
        env={**os.environ, "NUMBA_CACHE_DIR": str(cache), **settings},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


def test_a_damaged_or_foreign_file_is_made_again_and_the_others_are_kept(tmp_path):
    count = count_compiled(tmp_path)
    cut, flipped, foreign, *others = sorted(tmp_path.rglob("*.code"))
    assert len(others) == count - 3 > 0
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes()[:-1] + b"\xff")
    foreign.write_bytes(others[0].read_bytes())
    assert count_compiled(tmp_path) == 3
    assert count_compiled(tmp_path) == 0


def test_a_plain_processor_and_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert count_compiled(tmp_path / "file", hub=200, NUMBA_CPU_NAME="generic")


def test_the_code_compiles_for_arm(monkeypatch):
    import llvmlite.binding as llvm

    from cvmgraph._backends.compiled import native
    from cvmgraph._backends.compiled.loops import algebra, contraction, encoding, products
    from cvmgraph._backends.compiled.unrolled import emitting

    arm = attrs.evolve(
        native.target(), triple="aarch64-unknown-linux-gnu", processor="", features=""
    )
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        arm.machine()
    except RuntimeError:
        pytest.skip("this build of LLVM has no code generator for ARM")
    texts = []
    monkeypatch.setattr(encoding, "address_of", lambda code: texts.append(str(code)))
    for kernel in (algebra.settle,), (contraction.integer_sum, 2), (products.of_terms, 2, 1, 1):
        encoding._kernel.__wrapped__(*kernel)
    monkeypatch.undo()
    function_of = emitting.function_of

    def noted(trace, ports, lanes):
        texts.append(str(emitting.emit(trace, ports, arm.lanes)))
        return function_of(trace, ports, lanes)

    monkeypatch.setattr(translation, "function_of", noted)
    both(cvm.SIR(CUBIC, infection=0.3, recovery=0.2), cvm.pair(), steps=1, initial={0: "I"})
    assert len(texts) > 3
    for text in texts:
        assert arm.compile(text, tidy=True)[18:20] == (183).to_bytes(2, "little")  # EM_AARCH64
