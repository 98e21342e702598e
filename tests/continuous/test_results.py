"""Tables, files and plots of results with real times."""

from pathlib import Path

import networkx as nx
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm

SAMPLE = Path(__file__).parents[1] / "results" / "version_2.npz"
MODEL = cvm.KineticIsing(nx.path_graph("abc"), beta=0.5, continuous=True)
SETTINGS = {"times": [0, 0.1, 2.5], "initial": 0.5, "correlations": True}
RECORD = cvm.Record(pairs=[("a", "c")], since=[0.1])


def test_the_sample_of_version_2_still_loads():
    run, truth = cvm.load(SAMPLE), cvm.exact(MODEL, **SETTINGS, record=RECORD)
    assert (run.nodes, run.times.tolist(), run.runs) == (["a", "b", "c"], [0, 0.1, 2.5], 10_000)
    assert run.parameters["continuous"] is True
    assert_allclose(run.magnetization, truth.magnetization, atol=0.04)
    assert_allclose(run.energy, truth.energy, atol=0.02)
    ours, theirs = (each.correlation_since("a", "c", 0.1) for each in (run, truth))
    assert_allclose(ours, theirs, atol=0.04)


def test_real_times_come_back_from_files_and_tables(tmp_path):
    import pandas as pd

    run = cvm.exact(MODEL, **SETTINGS, record=RECORD)
    run.save(tmp_path / "run.npz")
    back = cvm.load(tmp_path / "run.npz")
    for table in "nodes", "means", "correlations", "pairs":
        run.to_csv(tmp_path / "run.csv", table)
        assert back.to_dataframe(table).equals(run.to_dataframe(table))
        assert set(pd.read_csv(tmp_path / "run.csv")["time"]) >= {0.1, 2.5}
    assert_array_equal(run.to_xarray().sel(time=2.5).magnetization, run.magnetization[-1])


def test_a_comparison_and_its_plots_have_real_times():
    from matplotlib.figure import Figure

    table = cvm.compare(MODEL, [cvm.star(), cvm.depth(2)], **SETTINGS)
    assert table.errors["depth(2)"].max() < 1e-7
    ax = Figure().subplots()
    cvm.plot(table.trajectories["star"], ax=ax)
    assert_array_equal(ax.lines[0].get_xdata(), SETTINGS["times"])
