"""`gradient` against differences of `evolve`."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph import testing
from cvmgraph._factors.forms import IntegerSum, Products
from cvmgraph._jobs.gradients import boundary, passes
from tests.gradients.differences import Sum, central, one_sided

pytestmark = pytest.mark.filterwarnings("ignore:the clusters do not close:cvmgraph.Caution")

KITE = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])


def close(found, expected):
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)


def check(total, given):
    result = total.gradient(parameters=[*given, "initial"])
    close(result.value, total.value())
    for name, values in given.items():
        close(*total.along(name, values, result[name]))
    change = (
        total.generator.dirichlet(np.ones(total.start.shape[1]), len(total.start)) - total.start
    )
    slope = central(lambda x: total.value(total.start + x * change))
    close((result["initial"] * change).sum(), slope)


def drifting(node, own, neighbours, *, pull):
    ups = sum(neighbours.values())
    chance = 1 / (1 + np.exp(1 - own - pull * ups**2))
    return [1 - chance, chance]


def settings_on(graph, kind, generator):
    """A model with its own number on each arc and node, and those numbers."""
    arcs = nx.DiGraph(graph)

    def on(keys, low, high):
        return {key: generator.uniform(low, high) for key in keys}

    if kind is cvm.Dynamics:
        given = {"pull": on(arcs, -1, 1)}
        return cvm.Dynamics(arcs, 2, drifting, parameters=given), given
    if kind in (cvm.SIS, cvm.SIR):
        given = {"infection": on(arcs.edges, 0.1, 0.9), "recovery": on(arcs, 0.1, 0.9)}
        return kind(arcs, **given), given
    given = {"coupling": on(arcs.edges, -1, 1), "temperature": 1.3}
    if kind is cvm.KineticPotts:
        return kind(arcs, 3, **given), given
    given["field"] = on(arcs, -1, 1)
    if kind == "lazy":
        given["keep"] = on(arcs, 0.1, 0.6)
    return cvm.KineticIsing(arcs, **given), given


KINDS = [cvm.KineticIsing, "lazy", cvm.KineticPotts, cvm.SIS, cvm.SIR, cvm.Dynamics]


@given(
    st.data(), testing.graphs(min_nodes=2, max_nodes=5), st.sampled_from(KINDS), st.integers(0, 99)
)
def test_any_clusters_model_and_graph(data, graph, kind, seed):
    model, given = settings_on(graph, kind, np.random.default_rng(seed))
    lag = 3 if len(model.states) == 2 else 1
    clusters = testing.approximations(max_lag=lag, reads_own_state=model.reads_own_state)
    check(Sum(model, data.draw(clusters), steps=data.draw(st.integers(0, 5))), given)


IDLE_CAVITY = cvm.Approximation(*cvm.pair().with_own_state, messages=cvm.Cavity())
NAMED = {
    "dmp": (cvm.KineticIsing, cvm.dmp()),
    "depth": (cvm.SIS, cvm.depth(3)),
    "fitted": (cvm.SIS, cvm.Approximation(cvm.NodeCluster((0, 1, 2), (1,)))),
    "declared loops": (
        cvm.SIS,
        cvm.Approximation(*cvm.pair().with_own_state, *cvm.loop_clusters(KITE)),
    ),
    "loops of spins": (cvm.KineticIsing, cvm.loops(3)),
    "loops": (cvm.SIS, cvm.loops(3)),
    "absent neighbour": (cvm.SIS, IDLE_CAVITY),
}


@pytest.fixture
def checkpoints(monkeypatch):
    """Even a small run is cut into segments."""
    monkeypatch.setattr(passes, "_ALLOWANCE", 0)


@pytest.mark.usefixtures("checkpoints")
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("name", NAMED)
def test_each_kind_of_rule_on_both_back_ends(name, backend):
    kind, approximation = NAMED[name]
    model, given = settings_on(KITE, kind, np.random.default_rng(0))
    check(Sum(model, approximation, steps=5, backend=backend), given)


WHEEL = nx.wheel_graph(19)
_DRAWS = np.random.default_rng(0)
REAL = {edge: _DRAWS.normal(0, 0.3) for edge in WHEEL.edges}
CHANCES = {edge: _DRAWS.uniform(0.05, 0.3) for edge in WHEEL.edges}


def voter(node, own, counts, *, zeal):
    share = (counts[1] + zeal) / (counts[0] + counts[1] + 2 * zeal)
    return [1 - share, share]


def counting(graph, zeal):
    rule = cvm.NeighbourCounts(voter)
    return cvm.Dynamics(graph, 2, rule, homogeneous=True, parameters={"zeal": zeal})


HUBS = {
    "real couplings": (Products, cvm.KineticIsing, {"coupling": REAL, "beta": 0.8, "field": 0.1}),
    "lazy spins": (Products, cvm.KineticIsing, {"coupling": REAL, "beta": 0.8, "keep": 0.3}),
    "equal couplings": (
        IntegerSum,
        cvm.KineticIsing,
        {"coupling": dict.fromkeys(WHEEL.edges, 0.2), "beta": 0.8, "field": 0.1},
    ),
    "potts": (
        IntegerSum,
        lambda graph, **given: cvm.KineticPotts(graph, 3, **given),
        {"coupling": 0.3, "beta": 0.8},
    ),
    "sirs": (Products, cvm.SIRS, {"infection": CHANCES, "recovery": 0.3, "waning": 0.2}),
    "rates": (
        Products,
        lambda graph, **given: cvm.SIS(graph, continuous=True, **given).discretized(0.1),
        {"infection": CHANCES, "recovery": 0.3},
    ),
    "counts": (IntegerSum, counting, {"zeal": 0.7}),
}


@pytest.fixture
def short_forms(monkeypatch):
    """The types of the short forms that were differentiated."""
    seen, hub = set(), passes.Hub
    monkeypatch.setattr(passes, "Hub", lambda form, *x: seen.add(type(form)) or hub(form, *x))
    return seen


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("name", HUBS)
def test_hubs_in_each_short_form(name, backend, short_forms):
    form, kind, given = HUBS[name]
    check(Sum(kind(WHEEL, **given), cvm.diamond(), backend=backend), given)
    assert form in short_forms


@settings(max_examples=6)
@given(st.data(), st.sampled_from(sorted(HUBS)))
def test_hubs_with_any_clusters_that_hold_no_joint_table(data, name):
    _, kind, given = HUBS[name]
    approximation = data.draw(st.sampled_from([cvm.star(), cvm.pair(), cvm.history(2)]))
    check(Sum(kind(WHEEL, **given), approximation, steps=data.draw(st.integers(1, 4))), given)


@pytest.mark.usefixtures("checkpoints")
@pytest.mark.parametrize("graph", [KITE, WHEEL], ids=["tables", "hub"])
def test_a_function_of_time_has_a_derivative_at_each_step(graph):
    def rate(bump, at):
        return lambda t: 0.1 + 0.02 * t + bump * (t == at)

    total = Sum(cvm.SIS(graph, infection=rate(0, 0), recovery=0.2), cvm.pair(), steps=7)
    result = total.gradient()
    assert list(result["infection"]) == [1, 2, 3, 4, 5, 6, 7]
    for at in 1, 3, 4, 7:
        close(result["infection"][at], central(lambda x, at=at: total.value(infection=rate(x, at))))
    close(*total.along("recovery", 0.2, result["recovery"]))


def test_infinite_graphs():
    given = {"beta": 0.4, "field": 0.1, "coupling": 1.0}
    check(Sum(cvm.KineticIsing(cvm.infinite_lattice("square"), **given), cvm.loops(4)), given)
    check(Sum(cvm.KineticIsing(cvm.infinite_biregular(3, 4), **given), cvm.diamond()), given)


CERTAIN = {
    "spins": (cvm.KineticIsing(KITE, beta=0.6), cvm.diamond(), 1.0),
    "cavities": (cvm.KineticIsing(KITE, beta=0.6), cvm.dmp(), 1.0),
    "healthy": (cvm.SIS(KITE, infection=0.3, recovery=0.2), cvm.pair(), "S"),
    "seeded": (cvm.SIR(KITE, infection=0.3, recovery=0.2), cvm.diamond(), {3: "I"}),
    "loops": (cvm.SIS(KITE, infection=0.3, recovery=0.2), cvm.loops(3), {3: "I"}),
    "absent neighbour": (cvm.SIS(KITE, infection=0.3, recovery=0.2), IDLE_CAVITY, "S"),
    "hub": (cvm.SIR(WHEEL, infection=0.1, recovery=0.2), cvm.pair(), {1: "I"}),
    "no sum of parts": (cvm.SIS(KITE, infection=0.3, recovery=0.2), cvm.depth(2), "S"),
}


@pytest.mark.parametrize("name", CERTAIN)
def test_toward_a_state_of_probability_zero(name):
    total = Sum(*CERTAIN[name])
    found = total.gradient()["initial"]
    for node, state in np.argwhere(total.start[:4] == 0):
        close(found[node, state], total.toward(node, state))
    assert not found[total.start == 1].round(12).any()


@settings(max_examples=10)
@given(st.data(), testing.graphs(min_nodes=2, max_nodes=4), st.sampled_from(KINDS))
def test_toward_an_empty_state_of_any_start(data, graph, kind):
    model, _ = settings_on(graph, kind, np.random.default_rng(0))
    start = data.draw(testing.starts(model))
    state = data.draw(st.integers(0, len(model.states) - 1))
    start[0] = np.eye(len(model.states))[state - 1]
    named = [cvm.star(), cvm.pair(), cvm.diamond(), cvm.depth(2), cvm.history(2)]
    total = Sum(model, data.draw(st.sampled_from(named)), start, steps=3)
    close(total.gradient(parameters="initial")["initial"][0, state], total.toward(0, state))


@pytest.mark.parametrize("approximation", [cvm.pair(), cvm.depth(2)], ids=["pair", "depth"])
@pytest.mark.parametrize(
    ("name", "bound", "side"),
    [("spontaneous", 0, 1), ("waning", 0, 1), ("infection", 0, 1), ("recovery", 1, -1)],
)
def test_a_chance_on_its_bound(name, bound, side, approximation):
    given = {"infection": 0.3, "recovery": 0.2, "waning": 0.1, name: bound}
    total = Sum(cvm.SIRS(KITE, **given), approximation, {3: "I"})
    slope = side * one_sided(lambda x: total.value(**{name: bound + side * x}))
    close(total.gradient()[name], slope)


def test_a_rule_that_loses_a_tiny_chance_to_rounding():
    def rule(node, own, neighbours, *, chance):
        escape = (1 - chance) ** sum(neighbours.values()) * (1 - own)
        return [escape, 1 - escape]

    model = cvm.Dynamics(KITE, 2, rule, parameters={"chance": 0.0})
    total = Sum(model, cvm.pair(), np.eye(2)[[0, 0, 0, 1]])
    close(total.gradient()["chance"], one_sided(lambda x: total.value(chance=x)))


def test_keep_at_zero_where_the_rule_ignores_the_own_state():
    total = Sum(cvm.KineticIsing(KITE, beta=0.6), cvm.diamond())
    close(total.gradient(parameters="keep")["keep"], one_sided(lambda x: total.value(keep=x)))


def test_one_sided_derivatives_that_do_not_add_up_are_told_of(monkeypatch):
    monkeypatch.setattr(boundary, "_PATIENCE", 0)
    result = Sum(*CERTAIN["no sum of parts"]).gradient()
    with pytest.warns(cvm.Caution, match="by initial .* depend on which entries change together"):
        result["initial"]
    with pytest.warns(cvm.Caution, match="by spontaneous .* off its bound"):
        result.by_label("spontaneous")


def test_a_trace_that_grows_into_an_outbreak_is_not_taken_for_a_derivative():
    model = cvm.SIS(cvm.infinite_regular(10), infection=0.9, recovery=0.2)
    result = cvm.gradient(
        model, cvm.star(), steps=140, initial="S", weights=[0, 1], backend="numpy"
    )
    assert result["infection"] == 0
    with pytest.raises(cvm.Error, match="by initial is too large"):
        result["initial"]
