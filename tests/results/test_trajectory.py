import csv
import pickle
import sys
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm
from cvmgraph._trajectories.pairs import holders
from cvmgraph._trajectories.recorder import Recorder

NODES = ["=1+1", (0, 1), 2, "2"]
MODEL = cvm.KineticIsing(nx.path_graph(NODES), beta=0.7, field=[0.1, -0.4, 0.3, 0.0])


def solve(**options):
    return cvm.exact(MODEL, **{"steps": 5, "initial": 0.5, "correlations": True} | options)


def test_shapes_labels_and_means():
    run = solve()
    assert run.nodes == NODES
    assert run.marginals.shape == (6, 4, 2)
    assert_allclose(run.magnetization, run.probability(1) - run.probability(-1))
    assert_allclose(run.global_magnetization, run.magnetization.mean(axis=1))
    assert_allclose(run.share(-1), run.marginals[..., 0].mean(axis=1))
    assert (run.column(2), run.column("2")) == (2, 3)
    assert repr(run) == "<Trajectory exact: 4 nodes, states (-1, 1), times 0 to 5>"
    with pytest.raises(ValueError, match="read-only"):
        run.marginals[0] = 0


@given(
    st.lists(st.sampled_from(NODES), unique=True),
    st.sets(st.integers(-6, 5), min_size=1),
)
def test_a_record_is_a_part_of_the_whole(nodes, times):
    whole, part = solve(), solve(record=cvm.Record(nodes=nodes, times=times))
    rows = sorted({time % 6 for time in times})
    assert (part.nodes, part.times.tolist()) == (nodes, rows)
    assert_array_equal(part.marginals, whole.marginals[rows][:, [NODES.index(n) for n in nodes]])
    assert_array_equal(part.global_magnetization, whole.global_magnetization[rows])
    assert_array_equal(part.energy, whole.energy[rows])
    pairs = [(i, j, 1) for i, j in nx.DiGraph(nx.path_graph(NODES)).subgraph(nodes).edges]
    for pair in pairs + [(i, i, 2) for i in nodes]:
        assert_array_equal(part.correlation(*pair), whole.correlation(*pair)[rows])


def test_observables_can_be_recorded_alone():
    run = solve(correlations=False, record=cvm.Record(energy=True, times=slice(0, None, 2)))
    assert_array_equal(run.energy, solve().energy[::2])
    with pytest.raises(cvm.Error, match="correlations=True"):
        run.correlation(2, "2", lag=1)
    run = solve(record=cvm.Record(lags=[2], energy=False))
    assert_array_equal(run.correlation(2, 2, lag=2), solve().correlation(2, 2, lag=2))
    with pytest.raises(cvm.Error, match="keep that lag"):
        run.correlation(2, "2", lag=1)
    with pytest.raises(cvm.Error, match="energy was not recorded"):
        _ = run.energy


def test_memory_for_global_means_does_not_grow_with_nodes_times_steps():
    model = cvm.KineticIsing(nx.cycle_graph(2000), beta=1)

    def peak(steps):
        record = cvm.Record(nodes=())
        tracemalloc.start()
        cvm.simulate(model, steps=steps, initial=1, runs=2, seed=0, record=record)
        _, size = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size

    cvm.simulate(model, steps=1, initial=1, runs=2, seed=0)
    assert peak(300) < peak(10) + 300 * 2000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": "ab"}, r"nodes=\['ab'\]"),
        ({"nodes": [7]}, "no node 7"),
        ({"nodes": [2, 2]}, "node 2 twice"),
        ({"times": 3}, r"times=\[3\]"),
        ({"times": [6]}, "time 6, but"),
        ({"times": [1.5]}, "holds 1.5"),
        ({"times": []}, "no time"),
        ({"times": slice(None, None, -1)}, "step of times"),
        ({"lags": [3]}, r"lag 3.*depth\(3\)"),
        ({"energy": "no"}, "True or False"),
    ],
)
def test_bad_records(options, message):
    with pytest.raises(cvm.Error, match=message):
        solve(record=cvm.Record(**options))


def test_requests_that_cannot_be_met_are_refused_first():
    with pytest.raises(cvm.Error, match="correlations=True as well"):
        solve(correlations=False, record=cvm.Record(lags=[1]))
    with pytest.raises(MemoryError, match="Record"):
        solve(steps=10**20)
    epidemic = cvm.SIS(nx.path_graph(2), infection=0.1, recovery=0.1)
    with pytest.raises(cvm.Error, match="no energy"):
        cvm.exact(epidemic, steps=1, initial="I", record=cvm.Record(energy=True))
    colours = cvm.KineticPotts(nx.path_graph(2), ["red", "blue"], beta=1)
    with pytest.raises(cvm.Error, match="stand for no numbers"):
        cvm.exact(colours, steps=1, initial="red", correlations=True)


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (("=1+1", 2, 1), "not neighbours"),
        ((2, "2", 3), r"depth\(3\)"),
        ((2, 2, -1), "lag is -1"),
        ((2, "(0, 1)", 1), r"did you mean \(0, 1\)"),
    ],
)
def test_missing_pairs(pair, message):
    with pytest.raises(cvm.Error, match=message):
        solve().correlation(*pair)


def test_a_place_that_no_region_holds_is_an_error():
    recorder = Recorder(MODEL, steps=2, correlations=True, record=None, available={(False, 2)})
    for time in range(3):
        recorder.add(time, np.full((4, 2), 0.5), {(False, 2): np.array([np.nan, 0.25, 0, 0])})
    run = recorder.finish(method="mine", violation=0)
    assert_array_equal(run.correlation((0, 1), (0, 1), 2), [np.nan, np.nan, 0.25])
    with pytest.raises(cvm.Error, match=r"diamond\(\)"):
        run.correlation("=1+1", "=1+1", 2)
    with pytest.raises(cvm.Error, match="energy needs correlations at lag 1"):
        _ = run.energy


def test_delta_m_matches_labels_and_times():
    run, other = solve(), solve(initial=-0.5)
    expected = np.sqrt(((run.magnetization - other.magnetization) ** 2).mean(axis=1))
    assert_allclose(run.delta_m(other), expected)
    assert_allclose(run.delta_m(other, state=1), expected / 2)
    shuffled = solve(record=cvm.Record(nodes=NODES[::-1], times=[2, 4]))
    assert_allclose(shuffled.delta_m(other), expected[[2, 4]])
    with pytest.raises(cvm.Error, match="time 0 is missing"):
        other.delta_m(shuffled)
    smaller = cvm.exact(cvm.KineticIsing(nx.path_graph(NODES[:3]), beta=1), steps=5, initial=1)
    with pytest.raises(cvm.Error, match="differ in their nodes"):
        smaller.delta_m(run)


def test_states_without_numbers():
    model = cvm.KineticPotts(nx.path_graph(2), ["red", "blue"], beta=1)
    red, blue = (cvm.exact(model, steps=2, initial=state) for state in model.states)
    assert_allclose(red.delta_m(blue), red.delta_m(blue, state="red"))
    assert red.delta_m(blue)[0] == 1
    with pytest.raises(cvm.Error, match=r"probability\(state\)"):
        _ = red.magnetization
    with pytest.raises(cvm.Error, match="no state 'green'"):
        red.share("green")
    with pytest.raises(cvm.Error, match="not sampled"):
        _ = red.standard_errors


def test_a_result_pickles_without_its_model():
    model = cvm.KineticIsing(nx.path_graph(NODES), beta=1, field=lambda t: t / 10)
    run = cvm.simulate(model, steps=3, initial=0, runs=50, seed=0, correlations=True)
    assert pickle.loads(pickle.dumps(run)).to_xarray().identical(run.to_xarray())


def test_dataframes_and_datasets_keep_the_labels():
    run = cvm.simulate(MODEL, steps=3, initial=0, runs=50, seed=0, correlations=True)
    frame, data = run.to_dataframe(), run.to_xarray()
    assert frame.node.tolist() == NODES * 4
    assert_array_equal(frame.magnetization_error, run.standard_errors.magnetization.ravel())
    assert_array_equal(run.to_dataframe("means").energy, run.energy)
    for row in run.to_dataframe("correlations").itertuples():
        assert row.correlation == run.correlation(row.i, row.j, row.lag)[row.time]
    assert len(run.to_dataframe("correlations")) == 6 * (4 + 3) + 4 * (3 + 2)
    assert_array_equal(data.marginals.sel(node="2", state=1), run.marginals[:, 3, 1])
    pair = data.isel(pair=1)
    expected = run.standard_errors.correlation(pair.i.item(), pair.j.item(), 1)
    assert_array_equal(pair.neighbour_correlation_1_error, expected)
    with pytest.raises(cvm.Error, match="no table 'edges'"):
        run.to_dataframe("edges")


def test_csv_needs_no_pandas_and_keeps_formulas_as_text(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    run = solve()
    run.to_csv(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["node"] for row in rows[:4]] == ["'=1+1", "(0, 1)", "2", "2"]
    assert [float(row["magnetization"]) for row in rows] == run.magnetization.ravel().tolist()
    with pytest.raises(ImportError, match="pip install pandas"):
        run.to_dataframe()


def test_an_infinite_tree_has_the_means_of_a_finite_graph_with_its_degrees():
    def run(graph):
        model = cvm.KineticIsing(graph, beta=0.6, field=0.1)
        return cvm.evolve(model, cvm.diamond(), steps=5, initial=0.3, correlations=True)

    infinite, finite = run(cvm.infinite_biregular(2, 5)), run(nx.complete_bipartite_graph(2, 5))
    assert_allclose(infinite.global_magnetization, finite.global_magnetization)
    assert_allclose(infinite.energy, finite.energy)
    infinite, finite = run(cvm.infinite_regular(3)), run(nx.complete_graph(4))
    assert_allclose(infinite.correlation(0, 0, 1, neighbour=True), finite.correlation(0, 1, 1))
    assert_allclose(infinite.correlation(0, 0, 2), finite.correlation(0, 0, 2))


@pytest.mark.parametrize(
    ("j", "lag", "keep", "name"),
    [
        *[(1, 0, 0, "dmp()"), (1, 1, 0, "star()"), (1, 3, 0, "depth(3)")],
        *[(0, 1, 0, "dmp()"), (0, 2, 0, "diamond()"), (0, 4, 0, "depth(4)")],
        *[(1, 0, 0.3, "depth(2)"), (1, 2, 0.3, "depth(3)")],
        *[(0, 1, 0.3, "pair()"), (0, 2, 0.3, "depth(3)"), (0, 3, 0.3, "depth(4)")],
    ],
)
def test_the_approximation_that_an_error_names_has_the_pair(j, lag, keep, name):
    assert name in holders((j == 1, lag))
    function, depth = name[:-1].split("(")
    approximation = getattr(cvm, function)(*map(int, depth))
    model = cvm.KineticIsing(nx.path_graph(3), beta=0.6, keep=keep)
    run = cvm.evolve(model, approximation, steps=4, initial=0.3, correlations=True)
    assert np.isfinite(run.correlation(0, j, lag)[lag:]).all()
