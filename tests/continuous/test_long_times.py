"""Stationary states, critical points and sweeps of models in rates."""

import functools
import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import cvmgraph as cvm

# On so few nodes NumPy would be chosen, which takes ten times as long.
stationary, stability, critical_point, sweep, evolve = (
    functools.partial(call, backend="numba")
    for call in (cvm.stationary, cvm.stability, cvm.critical_point, cvm.sweep, cvm.evolve)
)


def contact_process(degree, infection, recovery=1.0):
    tree = cvm.infinite_regular(degree)
    return cvm.SIS(tree, infection=infection, recovery=recovery, continuous=True)


@pytest.mark.parametrize(("degree", "ratio", "unit"), [(3, 0.8, 1), (4, 1, 1e-6), (10, 0.2, 1e5)])
def test_the_prevalence_of_the_pair_on_a_regular_tree(degree, ratio, unit):
    state = stationary(contact_process(degree, ratio * unit, unit), cvm.pair(), initial="I")
    threshold = 1 / (degree - 1)
    assert state.period == 1
    assert state.share("I") == approx((ratio - threshold) / (ratio - threshold / degree), abs=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
@pytest.mark.parametrize(("approximation", "threshold"), [(cvm.star(), 1 / 4), (cvm.pair(), 1 / 3)])
def test_the_thresholds_on_a_regular_tree_in_any_unit_of_time(approximation, threshold, unit):
    point = critical_point(contact_process(4, 1, unit), approximation, bracket=(0, unit))
    assert point.value == approx(threshold * unit, rel=1e-6)


def test_the_threshold_of_the_star_is_the_inverse_of_the_largest_eigenvalue():
    graph = nx.barbell_graph(4, 1)
    model = cvm.SIR(graph, infection=1, recovery=2, continuous=True)
    largest = np.linalg.eigvalsh(nx.to_numpy_array(graph))[-1]
    assert critical_point(model, cvm.star(), bracket=(0, 2)).value == approx(2 / largest)
    outbreak = stability(model, cvm.star())
    assert outbreak.eigenvalue == approx(largest - 2)
    assert outbreak.growth == approx(math.exp(largest - 2))
    assert not outbreak.stable


def test_a_fast_rate_does_not_blur_a_threshold():
    graph = nx.karate_club_graph()
    model = cvm.SEIR(graph, infection=1, onset=1000, recovery=1, continuous=True)
    largest = np.linalg.eigvalsh(nx.to_numpy_array(graph, weight=None))[-1]
    assert critical_point(model, cvm.star(), bracket=(0, 1)).value == approx(1 / largest, rel=3e-7)


def test_on_the_square_lattice_an_outbreak_grows_or_dies_as_the_stability_of_loops_says():
    lattice = cvm.infinite_lattice("square")
    model = cvm.SIS(lattice, infection=0.3, recovery=1, continuous=True)
    settings = {"initial": {"S": 1, "I": 1e-12}, "tolerance": 1e-6}
    first, second, last = evolve(model, cvm.loops(4), times=[20, 30, 1e5], **settings).share("I")
    rate = stability(model, cvm.loops(4)).eigenvalue
    assert rate == approx(math.log(second / first) / 10, abs=1e-5)
    assert last == 0


def test_a_tiny_seed_is_no_stationary_state():
    state = stationary(contact_process(4, 1), cvm.star(), initial={"S": 1, "I": 1e-17})
    assert state.share("I") == approx(0.75, abs=1e-9)


def test_a_run_that_dies_out_leads_to_the_state_free_of_disease():
    found = stability(contact_process(4, 0.2), cvm.star(), initial="I")
    assert found.marginals.tolist() == [[1, 0]]
    assert found.eigenvalue == approx(4 * 0.2 - 1)


def test_the_final_size_of_an_outbreak():
    model = cvm.SIR(cvm.infinite_regular(4), infection=0.5, recovery=1, continuous=True)
    left = stationary(model, cvm.star(), initial={"S": 0.99, "I": 0.01}).share("S")
    assert left == approx(0.99 * math.exp(-2 * (1 - left)), abs=1e-9)


def test_an_endemic_state_spirals_in_as_its_jacobian_says():
    model = cvm.SIRS(cvm.infinite_regular(4), infection=5, recovery=10, waning=1, continuous=True)
    found = stability(model, cvm.star(), initial={"S": 0.5, "I": 0.05, "R": 0.45})
    infected = 0.5 / 11
    roots = np.linalg.eigvals([[-20 * infected - 1, -11], [20 * infected, 0]])
    assert found.eigenvalue == approx(max(roots, key=np.imag), abs=1e-6)
    assert found.stable


def test_glauber_dynamics_has_the_equilibrium_and_the_critical_point_of_bethe():
    model = cvm.KineticIsing(cvm.infinite_regular(3), beta=0.3, continuous=True)
    state = stationary(model, cvm.pair(), initial=0.0)
    assert state.correlation(0, 0, 0, neighbour=True) == approx(math.tanh(0.3), abs=1e-9)
    assert state.energy == approx(-1.5 * math.tanh(0.3), abs=1e-9)
    point = critical_point(model, cvm.pair(), bracket=(0.5, 0.8), tolerance=1e-6)
    assert point.value == approx(math.atanh(1 / 2), abs=1e-6)


def test_the_centre_of_a_lasting_oscillation_is_found():
    # Three nodes on a directed ring, each of which represses the next.
    model = cvm.KineticIsing(
        nx.cycle_graph(3, nx.DiGraph), beta=1, coupling=-2, field=0.1, continuous=True
    )
    gain = math.tanh(2.1) / 2 + math.tanh(1.9) / 2
    found = stability(model, cvm.star(), initial={0: 1, 1: -1, 2: 1}, max_steps=3)
    assert found.eigenvalue == approx(-1 + gain * np.exp(1j * np.pi / 3), abs=1e-6)


def test_giving_up_is_told():
    with pytest.warns(cvm.Caution, match="did not converge in 5 steps.*in a unit of time"):
        state = stationary(contact_process(3, 1), cvm.star(), initial="I", max_steps=5)
    assert (state.converged, state.steps) == (False, 5)


def test_a_sweep_measures_at_real_times_or_at_rest():
    model, rates = contact_process(4, 1), np.array([0.5, 1.0])
    settings = {"grid": {"infection": rates}, "initial": "I"}
    limit, growth = 1 - 1 / (4 * rates), 4 * rates - 1
    assert sweep(model, cvm.star(), **settings).mean("share_I") == approx(limit)
    table = sweep(model, cvm.star(), times=[0.5, 2], **settings)
    for name, time in ("share_I@0.5", 0.5), ("share_I", 2):
        assert table.mean(name) == approx(limit / (1 + (limit - 1) * np.exp(-growth * time)))
    with pytest.raises(cvm.Error, match="takes no steps"):
        sweep(model, cvm.star(), steps=3, **settings)


def test_a_store_knows_its_times_and_its_rates(tmp_path):
    def stored(times, speed=1.0):
        def build(ratio):
            rates = {"infection": {(0, 1): speed * ratio, (1, 0): speed / 2}, "recovery": 0}
            return cvm.SIS(nx.path_graph(2), **rates, continuous=True)

        settings = {"grid": {"ratio": [1, 2]}, "initial": "I", "store": tmp_path / "points.jsonl"}
        return sweep(build, cvm.star(), times=times, **settings).mean("share_I").tolist()

    assert stored([0.5]) == stored([0.5])
    with pytest.raises(cvm.Error, match=r"times = \[0.5\]"):
        stored([0.6])
    with pytest.raises(cvm.Error, match="other numbers"):
        stored([0.5], speed=2.0)
