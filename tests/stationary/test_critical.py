import math

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm

CUBIC = cvm.infinite_regular(3)
IRREGULAR = nx.Graph([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 4), (3, 4), (4, 5)])
RECOVERY = 0.2


def critical(model, approximation=None, **options):
    return cvm.critical_point(model, approximation or cvm.diamond(), backend="numpy", **options)


def threshold(model, approximation):
    return critical(model, approximation, parameter="infection", bracket=(0, 1)).value


def stability(model, approximation=None, **options):
    return cvm.stability(model, approximation or cvm.diamond(), backend="numpy", **options)


def non_backtracking_radius(graph):
    arcs = list(graph.to_directed().edges)
    matrix = [[j == k and i != last for k, last in arcs] for i, j in arcs]
    return np.abs(np.linalg.eigvals(np.array(matrix, dtype=float))).max()


@pytest.mark.parametrize("degree", [3, 4, 6])
def test_the_diamond_orders_where_the_bethe_lattice_does(degree):
    point = critical(
        cvm.KineticIsing(cvm.infinite_regular(degree), beta=1), bracket=(0, 4 / degree)
    )
    assert float(point) == pytest.approx(math.atanh(1 / (degree - 1)), rel=2e-7)
    assert point.stability.eigenvalue == pytest.approx(1)
    np.testing.assert_allclose(point.stability.mode, [[-1, 1]], atol=1e-6)


def test_an_irregular_graph_orders_by_its_non_backtracking_spectrum():
    point = critical(cvm.KineticIsing(IRREGULAR, beta=1), bracket=(0.5, 1))
    assert math.tanh(point.value) * non_backtracking_radius(IRREGULAR) == pytest.approx(1)


@pytest.mark.parametrize(
    ("graph", "coupling", "sign"),
    [
        (nx.complete_graph(4), -1, -1),
        (nx.complete_bipartite_graph(3, 3), 1, 1),
        (nx.complete_bipartite_graph(3, 3), -1, 1),
    ],
)
def test_negative_eigenvalues_and_pairs_of_opposite_ones(graph, coupling, sign):
    found = stability(cvm.KineticIsing(graph, beta=math.atanh(1 / 2), coupling=coupling))
    assert found.eigenvalue == pytest.approx(sign)
    staggered = coupling * sign < 0
    assert abs(found.mode[:, 1].mean()) == pytest.approx(0 if staggered else 1, abs=1e-6)


def test_a_function_may_build_the_model_and_states_may_be_many():
    point = critical(
        lambda temperature: cvm.KineticPotts(CUBIC, states=3, beta=1 / temperature),
        parameter="temperature",
        bracket=(1, 0.5),
    )
    # On a tree the disordered state gives way at exp(beta) = 1 + q / (k - 2).
    assert point.value == pytest.approx(1 / math.log(4))
    assert repr(point).startswith("<CriticalPoint: temperature = 0.72134")


def test_rounding_does_not_lead_away_from_a_very_unstable_state():
    found = stability(cvm.KineticIsing(cvm.infinite_regular(12), beta=0.25))
    assert found.growth > 1.2
    np.testing.assert_allclose(found.marginals, 0.5, atol=1e-14)


def test_the_fixed_point_inside_a_cycle_is_found():
    model = cvm.KineticIsing(CUBIC, beta=0.8, coupling=-1, field=0.5)
    assert cvm.stationary(model, cvm.star(), initial=0.0, backend="numpy").period == 2
    found = stability(model, cvm.star())
    assert found.eigenvalue.real < -1
    after = cvm.evolve(model, cvm.star(), steps=1, initial=found.marginals, backend="numpy")
    np.testing.assert_allclose(after.marginals[1], found.marginals, atol=1e-9)


@pytest.mark.parametrize("approximation", [cvm.star(), cvm.dmp(), cvm.depth(3)], ids=str)
def test_stationary_states_order_at_the_critical_point(approximation):
    model = cvm.KineticIsing(cvm.infinite_regular(4), beta=1)
    beta = critical(model, approximation, bracket=(0.2, 0.6), tolerance=1e-3).value
    below, above = (
        cvm.stationary(
            model.replace(beta=beta * ratio), approximation, initial=1, tolerance=1e-3
        ).global_magnetization
        for ratio in (0.97, 1.03)
    )
    assert below < 2e-3
    assert above > 0.2


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (cvm.KineticIsing(nx.path_graph(3), beta=1, field=0.2), 1.0),
        (cvm.SIS(CUBIC, infection=0.3, recovery=RECOVERY), "I"),
        (cvm.SIS(nx.star_graph(3), infection=0.05, recovery=0.5), "I"),
    ],
    ids=["field", "endemic", "dying"],
)
@pytest.mark.parametrize("approximation", [cvm.star(), cvm.diamond(), cvm.depth(2)], ids=str)
def test_the_growth_is_the_rate_at_which_runs_converge(model, initial, approximation):
    run = cvm.evolve(model, approximation, steps=150, initial=initial, backend="numpy")
    changes = np.abs(np.diff(run.marginals, axis=0)).max(axis=(1, 2))
    last = np.flatnonzero(changes > 1e-11)[-1]
    rate = math.sqrt(changes[last] / changes[last - 2])
    assert stability(model, approximation, initial=initial).growth == pytest.approx(rate, rel=5e-3)


def test_a_spiral_has_a_complex_eigenvalue():
    model = cvm.SIRS(CUBIC, infection=0.6, recovery=RECOVERY, waning=0.3)
    found = stability(model, cvm.star(), initial="I")
    susceptible, infected, _ = found.marginals[0]
    caught = 1 - (1 - 0.6 * infected) ** 3
    slope = susceptible * 3 * 0.6 * (1 - 0.6 * infected) ** 2
    jacobian = [[1 - caught - 0.3, -slope - 0.3], [caught, 1 - RECOVERY + slope]]
    assert found.eigenvalue == pytest.approx(max(np.linalg.eigvals(jacobian), key=np.imag))


@pytest.mark.parametrize("kind", [cvm.SIS, cvm.SIR])
def test_the_star_has_the_threshold_of_the_adjacency_spectrum(kind):
    values, vectors = np.linalg.eigh(nx.to_numpy_array(IRREGULAR))
    model = kind(IRREGULAR, infection=0.1, recovery=RECOVERY)
    assert threshold(model, cvm.star()) == pytest.approx(RECOVERY / values[-1])
    found, centrality = stability(model, cvm.star()), np.abs(vectors[:, -1])
    assert found.growth == pytest.approx(1 - RECOVERY + 0.1 * values[-1])
    infected = found.mode[:, 1]
    np.testing.assert_allclose(infected / infected.max(), centrality / centrality.max(), atol=1e-6)


@pytest.mark.parametrize("degree", [3, 5])
def test_the_pair_threshold_of_sis_on_regular_graphs(degree):
    b = threshold(
        cvm.SIS(cvm.infinite_regular(degree), infection=0.1, recovery=RECOVERY), cvm.pair()
    )
    r = RECOVERY
    # The edges IS and II, to first order.
    matrix = [
        [(1 - r) * (1 - b) + (degree - 1 + r) * b, r * (1 - r)],
        [2 * (1 - r) * b, (1 - r) ** 2],
    ]
    assert np.linalg.eigvals(matrix).max() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("approximation", [cvm.pair(), cvm.diamond()], ids=str)
def test_sir_has_the_threshold_of_bond_percolation(approximation):
    b = threshold(cvm.SIR(IRREGULAR, infection=0.1, recovery=RECOVERY), approximation)
    transmissibility = b / (1 - (1 - b) * (1 - RECOVERY))
    assert transmissibility * non_backtracking_radius(IRREGULAR) == pytest.approx(1)


def test_immunity_raises_the_threshold():
    model = cvm.SIR(cvm.infinite_regular(5), infection=0.1, recovery=RECOVERY)
    b = critical(
        model, cvm.pair(), parameter="infection", bracket=(0, 1), initial={"S": 0.6, "R": 0.4}
    ).value
    assert 0.6 * 4 * b / (1 - (1 - b) * (1 - RECOVERY)) == pytest.approx(1)


def test_growth_that_is_not_linear_in_the_perturbation():
    # An active node lasts longer beside another, so rare pairs matter as much as rare nodes.
    def rule(node, own, neighbours):
        active = sum(neighbours.values())
        chance = (0.9 if active == 2 else 0.5) if own else 1 - 0.8**active
        return [1 - chance, chance]

    model = cvm.Dynamics(CUBIC, 2, rule, homogeneous=True)
    run = cvm.evolve(model, cvm.pair(), steps=80, initial=[1, 1e-60], backend="numpy")
    rate = run.share(1)[-1] / run.share(1)[-2]
    assert stability(model, cvm.pair(), initial=0).growth == pytest.approx(rate)


def test_growth_with_clusters_that_are_fitted():
    graph = nx.wheel_graph(5)
    loops = cvm.Approximation(*cvm.pair().with_own_state, *cvm.loop_clusters(graph))
    model = cvm.SIS(graph, infection=0.2, recovery=0.3)
    run = cvm.evolve(model, loops, steps=80, initial=[1 - 1e-12, 1e-12])
    rate = run.share("I")[-1] / run.share("I")[-2]
    assert stability(model, loops).growth == pytest.approx(rate, abs=1e-8)


def test_nothing_grows_without_couplings_or_contacts():
    assert stability(cvm.KineticIsing(IRREGULAR, beta=0)).growth == 0
    assert stability(cvm.KineticIsing(nx.empty_graph(3), beta=1)).growth == 0
    assert stability(cvm.SIS(IRREGULAR, infection=0, recovery=1), cvm.pair()).growth == 0


@pytest.mark.parametrize("approximation", [cvm.star(), cvm.pair()], ids=["star", "pair"])
@pytest.mark.parametrize("length", [2, 6, 8])
def test_a_defective_eigenvalue_is_right_or_warned_of(length, approximation, recwarn):
    chain = cvm.SIS(nx.path_graph(length, nx.DiGraph), infection=0.5, recovery=RECOVERY)
    growth = stability(chain, approximation).growth
    if length > 2:
        assert "ill-conditioned" in str(recwarn.pop(cvm.Caution).message)
    else:
        assert growth == pytest.approx(1 - RECOVERY, abs=1e-6)
        assert not recwarn


def test_a_small_eigenvalue_has_all_its_digits():
    """The star's next m is the mean of tanh(beta * sum) over three independent neighbours."""
    model = cvm.KineticIsing(cvm.infinite_regular(3), beta=5.0)
    found = stability(model, cvm.star(), initial=1.0)
    down, up = found.marginals[0]
    three, one = np.tanh(15), np.tanh(5)
    slope = 1.5 * (up**2 + down**2) * (three - one) + 6 * up * down * one
    assert found.growth == pytest.approx(slope, rel=1e-9)


def test_a_jump_is_warned_of():
    def build(value):
        return cvm.SIS(CUBIC, infection=0.01 if value < 0.3 else 0.5, recovery=RECOVERY)

    with pytest.warns(cvm.Caution, match="jumps across 1"):
        critical(build, cvm.star(), bracket=(0, 1), tolerance=1e-3)


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"bracket": (0.1, 0.2)}, "is stable throughout"),
        ({"field": 0.5}, {"bracket": (0.1, 1)}, "two starts"),
        ({}, {"bracket": (1, 1)}, "bracket is"),
        ({}, {"bracket": (0, math.inf)}, "bracket is"),
        ({}, {"bracket": 3}, "bracket is"),
        ({}, {"bracket": (-1, 1)}, "beta"),
        ({}, {"bracket": (0, 1), "parameter": "infection"}, "choose among"),
        ({}, {"bracket": (0, 1), "tolerance": 0}, "tolerance"),
        ({}, {"bracket": (0.5, 1), "initial": 1.0, "max_steps": 10}, "no fixed point"),
        ({"field": lambda t: t}, {"bracket": (0, 1)}, "varies in time"),
    ],
)
def test_refusals(settings, options, message):
    with pytest.raises(cvm.Error, match=message):
        critical(cvm.KineticIsing(CUBIC, beta=1, **settings), cvm.star(), **options)
