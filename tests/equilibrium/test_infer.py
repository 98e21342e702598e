import math
import pickle
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import cvmgraph as cvm
from cvmgraph._regions.functional import kikuchi_functional
from tests.equilibrium.enumeration import assert_exact, factor_graphs, ising, marginal, weights

ITERATIVE = ["parallel", "sequential", "double-loop"]
BACKENDS = ["numpy", "numba"]
every_solver = pytest.mark.parametrize(
    "options",
    [{"method": method, "backend": backend} for method in ITERATIVE for backend in BACKENDS]
    + [{"method": "exact"}, {"clusters": []}, {"damping": 0.3}],
    ids=str,
)


def unfinished(graph, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvm.Caution)
        return cvm.infer(graph, **options)


@given(factor_graphs())
def test_the_junction_tree_is_exact(graph):
    assert_exact(cvm.infer(graph, method="exact"), graph)
    result = cvm.infer(graph, clusters=cvm.junction_tree(graph))
    assert result.method == "exact"
    assert_exact(result, graph)


# The overlaps of cliques form loops of messages, around which plain updates can oscillate.
@given(factor_graphs(), st.sampled_from([{"damping": 0.5}, {"method": "double-loop"}]))
def test_messages_on_the_cliques_of_a_junction_tree_are_exact(graph, options):
    result = cvm.infer(graph, clusters=cvm.junction_tree(graph), **options)
    assert result.method != "exact"
    assert_exact(result, graph, 1e-8)


@every_solver
@given(graph=factor_graphs(tree=True))
def test_trees_are_exact(graph, options):
    result = cvm.infer(graph, **options)
    assert result.exact
    assert_exact(result, graph, 1e-8)


@given(factor_graphs())
def test_exact_inference_gives_the_joint_of_any_cluster(graph):
    chosen = graph.variables[::-2]
    result = cvm.infer(graph, clusters=[chosen], method="exact")
    expected = marginal(graph, weights(graph), chosen)
    np.testing.assert_allclose(result.marginal(*chosen), expected, atol=1e-12)


@given(factor_graphs(), st.sampled_from(ITERATIVE), st.booleans(), st.booleans())
def test_the_back_ends_agree_sweep_by_sweep(graph, method, loops, damped):
    options = {"method": method, "max_sweeps": 5, "tolerance": 1e-6}
    options["clusters"] = cvm.short_loops(graph) if loops else None
    options["damping"] = 0.4 * (damped and method != "double-loop")
    plain, compiled = (unfinished(graph, backend=backend, **options) for backend in BACKENDS)
    np.testing.assert_allclose(compiled.marginals, plain.marginals, rtol=0, atol=1e-12)
    assert compiled.log_z == pytest.approx(plain.log_z, abs=1e-12)
    assert compiled.residual == pytest.approx(plain.residual, abs=1e-12)


@pytest.mark.parametrize("damping", [0, 0.5])
def test_the_kernel_for_binary_pairs_agrees_with_numpy(damping):
    random = np.random.default_rng(1)
    edges = np.array([*nx.gnm_random_graph(700, 900, seed=1).edges, *nx.star_graph(600).edges])
    tables = random.normal(size=(len(edges), 2, 2)) + np.array([[0, 0], [3, 3]])
    fields = (np.arange(700)[:, None], random.normal(size=(700, 2)))
    graph = cvm.FactorGraph.from_arrays([2] * 700, (edges, tables), fields, log=True)
    options = {"damping": damping, "max_sweeps": 6, "initial": [0.2, 0.8]}
    plain, compiled = (unfinished(graph, backend=backend, **options) for backend in BACKENDS)
    np.testing.assert_allclose(compiled.marginals, plain.marginals, rtol=0, atol=1e-12)


@given(factor_graphs(zeros=False))
def test_log_z_is_minus_the_functional_of_consistent_beliefs(graph):
    graph = cvm.FactorGraph([f for f in graph.factors if f.variables and min(f.values.shape) > 1])
    result = cvm.infer(graph, clusters=cvm.short_loops(graph))
    for constraint in result.region_graph.constraints:
        inner = result.beliefs[constraint.inner]
        summed = result.beliefs[constraint.outer].marginal(*inner.variables)
        np.testing.assert_allclose(summed, inner.values, atol=1e-9)
    factors = [(factor.variables, factor.log_values) for factor in graph.factors]
    value = kikuchi_functional(result.region_graph, result.beliefs, factors)
    assert result.log_z == pytest.approx(-value, abs=1e-7)


@every_solver
def test_a_disconnected_graph(options):
    graph = cvm.FactorGraph([(["x", "y"], [[1, 2], [3, 4]]), (["z"], [1, 3])], states={"w": 2})
    result = cvm.infer(graph, **options)
    expected = [[0.3, 0.7], [0.4, 0.6], [0.25, 0.75], [0.5, 0.5]]
    np.testing.assert_allclose([result.marginal(variable) for variable in "xyzw"], expected)
    assert math.exp(result.log_z) == pytest.approx(80)


@every_solver
def test_hard_zeros(options):
    chain = [(["x", "y"], np.eye(2)), (["y", "z"], np.eye(2)), (["x"], [0, 2])]
    result = cvm.infer(cvm.FactorGraph(chain), **options)
    assert result.marginals.tolist() == [[0, 1]] * 3
    assert result.log_z == pytest.approx(math.log(2))
    for impossible in (
        cvm.FactorGraph([*chain, (["z"], [1, 0])]),
        cvm.FactorGraph(chain).with_evidence({"z": 0}),
        cvm.FactorGraph(chain).with_evidence({"x": 0}),
        cvm.FactorGraph([(["x", "y"], np.zeros((2, 2)))]),
        cvm.FactorGraph([*chain[:2], (["z", "x"], 1 - np.eye(2))]),
        # Too many variables for the exact check, so the messages must find it.
        cvm.FactorGraph([*chain, (["z"], [1, 0])], states=dict.fromkeys(range(2001), 2)),
    ):
        with pytest.raises(cvm.Error, match="no state is possible: every choice for '[xyz]'"):
            cvm.infer(impossible, **options)


def test_hard_constraints_on_loops_converge():
    equalities = [(edge, np.eye(2)) for edge in nx.complete_graph(4).edges]
    result = cvm.infer(cvm.FactorGraph([*equalities, ([0], [1, 2])]), method="parallel")
    np.testing.assert_allclose(result.marginals, [[0, 1]] * 4, atol=1e-9)


@every_solver
def test_no_state_is_kept_between_calls(options):
    table = np.array([[1.0, 2.0], [3.0, 4.0]])
    graph = cvm.FactorGraph([(["x", "y"], table)], states={"y": ["dry", "wet"]})
    for state, expected in [("dry", 1 / 4), (None, 3 / 10), ("wet", 1 / 3), ("dry", 1 / 4)]:
        result = cvm.infer(graph.with_evidence({"y": state}) if state else graph, **options)
        result.marginal("x")[:] = 0
        assert result.marginal("x")[0] == pytest.approx(expected)
    assert not graph.evidence
    assert table.tolist() == [[1, 2], [3, 4]]
    assert table.flags.writeable


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_frustrated_model_needs_damping_or_the_double_loop(backend):
    graph = ising(nx.complete_graph(4), coupling=-2, field=0.1)
    with pytest.warns(cvm.Caution, match="did not converge.*damping"):
        result = cvm.infer(graph, backend=backend, max_sweeps=2000)
    assert (result.method, result.converged) == ("parallel", False)
    assert "NOT converged" in repr(result)
    for options in ({"damping": 0.5}, {"method": "double-loop"}):
        result = cvm.infer(graph, backend=backend, **options)
        np.testing.assert_allclose(result.magnetization, 0.001229, atol=5e-7)


def test_the_double_loop_converges_where_plain_messages_do_not():
    graph = ising(nx.complete_graph(6), coupling=0.1, field=0.1)
    options = {"clusters": cvm.short_loops(graph), "backend": "numba"}
    with pytest.warns(cvm.Caution, match="did not converge"):
        cvm.infer(graph, method="sequential", max_sweeps=2000, **options)
    result = cvm.infer(graph, **options)
    assert (result.method, result.converged) == ("double-loop", True)

    spins = np.array(np.meshgrid(*[[-1, 1]] * 3))

    def triangle(logs):
        table = np.exp(np.append(logs, 0))[(spins > 0).sum(axis=0)]
        return table / table.sum()

    def functional(logs):
        """For symmetric beliefs: 20 triangles, 15 edges with c = -3 and 6 spins with c = 6."""
        p = triangle(logs)
        tables = [(20, p), (-45, p.sum(axis=0)), (36, p.sum(axis=(0, 1)))]
        energy = -np.sum(p * (1.5 * spins[0] * spins[1] + 0.6 * spins[0]))
        return energy + sum(count * np.sum(q * np.log(q)) for count, q in tables)

    least = minimize(functional, [0.0] * 3, method="Nelder-Mead", tol=1e-10)
    assert result.log_z == pytest.approx(-least.fun, abs=1e-8)
    np.testing.assert_allclose(result.marginal(0, 1, 2), triangle(least.x), atol=1e-6)


@every_solver
@pytest.mark.parametrize("field", [1e-4, 0.5])
def test_a_hub(options, field):
    leaves, coupling = 3000, 1.0
    result = cvm.infer(ising(nx.star_graph(leaves), coupling=coupling, field=field), **options)
    logs = [s * field + leaves * math.log(2 * math.cosh(s * coupling + field)) for s in (-1, 1)]
    assert result.log_z == pytest.approx(np.logaddexp(*logs), rel=1e-9)
    assert result.magnetization[0] == pytest.approx(math.tanh((logs[1] - logs[0]) / 2), abs=1e-6)


@pytest.mark.parametrize("method", ["parallel", "sequential", "exact"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_weights_beyond_the_range_of_a_float(method, backend):
    # Each part of the chain prefers +1, but the whole prefers -1.
    fields = np.array([-1000, 0, 0, 1000, 0, 0, 0, 0, 0, -1.0])
    graph = ising(nx.path_graph(10), coupling=5000, field=fields)
    result = cvm.infer(graph, method=method, backend=backend)
    np.testing.assert_allclose(result.magnetization, -math.tanh(1), atol=1e-9)
    assert result.log_z == pytest.approx(45000 + math.log(2 * math.cosh(1)), abs=1e-6)


@pytest.mark.parametrize(("loops", "critical"), [(False, 2.885), (True, 2.426)])
def test_the_critical_temperature_of_the_square_lattice(loops, critical):
    torus = nx.grid_2d_graph(5, 5, periodic=True)
    options = {"clusters": cvm.plaquettes(torus) if loops else None, "backend": "numba"}

    def order(temperature):
        graph = ising(torus, beta=1 / temperature)
        return cvm.infer(graph, initial=[0.2, 0.8], **options).magnetization.mean()

    # The square of the magnetization is smooth in the temperature, and vanishes at the transition.
    colder = critical - np.array([0.01, 0.015, 0.02, 0.025])
    measured = np.polyfit([order(temperature) ** 2 for temperature in colder], colder, 3)[-1]
    assert measured == pytest.approx(critical, abs=5e-4)
    assert abs(order(critical + 0.01)) < 1e-6


def test_the_start_chooses_the_phase():
    graph = ising(nx.complete_graph(5))
    with pytest.warns(cvm.Caution, match="unstable"):
        assert cvm.infer(graph).magnetization == pytest.approx(0)
    assert (cvm.infer(graph, initial={0: [1, 0]}).magnetization < -0.99).all()
    assert (cvm.infer(graph, initial=[[0, 1]] * 5).magnetization > 0.99).all()


@every_solver
def test_models_with_nothing_to_pass(options):
    assert cvm.infer(cvm.FactorGraph(), **options).log_z == 0
    result = cvm.infer(cvm.FactorGraph([((), 2.0)], states={"x": 3}), **options)
    assert pickle.loads(pickle.dumps(result)).log_z == pytest.approx(math.log(6))


def test_work_too_large_for_memory_is_refused():
    graph = ising(nx.random_regular_graph(6, 400, seed=1))
    for options in (
        {"method": "exact"},
        {"clusters": [range(60)]},
        {"clusters": [range(400)]},
    ):
        with pytest.raises(MemoryError, match="variables.* needs .* of memory"):
            cvm.infer(graph, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": [{0, "1"}]}, "no variable '1'; did you mean 1"),
        ({"clusters": [0, 1]}, "list of sets"),
        ({"method": "gibbs"}, "double-loop"),
        ({"backend": "cuda"}, "numba"),
        ({"damping": 1}, "below 1"),
        ({"damping": math.nan}, "below 1"),
        ({"damping": 0.5, "method": "exact"}, "no damping"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_sweeps": 0}, "at least 1"),
        ({"initial": [0.6, 0.6]}, "variable 0 sums to 1.2"),
        ({"initial": 0.5}, "probabilities"),
        ({"initial": {1: [1]}}, "variable 1.*2 probabilities"),
        ({"initial": [1, 0], "method": "exact"}, "no start"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.infer(ising(nx.path_graph(3)), **options)


def test_bad_questions():
    result = cvm.infer(ising(nx.path_graph(3)))
    with pytest.raises(cvm.Error, match=r"no region holds \{0, 2\}.*clusters"):
        result.marginal(0, 2)
    with pytest.raises(cvm.Error, match="repeats"):
        result.marginal(0, 0)
    with pytest.raises(cvm.Error, match="from_ising"):
        cvm.infer(cvm.KineticIsing(nx.path_graph(3), beta=1))
    with pytest.raises(cvm.Error, match="'x' does not have two states"):
        _ = cvm.infer(cvm.FactorGraph(states={"x": 3})).magnetization
