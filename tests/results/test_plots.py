import sys
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm
from cvmgraph._plots.stress import place_nodes

MODEL = cvm.KineticIsing(nx.path_graph(["$a^$", "b", "c"]), beta=0.7, field=0.1)
EPIDEMIC = cvm.SIR(nx.path_graph("abc"), infection=0.5, recovery=0.2)
CONTACT = cvm.SIR(nx.path_graph("abc"), infection=1.5, recovery=1, continuous=True)
SETTINGS = {"steps": 6, "initial": 1, "correlations": True}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def truth():
    return cvm.exact(MODEL, **SETTINGS)


@pytest.fixture(scope="module")
def sampled():
    return cvm.simulate(MODEL, **SETTINGS, runs=500, seed=0)


@pytest.mark.parametrize(
    ("options", "observable"),
    [
        ({}, lambda source: source.global_magnetization),
        ({"node": "b"}, lambda source: source.magnetization[:, 1]),
        ({"state": -1}, lambda source: source.share(-1)),
        ({"state": -1, "node": "c"}, lambda source: source.marginals[:, 2, 0]),
        ({"energy": True}, lambda source: source.energy),
        ({"correlation": ("b", "c", 1)}, lambda source: source.correlation("b", "c", 1)),
    ],
)
def test_curves_and_error_bars_show_the_observable(ax, truth, sampled, options, observable):
    assert cvm.plot({"one": truth, "two": sampled}, ax=ax, stride=2, **options) is ax
    assert_array_equal(ax.lines[0].get_xydata().T, [[0, 2, 4, 6], observable(truth)[::2]])
    (_, low), (_, high) = ax.containers[0].lines[2][0].get_segments()[-1]
    assert_allclose((high + low) / 2, observable(sampled)[-1])
    assert_allclose((high - low) / 2, observable(sampled.standard_errors)[-1])


def test_errors_are_drawn_with_the_noise(ax, truth, sampled):
    cvm.plot({"exact": truth, "sampled": sampled}, reference=sampled, ax=ax)
    error, noise = ax.lines
    assert_array_equal(error.get_ydata(), [np.nan, *truth.delta_m(sampled)[1:]])
    assert_array_equal(noise.get_ydata()[1:], sampled.standard_errors.delta_m()[1:])
    assert ax.get_yscale() == "log"


def test_labels_stay_text(ax, truth):
    cvm.plot({"_mine": truth, r"$\broken{$": truth}, node="$a^$", ax=ax)
    ax.figure.draw_without_rendering()
    shown = [text.get_text() for text in ax.get_legend().get_texts()]
    assert shown == ["\N{ZERO WIDTH SPACE}_mine", r"\$\broken{\$"]


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (EPIDEMIC, {"steps": 2, "initial": "I"}),
        (cvm.KineticPotts(nx.path_graph(2), 3, beta=1), {"steps": 2, "initial": 0}),
        (CONTACT, {"times": [0, 0.25, 0.3], "initial": "I"}),
    ],
)
def test_models_that_are_not_magnets_show_every_state(ax, model, options):
    run = cvm.exact(model, **options)
    cvm.plot(run, ax=ax)
    assert [line.get_label() for line in ax.lines] == [str(state) for state in run.states]
    for line, state in zip(ax.lines, run.states, strict=True):
        assert_array_equal(line.get_xydata().T, [run.times, run.share(state)])


def test_several_epidemics_show_the_infected(ax):
    run = cvm.exact(EPIDEMIC, steps=2, initial="I")
    cvm.plot({"a": run, "b": run}, ax=ax)
    assert_array_equal([line.get_ydata() for line in ax.lines], [run.share("I")] * 2)


def test_a_long_name_takes_no_room_from_the_axes(truth):
    ax = Figure((5, 3.5), layout="constrained").add_subplot()
    cvm.plot({"NodeCluster(centre=(0, 1, 2), neighbours=(1,)), " * 5: truth}, ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_position().width > 0.8
    assert ax.get_legend().get_window_extent().width < ax.bbox.width / 2


def test_a_sweep_has_a_curve_for_each_value_of_its_other_parameters(ax):
    grid = {"infection": [0.6, 0.2, 0.4], "recovery": [0.1, 0.3]}
    settings = {"steps": 2, "initial": {"a": "I"}, "backend": "numpy"}
    table = cvm.sweep(EPIDEMIC, cvm.pair(), grid=grid, **settings)
    cvm.plot(table, state="R", ax=ax)
    assert [curve.get_label() for curve in ax.containers] == ["recovery = 0.1", "recovery = 0.3"]
    for line, means in zip(ax.lines, table.mean("share_R").T, strict=True):
        assert_array_equal(line.get_xydata().T, [[0.2, 0.4, 0.6], means[[1, 2, 0]]])
    with pytest.raises(cvm.Error, match="share_R"):
        cvm.plot(table, quantity="recovered", ax=ax)


def colours(ax):
    """The number that colours each named node."""
    dots = ax.collections[1]
    at = dict(zip(map(tuple, dots.get_offsets()), dots.get_array().filled(np.nan), strict=True))
    return {text.get_text(): at[tuple(text.xy)] for text in ax.texts}


@pytest.mark.parametrize("network", [EPIDEMIC, nx.Graph(["cb", "ba"])])
def test_the_network_is_coloured_by_label(ax, network):
    run = cvm.exact(EPIDEMIC, steps=3, initial={"a": "I"})
    cvm.plot(run, network=network, time=2, ax=ax).figure.draw_without_rendering()
    assert colours(ax) == pytest.approx({"a": 0.64, "b": 0.6, "c": 0.25})
    names = {tuple(text.xy): text.get_text() for text in ax.texts}
    edges = ["".join(sorted(names[tuple(e)] for e in s)) for s in ax.collections[0].get_segments()]
    assert sorted(edges) == ["ab", "bc"]


def test_observed_nodes_are_framed_by_what_was_seen(ax):
    seen = [("b", 2, "I"), ("c", 1, "S")]
    run = cvm.exact(EPIDEMIC, steps=2, initial={"S": 0.9, "I": 0.1}, observations=seen)
    cvm.plot(run, network=EPIDEMIC, time=0, ax=ax).figure.draw_without_rendering()
    names = {tuple(text.xy): text.get_text() for text in ax.texts}
    framed = {c.get_label(): [names[tuple(p)] for p in c.get_offsets()] for c in ax.collections[2:]}
    assert framed == {"observed, as I": ["b"], "observed, not as I": ["c"]}


def test_the_network_at_a_real_time_with_some_nodes_recorded(ax):
    record = cvm.Record(nodes=["a"])
    run = cvm.exact(CONTACT, times=[0, 0.3, 1], initial={"a": "I"}, record=record)
    cvm.plot(run, network=CONTACT, time=3 * 0.1, state="R", ax=ax)
    wanted = {"a": 1 - np.exp(-0.3), "b": np.nan, "c": np.nan}
    assert colours(ax) == pytest.approx(wanted, nan_ok=True)


def test_nodes_stand_where_the_graph_puts_them(ax):
    graph = nx.path_graph("abc")
    places = {"a": (0, 5), "b": (1, 1), "c": (-2, 3)}
    nx.set_node_attributes(graph, places, "pos")
    cvm.plot(cvm.exact(EPIDEMIC, steps=1, initial="I"), network=graph, ax=ax)
    assert {text.get_text(): tuple(text.xy) for text in ax.texts} == places


@pytest.mark.parametrize("size", [1, 2, 12, 700])
def test_distances_in_the_picture_follow_those_in_the_network(size):
    edges = np.array([(k, k + 1) for k in range(size - 1)], dtype=int).reshape(-1, 2)
    places = place_nodes(size, edges)
    assert_allclose(np.linalg.norm(places - places[0], axis=1), range(size), rtol=0.1, atol=2)


def test_bad_networks():
    run = cvm.exact(EPIDEMIC, steps=3, initial="I")
    for options, message in [
        ({"network": nx.path_graph(3)}, "does not hold the nodes"),
        ({"network": "contacts.csv"}, "network is a str"),
        ({"network": EPIDEMIC, "time": 7}, "the nearest is 3"),
        ({"network": EPIDEMIC, "state": "E"}, "no state 'E'"),
        ({"network": EPIDEMIC, "node": "a"}, "node applies only"),
        ({"time": 1}, "time applies only to a call with network="),
    ]:
        with pytest.raises(cvm.Error, match=message):
            cvm.plot(run, **options)


def test_the_diamond_of_an_epidemic_is_drawn_with_one_region_of_each_kind(ax):
    model = cvm.SIS(cvm.infinite_regular(3), infection=0.2, recovery=0.2)
    explanation = cvm.explain(model, cvm.diamond())
    cvm.plot(explanation, ax=ax)
    boxes = [text.get_text().split("\n")[-1] for text in ax.texts if text.get_text()]
    copies = [int(last.split()[0]) if last.endswith("alike") else 1 for last in boxes]
    assert 2 * len(boxes) <= sum(copies) == len(explanation.region_graph.regions)


def test_regions_stand_in_layers_with_their_counting_numbers(ax):
    regions = cvm.RegionGraph.from_clusters([{"a", "b", "$^$"}, {"b", "$^$", "d"}, {"$^$", "e"}])
    cvm.plot(SimpleNamespace(region_graph=regions), ax=ax).figure.draw_without_rendering()
    boxes = [(t.get_position()[1], t.get_text().split("\n")[-1]) for t in ax.texts if t.get_text()]
    assert sorted(boxes) == [(-2, "c = −1"), (-1, "c = −1"), *[(0, "c = 1")] * 3]
    assert len(ax.texts) - len(boxes) == len(regions.constraints)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"energy": True, "node": "b"}, "node and energy"),
        ({"correlation": ("b", "c")}, r"\(i, j, lag\)"),
        ({"node": "z"}, "no node 'z'"),
        ({"stride": 0}, "stride is 0"),
        ({"ax": "left"}, "ax is a str"),
    ],
)
def test_bad_options(truth, options, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.plot(truth, **options)


def test_bad_subjects(truth):
    for subject, message in ({}, "empty"), ({"a": 1}, "'a' is a int"), ([truth], "plot a list"):
        with pytest.raises(cvm.Error, match=message):
            cvm.plot(subject)
    with pytest.raises(cvm.Error, match="energy applies only"):
        cvm.plot(cvm.RegionGraph.from_clusters([{1}]), energy=True)
    with pytest.raises(cvm.Error, match="not 201"):
        cvm.plot(cvm.RegionGraph.from_clusters([{k} for k in range(201)]))


def test_without_matplotlib_the_error_says_how_to_install_it(truth, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        cvm.plot(truth)
